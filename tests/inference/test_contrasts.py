import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import pywrap_cmr as cmr
from tests.inference.studies import akaike_weights, fit, known_fates, pooled

Z_OF_SEX = (89 - 75) / 120 / np.sqrt((89 * 31 + 75 * 45) / 120**3)


@pytest.mark.parametrize(("alternative", "tail"), [("two-sided", 2), ("greater", 1)])
def test_two_binomial_proportions(alternative, tail):
    row = cmr.contrast(fit("~ sex"), "s", alternative=alternative, c_hat=4).iloc[0]
    assert [row["z"], row["p_value"]] == pytest.approx([Z_OF_SEX / 2, tail * stats.norm.sf(Z_OF_SEX / 2)], rel=1e-5)
    assert (row["first"], row["second"]) == ("sex F", "sex M")


def test_against_a_value():
    table = cmr.contrast(fit("~ sex"), "s", against=0.7, alternative="less")
    s = np.array([89, 75]) / 120
    assert table["p_value"].to_numpy() == pytest.approx(
        stats.norm.cdf((s - 0.7) / np.sqrt(s * (1 - s) / 120)), rel=1e-5
    )


def test_averaged_estimates_bring_their_covariance():
    """The sexes are equal in s(~ 1), so only s(~ sex) adds to the difference and to its sampling variance."""
    w = akaike_weights([pooled((0, 1))[2], pooled(1)[2]], [1, 2])[1]
    gap, models = 14 / 120, cmr.compare([fit("~ 1"), fit("~ sex")])
    expected = [w * gap, np.sqrt(w * (gap / Z_OF_SEX) ** 2 + w * (1 - w) * gap**2)]
    for table in (cmr.contrast(models, "s", [("F", "M")]), cmr.contrast(models.joint_estimates("s"))):
        assert table.loc[0, ["difference", "se"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_dunn_sidak_has_the_gull_papers_levels():
    table = cmr.contrast(fit("~ time"), "s", correction="dunn-sidak").sort_values("p_value")
    assert table["level"].round(3).tolist() == [0.017, 0.025, 0.05]
    assert table["p_adjusted"].to_numpy() == pytest.approx(multipletests(table["p_value"], method="holm-sidak")[1])


def test_coefficients():
    row = cmr.contrast(fit("~ sex"), "coef", [("s:sexM", 0)]).iloc[0]
    assert row["z"] == pytest.approx(np.log(75 * 31 / 45 / 89) / np.sqrt(1 / 75 + 1 / 45 + 1 / 89 + 1 / 31), rel=1e-5)


def test_boundaries_and_equal_parameters_have_no_test():
    table = cmr.contrast(fit("~ time", known_fates([[40, 20, 30]])), "s", correction="dunn-sidak")
    assert table["status"].tolist() == ["boundary", "boundary", "ok"]
    assert table["significant"].tolist() == [False, False, True] and table["level"].iloc[2] == pytest.approx(0.05)
    same = cmr.contrast(fit("~ 1"), "s", by="sex").iloc[0]
    assert same["status"] == "fixed" and np.isnan(same["z"])


def test_unclear_requests_are_refused():
    full = fit("~ sex * time")
    with pytest.raises(cmr.ModelError, match="3 different estimates; also give time"):
        cmr.contrast(full, "s", [({"sex": "F"}, 0.5)])
    with pytest.raises(cmr.ModelError, match="lacks their covariance"):
        cmr.contrast(full.estimates("s"))
    with pytest.raises(cmr.ModelError, match="pairs is a list"):
        cmr.contrast(full, "s", ({"sex": "F", "time": 1}, {"sex": "M", "time": 1}))
