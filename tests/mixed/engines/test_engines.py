"""Each engine against the same call made in R, on R's own data sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pywrap_cmr import CMRWarning, EngineError, ModelError, rbridge
from pywrap_cmr.mixed import MixedModel

pytestmark = pytest.mark.r("lme4", "nlme", "MASS")

SLEEP, CBPP, EPIL, BACTERIA = "lme4::sleepstudy", "lme4::cbpp", "MASS::epil", "MASS::bacteria"
HERDS = "cbind(incidence, size - incidence) ~ period"

LME4 = [
    (SLEEP, "Reaction ~ Days + (Days | Subject)", "gaussian", {}, False),
    (SLEEP, "Reaction ~ Days + (Days | Subject)", "gaussian", {}, True),
    (SLEEP, "Reaction ~ poly(Days, 2) + (Days || Subject)", "gaussian", {}, True),
    (SLEEP, "Reaction ~ 0 + (1 | Subject)", "gaussian", {}, False),
    (CBPP, HERDS + " + (1 | herd)", "binomial", {}, False),
    (CBPP, HERDS + " + (1 | herd)", "binomial", {"link": "cloglog"}, False),
    (CBPP, "incidence / size ~ period + (1 | herd)", "binomial", {"weights": "size", "link": "probit"}, False),
    (CBPP, "incidence ~ period + offset(log(size)) + (1 | herd)", "poisson", {}, False),
    (EPIL, "y ~ lbase * trt + lage + V4 + (1 | subject)", "poisson", {}, False),
    (BACTERIA, "y ~ trt + I(week > 2) + (1 | ID)", "binomial", {}, False),
    ("lme4::Penicillin", "diameter ~ 1 + (1 | sample) + (1 | plate)", "gaussian", {}, True),
    ("lme4::Pastes", "strength ~ 1 + (1 | batch/cask)", "gaussian", {}, False),
]


def in_lme4(frame, formula, family, options, reml):
    weights = f", weights = {options['weights']}" if "weights" in options else ""
    link = repr(options["link"]) if "link" in options else ""
    call = f"lmer({formula}, d, REML = reml" if family == "gaussian" else f"glmer({formula}, d, {family}({link})"
    code = f"""m <- lme4::{call}{weights}); v <- as.data.frame(lme4::VarCorr(m)); e <- as.data.frame(lme4::ranef(m))
    list(beta = unname(lme4::fixef(m)), names = as.character(names(lme4::fixef(m))),
         cov = as.vector(as.matrix(vcov(m))),
         llf = as.numeric(logLik(m)), aic = AIC(m), sdcor = sort(v$sdcor), fitted = unname(fitted(m)),
         effects = sort(e$condval), condsd = sort(e$condsd), deviance = if (reml) lme4::REMLcrit(m) else deviance(m))"""
    return rbridge.evaluate(code, d=frame, reml=reml)


def assert_matches(fit, r, tolerance):
    close = {"rtol": tolerance, "atol": tolerance}
    components = fit.variance_intervals(method="wald")
    assert list(fit.params.index) == list(r["names"])
    assert_allclose(fit.params, r["beta"], **close)
    assert_allclose(fit.cov_params().to_numpy().ravel(), r["cov"], **close)
    assert_allclose([fit.llf, fit.aic / 2], [r["llf"][0], r["aic"][0] / 2], rtol=0, atol=tolerance)
    assert_allclose(np.sort(components["sd"].fillna(components["correlation"])), r["sdcor"], **close)
    assert_allclose(fit.predict(), r["fitted"], **close)
    assert_allclose(np.sort(fit.random_effects["estimate"]), r["effects"], **close)
    assert_allclose(np.sort(fit.random_effects["se"]), r["condsd"], rtol=max(tolerance, 1e-3))
    assert_allclose(fit.deviance, r["deviance"], **close)


@pytest.mark.parametrize(("data", "formula", "family", "options", "reml"), LME4)
def test_lme4_and_python_match_lme4_in_r(data, formula, family, options, reml):
    frame = rbridge.evaluate(data)
    r, model = in_lme4(frame, formula, family, options, reml), MixedModel(formula, frame, family, **options)
    assert_matches(model.fit("lme4", reml=reml), r, 1e-6)
    assert_matches(model.fit("python", reml=reml), r, 0.01)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("mass ~ scale(age) + attempt + offset(effort) + (1 | site/box) + (1 | year)", "gaussian"),
        ("cbind(hatched, failed) ~ age + (1 | site:box) + (1 | year)", "binomial"),
        ("fledged ~ age + (1 | site/box)", "poisson"),
    ],
)
def test_weights_and_missing_values_match_lme4_in_r(broods, formula, family):
    broods.loc[[101, 150], ["mass", "hatched", "fledged"]] = np.nan
    r = in_lme4(broods, formula, family, {"weights": "effort"}, False)
    with pytest.warns(CMRWarning, match="2 of 240 rows"):
        model = MixedModel(formula, broods, family, weights="effort")
    for engine, tolerance in ("lme4", 1e-5), ("python", 0.01):
        fit = model.fit(engine)
        assert_allclose(fit.params, r["beta"], atol=tolerance)
        assert_allclose(fit.llf, r["llf"], atol=tolerance, rtol=0)
        assert_allclose(fit.predict().dropna(), r["fitted"], rtol=tolerance)


@pytest.mark.parametrize(
    ("data", "formula", "family", "engine", "reml", "call"),
    [
        (SLEEP, "Reaction ~ Days + (Days | Subject)", "gaussian", "nlme", True, "Reaction ~ Days, d, ~ Days | Subject"),
        (SLEEP, "Reaction ~ Days + (1 | Subject)", "gaussian", "nlme", False, "Reaction ~ Days, d, ~ 1 | Subject"),
        (
            SLEEP,
            "Reaction ~ Days + (Days || Subject)",
            "gaussian",
            "nlme",
            False,
            "Reaction ~ Days, d, list(Subject = nlme::pdDiag(~ Days))",
        ),
        ("lme4::Pastes", "strength ~ (1 | batch/cask)", "gaussian", "nlme", True, "strength ~ 1, d, ~ 1 | batch/cask"),
        (BACTERIA, "y ~ trt + I(week > 2) + (1 | ID)", "binomial", "glmmPQL", False, "y ~ trt + I(week > 2), ~ 1 | ID"),
        (EPIL, "y ~ lbase * trt + (1 | subject)", "poisson", "glmmPQL", False, "y ~ lbase * trt, ~ 1 | subject"),
        (CBPP, HERDS + " + (1 | herd)", "binomial", "glmmPQL", False, HERDS + ", ~ 1 | herd"),
        (
            CBPP,
            "incidence ~ offset(log(size)) + period + (1 | herd)",
            "poisson",
            "glmmPQL",
            False,
            "incidence ~ period + offset(exposure), ~ 1 | herd",
        ),
    ],
)
def test_nlme_and_pql_match_r(data, formula, family, engine, reml, call):
    frame = rbridge.evaluate(data)
    frame["exposure"] = np.log(frame.get("size", 1))
    method = "REML" if reml else "ML"
    # lme's default step for its Hessian is so short that rounding error shows in a correlation's interval.
    options = f"method = '{method}', control = list(.relStep = 1e-3)"
    call = f"nlme::lme({call}, {options})" if engine == "nlme" else f"MASS::glmmPQL({call}, {family}, d)"
    code = f"""m <- suppressMessages({call}); i <- nlme::intervals(m)
    list(beta = unname(nlme::fixef(m)), cov = unname(vcov(m)), llf = m$logLik, fitted = as.vector(fitted(m)),
         limits = unname(as.matrix(rbind(do.call(rbind, rev(i$reStruct)), i$sigma))))"""
    r, fit = rbridge.evaluate(code, d=frame), MixedModel(formula, frame, family).fit(engine, reml=reml)
    table = fit.variance_intervals(method="wald")
    assert fit.converged
    assert_allclose(fit.params, r["beta"], atol=1e-6)
    assert_allclose(fit.cov_params(), r["cov"], atol=1e-6)
    assert_allclose(fit.predict(scale="link"), r["fitted"], atol=1e-6)
    assert_allclose(table["sd"].fillna(table["correlation"]), r["limits"][:, 1], atol=1e-6)
    assert_allclose(table[["lcl", "ucl"]], r["limits"][:, [0, 2]], rtol=0.03)
    if engine == "nlme":
        assert_allclose(fit.llf, r["llf"], atol=1e-6, rtol=0)


def test_three_engines_agree_with_weights_offsets_and_nesting(broods):
    model = MixedModel("mass ~ age + (1 | site/box)", broods, weights="effort", offset="effort")
    table = model.fit("python", reml=True).validate()
    assert list(table["engine"]) == ["lme4", "nlme"]
    assert table["agrees"].all()


def test_pql_of_a_gaussian_response_is_maximum_likelihood():
    frame = rbridge.evaluate(SLEEP)
    model = MixedModel("Reaction ~ Days + offset(Days) + (Days | Subject) + (0 + I((Days - 4.5)^2) | Subject)", frame)
    pql, exact = model.fit("glmmPQL"), model.fit("python")
    assert_allclose(pql.coef, exact.coef, rtol=1e-3)
    assert_allclose(pql.predict(), exact.predict(), rtol=1e-3)


def test_pql_has_no_likelihood_and_nothing_to_check_it(broods):
    fit = MixedModel("fledged ~ offset(log(effort)) + (1 | year)", broods, "poisson").fit("glmmPQL")
    for name in ("llf", "aic", "aicc", "deviance"):
        with pytest.raises(ModelError, match="quasi-likelihood"):
            getattr(fit, name)
    assert "no AICc" in fit.summary()
    with pytest.warns(CMRWarning, match="Nothing was checked"):
        assert fit.validate().empty


def test_an_engine_refuses_what_it_cannot_state(broods):
    with pytest.raises(EngineError, match="crossed"):
        MixedModel("mass ~ (1 | year) + (1 | site)", broods).fit("nlme")
    with pytest.raises(EngineError, match="only Gaussian"):
        MixedModel("fledged ~ (1 | year)", broods, "poisson").fit("nlme")


@pytest.mark.parametrize("engine", ["lme4", "nlme", "python"])
def test_a_singular_fit_warns_and_its_interval_starts_at_zero(engine):
    with pytest.warns(CMRWarning, match="singular"):
        fit = MixedModel("Yield ~ (1 | Batch)", rbridge.evaluate("lme4::Dyestuff2")).fit(engine)
    assert any("singular" in note for note in fit.warnings)
    assert_allclose(fit.variance_components.loc[0, ["lcl", "ucl"]].astype(float), [0, 2.0840], atol=1e-3)


def test_lme4s_failure_to_converge_is_passed_on(broods):
    broods["late"] = 1000.0 * broods["age"] + 1e4
    with pytest.warns(CMRWarning) as caught:
        fit = MixedModel("fledged ~ late + (1 | year)", broods, "poisson").fit("lme4")
    assert not fit.converged
    assert [str(each.message) for each in caught] == list(fit.warnings)
    assert any("failed to converge" in note for note in fit.warnings)


@pytest.mark.parametrize(
    ("data", "formula", "family"),
    [
        (SLEEP, "Reaction ~ Days + (Days | Subject)", "gaussian"),
        (CBPP, "cbind(incidence, size) ~ (1 | herd)", "binomial"),
    ],
)
def test_profile_intervals_match_lme4s_confint(data, formula, family):
    frame = rbridge.evaluate(data)
    call = f"lmer({formula}, d, REML = FALSE)" if family == "gaussian" else f"glmer({formula}, d, {family})"
    r = rbridge.evaluate(f"unname(confint(lme4::{call}, 'theta_', quiet = TRUE))", d=frame)
    ours = MixedModel(formula, frame, family).fit("lme4").variance_components[["lcl", "ucl"]]
    assert_allclose(ours.sort_values("ucl"), r[r[:, 1].argsort()], rtol=3e-3)


@pytest.mark.parametrize("engine", ["lme4", "nlme", "glmmPQL", "python"])
def test_odd_names_and_levels_change_nothing(broods, engine):
    plain = MixedModel("mass ~ age + effort + attempt + (1 | site/box)", broods).fit(engine)
    names = {"mass": "poids (é)", "age": "if", "effort": "zz", "attempt": "stop('x')", "site": "年", "box": "nest box"}
    odd = broods.rename(columns=names)
    odd["年"] = odd["年"].replace({"s0": "NA", "s1": "a/b", "s2": "a", "s3": "", "s4": "');stop('"})
    odd["nest box"] = odd["nest box"].replace({"b0": "b/c", "b1": "c", "b2": "\n", "b3": "`"})
    fit = MixedModel("`poids (é)` ~ `if` + zz + `stop('x')` + (1 | `年`/`nest box`)", odd).fit(engine)
    assert_allclose(fit.params, plain.params, atol=1e-4)
    assert_allclose(fit.predict(odd), plain.predict(), atol=1e-3)
    assert fit.params.index[1] == "`if`"
    assert fit.by_level("年")["a/b"] == pytest.approx(plain.by_level("site")["s1"], abs=1e-3)


@pytest.mark.rpy2
def test_auto_is_lme4_and_gives_its_object(broods):
    fit = MixedModel("mass ~ age + (1 | year)", broods).fit()
    assert list(fit.r_object.rclass) == ["lmerMod"]
    assert {"R", "lme4", "numpy"} <= set(fit.versions)
