"""Starting and ending processes that may start others, as R does on Windows and as a build does anywhere."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

_LONGEST_FAULT = 1000  # characters


def start(command: Sequence[object], variables: Mapping[str, str], **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process with some more environment variables. Ctrl-C does not reach it, so the caller must `end` it."""
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    else:
        options["start_new_session"] = True
    options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.Popen(list(map(str, command)), env={**os.environ, **variables}, **options)


def end(process: "subprocess.Popen[bytes]") -> None:
    """End a process that is still running, and those that it started."""
    if process.poll() is None:
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        else:
            with suppress(ProcessLookupError, PermissionError):  # macOS gives the second for one that has just ended
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def last_words(printed: str) -> str:
    """The end of what a process printed, on one line."""
    return " ".join(printed.split())[-_LONGEST_FAULT:]
