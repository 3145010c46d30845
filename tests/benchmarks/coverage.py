"""Coverage of 95% intervals, and the size of the overall test of fit, in 1,000 simulated studies.

Run it as ``python -m tests.benchmarks.coverage``. It fails unless every coverage is 93 to 97%, and the test rejects
the true model at most 7% of the time.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pywrap_cmr as cmr

RELEASES = [100] * 7 + [0]
ONE_STATE = {"phi": 1 / (1 + np.exp(-(0.9 - 0.15 * np.arange(7)))), "p": 0.6}
THREE_SITES = {"s": 0.75, "p": 0.6, "pi": [0.1, 0.2, 0.3], "mu": 0.5}


def covers(table, truth):
    """The share of the rows whose interval holds the truth. A row with no interval is a miss."""
    return float(((table["lcl"] <= truth) & (truth <= table["ucl"])).mean())


def rejects(data):
    return float(cmr.goodness_of_fit(data)["p_value"].iloc[-1] < 0.05)


def one_state(rng):
    data = cmr.CJS.simulate_study(RELEASES, ONE_STATE, rng, phi="~ Time")
    models = cmr.fit_all(cmr.CJS, data, phi=["~ 1", "~ Time", "~ time"], p=["~ 1", "~ Time"], engine="python")
    fit = models["phi(~ Time) p(~ 1)"]
    return {
        "CJS phi, Wald": covers(fit.estimates("phi"), ONE_STATE["phi"]),
        "CJS p, Wald": covers(fit.estimates("p"), ONE_STATE["p"]),
        "CJS slope of phi, Wald": covers(fit.coef.loc[["phi:Time"]], -0.15),
        "CJS survival over the study": covers(fit.estimates("survival"), ONE_STATE["phi"].prod()),
        "CJS p, profile": covers(cmr.profile_intervals(fit, "p"), ONE_STATE["p"]),
        "CJS phi, averaged over 6 models": covers(models.average("phi"), ONE_STATE["phi"]),
        "rejection, one state": rejects(data),
    }


def three_sites(rng):
    data = cmr.Dispersal.simulate_study(dict.fromkeys("ABC", RELEASES), THREE_SITES, rng, pi="~ stratum")
    fit = cmr.Dispersal(data, pi="~ stratum").fit("python")
    return {
        "Dispersal s, Wald": covers(fit.estimates("s"), THREE_SITES["s"]),
        "Dispersal pi, Wald": covers(fit.estimates("pi"), np.array(THREE_SITES["pi"])),
        "rejection, three sites": rejects(data),
    }


def study(seed):
    warnings.simplefilter("ignore", cmr.CMRWarning)
    rng = np.random.default_rng(seed)
    return one_state(rng) | three_sites(rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    seeds = np.random.SeedSequence(given.seed).spawn(given.studies)
    results = 100 * pd.DataFrame(Parallel(given.jobs)(delayed(study)(seed) for seed in seeds))
    table = pd.DataFrame({"percent": results.mean(), "se": results.sem()})
    table["met"] = np.where(
        table.index.str.startswith("rejection"), table["percent"] <= 7, table["percent"].between(93, 97)
    )
    print(table.round(1).to_string())
    return int(not table["met"].all())


if __name__ == "__main__":
    sys.exit(main())
