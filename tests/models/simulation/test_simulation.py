"""Simulated histories have the model's distribution, and refitting them recovers the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pywrap_cmr as cmr
from tests import brute_force as brute
from tests.models.examples import TWO_CLASSES, UncertainState, data_of, fit, memory, random_coefficients
from tests.models.test_properties import FAMILIES, every_history

PSI = [[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.25, 0.35, 0.4]]
SUCCESS = [[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]]
SITES = {site: [1500] * 5 for site in "ABC"}
MARKED = [4000] * 6
STUDIES = {
    "CJS": (cmr.CJS, MARKED, {"phi": [0.5, 0.6, 0.7, 0.8, 0.65], "p": 0.4}, {"phi": "~ time"}),
    "trap response": (cmr.CJS, MARKED, {"phi": 0.7, "p": [0.3, 0.6]}, {"p": cmr.Param("~ td", "cloglog")}),
    "Multistate": (
        cmr.Multistate,
        SITES,
        {"s": [0.8, 0.7, 0.6], "p": 0.6, "psi": np.array(PSI)},
        {"s": "~ stratum", "psi": "~ stratum:tostratum"},
    ),
    "Dispersal": (
        cmr.Dispersal,
        SITES,
        {"s": 0.8, "p": 0.6, "pi": [0.1, 0.2, 0.3], "mu": [0.75, 0.25, 0.4, 0.6, 0.3, 0.7]},
        {"pi": "~ stratum", "mu": "~ stratum:tostratum"},
    ),
    "BreedingDispersal": (
        cmr.BreedingDispersal,
        {state: [1500] * 5 for state in (1, 3, 5)},
        {"phi": 0.5, "d": [0.5, 0.2, 0.1], "b": SUCCESS, "p": 0.7},
        {"d": "~ success", "b": "~ success:tosuccess"},
    ),
    "Recruitment": (
        cmr.Recruitment,
        MARKED,
        {"phi": 0.7, "alpha": [0.3, 0.6, 1], "p": 0.6},
        {"alpha": "~ age", "full_age": 3},
    ),
    "KnownFate": (cmr.KnownFate, [2000, 500, 500], {"s": [0.9, 0.6, 0.8]}, {"s": "~ time"}),
    "LiveDead": (cmr.LiveDead, MARKED, {"s": 0.7, "r": 0.3, "f": 0.8, "p": 0.5}, {}),
    "Seber": (cmr.LiveDead, MARKED, {"s": 0.6, "r": 0.2}, {"recoveries_only": True}),
    "uncertain": (
        UncertainState,
        MARKED,
        {"pi": [0.7, 0.3], "phi": 0.8, "psi": [0.8, 0.2, 0.3, 0.7], "p": 0.6, "delta": [0.4, 0.8]},
        {"psi": "~ stratum", "delta": "~ stratum"},
    ),
    "memory": (
        cmr.StagedModel,
        SITES,
        {"s": 0.8, "p": 0.7, "pi": [0.3, 0.5, 0.2, 0.1]},
        {**memory("ABC"), "pi": "~ previous"},
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_planned_study_recovers_its_real_values_and_then_its_coefficients(study):
    family, releases, truth, keywords = STUDIES[study]
    found = fit(family(family.simulate_study(releases, truth, seed=1, **keywords), **keywords), starts=1)
    for name, values in truth.items():
        table = found.estimates(name)
        assert (abs(table["estimate"] - np.ravel(values)) <= 4 * table["se"]).all(), table
        assert (table["se"] < 0.05).all()
    again = fit(found.model.replace(found.model.simulate(found.params, seed=2)), starts=1)
    assert (abs(again.params - found.params) < 4 * again.bse).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_histories_have_the_models_distribution(family):
    model, release = every_history(family, seed=5)
    frame, beta = model.data.frame, random_coefficients(model, spread=0.3)
    freq = np.ceil(3000 / np.bincount(release)[release]).astype(int)
    model = model.replace(cmr.CaptureData(frame.assign(freq=freq), **model.data.options))
    expected = np.bincount(release, freq)[release] * model.history_probabilities(beta)
    counts = model.simulate(beta, seed=0).frame.groupby("ch")["freq"].sum()
    assert set(counts.index) <= set(frame["ch"])
    observed, common = counts.reindex(frame["ch"], fill_value=0).to_numpy(), expected > 5
    chi2 = ((observed - expected) ** 2 / expected)[common].sum()
    assert stats.chi2.sf(chi2, common.sum()) > 1e-3


def test_two_classes_of_catchability_are_recovered():
    truth = {"phi": 0.85, "pi": 0.4, "p": [0.15, 0.7]}
    data = cmr.StagedModel.simulate_study([1000] * 10, truth, **TWO_CLASSES, p="~ stratum")
    found = fit(cmr.StagedModel(data, **TWO_CLASSES, p="~ stratum"))
    np.testing.assert_allclose(sorted(found.estimates("p")["estimate"]), truth["p"], atol=0.04)


@pytest.fixture(scope="module")
def sites():
    data = cmr.Multistate.simulate_study(dict.fromkeys("ABC", 100), {"s": 0.8, "p": 0.6, "psi": PSI}, n_occasions=4)
    return cmr.Multistate(data, s="~ stratum", psi="~ -1 + stratum:tostratum")


BY_PAIR = {(a, b): PSI[i][j] for i, a in enumerate("ABC") for j, b in enumerate("ABC")}
SURVIVAL = {"C": 0.6, "A": 0.8, "B": 0.7}


@pytest.mark.parametrize(
    "given",
    [
        {"s": np.array([0.8, 0.7, 0.6])},
        {"s": SURVIVAL},
        {"s": pd.Series(SURVIVAL)},
        {"s": pd.Series(SURVIVAL).rename_axis("stratum")},
        {"s": pd.DataFrame({"stratum": list(SURVIVAL), "estimate": SURVIVAL.values(), "se": 0.1})},
        {"psi": np.ravel(PSI)},
        {"psi": BY_PAIR},
        {"psi": {pair: value for pair, value in BY_PAIR.items() if pair[0] != pair[1]}},
        {"psi": {a: {b: BY_PAIR[a, b] for b in "CBA"} for a in "BCA"}},
        {"psi": pd.Series(BY_PAIR)[::-1]},
        {"psi": pd.DataFrame(PSI, list("ABC"), list("ABC")).loc[list("CAB"), list("BCA")]},
        {"p": pd.DataFrame({"time": [2, 3, 4], "value": 0.6})},
    ],
)
def test_each_form_of_real_values_means_the_same(sites, given):
    values = {"s": [0.8, 0.7, 0.6], "p": 0.6, "psi": PSI} | given
    rates = {
        "s": lambda v: SURVIVAL[v.stratum],
        "p": lambda v: 0.6,
        "psi": lambda v, states: {to: BY_PAIR[v.stratum, to] for to in states},
    }
    expected = [brute.multistate(ch, brute.Study([1] * 3), {}, **rates) for ch in sites.data.frame["ch"]]
    np.testing.assert_allclose(sites.history_probabilities(values), expected)
    assert sites.simulate(values) == sites.simulate({"S": [0.8, 0.7, 0.6], "p": 0.6, "Psi": PSI})


def test_a_fit_its_coefficients_and_its_tables_simulate_alike(sites):
    found = fit(sites, starts=1)
    tables = {name: found.estimates(name) for name in sites.parameters}
    for params in (found.params[::-1], found.params.to_dict(), list(found.params), tables):
        assert sites.simulate(params, seed=4) == sites.simulate(found, seed=4)
    assert sites.simulate(found, seed=4) != sites.simulate(found, seed=5)


def test_a_fit_keeps_its_own_scaling_in_a_new_study():
    def plan(masses):
        return pd.DataFrame([(t, 3000, m) for t in (1, 2, 3) for m in masses], columns=["occasion", "n", "mass"])

    pilot = cmr.CJS.simulate_study(plan([10, 20, 30]), [-2, 0.1, 1], phi="~ mass")
    found = fit(cmr.CJS(pilot, phi="~ scale(mass)"))
    heavy = fit(cmr.CJS(cmr.CJS.simulate_study(plan([28, 32]), found)))
    assert heavy.estimates("phi")["estimate"].item() == pytest.approx(brute.expit(1), abs=0.02)


def test_unequal_intervals_ages_and_covariates_of_a_plan():
    plan = pd.DataFrame([(t, 3000, age) for t in (1, 2, 3) for age in (0, 1)], columns=["occasion", "n", "marked_age"])
    options = {"intervals": [1, 2, 0.5], "begin_time": 2000, "initial_age": "marked_age"}
    data = cmr.CJS.simulate_study(plan, [1, -1.5, 0], n_occasions=4, data_options=options, phi="~ I(Age == 0)")
    found = fit(cmr.CJS(data, phi="~ I(Age == 0)"))
    assert list(data.times) == [2000, 2001, 2003, 2003.5]
    assert (abs(found.params - [1, -1.5, 0]) < 4 * found.bse).all()


def test_unsearched_occasions_and_losses_carry_over():
    data = data_of(["1.00", "1010", "1010"], [4000, 1000, -1000])
    frame = cmr.CJS(data).simulate({"phi": 1, "p": 1}).frame
    counts = frame.set_index("ch")["freq"]
    assert set(counts.index) == {"1.11", "1.10", "1111", "1110"}
    assert counts["1.11"] - counts["1.10"] == 4000
    assert counts["1.10"] == pytest.approx(-2000, abs=130)


def test_known_fates_keep_their_entry_and_censoring():
    data = data_of(["101000", "001010", "100010"], [5, 6, 7], {"layout": "live-dead"})
    assert cmr.KnownFate(data).simulate({"s": 1}) == data
    assert set(cmr.KnownFate(data).simulate({"s": 0}).frame["ch"]) == {"110000", "001100"}


def test_a_closed_site_is_never_settled():
    closed = cmr.Param(fix={"tostratum": "B", "time": 1, "value": 0})
    data = cmr.Dispersal.simulate_study(
        {"A": [3000, 0, 0], "B": [0] * 3, "C": [0] * 3}, {"s": 1, "p": 1, "pi": 1}, mu=closed
    )
    assert set(data.frame["ch"]) == {"ACA", "ACB"}


def test_an_animal_keeps_its_random_effect():
    data = cmr.CJS.simulate_study([20000, 0, 0], {"phi": 1, "p": 0.5}, p="~ (1 | id)", random={"p|id": 2})
    twice = stats.norm(0, 2).expect(lambda x: stats.logistic.cdf(x) ** 2)
    assert data.frame.query("ch == '111'")["freq"].sum() / 20000 == pytest.approx(twice, abs=0.012)


def test_states_come_in_the_models_order():
    truth = {"s": 0.9, "p": 0.9, "psi": [[0.9, 0.1], [1, 0]]}
    data = cmr.Multistate.simulate_study({"B": [500, 0]}, truth, states=["A", "B"])
    assert data.states == ("A", "B")
    assert set(data.frame["ch"]) == {"B0", "BA"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p": None}, "needs a value of p"),
        ({"p": 1.2}, "probabilities, unlike 1.2"),
        ({"p": "high"}, "must be numbers"),
        ({"p": [0.5, 0.6]}, "p has a single value, and params gives 2"),
        ({"s": [0.5, 0.6]}, "3 values, one for each stratum"),
        ({"s": {"A": 0.5, "B": 0.6}}, "needs s at stratum C"),
        ({"s": pd.DataFrame({"stratum": ["A", "A"], "estimate": [0.5, 0.6]})}, "two values for stratum A"),
        ({"s": pd.DataFrame({"site": ["A"], "estimate": [0.5]})}, "'site'"),
        ({"psi": 0.6}, "cannot sum to 1"),
        ({"psi": np.transpose(PSI)}, "cannot sum to 1 in the row that has stratum A"),
        ({"psi": np.eye(2)}, r"shape \(3, 3\)"),
        ({"phi": 0.5}, "no parameter 'phi'"),
    ],
)
def test_wrong_values_are_named(sites, given, message):
    with pytest.raises(cmr.ModelError, match=message):
        sites.simulate({"s": 0.8, "p": 0.6, "psi": PSI} | given)


@pytest.mark.parametrize(
    ("releases", "keywords", "message"),
    [
        (100, {}, "one number needs n_occasions"),
        ([100], {}, "at least two occasions"),
        ([0, 0], {}, "all 0"),
        ([10, -1], {}, "occasion 2, n -1"),
        ([10, 2.5], {}, "whole numbers"),
        (pd.DataFrame({"n": [1]}), {}, "columns occasion"),
        ([10, 10], {"seed": -1}, "seed="),
        ([10, 10], {"intervals": [2]}, "data_options="),
        ([10, 10, 10], {"p": "~ (1 | time)"}, r"p\|time"),
        ([10, 10, 10], {"p": "~ (1 | time)", "random": {"p|time": -1}}, "0 or more"),
    ],
)
def test_a_wrong_plan_is_named(releases, keywords, message):
    with pytest.raises(cmr.CMRError, match=message):
        cmr.CJS.simulate_study(releases, {"phi": 0.5, "p": 0.5}, **keywords)


def test_settling_where_one_left_and_a_fit_of_another_model_are_refused(sites):
    with pytest.raises(cmr.ModelError, match="no cell for stratum A, tostratum A"):
        cmr.Dispersal(sites.data).simulate({"s": 0.8, "p": 0.5, "pi": 0.2, "mu": PSI})
    with pytest.raises(cmr.ModelError, match="is a fit of"):
        cmr.Multistate(sites.data).simulate(fit(sites, starts=1))


def test_a_plan_has_the_coefficients_that_only_recaptures_reach():
    formula = "~ td * I(Tsm > 1) + td:I(Tsm > 2)"
    beta = [1, -0.5, 1, 0.5, -0.7]
    data = cmr.CJS.simulate_study([5000] * 5, beta, p=formula)
    found = fit(cmr.CJS(data, p=formula))
    assert (abs(found.params - beta) < 4 * found.bse).all()


def test_a_fit_is_not_read_under_another_reference():
    data, known = data_of(["AA", "AB", "BB", "BA"], [90, 10, 80, 20]), {"s": cmr.Param(fix=1), "p": cmr.Param(fix=1)}
    found, other = fit(cmr.Multistate(data, psi="~ stratum", **known)), cmr.Multistate(data, reference="B", **known)
    with pytest.raises(cmr.ModelError, match="psi has another reference"):
        other.replace(psi="~ stratum").simulate(found)
    by_parameter = {"psi": found.estimates("psi")}
    np.testing.assert_allclose(other.history_probabilities(by_parameter), [0.9, 0.1, 0.8, 0.2], atol=1e-6)


def test_a_plan_may_be_a_dict_of_single_values():
    assert cmr.Closed.simulate_study({"n": 200}, {"p": 1}, n_occasions=3).n_animals == 200
    truth = {"phi": 0.7, "p": 0.5}
    assert cmr.CJS.simulate_study({"occasion": 1, "n": 100}, truth, n_occasions=3).n_animals == 100
    with pytest.raises(cmr.DataError, match="columns of one length"):
        cmr.CJS.simulate_study({"occasion": [1, 2], "n": [100, 50, 20]}, truth)
    with pytest.raises(cmr.DataError, match="a frame with a column n"):
        cmr.Closed.simulate_study({"F": 200, "M": 100}, {"p": 0.5}, n_occasions=3)
