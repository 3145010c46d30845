import os
import warnings
from functools import partial

import joblib
import pandas as pd
import pytest

import pywrap_cmr as cmr
from pywrap_cmr.inference import parallel
from pywrap_cmr.models.design.clock import Clock
from tests.inference.studies import akaike_weights, known_fates, pooled, songbirds

GRID = {"phi": ["~ 1", "~ sex", "~ time"], "p": ["~ 1", "~ sex"], "engine": "python"}


@pytest.fixture(scope="module")
def data():
    return songbirds()


@pytest.fixture(scope="module")
def serial(data):
    return cmr.fit_all(cmr.CJS, data, **GRID)


@pytest.fixture
def fitted(monkeypatch):
    """The models that are fitted in this process."""
    seen, fit = [], cmr.StagedModel.fit
    monkeypatch.setattr(cmr.StagedModel, "fit", lambda model, *given: seen.append(str(model)) or fit(model, *given))
    return seen


def test_named_formulas_get_the_binomial_weights():
    named = {"constant": "~ 1", "sex": "~ sex"}
    table = cmr.fit_all(cmr.KnownFate, known_fates(), s=named, engine="python").table.set_index("model")
    weights = akaike_weights([pooled((0, 1))[2], pooled(1)[2]], [1, 2])
    assert table.loc[["s(constant)", "s(sex)"], "weight"].to_numpy() == pytest.approx(weights)


def test_two_jobs_give_the_same_bits(data, serial):
    two = cmr.fit_all(cmr.CJS, data, n_jobs=2, **GRID)
    assert not any("design" in vars(fit.model) for fit in two.fits.values())
    assert two.table.equals(serial.table) and list(two.fits) == list(serial.fits)
    assert two.average("phi").equals(serial.average("phi"))


def test_a_dask_cluster_gives_the_same_results(data, serial):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            models = cmr.fit_all(cmr.CJS, data, **GRID)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert models.table.equals(serial.table)


def test_no_model_is_fitted_twice(data, fitted):
    formulas = ["~ sex * Time", "~Time*sex", "~ Time + sex + Time:sex", "~ sex + Time", "~ -1 + Time", "~ Time"]
    assert len(cmr.fit_all(cmr.CJS, data, phi=formulas, engine="python")) == len(fitted) == 4


def test_a_model_as_the_family_keeps_its_fixed_cells(data):
    model = cmr.CJS(data, p=cmr.Param(fix={"time": 6, "value": 0.5}))
    models = cmr.fit_all(model, p=["~ 1", "~ sex"], engine="python")
    assert models.average("p").query("time == 6")["status"].tolist() == ["fixed", "fixed"]


def test_a_familys_option_may_vary():
    data = cmr.Recruitment.simulate_study([400] * 6, {"phi": 0.7, "p": 0.7, "alpha": 0.3}, full_age=2)
    models = cmr.fit_all(cmr.Recruitment, data, full_age=[1, 2, 4], engine="python")
    assert len(models) == 3 and models.best.model.full_age == 2


def test_failures_stay_and_a_search_of_nothing_is_an_error(data):
    impossible = cmr.Param(fix=0)
    with pytest.warns(cmr.ConvergenceWarning, match="3 of 4 models have no weight"):
        models = cmr.fit_all(cmr.CJS, data, phi=["~ 1", "~ sx", "~ (", impossible], engine="python")
    assert models.table["status"].tolist() == ["ok", "failed", "failed", "failed"]
    assert "'sex'" in models.failures["phi(~ sx)"]
    for wrong in ({"pih": ["~ 1"]}, {"phi": []}, {"engine": "mark"}, {"n_jobs": 0}, {"c_hat": -1}):
        with pytest.raises(cmr.CMRError):
            cmr.fit_all(cmr.CJS, data, **wrong)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_stay_on_the_fit_and_reach_the_caller(data, n_jobs):
    class Noisy(cmr.CJS):
        def fit(self, *given):
            warnings.warn(f"a remark on {self}", cmr.ModelWarning, stacklevel=1)
            return super().fit(*given)

    with pytest.warns(cmr.ModelWarning, match="2 of 2 fits warned") as caught:
        models = cmr.fit_all(Noisy, data, phi=["~ 1", "~ sex"], engine="python", n_jobs=n_jobs)
    assert len(caught) == 1
    assert all(fit.warnings == (f"a remark on {label}",) for label, fit in models.fits.items())


def test_a_process_that_dies_loses_only_its_own_task():
    outcomes = dict(parallel.run(lambda n: os._exit(1) if n == 1 else n * n, range(5), 2, False, ""))
    assert [outcomes[n].result for n in range(5)] == [0, None, 4, 9, 16]
    assert "died" in outcomes[1].failure


def test_a_dask_worker_that_dies_loses_only_its_own_model(data, serial):
    distributed = pytest.importorskip("distributed")
    searcher = os.getpid()

    class Fatal(cmr.CJS):
        def fit(self, *args, **kwargs):
            if os.getpid() != searcher and "phi(~ time) p(~ sex)" in repr(self):
                os._exit(1)
            return super().fit(*args, **kwargs)

    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
        pytest.warns(cmr.ConvergenceWarning, match="1 of 6 models"),
    ):
        models = cmr.fit_all(Fatal, data, **GRID)
    assert list(models.failures) == ["phi(~ time) p(~ sex)"] and "died" in models.failures["phi(~ time) p(~ sex)"]
    assert set(models.table["aicc"].dropna()) < set(serial.table["aicc"]) and models.table["aicc"].count() == 5


def test_workers_are_not_forked_even_on_request(data, monkeypatch):
    monkeypatch.setattr(cmr.StagedModel, "fit", None)
    with joblib.parallel_config(backend="multiprocessing"):
        assert len(cmr.fit_all(cmr.CJS, data, n_jobs=2, **GRID).fits) == 6


def test_the_bar_shows_only_when_wanted(data, capsys):
    cmr.fit_all(cmr.CJS, data, engine="python")
    assert capsys.readouterr() == ("", "")
    cmr.fit_all(cmr.CJS, data, engine="python", progress=True)
    assert "1/1" in capsys.readouterr().err


def test_an_interrupted_search_resumes(data, serial, fitted, tmp_path, monkeypatch):
    fit = cmr.StagedModel.fit

    def interrupted(model, *given):
        if len(fitted) == 4:
            raise KeyboardInterrupt
        return fit(model, *given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cmr.StagedModel, "fit", interrupted)
        cmr.fit_all(cmr.CJS, data, checkpoint=tmp_path / "fits", **GRID)
    resumed = cmr.fit_all(cmr.CJS, data, checkpoint=tmp_path / "fits", **GRID)
    assert len(fitted) == 6
    assert resumed.table.equals(serial.table) and resumed.average("phi").equals(serial.average("phi"))

    next((tmp_path / "fits").iterdir()).write_bytes(b"cut short")
    with pytest.warns(cmr.DataWarning, match="fitted again"):
        assert cmr.fit_all(cmr.CJS, data, checkpoint=tmp_path / "fits", **GRID).table.equals(serial.table)
    assert len(fitted) == 7


def test_a_checkpoint_is_of_one_model_on_one_set_of_data(data, fitted, tmp_path):
    def rain(*values):
        return cmr.Param("~ sex + rain", covariates=pd.DataFrame({"time": range(1, 6), "rain": values}))

    swapped = cmr.CaptureData(data.frame.assign(sex=data.frame["sex"].iloc[::-1].to_numpy()))
    cases = [(data, "~ sex"), (swapped, "~ sex"), (data, cmr.Param("~ sex", "sin")), (data, rain(1, 2, 3, 4, 5))]
    cases += [
        (data, rain(1, 2, 3, 4, 9)),
        *((data, cmr.Param("~ sex", fix={"time": 1, "value": v})) for v in (0.5, 0.6)),
    ]
    for own, phi in cases * 2:
        cmr.fit_all(cmr.CJS, own, phi=phi, engine="python", checkpoint=tmp_path)
    assert len(fitted) == len(cases)


def test_a_checkpoint_with_the_rounded_clock_is_fitted_again_only_where_that_mattered(
    data, fitted, tmp_path, monkeypatch
):
    """Five intervals give five times since marking. With intervals of 1/12 the old clock made more."""
    months = cmr.CaptureData(data.frame, intervals=[1 / 12] * 5)
    search = partial(cmr.fit_all, cmr.CJS, months, p=["~ 1", "~ tsm"], engine="python", checkpoint=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Clock, "of", Clock.of_format_1)
        assert search()["phi(~ 1) p(~ tsm)"].k > 6
    with pytest.warns(cmr.DataWarning, match="fitted again"):
        assert search()["phi(~ 1) p(~ tsm)"].k == 6
    assert fitted[2:] == ["phi(~ 1) p(~ tsm)"]


@pytest.mark.r("TMB")
def test_r_runs_in_the_workers(data, serial):
    models = cmr.fit_all(cmr.CJS, data, n_jobs=2, **GRID | {"engine": "tmb"})
    assert {fit.engine for fit in models.fits.values()} == {"tmb"}
    assert models.table["aicc"].to_numpy() == pytest.approx(serial.table["aicc"], abs=1e-3)
