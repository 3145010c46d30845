from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr
from pywrap_cmr import rbridge, studies
from pywrap_cmr.cli import main
from pywrap_cmr.engines import choice
from pywrap_cmr.engines.samplers import sampling
from pywrap_cmr.studies import fledglings, gulls, owl_reproduction, owl_survival, owls, swallows
from pywrap_cmr.studies.simulated import fledglings as simulated_fledglings
from pywrap_cmr.studies.simulated import gulls as simulated_gulls
from pywrap_cmr.studies.simulated import owls as simulated_owls
from pywrap_cmr.studies.simulated import swallows as simulated_swallows
from tests.engines.samplers.sampled_models import fates

FROM_CAPTURES = {
    "swallows": ["phi", "d", "b", "total_dispersal"],
    "fledglings": ["after fledging", "annual_cycle"],
    "gulls": ["survival", "leaving", "settlement", "trial_movement"],
    "owls": ["survival", "true_survival", "growth"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return cache(lambda name: studies.run(name, tmp_path_factory.mktemp(name) / "out", quick=True).parent)


@pytest.fixture(scope="module")
def table(folder):
    return lambda study, name: pd.read_csv(folder(study) / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "figure", "animals"),
    [
        ("swallows", "total_dispersal", 2262),
        ("fledglings", "survivorship", 560),
        ("gulls", "leaving", 1375),
        ("owls", "sensitivities", 3252),
    ],
)
def test_a_study_has_the_papers_size_and_says_that_it_is_simulated(folder, table, name, figure, animals):
    page = (folder(name) / "report.html").read_text("utf-8")
    assert page.index("SIMULATED") < page.index("<h2")
    assert ">Truth</th>" in page
    assert "could not be made" not in page.replace("PQL could not be made", "")  # which sparse data can defeat
    assert (folder(name) / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    assert table(name, f"simulated_{name}")["freq"].sum() == animals


@pytest.mark.r("TMB")
def test_the_chosen_model_is_refitted_in_r(folder):
    page = (folder("swallows") / "report.html").read_text("utf-8")
    assert "in the R package TMB" in page
    assert rbridge.versions("TMB")["TMB"] in page


def near_the_truth(folder, study):
    """By table: whether the errors' root mean square is within 3 standard errors.

    An average of wild models has wide intervals too, so the first table, of survival, must also be near in itself.
    """
    rows = pd.read_csv(folder / "main_estimates.csv").query("se > 0")
    tables = rows["table"].mask(rows["row"] == "quantity postfledging_survival", "after fledging")
    errors = ((rows["estimate"] - rows["truth"]) / rows["se"]).pow(2).groupby(tables).mean().pow(0.5)
    near, first = errors.reindex(FROM_CAPTURES[study]) < 3, FROM_CAPTURES[study][0]
    near[first] &= (rows["estimate"] - rows["truth"])[tables == first].abs().mean() < 0.09
    return near.to_dict()


def sensitivities_are_near(folder):
    rows = pd.read_csv(folder / "sensitivities.csv").set_index("rate").loc[["juvenile", "adult", "yearling"]]
    return np.allclose(rows["estimate"], rows["truth"], rtol=0.35)


@pytest.mark.parametrize("study", studies.NAMES)
def test_estimates_lie_near_the_truth(folder, study):
    assert near_the_truth(folder(study), study) == dict.fromkeys(FROM_CAPTURES[study], True)
    assert study != "owls" or sensitivities_are_near(folder(study))


@pytest.mark.parametrize("study", studies.NAMES)
def test_they_do_not_when_the_capture_models_give_noise(study, tmp_path, monkeypatch):
    """The coefficients of each fit and posterior are replaced by random numbers, and keep their errors."""
    solve, sample, rng = choice.solve, sampling.sample, np.random.default_rng(0)

    def noisy_fit(*arguments, **options):
        found = solve(*arguments, **options)
        noise = rng.normal(size=len(found.params))
        return replace(found, params=noise)

    def noisy_draws(*arguments):
        found = sample(*arguments)
        noise = rng.normal(size=found.coefficients.shape[2]) - found.coefficients.mean(axis=(0, 1))
        return replace(found, coefficients=found.coefficients + noise)

    monkeypatch.setattr(sampling, "sample", noisy_draws)
    monkeypatch.setattr(choice, "solve", noisy_fit)
    studies.run(study, tmp_path, quick=True, engine="python")
    assert not near_the_truth(tmp_path, study)[FROM_CAPTURES[study][0]]
    assert study != "owls" or not sensitivities_are_near(tmp_path)


@pytest.mark.parametrize("study", studies.NAMES)
def test_a_report_opens_with_the_conclusions_and_names_those_that_fail(folder, table, study):
    page, rows = (folder(study) / "report.html").read_text("utf-8"), table(study, "conclusions")
    assert "conclusions hold" in page[page.index("<h2") :][:200] and len(rows) >= 3
    failed = (rows["holds"] == "NO").sum()
    assert (f"do NOT bear out {failed} of the {len(rows)}" in page) if failed else ("NOT bear out" not in page)


def test_a_conclusion_that_the_data_contradict_is_reported_so(tmp_path, monkeypatch):
    """Here gulls die far more often in colony A."""
    simulate = simulated_gulls._gulls
    survival = pd.DataFrame({"stratum": list("ABC"), "estimate": [0.4, 0.9, 0.9]})
    monkeypatch.setattr(simulated_gulls, "_gulls", lambda rng, rates: simulate(rng, rates | {"s": survival}))
    assert main(["study", "gulls", "--out", str(tmp_path), "--quick", "--engine", "python", "--seed", "3"]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        "with seed 3" in page and "the colonies do not differ in survival" in page[page.index("NOT bear out") :][:400]
    )


def test_the_seed_changes_the_data():
    first, again, other = (simulated_owls.simulate(seed)[0]["owls"] for seed in (1, 1, 2))
    assert first == again != other


def test_the_swallows_have_twelve_structures_for_the_change_of_success():
    """Three classes give 2 free shares if the change is random, and 6 if it is Markovian."""
    data, counts = simulated_swallows.simulate()[0]["swallows"], [6, 2, 6 + 6, 2 + 2, 6 + 2, 2 + 6]
    models = [cmr.BreedingDispersal(data, b=formula) for formula in swallows.NEXT_SUCCESS]
    assert [len(model.design.predictors["b"].kept) for model in models] == [*counts, *np.multiply(counts, 2)]
    staying, moving = (models[4].design_data("b").query(f"dispersed == {own}")["index"].nunique() for own in (0, 1))
    assert (staying, moving) == (9, 3)


def test_the_owls_have_every_row_of_their_table_2(table):
    rows = table("owls", "variability")
    assert list(rows["cv"].notna()[:12]) == [True] * 4 + [False] * 8 and rows["p_max"][4:12].notna().all()


def test_the_owls_models_of_reproduction_have_the_parameter_counts_of_their_table_1(table):
    assert list(table("owls", "age_by_year")["k"]) == [8, 12, 9, 9]
    assert set(table("owls", "reproduction_models").query("trait != 'unhatched'")["k"]) == {5, 6}


@pytest.mark.r("MASS", "nlme")
def test_second_clutches_are_fitted_by_pql_with_both_ages_by_year(table):
    """With a second clutch after every other brood, PQL has no empty year to run off in."""
    rng, report = np.random.default_rng(0), cmr.Report("")
    firsts = pd.DataFrame(rng.integers(1, 7, (3000, 2)), columns=["female_age", "male_age"])
    firsts["year"], effects = rng.integers(15, size=3000), rng.normal(0, [0.5, 0.15, 0.15], (15, 3))
    logits = ((effects[firsts["year"]] + [0, 0.2, 0.1]) * np.c_[np.ones(3000), firsts.iloc[:, :2] - 3.5]).sum(axis=1)
    firsts["second_clutch"] = rng.logistic(size=3000) < logits
    fit = owl_reproduction.second_clutches(report, firsts, "auto")
    assert fit.method == "PQL" and (np.abs(fit.params[1:] - [0.2, 0.1]) < 3.5 * fit.bse[1:]).all()
    assert list(table("owls", "second_clutches")["term"]) == ["(Intercept)", "female_age", "male_age"]


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_every_form_of_age_is_averaged_over_the_random_effects(monkeypatch, tmp_path):
    monkeypatch.setattr(owl_reproduction, "TRAITS", {"egg_volume": "gaussian"})
    report = cmr.Report("")
    groups = owl_reproduction.forms_of_age(report, simulated_owls.simulate()[0]["broods"], quick=False)
    averaged = pd.read_csv(report.write_folder(tmp_path).with_name("age_coefficients.csv"))
    assert groups == {"egg_volume": "female"} and averaged.groupby("parent")["age"].nunique().tolist() == [6, 6]


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_owls_with_no_rings_and_no_recoveries_take_the_published_means(folder, tmp_path):
    frame = pd.read_csv(folder("owls") / "simulated_owls.csv", dtype={"ch": str}).drop(columns="ring")
    report, data = cmr.Report("Mine"), cmr.CaptureData(frame, begin_time=1990, initial_age="marked_age")
    owls.analyse(report, data, pd.read_csv(folder("owls") / "simulated_broods.csv"), quick=True, engine="python")
    page = report.write_folder(tmp_path).read_text("utf-8")
    assert "no dead recoveries" in page and "have no rings" in page
    means = pd.read_csv(tmp_path / "vital_rates.csv")[["juvenile", "yearling", "adult"]].mean()
    np.testing.assert_allclose(means, [0.180, 0.543, 0.768])


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_broods_that_lack_the_histories_rings_or_their_last_year_give_notices():
    inputs, report = simulated_owls.simulate()[0], cmr.Report("")
    broods = inputs["broods"].query("year < 2004").replace({"female": {"^R": "F"}, "male": {"^R": "M"}}, regex=True)
    found = owls.analyse(report, inputs["owls"], broods, quick=True, engine="python")
    page = report._repr_html_()
    assert "is among the rings" in page and "no broods of [2004]" in page
    assert not [own for own in found if "larger clutches" in own.claim or "fledglings" in own.claim]


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_parents_that_are_numbered_within_each_sex_give_that_notice_too():
    inputs, report = simulated_owls.simulate()[0], cmr.Report("")
    numbers = {parent: pd.factorize(inputs["broods"][parent])[0] for parent in ("female", "male")}
    assert owl_survival.on_clutch_size(report, inputs["owls"], inputs["broods"].assign(**numbers)) == []
    assert "is among the rings" in report._repr_html_()


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_the_owls_steps_run_alone_under_the_names_that_they_were_released_with():
    (inputs, truth), report, years = simulated_owls.simulate(), cmr.Report(""), list(range(1990, 2004))
    rates = owls.reproduction(report, inputs["broods"], truth, True, "python")
    fit, local = owls.survival(report, cmr.allocate_unknown(inputs["owls"], "sex"), years, truth, True, "python")
    rates |= owls.first_breeding(report, fit, years, local["juvenile"], truth, True)
    rates |= {name: owls.with_mean(local[name], mean) for name, mean in owls.TRUE_SURVIVAL.items()}
    growth, sensitivities = owls.project(cmr.MatrixModel(owls.life_cycle, rates, years=years), 2000)
    assert list(growth) == ["analysis", "estimate", "se", "tuljapurkar"] and list(sensitivities.index) == list(rates)
    np.testing.assert_allclose(growth["estimate"], truth.tables["growth"]["estimate"], atol=0.05)
    assert owls.PARENT_AGE["1, 2-5, 6+"] == "I({0} > 1) + I({0} > 5)" and owls.SURVIVAL is owl_survival.SURVIVAL
    assert fledglings.PRIORS == {"phi": "normal(3, 2)"}


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_adults_of_which_none_died_still_have_an_uncertain_survival():
    """Jeffreys's posterior after 100 weeks with no death is a beta(100.5, 0.5)."""
    report = cmr.Report("")
    draws = fledglings.breeding_adults(report, fates([50, 50], [0, 0], sex=["F", "M"]), "python")
    assert (1 - draws ** (1 / 3)).mean() == pytest.approx(
        0.5 / 101, rel=0.1
    ) and "No adult died" in report._repr_html_()


def test_variation_slows_the_owls_growth(table):
    growth = table("owls", "growth").set_index("analysis")
    stochastic = growth.drop("deterministic")
    assert (stochastic["estimate"] + 3 * stochastic["monte_carlo_se"] < growth.loc["deterministic", "estimate"]).all()


def test_the_owl_matrix_is_their_equation_1():
    rates = {"juvenile": 0.2, "yearling": 0.5, "adult": 0.8, "starts_at_1": 0.7, "starts_at_2": 0.6}
    rates |= {"yearling_first_brood": 3, "yearling_second_brood": 2, "yearling_breeds_twice": 0.1}
    rates |= {"adult_first_brood": 4, "adult_second_brood": 5, "adult_breeds_twice": 0.2}
    np.testing.assert_allclose(owls.life_cycle(**rates), [[0.224, 0.3, 0.5], [0.15, 0, 0], [0.35, 0.8, 0.8]])


def test_the_owls_survival_models_have_the_parameter_counts_of_their_table_3(table):
    assert sorted(table("owls", "survival_models")["k"]) == [8, 18, 18, 19, 32, 32]  # the first is on fledglings


def test_the_gull_models_have_the_parameter_counts_of_their_table_5(table):
    counts = table("gulls", "models").groupby("step")["k"].apply(sorted)
    assert counts[["s", "pi", "mu"]].tolist() == [[28, 29, 30, 31, 32], [28, 29, 30, 31, 32], [26, 27, 29, 30, 32]]
    assert sorted(table("gulls", "trial_models")["k"]) == [7, 9]


def test_the_gulls_z_tests_leave_out_the_move_that_a_drought_makes_certain(folder, table):
    """In 1997 nobody can settle in B, so every bird that leaves A goes to C."""
    tested = table("gulls", "z_tests").query("parameter == 'mu' and test == 'drought'")["first"]
    assert len(tested) == 3 and not tested.str.contains("stratum A, tostratum C").any()
    assert "cell that is fixed" not in (folder("gulls") / "report.html").read_text("utf-8")


def test_the_fledgling_papers_inputs_give_its_table_2(table):
    cycle = table("fledglings", "published_cycle")[["estimate", "se"]][:3]
    np.testing.assert_allclose(cycle, [[0.160, 0.010], [0.507, 0.081], [0.490, 0.023]], atol=0.005)


def test_without_a_sampler_the_fledglings_are_fitted_and_the_report_says_so(monkeypatch):
    def absent(*args, **options):
        raise cmr.EngineUnavailableError("no sampler")

    monkeypatch.setattr(cmr.CJS, "sample", absent)
    report, (inputs, truth) = cmr.Report(""), simulated_fledglings.simulate()
    draws = fledglings.after_fledging(report, inputs["fledglings"], truth, True, "python")
    assert draws.mean() == pytest.approx(0.322, abs=3.5 * draws.std())
    assert "without random effects" in report._repr_html_()


def test_a_script_takes_a_users_file(folder):
    report, data = cmr.Report("Mine"), cmr.read(folder("gulls") / "simulated_gulls.csv", begin_time=1994)
    gulls.analyse(report, data, quick=True, engine="python")
    page = report._repr_html_()
    assert "1,375 animals" in page
    assert "truth" not in page.lower()


def test_wrong_arguments_are_refused_before_any_work(tmp_path):
    with pytest.raises(cmr.ModelError, match="swallows, fledglings, gulls, owls"):
        studies.run("crows", tmp_path)
    with pytest.raises(cmr.EngineError, match="no engine"):
        studies.run("owls", tmp_path, engine="mark")
    with pytest.raises(cmr.ModelError, match="seed must be"):
        studies.run("owls", tmp_path, seed=-1)
    (tmp_path / "file").touch()
    with pytest.raises(cmr.DataError, match="Cannot make the folder"):
        studies.run("owls", tmp_path / "file")


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_a_year_that_is_not_estimable_is_left_out_of_the_covariance_of_the_means():
    """With recapture by year, the last survival is confounded with it."""
    marked = pd.DataFrame({"sex": "F", "occasion": range(1, 6), "n": 300})
    data = cmr.CJS.simulate_study(marked, {"phi": 0.7, "p": 0.6}, np.random.default_rng(0), n_occasions=6)
    fit = cmr.CJS(data, phi="~ time", p="~ time").fit("python")
    expected = fit.joint_estimates("phi").cov[:4, :4].mean()
    np.testing.assert_allclose(owl_survival.covariance_of_means(fit, "phi", "F", [1, 2, 3, 4, 5]), expected)
