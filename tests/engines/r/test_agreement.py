"""The R engines build their own designs and likelihoods, so each is an outside check on the NumPy one."""

import warnings

import numpy as np
import pytest

import pywrap_cmr as cmr
from pywrap_cmr import rbridge
from tests.engines.awkward import MODELS, NOT_STATED_BY_MARKED, STATED_BY_MARKED, histories, study
from tests.exchange import untidy

pytestmark = pytest.mark.filterwarnings("error::pywrap_cmr.errors.ValidationWarning")


def assert_same(theirs, ours):
    assert theirs.converged
    assert theirs.neg2loglik == pytest.approx(ours.neg2loglik, abs=1e-3)
    assert theirs.k == ours.k
    a, b = theirs.joint_estimates().frame, ours.joint_estimates().frame
    assert list(a["status"]) == list(b["status"])
    ok = b["status"] == "ok"
    np.testing.assert_allclose(a["estimate"][ok], b["estimate"][ok], atol=1e-3)
    np.testing.assert_allclose(a["se"][ok], b["se"][ok], rtol=0.02, atol=1e-5)


@pytest.mark.r("TMB")
@pytest.mark.parametrize("name", MODELS)
def test_tmb_from_cold_matches_numpy(name):
    model = MODELS[name]()
    fit = model.fit("tmb", warm_start=False)
    assert (fit.engine, fit.warm_start) == ("tmb", False)
    assert_same(fit, model.fit("python"))


@pytest.mark.r("marked")
@pytest.mark.parametrize("name", STATED_BY_MARKED)
def test_marked_confirms_numpy(name):
    model = MODELS[name]()
    fit = model.fit("marked")
    assert (fit.engine, fit.warm_start) == ("marked", True)
    assert_same(fit, model.fit("python"))


@pytest.mark.r("marked")
@pytest.mark.parametrize(
    "name", ["plain variables", "centred columns", "uncentred columns", "fixed survival", "recoveries"]
)
def test_marked_from_cold_matches_numpy(name):
    model = MODELS[name]()
    assert_same(model.fit("marked", warm_start=False), model.fit("python"))


@pytest.mark.parametrize("name", NOT_STATED_BY_MARKED)
def test_marked_refuses_by_name_what_it_cannot_state(name):
    with pytest.raises(cmr.EngineError, match=f"marked cannot state.*{name}"):
        MODELS[name]().fit("marked")


@pytest.mark.r("marked", "TMB")
@pytest.mark.filterwarnings("ignore::pywrap_cmr.ModelWarning")
@pytest.mark.parametrize(
    ("model", "named"),
    [
        (untidy.two_classes, "a model with mixtures"),
        (untidy.separate_logits, "the separate_logit link of psi"),
        (lambda: cmr.CJS(study("1", 60), p="~ (1 | id)"), "the random effects of p"),
        (untidy.nest_age, "this NestSurvival model"),
        (untidy.brownie, "this Brownie model"),
        (untidy.permanent_emigration, "this Barker model"),
    ],
)
def test_what_marked_lacks_is_named_and_is_not_given_to_it_by_auto_or_validate(model, named):
    with pytest.raises(cmr.EngineError, match=f"marked cannot state {named}"):
        model().fit("marked")
    fit = model().fit()
    assert (fit.engine, fit.validate()["engine"].tolist()) == ("tmb", ["python"])


@pytest.mark.r("marked")
def test_marked_called_directly_in_r_gives_the_same_coefficients():
    frame = histories(300, "1", 2).assign(sex=np.random.default_rng(0).choice(["F", "M"], 300))
    theirs = rbridge.evaluate(
        """suppressMessages({
          frame$sex <- factor(frame$sex)
          formulas <- list(Phi = list(formula = ~ sex + Age), p = list(formula = ~ time))
          fit <- marked::crm(frame, model.parameters = formulas)
          list(beta = unlist(fit$results$beta), names = names(unlist(fit$results$beta)), value = fit$results$neg2lnl)
        })""",
        frame=frame,
    )
    fit = cmr.CJS(cmr.CaptureData(frame), phi="~ sex + Age", p="~ time").fit("python")
    assert fit.neg2loglik == pytest.approx(theirs["value"][0], abs=1e-3)
    assert list(fit.params.index) == [name.replace("Phi.", "phi:").replace("p.", "p:") for name in theirs["names"]]
    np.testing.assert_allclose(fit.params, theirs["beta"], atol=5e-3)


@pytest.mark.r("marked")
@pytest.mark.parametrize("states", [["B", "A"], ["U", "B", "A"]])
def test_marked_takes_states_in_any_order_and_an_unseen_one(states):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cmr.ModelWarning)
        p = cmr.Param("~ stratum", fix=[{"stratum": "U", "value": 0}] * ("U" in states))
        model = cmr.Multistate(study("AB"), states=states, p=p)
    assert_same(model.fit("marked"), model.fit("python"))


@pytest.mark.parametrize(
    "engine", [pytest.param(e, marks=pytest.mark.r(p)) for e, p in [("marked",) * 2, ("tmb", "TMB")]]
)
def test_long_histories_keep_their_small_probabilities(engine):
    data = cmr.CJS.simulate_study([15] + [0] * 149, {"phi": 0.995, "p": 0.5}, seed=1)
    assert_same(cmr.CJS(data).fit(engine), cmr.CJS(data).fit("python"))


@pytest.mark.r("TMB")
def test_tmb_does_not_underflow_over_a_long_absence():
    import pandas as pd

    data = cmr.CaptureData(pd.DataFrame({"ch": ["1" + "0" * 1998 + "1"]}))
    fit = cmr.CJS(data, phi=cmr.Param(fix=0.5), p=cmr.Param(fix=0.5)).fit("tmb")
    assert fit.llf == pytest.approx(2 * 1999 * np.log(0.5))


@pytest.mark.r("marked", "TMB")
def test_auto_prefers_marked_where_it_states_the_model_directly():
    assert MODELS["plain variables"]().fit().engine == "marked"
    assert MODELS["offset"]().fit().engine == "tmb"
    assert MODELS["settlement"]().fit().engine == "tmb"
    assert MODELS["recoveries"]().fit().engine == "tmb"


@pytest.mark.r("marked", "TMB")
@pytest.mark.rpy2
def test_the_r_object_can_be_reached():
    model = MODELS["plain variables"]()
    assert "crm" in list(model.fit("marked").r_object.rclass)
    assert "cmr_tmb" in list(model.fit("tmb").r_object.rclass)
    with pytest.raises(cmr.EngineError, match="no R object"):
        _ = model.fit("python").r_object


@pytest.mark.r("marked")
@pytest.mark.rpy2
def test_marked_confirms_a_large_study_from_its_m_array():
    model = cmr.Multistate(study("AB", 8000), s="~ sex + stratum", p="~ time")
    fit = model.fit("marked")
    assert len(fit.r_object.rx2("data").rx2("data").rx2("ch")) < len(model.encounters.counts) / 2
    assert_same(fit, model.fit("python"))
