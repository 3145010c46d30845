"""Derived quantities and predictions, against the delta method worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pywrap_cmr as cmr
from tests import brute_force as brute
from tests.models.examples import data_of, fit


def assert_by_hand(table, found, function):
    """`function` takes the coefficients by name, and gives a value for each row of the table."""

    def values(beta):
        return np.array(function(dict(zip(found.params.index, beta, strict=True))), float)

    slopes = brute.jacobian(values, found.params)
    se = np.sqrt(np.diag(slopes @ found.cov_params().to_numpy() @ slopes.T))
    np.testing.assert_allclose(table["estimate"], values(found.params), atol=1e-9)
    np.testing.assert_allclose(table["se"].fillna(0), se, atol=1e-6)
    ok = table.assign(se=se)[table["status"] == "ok"]
    half = 1.959964 * ok["se"] / (ok["estimate"] * (1 - ok["estimate"]))
    np.testing.assert_allclose(ok["lcl"], expit(logit(ok["estimate"]) - half), atol=1e-5)


def refit(family, releases, truth, data_options=None, **keywords):
    data = family.simulate_study(releases, truth, data_options=data_options, **keywords)
    return fit(family(data, **keywords), starts=1)


def plan(n_occasions, n, **levels):
    rows = pd.MultiIndex.from_product([range(1, n_occasions + 1), *levels.values()], names=["occasion", *levels])
    return rows.to_frame(index=False).assign(n=n)


DISTANCE = {"AB": 1, "AC": 3, "BA": 1, "BC": 2, "CA": 3, "CB": 2}


@pytest.fixture(scope="module")
def gulls():
    frame = pd.DataFrame([(*pair, d) for pair, d in DISTANCE.items()], columns=["stratum", "tostratum", "distance"])
    mu = cmr.Param("~ distance", covariates=frame, fix={"tostratum": "B", "time": 2, "value": 0})
    releases = plan(4, 150, state=list("ABC"), sex=["F", "M"])
    return refit(cmr.Dispersal, releases, [1, -1, 0.5, -0.6, 0.5], pi="~ sex", mu=mu)


def settles(b, origin, time=None):
    scores = {to: b["mu:distance"] * DISTANCE[origin + to] for to in "ABC" if to != origin}
    return brute.softmax(scores, {"B": 0} if time == 2 and origin != "B" else {})


def test_psi_of_dispersal(gulls):
    table = gulls.estimates("psi")

    def psi(b, row):
        pi = expit(b["pi:(Intercept)"] + b["pi:sexM"] * (row.sex == "M"))
        return 1 - pi if row.stratum == row.tostratum else pi * settles(b, row.stratum, row.time)[row.tostratum]

    assert len(table) == 9 * 2 * 3
    assert_by_hand(table, gulls, lambda b: [psi(b, row) for row in table.itertuples()])
    np.testing.assert_allclose(table.groupby(["stratum", "sex", "time"])["estimate"].sum(), 1)
    closed = (table["tostratum"] == "B") & (table["stratum"] != "B") & (table["time"] == 2)
    assert list(table["status"]) == list(np.where(closed, "fixed", "ok"))


def test_predicting_settlement_at_another_distance(gulls):
    table = gulls.predict("mu", {"stratum": "A", "tostratum": "B", "distance": [1, 2.5]})
    assert_by_hand(table, gulls, lambda b: expit(b["mu:distance"] * (np.array([1, 2.5]) - 3)))
    row = gulls.predict("mu", {"stratum": "C"})
    assert list(row["tostratum"]) == ["A", "B"]
    assert_by_hand(row, gulls, lambda b: list(settles(b, "C").values()))


def test_emigration_and_total_dispersal():
    truth = {"phi": [0.25, 0.6], "d": [0.3, 0.1], "b": 0.5, "p": 0.8}
    found = refit(cmr.BreedingDispersal, plan(4, 200, state=[1, 3], sex=["F", "M"]), truth, phi="~ success", d="~ sex")

    def emigration(b, success):
        return max(0, 1 - expit(b["phi:(Intercept)"] + b["phi:success2"] * (success == 2)) / 0.48)

    def total(b, row):
        left = emigration(b, row.success)
        return left + (1 - left) * expit(b["d:(Intercept)"] + b["d:sexM"] * (row.sex == "M"))

    table = found.estimates("emigration", true_survival=0.48)
    assert_by_hand(table, found, lambda b: [emigration(b, 1), emigration(b, 2)])
    assert list(table["status"]) == ["ok", "boundary"]
    assert list(table["note"].str.contains("exceeds")) == [False, True]
    totals = found.estimates("total_dispersal", true_survival=0.48)
    assert len(totals) == 4
    assert_by_hand(totals, found, lambda b: [total(b, row) for row in totals.itertuples()])
    with pytest.raises(cmr.ModelError, match="true_survival"):
        found.estimates("emigration")
    with pytest.raises(cmr.ModelError, match="probability"):
        found.estimates("emigration", true_survival=48)


@pytest.fixture(scope="module")
def owls():
    releases = plan(6, 600, sex=["F", "M"])
    return refit(cmr.Recruitment, releases, [1, -1, 0.5, 0.5], alpha="~ Age", full_age={"sex": {"F": 4, "M": 2}})


def test_the_probability_of_having_bred(owls):
    def bred(b):
        waits = np.cumprod(1 - expit(b["alpha:(Intercept)"] + b["alpha:Age"] * np.arange(1, 4)))
        return [*(1 - waits), 1, 1 - waits[0], 1]

    table = owls.estimates("bred")
    assert list(zip(table["sex"], table["age"], strict=True)) == [*(("F", a) for a in range(1, 5)), ("M", 1), ("M", 2)]
    assert list(table["status"]) == ["ok", "ok", "ok", "fixed", "ok", "fixed"]
    assert_by_hand(table, owls, bred)
    assert list(owls.estimates("bred", by="age").query("age == 5")["estimate"]) == [1, 1]


def test_alpha_is_1_at_every_age_from_full_age(owls):
    table = owls.predict("alpha", {"sex": list("FFMM"), "Age": [3, 40, 1, 2.5]})
    assert list(table["status"]) == ["ok", "fixed", "ok", "fixed"]
    assert list(table["estimate"] == 1) == [False, True, False, True]
    with pytest.raises(cmr.ModelError, match="'sex'"):
        owls.predict("alpha", {"Age": 3})


def test_known_fate_survival_is_kaplan_meier_with_greenwoods_error():
    data = data_of(
        ["110000", "101100", "101011", "101010", "001010", "001100", "101000"],
        [5, 8, 4, 30, 9, 3, 6],
        {"layout": "live-dead"},
    )
    at_risk, deaths = np.array([53, 60, 43]), np.array([5, 11, 4])
    found = fit(cmr.KnownFate(data, s="~ time"))
    for options, span in [({}, slice(None)), ({"start": 2}, slice(1, None)), ({"start": 1, "end": 3}, slice(2))]:
        n, d = at_risk[span], deaths[span]
        row = found.estimates("survival", **options).iloc[0]
        assert row["estimate"] == pytest.approx(np.prod(1 - d / n), abs=1e-6)
        assert row["se"] == pytest.approx(np.prod(1 - d / n) * np.sqrt(np.sum(d / (n * (n - d)))), abs=1e-6)


def test_survival_follows_age_and_unequal_intervals():
    options = {"intervals": [1, 0.5, 2], "begin_time": 2000}
    found = refit(cmr.CJS, [500] * 4, [0, 0.5, 0.5], options, phi="~ Age")

    def phi(b, age):
        return expit(b["phi:(Intercept)"] + b["phi:Age"] * age)

    table = found.estimates("survival", start=2001)
    assert list(table["cohort"]) == [2000, 2001]
    assert_by_hand(table, found, lambda b: [phi(b, age) ** 0.5 * phi(b, age + 0.5) ** 2 for age in (1, 0)])


def test_survival_starts_at_the_first_release_and_inherits_confounding():
    found = refit(cmr.CJS, [0, 500, 500, 500, 0], {"phi": 0.7, "p": 0.6}, phi="~ time", p="~ time")
    whole, part = found.estimates("survival").iloc[0], found.estimates("survival", end=4).iloc[0]
    assert (whole["start"], whole["status"], part["status"]) == (2, "not estimable", "ok")
    assert np.isnan(whole["se"])
    product = found.derive(lambda e: e["phi"][4] * e["p"][5])
    assert (product["status"].item(), product["estimate"].item()) == ("ok", pytest.approx(0.42, abs=0.06))


@pytest.fixture(scope="module")
def masses():
    releases = plan(5, 100, mass=[10.0, 14.0, 21.0], sex=["F", "M"])
    releases["n"] = releases["n"] * np.where(releases["mass"] == 10, 3, 1)
    keywords = {"phi": "~ scale(mass) + sex", "p": "~ scale(Time)"}
    return refit(cmr.CJS, releases, [0.5, 0.4, -0.3, 0, 0.2], {"begin_time": 1981}, **keywords)


def test_predictions_reuse_constants_taken_over_animals_and_over_distinct_times(masses):
    animals = np.repeat([10.0, 14.0, 21.0], [3000, 1000, 1000])
    scaled = (np.array([5, 30]) - animals.mean()) / animals.std(ddof=1)
    table = masses.predict("phi", pd.DataFrame({"mass": [5, 30], "sex": "M", "note": "x"}, index=["a", "b"]))
    assert list(table.index) == ["a", "b"]
    assert_by_hand(table, masses, lambda b: expit(b["phi:(Intercept)"] + b["phi:scale(mass)"] * scaled + b["phi:sexM"]))
    times = (np.array([0, 3]) - 1.5) / np.std(range(4), ddof=1)
    for newdata in ({"Time": [0, 3]}, {"time": [1982, 1985]}, {"occasion": [2, 5]}):
        assert_by_hand(
            masses.predict("p", newdata), masses, lambda b: expit(b["p:(Intercept)"] + b["p:scale(Time)"] * times)
        )


def test_levels_come_only_from_cells_in_the_likelihood():
    data = data_of(["0110", "0101", "0011", "0001"], options={"begin_time": 1981}, site=list("aabc"))
    model = cmr.CJS(data, phi="~ 0 + time + site", p="~ age + cohort")
    assert model.design.names == [
        *("phi:time1982", "phi:time1983", "phi:siteb"),
        *("p:(Intercept)", "p:age2", "p:cohort1983"),
    ]


def test_a_cell_that_no_animal_entered_is_not_estimable():
    releases = pd.DataFrame({"occasion": [1, 2, 2], "n": 300, "sex": ["F", "F", "M"]})
    data = cmr.CJS.simulate_study(releases, {"phi": 0.7, "p": 0.7}, n_occasions=4)
    table = fit(cmr.CJS(data, phi="~ sex * time")).predict("phi", {"sex": "M", "time": [1, 2]})
    assert list(table["status"]) == ["not estimable", "ok"]


def test_a_multinomial_is_listed_by_origin_and_then_destination():
    truth = {"phi": 0.6, "d": 0.3, "b": 0.5, "p": 0.8}
    found = refit(cmr.BreedingDispersal, plan(3, 200, state=[1, 3]), truth, b="~ tosuccess:dispersed:success")
    table = found.estimates("b")
    assert table.iloc[:3, :3].to_dict("list") == {"success": [1, 1, 1], "dispersed": [0, 0, 1], "tosuccess": [1, 2, 1]}


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda f: f.predict("phi", {"mass": 10}), "needs a column 'sex'"),
        (lambda f: f.predict("phi", {"mass": 10, "sex": "U"}), "'U'"),
        (lambda f: f.predict("phi", {"mass": np.nan, "sex": "F"}), "missing"),
        (lambda f: f.predict("p", {"occasion": 0}), "occasions are 1 to 5"),
        (lambda f: f.predict("p", {"time": [1982, np.nan]}), "row 2"),
        (lambda f: f.predict("p", [1, 2]), "frame"),
        (lambda f: f.estimates("psi"), "it has phi, p, survival"),
        (lambda f: f.estimates("phi", by="colour"), "'colour'"),
        (lambda f: f.estimates("survival", by="colour"), "'colour'"),
        (lambda f: f.estimates("survival", start=1), "1981, 1982"),
        (lambda f: f.estimates("survival", start=1983, end=1982), "from 1983 to 1982"),
        (lambda f: f.derive(0.5), "function"),
        (lambda f: f.derive(lambda e: None), "must return"),
    ],
)
def test_a_wrong_request_is_named(masses, request_, message):
    with pytest.raises(cmr.CMRError, match=message):
        request_(masses)


def at(found, name, newdata, **options):
    return found.joint_estimates(name, newdata=newdata, **options).frame


def test_new_distances_of_one_origin_hold_together(gulls):
    table = gulls.predict("mu", {"stratum": "A", "tostratum": ["B", "C"], "distance": [4, 1.5]})
    assert_by_hand(table, gulls, lambda b: expit(b["mu:distance"] * np.array([2.5, -2.5])))


def test_a_covariate_of_the_year_changes_the_whole_row():
    psi = cmr.Param("~ rain", covariates=pd.DataFrame({"time": [1, 2, 3], "rain": [0, 1, 3]}))
    found = refit(cmr.Multistate, plan(4, 100, state=list("ABC")), [1, -1, 0.3, 0], psi=psi)

    def row(b):
        odds = np.exp(b["psi:(Intercept)"] + 2 * b["psi:rain"])
        return np.array([1, odds, odds]) / (1 + 2 * odds)

    for newdata in ({"stratum": "A", "rain": 2}, {"stratum": "A", "rain": 2, "time": 1}):
        assert_by_hand(found.predict("psi", newdata), found, row)


def test_psi_at_new_data(gulls):
    def row(b):
        pi = expit(b["pi:(Intercept)"] + b["pi:sexM"])
        return [*(pi * share for share in settles(b, "C").values()), 1 - pi]

    assert_by_hand(gulls.predict("psi", {"stratum": "C", "sex": "M"}), gulls, row)
    assert gulls.predict("psi", {"stratum": "C", "tostratum": "C", "sex": "M"})["estimate"].item() == pytest.approx(
        row(gulls.params)[2]
    )


def test_psi_of_a_site_that_no_animal_leaves():
    keywords = {"pi": cmr.Param(fix={"stratum": "A", "value": 0}), "mu": "~ stratum:tostratum"}
    truth = {"s": 0.8, "pi": 0.3, "mu": 0.5, "p": 0.6}
    row = refit(cmr.Dispersal, plan(4, 100, state=list("ABC")), truth, **keywords).estimates("psi").iloc[:3]
    assert (list(row["estimate"]), set(row["status"])) == ([1, 0, 0], {"fixed"})


def test_survival_and_breeding_at_new_data(masses, owls):
    newdata = {"mass": [5, 30], "sex": "M"}
    yearly, table = masses.predict("phi", newdata), at(masses, "survival", newdata, start=1982, end=1985)
    np.testing.assert_allclose(table["estimate"], yearly["estimate"] ** 3)
    np.testing.assert_allclose(table["se"], 3 * yearly["estimate"] ** 2 * yearly["se"])
    first = expit(owls.params["alpha:(Intercept)"] + owls.params["alpha:Age"])
    np.testing.assert_allclose(owls.predict("bred", {"sex": "M"})["estimate"], [first, 1])
    with pytest.raises(cmr.ModelError, match="'sex'"):
        owls.predict("bred", {"mass": 3})
    with pytest.raises(cmr.ModelError, match="changes along a life"):
        masses.predict("survival", {**newdata, "Age": 1})


def test_survival_follows_a_time_varying_covariate():
    releases = pd.DataFrame({"occasion": 1, "n": 400, "fat1": [0, 1], "fat2": [2, 0], "fat3": [1, 3]})
    data = cmr.KnownFate.simulate_study(releases, [0.5, 0.4], n_occasions=3, s="~ fat")
    found = fit(cmr.KnownFate(data, s="~ fat"))

    def spans(*lives):
        return lambda b: expit(b["s:(Intercept)"] + b["s:fat"] * np.array(lives)).prod(axis=1)

    assert_by_hand(found.estimates("survival"), found, spans([0, 2, 1], [1, 0, 3]))
    assert_by_hand(found.predict("survival", {"fat": 2}), found, spans([2, 2, 2]))


def two_masses():
    """Of 100 animals each, 50 survive at a mass of 0 and 80 at a mass of 1."""
    frame = pd.DataFrame({"ch": ["10", "11"] * 2, "freq": [50, 50, 80, 20], "mass": [0.0, 0.0, 1.0, 1.0]})
    return fit(cmr.KnownFate(cmr.CaptureData(frame, layout="live-dead"), s="~ mass"))


@pytest.mark.parametrize("column", [pd.Series, np.array])
def test_a_function_tells_apart_long_columns_that_print_alike(column):
    light, mixed = column([0.0] * 1200), column([0.0] * 300 + [1.0] * 600 + [0.0] * 300)
    gain = two_masses().derive(
        lambda e: e.predict("s", {"mass": mixed}).mean() - e.predict("s", {"mass": light}).mean()
    )
    assert gain["estimate"].item() == pytest.approx((0.8 - 0.5) / 2, abs=1e-6)
    assert gain["se"].item() == pytest.approx(np.sqrt((0.8 * 0.2 + 0.5 * 0.5) / 100) / 2, rel=1e-4)


def test_a_list_of_names_and_an_alpha_that_is_no_number_are_refused():
    found = two_masses()
    with pytest.raises(cmr.ModelError, match="the name of one parameter"):
        found.joint_estimates(["s", "survival"])
    with pytest.raises(cmr.ModelError, match="alpha is 1 minus the confidence level"):
        found.estimates("s", alpha=None)
