# Builds the wheels on Linux, and tests each on its own system with the oldest Python and the newest.
name: wheels

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
      - run: make wheels
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-latest, macos-15-intel, macos-latest]
        python: ["3.11", "3.x"]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      # Without survgen/, so that the tests import the wheel.
      - uses: actions/checkout@v4
        with:
          sparse-checkout: |
            docs
            tests
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - run: |
          python -m pip install --no-index --no-deps --only-binary :all: --find-links dist survgen
          python -m pip install survgen pytest hypothesis mpmath
      - run: >-
          python -m pytest -q tests/kernels/test_runtime.py tests/kernels/test_vector_math.py tests/io/test_writing.py
          tests/test_docs.py -k "not test_docs or tutorial or states"
