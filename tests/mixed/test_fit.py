"""What a user gives a mixed model, and what they read from its fit."""

import dataclasses
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pywrap_cmr import CMRError, CMRWarning, ConvergenceWarning, DataWarning, ModelWarning, ValidationWarning
from pywrap_cmr.mixed import MixedFit, MixedModel


@pytest.fixture
def counts(broods):
    return MixedModel("fledged ~ age + (1 | year)", broods, "poisson").fit("python")


def test_missing_rows_are_counted_and_keep_their_place(broods):
    broods.loc[[100, 107], "age"] = np.nan
    broods.loc[[107, 200], "site"] = None
    with pytest.warns(DataWarning, match=r"3 of 240 rows.*age: 2, site: 2"):
        fit = MixedModel("mass ~ age + (1 | site)", broods).fit("python")
    assert fit.n_eff == 237
    assert fit.predict().index.equals(broods.index)
    assert list(broods.index[fit.predict().isna()]) == [100, 107, 200]
    assert list(broods.index[fit.predict_population(broods)["se"].isna()]) == [100, 107]
    assert "3 of 240" in fit.summary()


def test_the_reference_level_is_the_users(broods):
    broods["attempt"] = pd.Categorical(broods["attempt"], ["second", "unused", "replacement", "first"])
    fit = MixedModel("mass ~ attempt + (1 | year)", broods).fit("python")
    assert list(fit.coef.index) == ["(Intercept)", "attemptreplacement", "attemptfirst"]


def test_aicc_counts_variances(counts):
    assert counts.aicc == pytest.approx(-2 * counts.llf + 2 * 3 * 240 / (240 - 3 - 1))


def test_population_predictions_follow_the_delta_method(counts):
    row, x = counts.predict_population(pd.DataFrame({"age": [3]}, index=["a"])).loc["a"], np.array([1, 3])
    eta, se = x @ counts.params, np.sqrt(x @ counts.cov_params() @ x)
    assert_allclose(row, np.exp(eta) * np.array([1, se, np.exp(-1.959964 * se), np.exp(1.959964 * se)]), rtol=1e-6)


def test_by_level_is_the_mean_prediction_in_each_level(broods, counts):
    years = list(range(1990, 1998))
    assert list(counts.by_level("year").index) == years
    assert_allclose(counts.by_level("year"), [counts.predict(broods.assign(year=year)).mean() for year in years])
    at_two = np.exp(counts.params @ [1, 2] + counts.random_effects["estimate"])
    assert_allclose(counts.by_level("year", pd.DataFrame({"age": [2]})), at_two)


def test_a_new_level_is_refused_unless_allowed(counts):
    new = pd.DataFrame({"age": [2, 2], "year": [1990.0, 2050]})
    with pytest.raises(CMRError, match=r"Row 1.*2050"):
        counts.predict(new)
    assert list(counts.predict(new, allow_new_levels=True) == counts.predict(new, random=False)) == [False, True]
    assert counts.predict(new[:0]).empty


def test_aliased_columns_are_named_and_limit_predictions(broods):
    with pytest.warns(ModelWarning, match="dropped: months"):
        fit = MixedModel("mass ~ age + months + (1 | year)", broods.assign(months=12 * broods["age"])).fit("python")
    assert fit.k == 4
    with pytest.raises(CMRError, match=r"Row 1 .* not estimable"):
        fit.predict_population(pd.DataFrame({"age": [9, 1], "months": [108, 13]}))


def test_separation_is_reported(broods):
    broods.loc[broods["attempt"] == "second", "fledged"] = 0
    with pytest.warns(ConvergenceWarning, match="separation"):
        MixedModel("fledged ~ attempt + (1 | year)", broods, "poisson").fit("python")


def test_a_response_that_never_varies_within_groups_is_reported(broods):
    broods["even"] = broods["year"] % 2
    with pytest.warns(ConvergenceWarning, match="separation by group"):
        MixedModel("even ~ (1 | year)", broods, "binomial").fit("python")
    with pytest.warns(ConvergenceWarning) as caught:
        assert not MixedModel("even ~ (1 | year)", broods).fit("python").converged
    assert "exactly" in str(caught[-1].message)


def test_fingerprints_tell_rows_weights_and_fixed_effects_apart(broods):
    def fit(frame=broods, formula="fledged ~ age + (1 | year)", **options):
        return MixedModel(formula, frame, **options).fit("python")

    first, other = fit(), fit(formula="fledged ~ (1 | site)")
    shuffled = fit(broods.sample(frac=1, random_state=0), "fledged ~ age + (1 | site)")
    assert first.fingerprint == other.fingerprint == shuffled.fingerprint
    assert other.fixed_fingerprint != first.fixed_fingerprint == shuffled.fixed_fingerprint
    equal = broods.index[broods["fledged"] == 1]
    different = [first, fit(weights="effort"), fit(family="poisson"), *(fit(broods.drop(row)) for row in equal[:2])]
    assert len({each.fingerprint for each in different}) == 5


def test_a_fit_cannot_be_changed_and_is_rebuilt_from_its_record(broods):
    fit = MixedModel("mass ~ age + (1 | year)", broods, weights=broods["effort"].to_numpy()).fit("python")
    before, table = fit.predict(), fit.random_effects
    broods.loc[:, "age"], table["estimate"] = 0, 0.0
    with pytest.raises(AttributeError):
        fit.record = None
    model = MixedModel(fit.model.formula, fit.model.frame, **fit.model.options)
    for copy in (fit, MixedFit(model, fit.record), pickle.loads(pickle.dumps(fit))):
        assert copy.predict().equals(before)
        assert copy.random_effects["estimate"].all()
        assert not copy.record.beta.flags.writeable


@pytest.mark.r("lme4")
@pytest.mark.parametrize("name", ["beta", "cov", "llf", "covariances", "effects"])
def test_validate_catches_a_changed_estimate(counts, name):
    assert counts.validate()["agrees"].all()
    changed = dataclasses.replace(counts.record, **{name: 1.3 * np.array(getattr(counts.record, name))})
    with pytest.warns(ValidationWarning, match="disagrees with lme4"):
        assert not MixedFit(counts.model, changed).validate()["agrees"].any()


WITHOUT_R = """
import pickle, sys, warnings, pytest, pywrap_cmr as cmr
fit = pickle.load(sys.stdin.buffer)
assert fit.engine == "lme4" and fit.summary() and fit.variance_components["ucl"].notna().all()
assert len(fit.random_effects) == 8 and "rpy2" not in sys.modules
assert fit.validate()["agrees"].tolist() == [True]
with pytest.warns(cmr.EngineWarning) as caught:
    again = fit.model.fit()
assert len(caught) == 1 and again.engine == "python"
with pytest.warns(cmr.ValidationWarning, match="Nothing was checked"):
    again.validate()
with pytest.raises(cmr.EngineUnavailableError):
    fit.model.fit("lme4")
with pytest.raises(cmr.EngineError, match="no R object"):
    fit.r_object
"""


@pytest.mark.r("lme4")
def test_a_fit_made_in_r_works_where_there_is_no_r(counts, tmp_path):
    pickled, variables = pickle.dumps(counts.model.fit("lme4")), os.environ | {"R_HOME": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", WITHOUT_R], input=pickled, env=variables, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("mass ~ age", {}, "no random term"),
        ("mass ~ agee + (1 | year)", {}, "Did you mean age"),
        ("mass ~ (1 | year)", {"family": "gamma"}, "not known"),
        ("mass ~ (1 | year)", {"link": "logit"}, "does not suit"),
        ("mass ~ (1 | year)", {"family": "poisson"}, "Row 100 .* whole number"),
        ("hatched ~ (1 | year)", {"family": "binomial"}, "cbind"),
        ("cbind(hatched, failed - 1) ~ (1 | year)", {"family": "binomial"}, "failed - 1 is -1"),
        ("cbind(hatched, failed) ~ (1 | year)", {}, "binomial response"),
        ("log(fledged) ~ (1 | year)", {}, "finite"),
        ("mass ~ (1 | effort)", {}, "240 random effects for 240 rows"),
        ("mass ~ (1 | one)", {}, "one level"),
        ("one ~ (1 | year)", {}, "nothing to model"),
        ("mass ~ (one | year)", {}, "repeats"),
        ("mass ~ (1 | year)", {"weights": [1, 2]}, "each of the 240 rows"),
        ("mass ~ (1 | year)", {"weights": -np.ones(240)}, "negative"),
        ("mass ~ (1 | year)", {"weights": "site"}, "must hold numbers"),
        ("mass ~ (1 | year)", {"offset": pd.Series(np.ones(240))}, "another index"),
    ],
)
def test_bad_input_is_named(broods, formula, options, message):
    with pytest.raises(CMRError, match=message):
        MixedModel(formula, broods.assign(one=1), **options)


def test_bad_requests_are_named(counts):
    with pytest.raises(CMRError, match="REML needs a Gaussian"):
        counts.model.fit("python", reml=True)
    with pytest.raises(CMRError, match="not known"):
        counts.model.fit("tmb")
    with pytest.raises(CMRError, match="Use 'year'"):
        counts.by_level("site")
    with pytest.raises(CMRError, match="random=False"):
        counts.predict(pd.DataFrame({"age": [1]}))


def test_rows_with_no_trials_are_counted(broods):
    broods.loc[100, ["hatched", "failed"]] = 0
    with pytest.warns(CMRWarning, match="1 of 240 rows have no weight or no trials"):
        assert MixedModel("cbind(hatched, failed) ~ (1 | year)", broods, "binomial").fit("python").n_eff == 239
