"""Each feature of a model, against a likelihood that enumerates the hidden paths."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import pywrap_cmr as cmr
from tests import brute_force as brute
from tests.brute_force import expit, softmax
from tests.models.examples import UncertainState, data_of, fit, memory, random_coefficients

INTERVALS = [1, 0.5, 2, 1.5]
STUDY = brute.Study(INTERVALS, 2000)
TIMES = [2000, 2001, 2001.5, 2003.5, 2005]


def field_data(histories, *, dots=True, live_dead=False, n=90):
    """Some of the histories, with losses, unsearched occasions, ages, and fixed and time-varying covariates."""
    rng = np.random.default_rng(3)
    chosen = []
    for history in map(str, rng.choice(histories, n)):
        marked = len(history) - len(history.lstrip("0"))
        gaps = [i for i in range(marked + 1, len(history)) if history[i] == "0" and not (live_dead and i % 2)]
        if dots and gaps and rng.random() < 0.3 and not (live_dead and "1" in history[1::2]):
            gap = rng.choice(gaps)
            history = history[:gap] + "." + history[gap + 1 :]
        chosen.append(history)
    can_be_lost = np.array([not live_dead or "1" not in history[1::2] for history in chosen])
    freq = rng.integers(1, 5, n) * np.where(dots & can_be_lost & (rng.random(n) < 0.2), -1, 1)
    options = {"intervals": INTERVALS, "begin_time": 2000, "initial_age": "marked_age"}
    covariates = {"sex": rng.choice(["F", "M"], n), "wing": rng.normal(size=n), "marked_age": rng.integers(0, 2, n)}
    covariates |= {f"mass{time:g}": rng.normal(size=n) for time in TIMES}
    return data_of(chosen, freq, options | {"layout": "live-dead" if live_dead else "live"}, **covariates)


def live(symbols):
    return [history for first in range(5) for history in brute.live_histories(5, first, symbols)[:: len(symbols)]]


def mass(v):
    return getattr(v, f"mass{v.time:g}")


def enumerated(data, family, **rates):
    return np.array([family(row["ch"], STUDY, row, **rates) for row in data.frame.to_dict("records")])


def assert_same(model, coefficients, family, **rates):
    expected = enumerated(model.data, family, **rates)
    np.testing.assert_allclose(model.history_probabilities(coefficients), expected, rtol=1e-10)


@pytest.fixture(scope="module")
def one_state():
    return field_data(live("1"))


@pytest.fixture(scope="module")
def three_sites():
    return field_data(live("ABC"))


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("Time", lambda v: v.Time),
        ("occasion", lambda v: v.occasion),
        ("Age", lambda v: v.Age),
        ("Tsm", lambda v: v.Tsm),
        ("Cohort", lambda v: v.Cohort),
        ("td", lambda v: v.td),
        ("I(time == 2001.5)", lambda v: v.time == 2001.5),
        ("I(time %in% c(2001, 2003.5))", lambda v: v.time in (2001, 2003.5)),
        ("I(age == 2)", lambda v: v.Age == 2),
        ("I(tsm == 2)", lambda v: v.Tsm == 2),
        ("I(cohort == 2001)", lambda v: v.cohort == 2001),
        ("sex", lambda v: v.sex == "M"),
        ("wing", lambda v: v.wing),
        ("mass", mass),
        ("I(mass * td + Age)", lambda v: mass(v) * v.td + v.Age),
    ],
)
def test_each_variable(one_state, term, value):
    model = cmr.CJS(one_state, phi=f"~ {term}", p=f"~ {term}")
    phi, p = (lambda v: expit(0.8 - 0.3 * value(v))), (lambda v: expit(-0.2 + 0.4 * value(v)))
    assert_same(model, [0.8, -0.3, -0.2, 0.4], brute.cjs, phi=phi, p=p)


@pytest.mark.parametrize("link", brute.INVERSE_LINKS)
def test_each_link_with_an_offset(one_state, link):
    inverse, level = brute.INVERSE_LINKS[link], -0.7 if link == "log" else 0.5
    param = cmr.Param("~ wing + offset(mass / 50)", link=link)

    def rate(slope):
        return lambda v: inverse(level + slope * v.wing + mass(v) / 50)

    model = cmr.CJS(one_state, phi=param, p=param)
    assert_same(model, [level, 0.05, level, -0.03], brute.cjs, phi=rate(0.05), p=rate(-0.03))


def test_fixed_cells_and_design_covariates(one_state):
    rain = dict(zip(TIMES, [0.3, -1, 2, 0.5, 1.1], strict=True))
    frame = pd.DataFrame({"time": TIMES, "rain": rain.values()})[::-1]
    fix = [{"time": [2001, 2001.5], "value": 0.9}, {"time": 2001, "sex": "M", "value": 0.35}]
    model = cmr.CJS(
        one_state,
        phi=cmr.Param("~ rain", covariates=frame, fix=fix),
        p=cmr.Param("~ rain", covariates=frame.set_index("time"), fix={"Tsm": 1, "value": 0.25}),
    )

    def phi(v):
        if v.time == 2001 and v.sex == "M":
            return 0.35
        return 0.9 if v.time in (2001, 2001.5) else expit(0.5 + 0.2 * rain[v.time])

    def p(v):
        return 0.25 if v.Tsm == 1 else expit(0.1 - 0.6 * rain[v.time])

    assert_same(model, [0.5, 0.2, 0.1, -0.6], brute.cjs, phi=phi, p=p)


@pytest.mark.parametrize(
    "fixed",
    [{}, {"B": 0.15}, {"A": 0.6}, {"A": 0.5, "C": 0.2}, {"A": 0.5, "B": 0.3, "C": 0.2}],
    ids=["none", "a move", "the reference", "all but one", "the whole row"],
)
def test_fixed_multinomial_cells(three_sites, fixed):
    fix = [{"stratum": "A", "tostratum": to, "time": 2001, "value": value} for to, value in fixed.items()]
    psi = cmr.Param("~ -1 + stratum:tostratum + mass", fix=fix)
    model = cmr.Multistate(three_sites, s="~ stratum", p="~ stratum + td", psi=psi)
    b = random_coefficients(model)

    def moves(v, states):
        scores = {to: b.get(f"psi:stratum{v.stratum}:tostratum{to}", 0) + b["psi:mass"] * mass(v) for to in states}
        return softmax(scores | {v.stratum: 0}, fixed if (v.stratum, v.time) == ("A", 2001) else {})

    def by_site(name):
        return lambda v: expit(
            b[f"{name}:(Intercept)"] + b.get(f"{name}:stratum{v.stratum}", 0) + b.get(f"{name}:td", 0) * v.td
        )

    assert_same(model, b, brute.multistate, s=by_site("s"), p=by_site("p"), psi=moves)


def test_dispersal_with_distances_and_a_closed_site():
    data = field_data([history for history in live("ABCD") if history[2] != "B"], n=60)
    place = {"A": 0, "B": 1, "C": 2.5, "D": 4.5}
    pairs = [(a, b, abs(place[a] - place[b])) for a in place for b in place if a != b]
    distances = pd.DataFrame(pairs, columns=["stratum", "tostratum", "distance"])
    model = cmr.Dispersal(
        data,
        pi="~ sex",
        mu=cmr.Param("~ distance", covariates=distances, fix={"tostratum": "B", "time": 2001, "value": 0}),
        p=cmr.Param(fix={"stratum": "B", "time": 2001.5, "value": 0}),
    )
    assert model.design.names == ["s:(Intercept)", "pi:(Intercept)", "pi:sexM", "mu:distance", "p:(Intercept)"]

    def mu(v, others):
        closed = {"B": 0} if v.time == 2001 and "B" in others else {}
        return softmax({to: -0.7 * abs(place[v.stratum] - place[to]) for to in others}, closed)

    rates = {
        "s": lambda v: expit(1),
        "pi": lambda v: expit(-1 + 0.5 * (v.sex == "M")),
        "p": lambda v: 0 if (v.stratum, v.time) == ("B", 2001.5) else expit(0.2),
    }
    assert_same(model, [1, -1, 0.5, -0.7, 0.2], brute.dispersal, mu=mu, states="ABCD", **rates)


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_breeding_dispersal(classes):
    data = field_data(live("12345678"[: 2 * classes])[::7], n=150)
    model = cmr.BreedingDispersal(
        data, phi="~ success", d="~ success + Tsm", b="~ tosuccess * dispersed", p="~ success"
    )
    beta = random_coefficients(model)

    def by_success(name):
        return lambda v: expit(
            beta[f"{name}:(Intercept)"] + beta.get(f"{name}:success{v.success}", 0) + beta.get(f"{name}:Tsm", 0) * v.Tsm
        )

    def b(v, to):
        terms = {c: (f"b:tosuccess{c}", f"b:tosuccess{c}:dispersed{v.dispersed}") for c in to}
        return softmax({c: sum(beta.get(term, 0) for term in own) for c, own in terms.items()})

    assert "b:tosuccess2:dispersed1" in beta
    rates = {name: by_success(name) for name in ("phi", "d", "p")}
    assert_same(model, beta, brute.breeding_dispersal, b=b, classes=classes, **rates)


def test_recruitment(one_state):
    model = cmr.Recruitment(one_state, phi="~ stratum", alpha="~ Age + Time", p="~ Age", full_age={"F": 3, "M": 1.5})
    rates = {
        "phi": lambda v: expit(0.1 + 0.9 * (v.stratum == "breeder")),
        "alpha": lambda v: 1 if {"F": 3, "M": 1.5}[v.sex] <= v.Age else expit(-1 + 0.4 * v.Age + 0.1 * v.Time),
        "p": lambda v: expit(0.3 - 0.2 * v.Age),
    }
    assert_same(model, [0.1, 0.9, -1, 0.4, 0.1, 0.3, -0.2], brute.recruitment, **rates)


def test_known_fate_with_staggered_entry_censoring_and_return():
    histories = [history for first in range(4) for history in brute.known_fate_histories(4, first)]
    data = field_data([*histories, "10000000", "10001011", "00100010", "10100010"], dots=False, live_dead=True)
    model = cmr.KnownFate(data, s="~ mass + Age + Time")
    assert_same(
        model, [1, 0.5, -0.2, 0.3], brute.known_fate, s=lambda v: expit(1 + 0.5 * mass(v) - 0.2 * v.Age + 0.3 * v.Time)
    )


def test_live_dead():
    data = field_data([h for first in range(4) for h in brute.live_dead_histories(4, first)], live_dead=True)
    model = cmr.LiveDead(data, s="~ Age", r="~ Time", f="~ mass", p="~ td + Time")
    rates = {
        "s": lambda v: expit(0.5 + 0.2 * v.Age),
        "r": lambda v: expit(-1 + 0.3 * v.Time),
        "f": lambda v: expit(1 - 0.4 * mass(v)),
        "p": lambda v: expit(0.1 + 0.6 * v.td - 0.2 * v.Time),
    }
    assert_same(model, [0.5, 0.2, -1, 0.3, 1, -0.4, 0.1, 0.6, -0.2], brute.live_dead, **rates)


def test_uncertain_states():
    data = field_data([h for first in range(5) for h in brute.live_histories(5, first, "123") * 3**first])
    model = UncertainState(
        data, phi="~ stratum", psi="~ stratum", pi="~ Time", p="~ Time + td", delta="~ stratum + Age"
    )
    rates = {
        "phi": lambda v: expit(1 - 0.5 * (v.stratum == "2")),
        "psi": lambda v, to: softmax({b: (b != v.stratum) * (-1 + 0.7 * (v.stratum == "2")) for b in to}),
        "pi": lambda v, to: softmax({"1": 0, "2": 0.2 - 0.3 * v.Time}),
        "p": lambda v: expit(0.1 + 0.2 * v.Time + 0.4 * v.td),
        "delta": lambda v: expit(-0.6 + 1.2 * (v.stratum == "2") + 0.1 * v.Age),
    }
    assert_same(model, [1, -0.5, -1, 0.7, 0.2, -0.3, 0.1, 0.2, 0.4, -0.6, 1.2, 0.1], brute.uncertain_state, **rates)


def test_memory_of_the_site_before(three_sites):
    model = cmr.StagedModel(three_sites, **memory("ABC"), pi="~ I(previous == site)", mu="~ I(tosite == previous)")

    def by_paths(history, study, row):
        animal = brute.Animal(history, study, row)

        def step(i, a, b):
            alive, leaves = expit(1) ** study.intervals[i], expit(-0.2 - (a[0] == a[1]))
            if b is None or b[0] != a[1]:
                return (1 - alive) * (b is None)
            settles = softmax({to: 0.9 * (to == a[0]) for to in "ABC" if to != a[1]})
            return alive * (1 - leaves if b[1] == a[1] else leaves * settles[b[1]])

        def seen(i, a):
            return animal.detection(lambda v: expit(0.3), i, a and a[1])

        return animal.over_paths("?" + history[animal.first], [a + b for a in "ABC" for b in "ABC"], step, seen)

    assert_same(model, [1, -0.2, -1, 0.9, 0.3], by_paths)


def test_the_swallow_papers_equation_1():
    phi, d, p = {"n": 0.25, "m": 0.4, "h": 0.5}, {"n": 0.6, "m": 0.2, "h": 0.1}, {"n": 0.55, "m": 0.7, "h": 0.85}
    stay = {"nn": 0.2, "nm": 0.3, "nh": 0.5, "mn": 0.1, "mm": 0.5, "mh": 0.4, "hn": 0.05, "hm": 0.25, "hh": 0.7}
    move = {"nn": 0.3, "nm": 0.45, "nh": 0.25, "mn": 0.25, "mm": 0.4, "mh": 0.35, "hn": 0.15, "hm": 0.3, "hh": 0.55}
    by_hand = phi["n"] * (
        (1 - d["n"]) * stay["nn"] * (1 - p["n"]) * phi["n"] * d["n"] * move["nh"] * p["h"]
        + (1 - d["n"]) * stay["nm"] * (1 - p["m"]) * phi["m"] * d["m"] * move["mh"] * p["h"]
        + (1 - d["n"]) * stay["nh"] * (1 - p["h"]) * phi["h"] * d["h"] * move["hh"] * p["h"]
        + d["n"] * move["nn"] * (1 - p["n"]) * phi["n"] * (1 - d["n"]) * stay["nh"] * p["h"]
        + d["n"] * move["nm"] * (1 - p["m"]) * phi["m"] * (1 - d["m"]) * stay["mh"] * p["h"]
        + d["n"] * move["nh"] * (1 - p["h"]) * phi["h"] * (1 - d["h"]) * stay["hh"] * p["h"]
    )
    rows = [
        ("nmh".index(pair[0]) + 1, "nmh".index(pair[1]) + 1, dispersed, value)
        for dispersed, table in enumerate([stay, move])
        for pair, value in table.items()
    ]
    values = {name: list(own.values()) for name, own in {"phi": phi, "d": d, "p": p}.items()}
    values["b"] = pd.DataFrame(rows, columns=["success", "tosuccess", "dispersed", "estimate"])
    model = cmr.BreedingDispersal(data_of(["106", "234", "500"]), phi="~ success", d="~ success", p="~ success")
    assert model.history_probabilities(values)[0] == pytest.approx(by_hand, rel=1e-12)


def test_the_fit_is_the_maximum_of_the_enumerated_likelihood(one_state):
    def deviance(b):
        rates = {"phi": lambda v: expit(b[0] + b[1] * mass(v)), "p": lambda v: expit(b[2] + b[3] * v.td)}
        return -2 * one_state.counts @ np.log(enumerated(one_state, brute.cjs, **rates))

    best = minimize(deviance, np.zeros(4), tol=1e-3)
    found = fit(cmr.CJS(one_state, phi="~ mass", p="~ td"))
    assert found.neg2loglik == pytest.approx(best.fun, abs=1e-4)
    np.testing.assert_allclose(found.params, best.x, atol=2e-3)
    hessian = brute.jacobian(lambda b: brute.jacobian(deviance, b, 1e-3), found.params, 1e-3)
    np.testing.assert_allclose(found.cov_params(), np.linalg.inv(hessian / 2), rtol=1e-3, atol=1e-6)


def test_an_absence_of_3000_occasions_does_not_underflow():
    model = cmr.CJS(data_of(["1" + "0" * 2998 + "1"]), phi=cmr.Param(fix=0.5), p=cmr.Param(fix=0.6))
    assert fit(model).llf == pytest.approx(2999 * math.log(0.5) + 2998 * math.log(0.4) + math.log(0.6))
