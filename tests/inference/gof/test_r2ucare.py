"""Comparisons with R2ucare itself, and with its published answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pywrap_cmr.data import read
from pywrap_cmr.inference.gof import goodness_of_fit
from pywrap_cmr.inference.gof.pooling import pool_ends, pool_smallest
from tests.inference.gof.studies import study

needs_r2ucare = pytest.mark.r("R2ucare")
FUNCTIONS = {
    "3.SR": "test3sr",
    "3.SM": "test3sm",
    "2.CT": "test2ct",
    "2.CL": "test2cl",
    "WBWA": "test3Gwbwa",
    "3G.SR": "test3Gsr",
    "3G.SM": "test3Gsm",
    "M.ITEC": "testMitec",
    "M.LTEC": "testMltec",
}


def in_r(code, **variables):
    from pywrap_cmr import rbridge

    return rbridge.evaluate(code, **variables)


def assert_agrees(data, tests, atol=0.01):
    ours = goodness_of_fit(data).set_index("test")
    for test in tests:
        code = f"set.seed(1); unname(R2ucare::{FUNCTIONS[test]}(x, freq)[[1]])"
        chi2, df = in_r(code, x=data.codes.astype(float), freq=data.frame["freq"].to_numpy(float))[:2]
        assert ours.loc[test, "chi2"] == pytest.approx(chi2, abs=atol, rel=0.01 * test.startswith("M.")), test
        if test == "3G.SR":
            assert ours.loc[test, "df"] <= df  # R2ucare gives 1 df to a table with an empty margin
        else:
            assert ours.loc[test, "df"] == df, test


def test_the_dippers_match_the_published_answers(reference):
    table = goodness_of_fit(read(reference / "dipper.inp", groups={"sex": ["Male", "Female"]}), by="sex")
    components = table[table["test"] != "total"]
    assert components["sex"].tolist() == ["Male"] * 4 + ["Female"] * 4
    assert_allclose(components["chi2"], [6.778, 0, 4.284, 0, 4.985, 2.041, 3.250, 0], atol=0.01)
    assert components["df"].tolist() == [5, 2, 2, 0, 5, 3, 4, 0]


def test_the_transients_match_the_published_answers(reference):
    table = goodness_of_fit(read(reference / "transient.inp"))[:-1]
    assert_allclose(table["chi2"], [267.849, 8.546, 5.610, 6.188], atol=0.01)
    assert table["df"].tolist() == [6, 12, 5, 5]


def test_the_geese_match_the_published_answers(reference):
    table = goodness_of_fit(read(reference / "geese.inp"))[:-1]
    assert table["test"].tolist() == ["WBWA", "3G.SR", "3G.SM", "M.ITEC", "M.LTEC"]
    assert_allclose(table["chi2"][:3], [472.855, 117.753, 302.769], atol=0.001)
    assert_allclose(table["chi2"][3:], [68.225, 20.989], rtol=0.01)
    assert table["df"].tolist() == [20, 12, 119, 27, 19]


@pytest.mark.parametrize(("name", "chi2", "df"), [("sooty", [20.674, 6.371], [14, 5]), ("mssurv", [0.857, 0], [9, 0])])
def test_real_mixtures_match_the_answers_of_r2ucare_which_is_slow_on_them(reference, name, chi2, df):
    table = goodness_of_fit(read(reference / f"{name}.inp")).set_index("test").loc[["M.ITEC", "M.LTEC"]]
    assert_allclose(table["chi2"], chi2, rtol=0.01)
    assert table["df"].tolist() == df


@needs_r2ucare
@pytest.mark.parametrize(
    ("name", "tests"),
    [("wolf", list(FUNCTIONS)[:4]), ("sooty", list(FUNCTIONS)[4:7]), ("mssurv", list(FUNCTIONS)[4:7])],
)
def test_real_data_match_r2ucare(reference, name, tests):
    assert_agrees(read(reference / f"{name}.inp"), tests)


@needs_r2ucare
@pytest.mark.parametrize(("seed", "n"), [(0, 60), (1, 150), (2, 300), (3, 1000)])
def test_one_state_with_losses_matches_r2ucare(seed, n):
    assert_agrees(study(seed, n=n, occasions=9, p=0.35, phi=0.85, losses=0.05), list(FUNCTIONS)[:4])


@needs_r2ucare
@pytest.mark.parametrize(("states", "n"), [(2, 300), (3, 600)])
def test_several_states_match_r2ucare(states, n):
    assert_agrees(study(states, n=n, states=states, occasions=6), list(FUNCTIONS)[4:7])


@needs_r2ucare
def test_the_mixtures_match_r2ucare():
    assert_agrees(study(0, n=1500, states=2, occasions=5, phi=0.9, p=0.4, losses=0.03), ["M.ITEC", "M.LTEC"])


@needs_r2ucare
def test_the_signed_tests_match_r2ucare_where_every_occasion_is_tested():
    data = study(5, transients=0.3, p_after_capture=0.7)
    code = "unname(c(R2ucare::test3sr(x, freq)[[1]][4], R2ucare::test2ct(x, freq)[[1]][4]))"
    expected = in_r(code, x=data.codes.astype(float), freq=data.counts.astype(float))
    assert_allclose(goodness_of_fit(data)["z"].dropna(), expected, atol=0.003)


@needs_r2ucare
@pytest.mark.parametrize(
    ("pool", "n_rows", "call"),
    [
        (pool_ends, 2, "pool2K(x)"),
        (pool_smallest, 2, "pooling_ct(x)"),
        (pool_smallest, 5, "pooling_ct(x)"),
        (lambda table: pool_smallest(table, 3), 6, "pooling_mixtures(6, 3, 3, x)"),
    ],
)
def test_pooling_matches_r2ucare(pool, n_rows, call):
    rng = np.random.default_rng(n_rows)
    tables = [rng.poisson(rng.gamma(1, 2, (n_rows, 1)) * rng.gamma(1, 3, 7)) * 1.0 for _ in range(150)]
    tables = [table for table in tables if table[-3:].any(axis=1).all()]
    for table, expected in zip(
        tables, in_r(f"lapply(tables, function(x) R2ucare::{call})", tables=tables), strict=True
    ):
        assert_array_equal(pool(table), expected)
