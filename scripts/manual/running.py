"""Run a page's examples in order, in an empty folder, as a reader would in a terminal of 80 columns."""

import contextlib
import io
import os
import re
import subprocess
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import pywrap_cmr as cmr
from pywrap_cmr.cli import main
from scripts.manual.pages import Example, examples

_WIDTH = 80
_PROGRESS_BAR = re.compile(r"\r[^\n]*\n")
_CUT_BY_PANDAS = re.compile(r"^\[\d+ rows x \d+ columns\]$|^Name: .*, Length: \d+", re.MULTILINE)


@dataclass(frozen=True)
class Outcome:
    example: Example
    printed: str
    figures: list[Figure]


def run(page: Path) -> list[Outcome]:
    matplotlib.use("agg")
    plt.close("all")
    namespace = {"__name__": "__main__"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, COLUMNS=str(_WIDTH)),
    ):
        return [_run_one(example, namespace, Path(folder)) for example in examples(page)]


def _run_one(example: Example, namespace: dict[str, Any], folder: Path) -> Outcome:
    with _terminal() as terminal:
        if example.language == "python":
            exec(compile(example.code, example.place, "exec"), namespace)
        else:
            with contextlib.redirect_stderr(terminal):
                for command in example.commands:
                    if main(_as_the_shell_splits(command)) != 0:
                        raise ValueError(f"{example.place}: {command} failed:\n{terminal.getvalue()}")
    printed = _PROGRESS_BAR.sub("", terminal.getvalue()).replace(f"{folder.resolve()}{os.sep}", "")
    if re.search(r"ValidationWarning: .*disagree", printed, re.DOTALL):
        raise ValueError(f"{example.place}: the engines disagree:\n{printed}")
    figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")
    if "hidden" in example.options:
        return Outcome(example, "", [])
    if len(figures) != len(example.figures):
        counts = f"the example draws {len(figures)} figures, and the page shows {len(example.figures)}"
        raise ValueError(f"{example.place}: {counts} from figures/drawn/")
    if _CUT_BY_PANDAS.search(printed):
        raise ValueError(f"{example.place}: pandas hides some of this behind dots:\n{printed}")
    return Outcome(example, _excerpt(example, printed), figures)


@contextlib.contextmanager
def _terminal() -> Iterator[io.StringIO]:
    """What is printed, with our own warnings in their places."""
    terminal = io.StringIO()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, cmr.CMRWarning):
            print(textwrap.fill(f"{category.__name__}: {message}", _WIDTH, break_on_hyphens=False), file=terminal)

    with warnings.catch_warnings(action="always"), contextlib.redirect_stdout(terminal):
        warnings.showwarning = show
        yield terminal


def _as_the_shell_splits(command: str) -> list[str]:
    """A pattern that is left unquoted fails, as it does in zsh."""
    script = f"shopt -s failglob; cmr() {{ printf '%s\\0' \"$@\"; }}\n{command}"
    return subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True).stdout.split("\0")[:-1]


def _excerpt(example: Example, printed: str) -> str:
    lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
    if opening := example.options.get("from"):
        starts = [number for number, line in enumerate(lines) if line.lstrip().startswith(opening)]
        if not starts:
            raise ValueError(f"{example.place}: no line of the output starts with {opening!r}:\n{printed}")
        lines = lines[starts[0] :]
    return "".join(f"{line}\n" for line in lines[: int(example.options.get("lines", len(lines)))])
