import numpy as np
import pandas as pd
import pytest

from pywrap_cmr.errors import ModelError
from pywrap_cmr.population import population_trend, propagate

YEARS = [1997, 1998, 1999, 2000, 2002, 2003, 2004, 2005]
INDEX = pd.Series([118.0, 104, 112, 100, 91, 99, 84, 88], YEARS)
SE = pd.Series([9.0, 7, 8, 5, 6, 7, 5, 6], YEARS)


@pytest.mark.r
@pytest.mark.parametrize(("weights", "in_r"), [("index", "1 / se^2"), ("log", "(index / se)^2")])
def test_the_trend_matches_rs_lm(weights, in_r):
    from pywrap_cmr import rbridge

    code = f"fit <- lm(log(index) ~ year, weights = {in_r}); unname(c(coef(summary(fit))[2, 1:2], confint(fit)[2, ]))"
    slope, se, low, high = rbridge.evaluate(code, index=INDEX.to_numpy(), se=SE.to_numpy(), year=np.array(YEARS))
    trend = population_trend(INDEX, SE[::-1], weights=weights)
    assert (trend.growth_rate, trend.lcl, trend.ucl) == pytest.approx(np.exp([slope, low, high]))
    assert trend.se == pytest.approx(np.exp(slope) * se)


def test_an_exact_decline_is_recovered_across_a_gap():
    trend = population_trend(100 * 0.9 ** np.array([0, 1, 4]), [1, 2, 3], years=[2000, 2001, 2004])
    assert (trend.growth_rate, trend.se) == pytest.approx((0.9, 0))


def test_a_trend_is_an_input_of_propagate():
    trend = population_trend(INDEX, SE)
    row = propagate(lambda rate: rate, {"rate": trend}, draws=20_000).loc["value"]
    assert row[["estimate", "lcl", "ucl"]].tolist() == pytest.approx(
        [trend.growth_rate, trend.lcl, trend.ucl], abs=1e-3
    )


@pytest.mark.parametrize(
    ("index", "se", "message"),
    [
        (INDEX.replace(100, 0), SE, "index is 0.0 in year 2000"),
        (INDEX, SE.replace(9, 0), "se is 0.0 in year 1997"),
        (INDEX, SE.iloc[1:], "different years"),
        ([1, 2], [1, 1], "3 or more"),
        ([1, 2, 3], [1, 1], "one for each year"),
    ],
)
def test_bad_input_is_refused(index, se, message):
    with pytest.raises(ModelError, match=message):
        population_trend(index, se)
