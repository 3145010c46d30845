"""Start R inside this process, once, without a trace on the terminal or on Python's own state."""

import atexit
import locale
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pywrap_cmr.rbridge import isolation, obstacles
from pywrap_cmr.rbridge.embedded import Embedded
from pywrap_cmr.rbridge.installation import OWN_FOLDERS, Installation, version_numbers

_SET_AS_R_STARTS = ("R_SESSION_TMPDIR", "R_SESSION_INITIALIZED", "PYTHON_SESSION_INITIALIZED")

_started_in: int | None = None


def start(r: Installation, scripts: Path) -> Embedded:
    """Embed R, or join the one that the user has embedded. Raises `Gap` with the remedy where rpy2 cannot."""
    global _started_in
    obstacles.check_before_import(r)
    try:
        with isolation.descriptors_silenced(), _python_state_kept():
            if not _running_rpy2():
                with _environment_kept(r):
                    _initialise(r, scripts)
            _started_in = os.getpid()
            return Embedded(r, scripts)
    except Exception as error:
        raise obstacles.explained(error, r) from None


def is_forked() -> bool:
    """Whether this process is a copy of one in which R was running."""
    if _started_in is not None:
        return _started_in != os.getpid()
    # The fork may have come before this module was imported. From 3.6, rpy2 always records where it started R.
    recorded = re.match(r"current_pid=(\d+)", os.environ.get("PYTHON_SESSION_INITIALIZED", ""))
    if not (recorded and _running_rpy2()):
        return False
    return int(recorded[1]) != os.getpid() and version_numbers(obstacles.rpy2_version() or "") >= (3, 6)


def _running_rpy2() -> Any:
    """rpy2's module for the embedded R, if we or the user have started it."""
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    return embedded if hasattr(embedded, "endr") and embedded and embedded.isinitialized() else None


def _after_fork() -> None:
    global _started_in
    if embedded := _running_rpy2():
        _started_in = os.getppid()
        # A child that shut R down as it left would delete the parent's temporary folder.
        atexit.unregister(embedded.endr)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _initialise(r: Installation, scripts: Path) -> None:
    # As it is imported, rpy2 runs an R to read one variable, which is four times as quick with no packages.
    with isolation.variables_set({"R_DEFAULT_PACKAGES": "NULL"}):
        from rpy2 import rinterface
    from rpy2.rinterface_lib import embedded, openrlib

    obstacles.check_library(r, openrlib)
    embedded.set_initoptions((*embedded.get_initoptions(), "--no-restore"))
    # rpy2 would run one more R to learn the variables that are now set, and decode them wrongly on Windows.
    copying = getattr(rinterface, "_getrenvvars", None)
    rinterface._getrenvvars = lambda *_, **__: ()
    try:
        with isolation.variables_set(_past_the_workspace(r, scripts)):
            rinterface.initr()
    finally:
        rinterface._getrenvvars = copying
    # Exactly once, as only some releases of rpy2 arrange it: this deletes R's temporary folder.
    atexit.unregister(embedded.endr)
    atexit.register(embedded.endr, 0)


def _past_the_workspace(r: Installation, scripts: Path) -> dict[str, str]:
    """The variables under which R finds no .RData, which Windows restores despite ``--no-restore``.

    Its ``.First`` would run, and a damaged one would end the process.
    """
    if not r.finds_workspace:
        return {}
    return {
        "PYWRAP_CMR_PROFILE": os.environ.get("R_PROFILE_USER", ""),
        "R_PROFILE_USER": str(scripts / "programs" / "profile.R"),
        "R_ENVIRON_USER": os.devnull,  # Its variables are set already, and it might name a profile.
    }


@contextmanager
def _environment_kept(r: Installation) -> Iterator[None]:
    """Give R the environment that its own launcher would, and take it back, so that no later child inherits it."""
    before, theirs = dict(os.environ), r.environment | r.variables
    os.environ.update(theirs)
    try:
        yield
    finally:
        for name in {*theirs, *_SET_AS_R_STARTS} - set(before):
            os.environ.pop(name, None)
            os.unsetenv(name)  # R sets some where `os.environ` does not see them.
        os.environ.update(before)
        if _running_rpy2():  # R needs these in a user's own calls through rpy2 too, which we cannot wrap.
            for name in set(OWN_FOLDERS) & set(theirs):
                os.putenv(name, theirs[name])


@contextmanager
def _python_state_kept() -> Iterator[None]:
    """Undo what R and rpy2 change as they start, and hold back rpy2's log and warnings."""
    logger = logging.getLogger("rpy2")
    level, handler = logger.level, signal.getsignal(signal.SIGINT)
    dates = locale.setlocale(locale.LC_TIME)
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), isolation.directory_kept():
            yield
    finally:
        logger.setLevel(level)
        locale.setlocale(locale.LC_TIME, dates)
        if handler is not None:
            with suppress(ValueError):  # Off the main thread, where rpy2 cannot have changed it either.
                signal.signal(signal.SIGINT, handler)
