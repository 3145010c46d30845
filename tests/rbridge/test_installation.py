import os
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.rbridge import remedies

CHECKOUT = Path(__file__).resolve().parents[2]
ASK = """
import pytest
from pywrap_cmr.errors import EngineUnavailableError
with pytest.raises(EngineUnavailableError) as error:
    rbridge.evaluate("1")
assert str(error.value) == rbridge.missing()
print(error.value)
"""


def test_importing_does_not_touch_r(python):
    assert python("import sys; print('rpy2' in sys.modules)") == ("False\n", "")


def test_no_r(python, tmp_path):
    out, err = python(ASK, PATH=tmp_path, R_HOME=None)
    assert "R is not installed" in out and remedies.for_system("R") in out and not err


def test_a_wrong_r_home(python, tmp_path):
    out, err = python(ASK, R_HOME=tmp_path)
    assert f"R_HOME is {tmp_path}" in out and "unset R_HOME" in out and not err


@pytest.mark.r
def test_an_r_that_dies_as_it_starts(python, tmp_path):
    (tmp_path / "Rprofile.site").write_text("stop('damaged site')\n")
    out, err = python(ASK, R_PROFILE=tmp_path / "Rprofile.site")
    assert "does not start" in out and "damaged site" in out and not err


@pytest.mark.parametrize(("r_version", "extra"), [((4, 4, 3), "r-legacy"), ((4, 5, 0), "r")])
def test_the_rpy2_remedy_is_the_extra_for_that_r(r_version, extra):
    extras = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert all(requirement in remedies.for_rpy2(r_version) for requirement in extras[extra])


@pytest.mark.r("nlme")
def test_diagnosis_agrees_with_the_session():
    findings = {finding.name: finding for finding in rbridge.diagnose()}
    assert {name: findings[name].version for name in ("R", "nlme")} == rbridge.versions("nlme")
    assert findings["rpy2"].found == (rbridge.way() == "rpy2")
    assert all(finding.found == (finding.remedy is None) for finding in findings.values())


def test_diagnosis_with_nothing_gives_a_remedy_for_each_gap(python, tmp_path):
    (tmp_path / "file").touch()
    code = "print(*(f.name for f in rbridge.diagnose() if not f.found and f.problem and f.remedy))"
    out, _ = python(code, PATH=tmp_path, R_HOME=None, PYWRAP_CMR_CACHE=tmp_path / "file" / "cache")
    expected = {
        "R",
        "compiler",
        "TMB",
        "RcppEigen",
        "marked",
        "lme4",
        "nlme",
        "MASS",
        "rjags",
        "RMark",
        "JAGS",
        "cache",
    }
    assert set(out.split()) - {"rpy2"} == expected


def test_scripts_come_from_the_package_that_is_running(python, tmp_path):
    installed = tmp_path / "site" / "pywrap_cmr"
    shutil.copytree(CHECKOUT / "pywrap_cmr", installed, ignore=shutil.ignore_patterns("__pycache__"))
    (installed / "r_scripts").mkdir()
    (installed.parent / "r_scripts").mkdir()
    code = "print(rbridge.script_folder(), end='')"
    assert python(code, PYTHONPATH=installed.parent)[0] == str(installed / "r_scripts")
    # All that an editable install leaves in site-packages is a copy of the scripts.
    (installed / "__init__.py").unlink()
    path = os.pathsep.join([str(installed.parent), str(CHECKOUT), *sys.path])
    assert python(code, PYTHONPATH=path)[0] == str(CHECKOUT / "r_scripts")
