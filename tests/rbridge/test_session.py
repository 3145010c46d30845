import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from pywrap_cmr import rbridge
from pywrap_cmr.errors import EngineUnavailableError, RError

pytestmark = pytest.mark.r
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def test_an_r_error_carries_its_message_and_the_next_call_works():
    with pytest.raises(RError, match="système singulier"):
        rbridge.evaluate("stop(text)", text="système singulier")
    assert rbridge.evaluate("6 * 7")[0] == 42


def test_warnings_are_returned_once_each():
    code = "warning('a'); warning('b'); warning('a'); 1"
    assert rbridge.call("cmr_evaluate", code, variables={}).warnings == ("a", "b")


def test_only_functions_of_the_scripts_can_be_called():
    with pytest.raises(RError, match="no script defines system"):
        rbridge.call("system", "true")


def test_a_broken_script_breaks_only_its_own_functions(python, tmp_path):
    shutil.copytree(rbridge.script_folder(), tmp_path, dirs_exist_ok=True)
    (tmp_path / "a.R").write_text("broken <- function( {")
    (tmp_path / "b.R").write_text("sound <- function() median(1:5)")
    code = """
        import pathlib, pytest
        rbridge.ways.script_folder = pathlib.Path.cwd
        assert rbridge.call("sound").value == 3
        with pytest.raises(Exception, match="no script defines broken; a.R") as error:
            rbridge.call("broken")
        print(error.typename)
    """
    assert python(code) == ("RError\n", "")


def test_a_missing_package_is_named_with_its_command():
    with pytest.raises(EngineUnavailableError, match=r"absentpackage is not installed.*install\.packages"):
        rbridge.call("cmr_evaluate", "1", {}, packages=["absentpackage"])


def test_versions_and_citations_are_those_of_r():
    version = rbridge.evaluate("paste(R.version$major, R.version$minor, sep = '.')")[0]
    assert rbridge.versions("splines") == {"R": version, "splines": version}
    assert "R Core Team" in rbridge.citation("R")


def test_files_are_written_to_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scratch = rbridge.evaluate("writeLines('x', 'litter'); here <- getwd(); setwd(tempdir()); here")[0]
    assert Path.cwd() == tmp_path
    assert not os.listdir() and not os.path.exists(scratch)
    assert Path(rbridge.call("cmr_evaluate", "getwd()", {}, scratch=False).value[0]) == tmp_path


def test_threads_get_their_own_answers():
    def slope(k):
        model = rbridge.evaluate("lm(y ~ x)", x=np.arange(50.0), y=k * np.arange(50.0))
        return rbridge.evaluate("coef(model)[2]", model=model)[0]

    before = Path.cwd()
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(slope, range(1, 61))), range(1, 61))
    assert Path.cwd() == before


@posix
def test_r_can_start_on_a_thread_and_overflow_any_stack(python):
    code = """
        import threading
        def overflow():
            try:
                rbridge.evaluate("options(expressions = 5e5); f <- function(x) lapply(x, f); f(1)")
            except Exception as error:
                print(type(error).__name__, rbridge.evaluate("1L + 1L"))
        threading.stack_size(2**21)
        thread = threading.Thread(target=overflow)
        thread.start(), thread.join(), overflow()
    """
    assert python(code) == ("RError [2]\n" * 2, "")


@posix
@pytest.mark.rpy2
@pytest.mark.parametrize("start", ["rbridge.require()", "import rpy2.robjects"])
def test_a_forked_child_gets_a_clear_error(python, start):
    code = f"""
        import os, sys
        {start}
        if os.fork() == 0:
            print(rbridge.missing())
            sys.exit()
        os.wait()
        print(rbridge.evaluate("dir.exists(tempdir())"))
    """
    child, parent = python(code)[0].splitlines()
    assert "forked" in child and "spawn" in child
    assert parent == "[ True]"


@posix
def test_ctrl_c_stops_endless_r_code_and_the_next_call_works(start_python):
    loops = ["repeat {}", "repeat try(nlminb(1:9, function(x) sum(x^4)))", "Sys.sleep(1000)", "repeat cat('')"]
    code = f"""
        import signal
        def mine(number, frame):
            raise KeyboardInterrupt
        signal.signal(signal.SIGINT, mine)
        for loop in {loops}:
            try:
                rbridge.call("cmr_evaluate", "leak <<- 1; cat('running\\\\n'); " + loop, {{}}, verbose=True)
            except KeyboardInterrupt:
                leaked = rbridge.evaluate("for (i in 1:1e5) i; exists('leak', globalenv())")[0]
                print(leaked, signal.getsignal(signal.SIGINT) is mine, flush=True)
    """
    process = start_python("import faulthandler; faulthandler.dump_traceback_later(120, exit=True)\nif True:" + code)
    for _ in loops:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "False True\n"
    assert process.communicate() == ("", "")


def test_r_is_silent_unless_asked(python):
    code = """
        noise = "print(1); message('m'); warning('w'); try(stop('e')); system('echo child; echo child >&2'); 0"
        print("before")
        rbridge.evaluate(noise)
        print("after")
        rbridge.call("cmr_evaluate", "cat('out'); message('err')", {}, verbose=True)
    """
    assert python(code) == ("before\nafter\nout", "err\n")


def test_other_threads_are_not_silenced(python, tmp_path):
    code = """
        import os, pathlib, threading, time
        began, printed = pathlib.Path("began").absolute(), pathlib.Path("printed").absolute()
        wait = "file.create(a); while (!file.exists(b)) cat('noise')"
        thread = threading.Thread(target=rbridge.evaluate, args=[wait], kwargs={"a": began, "b": printed})
        thread.start()
        while thread.is_alive() and not began.exists():
            time.sleep(0.01)
        print("mine", flush=True)
        printed.touch()
    """
    assert python(code) == ("mine\n", "")


@pytest.mark.rpy2
@pytest.mark.parametrize("first", ["import rpy2.robjects", "rbridge.evaluate('runif(1)')"])
def test_a_users_own_r_session_is_left_as_it_was(python, first):
    code = f"""
        {first}
        from rpy2.robjects import r
        assert not r("exists('.Random.seed')")[0]
        r("x <- 1; median <- function(...) -1; RNGkind('Wichmann-Hill'); set.seed(5); options(OutDec = ',')")
        state = r("function() list(as.list(globalenv(), TRUE, sorted = TRUE), options(), search(), getwd(), RNGkind())")
        before = state()
        vandal = '''
            assign("x", 2, globalenv()); y <<- 3; rm("median", envir = globalenv()); library(splines)
            options(digits = 3, novel = TRUE); set.seed(9); sink(nullfile()); setwd("..")
        '''
        rbridge.require("splines")
        assert rbridge.evaluate("median(1:3)") == 2
        rbridge.evaluate(vandal)
        try:
            rbridge.evaluate(vandal + "stop()")
        except Exception as error:
            print(type(error).__name__)
        assert r["identical"](before, state())[0]
        r("cat(format(1.5))")
    """
    assert python(code)[0] == "RError\n1,5"


def test_a_profile_changes_no_result(python, tmp_path):
    (tmp_path / ".RData").write_text("damaged")
    (tmp_path / ".Rprofile").write_text(
        "options(contrasts = c('contr.sum', 'contr.sum'), OutDec = ',', scipen = -9, warn = 2, na.action = 'na.fail')\n"
        "cat('hello'); paste <- function(...) 'masked'; setwd('..'); RNGkind('Wichmann-Hill')\n"
    )
    code = """
        import os
        here = os.getcwd()
        print(*rbridge.evaluate("f <- factor(c(0.5, 1.5, NA)); paste(colnames(model.matrix(~ f)))"))
        print(rbridge.evaluate("set.seed(1); round(runif(1), 4)")[0], os.getcwd() == here)
    """
    assert python(code, R_PROFILE_USER=None) == ("(Intercept) f1.5\n0.2655 True\n", "")


@pytest.mark.parametrize("profile", ["library(absentpackage)", "quit('no')"])
def test_a_profile_that_ends_r_is_skipped(python, tmp_path, profile):
    (tmp_path / ".Rprofile").write_text(profile + "\n")
    assert python("print(rbridge.evaluate('1L'))", R_PROFILE_USER=None) == ("[1]\n", "")


@pytest.mark.skipif(sys.platform != "linux", reason="counts open files in /proc")
def test_500_calls_leave_nothing_behind():
    def held():
        return rbridge.evaluate("gc(); sum(gc()[, 2])")[0], len(os.listdir("/proc/self/fd"))

    def work(calls):
        for _ in range(calls):
            rbridge.evaluate("structure(list(x + 1), class = 'model')", x=np.zeros(50_000))

    work(5)
    megabytes, files = held()
    work(500)  # 400 MB, were the arguments and the results kept.
    after = held()
    assert after[0] < megabytes + 2 and after[1] <= files
