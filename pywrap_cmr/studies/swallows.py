"""Schaub & von Hirschheydt (2009): what a barn swallow's breeding success means for its next year.

For your own data, call ``analyse(report, cmr.read(path))``, and change `AREA_KM2` and `TRUE_SURVIVAL`. The histories
have the states 1 to 6, which ``cmr.breeding_histories`` makes from captures, with ``sex`` (F, M) and ``site``. A site
has ``.`` in the years in which it was not searched.
"""

from itertools import product
from typing import Any, cast

import pandas as pd

import pywrap_cmr as cmr
from pywrap_cmr.studies.truth import UNKNOWN, Truth

TRUE_SURVIVAL = 0.48
AREA_KM2 = {
    "Baulmes": 1,
    "Buus": 12,
    "Giez": 1,
    "Pays d'Enhaut": 20,
    "Riviera": 5,
    "Sarganserland": 12,
    "Vaulruz": 10,
    "Wauwilermoos": 18,
}
RECAPTURE = ["~ sex * site + success", "~ sex * site", "~ sex * site * success"]
NEXT_SUCCESS = [  # Markovian or random; the same, or different by sex, after dispersal, or both
    f"~ {change}{sex}{moved}"
    for sex, moved, change in product(["", ":sex"], ["", ":factor(dispersed)"], ["success:tosuccess", "tosuccess"])
]
SEX_AND_SUCCESS = [
    "~ sex * success",
    "~ sex + I(sex == 'F' & success == 2) + I(sex == 'F' & success == 3)",
    "~ sex",
    "~ sex + I(sex == 'M' & success == 2) + I(sex == 'M' & success == 3)",
    "~ success",
    "~ 1",
]
SHORTHAND = {"model": {r'I\(sex == "(.)" & success == 2\) \+ I\(.*?\)': r"success in \1", r"I\(Tsm > 0\)": "age"}}
CLASSES = {1: "none", 2: "medium", 3: "high"}


def analyse(
    report: cmr.Report, swallows: cmr.CaptureData, *, truth: Truth = UNKNOWN, quick: bool = False, engine: str = "auto"
) -> None:
    """Add the paper's analysis to a report."""
    report.section("Model selection", "Each step starts from the 90% confidence set of the one before.")
    n, few = int(swallows.summary()["caught"].sum()), 2 if quick else None  # the paper's sample size is all captures
    by_age = {"phi": ["~ . * I(Tsm > 0)"], "d": ["~ . * I(Tsm > 0)"], "b": ["~ . * I(Tsm > 0)"]}
    search = cmr.confidence_set_search(
        cmr.BreedingDispersal,
        swallows,
        p=RECAPTURE[:few],
        b=NEXT_SUCCESS[:few],
        phi=SEX_AND_SUCCESS[:few],
        d=SEX_AND_SUCCESS[:few],
        steps=[("p", "b"), ("phi", "d"), {"d": by_age["d"]} if quick else by_age],
        n_eff=n,
        engine="python",
        starts=1,
    )
    report.table(
        search.final.table.replace(SHORTHAND, regex=True),
        "The final confidence set (their Table 2).",
        name="confidence_set",
    )
    report.table(search.table.replace(SHORTHAND, regex=True), "Every step (their Tables S5 to S7).", name="models")

    model = cast(cmr.StagedModel, search.best.model)
    own = {name: param.formula.text.removeprefix("~") for name, param in model.parameters.items()}
    sizes = pd.DataFrame(AREA_KM2.items(), columns=["site", "km2"])
    by_site = {"phi by area": model.replace(phi=cmr.Param(f"~ {own['phi']} + sqrt(km2)", covariates=sizes))}
    for name in () if quick else ("phi", "d", "b"):
        by_site[f"{name} by site"] = model.replace(None, **{name: f"~ ({own[name]}) * site"})
    fits = {"no effect": search.best} | {name: other.fit("python", starts=1) for name, other in by_site.items()}
    report.table(cmr.compare(fits, n_eff=n).table, "Do the study areas differ?", name="site_models")

    report.section("Averaged estimates", f"Total dispersal takes true survival as {TRUE_SURVIVAL}.")
    birds = ["sex", "success", "Tsm"]
    shown: list[tuple[str, str, dict[str, Any]]] = [
        ("phi", "Apparent survival", {"by": birds}),
        ("d", "Dispersal within the area", {"by": birds}),
        ("total_dispersal", "Total dispersal", {"by": birds, "true_survival": TRUE_SURVIVAL}),
        ("b", "Probability of next success", {"by": ["success", "Tsm"]}),
    ]
    for name, title, options in shown:
        averaged = in_words(truth.beside(name, search.final.average(name, **options).query("Tsm <= 1")))
        report.table(averaged, f"{title}.", name=name)
        ax = report.figure(f"{title}, with 95% unconditional intervals (their Figures 2 to 4).", name=name)
        cmr.plot_estimates(averaged, title, x="tosuccess" if name == "b" else "success", ax=ax)

    best = pd.DataFrame(product("FM", [3], [0, 1]), columns=birds)
    pairs = [({"sex": "F", "Tsm": since}, {"sex": "M", "Tsm": since}) for since in (0, 1)]
    tests = cmr.contrast(search.final, "phi", pairs, newdata=best)
    report.table(tests, "After high success, do females survive as well as males?", name="z_tests")

    report.section("The best model in full", f"What follows is the standard report of {search.selected}.")
    report.results(model.fit(engine, starts=1), validate=engine != "python" and not quick)


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Name the classes of success, and the first and later years since marking."""
    named = {
        name: pd.Categorical(table[name].map(CLASSES), list(CLASSES.values()))
        for name in ("success", "tosuccess")
        if name in table
    }
    table = table.assign(**named, Tsm=table["Tsm"].map({0: "first", 1: "later"}))
    return table.rename(columns={"Tsm": "encounter"}).reset_index(drop=True)
