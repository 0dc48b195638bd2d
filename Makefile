# Each target makes the virtual environment that it needs, and rebuilds when the C or Cython changes.
PYTHON ?= python3
RELEASE ?= 5a71794
NATIVE := pyproject.toml setup.py $(wildcard csrc/* survgen/_kernels/*.pyx survgen/_kernels/*.px[di])
EXTRAS_test := [test,lint]
EXTRAS_bench := [bench]
EXTRAS_docs := [docs]
TEST := .venv-test/bin
BENCH := .venv-bench/bin/python -m pytest -q --benchmark-columns=min --benchmark-quiet
WARNINGS := -std=c11 -O3 -fno-trapping-math -fno-math-errno -Wall -Wextra -Wshadow -Wpedantic -Werror
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

.PHONY: demo test lint compare bench studies forecast starts lifelines sanitize wheels windows oldest newest docs clean
.PRECIOUS: .venv-%/ready

.venv-%/ready: $(NATIVE)
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS_$*)"
	.venv-$*/bin/python -m compileall -q survgen
	touch $@

demo: .venv-demo/ready
	.venv-demo/bin/python docs/demo.py demo-output

# The workers fill the cores, so BLAS gets one thread in each. Each takes a run of tests, which share their exact values.
test: .venv-test/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(TEST)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -rs

lint: .venv-test/ready
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	PATH="$(abspath $(TEST)):$$PATH" cython-lint survgen/_kernels/*.pyx survgen/_kernels/*.pxi
	$(TEST)/mypy
	$(TEST)/lint-imports
	ls csrc/*.c | xargs -n 1 -P 4 $(CC) $(WARNINGS) -DSG_THREADS -o /dev/null -c

# The results of this tree against those of a release or any other commit, on one machine and one set of libraries.
compare: .venv-test/ready
	rm -rf build/release && mkdir -p build/release/source
	git archive $(RELEASE) | tar -x -C build/release/source
	$(TEST)/python -m pip install --quiet --disable-pip-version-check --no-deps --target build/release/site build/release/source
	PYTHONPATH=build/release/site:. $(TEST)/python -P -m benchmarks.results record build/release/then.json
	$(TEST)/python -m benchmarks.results record build/release/now.json
	$(TEST)/python -m benchmarks.results compare build/release/then.json build/release/now.json

# make bench SAVE=run.json keeps the ratios; make bench AGAINST=run.json fails if one has worsened.
bench: .venv-bench/ready
	$(BENCH) benchmarks $(if $(SAVE),--save-ratios=$(SAVE)) $(if $(AGAINST),--against=$(AGAINST))

studies: .venv-bench/ready
	$(BENCH) benchmarks/study_*.py

# Learns the forecast's coefficients again, and renews the manual's table and figure of them.
TRIALS ?= ../shared/oncology
SOURCE ?= They are phase III trials in breast, lung, prostate and colorectal cancer, published from 2014 to 2017, whose \
curves Redd, Fell and Rahman rebuilt as patient data for the R package kmdata. They have no other disease, few of the \
plateaus that immunotherapy gives, and perhaps too many slow curves, since those are followed longer.
forecast: .venv-test/ready
	$(TEST)/survgen learn $(TRIALS) --jobs -1 --source "$(SOURCE)" --output survgen/data/bundled/forecast.json
	$(TEST)/python docs/forecast_figure.py $(TRIALS)
	$(TEST)/python docs/generate.py

# Learns the published families' starts again, in ten minutes.
starts: .venv-test/ready
	$(TEST)/python -m benchmarks.learn_starts $(TRIALS) survgen/data/bundled/starts.json

# lifelines' own tests, from its source distribution, with survgen's drop-in classes in place of its own.
lifelines: .venv-bench/ready
	.venv-bench/bin/python benchmarks/lifelines_suite.py build/lifelines

# The test suite on a copy built with GCC's sanitisers. Python itself leaks at exit, so leaks are not checked.
sanitize: .venv-test/ready
	rm -rf build/sanitize && mkdir -p build/sanitize/project && ln -s $(abspath ../shared) build/sanitize/shared
	cp -r survgen csrc tests docs benchmarks setup.py pyproject.toml README.md LICENSE build/sanitize/project
	$(TEST)/python -m pip install --quiet --disable-pip-version-check "setuptools>=77" Cython
	cd build/sanitize/project && export PYTHONPATH=$$PWD && \
	CC=gcc CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" $(abspath $(TEST))/python setup.py -q build_ext --inplace --force && \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
	$(abspath $(TEST))/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.venv-wheels/ready:
	$(PYTHON) -m venv .venv-wheels
	.venv-wheels/bin/python -m pip install --quiet --disable-pip-version-check build wheel "setuptools>=77" "Cython>=3.1" ziglang abi3audit uv
	touch $@

# Python's own files for Windows, which the wheel is linked to and Wine runs. This needs micromamba.
build/windows/python.exe:
	micromamba create --quiet --yes --platform win-64 --prefix $(abspath build/windows) --channel conda-forge python=3.11

wheels: .venv-wheels/ready build/windows/python.exe
	.venv-wheels/bin/python -m tools.wheels dist build/windows $(PLATFORMS)
	.venv-wheels/bin/abi3audit --strict dist/*.whl

windows: .venv-test/ready wheels
	tools/under_wine.sh

oldest newest: .venv-wheels/ready
	tools/other_versions.sh $@

docs: .venv-docs/ready
	.venv-docs/bin/python docs/generate.py
	MPLBACKEND=Agg .venv-docs/bin/python -m docs.build_site build/site

clean:
	rm -rf .venv-* build demo-output survgen/_kernels/*.so
