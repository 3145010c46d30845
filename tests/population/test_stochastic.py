import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from pywrap_cmr.errors import ModelError, ModelWarning
from pywrap_cmr.population import MatrixModel
from pywrap_cmr.population.projection import Projection
from pywrap_cmr.population.stochastic import separate_years, simulate, whole_years
from tests.population.owls import owl_matrix, owl_matrix_by_assignment, owl_rates


def on_logit_scale(**rates):
    return owl_matrix(**rates | {"p": expit(rates["p"])})


def with_a_ceiling(**rates):
    return owl_matrix(**rates | {"a": min(rates["a"], 0.8)})


def twelve_ages(j, y, a, F1, **_):
    matrix = np.diag([y] + [a] * 10, k=-1)
    matrix[0] = F1 * j / 2
    return matrix


def plain_loop(function, names, sequence, burn_in):
    population, total = 1, 0
    for step, rates in enumerate(sequence):
        matrix = function(**dict(zip(names, rates, strict=True)))
        before = population * np.ones(len(matrix))
        after = matrix @ before
        total += math.log(after.sum() / before.sum()) * (step >= burn_in)
        population = after / after.sum()
    return total


@pytest.mark.parametrize("correlated", [True, False])
@pytest.mark.parametrize(
    "function", [owl_matrix, owl_matrix_by_assignment, on_logit_scale, with_a_ceiling, twelve_ages]
)
def test_the_simulation_equals_a_plain_loop(function, correlated):
    rates = owl_rates()
    yearly, names = rates.to_numpy(), tuple(rates)
    shifts = 0.01 * np.eye(3, 11, k=-1)
    years = np.random.default_rng(1).integers(14, size=(1 if correlated else 11, 1234))
    environment = (whole_years if correlated else separate_years)(Projection(function, names), yearly, shifts)
    growth, lengths = simulate(environment, years, 37, 3, 12 if function is twelve_ages else 3)
    sequence = yearly[years.T, np.arange(11)]
    assert lengths.sum() == 1234 - 37
    assert_allclose(growth.sum(axis=1), [plain_loop(function, names, sequence + s, 37) for s in shifts], rtol=1e-10)


@pytest.mark.parametrize("function", [owl_matrix, owl_matrix_by_assignment, on_logit_scale])
def test_the_function_is_not_called_at_every_step(function):
    calls = []

    def counted(**rates):
        calls.append(1)
        return function(**rates)

    MatrixModel(counted, owl_rates()).stochastic(correlated=False, steps=50_000, burn_in=0, sensitivities=False)
    assert len(calls) < 5000


def test_one_stage_has_the_closed_form_with_and_without_correlation():
    f, s = np.array([0.2, 0.9, 0.5]), np.array([0.3, 0.8, 0.6])
    model = MatrixModel(lambda f, s: [[f + s]], {"f": f, "s": s})
    for correlated, growth in ((True, f + s), (False, np.add.outer(f, s))):
        result = model.stochastic(correlated=correlated, steps=400_000)
        assert result.se == pytest.approx(np.log(growth).std() / math.sqrt(400_000), rel=0.25)
        assert result.log_growth_rate == pytest.approx(np.log(growth).mean(), abs=4 * result.se)
        assert result.approximation == pytest.approx(np.log(growth.mean()) - growth.var() / growth.mean() ** 2 / 2)
        row = result.sensitivities.loc["f"]
        change = np.exp(np.log(growth + 0.01).mean()) - np.exp(np.log(growth).mean())
        assert row["sensitivity"] == pytest.approx(change / 0.01, rel=0.003)
        assert row["log_sensitivity"] == pytest.approx(np.log1p(0.01 / growth).mean() / 0.01, rel=0.003)
        assert row["deterministic"] == pytest.approx(1)


def test_the_errors_match_the_spread_between_seeds():
    model = MatrixModel(owl_matrix, owl_rates())
    runs = [model.stochastic(steps=2500, burn_in=25, seed=seed) for seed in range(60)]
    spread = np.std([run.log_growth_rate for run in runs])
    assert np.mean([run.se for run in runs]) == pytest.approx(spread, rel=0.25)
    tables = np.array([run.sensitivities[["sensitivity", "se"]] for run in runs])
    assert_allclose(tables[:, :, 1].mean(axis=0), tables[:, :, 0].std(axis=0), rtol=0.3)


@pytest.mark.parametrize("correlated", [True, False])
def test_the_owls_rank_survival_as_the_paper_does(correlated):
    model = MatrixModel(owl_matrix, owl_rates())
    result = model.stochastic(correlated=correlated, steps=200_000)
    assert list(result.sensitivities["sensitivity"].nlargest(3).index) == ["j", "a", "y"]
    assert result.growth_rate < model.growth_rate
    assert result.approximation == pytest.approx(result.log_growth_rate, abs=0.001)


def test_a_seed_repeats_the_run_with_or_without_sensitivities():
    model = MatrixModel(owl_matrix, owl_rates())
    full, bare = (model.stochastic(steps=500, burn_in=0, seed=3, sensitivities=wanted) for wanted in (True, False))
    assert full.log_growth_rate == pytest.approx(bare.log_growth_rate, rel=1e-12)
    assert bare.sensitivities.empty


def test_a_shift_larger_than_a_rate_warns():
    with pytest.warns(ModelWarning, match=r"exceeds the mean of \['s'\]"):
        MatrixModel(lambda s: [[1000 * s]], {"s": [0.001, 0.002]}).stochastic(steps=100)


def test_impossible_runs_are_refused():
    with pytest.raises(ModelError, match="rates that vary"):
        MatrixModel([[1.1]]).stochastic()
    with pytest.raises(ModelError, match="no animal alive"):
        MatrixModel(lambda s: [[s]], {"s": [0, 2]}).stochastic(steps=100)
    with pytest.raises(ModelError, match=r"different years \(s = 0.3, g = 0.5\)"):
        MatrixModel(lambda s, g: [[s - g]], {"s": [0.3, 0.9], "g": [0.2, 0.5]}).stochastic(correlated=False)
    with pytest.raises(ModelError, match="steps is 10"):
        MatrixModel(owl_matrix, owl_rates()).stochastic(steps=10)
