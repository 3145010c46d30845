"""Call the R scripts' functions, and ask what is installed."""

import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pywrap_cmr.errors import EngineError, EngineUnavailableError
from pywrap_cmr.rbridge import isolation, remedies
from pywrap_cmr.rbridge.calls import RResult
from pywrap_cmr.rbridge.installation import Gap
from pywrap_cmr.rbridge.ways import interpreter

_loaded: dict[str, str] = {}


def call(
    function: str,
    /,
    *args: Any,
    packages: Sequence[str] = (),
    verbose: bool = False,
    scratch: bool = True,
    **kwargs: Any,
) -> RResult:
    """Call a function of ``r_scripts``, leaving the user's R session as it was.

    Parameters
    ----------
    function
        Its name.
    *args, **kwargs
        None becomes NULL; scalars and arrays become vectors and arrays; a Categorical a factor; a DataFrame a
        data.frame; a dict a named list; a list or tuple an unnamed list; an `RObject` the object itself.
    packages
        R packages to load first. They are not attached, so the function writes ``package::name``.
    verbose
        Show what R prints.
    scratch
        Run in an empty working directory. With rpy2 all threads share it meanwhile, so pass False for a function
        that writes no file there.

    Returns
    -------
    RResult
        The value, converted back, and R's warnings. An atomic vector is an array even when it has one element,
        with NA as NaN among numbers and None otherwise. What has no equivalent is an `RObject`.

    Raises
    ------
    EngineUnavailableError
        If R or a package cannot be used.
    RError
        If R stops with an error.
    """
    require(*packages)
    return interpreter().call(function, args, kwargs, verbose=verbose, scratch=scratch)


def evaluate(code: str, /, **variables: Any) -> Any:
    """The value of some R code, for tests and diagnosis. The code must never hold a user's text."""
    return call("cmr_evaluate", code, variables).value


def require(*packages: str) -> None:
    """Raise `EngineUnavailableError`, with the remedy, unless R and these R packages can be used."""
    interpreter()
    for package in packages:
        if package not in _loaded:
            _loaded[package] = _load(package)


def missing(*packages: str) -> str | None:
    """Why R or one of these R packages cannot be used, with the command that mends it; None if all can."""
    try:
        require(*packages)
    except EngineUnavailableError as error:
        return str(error)
    return None


def start_beside(imports: Callable[[], object], packages: Sequence[str]) -> None:
    """Start R, and load the first of the `packages` that is there, while another thread runs some `imports`.

    It reports no fault of either: that is left to whatever needs them. It suits only a program's first moments, since
    nothing that is printed or warned of meanwhile is seen.
    """
    import numpy  # noqa: F401  (first, so that the C++ runtime is the one that Python's packages were built for)

    def quietly() -> None:
        with suppress(Exception):
            imports()

    # Both threads save and restore the warning filters, in any order, so the state from before them is put back.
    with isolation.descriptors_silenced(), warnings.catch_warnings():
        # R calls back into Python as it works, and each call would wait a whole interval for the other thread.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(interval / 100)
        (thread := threading.Thread(target=quietly, daemon=True)).start()
        with suppress(EngineError):
            any(interpreter().preload(package) for package in packages)
        thread.join()
        sys.setswitchinterval(interval)


def versions(*packages: str) -> dict[str, str]:
    """The versions of "R" and of these R packages."""
    require(*packages)
    return {"R": interpreter().installation.label} | {package: _loaded[package] for package in packages}


def citation(package: str) -> str:
    """How the authors of an R package, or of "R" itself, ask to be cited."""
    package = "base" if package == "R" else package
    return str(call("cmr_citation", package, packages=[package], scratch=False).value[0])


def _load(package: str) -> str:
    found = call("cmr_load_package", package, scratch=False).value
    if "version" in found:
        return str(found["version"][0])
    raise package_gap(package, " ".join(found["fault"][0].split()) if found["installed"][0] else None)


def package_gap(package: str, fault: str | None) -> Gap:
    """The error for an R package that is absent, or that a fault stops from loading."""
    if fault is None:
        return Gap(f"the R package {package} is not installed", remedies.for_package(package))
    return Gap(f"the R package {package} does not load ({fault})", remedies.for_package(package, broken=True))
