"""Compile TMB templates once, into the user's cache."""

import atexit
import functools
import hashlib
import os
import platform
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from pywrap_cmr.errors import EngineError
from pywrap_cmr.rbridge import remedies
from pywrap_cmr.rbridge.installation import Gap, Installation, output_of
from pywrap_cmr.rbridge.isolation import scratch_folder
from pywrap_cmr.rbridge.locations import cache_folder, script_folder
from pywrap_cmr.rbridge.processes import another_r
from pywrap_cmr.rbridge.session import call, require, versions
from pywrap_cmr.rbridge.ways import interpreter

_SUFFIX = ".dll" if os.name == "nt" else ".so"
# Debugging symbols would add to the time and the memory of the compilation, and make the library many times larger.
_COMPILE = "quit(status = TMB::compile(commandArgs(TRUE), flags = '-O2 -g0', framework = 'TMBad'))"

_ready: dict[Path, Path] = {}
_failed: dict[Path, tuple[str, ...]] = {}


def compiled_template(name: str, package: str | None = None) -> str:
    """The path of the shared library of ``r_scripts/<name>.cpp``, compiled if the cache has no sound copy.

    With `package`, the template is the one that this R package installs.

    Raises
    ------
    EngineUnavailableError
        If R, TMB or a C++ compiler is missing, or the compilation fails.
    """
    folder = script_folder() if package is None else Path(call("cmr_package_folder", package, scratch=False).value[0])
    source = folder / f"{name}.cpp"
    if not source.is_file():
        raise EngineError(f"the template {source} is missing: install {package or 'pywrap_cmr'} again")
    cached = cache_folder() / f"{name}-{_key(source)}" / f"{name}{_SUFFIX}"
    if cached in _failed:
        raise Gap(*_failed[cached])
    if cached not in _ready or not _ready[cached].is_file():
        try:
            _ready[cached] = _provide_anywhere(source, cached)
        except Gap as gap:
            _failed[cached] = gap.args  # Or else every fit of the session would spend a minute on failing again.
            raise
    return str(_ready[cached])


def compiler_version(r: Installation) -> str:
    """How R's C++ compiler describes itself. Raises `Gap` if there is none."""
    # Without make, R CMD config prints a complaint, whose first word is no program either.
    words = output_of([r.program("R"), "CMD", "config", "CXX"], r.variables).split()
    if not words or not shutil.which(words[0]):
        raise Gap("R finds no C++ compiler, which the tmb engine needs once", remedies.for_system("compiler"))
    return output_of([words[0], "--version"]).partition("\n")[0]


def _key(source: Path) -> str:
    # TMB's headers call into Matrix, whose binary interface changes between versions.
    build = (versions("TMB", "Matrix"), str(interpreter().installation.home), platform.machine(), _COMPILE)
    return hashlib.sha256(source.read_bytes() + repr(build).encode()).hexdigest()[:16]


def _provide_anywhere(source: Path, cached: Path) -> Path:
    with suppress(OSError):
        return _provide(source, cached)
    try:
        return _provide(source, _temporary_cache() / cached.parent.name / cached.name)
    except OSError as error:
        raise Gap(f"the template could not be compiled into any folder ({error})", remedies.for_cache()) from None


def _provide(source: Path, library: Path) -> Path:
    if _is_sound(library):
        return library
    from filelock import FileLock

    library.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(library.with_suffix(".lock")):
        if not _is_sound(library):
            with tempfile.TemporaryDirectory(prefix="build-", dir=library.parent) as staging:
                built = Path(staging, library.name)
                _compile(source, built)
                for damaged in (library, _checksum_file(library)):
                    if damaged.is_dir():
                        shutil.rmtree(damaged)
                _checksum_file(library).write_bytes(_checksum(built))
                built.replace(library)
    return library


def _is_sound(library: Path) -> bool:
    """Loading a truncated library can crash the process, so its bytes are checked first."""
    try:
        return _checksum_file(library).read_bytes() == _checksum(library)
    except OSError:
        return False


def _checksum_file(library: Path) -> Path:
    return library.with_suffix(".sha256")


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


@functools.cache
def _temporary_cache() -> Path:
    folder, owner = tempfile.mkdtemp(prefix="pywrap_cmr-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _compile(source: Path, destination: Path) -> None:
    compiler_version(interpreter().installation)
    require("RcppEigen")
    notice = f"pywrap_cmr: compiling the TMB template into {destination.parents[1]}. This takes a minute or two, once."
    print(notice, file=sys.stderr, flush=True)
    # Not in the cache, whose path may hold spaces or other characters that make cannot take.
    with scratch_folder() as folder:
        shutil.copyfile(source, Path(folder, source.name))
        with another_r(_COMPILE, source.name, folder=folder) as wait:
            status, log = wait()
        built = Path(folder, destination.name)
        if status or not built.is_file():
            faults = [line for line in log.splitlines() if "error" in line.lower()] or log.splitlines()[-5:]
            cause = f"{source.name} did not compile; the compiler and 2 GB of free memory are needed"
            raise Gap(f"{cause} ({' / '.join(faults[:5])[:1000]})", remedies.for_system("compiler"))
        shutil.copy(built, destination)
