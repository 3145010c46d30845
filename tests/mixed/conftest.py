import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def broods():
    """Simulated broods: nest boxes within sites, crossed with years."""
    rng = np.random.default_rng(3)
    n = 240
    year, box = rng.integers(0, 8, n), rng.integers(0, 30, n)
    age, effort = rng.integers(1, 7, n), rng.uniform(0.5, 2, n)
    eta = 0.1 * age + rng.normal(0, 0.5, 8)[year] + rng.normal(0, 0.5, 30)[box] + rng.normal(0, 0.6, 6)[box // 5]
    eggs = rng.integers(3, 8, n)
    hatched = rng.binomial(eggs, 1 / (1 + np.exp(-eta)))
    columns = {
        "year": 1990 + year,
        "site": [f"s{i}" for i in box // 5],
        "box": [f"b{i}" for i in box % 5],
        "age": age,
        "attempt": rng.choice(["first", "second", "replacement"], n),
        "effort": effort,
        "mass": 20 + eta + rng.normal(0, 0.7, n),
        "fledged": rng.poisson(effort * np.exp(eta)),
        "hatched": hatched,
        "failed": eggs - hatched,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(100, 100 + n))
