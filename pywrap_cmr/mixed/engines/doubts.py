"""Signs in any engine's estimates that a mixed fit is singular, separated or exact."""

from dataclasses import replace

import numpy as np

from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.likelihood.marginal import whitening
from pywrap_cmr.mixed.record import MixedRecord

_NO_VARIANCE = 1e-7  # as a share of the residual variance: an SD of 0.0003 σ, which no data can tell from 0
_SEPARATED_SE = 100  # on the link scale, where the whole range of usable probabilities spans about 20
_WIDEST_SD = 10  # on the link scale; most levels are then at the edge of the response's range
_NO_RESIDUAL = 1e-5  # σ over the response's SD; measured data are never so exact
_LEAST_INFORMATION = 1e-30  # keeps a row whose mean has reached 0 or 1 from making the whitening singular

_SINGULAR = (
    "boundary (singular) fit: a variance of {} is estimated at 0, or a correlation at -1 or 1. "
    "The data may not support so many random effects."
)
_SEPARATED = (
    "Some fitted means are numerically at the edge of their range, so some coefficients may be infinite (separation), "
    "and their estimates and errors mean nothing. Merge or drop the levels in which the response never varies."
)
_EXACT = (
    "The fit cannot converge: the model reproduces the response exactly, so the likelihood has no maximum. "
    "Look for a term that is the response in another form, or a response that never varies within a group."
)
_SPREAD = (
    "The random effects of {} have a standard deviation above {} on the link scale, where no approximation holds "
    "(separation by group). The response may never vary within a level: analyse one row for each level."
)


def with_doubts(design: MixedDesign, record: MixedRecord) -> MixedRecord:
    """The record with a warning for each sign. An exact fit has not converged."""
    notes = list(record.warnings)
    if (groups := _singular_groups(design, record)) and not any("(singular)" in note for note in notes):
        notes.append(_SINGULAR.format(" and ".join(groups)))
    if not design.family.is_gaussian and _is_separated(design, record):
        notes.append(_SEPARATED)
    if not design.family.is_gaussian and (groups := _spread_groups(design, record)):
        notes.append(_SPREAD.format(" and ".join(groups), _WIDEST_SD))
    if design.family.is_gaussian and _is_exact(design, record):
        record, notes = replace(record, converged=False), [*notes, _EXACT]
    return replace(record, warnings=tuple(notes))


def has_meaningless_errors(design: MixedDesign, record: MixedRecord) -> bool:
    """Whether a fit is separated or exact, which `with_doubts` warns of."""
    if design.family.is_gaussian:
        return _is_exact(design, record)
    return _is_separated(design, record) or bool(_spread_groups(design, record))


def _singular_groups(design: MixedDesign, record: MixedRecord) -> list[str]:
    """The groups in which some combination of the effects, on the scale of the data, has no variance."""
    weights = design.response.weights if design.family.is_gaussian else np.ones(len(design.x))
    groups = []
    for term, covariance in zip(design.terms, record.covariances, strict=True):
        spread = term.z.T @ (weights[:, None] * term.z) / len(weights)
        if np.linalg.eigvals(spread @ covariance).real.min() < _NO_VARIANCE * (record.sigma or 1) ** 2:
            groups.append(term.grouping.label)
    return list(dict.fromkeys(groups))


def _is_separated(design: MixedDesign, record: MixedRecord) -> bool:
    """Whether some row's linear predictor has a huge standard error, even with the random effects known."""
    eta = design.linear_predictor(record.beta, record.effects)
    information = np.maximum(design.family.curvature(design.response, eta).expected, _LEAST_INFORMATION)
    spread = design.x @ whitening(design.x, information)
    return bool((spread**2).sum(axis=1).max() / information.sum() > _SEPARATED_SE**2)


def _spread_groups(design: MixedDesign, record: MixedRecord) -> list[str]:
    terms = zip(design.terms, record.covariances, strict=True)
    return [term.grouping.label for term, each in terms if (term.z @ each * term.z).sum(axis=1).mean() > _WIDEST_SD**2]


def _is_exact(design: MixedDesign, record: MixedRecord) -> bool:
    y, weights, _ = design.response
    return bool((record.sigma or 0) <= _NO_RESIDUAL * np.std(y - design.offset) * np.sqrt(weights.mean()))
