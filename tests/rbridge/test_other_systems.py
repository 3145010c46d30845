"""What embedding R meets on Windows and macOS. Each test mimics the one behaviour that it needs."""

import json
import os
import shutil
import sys

import pytest

from pywrap_cmr import rbridge

pytestmark = pytest.mark.r

WAY = """
print(rbridge.way(), rbridge.evaluate("6L * 7L")[0])
(finding,) = (each for each in rbridge.diagnose() if each.name == "rpy2")
print(finding.problem, finding.remedy)
"""
EITHER_WAY = [pytest.param("rpy2", marks=pytest.mark.rpy2), "Rscript"]


def with_rpy2(folder, version, code):
    """Put another rpy2 first on the path of a Python that starts in the folder."""
    (folder / "rpy2.py").write_text(code)
    for name in ("rpy2", "rpy2_rinterface"):
        (folder / f"{name}-{version}.dist-info").mkdir()
        (folder / f"{name}-{version}.dist-info" / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")


def suitable_rpy2():
    return "3.6.7" if rbridge.evaluate("getRversion() >= '4.5'")[0] else "3.6.5"


@pytest.mark.parametrize("way", EITHER_WAY)
def test_no_variable_is_left_changed_for_python_or_its_children(python, tmp_path, way):
    (tmp_path / ".Renviron").write_text("FIELD_STATION=north\n")
    code = """
        import json, os, subprocess, sys
        def seen():
            child = [sys.executable, "-c", "import json, os; print(json.dumps(dict(os.environ)))"]
            return dict(os.environ), json.loads(subprocess.check_output(child, env=os.environ))
        before = seen()
        assert rbridge.evaluate("Sys.getenv('FIELD_STATION')")[0] == "north"
        print(json.dumps([before, seen()]))
    """
    before, after = json.loads(python(code, PYWRAP_CMR_BRIDGE=way, R_ENVIRON_USER=None)[0])
    assert after == before


@pytest.mark.rpy2
def test_a_name_that_is_not_ascii_is_not_read_in_the_wrong_code_page(python, tmp_path):
    """rpy2 would decode R's UTF-8 variables in the ANSI code page, and R would look for its packages in "JosÃ©"."""
    (library := tmp_path / "José Łukasz").mkdir()
    (tmp_path / ".Renviron").write_text(f"R_LIBS_USER='{library.as_posix()}'\n", encoding="utf-8")
    code = """
        import subprocess
        real = subprocess.Popen.__init__
        def in_the_code_page(self, *args, **kwargs):
            if (kwargs.get("text") or kwargs.get("universal_newlines")) and not kwargs.get("encoding"):
                kwargs |= {"encoding": "cp1252", "errors": "replace"}
            real(self, *args, **kwargs)
        subprocess.Popen.__init__ = in_the_code_page
        print(ascii(list(rbridge.evaluate("basename(c(Sys.getenv('R_LIBS_USER'), .libPaths()[1]))"))))
    """
    assert python(code, R_ENVIRON_USER=None, R_LIBS=None)[0] == f"{[library.name] * 2!a}\n"


@pytest.mark.rpy2
def test_on_windows_such_a_library_is_used_through_rscript(python, tmp_path):
    (library := tmp_path / "José").mkdir()
    code = "rbridge.obstacles.windows_code_page = lambda: 'cp1252'" + WAY
    way, why = python(code, R_LIBS=library, PYTHONIOENCODING="ascii:backslashreplace")[0].splitlines()
    assert way == "Rscript 42" and "cp1252" in why and r"Jos\xe9" in why and "UTF-8" in why


def test_rpy2_with_git_bash_and_no_rtools(python, tmp_path):
    with_rpy2(tmp_path, suitable_rpy2(), "''.splitlines()[0]")
    way, why = python(WAY, PYWRAP_CMR_BRIDGE=None)[0].splitlines()
    assert way == "Rscript 42" and "Rtools" in why and "pip install" not in why


@pytest.mark.parametrize(("version", "message"), [("2.9.0", "does not suit R"), (None, "undefined symbol")])
def test_an_rpy2_that_does_not_suit(python, tmp_path, version, message):
    with_rpy2(tmp_path, version or suitable_rpy2(), "raise ImportError('undefined symbol: R_getVar')")
    out, err = python(WAY, PYWRAP_CMR_BRIDGE=None)
    assert out.startswith("Rscript 42\n") and message in out and "pip install" in out and not err
    assert message in python("print(rbridge.missing())", PYWRAP_CMR_BRIDGE="rpy2")[0]


@pytest.mark.rpy2
def test_a_workspace_is_not_restored_by_an_r_that_ignores_no_restore(python, tmp_path):
    first = ".First <- function() file.create('first ran'); saved <- 1; save(.First, saved, file = path)"
    rbridge.evaluate(first, path=str(tmp_path / ".RData"))
    (tmp_path / ".Rprofile").write_text("from_profile <- 1\n")
    code = """
        import os
        here, real = os.getcwd(), rbridge.obstacles.check_library
        def then_deaf_to_options(*arguments):
            from rpy2.rinterface_lib import embedded
            embedded.set_initoptions = lambda options: None
            real(*arguments)
        rbridge.obstacles.check_library = then_deaf_to_options
        print(rbridge.way(), *rbridge.evaluate("ls(globalenv())"), os.getcwd() == here)
    """
    assert python(code, R_PROFILE_USER=None) == ("rpy2 from_profile True\n", "")
    assert not (tmp_path / "first ran").exists()


@pytest.mark.rpy2
@pytest.mark.skipif(sys.platform != "linux", reason="mimics macOS through Linux's loader")
def test_an_rpy2_that_is_tied_to_another_r(python, tmp_path):
    own = rbridge.evaluate("R.home('lib')")[0]
    shutil.copy(os.path.join(own, "libR.so"), tmp_path)
    way, why = python(WAY, LD_LIBRARY_PATH=tmp_path)[0].splitlines()
    assert way == "Rscript 42" and f"rpy2 loads {tmp_path / 'libR.so'}" in why and f"LD_LIBRARY_PATH={own}" in why
    on_macos = "import types; rbridge.obstacles.sys = types.SimpleNamespace(platform='darwin', modules={})"
    assert "RPY2_CFFI_MODE=ABI" in python(on_macos + WAY, LD_LIBRARY_PATH=tmp_path)[0]
    for remedy in ({"LD_LIBRARY_PATH": own}, {"RPY2_CFFI_MODE": "ABI"}):
        assert python(WAY, **remedy)[0].startswith("rpy2 42\n")
