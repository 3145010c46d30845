"""Moves as MARK's users state them: another reference, a link for each move, and cells that are freed again."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import pywrap_cmr as cmr
from pywrap_cmr import Param
from tests import brute_force as brute
from tests.brute_force import expit, softmax
from tests.engines.awkward import study
from tests.engines.r.test_agreement import assert_same as assert_same_fit
from tests.models.examples import data_of
from tests.models.test_against_brute_force import assert_same, field_data, live

EACH_MOVE = "~ -1 + stratum:tostratum"
REFERENCE = {"A": "B", "B": "B", "C": "A"}
OTHERS = {"s": lambda v: expit(1), "p": lambda v: expit(0.2)}


@pytest.fixture(scope="module")
def sites():
    return field_data(live("ABC"))


@pytest.mark.parametrize("reference", [REFERENCE, {"A": "B", "C": "A"}, ["B", "B", "A"], "B,B,A"])
def test_the_reference_has_no_predictor(sites, reference):
    def psi(v, ends):
        return softmax({to: 0 if to == REFERENCE[v.stratum] else -0.5 + 0.3 * v.wing for to in ends})

    model = cmr.Multistate(sites, psi="~ wing", reference=reference)
    assert_same(model, [1, -0.5, 0.3, 0.2], brute.multistate, psi=psi, **OTHERS)


@pytest.mark.parametrize("link", ["separate_logit", "sin", "identity", "log", "cloglog", "probit"])
def test_the_reference_takes_what_separate_links_leave(sites, link):
    level = {"identity": 0.25, "sin": -0.5, "probit": -0.7}.get(link, -1.3)
    inverse = brute.INVERSE_LINKS[link.removeprefix("separate_")]

    def psi(v, ends):
        moves = {to: inverse(level + 0.03 * v.wing) for to in ends if to != REFERENCE[v.stratum]}
        moves |= {"C": 0.1} if v.stratum == "A" else {}
        return moves | {REFERENCE[v.stratum]: 1 - sum(moves.values())}

    param = Param("~ wing", link, fix={"stratum": "A", "tostratum": "C", "value": 0.1})
    model = cmr.Multistate(sites, psi=param, reference=REFERENCE)
    assert_same(model, [1, level, 0.03, 0.2], brute.multistate, psi=psi, **OTHERS)


@pytest.mark.filterwarnings("ignore:psi is a probability for each interval")
@pytest.mark.parametrize("link", ["mlogit", "separate_logit", "sin", "identity"])
def test_a_value_for_each_move_is_one_model_however_it_is_stated(link, tmp_path):
    usual = cmr.Multistate(study("ABC"), psi=EACH_MOVE).fit("python")
    fit = cmr.Multistate(study("ABC"), psi=Param(EACH_MOVE, link), reference="C").fit("python")
    assert (fit.neg2loglik, fit.k) == (pytest.approx(usual.neg2loglik), usual.k)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(fit.estimates("psi")[columns], usual.estimates("psi")[columns], atol=1e-4)
    assert "A to C, B to C" in fit.summary()
    fit.save(tmp_path / "fit.cmr")
    again = cmr.load(tmp_path / "fit.cmr")
    assert again.estimates("psi").equals(fit.estimates("psi"))
    assert again.warnings == fit.warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_reference_that_is_held_at_0_is_on_a_boundary(seed):
    truth = {"s": 0.8, "p": 0.6, "psi": [[0.02, 0.6, 0.38], [0.2, 0.7, 0.1], [0.5, 0.48, 0.02]]}
    data = cmr.Multistate.simulate_study({site: [12] * 4 for site in "ABC"}, truth, seed)
    usual, ours = (cmr.Multistate(data, psi=Param(EACH_MOVE, link)).fit("python") for link in (None, "separate_logit"))
    assert "boundary" in set(usual.estimates("psi")["status"])
    pd.testing.assert_frame_equal(ours.estimates("psi"), usual.estimates("psi"), atol=1e-4)


def nobody_stays_at_a():
    """Every fate is seen, so the likelihood of the moves is a multinomial for each origin."""
    counts = {"AB": 70, "AC": 30, "BA": 10, "BB": 80, "BC": 10, "CA": 20, "CB": 20, "CC": 60}
    psi = Param("~ stratum + tostratum", "separate_logit")
    return counts, cmr.Multistate(data_of(list(counts), list(counts.values())), s=Param(fix=1), p=Param(fix=1), psi=psi)


def test_separate_logits_cannot_sum_to_more_than_1():
    counts, model = nobody_stays_at_a()

    def loss(x):
        """With nobody staying at A, its two logits are opposite, which settles the intercept."""
        origin, to = dict(zip("ABC", [0, *x[:2]], strict=True)), dict(zip("ABC", [0, *x[2:]], strict=True))
        psi = {a + b: expit(origin[a] + to[b] - sum(x[2:]) / 2) for a in "ABC" for b in "ABC" if a != b}
        psi |= {a + a: max(1 - sum(psi[a + b] for b in "ABC" if b != a), 1e-300) for a in "BC"}
        return -2 * sum(n * np.log(psi[move]) for move, n in counts.items())

    options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 9999}
    best = optimize.minimize(loss, [-2, -2, 0, 0], method="Nelder-Mead", options=options)
    fit = model.fit("python")
    assert fit.converged and fit.neg2loglik == pytest.approx(best.fun, abs=1e-5)
    staying = fit.estimates("psi").iloc[0]
    assert (staying["estimate"], staying["status"]) == (pytest.approx(0, abs=1e-7), "boundary")

    covariance = 2 * np.linalg.inv(brute.jacobian(lambda x: brute.jacobian(loss, x, 1e-4), best.x, 1e-4))
    np.testing.assert_allclose(fit.bse.iloc[1:], np.sqrt(np.diag(covariance)), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::pywrap_cmr.errors.ConvergenceWarning")
def test_no_draw_leaves_less_than_nothing():
    pytest.importorskip("nutpie")
    _, model = nobody_stays_at_a()
    staying = model.sample("python", 100, 1, warmup=100).estimates("psi").iloc[0]
    assert 0 <= staying["lcl"] < staying["ucl"] < 0.1
    with pytest.raises(cmr.EngineError, match="jags cannot sample a link for each move of psi"):
        model.sample("jags")


@pytest.mark.r("TMB")
@pytest.mark.filterwarnings("ignore:psi is a probability for each interval")
@pytest.mark.parametrize("link", ["mlogit", "separate_logit", "sin"])
def test_tmb_from_cold_matches_numpy(link):
    fix = [{"stratum": "A", "tostratum": "C", "value": 0.1}, {"stratum": "A", "time": 2004, "value": None}]
    model = cmr.Multistate(study("ABC"), psi=Param("~ stratum + sex", link, fix=fix), reference=REFERENCE)
    assert_same_fit(model.fit("tmb", warm_start=False), model.fit("python"))


@pytest.mark.r("TMB")
def test_tmb_holds_the_sum_at_1_too():
    _, model = nobody_stays_at_a()
    fit = model.fit("tmb", warm_start=False)
    assert_same_fit(fit, model.fit("python"))
    assert not [warning for warning in fit.warnings if "disagree" in warning]


@pytest.mark.parametrize("engine", ["python", pytest.param("tmb", marks=pytest.mark.r("TMB"))])
def test_shares_of_entry_take_separate_links(engine):
    data = cmr.POPAN.simulate_study(900, {"phi": 0.8, "p": 0.5, "pent": 0.12}, n_occasions=5)
    usual, fit = (cmr.POPAN(data, pent=Param("~ time", link)).fit(engine) for link in ("mlogit", "sin"))
    assert fit.neg2loglik == pytest.approx(usual.neg2loglik, abs=1e-4)
    np.testing.assert_allclose(fit.estimates("pent")["se"], usual.estimates("pent")["se"], rtol=1e-2)


def test_a_simulation_draws_from_separate_links():
    moves = [[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]]
    stated = {"psi": Param(EACH_MOVE, "separate_logit"), "reference": "B"}
    releases = {site: [5000, 0] for site in "ABC"}
    data = cmr.Multistate.simulate_study(releases, {"s": 1, "p": 1, "psi": moves}, **stated)
    np.testing.assert_allclose(data.frame.groupby("ch")["freq"].sum() / 5000, np.ravel(moves), atol=0.028)  # 4 SE


def test_logit_on_moves_warns_only_where_rmark_means_something_else():
    three, two = (data_of(brute.live_histories(3, 0, states)) for states in ("ABC", "AB"))
    assert "separate_logit" in cmr.Multistate(three, psi=Param(link="logit")).concerns[0]
    for data, link in [(three, None), (three, "mlogit"), (three, "separate_logit"), (two, "logit")]:
        assert not cmr.Multistate(data, psi=Param(link=link)).concerns


def test_a_later_entry_frees_cells_again(sites):
    fix = [{"tostratum": ["B", "C"], "stratum": "A", "value": 0.2}, {"time": 2001, "stratum": "A", "value": None}]

    def psi(v, ends):
        fixed = {"B": 0.2, "C": 0.2} if v.stratum == "A" and v.time != 2001 else None
        return softmax({to: 0 if to == v.stratum else -0.5 for to in ends}, fixed)

    model = cmr.Multistate(sites, psi=Param(fix=fix))
    assert_same(model, [1, -0.5, 0.2], brute.multistate, psi=psi, **OTHERS)
    assert_same(model.replace(psi="~ 1"), [1, -0.5, 0.2], brute.multistate, psi=psi, **OTHERS)


def test_a_frame_frees_cells_by_a_missing_value(tmp_path):
    data = cmr.CJS.simulate_study([200] * 4, {"phi": 0.7, "p": 0.5})
    fix = pd.DataFrame({"time": [[2, 3, 4], 3], "value": [0.5, np.nan]})
    cmr.CJS(data, p=Param(fix=fix)).fit("python").save(tmp_path / "fit.cmr")
    fit = cmr.load(tmp_path / "fit.cmr")
    assert list(fit.estimates("p")["status"]) == ["fixed", "ok", "fixed"]
    everywhere_else = cmr.CJS(data, p=Param(fix=[{"value": 0.5}, {"time": 3, "value": None}])).fit("python")
    assert everywhere_else.neg2loglik == pytest.approx(fit.neg2loglik)
    with pytest.raises(cmr.ModelError, match="needs a column 'time'"):
        everywhere_else.predict("p", {"cohort": 1})


@pytest.mark.parametrize("reference", [{"A": "B"}, ["B", "B", "C"]])
def test_a_search_takes_a_reference_by_origin_as_one(reference):
    data = data_of(brute.live_histories(3, 0, "ABC"), np.arange(1, 49))
    options = {"engine": "python", "progress": False}
    (fit,) = cmr.fit_all(cmr.Multistate, data, reference=reference, **options).fits.values()
    assert fit.model.reference == {"A": "B"}
    assert len(cmr.fit_all(cmr.Multistate, data, reference=[None, reference], **options).fits) == 2


def test_coefficients_of_different_references_are_not_averaged():
    data = data_of(brute.live_histories(3, 0, "ABC"), np.arange(1, 49))
    fits = [cmr.Multistate(data, reference=reference).fit("python") for reference in (None, "A")]
    with pytest.raises(cmr.ModelError, match="differ in the reference of psi"):
        cmr.compare(fits).average("coef")


MISTAKES = {
    "names 'D'": {"reference": {"A": "D"}},
    "one for each of": {"reference": ["A", "B"]},
    "is for a choice among destinations": {"p": Param(link="mlogit")},
    "random effects could take": {"psi": Param("~ 1 + (1 | time)", "separate_logit")},
    "the reference, which": {"psi": Param(link="sin", fix={"stratum": "A", "tostratum": "A", "value": 0.5})},
    "leave nothing for": {"psi": Param(link="sin", fix={"stratum": "A", "tostratum": "B", "value": 1})},
    "no entry before it fixes them": {"p": Param(fix=[{"time": 2001, "value": None}, {"value": 0.5}])},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(sites, message):
    with pytest.raises(cmr.ModelError, match=message):
        cmr.Multistate(sites, **MISTAKES[message]).fit("python")
