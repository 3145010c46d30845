import numpy as np
import pytest
from scipy import sparse

from pywrap_cmr.errors import FormulaError
from pywrap_cmr.formula import aliasing


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_rows", [7, 700_000])
def test_a_square_of_years_is_kept_and_a_shifted_square_is_not(form, n_rows):
    year = 1997.0 + np.arange(n_rows) % 7
    kept, alias = aliasing(form(np.column_stack([np.ones(n_rows), year, year**2, year - 2000, 0 * year])))
    assert kept.tolist() == [0, 1, 2]
    np.testing.assert_allclose(alias, [[-2000, 0], [1, 0], [0, 0]], rtol=1e-6, atol=1e-9)


def test_the_last_indicator_of_each_full_factor_is_dropped():
    rng = np.random.default_rng(0)
    a, b = (sparse.eye(size, format="csr")[rng.integers(size, size=20_000)] for size in (300, 5))
    kept, alias = aliasing(sparse.hstack([np.ones((20_000, 1)), a, b]))
    assert sorted(set(range(306)) - set(kept)) == [300, 305]
    np.testing.assert_allclose(alias.T, [[1] + [-1] * 299 + [0] * 4, [1] + [0] * 299 + [-1] * 4], atol=1e-9)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3, 2)])
def test_nothing_to_keep(shape):
    kept, alias = aliasing(np.zeros(shape))
    assert kept.size == 0 and alias.shape == (0, shape[1])


def test_a_missing_value_is_refused():
    with pytest.raises(FormulaError, match="missing"):
        aliasing(np.array([[1.0, np.nan]]))
