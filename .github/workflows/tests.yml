name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  # The README's command, with its own set-up, the linters and the manual.
  make-test:
    runs-on: ubuntu-latest
    container: ${{ matrix.image }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        image: ["debian:12", "debian:13"]
    env:
      LANG: C.UTF-8
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git ca-certificates python3
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: make test

  # The current R and its packages, by each of the two ways to R.
  systems:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        bridge: [rpy2, Rscript]
    defaults:
      run:
        shell: bash
    env:
      PYWRAP_CMR_BRIDGE: ${{ matrix.bridge }}
      OMP_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1
      VECLIB_MAXIMUM_THREADS: 1
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: release
          use-public-rspm: true
      - name: Install the system's packages
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y jags libtirpc-dev libdeflate-dev libzstd-dev
      - name: Install R's packages
        shell: Rscript {0}
        run: |
          wanted <- c("TMB", "RcppEigen", "marked", "lme4", "RMark", "R2ucare")
          if (Sys.info()[["sysname"]] == "Linux") wanted <- c(wanted, "rjags")
          install.packages(wanted)
      - name: Install pywrap_cmr
        run: python -m pip install --editable ".[dev,bayes,dask${{ matrix.bridge == 'rpy2' && ',r' || '' }}]"
      # Tests skip where R cannot be used, so that must fail here.
      - name: Require R
        run: |
          python -m pywrap_cmr doctor
          python -c "from pywrap_cmr import rbridge; rbridge.require('TMB', 'marked', 'lme4'); rbridge.compiled_template('staged')"
      - run: python -m pytest -n 2
