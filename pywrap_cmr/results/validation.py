"""Refitting on the other engines, and comparing."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pywrap_cmr.engines import choice
from pywrap_cmr.engines.solution import AGREEMENT, SE_AGREEMENT
from pywrap_cmr.errors import EngineError, ValidationWarning, warn
from pywrap_cmr.results.estimates import OK

if TYPE_CHECKING:
    from pywrap_cmr.results.fit import Fit

ESTIMATE_AGREEMENT = 0.001  # a probability is seldom published to more than three places
_COLUMNS = {
    "engine": str,
    "neg2loglik": float,
    "neg2loglik_difference": float,
    "estimate_difference": float,
    "converged": bool,
    "agrees": bool,
    "note": str,
}


def validate(fit: "Fit", engines: Iterable[str] | None) -> pd.DataFrame:
    named = [engines] if isinstance(engines, str) else list(engines or ())
    rows, reasons = [], []
    for engine in named or [engine for engine in choice.ENGINES if engine != fit.engine]:
        if error := choice.obstacle(fit.model, engine):
            if named:
                raise error
            reasons.append(f"{engine}: {error}")
            continue
        try:
            solution = choice.solve(fit.model, engine, False, None, fit.solution.seed, thorough=False)
            rows.append(_compared(fit, replace(fit, solution=solution)))
        except EngineError as error:
            rows.append((engine, np.nan, np.nan, np.nan, False, False, f"failed: {error}"))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    if not rows:
        warn(
            f"nothing was checked, since no other engine can fit this model here. {' '.join(reasons)}",
            ValidationWarning,
        )
    for engine, note in table.loc[~table["agrees"], ["engine", "note"]].itertuples(index=False):
        warn(f"{engine} disagrees with this {fit.engine} fit: {note}", ValidationWarning)
    return table


def _compared(fit: "Fit", other: "Fit") -> tuple[Any, ...]:
    largest, where, unlike_errors = 0.0, "", []
    for name in fit.model.reported_names:
        ours, theirs = fit.estimates(name), other.estimates(name)
        gaps = (ours["estimate"] - theirs["estimate"]).abs() / np.maximum(ours["estimate"], 1)
        gap = gaps[(ours["status"] == OK) | (theirs["status"] == OK)].max()
        largest, where = (gap, name) if gap > largest else (largest, where)
        se_gaps = (ours["se"] - theirs["se"]).abs() - ESTIMATE_AGREEMENT - SE_AGREEMENT * ours["se"]
        if (se_gaps[(ours["status"] == OK) & (theirs["status"] == OK)] > 0).any():
            unlike_errors.append(name)
    difference, note = other.neg2loglik - fit.neg2loglik, ""
    if difference > AGREEMENT:
        cause = "a local optimum" if other.converged else "it did not converge"
        note = f"its -2 log L is higher by {difference:.4f}: {cause}, or the likelihoods differ"
    elif difference < -AGREEMENT:
        note = f"its -2 log L is lower by {-difference:.4f}, so this fit is not the best; refit with more starts="
    elif largest > ESTIMATE_AGREEMENT:
        note = f"an estimate of {where} differs by {largest:.4f}"
    elif unlike_errors:
        note = f"a standard error of {unlike_errors[0]} differs by more than {SE_AGREEMENT:.0%}"
    return other.engine, other.neg2loglik, difference, largest, other.converged, not note, note
