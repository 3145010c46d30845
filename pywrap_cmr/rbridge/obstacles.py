"""What keeps rpy2 from embedding an R that works, each with its remedy. Rscript is then the way to that R."""

import ctypes
import locale
import os
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

from pywrap_cmr.rbridge import remedies
from pywrap_cmr.rbridge.installation import Gap, Installation, version_numbers
from pywrap_cmr.rbridge.locations import cache_folder, script_folder


def rpy2_version() -> str | None:
    """The version of rpy2, found without importing it."""
    return _version("rpy2")


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def check_before_import(r: Installation) -> None:
    """Raise `Gap` for what can be known without loading R's library."""
    if "rpy2.rinterface" not in sys.modules:
        _check_release(r)
    if code_page := windows_code_page():
        _check_paths(r, code_page)
    elif os.name != "nt" and not _libraries(r):
        raise Gap(f"the R in {r.home} was built without its shared library", remedies.for_system("R"))


def _check_release(r: Installation) -> None:
    version = rpy2_version()
    if version is None:
        raise Gap("rpy2 is not installed", remedies.for_rpy2(r.version))
    too_new = r.version < remedies.FIRST_R_OF_CURRENT_RPY2 and (
        version_numbers(_version("rpy2-rinterface") or version) >= (3, 6, 6)
    )
    too_old = version_numbers(version) < ((3, 6, 7) if r.version >= (4, 6) else (3, 5))
    if too_new or too_old:
        raise Gap(f"the installed rpy2 ({version}) does not suit R {r.label}", remedies.for_rpy2(r.version))


def windows_code_page() -> str | None:
    """The encoding in which Windows reads this process's paths, unless that is UTF-8."""
    encoding = locale.getencoding()
    return encoding if os.name == "nt" and encoding.lower() not in ("cp65001", "utf-8") else None


def _check_paths(r: Installation, code_page: str) -> None:
    """Our calls switch R to UTF-8, and it hands such paths to Windows. Rscript's own process reads them as that."""
    for folder in (r.home, *r.libraries, script_folder(), cache_folder(), tempfile.gettempdir()):
        if not str(folder).isascii():
            cause = f"inside Python, whose code page is {code_page}, R cannot load libraries from {folder}"
            raise Gap(cause, remedies.FOR_UTF8_ON_WINDOWS)


def check_library(r: Installation, openrlib: Any) -> None:
    """Raise `Gap` if rpy2 has loaded another R's library, as its wheels for macOS do: they name one framework."""
    if os.name == "nt":
        return  # Its wheels there open the library that is in R_HOME.
    ffi = openrlib.ffi
    loaded = _library_at(int(ffi.cast("uintptr_t", ffi.addressof(openrlib.rlib, "R_NilValue"))))
    if loaded is not None and not any(loaded.samefile(own) for own in _libraries(r)):
        cause = f"rpy2 loads {loaded}, which does not belong to the R in {r.home}"
        if sys.platform == "darwin":
            raise Gap(cause, remedies.for_setting("RPY2_CFFI_MODE", "ABI"))
        # On Linux, R's packages seek the library by name too, so in that mode they would load a second one and crash.
        raise Gap(cause, remedies.for_setting("LD_LIBRARY_PATH", str(r.home / "lib")))


def _libraries(r: Installation) -> list[Path]:
    return [library for library in (r.home / "lib").glob("libR.*") if library.exists()]


def _library_at(address: int) -> Path | None:
    """The file that is loaded at an address, which is the first of the four fields that ``dladdr`` fills."""
    fields = (ctypes.c_char_p * 4)()
    found = ctypes.CDLL(None).dladdr(ctypes.c_void_p(address), fields)
    return Path(os.fsdecode(fields[0])) if found and fields[0] else None


def explained(error: Exception, r: Installation) -> Gap:
    """An error of rpy2's as it starts R, with its remedy."""
    if isinstance(error, Gap):
        return error
    if isinstance(error, IndexError):
        # With Git Bash's sh and no make, the command succeeds and prints nothing, and rpy2 reads its first line.
        cause = "rpy2 gets no answer from 'R CMD config', which needs R's build tools (Rtools, on Windows)"
        return Gap(cause, remedies.for_system("compiler"))
    cause = f"rpy2 could not start the R in {r.home} ({type(error).__name__}: {str(error).strip()})"
    return Gap(cause, remedies.for_rpy2(r.version, rebuild=True))
