"""The way to R that needs no rpy2. With PYWRAP_CMR_BRIDGE=Rscript, every other test takes it too."""

import os
import subprocess
import sys
from functools import partial

import pytest

from tests.rbridge.conftest import CHECKOUT

pytestmark = pytest.mark.r


@pytest.fixture
def beside(python):
    return partial(python, PYWRAP_CMR_BRIDGE="Rscript")


@pytest.mark.rpy2
def test_the_bridges_own_tests_pass_this_way_too():
    files = [f"tests/rbridge/test_{name}.py" for name in ("conversion", "session")]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    environment = os.environ | {"PYWRAP_CMR_BRIDGE": "Rscript"}
    done = subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]


@pytest.mark.r("TMB", "lme4")
def test_fits_need_no_rpy2(beside):
    """30 of 100 birds are seen again. The dyestuff's mean is that of Davies and Goldsmith (1972)."""
    code = """
        import sys
        sys.modules["rpy2"] = None
        import pandas as pd, pytest, pywrap_cmr as cmr
        data = cmr.CaptureData(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 70]}))
        fit = cmr.CJS(data, p=cmr.Param(fix=1)).fit("tmb", warm_start=False)
        mixed = cmr.MixedModel("Yield ~ (1 | Batch)", rbridge.evaluate("lme4::Dyestuff")).fit()
        print(f"{fit.estimates('phi')['estimate'][0]:.4f} {mixed.engine} {mixed.params.iloc[0]:.1f}")
        with pytest.raises(cmr.EngineUnavailableError, match="needs rpy2"):
            fit.r_object
    """
    assert beside(code)[0] == "0.3000 lme4 1527.5\n"


def test_an_r_that_dies_is_an_error_and_another_takes_the_next_call(beside):
    code = """
        import pytest
        from pywrap_cmr.errors import EngineError, RError
        model = rbridge.evaluate("lm(dist ~ speed, datasets::cars)")
        with pytest.raises(RError, match="ended with status 3"):
            rbridge.evaluate("quit('no', 3)")
        other = rbridge.evaluate("lm(speed ~ dist, datasets::cars)")
        with pytest.raises(EngineError, match="has since ended"):
            rbridge.evaluate("coef(model)", model=model)
        print(rbridge.evaluate("6L * 7L"))
    """
    assert beside(code) == ("[42]\n", "")


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_forked_child_gets_an_r_of_its_own(beside):
    code = """
        import os, sys
        first = rbridge.evaluate("Sys.getpid()")
        if os.fork() == 0:
            print(rbridge.evaluate("Sys.getpid()") != first)
            sys.exit()
        os.wait()
        print(rbridge.evaluate("Sys.getpid()") == first)
    """
    assert beside(code)[0] == "[ True]\n[ True]\n"


def test_no_file_is_left_behind(beside, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    out, _ = beside("print(rbridge.evaluate('file.create(tempfile())'))", TMPDIR=temporary)
    assert out == "[ True]\n" and not list(temporary.iterdir())


def test_the_doctor_says_which_way_is_in_use(beside):
    out, _ = beside("from pywrap_cmr.cli import main; main(['doctor'])")
    assert "R is called through Rscript" in out and "PYWRAP_CMR_BRIDGE is Rscript" in out


def test_a_way_that_does_not_exist(python):
    assert "can be rpy2 or Rscript" in python("print(rbridge.missing())", PYWRAP_CMR_BRIDGE="Rserve")[0]
