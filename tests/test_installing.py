"""The package installs into a clean environment, from a wheel and from git, and runs the README's example."""

import os
import subprocess
import sys
import zipfile

import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.examples.catalogue import FOLDER
from scripts.manual.pages import ROOT, examples
from tests.conftest import skip_without_r

FIRST_EXAMPLE = next(each.code for each in examples(ROOT / "README.md") if each.language == "python")
EXAMPLE = FIRST_EXAMPLE + "print('ENGINE', fit.engine, cmr.__file__)"
NO_R = str(ROOT / "no R is here")


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYWRAP_CMR_BRIDGE"} | variables
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    return result.stdout + result.stderr


def install(folder, *requirements):
    if not (folder / "clean").exists():
        run(sys.executable, "-m", "venv", "--without-pip", "clean", cwd=folder)
    python = folder / "clean" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    run(sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile", *requirements, cwd=folder)
    return python


def test_a_wheel_runs_without_r_and_then_with_it(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    shipped = set(zipfile.ZipFile(wheel).namelist())
    assert {"pywrap_cmr/py.typed", "pywrap_cmr/__init__.pyi", "pywrap_cmr/r_scripts/staged.cpp"} <= shipped

    python = install(tmp_path, wheel)
    output = run(
        python, "-c", EXAMPLE + "; fit.validate(); fit.report('r.html', validate=False)", cwd=tmp_path, R_HOME=NO_R
    )
    assert f"ENGINE python {tmp_path}" in output and "nothing was checked" in output
    assert "usage: cmr" in run(python.with_name("cmr"), "--help", cwd=tmp_path)
    assert {f"pywrap_cmr/examples/files/{path.name}" for path in FOLDER.iterdir()} <= shipped
    assert "simulated" in run(python.with_name("cmr"), "example", "swans", cwd=tmp_path)
    assert (tmp_path / "swans.xlsx").read_bytes() == (FOLDER / "swans.xlsx").read_bytes()

    skip_without_r("TMB")
    in_r = EXAMPLE + "; assert fit.engine != 'python' and fit.validate()['agrees'].all()"
    run(python, "-c", in_r, cwd=tmp_path)
    assert "R is called through Rscript" in run(python.with_name("cmr"), "doctor", cwd=tmp_path)

    if rbridge.way() == "rpy2":
        extra = "r" if rbridge.evaluate("getRversion() >= '4.5'")[0] else "r-legacy"
        install(tmp_path, f"{wheel}[{extra}]")
        run(python, "-c", in_r, cwd=tmp_path, PYWRAP_CMR_BRIDGE="rpy2")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this copy is not a git checkout")
def test_a_git_url_installs(tmp_path):
    python = install(tmp_path, f"git+{ROOT.as_uri()}")
    assert f"ENGINE python {tmp_path}" in run(python, "-c", EXAMPLE, cwd=tmp_path, R_HOME=NO_R)
