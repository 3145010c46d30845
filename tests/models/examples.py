"""Small data sets and declarations that several tests share."""

import numpy as np
import pandas as pd

import pywrap_cmr as cmr


class UncertainState(cmr.StagedModel):
    states = ("1", "2")
    initial = cmr.Initial("pi")
    stages = (cmr.Survive("phi"), cmr.Move("psi"))
    observation = (cmr.Detect("p"), cmr.Assign("delta", unknown="3"))


TWO_CLASSES = {
    "states": ["shy", "bold"],
    "events": {"1": ["shy", "bold"]},
    "initial": cmr.Initial("pi"),
    "stages": cmr.Survive("phi"),
    "observation": cmr.Detect("p"),
}


def memory(sites):
    """Leave and settle, where a state is the site before (? at first capture) and the site now."""
    states = {a + b: {"previous": a, "site": b} for a in "?" + sites for b in sites}
    return {
        "states": states,
        "events": {b: [name for name in states if name[1] == b] for b in sites},
        "released_as": {b: "?" + b for b in sites},
        "stages": (
            cmr.Survive("s"),
            cmr.Either("pi", {name: ("left " + name[1], 2 * name[1]) for name in states}),
            cmr.Move("mu", {"left " + a: [a + b for b in sites if b != a] for a in sites}, reference=None),
        ),
        "observation": cmr.Detect("p"),
    }


def data_of(histories, freq=1, options=None, **covariates):
    return cmr.CaptureData(pd.DataFrame({"ch": histories, "freq": freq, **covariates}), **(options or {}))


def random_coefficients(model, seed=0, spread=0.5):
    names = model.design.names
    return pd.Series(np.random.default_rng(seed).normal(0, spread, len(names)), names)


def fit(model, **options):
    return model.fit(engine="python", **options)
