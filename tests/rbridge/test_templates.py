"""The real compiler and TMB::compile, on a source that leaves out TMB's headers and so builds in a moment."""

from pathlib import Path

import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.errors import EngineUnavailableError
from pywrap_cmr.rbridge import remedies, templates

pytestmark = pytest.mark.r("TMB", "RcppEigen")

SOURCE = '#ifdef TMBAD_FRAMEWORK\nextern "C" void answer(int *x) { *x = %d; }\n#endif\n'


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(templates, "script_folder", lambda: tmp_path)
    monkeypatch.setenv("PYWRAP_CMR_CACHE", str(tmp_path / "a user's cache"))
    (tmp_path / "tiny.cpp").write_text(SOURCE % 42)
    return tmp_path / "tiny.cpp"


def answer(library):
    code = "dyn.load(path); x <- .C('answer', 0L, PACKAGE = 'tiny')[[1]]; dyn.unload(path); x"
    return rbridge.evaluate(code, path=library)[0]


def test_two_processes_compile_once(source, start_python):
    code = """
        import pathlib
        rbridge.templates.script_folder = pathlib.Path.cwd
        print(rbridge.compiled_template("tiny"), end="")
    """
    processes = [start_python(code), start_python(code)]
    (first, notice), (second, other_notice) = (process.communicate(timeout=300) for process in processes)
    assert first == second and answer(first) == 42
    assert (notice + other_notice).count("compiling") == 1


def test_a_damaged_library_or_a_changed_source_is_compiled_again(source, monkeypatch):
    library = Path(rbridge.compiled_template("tiny"))
    library.write_bytes(library.read_bytes()[:2000])
    monkeypatch.setattr(templates, "_ready", {})  # As in a later session.
    assert answer(rbridge.compiled_template("tiny")) == 42
    source.write_text(SOURCE % 7)
    assert answer(rbridge.compiled_template("tiny")) == 7


def test_a_cache_that_cannot_be_written_falls_back(source, monkeypatch, capsys):
    monkeypatch.setenv("PYWRAP_CMR_CACHE", str(source / "cache"))  # Unlike permissions, this stops root too.
    assert rbridge.compiled_template("tiny") == rbridge.compiled_template("tiny")
    assert answer(rbridge.compiled_template("tiny")) == 42
    assert capsys.readouterr().err.count("compiling") == 1


def test_no_compiler(source, monkeypatch, capsys):
    source.with_name("Makevars").write_text("CXX = absent-compiler\n")
    monkeypatch.setenv("R_MAKEVARS_USER", str(source.with_name("Makevars")))
    with pytest.raises(EngineUnavailableError, match=r"no C\+\+ compiler") as error:
        rbridge.compiled_template("tiny")
    assert remedies.for_system("compiler") in str(error.value)
    assert not capsys.readouterr().err


def test_a_failed_compilation_gives_the_compilers_words_and_is_not_repeated(source, capsys):
    source.write_text("#error out of order\n")
    for _ in range(2):
        with pytest.raises(EngineUnavailableError, match="out of order"):
            rbridge.compiled_template("tiny")
    assert capsys.readouterr().err.count("compiling") == 1
