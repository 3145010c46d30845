"""Tables of estimates: the delta method, intervals on the link scale, and each row's status."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pywrap_cmr.arrays import Bools, Floats, Numbers
from pywrap_cmr.engines.python.confounding import confounding
from pywrap_cmr.engines.python.ties import ties
from pywrap_cmr.engines.solution import Curvature
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.variables import as_column, has_label
from pywrap_cmr.models.links import Link
from pywrap_cmr.models.param import Fix
from pywrap_cmr.models.quantities.abundance import n_deviates
from pywrap_cmr.models.quantities.quantity import Quantity

OK, FIXED, BOUNDARY, NOT_ESTIMABLE = "ok", "fixed", "boundary", "not estimable"
COLUMNS = ("estimate", "se", "lcl", "ucl", "status")

_TIED_SE = 0.1  # standard errors by which a determined estimate may differ between points that fit equally well
_TIED_BOUNDARY = 0.01  # the same for one on a boundary, which an optimiser only approaches
_ALONG_A_FLAT = 1e-3  # a change on the link scale, for a unit along a flat direction, that rounding cannot explain
_ALONG_A_RIDGE = 1e-6  # the same along a confounded direction, which is exact
_AT_THE_BOUNDARY = 1e-8  # as near as an optimiser comes to a limit that it is heading for
_NO_SPREAD = 1e-9  # a standard error, on the link scale, of a coefficient that a bound holds
_UNCHANGED = 1e-14  # the share of itself by which rounding alone can move a fixed value
_ALONG_AN_IDLE = 1e-2  # a change on the link scale, for a unit along a direction that moves only unreached cells
_NEAR_THE_BOUNDARY = 1e-4  # near enough, for a value that the likelihood is also flat in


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
        frame = stacked_tables({name: part.frame for name, part in parts.items()})
        own = list(parts.values())
        spread = np.vstack([part.spread for part in own])
        return cls(frame, spread, own[0].source, lambda z: np.vstack([part._at(z) for part in own]))


def stacked_tables(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Tables of estimates as one: their names in a first column, `parameter`, then the variables, then the results."""
    frame = pd.concat(tables.values(), ignore_index=True)
    frame = frame[sorted(frame.columns, key=lambda name: name in (*COLUMNS, "note"))]
    frame.insert(0, "parameter", np.repeat(list(tables), [len(own) for own in tables.values()]), True)
    return frame


def normal_quantile(alpha: float) -> float:
    if not isinstance(alpha, Real | np.ndarray) or not 0 < alpha < 1:
        raise ModelError(f"alpha is 1 minus the confidence level, between 0 and 1, not {alpha}")
    return float(special.ndtri(1 - alpha / 2))


def inflation(c_hat: float) -> float:
    """The factor by which overdispersion widens standard errors."""
    if not 0 < c_hat < np.inf:
        raise ModelError(f"c_hat must be a positive number, not {c_hat}")
    return float(np.sqrt(c_hat))


def interval(
    estimate: Floats, se: Floats, link: Link | None, alpha: float, floor: Floats | None = None
) -> tuple[Floats, Floats]:
    """Wald limits, made on the link scale by the delta method and carried back.

    A number of animals has MARK's instead: what it exceeds its `floor` by is taken as log-normal (Chao 1989).
    """
    half = normal_quantile(alpha) * se
    if floor is not None:
        with np.errstate(all="ignore"):
            excess = estimate - floor
            factor = np.exp(normal_quantile(alpha) * np.sqrt(np.log1p(np.where(se == 0, 0, se / excess) ** 2)))
        return floor + excess / factor, floor + excess * factor
    if link is None:
        return estimate - half, estimate + half
    with np.errstate(all="ignore"):
        eta = link.forward(estimate)
        half = np.where(se == 0, 0, half / np.abs(link.inverse(eta)[2]))
        lower, upper = link.probability(eta - half), link.probability(eta + half)
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


class Tabulator:
    """Makes the table of any quantity at one fit's estimates, `beta`."""

    def __init__(self, design: Design, beta: Floats, curvature: Curvature) -> None:
        self._design, self._n = design, len(beta)
        anchor, root, flat = (part[: self._n] for part in (curvature.anchor, curvature.root, curvature.flat))
        tied, confounded = ties(design, anchor), np.empty((self._n, 0))
        # Where no ties show how far a ridge runs, any that the design allows is taken to be there. Ties cannot show
        # one in a full likelihood, whose binomial coefficient tilts it.
        if (tied.shape[1] < 2 or design.layout.census is not None) and curvature.rank < len(curvature.anchor):
            confounded = confounding(design).directions
        self._source, self._n_deviates = anchor.tobytes(), n_deviates(design)
        self._beta, self._anchor, self._flat = map(self._with_deviates, (beta, anchor, flat))
        self._ties, self._confounded = map(self._with_deviates, (tied, confounded))
        self._root = np.hstack([self._with_deviates(root), np.eye(len(self._beta))[:, self._n :]])
        self._sizes = np.concatenate([own.column_sizes for own in design.predictors.values()])

    def _with_deviates(self, coefficients: Floats) -> Floats:
        """Coefficients, or directions, followed by a 0 for each deviate that a quantity may take."""
        return np.concatenate([coefficients, np.zeros((self._n_deviates, *coefficients.shape[1:]))])

    @cached_property
    def _elsewhere(self) -> Floats:
        return self._design.generic_points(2)

    @cached_property
    def _idle(self) -> Floats:
        return self._with_deviates(self._design.idle(self._anchor, self._flat[: self._n]))

    def covariance(self) -> Floats:
        """The coefficients' covariance, with NaN for those that the data do not hold at a finite value."""
        root, away = self._root[: self._n], self._ties - self._anchor[:, None]
        drift, ridge, spread, tied = (
            np.abs(ways[: self._n]).max(axis=1, initial=0) * self._sizes
            for ways in (self._flat, self._confounded, root, away)
        )
        loose = (drift > _ALONG_A_FLAT) | (ridge > _ALONG_A_RIDGE) | (spread < _NO_SPREAD) | (tied > _TIED_SE * spread)
        return np.where(loose | loose[:, None], np.nan, root @ root.T)

    def __call__(self, quantity: Quantity, alpha: float = 0.05, c_hat: float = 1.0) -> Estimates:
        beta, root = self._beta, self._root * inflation(c_hat)

        def at(points: Floats) -> Floats:
            return (
                np.clip(quantity(points), 0, 1) if quantity.is_probability and quantity.analytic else quantity(points)
            )

        estimate, optimal = at(np.column_stack([beta, self._anchor])).T
        spread = quantity.slopes(self._anchor, root)
        se = np.sqrt((spread**2).sum(axis=1))
        has_scale = quantity.analytic and quantity.link is not None
        status = self._status(quantity, optimal, se) if has_scale else self._plain_status(quantity, optimal, se)
        if quantity.doubtful is not None:
            status = np.where(quantity.doubtful(self._anchor[:, None])[:, 0], NOT_ESTIMABLE, status)
        notes = quantity.note(beta) if quantity.note else []
        if notes:
            status = np.where((status == FIXED) & (np.array(notes) != ""), BOUNDARY, status)
        status = np.where(quantity.undetermined | self._on_ridge(quantity), NOT_ESTIMABLE, status)
        status = np.where(
            self._differs_among_ties(quantity, optimal, se / inflation(c_hat), status), NOT_ESTIMABLE, status
        )
        se = np.select([status == OK, status == FIXED], [se, 0.0], np.nan)
        spread = np.select([status[:, None] == OK, status[:, None] == NOT_ESTIMABLE], [spread, np.nan], 0.0)
        estimate = np.where(quantity.undetermined, np.nan, estimate)
        lower, upper = interval(estimate, se, quantity.link, alpha, quantity.floor)
        labels = quantity.labels.rename(columns={name: f"{name}_" for name in COLUMNS})
        frame = labels.assign(estimate=estimate, se=se, lcl=lower, ucl=upper, status=status)
        frame = frame.assign(note=notes) if notes else frame
        return Estimates(frame, spread, self._source, lambda z: at(beta[:, None] + root @ z))

    def _differs_among_ties(self, quantity: Quantity, optimal: Floats, se: Floats, status: Numbers) -> Bools:
        if self._ties.shape[1]:
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                change = np.abs(quantity(self._ties) - optimal[:, None]).max(axis=1)
                allowed = _TIED_BOUNDARY * np.maximum(np.abs(optimal), 1)
                return np.asarray(change > np.where(status == OK, np.minimum(_TIED_SE * se, allowed), allowed))
        return np.zeros(len(quantity.labels), bool)

    def _on_ridge(self, quantity: Quantity) -> Bools:
        if self._confounded.shape[1]:
            point = self._with_deviates(confounding(self._design).point[:, None])
            # A user's function need not be defined far from the estimates.
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                change = np.abs(quantity.slopes(point[:, 0], self._confounded)).max(axis=1)
                size = np.abs(quantity(point)[:, 0])
                return np.asarray(change > _ALONG_A_RIDGE * (size if quantity.analytic else np.maximum(size, 1)))
        return np.zeros(len(quantity.labels), bool)

    def _drift(self, quantity: Quantity, directions: Floats) -> Floats:
        return np.asarray(np.abs(quantity.slopes(self._anchor, directions)).max(axis=1, initial=0))

    def _status(self, quantity: Quantity, optimal: Floats, se: Floats) -> Numbers:
        """A value is loose if its logit, or log, changes where the likelihood is flat: on a boundary, or confounded."""
        above_least = optimal if quantity.floor is None else np.maximum(optimal - quantity.floor, 0)
        room = np.minimum(optimal, 1 - optimal) if quantity.is_probability else above_least
        change_elsewhere = np.abs(quantity(self._elsewhere) - optimal[:, None]).max(axis=1)
        fixed = change_elsewhere < _UNCHANGED * np.maximum(optimal, 1e-280)
        unreached = self._drift(quantity, self._idle) > _ALONG_AN_IDLE * np.maximum(room, 1e-15 * optimal)
        loose = self._drift(quantity, self._flat) > _ALONG_A_FLAT * room
        # Survival over a long span is tiny, and yet as well known as its factors.
        merely_small = (optimal < 0.5) & (1e-3 * optimal < se) & (se < 100 * optimal)
        merely_small &= quantity.is_probability and quantity.link is not None and quantity.link.lower == -np.inf
        boundary = ((room < _AT_THE_BOUNDARY) & ~merely_small) | (loose & (room < _NEAR_THE_BOUNDARY))
        return np.select([fixed, unreached, boundary, loose], [FIXED, NOT_ESTIMABLE, BOUNDARY, NOT_ESTIMABLE], OK)

    def _plain_status(self, quantity: Quantity, optimal: Floats, se: Floats) -> Numbers:
        """A user's function has no known scale, so its changes are judged against its own size and standard error."""
        drift, size = self._drift(quantity, self._flat), np.abs(optimal)
        loose = drift > 1e-2 * se + 1e-6 * np.maximum(size, 1)
        boundary, fixed = (se <= 1e-7 * size) | (drift > se), (se == 0) & (drift == 0)
        if fixed.any():
            try:
                with np.errstate(all="ignore"):
                    fixed &= (quantity(self._elsewhere) == optimal[:, None]).all(axis=1)
            except (ArithmeticError, ValueError):
                fixed[:] = False
        return np.select([fixed, loose, boundary], [FIXED, NOT_ESTIMABLE, BOUNDARY], OK)
