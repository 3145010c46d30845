"""The parameters of marked's JS model, which is `POPAN`. It saves each one's design matrix, with scaled columns."""

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools
from pywrap_cmr.data import CaptureData
from pywrap_cmr.exchange.importing import r_values as r
from pywrap_cmr.exchange.importing.places import Places
from pywrap_cmr.exchange.importing.r_values import part
from pywrap_cmr.exchange.importing.theirs import Theirs, Untranslatable
from pywrap_cmr.formula import Formula
from pywrap_cmr.models.design.variables import SINCE_MARKING
from pywrap_cmr.models.param import label
from pywrap_cmr.r_format.serialized import RValue

_LINKS = {"Phi": "logit", "p": "logit", "pent": "mlogit", "N": "log"}


def n_dummies(saved: RValue) -> int:
    """marked adds a record of frequency 0 for each group and occasion, to stand for the unseen animals."""
    return int(r.numbers(part(saved, "data", "nocc"))[0]) * max(
        1, len(r.frame(part(saved, "data", "group.covariates")))
    )


def notes(data: CaptureData) -> list[str]:
    """How marked's likelihood of these data is known to be wrong."""
    faults = {
        "intervals other than 1, to which it does not raise survival before first capture": (data.intervals != 1).any(),
        "losses on capture, which it subtracts from the number caught": data.lost.any(),
    }
    return [
        f"marked's JS model is wrong with {fault}. So validate() will not agree; model.fit() gives the right estimates"
        for fault, applies in faults.items()
        if applies
    ]


def parameter(counted: Bools, saved: RValue, data: CaptureData, name: str, formula: str, places: Places) -> Theirs:
    """`counted` says which of marked's records are those of the data."""
    results, link = part(saved, "results"), r.texts(part(saved, "model.parameters", name, "link"))[0]
    if link != _LINKS[name]:
        raise Untranslatable(f"marked's {link} link of {name}")
    _check(results, data, name, formula)
    coefficients = part(results, "beta", name)
    stored = r.numbers(part(results, "model_data", f"{name}.dm")) * r.numbers(part(results, "options", "scale", name))
    record = np.flatnonzero(counted)[places.record]
    if name == "N":
        group = r.frame(part(saved, "data", "data")).get("group")
        matrix = stored[np.zeros_like(record) if group is None else np.asarray(group, int)[record] - 1]
    else:
        # Only p has a row for the first occasion. The share present at the start is pent's reference.
        column = places.arrival if name == "p" else places.interval
        matrix = stored.reshape(len(counted), -1, stored.shape[1])[record, column]
        matrix[column < 0] = 0
    printed = r.frame(part(results, "reals", name))
    shared = [key for key in printed if key in places.variables]
    keys = places.variables[shared].astype(object).map(label).assign(all=0)
    reported = printed[shared].astype(object).map(label).assign(all=0, estimate=printed["estimate"])
    return Theirs(
        formula,
        "log" if name == "N" else "logit",
        r.names(coefficients),
        matrix,
        np.arange(len(matrix)),
        r.numbers(coefficients),
        np.full(len(matrix), np.nan),
        reported if len(printed) else pd.DataFrame(),
        keys,
    )


def _check(results: RValue, data: CaptureData, name: str, formula: str) -> None:
    listing = r.numbers(part(results, "model_data", f"{name}.fixed"))
    if listing.size and listing.flat[0] > 0:
        raise Untranslatable(f"the fixed cells of {name}, which marked's JS model ignores before first capture")
    for variable in Formula(formula).variables:
        if variable in SINCE_MARKING or variable in data.individual_covariates:
            raise Untranslatable(
                f"{variable} in {name}: it is not known for the animals that were never seen, for which marked's JS "
                "model makes a value up"
            )
