"""Intervals for standard deviations and correlations, from the NumPy likelihood, whichever engine made the fit."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pywrap_cmr.arrays import Floats, Numbers
from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.likelihood.families import Family, Response
from pywrap_cmr.mixed.likelihood.marginal import Likelihood
from pywrap_cmr.mixed.likelihood.optimiser import descend, guarded, hessian
from pywrap_cmr.mixed.record import MixedRecord, split_covariance
from pywrap_cmr.models.design.matrices import COMPLEX_STEP

_INSIDE = 0.05  # how far from a boundary a search starts, in typical sizes or radians
_FAR = 1e4  # an SD of so many typical sizes that its limit counts as infinite
_LEAST_WEIGHT = 1e-15  # keeps the working response finite where a mean has reached the edge of its range
_ON_BOUNDARY = 2e-3  # in typical sizes or radians; a Wald interval on the log scale means nothing nearer 0
_MOST_STEPS = 60  # enough for bisection alone to close the bracket
_ROUGH_GRADIENT = 1e-2  # the error that it leaves in -2 log L is about its square
_LIMIT_FOUND = 2e-4  # in standard errors
_BRACKET_CLOSED = 1e-6  # in typical sizes; the profile jumps within it
_RIDGE = 1e-12  # gives a correlation of -1 or 1 a Cholesky factor


class Component(NamedTuple):
    """An effect's standard deviation, or its correlation with `other`. The residual has no `term`."""

    term: int | None
    effect: int
    other: int | None
    estimate: float


def components(record: MixedRecord) -> Iterator[Component]:
    """Each term's standard deviations, then its correlations; last, any residual standard deviation."""
    for term, covariance in enumerate(record.covariances):
        sd, correlation = split_covariance(covariance)
        for effect, value in enumerate(sd):
            yield Component(term, effect, None, value)
        for i, j in combinations(range(len(sd)), 2):
            yield Component(term, i, j, correlation[i, j] if sd[i] and sd[j] else np.nan)
    if record.sigma is not None:
        yield Component(None, 0, None, record.sigma)


def likelihood_behind(design: MixedDesign, record: MixedRecord) -> Likelihood:
    """The likelihood that a fit maximised. For PQL, that of the Gaussian working model on which it settled."""
    likelihood = design.likelihood(record.reml)
    if record.llf is not None:
        return likelihood
    eta = design.linear_predictor(record.beta, record.effects)
    rows = design.family.curvature(design.response, eta)
    weights = np.maximum(rows.expected, _LEAST_WEIGHT)
    working = Response(eta + rows.score / weights, weights, np.ones(len(eta)))
    return Likelihood(Family("gaussian", "identity"), working, design.x, design.offset, likelihood.blocks)


class _Surface:
    """-2 log L in coordinates of which one, `place`, is a given component.

    Each term has its standard deviations, then the angles whose cosines are its partial correlations; any values give
    a valid covariance. The component's effects are put first, so that their partial correlation is the plain one.
    Then come σ and the free coefficients. Everything is divided by a typical size.
    """

    def __init__(self, likelihood: Likelihood, record: MixedRecord, component: Component) -> None:
        self.likelihood, self.has_sigma = likelihood, record.sigma is not None
        sigma, weights = record.sigma or 1.0, likelihood.response.weights
        noise = sigma / np.sqrt(weights.mean()) if self.has_sigma else 1.0
        self.orders, values, units = [], [], []
        kinds: list[str] = []
        for term, (block, covariance) in enumerate(zip(likelihood.blocks, record.covariances, strict=True)):
            width = len(covariance)
            first = [i for i in component[1:3] if i is not None and term == component.term]
            order = np.array([*first, *(i for i in range(width) if i not in first)])
            sd, correlation = split_covariance(covariance[np.ix_(order, order)])
            if term == component.term:
                self.place = len(kinds) + (0 if component.other is None else width)
            angles = _angles(correlation)
            self.orders.append(order)
            values += [sd, angles]
            units += [
                np.maximum(sd, 0.3 * noise / np.sqrt((block.z[:, order] ** 2).mean(axis=0))),
                np.ones_like(angles),
            ]
            kinds += ["sd"] * width + ["angle"] * len(angles)
        self.ends = np.cumsum([len(order) * (len(order) + 1) // 2 for order in self.orders])
        if component.term is None:
            self.place = len(kinds)
        beta = np.linalg.solve(likelihood.basis, record.beta)[: likelihood.n_free]
        if self.has_sigma:
            kinds.append("sigma")
            units.append(np.array([sigma]))
            values.append(np.array([sigma]))
        self.kinds = np.array(kinds + ["beta"] * len(beta))
        self.units = np.concatenate([*units, np.ones(len(beta))])
        self.estimate: Floats = np.concatenate([*values, beta]) / self.units

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        *terms, rest = np.split(x * self.units, self.ends)
        sigma = rest[0] if self.has_sigma else 1.0
        # A standard deviation enters by its size alone, or a negative one would turn a correlation round.
        signs = np.where((self.kinds == "sd") & (x < 0), -1, 1)
        terms = [values * sign for values, sign in zip(terms, np.split(signs, self.ends), strict=False)]
        factors = [_root(values, order) / sigma for values, order in zip(terms, self.orders, strict=True)]
        point = self.likelihood.at(factors, rest[int(self.has_sigma) :], abs(sigma))
        gradient, d_sigma = [], point.d_sigma * np.sign(sigma)
        for values, order, factor, d_factor in zip(terms, self.orders, factors, point.d_factors, strict=True):
            for step in 1j * COMPLEX_STEP * np.eye(len(values)):
                gradient.append((d_factor * _root(values + step, order).imag).sum() / COMPLEX_STEP / sigma)
            d_sigma -= (d_factor * factor).sum() / sigma
        if self.has_sigma:
            gradient.append(d_sigma)
        return point.value, np.array([*gradient, *point.d_beta]) * self.units * signs

    def inside(self, x: Floats) -> Floats:
        """Move off the boundary, where the gradient is 0 and a search would stay."""
        angles = np.clip(np.arccos(np.cos(x)), _INSIDE, np.pi - _INSIDE)
        return np.select([self.kinds == "sd", self.kinds == "angle"], [np.maximum(np.abs(x), _INSIDE), angles], x)

    def reported(self, x: float) -> float:
        return float(np.cos(x) if self.kinds[self.place] == "angle" else x * self.units[self.place])


def profile_intervals(likelihood: Likelihood, record: MixedRecord, z: float) -> Floats:
    """Where -2 log L, minimised over all else, has risen by z². Returns (component, 2)."""
    limits, minimum = [], None
    for component in components(record):
        surface = _Surface(likelihood, record, component)
        if minimum is None:
            minimum = descend(guarded(surface), surface.estimate)[1]
        edge = np.pi if component.other is not None else _FAR
        limits.append(np.sort([surface.reported(_limit(surface, minimum, z, end)) for end in (0.0, edge)]))
    return np.array(limits)


def wald_intervals(likelihood: Likelihood, record: MixedRecord, z: float) -> Floats:
    """Symmetric on the scales of log SD and atanh correlation, as nlme's are; NaN on a boundary."""
    limits = np.full((len(list(components(record))), 2), np.nan)
    for row, component in enumerate(components(record)):
        surface = _Surface(likelihood, record, component)
        x, place = surface.estimate, surface.place
        free = np.where(surface.kinds == "angle", np.sin(x), np.where(surface.kinds == "sd", x, 1)) > _ON_BOUNDARY
        if not free[place] or np.isnan(component.estimate):
            continue
        information = hessian(guarded(surface), x)[np.ix_(free, free)] / 2
        variance = np.diag(np.linalg.pinv(information, hermitian=True))[free[:place].sum()]
        if variance > 0:
            margin = np.array([-z, z]) * np.sqrt(variance)
            if component.other is None:
                limits[row] = component.estimate * np.exp(np.minimum(margin / x[place], 300))
            else:
                limits[row] = np.tanh(np.arctanh(component.estimate) + margin / np.sin(x[place]))
    return limits


def _limit(surface: _Surface, minimum: float, z: float, end: float) -> float:
    """Newton's method on the root of the profile's rise, which is nearly straight, kept inside a bracket."""
    objective, place, others = guarded(surface), surface.place, np.delete(np.arange(len(surface.kinds)), surface.place)
    x = surface.estimate.copy()
    within, beyond = float(x[place]), None
    target = within + np.clip(end - within, -0.2, 0.2)

    def held(free: Floats) -> tuple[float, Floats]:
        value, gradient = objective(np.insert(free, place, target))
        return value, gradient[others]

    for _ in range(_MOST_STEPS):
        x = np.insert(descend(held, surface.inside(x)[others], _ROUGH_GRADIENT)[0], place, target)
        value, gradient = objective(x)
        height = np.sqrt(max(value - minimum, 0))
        if abs(height - z) < _LIMIT_FOUND:
            return float(target)
        if height < z and target == end:
            return np.inf if end == _FAR else end
        within, beyond = (target, beyond) if height < z else (within, target)
        with np.errstate(all="ignore"):
            guess = target + (z - height) * 2 * height / gradient[place]
        far = beyond if beyond is not None else min(end, 4 * within + 1)
        if beyond is not None and abs(beyond - within) < _BRACKET_CLOSED:
            return float(target)
        target = guess if min(within, far) < guess < max(within, far) else far if beyond is None else (within + far) / 2
        x = x if np.isfinite(value) and height < 2 * z else surface.estimate
    return np.nan


def _root(values: Numbers, order: Numbers) -> Numbers:
    """A square root of a term's covariance, from its standard deviations and angles in that order of effects."""
    width = len(order)
    root, angles = np.zeros((width, width), values.dtype), iter(values[width:])
    for row, effect in enumerate(order):
        length = values[row]
        for column in range(row):
            angle = next(angles)
            root[effect, column], length = length * np.cos(angle), length * np.sin(angle)
        root[effect, row] = length
    return root


def _angles(correlation: Floats) -> Floats:
    lower = np.linalg.cholesky((1 - _RIDGE) * correlation + _RIDGE * np.eye(len(correlation)))
    rows, columns = np.tril_indices(len(lower), -1)
    return np.array(
        [np.arctan2(np.linalg.norm(lower[i, j + 1 :]), lower[i, j]) for i, j in zip(rows, columns, strict=True)]
    )
