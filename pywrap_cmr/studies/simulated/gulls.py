"""Black-headed gulls in three colonies, and the trial of Table 3, after Grosbois & Tavecchia (2003)."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import pywrap_cmr as cmr
from pywrap_cmr.studies.gulls import DROUGHTS
from pywrap_cmr.studies.truth import Truth

YEARS = range(1994, 2001)
LEAVING = {"A": 0.04, "B": 0.22, "C": 0.27}
SETTLEMENT = {"AB": 0.55, "AC": 0.45, "BA": 0.2, "BC": 0.8, "CA": 0.3, "CB": 0.7}
TRIAL_SETTLEMENT = {"AB": 0.75, "AC": 0.25, "BA": 0.4, "BC": 0.6, "CA": 0.3, "CB": 0.7}
ASSUMPTIONS = (
    "From the paper: 1,375 gulls in three colonies over 1994 to 2000; the droughts of colony C in 1997 and B in 1998, "
    "which change neither survival nor leaving; and the trial of 18,000 histories, with its leaving (0.06 and 0.12) "
    "and settlement from A (0.75 and 0.25). It gives the gulls' estimates only as figures, so their values are "
    "assumed, in the pattern that its text describes: constant survival, least leaving from the large colony A, and "
    "moves mostly between the neighbours B and C. The numbers marked and the resighting probabilities are assumed too."
)


def simulate(seed: int = 0) -> tuple[dict[str, Any], Truth]:
    rng = np.random.default_rng(seed)
    tables = {
        "s": pd.DataFrame({"estimate": [0.75]}),
        "pi": pd.DataFrame(LEAVING.items(), columns=["stratum", "estimate"]),
        "mu": _settlement(),
    }
    leaving = pd.DataFrame({"time": range(1, 7), "estimate": [0.06, 0.12] * 3})
    rates = {"s": 0.8, "p": 0.7, "pi": leaving, "mu": _moves(TRIAL_SETTLEMENT)}
    trial = cmr.Dispersal.simulate_study({site: [1000] * 6 + [0] for site in "ABC"}, rates, rng)
    psi = _moves(TRIAL_SETTLEMENT).merge(leaving.rename(columns={"estimate": "pi"}), how="cross")
    psi["estimate"] *= psi.pop("pi")
    return {"gulls": _gulls(rng, tables), "trial": trial}, Truth(ASSUMPTIONS, tables | {"trial": psi})


def _moves(shares: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame(
        [(*move, share) for move, share in shares.items()], columns=["stratum", "tostratum", "estimate"]
    )


def _gulls(rng: np.random.Generator, rates: dict[str, pd.DataFrame]) -> cmr.CaptureData:
    cells = pd.DataFrame(product("ABC", YEARS), columns=["stratum", "time"])
    wet = np.array([cell not in DROUGHTS for cell in product("ABC", YEARS)])
    share = np.where(cells["stratum"] == "A", 3.0, 1.0) * wet * (cells["time"] < YEARS[-1])
    releases = pd.DataFrame({"state": cells["stratum"], "occasion": cells["time"] - YEARS[0] + 1})
    return cmr.Dispersal.simulate_study(
        releases.assign(n=rng.multinomial(1375, share / share.sum())),
        rates | {"p": cells.assign(estimate=wet * rng.uniform(0.25, 0.55, len(cells)))},
        rng,
        data_options={"begin_time": YEARS[0]},
    )


def _settlement() -> pd.DataFrame:
    """Nobody settles in a colony in the year of its drought."""
    mu = _moves(SETTLEMENT).merge(pd.DataFrame({"time": YEARS[:-1]}), how="cross")
    mu["estimate"] *= [(to, year + 1) not in DROUGHTS for to, year in zip(mu["tostratum"], mu["time"], strict=True)]
    mu["estimate"] /= mu.groupby(["stratum", "time"])["estimate"].transform("sum")
    return mu
