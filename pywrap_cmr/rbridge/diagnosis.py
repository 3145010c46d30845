"""Report each thing that the R engines need, with the command that mends each gap."""

import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pywrap_cmr.rbridge import remedies
from pywrap_cmr.rbridge.installation import Gap, Installation, find_r, output_of
from pywrap_cmr.rbridge.locations import cache_folder
from pywrap_cmr.rbridge.obstacles import rpy2_version
from pywrap_cmr.rbridge.rscript import Rscript
from pywrap_cmr.rbridge.session import missing, package_gap
from pywrap_cmr.rbridge.templates import compiler_version
from pywrap_cmr.rbridge.ways import interpreter

_PACKAGES = {
    "TMB": "the tmb engine",
    "RcppEigen": "compiling the tmb engine's template",
    "marked": "the marked engine",
    "lme4": "mixed models with lme4",
    "nlme": "mixed models with nlme",
    "MASS": "mixed models with glmmPQL",
    "rjags": "Bayesian models with JAGS",
    "RMark": "running exported RMark scripts",
}
# Each package is loaded in a child R, so that the answer does not depend on rpy2.
_LOAD = (
    "fault <- function(e) if (nzchar(system.file(package = p))) paste('!', gsub('[[:space:]]+', ' ', e$message)); "
    "for (p in commandArgs(TRUE)) "
    "writeLines(c('', paste0(p, '=', tryCatch(getNamespaceVersion(loadNamespace(p)), error = fault))))"
)


@dataclass(frozen=True)
class Finding:
    """The state of one thing that an engine needs.

    Attributes
    ----------
    name
        "R", "rpy2", "compiler", an R package, "JAGS" or "cache".
    found
        Whether it can be used.
    version
        Its version (for the cache, its folder), or None if it cannot be used.
    needed_for
        What does not work without it.
    problem, remedy
        What is wrong and the command that mends it, or None if it can be used.
    """

    name: str
    found: bool
    version: str | None
    needed_for: str
    problem: str | None = None
    remedy: str | None = None


def diagnose() -> tuple[Finding, ...]:
    """Try R, rpy2, the compiler, each R package, JAGS and the cache. This takes a few seconds, and compiles nothing."""
    r: Installation | None
    try:
        r = find_r()
        first = Finding("R", True, r.label, "every engine but python")
    except Gap as gap:
        r, first = None, Finding("R", False, None, "every engine but python", *gap.args)
    loaded = _load_packages(r) if r else None
    return (
        first,
        _try("rpy2", "fit.r_object; the R engines use Rscript without it", partial(_rpy2, r)),
        _try("compiler", "compiling the tmb engine's template", partial(_compiler, r)),
        *(_try(package, use, partial(_package, package, loaded)) for package, use in _PACKAGES.items()),
        _try("JAGS", _PACKAGES["rjags"], partial(_jags, r)),
        _try("cache", "keeping the compiled template between sessions", _cache),
    )


def way() -> str | None:
    """How R is called: through "rpy2", through "Rscript", or, where it cannot be, None."""
    if missing():
        return None
    return "Rscript" if isinstance(interpreter(), Rscript) else "rpy2"


def _try(name: str, needed_for: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(name, True, check(), needed_for)
    except Gap as gap:
        return Finding(name, False, None, needed_for, *gap.args)


def _rpy2(r: Installation | None) -> str:
    if r is not None and isinstance(running := interpreter(), Rscript):
        raise running.why
    if version := rpy2_version():
        return version
    raise Gap("rpy2 is not installed; install R first, and ask again for the release that suits it", "cmr doctor")


def _compiler(r: Installation | None) -> str:
    if r is None:
        raise Gap("there is no R to name its compiler", remedies.for_system("compiler"))
    return compiler_version(r)


def _in_child(r: Installation, code: str, *arguments: str) -> dict[str, str]:
    output = output_of([r.program("Rscript"), "-e", code, *arguments], r.variables)
    return dict(re.findall(r"^(\w+)=(.*)$", output, re.MULTILINE))


def _load_packages(r: Installation) -> dict[str, str]:
    """Each package's version, "" where it is absent, or "!" and the error where it does not load."""
    return _in_child(r, _LOAD, *_PACKAGES)


def _package(package: str, loaded: dict[str, str] | None) -> str:
    if loaded is None:
        raise Gap("there is no R to load it", remedies.for_package(package))
    answer = loaded.get(package, "! R ended while loading it, or a package listed before it")
    if not answer or answer.startswith("!"):
        raise package_gap(package, answer[2:] or None)
    return answer


def _jags(r: Installation | None) -> str:
    if r and (version := _in_child(r, "writeLines(c('', paste0('JAGS=', rjags::jags.version())))").get("JAGS")):
        return version
    if banner := re.search(r"JAGS (\d[\d.]*)", output_of(["jags"])):
        return banner[1]
    raise Gap("JAGS is not installed", remedies.for_system("JAGS"))


def _cache() -> str:
    folder = cache_folder()
    try:
        with tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.parents) if os.path.lexists(path))):
            return str(folder)
    except (OSError, StopIteration):
        cause = f"{folder} cannot be written to, so each session compiles the template again"
        raise Gap(cause, remedies.for_cache()) from None
