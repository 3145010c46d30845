"""Altwegg, Schaub & Roulin (2007): age-specific fitness components of barn owls, and their variation over the years.

For your own data, call ``analyse(report, owls, broods, recoveries)``. ``owls = cmr.read(path, id="ring",
initial_age="marked_age")`` has yearly histories, with ``sex`` (F, M or U) and ``marked_age`` (0 or 1). ``recoveries``
has the same owls as live-dead pairs; without it, change `TRUE_SURVIVAL`. `owl_reproduction` describes ``broods``.
"""

from typing import Any

import pandas as pd

import pywrap_cmr as cmr
from pywrap_cmr import with_mean
from pywrap_cmr.inference.variance import VarianceComponents
from pywrap_cmr.results.estimates import Estimates
from pywrap_cmr.studies import owl_reproduction, owl_survival
from pywrap_cmr.studies.findings import Conclusion
from pywrap_cmr.studies.owl_survival import CLASSES, PHI, RATES, P, covariance_of_means, means, yearly
from pywrap_cmr.studies.truth import UNKNOWN, Truth

TRUE_SURVIVAL = {"juvenile": 0.180, "yearling": 0.543, "adult": 0.768}  # from dead recoveries; note to their Table 2
# The script's other tables, by the names that it was released with. To change one, do so in the module that has it.
TRAITS = owl_reproduction.TRAITS
PARENT_AGE = {name: form.replace("age", "{0}") for name, form in cmr.age_forms("age").items()}
SURVIVAL, RECAPTURE = owl_survival.SURVIVAL, owl_survival.RECAPTURE
YEAR_AT_1, FIRST_BREEDING = owl_survival.YEAR_AT_1, owl_survival.FIRST_BREEDING
_LOCAL_SURVIVAL = ("Local survival", "The yearly rates are those of their model 10, with a sex effect for each age.")


def analyse(
    report: cmr.Report,
    owls: cmr.CaptureData,
    broods: pd.DataFrame,
    recoveries: cmr.CaptureData | None = None,
    *,
    truth: Truth = UNKNOWN,
    quick: bool = False,
    engine: str = "auto",
) -> list[Conclusion]:
    """Add the paper's analysis to a report, and return its conclusions."""
    owls, years = cmr.allocate_unknown(owls, "sex"), [int(year) for year in owls.times[:-1]]
    traits, rates, found = owl_reproduction.analyse(report, broods, truth, quick, engine)

    report.section(*_LOCAL_SURVIVAL)
    found += owl_survival.ranked(report, owls, traits["fledglings"].by_level("year").rename(int), quick)
    found += owl_survival.on_clutch_size(report, owls, broods)
    fit, local = local_survival(report, owls, years, truth, engine)

    juvenile = with_mean(local["F"]["juvenile"], years=years)
    at_1, starts_at_2, conclusion = starts_of_breeding(report, owls, years, juvenile, truth, quick)

    report.section("Variation between years", "A CV can be compared only with another, and so can a share.")
    series = {f"{age} survival of {sex}": parts for sex, own in local.items() for age, parts in own.items()}
    series["breeding at 1, all years"] = starting = cmr.variance_components(at_1)
    if (at_1.frame["status"] == "ok").sum() > 1:
        series["breeding at 1"] = cmr.variance_components(at_1.select(status="ok"))
    if n := (at_1.frame["status"] == "boundary").sum():
        report.notice(f"In {n} of the years all or none bred at age 1. With those in, its SD is too large.")
    spread = cmr.variability(traits | series)
    sds = truth.beside("variability", spread[["sd", "lcl", "ucl"]].rename(columns={"sd": "estimate"}).reset_index())
    report.table(spread, "The variability of each component (their Table 2).", name="variability")
    with report.folded("The standard deviations alone"):
        report.table(sds, "SDs between years, each on its scale.", name="year_sd")
    shares = spread.loc[list(series)[:3], "p_max"].tolist()
    said = "shares of the greatest variance " + ", ".join(f"{share:.3f}" for share in shares)
    found += [conclusion, Conclusion("survival varies least in juveniles", shares[0] < min(shares[1:]), said)]

    report.section("Growth rate and sensitivities", "The rates are the females', and are shrunken.")
    surviving, cov = true_survival(report, recoveries, local["F"], years, truth)
    starts = {"starts_at_1": by_year_of_breeding(starting, years), "starts_at_2": starts_at_2}
    found += growth(report, cmr.MatrixModel(life_cycle, rates | surviving | starts, years=years), cov, truth, quick)

    tests = cmr.goodness_of_fit(owls, by=["sex", "marked_age"], omit={"3.SR": {"marked_age": 0}})
    report.section("The survival model in full", "What follows is the standard report of the model of local survival.")
    report.results(fit, goodness_of_fit=tests, validate=engine != "python" and not quick)
    return [*found, Conclusion.of_no_effect("the general model fits", tests["p_value"].tail(1))]


def local_survival(
    report: cmr.Report, owls: cmr.CaptureData, years: list[int], truth: Truth, engine: str
) -> tuple[cmr.Fit, dict[str, dict[str, VarianceComponents]]]:
    """The fit of local survival, and its yearly rates by sex and age class."""
    fit = cmr.CJS(owls, phi=RATES, p=P).fit(engine)
    local = {sex: yearly(fit, "phi", sex, years) for sex in "FM"}
    table = pd.concat({sex: means(own) for sex, own in local.items()}, names=["sex"]).reset_index()
    report.table(truth.beside("survival", table), "Mean local survival.", name="survival")
    for age, parts in local["F"].items():
        ax = report.figure(f"Local survival of {age} females (their Figure 4).", name=f"{age}_survival", size=(6.4, 3))
        cmr.plot_shrinkage(parts, name=f"{age.capitalize()} survival", ax=ax)
    return fit, local


def starts_of_breeding(
    report: cmr.Report, owls: cmr.CaptureData, years: list[int], juvenile: "pd.Series[float]", truth: Truth, quick: bool
) -> tuple[Estimates, float, Conclusion]:
    """The females' chance to start at age 1, by the year of hatching, and that of the others to start at 2."""
    by_age, by_year, conclusion = owl_survival.first_breeding(report, owls, juvenile, truth, quick)
    at_1 = by_year.joint_estimates("alpha", newdata={"sex": "F", "age": 1, "time": years})
    at_2 = by_age.predict("alpha", {"sex": "F", "age": 2}).iloc[0]
    if is_unknown := at_2["status"] == "not estimable":
        report.notice("No female seems to wait beyond age 1, so the matrix has any that do start at 2.")
    return at_1, 1 if is_unknown else at_2["estimate"], conclusion


def by_year_of_breeding(at_1: VarianceComponents, years: list[int]) -> "pd.Series[float]":
    """Shrunken chances to start at age 1, moved from the year of hatching to the next. The first year has the mean."""
    return with_mean(at_1).rename(lambda hatched: hatched + 1).reindex(years, fill_value=at_1.average)


def true_survival(
    report: cmr.Report, recoveries: cmr.CaptureData | None, local: dict[str, Any], years: list[int], truth: Truth
) -> tuple[dict[str, "pd.Series[float]"], pd.DataFrame | None]:
    """The females' yearly survival with emigration taken out, and the covariance of its means."""
    if recoveries is None:
        report.notice(f"There are no dead recoveries, so local survival is raised to the means {TRUE_SURVIVAL}.")
        return {age: with_mean(local[age], mean, years=years) for age, mean in TRUE_SURVIVAL.items()}, None
    model = cmr.LiveDead(cmr.allocate_unknown(recoveries, "sex"), s=PHI, r="~ 1", f=f"~ sex * {CLASSES}", p=P)
    series = yearly(fit := model.fit("python"), "s", "F", years)
    table = truth.beside("true_survival", means(series).reset_index())
    report.table(table, "Mean true survival, from recaptures and dead recoveries together.", name="true_survival")
    rates = {age: with_mean(parts, years=years) for age, parts in series.items()}
    return rates, covariance_of_means(fit, "s", "F", years)


def growth(
    report: cmr.Report, model: cmr.MatrixModel, cov: pd.DataFrame | None, truth: Truth, quick: bool
) -> list[Conclusion]:
    rates, sensitivities = cmr.effect_of_variation(model, cov=cov, steps=50_000 if quick else 1_000_000)
    report.table(model.rates, "The yearly rates. The first year's starts_at_1 is the mean.", name="vital_rates")
    report.table(truth.beside("growth", rates), "log λ. Its limits allow for the errors of survival.", name="growth")
    table = truth.beside("sensitivity", sensitivities.reset_index().rename(columns={"correlated": "estimate"}))
    report.table(table, "Sensitivities. The estimate keeps the correlations between rates.", name="sensitivities")
    ax = report.figure("Sensitivity of the growth rate to each rate (their Figure 6).", name="sensitivities")
    cmr.plot_sensitivities(dict(sensitivities.items()), ax=ax)
    top, (varying, _, steady) = list(sensitivities.index[:3]), rates["estimate"]
    claim = "growth is most sensitive to juvenile, then adult, then yearling survival"
    return [
        Conclusion(claim, top == ["juvenile", "adult", "yearling"], ", then ".join(top)),
        Conclusion("variation between years slows growth", varying < steady, f"log λ {varying:.4f} for {steady:.4f}"),
    ]


def life_cycle(**rate: float) -> list[list[float]]:
    """Their equation 1: yearlings, two-year-olds that have not bred, and adults, counted before breeding."""
    young, old = (
        (rate[f"{who}_first_brood"] + rate[f"{who}_breeds_twice"] * rate[f"{who}_second_brood"]) / 2 * rate["juvenile"]
        for who in ("yearling", "adult")
    )
    return [
        [rate["starts_at_1"] * young, rate["starts_at_2"] * old, old],
        [(1 - rate["starts_at_1"]) * rate["yearling"], 0, 0],
        [rate["starts_at_1"] * rate["yearling"], rate["adult"], rate["adult"]],
    ]


# The steps one at a time, for a program that has only the broods or only the histories.


def reproduction(report: cmr.Report, broods: pd.DataFrame, truth: Truth, quick: bool, engine: str) -> dict[str, Any]:
    """Add the analysis of the broods, and return the matrix's yearly rates of reproduction."""
    return owl_reproduction.analyse(report, broods, truth, quick, engine).rates


def survival(
    report: cmr.Report, owls: cmr.CaptureData, years: list[int], truth: Truth, quick: bool, engine: str
) -> tuple[cmr.Fit, dict[str, Any]]:
    """Add the analysis of local survival, and return its fit with the females' shrunken rates by age class."""
    report.section(*_LOCAL_SURVIVAL)
    owl_survival.ranked(report, owls, None, quick)
    fit, local = local_survival(report, owls, years, truth, engine)
    return fit, {age: parts.shrunk for age, parts in local["F"].items()}


def first_breeding(
    report: cmr.Report, fit: cmr.Fit, years: list[int], juvenile: "pd.Series[float]", truth: Truth, quick: bool
) -> dict[str, Any]:
    """Add the analysis of first breeding in a fit's data, and return the matrix's rates of starting at 1 and at 2."""
    at_1, at_2, _ = starts_of_breeding(report, fit.model.data, years, juvenile, truth, quick)
    return {"starts_at_1": by_year_of_breeding(cmr.variance_components(at_1), years), "starts_at_2": at_2}


def project(model: cmr.MatrixModel, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `effect_of_variation`, with the Monte Carlo error as `se` and the rates in the model's order."""
    rates, sensitivities = cmr.effect_of_variation(model, steps=steps)
    names = {"monte_carlo_se": "se", "approximation": "tuljapurkar"}
    return rates.rename(columns=names), sensitivities.reindex(model.rates.columns.rename("rate"))
