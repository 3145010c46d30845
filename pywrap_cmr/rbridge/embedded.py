"""The way to R through rpy2: the embedded R, and one guarded call into it."""

import os
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pywrap_cmr.rbridge import handles, isolation, stack
from pywrap_cmr.rbridge.calls import RResult, exchange, result_of
from pywrap_cmr.rbridge.embedded_vectors import EmbeddedVectors
from pywrap_cmr.rbridge.installation import OWN_FOLDERS, Installation

_BOOTSTRAP = """
function(folder) {
  scripts <- new.env(parent = new.env(parent = baseenv()))
  eval(parse(file.path(folder, "session.R"), encoding = "UTF-8", keep.source = FALSE), scripts)
  scripts$cmr_load_scripts(folder, scripts)
  scripts$cmr_call
}
"""
_PRELOAD = """
function(call, package) "version" %in% names(call(list(name = "cmr_load_package", arguments = list(package)))$value)
"""


class Embedded:
    """A started R, with the scripts of a folder loaded into a private environment."""

    def __init__(self, installation: Installation, scripts: Path) -> None:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import callbacks, embedded, openrlib

        self.installation = installation
        # Such as those of .Renviron, and the PATH on which Windows finds the libraries that a package needs.
        self._variables = {name: value for name, value in installation.environment.items() if name not in OWN_FOLDERS}
        self._callbacks, self._library, self._failure = callbacks, openrlib.rlib, embedded.RRuntimeError
        # rpy2's own lock, which its callbacks take, and so do users who call it from several threads.
        self._lock = openrlib.rlock
        with self._lock, isolation.console(callbacks, verbose=False):
            base = rinterface.baseenv
            self._entry = base["eval"](rinterface.parse(_BOOTSTRAP), base)(str(scripts))

    def call(
        self, function: str, args: Sequence[Any], kwargs: Mapping[str, Any], *, verbose: bool, scratch: bool
    ) -> RResult:
        """Call a function of the scripts, waiting for any other thread's call to end."""
        with (
            self._lock,
            self._interruptible(),
            isolation.variables_set(self._variables),
            isolation.console(self._callbacks, verbose=verbose),
            isolation.scratch_directory() if scratch else isolation.directory_kept(),
            stack.overflow_checked(self._library),
        ):
            handles.retired.clear()
            try:
                outcome = self._exchange(function, args, kwargs)
            except Exception as error:
                # The frames hold rpy2 objects, which must not be released once the lock is.
                traceback.clear_frames(error.__traceback__)
                if not isinstance(error, self._failure):
                    raise
                outcome = {"status": ["error"], "value": [str(error)]}
        return result_of(function, outcome)

    def preload(self, package: str) -> bool:
        """Load a package, as a later `call` would, and say whether it loaded."""
        from rpy2 import rinterface

        with (
            self._lock,
            self._not_polling(),
            isolation.variables_set(self._variables),
            isolation.console(self._callbacks, verbose=False),
        ):
            base = rinterface.baseenv
            return bool(base["eval"](rinterface.parse(_PRELOAD), base)(self._entry, package)[0])

    def _exchange(self, function: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        with closing(EmbeddedVectors()) as vectors:
            return exchange(vectors, partial(vectors.apply, self._entry), function, args, kwargs)

    @contextmanager
    def _not_polling(self) -> Iterator[None]:
        """Stop R's polls for events, each of which waits for Python's lock. Ctrl-C is then heard afterwards."""
        from rpy2.rinterface_lib import openrlib

        poll = None if os.name == "nt" else self._library.ptr_R_ProcessEvents
        with isolation.interrupts(lambda: None):
            if poll:
                self._library.ptr_R_ProcessEvents = openrlib.ffi.NULL
            try:
                yield
            finally:
                if poll:
                    self._library.ptr_R_ProcessEvents = poll

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """Pass Ctrl-C on to R, which acts on it at its next poll for events."""
        flag = "UserBreak" if os.name == "nt" else "R_interrupts_pending"
        try:
            with isolation.interrupts(lambda: setattr(self._library, flag, 1)):
                yield
        finally:
            setattr(self._library, flag, 0)
