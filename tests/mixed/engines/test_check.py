"""The standard errors of each R engine are held to the NumPy likelihood's."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pywrap_cmr import ValidationWarning, rbridge
from pywrap_cmr.mixed import MixedModel
from pywrap_cmr.mixed.engines import choice

pytestmark = [pytest.mark.r("lme4", "nlme", "MASS"), pytest.mark.filterwarnings("error::pywrap_cmr.ValidationWarning")]


def pairs(n_pairs, n_years):
    """Two simulated attempts by each pair, which differ widely. The errors then depend on the variance's own."""
    rng = np.random.default_rng(0)
    pair, x = np.repeat(np.arange(n_pairs), 2), rng.normal(size=2 * n_pairs)
    bred = rng.random(2 * n_pairs) < expit(1.5 + x + rng.normal(0, 2, n_pairs)[pair])
    return pd.DataFrame({"bred": bred.astype(int), "x": x, "pair": pair, "year": pair % n_years})


@pytest.mark.filterwarnings("ignore::pywrap_cmr.ConvergenceWarning", "ignore::pywrap_cmr.ModelWarning")
@pytest.mark.parametrize(
    ("formula", "n_pairs"), [("bred ~ x + (1 | pair)", 5000), ("bred ~ x + factor(year) + (1 | pair)", 400)]
)
def test_a_large_glmm_has_the_errors_of_the_full_hessian(formula, n_pairs):
    """From 1.1-38, lme4's default leaves that Hessian out at 10,000 rows, or at 20 parameters."""
    model = MixedModel(formula, pairs(n_pairs, 19), "binomial")
    fit = model.fit("lme4")
    np.testing.assert_allclose(fit.bse, model.fit("python").bse, rtol=0.02)
    without = "sqrt(diag(as.matrix(suppressWarnings(vcov(fit, use.hessian = FALSE)))))"
    assert (rbridge.evaluate(without, fit=fit._handle) / fit.bse).min() < 0.9


@pytest.mark.parametrize(
    ("engine", "response", "family"),
    [
        ("lme4", "mass", "gaussian"),
        ("lme4", "fledged", "poisson"),
        ("nlme", "mass", "gaussian"),
        ("glmmPQL", "cbind(hatched, failed)", "binomial"),
    ],
)
def test_errors_that_r_makes_too_small_are_caught(broods, monkeypatch, engine, response, family):
    model, real = MixedModel(f"{response} ~ age + (1 | site/box)", broods, family), choice.fit_in_r
    assert not [note for note in model.fit(engine).warnings if "standard errors" in note]

    def overconfident(*arguments):
        record, handle = real(*arguments)
        return dataclasses.replace(record, cov=0.8**2 * record.cov), handle

    monkeypatch.setattr(choice, "fit_in_r", overconfident)
    with pytest.warns(ValidationWarning, match=f"{engine}'s standard errors disagree"):
        assert any("Do not rely on them" in note for note in model.fit(engine).warnings)
