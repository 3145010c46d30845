"""The way to R that needs no rpy2: one Rscript process, which r_scripts/serving.R keeps answering calls."""

import codecs
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from pywrap_cmr.errors import RError
from pywrap_cmr.r_format.serialized import RValue, read_objects
from pywrap_cmr.r_format.writing import serialized
from pywrap_cmr.rbridge import children, handles, isolation
from pywrap_cmr.rbridge.calls import RResult, exchange, result_of
from pywrap_cmr.rbridge.copied_vectors import CopiedVectors
from pywrap_cmr.rbridge.installation import Gap, Installation

# Between looks for the reply, in seconds. In that range it is a twentieth of the wait so far, so it adds 5% at most.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.05


class Rscript:
    """Calls the scripts of a folder in a process that starts at the first call, and again after it has ended.

    `why` is what keeps rpy2 from being used.
    """

    def __init__(self, installation: Installation, scripts: Path, why: Gap) -> None:
        self.installation, self.why, self._scripts = installation, why, scripts
        self._lock, self._vectors = threading.Lock(), CopiedVectors()
        self._server: _Server | None = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._leave_to_the_parent)

    def call(
        self, function: str, args: Sequence[Any], kwargs: Mapping[str, Any], *, verbose: bool, scratch: bool
    ) -> RResult:
        """Call a function of the scripts, waiting for any other thread's call to end."""
        with isolation.scratch_folder() if scratch else nullcontext(isolation.working_directory()) as folder:
            ask = partial(self._ask, function, folder=folder, verbose=verbose)
            return result_of(function, exchange(self._vectors, ask, function, args, kwargs))

    def preload(self, package: str) -> bool:
        """Load a package, as a later `call` would, and say whether it loaded."""
        r, function = self._vectors, "cmr_load_package"
        request = r.list_of([r.texts([function]), r.list_of([r.texts([package])])], ["name", "arguments"])
        _, found, _ = r.elements(self._ask(function, request, folder=None, verbose=False))
        return "version" in r.read_texts(r.attribute(found, "names"))

    def _ask(self, function: str, request: RValue, *, folder: str | None, verbose: bool) -> RValue:
        r = self._vectors
        with self._lock:
            if self._server is None or not self._server.is_running():
                self._server = _Server(self.installation, self._scripts)
            retired = [handles.retired.popleft() for _ in range(len(handles.retired))]
            parts = [request, r.texts(retired), r.texts([folder or str(self._server.folder)])]
            try:
                reply = self._server.ask(serialized(r.list_of(parts, ["request", "retired", "folder"])), verbose)
            except BaseException:
                self._server.end()  # After Ctrl-C. Nothing else stops compiled code, or R on Windows.
                raise
            if reply is None:
                raise RError(f"R stopped in {function}: {self._server.last_words()}")
        outcome: RValue = read_objects(reply, "R's reply")[""]
        return outcome

    def _leave_to_the_parent(self) -> None:
        self._lock, self._server = threading.Lock(), None


class _Server:
    """A request and its reply are files, since R's standard streams change line ends on Windows."""

    def __init__(self, r: Installation, scripts: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="pywrap_cmr-"))
        self._logs = self.folder / "out", self.folder / "err"
        with open(self._logs[0], "wb") as out, open(self._logs[1], "wb") as err:
            self._process = children.start(
                [r.program("Rscript"), scripts / "programs" / "serve.R", scripts, self.folder],
                r.variables | {"TMPDIR": str(self.folder)},  # so that R's own folder goes with this one
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                bufsize=0,
            )
        self.end = weakref.finalize(self, _end, self._process, self.folder, os.getpid())

    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: bytes, verbose: bool) -> bytes | None:
        """The reply, or None if R ended without one."""
        reply, began = self.folder / "reply", time.monotonic()
        (self.folder / "request").write_bytes(request)
        with ExitStack() as stack:
            shown = zip(self._logs, (sys.stdout, sys.stderr), strict=True) if verbose else ()
            echoes = [_echo(stack, log, stream) for log, stream in shown]
            assert self._process.stdin is not None
            self._process.stdin.write(b"\n")
            while not reply.exists():
                if not self.is_running():
                    return None
                for echo in echoes:
                    echo()
                time.sleep(min(max((time.monotonic() - began) / 20, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        content = reply.read_bytes()
        reply.unlink()
        return content

    def last_words(self) -> str:
        said = children.last_words(self._logs[1].read_bytes().decode(errors="replace"))
        return f"its process ended with status {self._process.returncode}, perhaps for lack of memory. {said}"


def _echo(stack: ExitStack, log: Path, stream: TextIO) -> Any:
    """A function that prints what the log has gained. It runs once more as the `stack` closes."""
    file, decoder = stack.enter_context(log.open("rb")), codecs.getincrementaldecoder("utf-8")("replace")
    file.seek(0, os.SEEK_END)
    return stack.callback(lambda: print(decoder.decode(file.read()), end="", file=stream, flush=True))


def _end(process: "subprocess.Popen[bytes]", folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        children.end(process)
        assert process.stdin is not None
        process.stdin.close()
        shutil.rmtree(folder, ignore_errors=True)
