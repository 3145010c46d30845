"""Find R and try it in a process of its own, because an R that fails as it starts ends the process that holds it."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from pywrap_cmr.errors import EngineUnavailableError
from pywrap_cmr.rbridge import remedies

OLDEST_R = (4, 0)
_SECONDS_TO_START = 120
_PROBE = "writeLines(c('', 'pywrap_cmr', R.home(), as.character(getRversion())))"


@dataclass(frozen=True)
class Installation:
    """An R that is known to start."""

    home: Path
    version: tuple[int, ...]
    profile_works: bool

    @property
    def label(self) -> str:
        """The version as text."""
        return ".".join(map(str, self.version))

    def program(self, name: str) -> str:
        """The path of "R" or "Rscript"."""
        return str(self.home / "bin" / name)

    @property
    def variables(self) -> dict[str, str]:
        """The environment variables under which it starts."""
        return {"R_HOME": str(self.home)} | ({} if self.profile_works else {"R_PROFILE_USER": os.devnull})


def find_r() -> Installation:
    """The R of ``R_HOME``, or else of the ``PATH``. Raises `Gap` if it cannot be embedded."""
    rscript = _rscript()
    for options in ([], ["--no-init-file"]):
        output = output_of([rscript, *options, "--default-packages=NULL", "-e", _PROBE])
        if found := re.search(r"^pywrap_cmr\n(.+)\n([\d.]+)$", output, re.MULTILINE):
            return _embeddable(Installation(Path(found[1]), version_numbers(found[2]), profile_works=not options))
    remedy = remedies.for_unsetting("R_HOME") if os.environ.get("R_HOME") else remedies.for_system("R")
    raise Gap(f"{rscript} does not start ({' '.join(output.split())[-300:] or 'it says nothing'})", remedy)


def output_of(command: list[str], variables: dict[str, str] | None = None) -> str:
    """All that a short command prints, or the reason why it did not run."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | (variables or {}),
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_START,
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)


def version_numbers(text: str) -> tuple[int, ...]:
    """(3, 6, 6) for "3.6.6"."""
    return tuple(int(number) for number in re.findall(r"\d+", text)[:3])


class Gap(EngineUnavailableError):
    """Something is not usable. The arguments are the cause, and the command that mends it."""

    def __str__(self) -> str:
        return f"{self.args[0]}. To mend this, run: {self.args[1]}"


def _rscript() -> str:
    if home := os.environ.get("R_HOME"):
        if found := shutil.which("Rscript", path=os.path.join(home, "bin")):
            return found
        raise Gap(f"R_HOME is {home}, which holds no R", remedies.for_unsetting("R_HOME"))
    if found := shutil.which("Rscript") or _newest_on_windows():
        return found
    raise Gap("R is not installed, or is not on the PATH", remedies.for_system("R"))


def _newest_on_windows() -> str | None:
    """R's installer for Windows does not add it to the PATH."""
    if os.name != "nt":
        return None
    roots = [Path(os.environ.get("PROGRAMFILES", "")), Path(os.environ.get("LOCALAPPDATA", ""), "Programs")]
    programs = [program for root in roots for program in root.glob("R/R-*/bin/Rscript.exe")]
    return str(max(programs, key=lambda path: version_numbers(path.parents[1].name))) if programs else None


def _embeddable(r: Installation) -> Installation:
    if r.version < OLDEST_R:
        raise Gap(f"the R in {r.home} is older than R {OLDEST_R[0]}.{OLDEST_R[1]}", remedies.for_system("R"))
    if os.name != "nt" and not any((r.home / "lib").glob("libR.*")):
        raise Gap(f"the R in {r.home} was built without its shared library", remedies.for_system("R"))
    return r
