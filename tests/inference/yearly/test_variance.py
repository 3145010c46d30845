import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pywrap_cmr as cmr
from pywrap_cmr.errors import ModelError, ModelWarning
from pywrap_cmr.inference.variance import variance_components
from tests.inference.gof.studies import simulate

RAW = pd.Series([0.42, 0.69, 0.51, 0.66, 0.58, 0.75, 0.49, 0.8], [2001, 2002, 2003, 2004, 2006, 2007, 2008, 2009])
WINTER = np.array([3.0, -1, 0, 2, 1, -2, 1, 0])
COV = np.diag(np.linspace(0.001, 0.003, 8)) - 0.0004 * (np.eye(8, k=1) + np.eye(8, k=-1))


def test_the_mallards_match_mark(reference):
    table = pd.read_csv(reference / "california_mallard_S_vcv.csv")
    result = variance_components(table["S_hat"], table.loc[:, "v1":], c_hat=1.1952)
    got = [result.mean, result.mean_se, result.variance, result.trace_g, *result.shrunk[:3]]
    assert_allclose(got, [0.629440, 0.015657, 0.0081075, 32.0229, 0.447682, 0.666101, 0.647494], rtol=5e-5)
    assert_allclose(result.variance_ci, [0.0041907, 0.0166408], rtol=1e-3)


def assert_binomial_answer(result):
    got = [result.mean, result.mean_se, result.variance, result.trace_g, *result.shrunk.iloc[:3]]
    assert_allclose(got, [0.482526, 0.033946, 0.0019503, 4.70171, 0.548337, 0.431320, 0.481505], rtol=5e-5)


def test_the_binomial_example_matches_mark(reference):
    lines = (reference / "binomial_varcomp_SIMULATED.inp").read_text().replace(";", "").split()
    died, lived = np.array(lines[1::2], float).reshape(-1, 2).T
    survival = lived / (died + lived)
    assert_binomial_answer(variance_components(survival, np.diag(survival * (1 - survival) / (died + lived))))


def test_equal_errors_give_the_closed_form():
    result = variance_components(RAW, 0.004 * np.eye(8), level=0.9)
    variance = RAW.var() - 0.004
    assert result.variance == pytest.approx(variance)
    assert_allclose(result.variance_ci, 7 * RAW.var() / stats.chi2.ppf([0.95, 0.05], 7) - 0.004)
    assert result.mean_se == pytest.approx(RAW.sem())
    assert result.shrunk.var() == pytest.approx(variance)
    assert result.shrunk.index.equals(RAW.index)
    assert result.cv == pytest.approx(variance**0.5 / RAW.mean())
    assert result.summary()["p_max"] == pytest.approx(variance / RAW.mean() / (1 - RAW.mean()))


def test_a_regression_satisfies_the_published_equations():
    covariates = pd.DataFrame({"time": RAW.index, "winter": WINTER}).iloc[::-1]
    result = variance_components(RAW, COV, formula="~ Time + winter", covariates=covariates)
    x = np.column_stack([np.ones(8), RAW.index - 2001, WINTER])
    precision = np.linalg.inv(COV + result.variance * np.eye(8))
    beta_cov = np.linalg.inv(x.T @ precision @ x)
    beta = beta_cov @ x.T @ precision @ RAW.to_numpy()
    residual = RAW.to_numpy() - x @ beta
    assert residual @ precision @ residual == pytest.approx(8 - 3)
    assert list(result.coef.index) == ["(Intercept)", "Time", "winter"]
    assert_allclose(result.coef[["estimate", "se"]].T, [beta, np.sqrt(np.diag(beta_cov))])
    assert_allclose(result.shrunk, x @ beta + result.sd * linalg.sqrtm(precision) @ residual)
    assert variance_components(RAW, COV, design=x).variance == pytest.approx(result.variance)


@pytest.mark.r("RMark")
def test_a_regression_matches_rmark():
    from pywrap_cmr import rbridge

    x = np.column_stack([np.ones(8), WINTER])
    code = "v <- RMark::var.components(theta, x, vcv, upper = 1); list(v$betarand, v$GTrace, unname(v$sigmasq))"
    shrunk, trace, variance = rbridge.evaluate(code, theta=RAW.to_numpy(), x=x, vcv=COV)
    result = variance_components(RAW, COV, design=x)
    assert_allclose(result.table[["shrunk", "rmse", "lcl", "ucl"]], shrunk, rtol=1e-6)
    assert_allclose([result.trace_g, result.variance, *result.variance_ci], [*trace, *variance], rtol=1e-6)


@pytest.mark.parametrize("raw", [RAW, RAW * 0 + 0.5])
def test_a_negative_variance_is_reported_and_treated_as_zero(raw):
    with pytest.warns(ModelWarning, match="negative"):
        result = variance_components(raw, 0.05 * np.eye(8))
    assert result.variance == pytest.approx(raw.var() - 0.05)
    assert (result.sd, result.cv, result.p_max, result.trace_g) == pytest.approx((0, 0, 0, 1))
    assert_allclose(result.shrunk, raw.mean())


def test_estimates_without_error_warn_and_are_not_shrunk():
    with pytest.warns(ModelWarning, match="no sampling variance"):
        result = variance_components(RAW, np.zeros((8, 8)))
    assert result.variance == pytest.approx(RAW.var())
    assert_allclose(result.shrunk, RAW)


def test_the_unit_of_measurement_does_not_matter():
    small, plain = variance_components(RAW * 1e-8, COV * 1e-16), variance_components(RAW, COV)
    assert_allclose([small.variance * 1e16, small.trace_g], [plain.variance, plain.trace_g])


def test_a_labelled_covariance_is_matched_by_label():
    cov = pd.DataFrame(COV, RAW.index, RAW.index).iloc[::-1, ::-1]
    assert variance_components(RAW, cov).variance == variance_components(RAW, COV).variance


@pytest.mark.parametrize(
    ("estimates", "cov", "options", "message"),
    [
        (RAW, np.diag(COV), {}, "np.diag"),
        (RAW, None, {}, "need their sampling covariance"),
        (RAW, np.triu(COV), {}, "not symmetric"),
        (RAW, -COV, {}, "negative variance"),
        (RAW.replace(0.51, np.nan), COV, {}, r"at \[2003\]"),
        ([0.5], [[0.01]], {}, "at least 2"),
        (RAW, COV, {"formula": "~ time"}, "8 coefficients for 8"),
        (RAW, COV, {"design": np.ones((8, 2))}, "repeat others"),
        (RAW, COV, {"design": np.ones(7)}, "7 rows"),
        (RAW, COV, {"formula": "~ x", "covariates": pd.DataFrame({"time": [2001], "x": [1]})}, "no row for"),
        (RAW, COV, {"c_hat": 0}, "c_hat"),
    ],
)
def test_bad_input_is_refused(estimates, cov, options, message):
    with pytest.raises(ModelError, match=message):
        variance_components(estimates, cov, **options)


@pytest.fixture(scope="module")
def two_sexes():
    yearly = np.array([1, 0.5, 0.8, 0.6, 0.85, 0.55, 0.7, 0.7])
    frame = pd.concat([simulate(seed, n=2000, occasions=8, phi=yearly).assign(sex=s) for seed, s in enumerate("FM")])
    return cmr.CaptureData(frame, begin_time=2001)


def test_a_known_fate_fit_matches_mark(reference):
    data = cmr.read(reference / "binomial_varcomp_SIMULATED.inp", layout="live-dead")
    assert_binomial_answer(variance_components(cmr.KnownFate(data, s="~ time").fit(engine="python"), "s"))


def test_one_series_of_a_fit_is_chosen_without_its_confounded_year(two_sexes):
    fit = cmr.CJS(two_sexes, phi="~ sex * time", p="~ sex * time").fit(engine="python")
    with pytest.raises(ModelError, match=r"where=\{'sex': 'F'\}"):
        variance_components(fit, "phi")
    with pytest.warns(ModelWarning, match=r"2007 \(not estimable\)"):
        result = variance_components(fit, "phi", where={"sex": "M"}, formula="~ Time")
    males = fit.joint_estimates("phi").select(sex="M")
    design = np.column_stack([np.ones(6), np.arange(6)])
    expected = variance_components(males.frame["estimate"].to_numpy()[:6], males.cov[:6, :6], design=design)
    assert result.shrunk.to_dict() == pytest.approx(dict(zip(range(2001, 2007), expected.shrunk, strict=True)))
    assert variance_components(males, where={"time": range(2001, 2007)}, design=design).variance == pytest.approx(
        expected.variance
    )


@pytest.mark.parametrize(("formula", "message"), [("~ Time", "ties these estimates"), ("~ 1", "at most one estimate")])
def test_a_fit_without_free_yearly_values_is_refused(two_sexes, formula, message):
    with pytest.raises(ModelError, match=message):
        variance_components(cmr.CJS(two_sexes, phi=formula).fit(engine="python"), "phi")


def test_a_boundary_estimate_is_kept_with_a_warning():
    lived = [20, 12, 15, 9, 17]
    histories = ["00" * year + fate + "00" * (4 - year) for year in range(5) for fate in ("10", "11")]
    frame = pd.DataFrame({"ch": histories, "freq": [n for alive in lived for n in (alive, 20 - alive)]})
    fit = cmr.KnownFate(cmr.CaptureData(frame[frame["freq"] > 0], layout="live-dead"), s="~ time").fit(engine="python")
    survival = np.array(lived) / 20
    with pytest.warns(ModelWarning, match=r"at \[1\] have no sampling variance"):
        result = variance_components(fit, "s")
    with pytest.warns(ModelWarning):
        expected = variance_components(survival, np.diag(survival * (1 - survival) / 20))
    assert_allclose(result.shrunk, expected.shrunk, atol=1e-4)


def binomial_series(events, n):
    shares = np.divide(events, n)
    return shares, np.diag(shares * (1 - shares) / n)


@pytest.mark.parametrize("edge", [0, 1])
def test_a_mean_that_its_weights_draw_towards_0_or_1_is_warned_of(edge):
    """There are 36 events in 1,200 trials, and the years with one have six times the weight of those with six."""
    shares, cov = binomial_series([1, 4, 2, 6, 1, 3, 5, 2, 1, 4, 2, 5], 100)
    with pytest.warns(ModelWarning, match=rf"biased towards {edge}.*`average` \({abs(edge - 0.03):g}\)"):
        result = variance_components(abs(edge - shares), cov)
    assert any("biased" in text for text in result.warnings)


@pytest.mark.filterwarnings("ignore::pywrap_cmr.ModelWarning")
@pytest.mark.parametrize(("survival", "n"), [(0.2, 30), (0.5, 20), (0.8, 30), (0.9, 200), (0.95, 500), (0.05, 500)])
def test_the_mean_of_an_ordinary_survival_or_of_many_events_is_not(survival, n):
    for events in np.random.default_rng(0).binomial(n, survival, (20, 14)):
        assert not any("biased" in text for text in variance_components(*binomial_series(events, n)).warnings)
