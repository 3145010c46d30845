import dataclasses
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

import pywrap_cmr as cmr
from pywrap_cmr.engines.r import marked, tmb
from pywrap_cmr.engines.r.problem import problem


def model(seed=0, **formulas):
    data = cmr.CJS.simulate_study([80] * 4 + [0], {"phi": [0.5, 0.8, 0.6, 0.9], "p": 0.6}, seed, phi="~ time")
    return cmr.CJS(data, **formulas)


@pytest.mark.r("TMB", "marked")
@pytest.mark.filterwarnings("error::pywrap_cmr.errors.CMRWarning")
def test_there_is_a_row_for_each_other_engine():
    table = model(phi="~ time", p="~ time").fit("python").validate()
    assert list(table["engine"]) == ["marked", "tmb"] and table["agrees"].all()


@pytest.fixture
def misinformed_tmb(monkeypatch):
    """R is given intervals of twice the length, and so another model."""
    monkeypatch.setattr(tmb, "problem", lambda model: problem(model) | {"intervals": 2 * model.data.intervals})


@pytest.mark.r("TMB")
def test_an_engine_given_a_different_model_disagrees(misinformed_tmb):
    with pytest.warns(cmr.ValidationWarning, match="tmb disagrees"):
        (row,) = model().fit("python").validate(["tmb"]).itertuples()
    assert not row.agrees and row.estimate_difference > 0.1


@pytest.mark.r("TMB")
@pytest.mark.filterwarnings("ignore::pywrap_cmr.errors.ConvergenceWarning")
def test_every_r_fit_is_checked(misinformed_tmb):
    with pytest.warns(cmr.ValidationWarning, match="but the NumPy likelihood is"):
        assert not model().fit("tmb").converged


@pytest.mark.parametrize(
    "engine", [pytest.param(tmb, marks=pytest.mark.r("TMB")), pytest.param(marked, marks=pytest.mark.r("marked"))]
)
def test_standard_errors_that_r_makes_too_small_are_caught(engine, monkeypatch):
    """R's Hessian is made 1.5 times as large, so its standard errors are 0.82 of what they should be."""
    name, real = engine.__name__.rpartition(".")[2], engine.run

    def overconfident(*arguments):
        result = real(*arguments)
        return result._replace(value=result.value | {"information": 1.5 * result.value["information"]})

    monkeypatch.setattr(engine, "run", overconfident)
    with pytest.warns(cmr.ValidationWarning, match=f"standard errors of {name} disagree.*0.82 times"):
        model().fit(name, warm_start=False)
    with pytest.warns(cmr.ValidationWarning, match="standard error"):
        assert not model().fit("python").validate([name])["agrees"].any()


@pytest.mark.r("marked")
def test_what_lme4_tells_the_authors_of_marked_is_not_passed_on():
    """From 1.1-38, lme4 warns once in each R process that `nobars` and `findbars` have moved."""
    assert run('warnings.simplefilter("error"); print(model().fit("marked").warnings)') == "()\n"


@pytest.mark.r("TMB")
def test_a_different_likelihood_disagrees():
    fit = model(p=cmr.Param(fix=0.5)).fit("python")
    with pytest.warns(cmr.ValidationWarning, match="lower by"):
        table = dataclasses.replace(fit, model=model(p=cmr.Param(fix=0.6))).validate(["tmb"])
    assert not table["agrees"].any()


@pytest.mark.r("TMB")
def test_fits_from_several_threads_are_right():
    with ThreadPoolExecutor(4) as pool:
        theirs = list(pool.map(lambda seed: model(seed).fit("tmb", warm_start=False).llf, range(8)))
    assert theirs == pytest.approx([model(seed).fit("python").llf for seed in range(8)], abs=1e-5)


def run(code, **environment):
    script = "import warnings, sys, pywrap_cmr as cmr\nfrom tests.results.test_validation import model\n"
    command = [sys.executable, "-c", script + textwrap.dedent(code)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_without_r_auto_gives_one_notice_and_a_named_engine_an_error(tmp_path):
    output = run(
        """
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits = [model().fit(), model(phi="~ time").fit()]
            print([fit.engine for fit in fits], len(fits[0].validate()))
        print([warning.category.__name__ for warning in caught], caught[-1].message)
        try:
            model().fit("tmb")
        except cmr.EngineUnavailableError as error:
            print("refused:", error)
        """,
        R_HOME=str(tmp_path / "nowhere"),
    )
    assert "['python', 'python'] 0" in output and "['EngineWarning', 'ValidationWarning'] nothing was checked" in output
    assert "refused:" in output and "R_HOME" in output


def test_the_python_engine_never_starts_r():
    assert (
        run('model().fit("python").summary(); print(any(name.startswith("rpy2") for name in sys.modules))') == "False\n"
    )


@pytest.mark.r("TMB")
def test_500_fits_do_not_grow_memory():
    output = run(
        """
        import resource
        own = model(phi="~ time")
        for i in range(600):
            own.fit("tmb", starts=1)
            if i in (99, 599):
                print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        """
    )
    early, late = map(int, output.split())
    assert late < 1.15 * early


@pytest.mark.r("TMB")
def test_without_a_compiler_auto_still_answers(tmp_path):
    (tmp_path / "Makevars").write_text("CXX = absent-compiler\n")
    output = run(
        """
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            print([model(p=cmr.Param(link="probit")).fit().engine for _ in range(2)], [str(w.message) for w in caught])
        """,
        R_MAKEVARS_USER=str(tmp_path / "Makevars"),
        PYWRAP_CMR_CACHE=str(tmp_path / "cache"),
    )
    assert "['python', 'python']" in output and output.count("unchecked by R") == 1 and "compiler" in output


@pytest.mark.r("TMB")
@pytest.mark.rpy2
def test_a_fit_in_a_forked_child_is_refused_or_left_to_numpy():
    output = run(
        """
        import os
        model().fit("tmb")
        if not os.fork():
            for engine in ("tmb", "auto"):
                try:
                    print(model().fit(engine).engine, flush=True)
                except cmr.CMRError as error:
                    print(engine, error, flush=True)
            os._exit(0)
        os.wait()
        """
    )
    refusal, fallback = output.splitlines()
    assert refusal.startswith("tmb") and "forked" in refusal and fallback == "python"


@pytest.mark.r("marked")
def test_ctrl_c_ends_a_long_fit_and_the_next_one_works():
    output = run(
        """
        import os, signal, threading
        from tests.benchmarks.workloads import three_sites
        before, slow = model().fit("marked").llf, three_sites()
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
        threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            slow.fit("marked", warm_start=False)
        except KeyboardInterrupt:
            print("interrupted", model().fit("marked").llf == before)
        """
    )
    assert output == "interrupted True\n"


@pytest.mark.r("TMB", "marked")
def test_a_profile_and_the_c_locale_change_nothing_and_r_leaves_no_trace(tmp_path):
    (tmp_path / "profile.R").write_text('options(contrasts = c("contr.sum", "contr.poly"), OutDec = ",")\n')
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "tmp.rda").write_text("marked deletes a file of this name")
    output = run(
        f"""
        import os
        from tests.engines.awkward import MODELS
        os.chdir({str(tmp_path / "work")!r})
        for name in ("odd names", "plain variables", "fixed survival"):
            ours = MODELS[name]().fit("python")
            for engine in ("tmb", "marked"):
                assert (MODELS[name]().fit(engine, warm_start=False).params - ours.params).abs().max() < 0.01
        print(os.listdir())
        """,
        R_PROFILE_USER=str(tmp_path / "profile.R"),
        LC_ALL="C",
    )
    assert output == "['tmp.rda']\n"


@pytest.mark.r("TMB")
def test_a_process_started_after_an_r_fit_is_the_same_python():
    output = run(
        """
        import subprocess
        child = [sys.executable, "-c", "import os, ssl, sys; print(sys.version, os.environ.get('LD_LIBRARY_PATH'))"]
        before = subprocess.check_output(child)
        model().fit("tmb")
        print(subprocess.check_output(child) == before)
        """
    )
    assert output == "True\n"
