import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import pywrap_cmr as cmr
from tests.inference.studies import SURVIVED, fit


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("c_hat", [1, 2])
def test_likelihood_ratio_is_the_g_test(c_hat):
    alive = SURVIVED.sum(axis=0)
    g = stats.chi2_contingency([alive, 80 - alive], lambda_="log-likelihood").statistic / c_hat
    row = cmr.likelihood_ratio_test(fit("~ time"), fit("~ 1"), c_hat=c_hat).iloc[0]
    assert [row["chi2"], row["df"], row["p_value"]] == pytest.approx([g, 2, stats.chi2.sf(g, 2)])
    assert row["reduced"] == "s(~ 1)"


def test_models_that_are_not_nested():
    with pytest.raises(cmr.ModelError, match="neither is nested"):
        cmr.likelihood_ratio_test(fit("~ sex"), fit("~ Time"))
    with pytest.raises(cmr.ModelError, match="fits better"):
        cmr.likelihood_ratio_test(fit("~ sex"), fit("~ time"))
    with pytest.warns(cmr.ModelWarning, match="not nested"):
        cmr.likelihood_ratio_test(fit("~ I(time == 2)"), fit("~ sex * Time"))


@pytest.mark.filterwarnings("error::pywrap_cmr.CMRWarning")
def test_analysis_of_deviance_matches_a_binomial_glm():
    alive = SURVIVED.sum(axis=0)
    glm = sm.GLM(np.c_[alive, 80 - alive], sm.add_constant(np.arange(3)), sm.families.Binomial()).fit()
    f = (glm.null_deviance - glm.deviance) / glm.deviance
    fits = [fit(formula) for formula in ("~ 1", "~ Time", "~ time")]
    table = cmr.analysis_of_deviance(*fits)
    expected = [f, stats.f.sf(f, 1, 1), 1 - glm.deviance / glm.null_deviance]
    assert table.loc["covariate", ["f", "p_value", "r2"]].tolist() == pytest.approx(expected)
    with pytest.raises(cmr.ModelError, match="in that order"):
        cmr.analysis_of_deviance(*fits[::-1])
