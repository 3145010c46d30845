import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pywrap_cmr.errors import ModelError, ModelWarning
from pywrap_cmr.population import beta_distribution, propagate, sweep


def test_a_sum_of_normals_has_its_closed_form():
    inputs = {"x": stats.norm(1, 3), "y": stats.norm(2, 4), "k": 10}
    table = propagate(lambda x, y, k: {"sum": x + y + k, "k": k / 3}, inputs, draws=20_000)
    assert list(table.index) == ["sum", "k"]
    assert_allclose(table.loc["sum", ["estimate", "se", "lcl", "ucl"]], [13, 5, 13 - 9.8, 13 + 9.8], atol=0.25)
    assert table.loc["k"].tolist() == [10 / 3, 0, 10 / 3, 10 / 3]


def test_the_function_sees_one_draw_at_a_time():
    table = propagate(lambda x, y: np.mean([x, y]), {"x": stats.norm(), "y": stats.norm()})
    assert table.loc["value", "se"] == pytest.approx(math.sqrt(0.5), rel=0.04)


@pytest.mark.parametrize("draws", [150, 1000, 2500])
def test_arrays_of_one_length_stay_paired(draws):
    x = np.random.default_rng(0).normal(size=1000)
    inputs = {"x": x, "both": np.column_stack([x, 2 * x]), "y": pd.Series(x + 1)}
    table = propagate(lambda x, y, both: {"gap": y - x, "pair": both - x}, inputs, draws)
    assert_allclose(table.loc[["gap", "pair[0]"], ["estimate", "se"]], [[1, 0], [0, 0]], atol=1e-12)
    assert table.loc["pair[1]", "se"] == pytest.approx(1, abs=0.15)


def test_every_draw_is_used_once_when_the_numbers_agree():
    x = np.arange(500.0)
    assert propagate(lambda x: x, {"x": x}, draws=500)["estimate"].item() == pytest.approx(249.5)


def test_the_seed_decides_the_result_and_the_order_of_inputs_does_not():
    def run(inputs, seed):
        return propagate(lambda x, y: x * y, inputs, 200, seed)

    x, y = stats.norm(), stats.uniform()
    assert run({"x": x, "y": y}, 1).equals(run({"y": y, "x": x}, 1))
    assert not run({"x": x, "y": y}, 1).equals(run({"x": x, "y": y}, 2))


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda x: float(x) ** 0.5])
def test_draws_without_a_finite_result_are_counted(root):
    with pytest.warns(ModelWarning, match="50 of 200 draws"):
        table = propagate(lambda x: root(x), {"x": np.repeat([-1, 4, 4, 4], 50)}, draws=200)
    assert table["estimate"].item() == 2


def test_a_short_array_warns_that_it_is_taken_as_draws():
    with pytest.warns(ModelWarning, match="2 random draws"):
        propagate(lambda x: x, {"x": [0.5, 0.02]}, 10)


@pytest.mark.parametrize(
    ("function", "inputs", "message"),
    [
        (lambda x: math.log(x), {"x": -1}, "none of the 10 draws.*ValueError"),
        (lambda x: x, {"y": 1}, "do not match"),
        (lambda x: x, {"x": (0.5, 0.1)}, "tuple"),
        (lambda x: x, {"x": pd.DataFrame({"estimate": [0.5], "se": [0.1]})}, "joint_estimates"),
        (lambda x: None, {"x": 1}, "returned None"),
        (lambda x: x, [1], "give a dict"),
    ],
)
def test_bad_input_is_refused(function, inputs, message):
    with pytest.raises(ModelError, match=message):
        propagate(function, inputs, 10)


def test_a_beta_distribution_has_the_mean_and_se_asked_for():
    distribution = beta_distribution(0.971, 0.02)
    assert (distribution.mean(), distribution.std()) == pytest.approx((0.971, 0.02))


@pytest.mark.parametrize(("mean", "se"), [(0.5, 0.5), (0.5, 0), (1, 0.1), (np.nan, 0.1)])
def test_an_impossible_beta_is_refused(mean, se):
    with pytest.raises(ModelError, match="beta distribution"):
        beta_distribution(mean, se)


@pytest.mark.parametrize(("keep", "se"), [(False, 4), (True, 5)])
def test_a_sweep_moves_one_input_over_the_same_draws(keep, se):
    inputs = {"x": stats.norm(1, 3), "y": stats.norm(2, 4)}
    table = sweep(lambda x, y: x + y, inputs, "x", [0, 1, 5], keep_uncertainty=keep)
    assert list(table) == ["x", "quantity", "estimate", "se", "lcl", "ucl"]
    assert_allclose(np.diff(table["estimate"]), [1, 4])
    assert_allclose(table["estimate"], [2, 3, 7], atol=0.2)
    assert_allclose(table["se"], se, rtol=0.04)


def test_a_sweep_of_an_unknown_input_is_refused():
    with pytest.raises(ModelError, match="'z'"):
        sweep(lambda x: x, {"x": 1}, "z", [1, 2])
