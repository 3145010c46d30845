"""Numbers of animals, against closed forms, and the traps that are known. All data are simulated."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import pywrap_cmr as cmr
from tests.engines.samplers.sampled_models import needs_nutpie
from tests.models.examples import data_of, fit

Z = stats.norm.ppf(0.975)
SESSIONS = {"intervals": [0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 0]}
SEXES = {"n": [300, 150], "sex": ["F", "M"]}
quietly = pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")


@cache
def voles():
    return cmr.Closed.simulate_study(SEXES, {"p": 0.3}, n_occasions=5)


@cache
def snakes():
    return cmr.POPAN.simulate_study(SEXES, {"phi": 0.7, "p": 0.5, "pent": 0.12}, n_occasions=6)


@cache
def mice():
    truth = {"S": 0.8, "GammaDoublePrime": 0.2, "p": 0.4}
    return cmr.RobustDesign.simulate_study([200, 50, 50, 50], truth, data_options=SESSIONS)


def two_samples(both, first, second):
    return data_of(["11", "10", "01"], [both, first, second])


def test_two_samples_give_petersens_estimate_with_sebers_variance_and_marks_interval():
    n1, n2, m2, caught = 100, 80, 20, 160
    number = fit(cmr.Huggins(two_samples(20, 80, 60), p="~ time")).estimates("N").iloc[0]
    estimate, se = n1 * n2 / m2, np.sqrt(n1 * n2 * (n1 - m2) * (n2 - m2) / m2**3)
    factor = np.exp(Z * np.sqrt(np.log(1 + (se / (estimate - caught)) ** 2)))
    expected = [estimate, se, caught + (estimate - caught) / factor, caught + (estimate - caught) * factor]
    np.testing.assert_allclose(number[["estimate", "se", "lcl", "ucl"]].astype(float), expected, rtol=1e-5)


def test_a_function_of_a_conditional_n_keeps_all_its_uncertainty():
    found = fit(cmr.Huggins(two_samples(20, 80, 60), p="~ time"))
    density = found.derive(lambda e: e["N"] / 8).iloc[0]
    assert density["se"] == pytest.approx(np.sqrt(100 * 80 * 80 * 60 / 20**3) / 8, rel=1e-4)
    assert found.with_c_hat(4).estimates("N")["se"][0] == pytest.approx(16 * density["se"], rel=1e-4)


def test_the_profile_interval_of_n_is_that_of_darrochs_likelihood():
    def loglik(n):
        binomials = sum(k * np.log(k / n) + (n - k) * np.log1p(-k / n) for k in (100, 80))
        return special.gammaln(n + 1) - special.gammaln(n - 160 + 1) + binomials

    best = optimize.minimize_scalar(lambda n: -loglik(n), bounds=(161, 2000), method="bounded")
    limits = [optimize.brentq(lambda n: loglik(n) + best.fun + Z**2 / 2, best.x, end) for end in (161, 5000)]
    found = cmr.profile_intervals(fit(cmr.Closed(two_samples(20, 80, 60), p="~ time")), "N")
    np.testing.assert_allclose(found[["estimate", "lcl", "ucl"]].iloc[0], [best.x, *limits], rtol=1e-4)
    conditional = cmr.profile_intervals(fit(cmr.Huggins(two_samples(20, 80, 60), p="~ time")), "N")
    np.testing.assert_allclose(conditional[["lcl", "ucl"]].iloc[0], limits, rtol=0.02)


@pytest.mark.parametrize("model", [lambda: cmr.Closed(voles(), f0="~ sex"), lambda: cmr.Huggins(voles())])
def test_a_total_has_the_covariance_of_its_groups(model):
    found = fit(model())
    groups, total = found.joint_estimates("N"), found.estimates("N", total=True).iloc[0]
    assert list(groups.frame["sex"]) == ["F", "M"] and groups.cov[0, 1] > 0
    assert (total["estimate"], total["se"] ** 2) == pytest.approx((groups.frame["estimate"].sum(), groups.cov.sum()))
    assert voles().n_animals < total["lcl"] < total["estimate"]
    assert found.predict("N", {"sex": "M"})["estimate"][0] == groups.frame["estimate"][1]


def test_an_average_of_n_is_log_normal_above_the_number_caught():
    pooled = cmr.CaptureData(voles().frame.drop(columns="sex"))
    models = cmr.fit_all(cmr.Closed, pooled, p=["~ 1", "~ Time"], c=[None, "~ 1"], engine="python")
    weights = models.table.set_index("model")["weight"]
    parts = pd.concat([models[label].estimates("N") for label in weights.index])
    mean = weights.to_numpy() @ parts["estimate"]
    se = np.sqrt(weights.to_numpy() @ (parts["se"] ** 2 + (parts["estimate"] - mean) ** 2))
    f0 = mean - pooled.n_animals
    lower = pooled.n_animals + f0 / np.exp(Z * np.sqrt(np.log1p((se / f0) ** 2)))
    np.testing.assert_allclose(models.average("N")[["estimate", "se", "lcl"]].iloc[0], [mean, se, lower])
    recapture = sum(weights[label] * models[label].predict("c", {"time": 3})["estimate"][0] for label in models)
    assert models.average("c").set_index("Time")["estimate"].size >= 4
    assert models.average("c", {"time": 3})["estimate"][0] == pytest.approx(recapture)


def test_recapture_shares_the_coefficients_of_capture_unless_it_has_a_formula():
    shared, own = fit(cmr.Huggins(voles(), p="~ c")), fit(cmr.Huggins(voles(), c="~ 1"))
    codes, counts = voles().codes, voles().counts
    after = np.cumsum(codes, axis=1) - codes > 0
    for found in (shared, own):
        assert found.estimates("c")["estimate"][0] == pytest.approx(
            counts @ (codes * after).sum(1) / (counts @ after.sum(1))
        )
    assert shared.estimates("p")["estimate"][0] == pytest.approx(own.estimates("p")["estimate"][0], abs=1e-5)
    assert "c shares the formula" in shared.summary() and "shares" not in own.summary()
    assert "c" in shared.model.replace(c="~ 1").parameters and "c" not in own.model.replace(c=None).parameters


def test_a_removal_study_gives_the_two_sample_formula():
    found = fit(cmr.Huggins(data_of(["10", "01"], [-90, -30])))
    assert found.estimates("N")["estimate"][0] == pytest.approx(90**2 / (90 - 30))


def test_a_certain_capture_leaves_none_unseen():
    found = fit(cmr.Closed(data_of(["111", "011", "101", "001"], 9), p=cmr.Param(fix={"time": 3, "value": 1})))
    assert tuple(found.estimates("N").iloc[0][["estimate", "status"]]) == (pytest.approx(36), "boundary")


@quietly
@pytest.mark.parametrize("family", [cmr.Closed, cmr.Huggins])
def test_under_mtb_the_last_p_and_all_that_rests_on_it_are_not_estimable(family):
    found = fit(family(cmr.CaptureData(voles().frame.drop(columns="sex")), p="~ time", c="~ time"))
    assert found.k == len(found.params) - 1
    assert set(found.estimates("p")["status"]) == set(found.estimates("N")["status"]) == {"not estimable"}
    assert set(found.estimates("c")["status"]) == {"ok"}


@quietly
def test_popan_by_time_has_jollys_abundance_and_marks_its_first_and_last_occasions():
    data = cmr.CaptureData(snakes().frame.drop(columns="sex"))
    found, caught = (
        fit(cmr.POPAN(data, phi="~ time", p="~ time", pent="~ time")),
        np.repeat(data.codes > 0, data.counts, 0),
    )
    abundance = found.estimates("abundance")
    assert found.k == 3 * 6 - 3
    assert list(abundance["status"] == "ok") == list(found.estimates("p")["status"] == "ok") == [0, 1, 1, 1, 1, 0]
    assert list(found.estimates("births")["status"] == "ok") == [0, 1, 1, 1, 0]
    assert found.estimates("N")["status"][0] == found.estimates("phi")["status"].iloc[-1] == "not estimable"
    for i in range(1, 5):
        before, now, after = caught[:, :i].any(axis=1), caught[:, i], caught[:, i + 1 :].any(axis=1)
        marked = (before & now).sum() + (before & ~now & after).sum() * now.sum() / (now & after).sum()
        assert abundance["estimate"][i] == pytest.approx(marked * now.sum() / (before & now).sum(), rel=0.02)


def test_popan_with_no_entry_and_no_death_is_a_closed_population():
    shut = fit(cmr.POPAN(voles(), pent=cmr.Param(fix=0), phi=cmr.Param(fix=1), N="~ sex")).estimates("N")
    closed = fit(cmr.Closed(voles(), f0="~ sex")).estimates("N")
    np.testing.assert_allclose(shut[["estimate", "se"]], closed[["estimate", "se"]], rtol=1e-4)


def test_popan_takes_off_the_losses_and_adds_those_that_came_and_went():
    frame = snakes().frame.drop(columns="sex")
    frame["freq"] *= np.where(frame["ch"].str.endswith("10000") & (frame.index % 2 == 0), -1, 1)
    data = cmr.CaptureData(frame, intervals=[1, 2, 1, 0.5, 1])
    found = fit(cmr.POPAN(data))
    size, births, gross = (
        found.estimates(name)["estimate"].to_numpy() for name in ("abundance", "births", "gross_births")
    )
    surviving = found.estimates("phi")["estimate"][0] ** data.intervals
    lost = np.bincount(data.last[data.lost], data.counts[data.lost], 5)
    assert lost.sum() > 0
    np.testing.assert_allclose(size[1:], (size[:-1] - lost) * surviving + births)
    np.testing.assert_allclose(gross, births * np.log(surviving) / (surviving - 1))
    assert size[0] + births.sum() == pytest.approx(found.estimates("N")["estimate"][0])


@quietly
def test_the_last_gammas_are_confounded_with_survival():
    found = fit(cmr.RobustDesign(mice(), conditional=True, S="~ time", GammaDoublePrime="~ time"))
    assert found.k == len(found.params) - 1
    for name in ("S", "GammaDoublePrime"):
        assert list(found.estimates(name)["status"]) == ["ok", "ok", "not estimable"]
    assert list(found.estimates("GammaPrime")["time"]) == [2, 3]
    assert set(found.estimates("N")["status"]) == {"ok"}


def test_pradels_three_measures_are_one_model():
    data = cmr.Pradel.simulate_study(
        300, {"phi": 0.7, "p": 0.5, "Lambda": 1.1}, data_options={"intervals": [1, 2, 0.5, 1]}
    )
    model = cmr.Pradel(data)
    fits = [fit(own) for own in (model, model.replace(Lambda="~ 1"), model.replace(Gamma="~ 1"))]
    for name in ("f", "Lambda", "Gamma"):
        tables = [own.estimates(name)[["estimate", "se"]].to_numpy() for own in fits]
        np.testing.assert_allclose(tables, [tables[0]] * 3, rtol=1e-4)
    with pytest.warns(cmr.ModelWarning, match="one model"):
        growth = cmr.compare(fits).average("Lambda").iloc[0]
    assert growth["lcl"] < growth["estimate"] < growth["ucl"] and growth["estimate"] > 1


def test_growth_that_needs_a_negative_number_of_newcomers_is_named():
    data = cmr.Pradel.simulate_study(300, {"phi": 0.7, "p": 0.5, "f": 0.3}, n_occasions=5)
    model = cmr.Pradel(cmr.CaptureData(data.frame[data.frame["ch"] != "00001"]), Lambda="~ time")
    with pytest.warns(cmr.ModelWarning, match="negative number of new animals at time 5"):
        fit(model, starts=1)


@pytest.mark.parametrize("family", [cmr.Closed, cmr.Huggins, cmr.POPAN])
def test_with_no_recapture_n_is_never_ok(family):
    with pytest.warns(cmr.CMRWarning) as caught:
        found = fit(
            family(data_of(["100", "010", "001"], 20), **({"phi": cmr.Param(fix=0.8)} if family is cmr.POPAN else {}))
        )
    assert any("run to infinity" in str(own.message) for own in caught)
    assert found.estimates("N")["status"][0] == found.derive(lambda e: e["N"] / 2)["status"][0] == "not estimable"


@quietly
def test_with_no_recapture_the_profile_gives_a_lower_limit_and_no_upper_one():
    limits = cmr.profile_intervals(fit(cmr.Closed(data_of(["100", "010", "001"], 20))), "N").iloc[0]
    # About 1,200 pairs could have been one animal, so none is plausible only if N is at least 1,200 / 1.92.
    assert limits["lcl"] == pytest.approx(1200 / (Z**2 / 2), rel=0.1) and limits["ucl"] == np.inf


def test_a_class_that_is_almost_never_caught_is_named():
    easy = cmr.Closed.simulate_study(100, {"p": 0.5}, n_occasions=6).frame
    once = pd.DataFrame({"ch": ["0" * i + "1" + "0" * (5 - i) for i in range(6)], "freq": 8})
    with pytest.warns(cmr.CMRWarning) as caught:
        found = fit(cmr.Closed(cmr.CaptureData(pd.concat([easy, once])), mixtures=2))
    assert any("almost never caught" in str(own.message) for own in caught)
    assert found.estimates("N")["status"][0] == "not estimable"


@quietly
@pytest.mark.parametrize("engine", ["python", pytest.param("tmb", marks=pytest.mark.r("TMB"))])
def test_classes_are_numbered_from_the_hardest_to_catch(engine):
    data = cmr.Closed.simulate_study(800, {"pi": [0.3, 0.7], "p": [0.6, 0.15]}, n_occasions=8, mixtures=2)
    for start in ([0, -2, 2, 4], [0, 0, -2, 4]):
        found = cmr.Closed(data, mixtures=2).fit(engine, starts=start)
        for name, truth in (("p", [0.15, 0.6]), ("pi", [0.7, 0.3])):
            table = found.estimates(name)
            assert (abs(table["estimate"] - truth) < 4 * table["se"]).all()


@quietly
def test_likelihoods_of_different_things_are_not_compared():
    data = cmr.CaptureData(snakes().frame.drop(columns="sex"))
    fits = [fit(family(data)) for family in (cmr.CJS, cmr.POPAN, cmr.Pradel, cmr.Closed, cmr.Huggins)]
    pairs = [(a, b) for i, a in enumerate(fits) for b in fits[:i]]
    pairs += [
        (fits[1], fit(cmr.POPAN(snakes()))),
        [fit(cmr.RobustDesign(mice(), conditional=c)) for c in (False, True)],
    ]
    for pair in pairs:
        with pytest.raises(cmr.ModelError, match="cannot be compared: the likelihood of"):
            cmr.compare(pair)
    assert len(cmr.compare([fits[3], fit(cmr.Closed(data, mixtures=2))])) == 2


def test_groups_that_share_f0_are_named():
    with pytest.warns(cmr.ModelWarning, match=r"leaves out sex.*do not share one N.*f0='~ sex'"):
        fit(cmr.POPAN(snakes()))


@pytest.mark.parametrize("family", [cmr.Closed, cmr.Huggins])
def test_a_column_of_tags_is_not_taken_for_groups_in_silence(family):
    frame = pd.DataFrame({"ch": ["110", "011", "100", "001"] * 3, "tag": list("abcdefghijkl")})
    with pytest.warns(cmr.ModelWarning, match=r"tag divides these animals.*groups=\[\]"):
        fit(family(cmr.CaptureData(frame)), starts=1)
    assert not fit(family(cmr.CaptureData(frame, groups=[]))).warnings


def with_mass():
    return cmr.CaptureData(voles().frame.assign(mass=np.arange(voles().n_records) / 7))


@pytest.mark.parametrize(
    ("stating", "named"),
    [
        (lambda: cmr.Closed(with_mass(), p="~ mass"), "individual covariate 'mass'.*Huggins takes it"),
        (lambda: cmr.POPAN(with_mass(), phi="~ mass"), "individual covariate 'mass'.*Pradel takes it"),
        (lambda: cmr.POPAN(snakes(), phi="~ tsm"), "never marked"),
        (lambda: cmr.Huggins(voles(), p="~ (1 | id)"), "mixtures="),
        (lambda: cmr.Huggins(voles(), pi="~ 1"), "needs mixtures=2"),
        (lambda: cmr.Closed(voles(), mixtures=1.5), "number of hidden classes"),
        (lambda: cmr.Closed(voles(), f0=cmr.Param(link="logit")), "log or identity"),
        (lambda: cmr.Closed(voles(), p=cmr.Param(fix=2)), "must be a probability"),
        (lambda: cmr.Pradel(snakes(), f="~ 1", Lambda="~ 1"), "one of f, Lambda and Gamma"),
        (lambda: cmr.Pradel(snakes()).quantity("N"), "no parameter or derived quantity 'N'"),
        (lambda: cmr.POPAN(snakes(), N=cmr.Param(fix=500)), "write f0="),
        (lambda: cmr.RobustDesign(snakes()), "intervals=.0, 0, 1"),
        (lambda: cmr.CJS(mice()), "pool_sessions"),
        (lambda: cmr.Closed(mice()), "Use RobustDesign"),
        (lambda: cmr.Closed(data_of(["0.1", "011", "110"])).design, r"a dot comes before.*Huggins"),
        (lambda: cmr.Huggins(voles(), p="~ (1 | time)").quantity("N"), "p has random effects"),
        (lambda: cmr.Closed(voles()).sample("jags"), "jags cannot sample Closed"),
        (lambda: cmr.Closed.simulate_study([50, 50], {"p": 0.3}, n_occasions=2), "population and not its releases"),
    ],
)
def test_what_cannot_work_is_named(stating, named):
    with pytest.raises(cmr.CMRError, match=named):
        stating()


MODELS = {
    "Closed": lambda: cmr.Closed(voles(), p="~ Time", c="~ 1", f0="~ sex"),
    "Huggins": lambda: cmr.Huggins(voles(), p="~ sex + c"),
    "POPAN": lambda: cmr.POPAN(snakes(), N="~ sex"),
    "Pradel": lambda: cmr.Pradel(snakes(), Lambda="~ Time"),
    "RobustDesign": lambda: cmr.RobustDesign(mice(), p="~ session"),
    "conditional RobustDesign": lambda: cmr.RobustDesign(mice(), conditional=True, GammaPrime="~ 1"),
}


@cache
def fitted(name):
    return fit(MODELS[name]())


def headline(result):
    return result.estimates("growth" if isinstance(result.model, cmr.Pradel) else "N")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_an_ordinary_fit_is_quiet_and_is_saved_and_pickled_whole(name, tmp_path):
    assert not fitted(name).warnings
    for again in (cmr.load(fitted(name).save(tmp_path / "fit.cmr")), pickle.loads(pickle.dumps(fitted(name)))):
        assert again.summary() == fitted(name).summary() and headline(again).equals(headline(fitted(name)))


@pytest.mark.r("TMB")
@pytest.mark.parametrize("name", MODELS)
def test_tmb_agrees_from_cold(name):
    assert fitted(name).validate("tmb")["agrees"].all()


@quietly
@pytest.mark.parametrize("name", MODELS)
def test_the_bootstrap_finds_that_each_animal_was_counted_three_times(name):
    model = fitted(name).model
    if isinstance(model, cmr.RobustDesign):  # with 12 occasions most histories are unique, which pulls c-hat towards 1
        truth, few = {"S": 0.8, "GammaDoublePrime": 0.2, "p": 0.4}, {"intervals": [0, 1, 0, 1, 0]}
        model = model.replace(cmr.RobustDesign.simulate_study([1500, 300, 300], truth, data_options=few))
    tripled = model.replace(cmr.CaptureData(model.data.frame.assign(freq=3 * model.data.counts), **model.data.options))
    assert 1.8 < cmr.bootstrap_c_hat(fit(tripled), 8, starts=1, n_jobs=1).c_hat < 4.5


@needs_nutpie
@quietly
@pytest.mark.parametrize("name", ["Huggins", "POPAN"])
def test_the_posterior_is_near_the_likelihood(name):
    drawn, best = headline(fitted(name).model.sample("python", 300, warmup=200, progress=False)), headline(fitted(name))
    assert (abs(drawn["median"] - best["estimate"]) < 0.5 * best["se"]).all()
    np.testing.assert_allclose(drawn["se"], best["se"], rtol=0.25)


@pytest.mark.r("TMB")
@quietly
@pytest.mark.parametrize(
    ("family", "formulas"), [(cmr.POPAN, {"N": "~ sex", "pent": "~ (1 | time)"}), (cmr.Pradel, {})]
)
def test_random_effects_agree_with_tmb(family, formulas):
    keywords = {"p": "~ (1 | time)", "random": {"p|time": 0.6}}
    data = cmr.POPAN.simulate_study(SEXES, {"phi": 0.7, "p": 0.5, "pent": 0.1}, n_occasions=8, **keywords)
    model = family(data, p="~ (1 | time)", **formulas)
    assert model.fit("python").neg2loglik == pytest.approx(model.fit("tmb", warm_start=False).neg2loglik, abs=0.005)


def test_a_test_of_nested_models_knows_that_behaviour_is_not_time():
    constant, time, behaviour = (fit(cmr.Huggins(voles(), p=p)) for p in ("~ 1", "~ time", "~ c"))
    assert cmr.likelihood_ratio_test(constant, behaviour)["df"].iloc[0] == 1
    with pytest.warns(cmr.ModelWarning, match="nested"):
        cmr.likelihood_ratio_test(behaviour, time)


class MultistatePOPAN(cmr.StagedModel):
    stages = (cmr.Survive("s"), cmr.Move("psi"), cmr.Enter("pent"))
    initial = cmr.Initial("pi")
    observation = cmr.Detect("p")
    inclusion = cmr.OneOfN("f0")


def test_a_multistate_popan_of_ones_own_recovers_the_truth_and_is_saved(tmp_path):
    truth = {"s": 0.75, "psi": [[0.8, 0.2], [0.3, 0.7]], "pent": 0.12, "pi": [0.6, 0.4], "p": [0.6, 0.35]}
    formulas = {"psi": "~ stratum", "p": "~ stratum"}
    data = MultistatePOPAN.simulate_study(3000, truth, n_occasions=6, states=["A", "B"], **formulas)
    found = cmr.load(fit(MultistatePOPAN(data, **formulas)).save(tmp_path / "own.cmr"))
    for name, values in (truth | {"N": 3000, "pent": [0.4, *[0.12] * 5]}).items():
        table = found.estimates(name)
        assert (abs(table["estimate"] - np.ravel(values)) < 4 * table["se"]).all(), name


@pytest.mark.parametrize("recapture", ["~ Tsm", "~ time"])
def test_a_miss_counts_where_no_animal_was_first_caught(recapture):
    """Huggins's likelihood is one factor for p and one for c, so the formula of c cannot move p."""
    frame = pd.DataFrame(
        {"ch": ["1101", "1010", "1000", "0011", "0010", "0001", "1111"], "freq": [5, 4, 9, 2, 3, 2, 1]}
    )
    fit = cmr.Huggins(cmr.CaptureData(frame), c=recapture).fit("python")
    p = np.linspace(0.01, 0.99, 9801)
    caught, misses_before_capture = 26, 2 * 5 + 3 * 2
    loglik = caught * np.log(p / (1 - (1 - p) ** 4)) + misses_before_capture * np.log(1 - p)
    assert fit.estimates("p")["estimate"].item() == pytest.approx(p[loglik.argmax()], abs=1e-4)


def test_a_total_is_not_given_out_as_the_number_of_one_kind_of_animal():
    pooled = fit(cmr.Huggins(cmr.CaptureData(voles().frame, groups=[]), p="~ sex"))
    with pytest.raises(cmr.ModelError, match="N cannot be predicted by 'sex', only by groups"):
        pooled.predict("N", {"sex": ["F", "M"]})
    with pytest.raises(cmr.ModelError, match="N cannot be predicted by 'mixture'"):
        cmr.Closed(voles(), mixtures=2).quantity("N", {"mixture": [1, 2]})
    with pytest.raises(cmr.ModelError, match=r"births cannot be predicted by 'Sex', .* here are \['sex'\]"):
        cmr.POPAN(snakes()).quantity("births", {"Sex": "F", "time": 2})
    with pytest.raises(cmr.ModelError, match="N cannot be predicted by 'sx'"):
        cmr.POPAN(snakes()).quantity("N", {"sx": ["F", "M"]})


def test_initial_ages_that_share_the_number_never_seen_are_named_with_a_remedy_that_works():
    frame = pd.DataFrame({"ch": ["11", "10", "01"] * 2, "freq": [20, 80, 60, 5, 8, 6], "years": [0, 0, 0, 1, 1, 1]})
    (concern,) = cmr.Closed(cmr.CaptureData(frame, initial_age="years", groups=[])).concerns
    assert concern.startswith("animals of different initial ages are different groups")
    assert not cmr.Closed(cmr.CaptureData(frame, initial_age="years", groups=["years"]), f0="~ years").concerns
    assert not cmr.Closed(cmr.CaptureData(frame, groups=[])).concerns
