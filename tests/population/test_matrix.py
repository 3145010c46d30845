import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pywrap_cmr.errors import ModelError, ModelWarning
from pywrap_cmr.inference.variance import variance_components
from pywrap_cmr.mixed import MixedModel
from pywrap_cmr.population import MatrixModel


def two_stages(f, j, a):
    return [[f * j, f * j], [a, a]]


def test_every_matrix_gives_popbios_values(reference):
    table = pd.read_csv(reference / "popbio_matrices.csv")
    assert table["matrix"].nunique() == 6
    for name, rows in table.groupby("matrix"):
        want = rows.drop(columns="matrix").pivot(index="to", columns="from")
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = MatrixModel(want["a"])
        assert ["reducible" in str(warning.message) for warning in caught] == [True] * (name == "whale")
        close = {"atol": 1e-8, "rtol": 0}
        assert_allclose(model.growth_rate, want["lambda"], **close)
        assert_allclose(model.sensitivities(), want["sensitivity"], **close)
        assert_allclose(model.elasticities(), want["elasticity"], **close)
        assert_allclose(model.stable_stages, want["stable_stage_to"][1], **close)
        assert_allclose(model.reproductive_value, want["repro_value_to"][1], **close)


def test_named_rates_match_the_closed_form():
    model = MatrixModel(two_stages, {"f": 3, "j": 0.16, "a": 0.475}, stages=["yearling", "adult"])
    growth = 3 * 0.16 + 0.475
    assert model.growth_rate == pytest.approx(growth)
    assert model.sensitivities().to_dict() == pytest.approx({"f": 0.16, "j": 3, "a": 1}, rel=1e-8)
    assert model.elasticities()["a"] == pytest.approx(0.475 / growth)
    assert model.stable_stages["adult"] == pytest.approx(0.475 / growth)
    assert model.sensitivities("entries").loc["yearling", "adult"] == pytest.approx(0.475 / growth)


def test_a_rate_at_the_edge_of_its_range_has_a_sensitivity():
    model = MatrixModel(lambda x: [[1 + x + np.sqrt(x) ** 4]], {"x": 0})
    assert model.sensitivities()["x"] == pytest.approx(1)


def test_a_frames_columns_are_matched_to_its_rows():
    frame = pd.DataFrame({"old": [2, 0.5], "young": [0, 0.25]}, index=["young", "old"])
    assert MatrixModel(frame).growth_rate == pytest.approx((0.5 + np.sqrt(0.25 + 2)) / 2)


def test_a_periodic_matrix_warns_and_takes_the_positive_root():
    with pytest.warns(ModelWarning, match="periodic"):
        model = MatrixModel([[0, 8], [0.5, 0]])
    assert model.growth_rate == pytest.approx(2)
    assert_allclose(model.stable_stages, [0.8, 0.2])


def test_a_repeated_root_has_a_growth_rate_and_no_sensitivities():
    with pytest.warns(ModelWarning, match="reducible"):
        model = MatrixModel([[0.9, 0], [0.1, 0.9]])
    assert model.growth_rate == 0.9
    with pytest.raises(ModelError, match="not unique"):
        model.sensitivities()


@pytest.mark.parametrize(
    ("matrix", "rates", "message"),
    [
        ([[1, -0.1], [1, 1]], None, "-0.1 in row 1, column 2"),
        ([[1, np.nan], [1, 1]], None, "nan in row 1, column 2"),
        ([[1, 2, 3], [1, 1, 1]], None, "must be square"),
        ([[1, 2], [1]], None, "equal length"),
        ([[1]], {"a": 1}, "as a function"),
        (two_stages, None, "needs rates"),
        (two_stages, {"f": 1, "j": 1}, "missing a required argument: 'a'"),
        (two_stages, {"f": 1, "j": [0.1, 0.2], "a": [0.1, 0.2, 0.3]}, "'j' has 2 values"),
        (two_stages, {"f": 1, "j": 1, "a": pd.Series({1990: 0.9, 1991: -0.1})}, "year 1991"),
        (two_stages, {"f": 1, "j": 1, "a": pd.Series({1990: 0.9, 1991: np.nan})}, "'a' is nan in year 1991"),
        (two_stages, {"f": 1, "j": 1, "a": pd.Series([0.9, 0.8], [1990, 1990])}, "1990 twice"),
    ],
)
def test_bad_input_is_refused(matrix, rates, message):
    with pytest.raises(ModelError, match=message):
        MatrixModel(matrix, rates)


def test_rates_are_matched_by_year_whatever_their_order_or_type():
    rates = {"f": 2, "j": pd.Series([0.1, 0.2], [1990.0, 1991.0]), "a": pd.Series([0.7, 0.6], ["1991", "1990"])}
    assert MatrixModel(two_stages, rates).rates.loc[1991].tolist() == [2, 0.2, 0.7]


def test_mismatched_years_are_an_error_that_years_mends():
    rates = {"f": 2, "j": pd.Series([0.1, 0.2, 0.3], [1, 2, 3]), "a": pd.Series([0.7, 0.6], [2, 3])}
    with pytest.raises(ModelError, match=r"'a' has no value for the years \[1\].*years=\[2, 3\]"):
        MatrixModel(two_stages, rates)
    assert MatrixModel(two_stages, rates, years=[2, 3]).growth_rate == pytest.approx(2 * 0.25 + 0.65)


def test_an_array_is_not_matched_to_years_in_doubt():
    rates = {"f": [2, 3], "j": pd.Series([0.1, 0.2], [1, 2]), "a": pd.Series([0.7, 0.6], [2, 1])}
    with pytest.raises(ModelError, match="'f' has no years"):
        MatrixModel(two_stages, rates)


def test_variance_components_give_their_shrunken_estimates():
    raw = pd.Series([0.4, 0.5, 0.6], [2001, 2002, 2003])
    model = MatrixModel(two_stages, {"f": 2, "j": 0.2, "a": variance_components(raw, 0.0075 * np.eye(3))})
    assert model.rates["a"].to_dict() == pytest.approx({2001: 0.45, 2002: 0.5, 2003: 0.55})


def test_a_mixed_fit_gives_its_year_effects():
    rng = np.random.default_rng(0)
    broods = pd.DataFrame({"year": np.repeat(range(2001, 2009), 10)})
    broods["young"] = 4 + np.repeat(rng.normal(0, 0.6, 8), 10) + rng.normal(0, 0.5, 80)
    fit = MixedModel("young ~ 1 + (1 | year)", broods).fit(engine="python", reml=True)
    means, within = broods.groupby("year")["young"].mean(), broods.groupby("year")["young"].var().mean()
    shrunk = means.mean() + (1 - within / 10 / means.var()) * (means - means.mean())
    rates = MatrixModel(two_stages, {"f": fit, "j": 0.2, "a": pd.Series(0.5, range(2008, 2000, -1))}).rates
    assert rates["f"].to_dict() == pytest.approx(shrunk.to_dict(), abs=1e-4)

    by_site = MixedModel("young ~ 1 + (1 | site)", broods.rename(columns={"year": "site"})).fit(engine="python")
    with pytest.raises(ModelError, match="say which is the year"):
        MatrixModel(two_stages, {"f": by_site, "j": 0.2, "a": 0.5})
