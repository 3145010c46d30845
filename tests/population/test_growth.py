"""Pradel's growth rate as an input of `propagate`."""

import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr

LENGTHS = np.array([1, 0.5, 2, 1, 1])


@pytest.fixture(scope="module")
def data():
    population = pd.DataFrame({"n": [400, 500], "sex": ["F", "M"]})
    options = {"intervals": LENGTHS, "begin_time": 2001}
    return cmr.Pradel.simulate_study(population, {"phi": 0.6, "f": 0.45, "p": 0.5}, n_occasions=6, data_options=options)


@pytest.fixture(scope="module")
def fit(data):
    return cmr.Pradel(data, f="~ time").fit("python")


def test_the_mean_is_the_whole_change_spread_over_the_study(fit):
    def by_hand(estimates):
        rates = np.asarray(estimates["phi"]) + np.asarray(estimates["f"])
        return np.prod(rates**LENGTHS) ** (1 / LENGTHS.sum())

    adjusted = fit.with_c_hat(2)
    mean, expected = cmr.mean_growth(adjusted), adjusted.derive(by_hand)
    assert mean.frame[["estimate", "se"]].to_numpy() == pytest.approx(expected[["estimate", "se"]].to_numpy(), rel=1e-4)
    assert mean.frame.attrs["c_hat"] == 2 and abs(mean.frame["estimate"][0] - 1.05) < 3 * mean.frame["se"][0]


def test_a_span_and_another_unit_of_time(fit):
    rate = fit.estimates("growth").set_index("time")["estimate"][2002.5]
    assert cmr.mean_growth(fit, start=2002.5, end=2004.5, per=12).frame["estimate"][0] == pytest.approx(rate**12)


@pytest.mark.filterwarnings("error")
def test_growth_keeps_its_covariance_with_survival_in_the_annual_cycle(data):
    """Growth less survival is recruitment, so with a fecundity of 1 first-year survival is f, with f's error."""
    fit = cmr.Pradel(data, f="~ sex").fit("python")
    fixed = {"fecundity": 1, "adult_breeding_survival": 0.99, "postfledging_survival": 0.9}
    expected = fit.estimates("f").set_index("sex").loc["M", ["estimate", "se"]].tolist()
    for growth in (cmr.mean_growth(fit), fit.joint_estimates("growth")):
        inputs = {"growth_rate": growth.select(sex="M"), "adult_survival": fit.joint_estimates("phi"), **fixed}
        row = cmr.propagate(cmr.annual_cycle, inputs, draws=2000).loc["first_year_survival"]
        assert [row["estimate"], row["se"]] == pytest.approx(expected, rel=0.06)


def test_a_comparison_gives_the_mean_of_the_averaged_rates(data, fit):
    models = cmr.compare([fit, cmr.Pradel(data, Lambda="~ 1").fit("python")])
    rates = models.average("growth")["estimate"]
    assert cmr.mean_growth(models).frame["estimate"][0] == pytest.approx(np.prod(rates**LENGTHS) ** (1 / 5.5))


def test_a_mean_of_confounded_rates_is_not_estimable(data):
    fit = cmr.Pradel(data, phi="~ time", f="~ time", p="~ time").fit("python")
    with pytest.warns(cmr.ModelWarning, match="from time 2001, 2005.5"):
        assert cmr.mean_growth(fit).frame["status"][0] == "not estimable"
    inner = cmr.mean_growth(fit, start=2002, end=2005.5)
    assert inner.frame["status"][0] == "ok"
    assert inner.draw(4000, np.random.default_rng(0)).std() == pytest.approx(inner.frame["se"][0], rel=0.15)


def test_mistakes(data, fit):
    for options, message in (({"start": 2003}, "no occasion"), ({"end": 2001}, "before end"), ({"per": 0}, "above 0")):
        with pytest.raises(cmr.ModelError, match=message):
            cmr.mean_growth(fit, **options)
    with pytest.raises(cmr.ModelError, match="as a number, such as 2001"):
        cmr.mean_growth(fit, start="2002")
    with pytest.raises(cmr.ModelError, match="fit of Pradel"):
        cmr.mean_growth(cmr.CJS(data).fit("python"))
    with pytest.raises(cmr.ModelError, match="mean_growth"):
        cmr.propagate(lambda growth: growth, {"growth": fit})
