#!/usr/bin/env bash
# Installs the Windows wheel under Wine, and runs the kernel's tests and the tutorials there. `make windows` runs it.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v wine >/dev/null || { echo "This needs Wine. On Debian, install wine and wine64." >&2; exit 1; }

.venv-wheels/bin/uv pip install --quiet --python-platform x86_64-pc-windows-msvc --python-version 3.11 \
    --target build/windows/Lib/site-packages --reinstall-package survgen dist/*win_amd64.whl pytest hypothesis mpmath

# Away from the checkout's own survgen. Wine's C runtime lacks functions that NumPy needs, so Microsoft's comes first.
rm -rf build/under-wine && mkdir build/under-wine && cp -r tests docs tools pyproject.toml README.md build/under-wine
.venv-test/bin/python -m tools.same_results record build/under-wine/linux.json
# The prefix links to the whole disk, and setuptools would follow that link if it lay in the checkout.
WINEPREFIX=$(mktemp -d) && trap 'rm -rf "$WINEPREFIX"' EXIT
export WINEPREFIX WINEDLLOVERRIDES="ucrtbase=n,b" WINEDEBUG=-all MPLBACKEND=Agg
cd build/under-wine
python() { wine ../windows/python.exe "$@" </dev/null 2>&1 | cat; } # it cannot write to a file that Linux opened
python -m tools.same_results check linux.json
python -m pytest -q tests/kernels/test_runtime.py tests/kernels/test_vector_math.py tests/io/test_writing.py \
    tests/test_docs.py -k "not test_docs or tutorial or states"
