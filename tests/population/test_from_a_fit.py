"""A capture model's estimates, carried into propagation and matrix models."""

import numpy as np
import pytest

import pywrap_cmr as cmr
from tests.inference.gof.studies import study


@pytest.fixture(scope="module")
def data():
    return study(0, n=3000, occasions=6, phi=0.6)


def test_inputs_from_one_fit_keep_their_covariance(data):
    fit = cmr.CJS(data).fit(engine="python")
    joint = fit.joint_estimates("phi", "p")
    gradient = joint.frame["estimate"].to_numpy()[::-1]
    delta_se = np.sqrt(gradient @ joint.cov @ gradient)
    assert delta_se < 0.8 * np.sqrt(gradient**2 @ np.diag(joint.cov))

    apart = cmr.propagate(lambda phi, p: phi * p, {"phi": fit.joint_estimates("phi"), "p": fit.joint_estimates("p")})
    together = cmr.propagate(lambda rates: rates.prod(), {"rates": joint})
    assert [apart["se"].item(), together["se"].item()] == pytest.approx([delta_se] * 2, rel=0.05)


def test_inputs_from_different_fits_are_independent(data):
    one, other = (cmr.CJS(each).fit(engine="python").joint_estimates("phi") for each in (data, study(1, n=3000)))
    table = cmr.propagate(lambda one, other: one - other, {"one": one, "other": other})
    assert table["se"].item() == pytest.approx(np.sqrt(one.cov + other.cov).item(), rel=0.05)


def test_estimates_that_are_not_estimable_give_no_result(data):
    survival = cmr.CJS(data, phi="~ time", p="~ time").fit(engine="python").joint_estimates("phi")
    with pytest.warns(cmr.ModelWarning, match="not estimable"), pytest.raises(cmr.ModelError, match="none of the"):
        cmr.propagate(lambda phi: phi.prod(), {"phi": survival})
    second = cmr.propagate(lambda phi: phi, {"phi": survival.select(time=2)})
    assert second["se"].item() == pytest.approx(survival.frame["se"].iloc[1], rel=0.05)


def test_a_fit_is_no_yearly_rate(data):
    with pytest.raises(cmr.ModelError, match="variance_components"):
        cmr.MatrixModel(lambda s: [[s]], {"s": cmr.CJS(data, phi="~ time").fit(engine="python")})
