"""The survival and first breeding of the barn owls of Altwegg, Schaub & Roulin (2007)."""

from itertools import product

import pandas as pd

import pywrap_cmr as cmr
from pywrap_cmr.inference.variance import VarianceComponents
from pywrap_cmr.models.param import label
from pywrap_cmr.results.estimates import NOT_ESTIMABLE, normal_quantile
from pywrap_cmr.studies.findings import ALPHA, Conclusion
from pywrap_cmr.studies.truth import Truth

AGE_CLASSES = ("juvenile", "yearling", "adult")
CLASSES = "factor(pmin(Age, 2))"
SURVIVAL = {  # their Table 3
    "0, 1, 2+; juveniles' own years": f"~ sex + {CLASSES} + I(Age == 0) * time",
    "0, 1, 2+": f"~ sex + {CLASSES} + time",
    "0, 1, 2+; no sex": f"~ {CLASSES} + time",
    "constant": "~ sex + I(Age == 0) + time",
    "linear": "~ sex + I(Age == 0) + Age + time",
    "quadratic": "~ sex + I(Age == 0) + Age + I(Age^2) + time",
    "0, 1, 2-5, 6+": f"~ sex + {CLASSES} + I(Age > 5) + time",
    "0, 1, 2-5, 6-8, 9+": f"~ sex + {CLASSES} + I(Age > 5) + I(Age > 8) + time",
    "all ages": "~ sex + factor(pmin(Age, 12)) + time",
    "0, 1, 2+ by sex": f"~ sex * {CLASSES} + time",
    "0, 1, 2+ by year": f"~ sex + {CLASSES} * time",
    "0, 1, 2-5, 6+ by year": f"~ sex + ({CLASSES} + I(Age > 5)) * time",
    "0, 1, 2-5, 6-8, 9+ by year": f"~ sex + ({CLASSES} + I(Age > 5) + I(Age > 8)) * time",
}
RECAPTURE = ["~ Age", "~ Age + I(Age^2)", "~ factor(pmin(Age, 12))", "~ I(Age == 1) + time", "~ I(Age == 1) * time"]
YEAR_AT_1 = "factor(ifelse(Age == 1, Time, -1))"
FIRST_BREEDING = {  # their Table 5
    "year": f"~ age + {YEAR_AT_1}",
    "constant": "~ age",
    "juvenile survival": "~ age + I((Age == 1) * juvenile)",
    "sex": "~ age + sex",
    "sex + juvenile survival": "~ age + sex + I((Age == 1) * juvenile)",
    "sex + year": f"~ age + sex + {YEAR_AT_1}",
    "sex * year": f"~ age + sex * {YEAR_AT_1}",
}
FLEDGLINGS = "the year's fledglings"
PHI, P = next(iter(SURVIVAL.values())), "~ I(Age == 1)"  # their model 10
RATES = f"{PHI} + sex:{CLASSES}"  # the sexes differ more in the young, as in the means of their Table 2


def ranked(
    report: cmr.Report, owls: cmr.CaptureData, fledged: "pd.Series[float] | None", quick: bool
) -> list[Conclusion]:
    """Rank the models of survival. In one it follows the number `fledged` per brood in the year that ends it."""
    model = cmr.CJS(owls, phi=PHI, p=P)
    forms: dict[str, str | cmr.Param] = dict(list(SURVIVAL.items())[: 4 if quick else None])
    if fledged is not None and (lacking := [int(year) for year in owls.times[1:] if year not in fledged.index]):
        report.notice(f"Survival was not modelled on the year's fledglings, since there are no broods of {lacking}.")
    elif fledged is not None:
        by_year = fledged.rename(lambda year: year - 1).rename_axis("time").reset_index(name="fledged")
        forms[FLEDGLINGS] = cmr.Param(f"~ sex + {CLASSES} + I(Age == 0) * fledged", covariates=by_year)
    by_survival = cmr.fit_all(model, phi=forms, engine="python")
    model_10 = by_survival[f"phi({next(iter(SURVIVAL))}) p({model.parameters['p']})"]
    of_model_10, recapture = dict(list(SURVIVAL.items())[:1]), RECAPTURE[: 1 if quick else None]
    by_recapture = cmr.fit_all(model, phi=of_model_10, p=recapture, engine="python")
    table = cmr.compare(by_survival.fits | by_recapture.fits).table
    report.table(table, "Models of survival and recapture (their Table 3).", name="survival_models")
    own_years = table.loc[table["model"].str.contains("own years|by year"), "weight"]
    conclusions = [
        Conclusion.of_sign("males survive better than females", model_10.coef.loc[["phi:sexM"]], 1),
        Conclusion.of_weight("juvenile survival has good and bad years of its own", own_years),
    ]
    if FLEDGLINGS in forms:
        others = table.loc[~table["model"].str.contains(FLEDGLINGS), "weight"]
        conclusions.append(Conclusion.of_weight(f"survival does not follow {FLEDGLINGS}", others))
    return conclusions


def on_clutch_size(report: cmr.Report, owls: cmr.CaptureData, broods: pd.DataFrame) -> list[Conclusion]:
    """Do the owls with large clutches survive better? One with no recorded clutch counts as average."""
    if owls.id_column is None:
        report.notice("Survival was not modelled on clutch size, since the histories have no rings.")
        return []
    effects = cmr.MixedModel("clutch ~ attempt + (1 | female) + (1 | male)", broods).fit("python").random_effects
    # A ring may stand among both the females and the males, as where an owl was once sexed wrongly.
    by_ring = effects["estimate"].groupby(effects["level"].astype(object).map(label)).mean()
    clutch = owls.frame[owls.id_column].astype(object).map(label).map(by_ring)
    if clutch.isna().all():
        report.notice(
            "Survival was not modelled on clutch size, since no female or male of the broods is among the rings of "
            "the histories. Name them alike."
        )
        return []
    model = cmr.CJS(cmr.CaptureData(owls.frame.assign(clutch=clutch.fillna(0)), **owls.options), phi=PHI, p=P)
    fits = (own.fit("python") for own in (model, model.replace(phi=f"{PHI} + I((Age > 0) * clutch)")))
    test = cmr.likelihood_ratio_test(*fits)[["chi2", "df", "p_value"]]
    report.table(test, "Survival from age 1 on an owl's predicted clutch size.", name="survival_on_clutch")
    return [Conclusion.of_no_effect("owls with larger clutches survive no better or worse", test["p_value"])]


def yearly(fit: cmr.Fit, name: str, sex: str, years: list[int]) -> dict[str, VarianceComponents]:
    """For each age class, the yearly rates with their sampling variance taken out."""
    return {
        age_class: cmr.variance_components(fit.joint_estimates(name, newdata={"sex": sex, "Age": age, "time": years}))
        for age, age_class in enumerate(AGE_CLASSES)
    }


def means(series: dict[str, VarianceComponents]) -> pd.DataFrame:
    """Each age class's plain mean over the years. The weighted one of `variance_components` is too low in juveniles."""
    table = pd.DataFrame({age: {"estimate": own.average, "se": own.average_se} for age, own in series.items()}).T
    margin = normal_quantile(ALPHA) * table["se"]
    return table.assign(lcl=table["estimate"] - margin, ucl=table["estimate"] + margin).rename_axis("age")


def covariance_of_means(fit: cmr.Fit, name: str, sex: str, years: list[int]) -> pd.DataFrame:
    """That of the age classes' plain means over the years."""
    cells = pd.DataFrame(product([sex], range(len(AGE_CLASSES)), years), columns=["sex", "Age", "time"])
    estimates = fit.joint_estimates(name, newdata=cells)
    in_means = (estimates.frame["status"] != NOT_ESTIMABLE).to_numpy()
    classes = pd.Index(AGE_CLASSES)[cells["Age"]][in_means]
    return pd.DataFrame(estimates.cov[in_means][:, in_means]).groupby(classes).mean().T.groupby(classes).mean()


def first_breeding(
    report: cmr.Report, owls: cmr.CaptureData, juvenile: "pd.Series[float]", truth: Truth, quick: bool
) -> tuple[cmr.Fit, cmr.Fit, Conclusion]:
    """Find the age by which all breed, and what breeding at 1 depends on. Returns the fits by age and by year."""
    report.section(
        "Age at first breeding", "As in the paper, the later models have all females breed by 4, males by 2."
    )
    ages = [{"F": f, "M": m} for f, m in (product((2, 4), (2,)) if quick else product(range(1, 6), repeat=2))]
    full = cmr.fit_all(cmr.Recruitment, owls, phi=PHI, alpha="~ sex * age", full_age=ages, engine="python")
    table = full.table.replace({"model": {r".*full_age\(\D*(\d+)\D*(\d+).*": r"females \1, males \2"}}, regex=True)
    report.table(table, "The age of full breeding (their Table 4).", name="full_age_models")

    alpha = cmr.Param("~ sex * age", covariates=pd.DataFrame({"juvenile": juvenile}))
    model = cmr.Recruitment(owls, phi=PHI, alpha=alpha, full_age={"F": 4, "M": 2})
    by_age = model.replace(phi=RATES).fit("python")
    bred = truth.beside("bred", by_age.estimates("bred"))
    report.table(bred, "The share that has bred, by age.", name="first_breeding")
    ax = report.figure("The share that has bred (their Figure 5).", name="first_breeding", size=(6.4, 3))
    cmr.plot_estimates(bred, "Probability of having bred", ax=ax)
    causes = cmr.fit_all(model, alpha=dict(list(FIRST_BREEDING.items())[: 3 if quick else None]), engine="python")
    table = causes.table.replace({"model": {r".* alpha\((.*)\) p\(.*": r"\1"}}, regex=True)
    report.table(table, "What breeding at age 1 depends on (their Table 5).", name="first_breeding_models")
    weights = table.loc[table["model"].str.contains("juvenile"), "weight"]
    conclusion = Conclusion.of_weight("breeding at age 1 varies with juvenile survival", weights)
    return by_age, model.replace(phi=RATES, alpha=FIRST_BREEDING["year"]).fit("python"), conclusion
