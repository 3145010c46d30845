import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr

SURVIVAL = pd.Series([0.3, 0.5, 0.7, 0.4], range(2001, 2005))
YOUNG = pd.Series([0.2, 0.9, 0.6, 0.5], range(2001, 2005))


@pytest.fixture(scope="module")
def model():
    """With one stage, log λ is the mean logarithm of each year's growth."""
    return cmr.MatrixModel(lambda s, f: [[s * (1 + f)]], {"f": YOUNG, "s": SURVIVAL})


def test_the_three_analyses(model):
    growth, sensitivities = cmr.effect_of_variation(model, steps=100_000)
    varying, steady = np.log(SURVIVAL * (1 + YOUNG)).mean(), np.log(0.475 * 1.55)
    np.testing.assert_allclose(growth["estimate"], [varying, varying, steady], atol=4 * growth["monte_carlo_se"].max())
    assert list(sensitivities.index) == ["s", "f"] and "se" not in growth
    np.testing.assert_allclose(sensitivities["deterministic"], [1.55, 0.475])


def test_the_errors_of_the_rates_reach_log_lambda(model):
    row = cmr.effect_of_variation(model, {"s": 0.03, "f": 0.1}, steps=1000).growth.iloc[-1]
    assert row["se"] == pytest.approx(np.hypot(0.03 / 0.475, 0.1 / 1.55))
    assert row["ucl"] - row["estimate"] == pytest.approx(1.96 * row["se"], rel=1e-4)
    cov = pd.DataFrame([[-0.002, 0.03**2], [0.1**2, -0.002]], ["s", "f"], ["f", "s"])
    together = cmr.effect_of_variation(model, cov=cov, steps=1000).growth.iloc[-1]
    assert together["se"] ** 2 == pytest.approx(row["se"] ** 2 - 2 * 0.002 / 0.475 / 1.55)
    for se in ({"s": -0.1}, {"phi": 0.1}, {"s": np.nan}):
        with pytest.raises(cmr.ModelError, match="give errors of 0 or more"):
            cmr.effect_of_variation(model, se)


def test_a_new_mean_keeps_the_odds_ratios():
    raised = cmr.with_mean(SURVIVAL, 0.8)
    factors = raised / (1 - raised) / (SURVIVAL / (1 - SURVIVAL))
    assert raised.mean() == pytest.approx(0.8) and np.ptp(factors) < 1e-9 and raised.index.equals(SURVIVAL.index)


def test_shrunken_estimates_get_the_plain_mean_and_every_year():
    rates = pd.Series([0.01, 0.02, 0.12, 0.08, 0.02], range(2001, 2006))
    parts = cmr.variance_components(rates, np.diag(rates * (1 - rates) / 100))
    yearly = cmr.with_mean(parts, years=range(2000, 2006))
    assert parts.shrunk.mean() < 0.048 and yearly.mean() == pytest.approx(0.05) and yearly[2000] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"survival": pd.Series([0.5, np.nan])}, "none missing"),
        ({"survival": pd.Series([0.5, 4])}, "a probability for each year"),
        ({"survival": SURVIVAL, "mean": 1}, "the mean is 1"),
        ({"survival": SURVIVAL, "years": [1, 2]}, "none of the years"),
    ],
)
def test_what_is_no_probability_is_refused(arguments, message):
    with pytest.raises(cmr.ModelError, match=message):
        cmr.with_mean(**arguments)


@pytest.mark.parametrize(
    ("labels", "years"),
    [(np.round(1 + np.arange(3) / 12, 10), 1 + np.arange(3) / 12), (["1990", "1991", "1992"], [1990, 1991, 1992])],
)
def test_years_meet_their_labels_however_they_are_written(labels, years):
    """These already have the mean, so they stay as they are."""
    moved = cmr.with_mean(pd.Series([0.2, 0.3, 0.7], labels), 0.4, years=years)
    assert moved.tolist() == pytest.approx([0.2, 0.3, 0.7]) and moved.index.tolist() == list(years)


def test_a_frame_or_a_repeated_year_is_refused_and_one_year_is_taken():
    with pytest.raises(cmr.ModelError, match="one column"):
        cmr.with_mean(pd.DataFrame({"estimate": [0.2, 0.3]}))
    with pytest.raises(cmr.ModelError, match="year 1990 twice"):
        cmr.with_mean(pd.Series([0.2, 0.3], [1990, 1990]), years=[1990])
    assert cmr.with_mean(pd.Series([0.2, 0.3], [1990, 1991]), 0.4, years=1990).to_dict() == pytest.approx({1990: 0.4})


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"se": [0.02, 0.1]}, "by the rates' names"),
        ({"cov": pd.DataFrame([[0.01, 0], [0.009, 0.01]], ["s", "f"], ["s", "f"])}, "not symmetric"),
        ({"cov": pd.DataFrame([[0.01, -0.5], [-0.5, 0.01]], ["s", "f"], ["s", "f"])}, "negative eigenvalue"),
    ],
)
def test_errors_that_are_no_covariance_are_refused(errors, message):
    model = cmr.MatrixModel(lambda s, f: [[0, f], [s, s]], {"s": [0.5, 0.6, 0.4], "f": 1.2})
    with pytest.raises(cmr.ModelError, match=message):
        cmr.effect_of_variation(model, **errors)
