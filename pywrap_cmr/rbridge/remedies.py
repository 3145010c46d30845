"""The commands that install each thing that the R engines need, on this platform."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

FIRST_R_OF_CURRENT_RPY2 = (4, 5)
_LEGACY_RPY2 = ("rpy2==3.6.6", "rpy2-rinterface==3.6.5", "rpy2-robjects==3.6.4")
_CURRENT_RPY2 = ("rpy2>=3.6.7",)

_SYSTEM = {
    "R": {
        "apt": "r-base-dev libtirpc-dev",
        "conda": "conda install -c conda-forge r-base",
        "macos": "brew install r",
        "windows": "winget install RProject.R",
        "other": "install R and its headers with the system's package manager",
    },
    "compiler": {
        "apt": "r-base-dev",
        "conda": "conda install -c conda-forge compilers make",
        "macos": "xcode-select --install",
        "windows": "winget install RProject.Rtools",
        "other": "install g++ and make with the system's package manager",
    },
    "JAGS": {
        "apt": "jags",
        "conda": "conda install -c conda-forge jags",
        "macos": "brew install jags",
        "windows": "run the installer of JAGS 4, from the JAGS project's site",
        "other": "install JAGS 4 with the system's package manager",
    },
}
FOR_UTF8_ON_WINDOWS = 'intl.cpl, and under Administrative, Change system locale, tick "Use Unicode UTF-8"'
_PREBUILT = {"TMB", "RcppEigen", "lme4", "nlme", "MASS", "rjags", "lintr"}


def platform_name() -> str:
    """Which installer serves this Python: "conda", "macos", "windows", "apt" or "other"."""
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        return "conda"
    linux = "apt" if os.path.exists("/etc/debian_version") else "other"
    return {"darwin": "macos", "win32": "windows"}.get(sys.platform, linux)


def for_system(item: str) -> str:
    """The command that installs "R", a "compiler" or "JAGS"."""
    platform = platform_name()
    return _apt(_SYSTEM[item]["apt"]) if platform == "apt" else _SYSTEM[item][platform]


def for_package(package: str, *, broken: bool = False) -> str:
    """The command that installs an R package. One that is there but will not load is built again."""
    names = [package, "RcppEigen"] if package == "TMB" else [package]
    platform = platform_name()
    if package in _PREBUILT and not broken:
        if platform == "apt":
            return _apt(" ".join(f"r-cran-{name.lower()}" for name in names))
        if platform == "conda":
            return "conda install -c conda-forge " + " ".join(f"r-{name.lower()}" for name in names)
    # Rscript can ask neither for a mirror nor whether to make a personal library.
    listed = ", ".join(f"'{name}'" for name in names)
    command = (
        "Rscript -e \"lib <- Sys.getenv('R_LIBS_USER'); dir.create(lib, FALSE, TRUE); "
        f"if ('@CRAN@' %in% getOption('repos')) chooseCRANmirror(ind = 1); install.packages(c({listed}), lib)\""
    )
    return f"{for_system('JAGS')} && {command}" if package == "rjags" else command


def for_rpy2(r_version: tuple[int, ...] | None, *, rebuild: bool = False) -> str:
    """The command that installs the rpy2 which suits this R: the same releases as the extras r and r-legacy."""
    legacy = r_version is not None and r_version < FIRST_R_OF_CURRENT_RPY2
    if find_spec("pip") is None and shutil.which("uv"):
        words = ["uv", "pip", "install", "--python", sys.executable]
    else:
        words = [sys.executable, "-m", "pip", "install"]
    if rebuild:
        words += ["--force-reinstall", "--no-cache-dir"]
    words += _LEGACY_RPY2 if legacy else _CURRENT_RPY2
    if os.name == "nt":
        return " ".join(f'"{word}"' if ">" in word else subprocess.list2cmdline([word]) for word in words)
    return shlex.join(words)


def for_setting(variable: str, value: str) -> str:
    """The command that sets an environment variable."""
    return f"{'set' if os.name == 'nt' else 'export'} {variable}={value}"


def for_unsetting(variable: str) -> str:
    """The command that removes an environment variable."""
    return f"set {variable}=" if os.name == "nt" else f"unset {variable}"


def for_cache() -> str:
    """The command that moves the cache to a folder that the user can write to."""
    if os.name == "nt":
        return r"set PYWRAP_CMR_CACHE=%USERPROFILE%\pywrap_cmr_cache"
    parent = "$HOME" if os.access(os.path.expanduser("~"), os.W_OK) else "$PWD"
    return f'export PYWRAP_CMR_CACHE="{parent}/.pywrap_cmr_cache"'


def _apt(packages: str) -> str:
    return f"{'' if os.geteuid() == 0 else 'sudo '}apt-get install {packages}"
