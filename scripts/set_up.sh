#!/usr/bin/env bash
# Install whatever a target of `make` lacks: system packages, marked, and the virtual environment .venv.
#
#   scripts/set_up.sh demo|test|benchmark
#
# PYTHON names the interpreter that makes .venv. MARKED=yes or MARKED=no answers the question about marked.
set -euo pipefail
cd "$(dirname "$0")/.."

purpose=${1:-}
python=${PYTHON:-python3}
packages=(python3-venv python3-dev r-base-dev libtirpc-dev r-cran-tmb r-cran-rcppeigen r-cran-lme4 r-cran-nlme r-cran-mass)
extras=()
case $purpose in
  demo) ;;
  test | benchmark)
    packages+=(git r-cran-lintr jags r-cran-rjags chromium)
    extras+=(dev bayes dask)
    [[ $purpose == test ]] || extras+=(benchmark)
    ;;
  *)
    echo "usage: $0 demo|test|benchmark" >&2
    exit 2
    ;;
esac

say() { printf '==> %s\n' "$*"; }
have() { command -v "$1" >/dev/null; }
fail() {
  say "$@" >&2
  exit 1
}

# The demo can go on with the Python engine. Tests that passed without the R they were meant to use would mislead.
setback() {
  [[ $purpose == demo ]] || fail "$@"
  say "$@" "Going on without."
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif [[ -t 0 ]]; then
    sudo "$@"
  else
    sudo -n "$@"
  fi
}

install_system_packages() {
  local package absent=()
  for package in "${packages[@]}"; do
    # Ubuntu has Chromium only as a snap.
    if [[ $package == chromium ]] && grep -qis ubuntu /etc/os-release; then continue; fi
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || absent+=("$package")
  done
  ((${#absent[@]})) || return 0
  say "Installing with apt$( ((EUID == 0)) || echo ', through sudo'): ${absent[*]}"
  as_root apt-get update -qq || say "apt-get update failed, so the package lists may be old."
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=120 "${absent[@]}" </dev/null ||
    setback "apt could not install them. As root, run: apt-get install ${absent[*]}."
}

explain_how_to_get_r() {
  say "There is no apt here, so R and its packages are not installed for you. docs/install.md has the steps."
  have Rscript && return
  say "To get R: 'brew install r' on macOS, 'winget install RProject.R' on Windows, 'conda install -c conda-forge r-base'"
  say "in conda, or your system's package manager. Going on with the Python engine."
}

# The extra whose rpy2 suits this R; nothing where there is no R that starts.
rpy2_extra() {
  Rscript --vanilla -e 'cat(if (getRversion() >= "4.5") "r" else "r-legacy")' 2>/dev/null | tail -n 1 || true
}

offer_marked() {
  local answer=${MARKED:-}
  Rscript -e 'quit(status = !nzchar(system.file(package = "marked")))' >/dev/null 2>&1 </dev/null && return
  if [[ $answer != [Nn]* ]] && ! Rscript scripts/install_marked.R --check </dev/null; then
    say "R's package mirror does not offer marked, or cannot be reached. Going on: TMB fits the same models."
    return
  fi
  if [[ -z $answer && -t 0 && -t 1 ]]; then
    read -r -t 30 -p "==> Install the R package marked with install.packages? It takes a few minutes. [Y/n] " answer ||
      answer=no
  fi
  if [[ $answer == [Nn]* ]]; then
    say "Going on without marked: TMB fits the same models."
  else
    say "Installing the R package marked with install.packages. MARKED=no skips this."
    Rscript scripts/install_marked.R </dev/null || say "marked could not be installed. Going on: TMB fits the same models."
  fi
}

make_environment() {
  .venv/bin/python -m pip --version >/dev/null 2>&1 && return
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or later is needed. Name one with: make $purpose PYTHON=python3.11"
  say "Making the virtual environment .venv"
  "$python" -m venv .venv
}

# Install the checkout with these extras, unless that was done since pyproject.toml last changed.
install_project() {
  local listed stamp wanted
  listed=$(IFS=,; echo "$*")
  stamp=.venv/installed-$purpose
  wanted="$PWD $listed $(cksum <pyproject.toml)"
  [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
  say "Installing pywrap_cmr${listed:+[$listed]} into .venv"
  .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".${listed:+[$listed]}" || return
  echo "$wanted" >"$stamp"
}

if have apt-get && have dpkg-query; then install_system_packages; else explain_how_to_get_r; fi
make_environment
bridge=$(rpy2_extra)
if [[ -z $bridge ]]; then
  if have Rscript; then setback "R does not start: see what 'Rscript -e 1' says."; fi
  install_project ${extras[@]+"${extras[@]}"}
elif install_project ${extras[@]+"${extras[@]}"} "$bridge"; then
  offer_marked
else
  say "pip could not install rpy2: see its message above. Going on: R is then run through Rscript."
  install_project ${extras[@]+"${extras[@]}"}
  offer_marked
fi
