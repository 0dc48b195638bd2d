#!/usr/bin/env bash
# Runs the tests with the oldest dependencies that survgen allows, or with the newest Python and the newest dependencies.
# `make oldest` and `make newest` run it. Further arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
kind=$1 uv=$PWD/.venv-wheels/bin/uv && shift

# A copy, so that its build does not replace the checkout's.
folder=$PWD/build/$kind && rm -rf "$folder" && mkdir -p "$folder/project" && ln -s "$PWD/../shared" "$folder/shared"
git ls-files -z | xargs -0 cp --parents -t "$folder/project"
cd "$folder/project"
if [ "$kind" = oldest ]; then
    micromamba create --quiet --yes --prefix ../python --channel conda-forge python=3.11
    "$uv" pip compile --quiet --python ../python/bin/python --resolution lowest-direct --no-deps \
        --extra parquet --extra sklearn pyproject.toml >../versions.txt
    choice=--constraint
else
    micromamba create --quiet --yes --prefix ../python --channel conda-forge python
    # lifelines does not yet admit pandas 3. scikit-survival's solvers are not needed, and are late to a new Python.
    printf '%s\n' "pandas>=3" "osqp; sys_platform == 'none'" "ecos; sys_platform == 'none'" >../versions.txt
    choice=--override
fi
"$uv" pip install --quiet --python ../python/bin/python $choice ../versions.txt --editable ".[test]"
"$uv" pip list --python ../python/bin/python | grep -E '^(numpy|scipy|pandas|matplotlib|formulaic|scikit-learn) '
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 ../python/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal "$@"
