"""Running R code in a process of its own, beside the R that answers calls."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pywrap_cmr.errors import RError
from pywrap_cmr.rbridge import children
from pywrap_cmr.rbridge.locations import script_folder
from pywrap_cmr.rbridge.session import call
from pywrap_cmr.rbridge.ways import interpreter

_RUN = "given <- commandArgs(TRUE); source(given[1]); invisible(do.call(given[2], as.list(given[-(1:2)])))"


@contextmanager
def another_r(code: str, *arguments: object, folder: str | None = None) -> Iterator[Callable[[], tuple[int, str]]]:
    """Start one line of code in an R that finds the same packages, and end its process with the block.

    It yields a function that waits for the process, and returns its status and what it printed.
    """
    r, libraries = interpreter().installation, call("cmr_library_paths", scratch=False).value
    command = [r.program("Rscript"), "--no-init-file", "-e", code, *arguments]
    with tempfile.TemporaryFile() as log:
        variables = r.variables | {"R_LIBS": os.pathsep.join(libraries)}
        process = children.start(command, variables, cwd=folder, stdout=log, stderr=log)

        def wait() -> tuple[int, str]:
            status = process.wait()
            log.seek(0)
            return status, log.read().decode(errors="replace").strip()

        try:
            yield wait
        finally:
            children.end(process)


@contextmanager
def running_apart(script: str, function: str, *arguments: object) -> Iterator[Callable[[], str]]:
    """Start a function of one script, which gets its arguments as text, and end its process with the block.

    It yields a function that waits for the process, and returns what it printed or raises `RError`.
    """
    with another_r(_RUN, script_folder() / script, function, *arguments) as ending:

        def wait() -> str:
            status, printed = ending()
            if status:
                reason = children.last_words(printed) or f"its process ended with status {status}"
                raise RError(f"R stopped in {function}: {reason}")
            return printed

        yield wait
