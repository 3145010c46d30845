import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from pywrap_cmr.inference.gof.contingency import expected_mixture, independence, mixture
from pywrap_cmr.inference.gof.pooling import is_sparse


def test_sparse_tables_match_scipys_fisher_test():
    tables = np.random.default_rng(0).poisson([[1, 2], [3, 9]], (200, 2, 2)).astype(float)
    sparse = [table for table in tables if is_sparse(table) and table.any(axis=0).all() and table.any(axis=1).all()]
    assert len(sparse) > 100
    for table in sparse:
        result = independence(table)
        assert result.method == "Fisher"
        assert stats.chi2.sf(result.chi2, 1) == pytest.approx(stats.fisher_exact(table).pvalue)


def test_a_tiny_fisher_p_gives_a_finite_chi_square():
    result = independence(np.array([[200.0, 0], [0, 10**6]]))
    log_p = special.gammaln(201) + special.gammaln(10**6 + 1) - special.gammaln(10**6 + 201)
    assert np.log(2) + stats.norm.logsf(result.root) == pytest.approx(log_p)


def test_an_expected_count_of_exactly_two_is_not_sparse():
    assert independence(np.array([[3.0, 4], [11, 31]])).method == "chi-square"


def test_empty_rows_and_columns_carry_no_df():
    result = independence(np.array([[10.0, 0, 20], [0, 0, 0], [30, 0, 15]]))
    assert result.df == 1
    assert result.chi2 == pytest.approx(stats.chi2_contingency([[10, 20], [30, 15]], correction=False).statistic)


def test_a_mixture_of_one_base_is_the_test_of_independence():
    table = np.array([[10.0, 25, 20], [30, 12, 15]])
    assert mixture(table[:1], table[1:])[:2] == pytest.approx((stats.chi2_contingency(table).statistic, 2), rel=1e-5)


def test_an_exact_mixture_fits_perfectly():
    bases = np.array([[40.0, 20, 8, 4], [4, 12, 20, 40]])
    assert mixture(np.array([[0.25, 0.75], [1, 0]]) @ bases, bases)[:2] == pytest.approx((0, 4), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_mixture_is_as_likely_as_a_general_optimisers_best(seed):
    rng = np.random.default_rng(seed)
    table = rng.poisson(rng.gamma(1, 8, (4, 4))) + 1.0

    def loss(x):
        bases = special.softmax(x[4:].reshape(2, 4), axis=1)
        return -(table * np.log(np.vstack([special.softmax(x[:4].reshape(2, 2), axis=1) @ bases, bases]))).sum()

    best = min(optimize.minimize(loss, rng.normal(size=12)).fun for _ in range(4))
    expected = expected_mixture(table, 2)
    assert_allclose(expected.sum(axis=1), table.sum(axis=1), rtol=1e-4)
    assert -(table * np.log(expected / expected.sum(axis=1, keepdims=True))).sum() == pytest.approx(best, abs=1e-3)
