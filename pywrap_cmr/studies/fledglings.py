"""Grüebler, Korner-Nievergelt & Naef-Daenzer (2014): where in the year young barn swallows are lost.

For your own data, call ``analyse(report, fledglings, adults, index)`` and change the rates taken from `PUBLISHED`.
``fledglings = cmr.read(path, begin_time=0)`` has daily histories from fledging, with ``year``, ``family``, ``care``
(days), ``second`` (brood, 0 or 1) and ``date``. ``adults = cmr.known_fate_histories(path)`` has weekly fates, with
``sex``. ``index`` is a frame of ``year``, ``index`` and ``se``.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pywrap_cmr as cmr
from pywrap_cmr.studies.findings import Conclusion
from pywrap_cmr.studies.truth import UNKNOWN, Truth

DAYS = 21
PUBLISHED = {  # mean and SE, from their Table 2
    "growth_rate": (0.965, 0.022),
    "fecundity": (3.06, 0.03),
    "adult_survival": (0.475, 0.02),
    "adult_breeding_survival": (0.971, 0.02),
    "postfledging_survival": (0.322, 0.045),
}
PUBLISHED_RESULTS = {
    "first_year_survival": 0.160,
    "juvenile_nonbreeding_survival": 0.507,
    "adult_nonbreeding_survival": 0.490,
    "juvenile_nonbreeding_rescaled": 0.959,
    "adult_nonbreeding_rescaled": 0.957,
}
# Each day of each year has a rate of its own, and few deaths. Independent priors on 84 such rates would add up in
# their product, so they share a hierarchical one: they scatter, by an estimated amount, about a curve of age.
DAILY = "factor(year) + poly(Time, 3) + (1 | time) + (1 | year:time)"
# For a model of your own with a free rate for each day. `DAILY` needs none, and is sampled with the default priors.
PRIORS = {"phi": "normal(3, 2)"}
DRAWS = 6000
ENCOUNTER = "scale(care) + second + second:scale(date)"


def analyse(
    report: cmr.Report,
    fledglings: cmr.CaptureData,
    adults: cmr.CaptureData,
    index: pd.DataFrame,
    *,
    truth: Truth = UNKNOWN,
    quick: bool = False,
    engine: str = "auto",
) -> list[Conclusion]:
    """Add the paper's analysis to a report, and return its conclusions."""
    published = {
        name: cmr.beta_distribution(mean, se) if name.endswith("survival") else stats.norm(mean, se)
        for name, (mean, se) in PUBLISHED.items()
    }
    inputs = published | {
        "postfledging_survival": after_fledging(report, fledglings, truth, quick, engine),
        "adult_breeding_survival": breeding_adults(report, adults, engine),
        "growth_rate": cmr.population_trend(index["index"], index["se"], years=index["year"]),
    }

    report.section("The annual cycle", "Fecundity and yearly adult survival are the published ones.")
    cycle = cmr.propagate(lambda **rates: rates | cmr.annual_cycle(**rates), inputs, DRAWS)
    cycle = truth.beside("cycle", cycle.reset_index(names="quantity"))
    report.table(cycle, "The five inputs and what follows from them (their Table 2).", name="annual_cycle")
    periods = {
        "postfledging_survival": "Juveniles,\njust fledged",
        "juvenile_nonbreeding_rescaled": "Juveniles,\nrest of year",
        "adult_breeding_survival": "Adults,\nbreeding",
        "adult_nonbreeding_rescaled": "Adults,\nrest of year",
    }
    three_weeks = cycle.set_index("quantity").loc[list(periods)].rename(periods).rename_axis("Stage")
    ax = report.figure("The bottleneck is the time just after fledging.", name="annual_cycle")
    cmr.plot_estimates(three_weeks, "Survival over three weeks", ax=ax)
    again = cmr.propagate(cmr.annual_cycle, published).assign(published=pd.Series(PUBLISHED_RESULTS))
    report.table(again.rename_axis("quantity"), "The same from the paper's own five inputs.", name="published_cycle")

    report.section("What a bias in adult survival would do")
    for name, low, high, result in [
        ("adult_survival", 0.4, 0.6, "juvenile_nonbreeding_survival"),
        ("adult_breeding_survival", 0.85, 1, "adult_nonbreeding_survival"),
    ]:
        swept = cmr.sweep(cmr.annual_cycle, inputs, name, np.linspace(low, high, 7), draws=300 if quick else DRAWS)
        ax = report.figure("A sensitivity analysis (their Appendix S2).", name=f"sweep_{name}", size=(6.4, 3))
        cmr.plot_estimates(swept, result.replace("_", " ").capitalize(), x=name, where={"quantity": result}, ax=ax)
        ax.set_xlabel(name.replace("_", " ").capitalize())
    return conclusions(inputs)


def conclusions(inputs: dict[str, Any]) -> list[Conclusion]:
    """Adults against juveniles, by the 95% interval of the difference in their survival."""

    def gaps(**rates: float) -> list[float]:
        rates |= cmr.annual_cycle(**rates)
        return [
            rates["adult_survival"] - rates["first_year_survival"],
            rates["adult_breeding_survival"] - rates["postfledging_survival"],
            rates["adult_nonbreeding_survival"] - rates["juvenile_nonbreeding_survival"],
        ]

    table = cmr.propagate(gaps, inputs, DRAWS)
    said = [f"adults less juveniles {x:.2f} ({low:.2f} to {high:.2f})" for x, _, low, high in table.to_numpy()]
    lower, upper = table["lcl"].tolist(), table["ucl"].tolist()
    return [
        Conclusion("juveniles survive the year less well than adults", lower[0] > 0, said[0]),
        Conclusion("juveniles survive less well in the three weeks after fledging", lower[1] > 0, said[1]),
        Conclusion("juveniles survive the rest of the year as well as adults", lower[2] < 0 < upper[2], said[2]),
    ]


def after_fledging(report: cmr.Report, fledglings: cmr.CaptureData, truth: Truth, quick: bool, engine: str) -> Any:
    """Draws of a typical family's survival to day 21: the product of the daily rates, each averaged over the years."""
    report.section("Survival after fledging")
    days = pd.DataFrame(product(fledglings.covariates["year"].unique(), range(DAYS)), columns=["year", "time"])
    model = cmr.CJS(
        fledglings,
        phi=f"~ {DAILY} + (1 | family)",
        p=f"~ scale(Time) + {ENCOUNTER} + (1 + scale(Time) || year) + (1 | family)",
    )
    effects, options = ["time", "year:time"], dict[str, Any]()
    if quick:
        model = model.replace(phi="~ (1 | time) + (1 | family)", p="~ scale(Time) + scale(care) + (1 | family)")
        effects, options = ["time"], {"draws": 100, "warmup": 100}
    try:
        posterior = model.sample("python" if engine == "python" else "auto", **options)
    except cmr.EngineUnavailableError as error:
        report.notice(f"Nothing can be sampled ({error}). A model without random effects is fitted instead.")
        fit = model.replace(phi="~ poly(Time, 4) + factor(year)", p=f"~ factor(year) * Time + {ENCOUNTER}").fit(engine)
        daily = fit.joint_estimates("phi", newdata=days).draw(DRAWS, np.random.default_rng(0))
    else:
        report.text(f"{model}, sampled by {posterior.engine} with the default priors.")
        if not posterior.converged:
            report.notice("The chains did not pass every check; see the warnings before you trust these estimates.")
        daily, spread = posterior.draws("phi", days, effects=effects), posterior.variance_components
        report.table(truth.beside("families", spread.reset_index(drop=True)), "Random terms.", name="random_terms")
        cmr.plot_traces(posterior, list(spread.index), ax=report.figure("The chains of the random terms' SDs."))

    alive = daily.reshape(len(daily), -1, DAYS).mean(axis=1).cumprod(axis=1)  # (draw, day)
    lcl, ucl = np.quantile(alive, [0.025, 0.975], axis=0)
    curve = pd.DataFrame(
        {"start": 0, "end": range(1, DAYS + 1), "estimate": alive.mean(axis=0), "lcl": lcl, "ucl": ucl}
    )
    ax = report.figure("The share of fledglings alive, with its 95% interval (their Figure 3).", name="survivorship")
    cmr.plot_survivorship(truth.beside("curve", curve), ax=ax).set_xlabel("Days since fledging")
    return alive[:, -1]


def breeding_adults(report: cmr.Report, adults: cmr.CaptureData, engine: str) -> Any:
    """The distribution of the adults' survival over three weeks of the breeding season."""
    report.section("Survival of breeding adults")
    models = cmr.fit_all(cmr.KnownFate, adults, s=["~ 1", "~ sex"], engine="python")
    report.table(models.table, "Known-fate models of weekly survival.", name="adult_models")
    fit = cmr.KnownFate(adults).fit("auto" if engine == "marked" else engine)  # marked has no known-fate model
    weeks = fit.derive(lambda e: {f"to week {n}": cmr.rescale_survival(e["s"], 1, n) for n in (1, 3, 23)}, link="logit")
    report.table(weeks, f"Survival under the constant model, fitted by {fit.engine}.", name="adult_survival")
    if engine != "python":
        report.table(fit.validate(), "Refits from cold on the other engines.")
    if fit.estimates("s")["status"].item() == "boundary":
        report.notice("No adult died, so their survival is drawn from its posterior under Jeffreys's prior.")
        return stats.beta(fit.n_eff + 0.5, 0.5).rvs(DRAWS, random_state=0) ** 3
    return cmr.beta_distribution(*weeks.loc["to week 3", ["estimate", "se"]])
