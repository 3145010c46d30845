import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pywrap_cmr.errors import ModelError, ModelWarning
from pywrap_cmr.population import MatrixModel, annual_cycle, beta_distribution, propagate, rescale_survival

RATES = {
    "growth_rate": 0.965,
    "fecundity": 3.06,
    "adult_survival": 0.475,
    "adult_breeding_survival": 0.971,
    "postfledging_survival": 0.322,
}


def test_table_2_of_the_fledgling_paper():
    inputs = {
        "growth_rate": stats.norm(0.965, 0.022),
        "fecundity": stats.norm(3.06, 0.03),
        "adult_survival": beta_distribution(0.475, 0.02),
        "adult_breeding_survival": beta_distribution(0.971, 0.02),
        "postfledging_survival": beta_distribution(0.322, 0.045),
    }
    published = {
        "juvenile_nonbreeding_survival": (0.507, 0.081),
        "first_year_survival": (0.160, 0.010),
        "adult_nonbreeding_survival": (0.490, 0.023),
        "juvenile_nonbreeding_rescaled": (0.959, 0.009),
        "adult_nonbreeding_rescaled": (0.957, 0.003),
    }
    table = propagate(annual_cycle, inputs)
    assert_allclose(table.loc[list(published), ["estimate", "se"]], list(published.values()), atol=0.005)


def test_the_derived_rates_give_back_the_growth_rate():
    cycle = annual_cycle(**RATES)
    recruits = 3.06 * 0.322 * cycle["juvenile_nonbreeding_survival"]
    adults = 0.971 * cycle["adult_nonbreeding_survival"]
    assert MatrixModel([[recruits, recruits], [adults, adults]]).growth_rate == pytest.approx(0.965)


def test_rates_that_cannot_balance_warn_and_are_not_clipped():
    with pytest.warns(ModelWarning, match="outside 0 to 1"):
        assert annual_cycle(**RATES | {"growth_rate": 2})["juvenile_nonbreeding_survival"] > 1
    with pytest.warns(ModelWarning, match="warned 20 times in 20 draws"):
        propagate(annual_cycle, RATES | {"growth_rate": 2}, draws=20)


def test_survival_is_rescaled_and_keeps_its_labels():
    assert rescale_survival(0.25, period=2, to=1) == 0.5
    assert rescale_survival(pd.Series({"F": 0.9}), 1, 3)["F"] == pytest.approx(0.729)


def test_bad_input_is_refused():
    with pytest.raises(ModelError, match="95, which is no probability"):
        rescale_survival(95, 1, 3)
    with pytest.raises(ModelError, match="period is 0"):
        rescale_survival(0.9, 0, 3)
    with pytest.raises(ModelError, match="fecundity is 0"):
        annual_cycle(**RATES | {"fecundity": 0})
