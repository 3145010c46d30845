import subprocess
import sys

import pytest

from pywrap_cmr.cli.head_start import packages_for

COMMAND = """
import sys
from pywrap_cmr.cli import main
code = main(sys.argv[1:])
print("R started:", getattr(sys.modules.get("pywrap_cmr.rbridge.ways"), "_outcome", None) is not None)
sys.exit(code)
"""


@pytest.mark.parametrize(
    ("line", "packages"),
    [
        ("fit a.inp", ("marked", "TMB")),
        ("compare a.inp --engine=tmb", ("TMB",)),
        ("fit a.inp --engine tmb --engine python", ()),
        ("fit a.inp --help", ()),
        ("fit", ()),
        ("check a.inp", ()),
    ],
)
def test_only_a_command_that_fits_in_r_starts_it(line, packages):
    assert packages_for(line.split()) == packages


@pytest.mark.r("TMB")
@pytest.mark.parametrize("engine", ["tmb", "python"])
def test_a_fresh_process_keeps_its_output_and_its_warnings(tmp_path, monkeypatch, engine):
    """Of 100 birds, 30 are seen again, so the first interval's survival times recapture is 0.3."""
    (tmp_path / "birds.inp").write_text("11 30;\n10 70;\n")
    (tmp_path / "profile.R").write_text("cat('a greeting from the profile\\n')")
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile.R"))
    flags = ["--engine", engine, "--phi", "~ I(time == 7)", "--fix", "p=1"]
    command = [sys.executable, "-c", COMMAND, "fit", tmp_path / "birds.inp", *flags]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"Engine: {engine}" in run.stdout and "0.3000" in run.stdout
    assert f"R started: {engine != 'python'}" in run.stdout
    assert "cmr: warning" in run.stderr and "greeting" not in run.stdout + run.stderr
