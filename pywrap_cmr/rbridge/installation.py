"""Find R and try it in a process of its own, because an R that fails as it starts ends the process that holds it."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from pywrap_cmr.errors import EngineUnavailableError
from pywrap_cmr.rbridge import remedies
from pywrap_cmr.rbridge.locations import script_folder

OLDEST_R = (4, 0)
OWN_FOLDERS = ("R_HOME", "R_ARCH", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR")
"""The variables that R looks up whenever it needs its own files."""
_SECONDS_TO_START = 120
_OF_THE_PROBE_ALONE = ("R_DEFAULT_PACKAGES", "R_SESSION_TMPDIR", "PWD", "OLDPWD", "SHLVL", "_")


@dataclass(frozen=True)
class Installation:
    """An R that is known to start.

    `environment` has the variables that its launcher and its start-up files add or change. `libraries` are the folders
    of its packages. It `finds_workspace` if it starts in a folder with an .RData.
    """

    home: Path
    version: tuple[int, ...]
    profile_works: bool
    libraries: tuple[str, ...]
    finds_workspace: bool
    environment: dict[str, str]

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
    """The R of ``R_HOME``, or else of the ``PATH``. Raises `Gap` if it does not start, or is too old."""
    rscript, probe = _rscript(), str(script_folder() / "programs" / "probe.R")
    for options in ([], ["--no-init-file"]):
        output = output_of([rscript, *options, "--default-packages=NULL", probe])
        if r := _reported(output, profile_works=not options):
            if r.version < OLDEST_R:
                raise Gap(f"the R in {r.home} is older than R {OLDEST_R[0]}.{OLDEST_R[1]}", remedies.for_system("R"))
            return r
    remedy = remedies.for_unsetting("R_HOME") if os.environ.get("R_HOME") else remedies.for_system("R")
    raise Gap(f"{rscript} does not start ({' '.join(output.split())[-300:] or 'it says nothing'})", remedy)


def _reported(output: str, profile_works: bool) -> Installation | None:
    """What probe.R printed, if it came to its end."""
    report = defaultdict(list)
    for key, digits in re.findall(r"^pywrap_cmr (\w+) ([0-9a-f]+)$", output, re.MULTILINE):
        report[key].append(os.fsdecode(bytes.fromhex(digits)))
    if not report["version"]:
        return None
    variables = (line.partition("=") for line in report["variable"])
    # Windows has nameless variables, such as "=C:", and its names are in capitals for Python.
    environment = {name.upper() if os.name == "nt" else name: value for name, _, value in variables if name}
    return Installation(
        home=Path(report["home"][0]),
        version=version_numbers(report["version"][0]),
        profile_works=profile_works,
        libraries=tuple(report["library"]),
        finds_workspace=bool(report["workspace"]),
        environment={
            name: value
            for name, value in environment.items()
            if name not in _OF_THE_PROBE_ALONE and value != os.environ.get(name)
        },
    )


def output_of(command: list[str], variables: dict[str, str] | None = None) -> str:
    """All that a short command prints, or the reason why it did not run."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | (variables or {}),
            encoding="utf-8",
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
