import numpy as np
import pytest
from scipy import optimize, stats

import pywrap_cmr as cmr
from tests.inference.studies import fit, known_fates, songbirds

CHI2 = stats.chi2.ppf(0.95, 1)
pytestmark = pytest.mark.filterwarnings("error::pywrap_cmr.CMRWarning")


@pytest.mark.parametrize("link", ["logit", "sin", "identity", "cloglog"])
def test_no_deaths_and_no_survivors(link):
    table = cmr.profile_intervals(fit(cmr.Param("~ time", link), known_fates([[40, 0]])), "s")
    limit = np.exp(-CHI2 / 80)
    assert table[["lcl", "ucl"]].to_numpy() == pytest.approx(np.array([[limit, 1], [0, 1 - limit]]), abs=1e-5)


def test_no_deaths_among_very_many():
    table = cmr.profile_intervals(fit("~ 1", known_fates([[50_000, 50_000]], 50_000)), "s")
    assert 1 - table["lcl"].iloc[0] == pytest.approx(CHI2 / 200_000, rel=1e-3)


@pytest.mark.parametrize(("alpha", "c_hat"), [(0.05, 1), (0.2, 3)])
def test_binomial_deviance_rises_by_the_quantile(alpha, c_hat):
    limits = cmr.profile_intervals(fit("~ sex"), "s", {"sex": "F"}, alpha=alpha, c_hat=c_hat).iloc[0]
    rise = 2 * (stats.binom.logpmf(89, 120, 89 / 120) - stats.binom.logpmf(89, 120, [limits["lcl"], limits["ucl"]]))
    assert limits["lcl"] < 89 / 120 < limits["ucl"]
    assert rise == pytest.approx(c_hat * stats.chi2.ppf(1 - alpha, 1), abs=1e-3)


def test_refitting_with_the_cell_fixed_at_a_limit_costs_the_quantile():
    model = cmr.CJS(songbirds(), phi="~ time", p="~ sex")
    free = model.fit("python")
    for limit in cmr.profile_intervals(free, "phi", {"time": 3}).iloc[0][["lcl", "ucl"]]:
        held = model.replace(phi=cmr.Param("~ time", fix={"time": 3, "value": limit})).fit("python")
        assert held.neg2loglik - free.neg2loglik == pytest.approx(CHI2, abs=1e-3)


def test_a_product_with_one_factor_on_the_boundary():
    def loglik(a, b):
        return stats.binom.logpmf(40, 40, a) + stats.binom.logpmf(38, 40, b)

    row = cmr.profile_intervals(fit("~ time", known_fates([[40, 38]])), "survival").iloc[0]
    for limit in row[["lcl", "ucl"]]:
        best = optimize.minimize_scalar(
            lambda a, s=limit: -loglik(a, s / a), bounds=(limit, 1), options={"xatol": 1e-10}
        )
        assert 2 * (loglik(1, 0.95) + best.fun) == pytest.approx(CHI2, abs=1e-3)


def test_confounded_and_fixed_rows():
    last = cmr.profile_intervals(cmr.CJS(songbirds(), phi="~ time", p="~ time").fit("python"), "p", {"time": 6}).iloc[0]
    assert last["status"] == "not estimable" and last["ucl"] == 1 and 0 < last["lcl"] < 0.7 * 0.6
    table = cmr.profile_intervals(fit(cmr.Param("~ 1", fix={"time": 1, "value": 0.7})), "s")
    assert table.loc[0, ["lcl", "ucl"]].tolist() == [0.7, 0.7]
