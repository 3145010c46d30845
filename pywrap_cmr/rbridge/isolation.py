"""Guards for what R shares with Python in one process: the terminal, Ctrl-C, variables and the working directory."""

import ctypes
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

_LIBC = ctypes.CDLL(None) if os.name == "posix" else None


@contextmanager
def interrupts(stop: Callable[[], None]) -> Iterator[None]:
    """Hold back what the Ctrl-C handler raises until the block ends, calling `stop` to hasten that.

    Python runs its handler inside rpy2's callbacks, where an exception would be lost.
    """
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    raised: list[BaseException] = []

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            raised.append(error)
            stop()

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if raised:
            raise raised[0] from None


@contextmanager
def console(callbacks: Any, *, verbose: bool) -> Iterator[None]:
    """Show or drop what R prints, and never let it wait for the keyboard."""
    replacements: dict[str, Callable[[str], object]] = {
        "consolewrite_print": lambda text: verbose and print(text, end="", flush=True),
        "consolewrite_warnerror": lambda text: verbose and print(text, end="", file=sys.stderr, flush=True),
        "consoleread": lambda prompt: "",
    }
    originals = {name: getattr(callbacks, name) for name in replacements}
    vars(callbacks).update(replacements)
    try:
        with ExitStack() if verbose else descriptors_silenced():
            yield
    finally:
        vars(callbacks).update(originals)


@contextmanager
def descriptors_silenced() -> Iterator[None]:
    """Drop what compiled code and child processes print, unless another thread's output would be dropped with it."""
    if threading.active_count() > 1 and (sys.stdout is sys.__stdout__ or sys.stderr is sys.__stderr__):
        yield
        return
    _flush()
    with ExitStack() as undo:
        null = os.open(os.devnull, os.O_WRONLY)
        undo.callback(os.close, null)
        for descriptor in (1, 2):
            with suppress(OSError):  # It may be closed, as under pythonw.
                saved = os.dup(descriptor)
                undo.callback(os.close, saved)
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(null, descriptor)
        undo.callback(_flush)
        yield


def _flush() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is not None:
            with suppress(OSError, ValueError):
                stream.flush()
    if _LIBC is not None:
        _LIBC.fflush(None)


@contextmanager
def variables_set(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables where compiled code and children see them. Then they are again as `os.environ` has them."""
    for name, value in variables.items():
        os.putenv(name, value)
    try:
        yield
    finally:
        for name in variables:
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)


@contextmanager
def directory_kept() -> Iterator[None]:
    """Come back to the working directory, if the block left it and it still exists."""
    before = working_directory()
    try:
        yield
    finally:
        if before is not None and working_directory() != before:
            with suppress(FileNotFoundError):
                os.chdir(before)


def working_directory() -> str | None:
    """None if it has been deleted."""
    try:
        return os.getcwd()
    except FileNotFoundError:
        return None


def scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    """An empty folder, which is deleted at the end of its block."""
    return tempfile.TemporaryDirectory(prefix="pywrap_cmr-", ignore_cleanup_errors=True)


@contextmanager
def scratch_directory() -> Iterator[None]:
    """Work in such a folder."""
    with scratch_folder() as folder, directory_kept():
        os.chdir(folder)
        yield
