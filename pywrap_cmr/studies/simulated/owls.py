"""Barn owls over 15 years, from Table 2 and Figures 1 and 2 of Altwegg, Schaub & Roulin (2007)."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pywrap_cmr as cmr
from pywrap_cmr.arrays import Floats
from pywrap_cmr.studies.owls import TRUE_SURVIVAL, life_cycle, project, with_mean
from pywrap_cmr.studies.truth import Truth

YEARS = np.arange(1990, 2005)
LOCAL_SURVIVAL = {"F": (0.041, 0.458, 0.658), "M": (0.074, 0.578, 0.720)}
YEAR_SD = {"clutch": 0.306, "egg_volume": 32.4, "fledglings": 0.324, "unhatched": 0.016, "second_clutch": 2.173}
AGE_SLOPES = {"clutch": (0, -0.06), "egg_volume": (0, 0), "fledglings": (0.09, 0), "unhatched": (0, 0.1)}
LATER_START, SECOND_BROOD = 0.6, -0.5
ASSUMPTIONS = (
    "From the paper: 3,252 owls and about 600 broods over 1990 to 2004; mean local and true survival; the SDs of "
    "reproduction between years; a recapture probability of 0.84; 69% breeding as yearlings; and all males breeding by"
    " 2 and females by 4. Assumed, since it does not print them: every yearly value; a logit SD of 0.5 between years "
    "for survival and 0.9 for breeding as a yearling, which has a correlation of 0.7 with juvenile survival; that 60% "
    "of the remaining females start at 2 and at 3; 0.5 fewer fledglings in a second brood; linear effects of the "
    "parents' age; and that true survival is local survival with its odds multiplied by a constant. So the growth rate"
    " is not the paper's (log λ 0.0184 with correlations, 0.0179 without, 0.0272 deterministic)."
)


def simulate(seed: int = 2) -> tuple[dict[str, Any], Truth]:
    """So few owls recruit that many seeds put an age of first breeding on a boundary. The default does not."""
    rng = np.random.default_rng(seed)
    young, older, other = (_standard(rng, len(YEARS) - 1) for _ in range(3))
    survival = {
        (sex, name): _yearly(mean, 0.5 * (young if name == "juvenile" else older))
        for sex, means in LOCAL_SURVIVAL.items()
        for name, mean in zip(TRUE_SURVIVAL, means, strict=True)
    }
    at_1 = _yearly(0.693, 0.9 * (0.7 * young + 0.714 * other))
    effects = pd.DataFrame({name: sd * _standard(rng, len(YEARS)) for name, sd in YEAR_SD.items()}, YEARS)
    broods = _broods(rng, effects)
    return {"owls": _histories(rng, survival, at_1), "broods": broods}, _truth(survival, at_1, effects, broods)


def _standard(rng: np.random.Generator, n: int) -> Floats:
    values = rng.standard_normal(n)
    return np.asarray((values - values.mean()) / values.std(ddof=1))


def _yearly(mean: float, logits: Floats) -> "pd.Series[float]":
    return with_mean(pd.Series(expit(logits), YEARS[:-1]), mean)


def _histories(rng: np.random.Generator, survival: dict[Any, Any], at_1: "pd.Series[float]") -> cmr.CaptureData:
    releases = pd.DataFrame(product(range(1, 15), "FM", (0, 1)), columns=["occasion", "sex", "marked_age"])
    share = np.where(releases["marked_age"] == 0, 2800, 452)
    releases["n"] = rng.multinomial(3252, share / share.sum())
    classes, cells = list(TRUE_SURVIVAL), list(product("FM", range(16), YEARS[:-1]))
    phi = [(sex, age, year, survival[sex, classes[min(age, 2)]][year]) for sex, age, year in cells]
    alpha = [(sex, age, year, at_1[year] if age == 1 else LATER_START) for sex, age, year in cells]
    columns = ["sex", "Age", "time", "estimate"]
    owls = cmr.Recruitment.simulate_study(
        releases,
        {"phi": pd.DataFrame(phi, columns=columns), "alpha": pd.DataFrame(alpha, columns=columns), "p": 0.84},
        rng,
        n_occasions=len(YEARS),
        data_options={"begin_time": 1990, "initial_age": "marked_age"},
        full_age={"F": 4, "M": 2},
    )
    # Before 1996 a nestling was sexed only if it came back to breed.
    unsexed = (owls.initial_age == 0) & (owls.times[owls.first] < 1996) & (owls.first == owls.last)
    return cmr.CaptureData(owls.frame.assign(sex=owls.frame["sex"].mask(unsexed, "U")), **owls.options)


def _parents(rng: np.random.Generator, year: Any, n: int) -> tuple[Any, Any]:
    """For each brood one of `n` birds that were adult in its year, and that bird's age."""
    hatched = rng.integers(1984, 2004, n)
    age = year[:, None] - hatched
    alive = (age >= 1) & (age <= rng.geometric(0.3, n))
    bird = np.empty(len(year), int)
    for one in YEARS:
        own = np.flatnonzero(year == one)
        candidates = np.flatnonzero(alive[own[0]])
        bird[own] = rng.choice(candidates, len(own), replace=len(own) > len(candidates))
    return bird, year - hatched[bird]


def _fledged(female_age: Any, year_effect: Any, second: Any) -> Any:
    return 3.85 + 0.09 * female_age + year_effect + SECOND_BROOD * second


def _breeds_twice(female_age: Any, year_effect: Any) -> Any:
    return expit(-3.149 + np.log(1.2) * (female_age - 3) + year_effect)


def _broods(rng: np.random.Generator, effects: pd.DataFrame) -> pd.DataFrame:
    year = np.repeat(YEARS, 34)
    broods = pd.DataFrame({"year": year, "box": rng.integers(100, size=len(year)), "attempt": "first"})
    for parent, n in (("female", 330), ("male", 290)):
        broods[parent], broods[f"{parent}_age"] = _parents(rng, year, n)
    twice = rng.random(len(year)) < _breeds_twice(broods["female_age"], effects["second_clutch"][year].to_numpy())
    later = [broods[twice].assign(attempt="second"), broods[~twice].sample(25, random_state=rng)]
    broods = pd.concat(
        [broods.assign(second_clutch=twice.astype(int)), later[0], later[1].assign(attempt="replacement")]
    )
    broods, n = broods.reset_index(drop=True), len(broods)
    yearly = effects.loc[broods["year"]].reset_index(drop=True)
    quality, size, fertility = rng.standard_normal((3, 330))
    clutch = 6.1 - 0.06 * broods["male_age"] + yearly["clutch"] + 0.67 * quality[broods["female"]]
    fledged = _fledged(broods["female_age"], yearly["fledglings"], broods["attempt"] == "second")
    return broods.assign(
        clutch=rng.normal(clutch, 1.23).round().clip(2),
        egg_volume=rng.normal(19_279 + yearly["egg_volume"] + 1100 * size[broods["female"]], 511).round(),
        fledglings=rng.normal(fledged, 1.65, n).round().clip(0),
        unhatched=rng.poisson(
            np.exp(-1.8 + 0.1 * broods["male_age"] + yearly["unhatched"] + fertility[broods["male"]])
        ),
    )


def _truth(survival: dict[Any, Any], at_1: "pd.Series[float]", effects: pd.DataFrame, broods: pd.DataFrame) -> Truth:
    rates: dict[str, Any] = {name: with_mean(survival["F", name], mean) for name, mean in TRUE_SURVIVAL.items()}
    rates["starts_at_1"] = at_1.rename(lambda year: year + 1).reindex(YEARS, fill_value=0.693)
    rates["starts_at_2"] = LATER_START
    age = broods["female_age"]
    for who, ages in {"yearling": age[age == 1], "adult": age[age > 1]}.items():
        rates[f"{who}_first_brood"] = _fledged(ages.mean(), effects["fledglings"], False)
        rates[f"{who}_second_brood"] = _fledged(ages.mean(), effects["fledglings"], True)
        rates[f"{who}_breeds_twice"] = pd.Series(
            {y: _breeds_twice(ages, e).mean() for y, e in effects.iloc[:, -1].items()}
        )
    growth, sensitivities = project(cmr.MatrixModel(life_cycle, rates, years=YEARS[:-1]), 200_000)
    local = pd.DataFrame(survival).rename_axis(columns=["sex", "age"])
    bred = [("F", age, 1 - 0.307 * (1 - LATER_START) ** (age - 1)) for age in (1, 2, 3)]
    tables = {
        "growth": growth[["analysis", "estimate"]],
        "sensitivity": sensitivities["correlated"].rename("estimate").reset_index(),
        "survival": local.mean().rename("estimate").reset_index(),
        "survival_sd": local.std().rename("estimate").reset_index(),
        "year_sd": pd.DataFrame(YEAR_SD.items(), columns=["trait", "estimate"]),
        "bred": pd.DataFrame([*bred, ("F", 4, 1), ("M", 1, 0.693), ("M", 2, 1)], columns=["sex", "age", "estimate"]),
    }
    for trait, slopes in AGE_SLOPES.items():
        tables[trait] = pd.DataFrame({"term": ["female_age", "male_age"], "estimate": slopes})
    return Truth(ASSUMPTIONS, tables)
