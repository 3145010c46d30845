import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import pywrap_cmr as cmr
from pywrap_cmr.results.mixing import mixing
from tests.engines.samplers.sampled_models import fates, needs_nutpie

pytestmark = needs_nutpie


@pytest.fixture(scope="module")
def posterior():
    data = cmr.CJS.simulate_study([100, 100, 100, 0], {"phi": 0.7, "p": 0.8}, seed=1)
    model = cmr.CJS(data, phi=cmr.Param("~ -1 + time", fix={"time": 3, "value": 0.7}), p="~ (1 | cohort)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cmr.ConvergenceWarning)
        return model.sample("python", draws=150, warmup=100)


def test_estimates_and_products_are_made_draw_by_draw(posterior):
    phi = special.expit(posterior.chains.coefficients.reshape(300, 3)[:, :2])
    table = posterior.estimates("phi", alpha=0.2)
    assert list(table["status"]) == ["ok", "ok", "fixed"]
    np.testing.assert_allclose(table["estimate"], [*phi.mean(axis=0), 0.7])
    np.testing.assert_allclose(table["lcl"], [*np.quantile(phi, 0.1, axis=0), 0.7])
    np.testing.assert_allclose(posterior.predict("phi", {"time": 2})["se"], phi[:, 1].std(ddof=1))
    product = 0.7 * phi.prod(axis=1)
    for row in (posterior.estimates("survival").iloc[0], posterior.derive(lambda e: e["phi"].prod()).iloc[0]):
        assert [row["estimate"], row["ucl"]] == pytest.approx([product.mean(), np.quantile(product, 0.975)])
    for name in ("survival", lambda e: e["phi"].prod()):
        np.testing.assert_allclose(posterior.draws(name), product)
    np.testing.assert_allclose(posterior.draws("phi")[:, :2], phi)


def test_sampled_variables_are_found_by_name(posterior):
    table = pd.concat([posterior.summary(), posterior.random_effects])
    assert list(table.index[2:5]) == ["p:(Intercept)", "p|cohort:(Intercept)", "p|cohort:(Intercept)[1]"]
    np.testing.assert_allclose([posterior.draws(name).mean() for name in table.index], table["estimate"])
    np.testing.assert_allclose(np.cov(posterior.draws("coefficients").T), posterior.cov_params())
    with pytest.raises(cmr.ModelError, match="nothing sampled is named 'phi:time9'"):
        posterior.draws("phi:time9")
    with pytest.raises(cmr.ModelError, match="apply only to a parameter"):
        posterior.draws("phi:time1", start=1)


def test_propagate_keeps_the_draws_together(posterior):
    inputs = {"a": posterior.draws("phi", {"time": 1}), "b": posterior.draws("phi", {"time": 2})}
    found = cmr.propagate(lambda a, b: 0.7 * a * b, inputs, draws=3000)
    assert found["se"].iloc[0] == pytest.approx(posterior.estimates("survival")["se"].iloc[0], rel=0.005)


def test_a_cell_that_needs_an_aliased_coefficient_is_not_estimable():
    data = fates([7, 5, 6], 2, sex=list("FFM"), site=list("aba"))
    posterior = cmr.KnownFate(data, s="~ sex * site").sample("python", draws=300, warmup=100)
    assert list(posterior.predict("s", {"sex": ["F", "M"], "site": "b"})["status"]) == ["ok", "not estimable"]


def test_it_is_read_with_neither_r_nor_arviz(posterior):
    script = """import pickle, sys
sys.modules.update(dict.fromkeys(["rpy2", "arviz", "nutpie"]))
print(repr(float(pickle.load(sys.stdin.buffer).estimates("p")["r_hat"].iloc[0])))"""
    printed = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(posterior), capture_output=True)
    assert float(printed.stdout) == pytest.approx(posterior.estimates("p")["r_hat"].iloc[0])


def test_it_is_saved_and_plotted(posterior, tmp_path):
    loaded = cmr.load(posterior.save(tmp_path / "posterior.cmr"))
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_series_equal(loaded.priors, posterior.priors)
    assert loaded.plot("phi").has_data()
    assert "half_t(3, 1)" in loaded._repr_html_()
    with pytest.raises(cmr.EngineError, match="not made by JAGS"):
        _ = loaded.jags_model


def test_arviz_reads_the_same_draws(posterior):
    data, arviz = posterior.to_arviz(), pytest.importorskip("arviz")
    assert data.posterior["random_effects"].shape == (2, 150, 3)
    theirs = arviz.rhat(data)["coefficients"].sel(coefficient=list(posterior.coef.index))
    np.testing.assert_allclose(posterior.coef["r_hat"], theirs)


@pytest.mark.parametrize(("memory", "gap"), [(0, 0), (0.9, 0), (-0.3, 0), (0.5, 1)])
def test_r_hat_and_effective_sizes_match_arviz(memory, gap):
    arviz = pytest.importorskip("arviz")
    values = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_t(4, (3, 801)))
    values[0] += gap
    r_hat, bulk, tail = mixing(values[None])[:, 0]
    assert r_hat == pytest.approx(arviz.rhat(values), abs=1e-4)
    theirs = [arviz.ess(values, method="bulk"), arviz.ess(values, method="tail", prob=(0.05, 0.95))]
    assert [bulk, tail] == pytest.approx([float(size) for size in theirs], rel=0.05)


def test_a_good_run_is_silent_and_a_short_one_warns():
    model = cmr.KnownFate(fates(7, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error", cmr.CMRWarning)
        assert model.sample("python").converged
    with pytest.warns(cmr.ConvergenceWarning, match=r"effective sample size is below 200.*s:\(Intercept\)"):
        short = model.sample("python", draws=30, warmup=30)
    assert "NOT CONVERGED" in repr(short)
    assert len(short.warnings) == 1


def test_chains_that_disagree_have_a_high_r_hat(posterior):
    apart = replace(posterior.chains, coefficients=posterior.chains.coefficients + np.array([0, 3])[:, None, None])
    assert (cmr.Posterior(posterior.model, apart).coef["r_hat"] > 1.5).all()


def test_divergences_and_confounding_are_warned_of():
    with pytest.warns(cmr.ConvergenceWarning) as caught:
        cmr.KnownFate(fates(9, 0), s=cmr.Param(link="identity")).sample("python", draws=100, warmup=50)
    assert any("divergence" in str(w.message) and "link of s has an edge" in str(w.message) for w in caught)
    data = cmr.CJS.simulate_study([50, 0], {"phi": 0.7, "p": 0.8})
    with pytest.warns(cmr.CMRWarning) as caught:
        cmr.CJS(data).sample("python", draws=20, warmup=20)
    assert any("only 1 combinations of the 2 coefficients" in str(w.message) for w in caught)


@needs_nutpie
def test_default_priors_that_add_up_are_not_silent():
    """With no death in 25 intervals of 20 animals, uniform priors give a survival of (21 / 22) ** 25 = 0.31."""
    data = cmr.CaptureData(pd.DataFrame({"ch": ["10" * 25], "freq": 20}), layout="live-dead")
    with pytest.warns(cmr.ModelWarning, match="default priors of the 25 coefficients of s"):
        drawn = cmr.KnownFate(data, s="~ -1 + time").sample("python", draws=400, progress=False)
    assert drawn.estimates("survival")["estimate"].item() == pytest.approx((21 / 22) ** 25, abs=0.02)


@pytest.mark.filterwarnings("ignore::pywrap_cmr.ConvergenceWarning")
def test_a_model_with_a_random_term_and_no_coefficient_is_sampled():
    """With 500 animals an interval, each effect lies near the log-odds of its own survivors."""
    frame = pd.DataFrame({"ch": ["1000", "1100", "0010", "0011"], "freq": [400, 100, 100, 400]})
    model = cmr.KnownFate(cmr.CaptureData(frame, layout="live-dead"), s="~ 0 + (1 | time)")
    drawn = model.sample("python", draws=100, warmup=100, chains=1, progress=False)
    np.testing.assert_allclose(drawn.random_effects["estimate"], special.logit([0.8, 0.2]), atol=0.1)
