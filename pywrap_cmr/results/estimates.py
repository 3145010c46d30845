"""Tables of estimates: the delta method, intervals on the link scale, and each row's status."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.solution import Curvature
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.links import Link
from pywrap_cmr.models.param import Fix
from pywrap_cmr.models.quantities import Quantity
from pywrap_cmr.models.variables import as_column, has_label

OK, FIXED, BOUNDARY, NOT_ESTIMABLE = "ok", "fixed", "boundary", "not estimable"
COLUMNS = ("estimate", "se", "lcl", "ucl", "status")


@dataclass(frozen=True)
class Estimates:
    """A table of estimates together with their covariance.

    `spread`: (row, direction), with covariance `spread @ spread.T`; 0 in rows that are fixed or on a boundary, and NaN
    in those that are not estimable. Estimates with one `source` share their directions.
    """

    frame: pd.DataFrame
    spread: Floats
    source: object
    _at: Callable[[Floats], Floats]

    @property
    def cov(self) -> Floats:
        """The covariance of the rows."""
        return self.spread @ self.spread.T

    def select(self, **labels: Any) -> "Estimates":
        """The rows at which each named variable has that level, or one of those levels."""
        keep = np.ones(len(self.frame), bool)
        for name, levels in Fix.at(labels, 0).where.items():
            if name not in self.frame:
                raise ModelError(f"the estimates are not listed by {name!r}; their columns are {list(self.frame)}")
            keep &= has_label(as_column(self.frame[name].array), levels)
        if not keep.any():
            raise ModelError(f"no estimate has {labels}")
        return replace(self, frame=self.frame[keep], spread=self.spread[keep], _at=lambda z: self._at(z)[keep])

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """(draw, row): values at coefficients drawn from their normal approximation; NaN where not estimable."""
        values = self._at(rng.standard_normal((self.spread.shape[1], n))).T
        return np.where(self.frame["status"].to_numpy() == NOT_ESTIMABLE, np.nan, values)

    @classmethod
    def stacked(cls, parts: dict[str, "Estimates"]) -> "Estimates":
        """Several parameters' estimates from one source, told apart by a first column, `parameter`."""
        frame = pd.concat([part.frame for part in parts.values()], ignore_index=True)
        frame = frame[[*(name for name in frame if name not in COLUMNS), *COLUMNS]]
        frame.insert(0, "parameter", np.repeat(list(parts), [len(part.frame) for part in parts.values()]), True)
        own = list(parts.values())
        spread = np.vstack([part.spread for part in own])
        return cls(frame, spread, own[0].source, lambda z: np.vstack([part._at(z) for part in own]))


def normal_quantile(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise ModelError(f"alpha is 1 minus the confidence level, between 0 and 1, not {alpha}")
    return float(special.ndtri(1 - alpha / 2))


def inflation(c_hat: float) -> float:
    """The factor by which overdispersion widens standard errors."""
    if not 0 < c_hat < np.inf:
        raise ModelError(f"c_hat must be a positive number, not {c_hat}")
    return float(np.sqrt(c_hat))


def interval(estimate: Floats, se: Floats, link: Link | None, alpha: float) -> tuple[Floats, Floats]:
    """Wald limits, made on the link scale by the delta method and carried back."""
    half = normal_quantile(alpha) * se
    if link is None:
        return estimate - half, estimate + half
    with np.errstate(all="ignore"):
        eta = link.forward(estimate)
        half = np.where(se == 0, 0, half / np.abs(link.inverse(eta)[2]))
        lower, upper = link.probability(eta - half), link.probability(eta + half)
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


def tabulate(
    quantity: Quantity, beta: Floats, curvature: Curvature, elsewhere: Floats, alpha: float = 0.05, c_hat: float = 1.0
) -> Estimates:
    """A quantity at the estimates `beta`. A row that is the same at the points `elsewhere` is fixed."""
    n, link = len(beta), quantity.link
    anchor, root = curvature.anchor[:n], curvature.root[:n] * inflation(c_hat)

    def at(points: Floats) -> Floats:
        return np.clip(quantity(points), 0, 1) if link and quantity.analytic else quantity(points)

    estimate, optimal = at(np.column_stack([beta, anchor])).T
    spread = quantity.slopes(anchor, root)
    se = np.sqrt((spread**2).sum(axis=1))
    drift = np.abs(quantity.slopes(anchor, curvature.flat[:n])).max(axis=1, initial=0)
    if quantity.analytic:
        fixed = np.abs(quantity(elsewhere) - optimal[:, None]).max(axis=1) < 1e-14
        room = np.minimum(optimal, 1 - optimal)
        loose = drift > 1e-3 * room
        boundary = (room < 1e-8) | (loose & (room < 1e-3))
    else:
        fixed = (se == 0) & (drift == 0)
        loose = drift > 1e-2 * se + 1e-6 * max(1, *np.abs(optimal))
        boundary = ~loose & (se < 1e-7 * np.maximum(np.abs(optimal), 1e-3))
    notes = quantity.note(beta) if quantity.note else []
    if notes:
        fixed &= np.array(notes) == ""
    status = np.select(
        [quantity.undetermined, fixed, boundary, loose], [NOT_ESTIMABLE, FIXED, BOUNDARY, NOT_ESTIMABLE], OK
    )
    se = np.select([status == OK, status == FIXED], [se, 0.0], np.nan)
    spread = np.select([status[:, None] == OK, status[:, None] == NOT_ESTIMABLE], [spread, np.nan], 0.0)
    estimate = np.where(quantity.undetermined, np.nan, estimate)
    lower, upper = interval(estimate, se, link, alpha)
    labels = quantity.labels.rename(columns={name: f"{name}_" for name in COLUMNS})
    frame = labels.assign(estimate=estimate, se=se, lcl=lower, ucl=upper, status=status)
    frame = frame.assign(note=notes) if notes else frame
    return Estimates(frame, spread, anchor.tobytes(), lambda z: at(beta[:, None] + root @ z))
