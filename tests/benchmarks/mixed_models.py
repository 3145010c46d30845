"""A whole MixedModel call on 10,000 simulated rows, as a ratio to lmer in R. Run it as a script."""

import time
import warnings

import numpy as np
import pandas as pd

from pywrap_cmr import MixedModel, rbridge

FORMULAS = ["y ~ x + f + (1 | g)", "y ~ x + f + (x | g)", "y ~ x + f + (1 | g) + (1 | year)"]
IN_R = """d$g <- factor(d$g); d$f <- factor(d$f); start <- proc.time(); lme4::lmer({}, d, REML = FALSE)
sum((proc.time() - start)[1:2])"""


def worst_ratio(n=10_000, repeats=15):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    g, year, x = rng.integers(0, 500, n), rng.integers(0, 20, n), rng.normal(size=n)
    y = x * rng.normal(1, 0.5, 500)[g] + rng.normal(size=500)[g] + rng.normal(size=20)[year] + rng.normal(size=n)
    frame = pd.DataFrame({"y": y, "x": x, "f": rng.choice(list("abc"), n), "g": [f"g{i}" for i in g], "year": year})
    ratios = []
    for formula in FORMULAS:
        seconds = {"R": [], "lme4": [], "python": []}
        for _ in range(repeats):
            seconds["R"].append(rbridge.evaluate(IN_R.format(formula), d=frame)[0])
            for engine in ("lme4", "python"):
                start = time.process_time()
                assert len(MixedModel(formula, frame).fit(engine).coef) == 4
                seconds[engine].append(time.process_time() - start)
        r, lme4, python = (np.median(each) for each in seconds.values())
        print(f"{formula:35} lmer {r:.3f} s of CPU; lme4 {lme4 / r:.2f} times that, python {python / r:.2f}")
        ratios.append(lme4 / r)
    return max(ratios)


if __name__ == "__main__":
    worst_ratio()
