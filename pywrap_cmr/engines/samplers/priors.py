"""The prior of every coefficient, standard deviation and correlation: the user's own, or else the default."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Floats, Numbers
from pywrap_cmr.engines.samplers.centring import centring
from pywrap_cmr.engines.samplers.distributions import Distribution, distribution
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.random_effects import RandomBlock
from pywrap_cmr.models.stages.population import OneOfN


@dataclass(frozen=True)
class Priors:
    """The independent priors of a model.

    Attributes
    ----------
    coefficients
        The priors of ``centring @ coefficients``, in the design's order.
    centring
        (variable, coefficient). It changes only the coefficients that have default priors: see `centring`.
    spreads
        For each random term, the priors of its standard deviations and then of its partial correlations, row by row.
    stated
        Each prior as text, by name.
    """

    coefficients: list[Distribution]
    centring: Floats
    spreads: list[Distribution]
    stated: dict[str, str]

    @classmethod
    def of(cls, design: Design, given: Mapping[str, Any] | None) -> "Priors":
        """The most specific entry of `given` applies to each; an entry that names nothing is an error."""
        if not isinstance(given, Mapping | None):
            raise ModelError(f'priors must be a dict, such as {{"phi": "normal(0, 2)"}}, not {type(given).__name__}')
        chooser = _Chooser({key: distribution(value, repr(key)) for key, value in (given or {}).items()})
        coefficients, matrix = [], np.eye(design.n_coefficients)
        for name, predictor in design.predictors.items():
            own, matrix[predictor.coefficients, predictor.coefficients] = _of_parameter(name, design, chooser)
            coefficients += own
        spreads = [part for block in design.random for part in _of_term(block, chooser)]
        chooser.refuse_unknown()
        return cls(coefficients, matrix, spreads, chooser.stated)


class _Chooser:
    def __init__(self, given: Mapping[str, Distribution]) -> None:
        self.given = given
        self.stated: dict[str, str] = {}
        self.known: dict[str, None] = dict.fromkeys(["coefficients", "sd", "correlation"])

    def choose(self, kind: str, default: str, *keys: str) -> Distribution:
        """The prior under the first of `keys` that was given."""
        self.known |= dict.fromkeys(keys)
        key = next((key for key in keys if key in self.given), None)
        chosen = distribution(default, keys[0]) if key is None else self.given[key]
        if (chosen.shape == "lkj") != (kind == "correlation"):
            raise ModelError(
                f"the prior of {key!r} is {chosen.text}; correlations take lkj(eta), and nothing else does"
            )
        if kind == "sd":
            if chosen.upper <= 0:
                raise ModelError(f"the prior of {key!r} is {chosen.text}; a standard deviation needs values above 0")
            chosen = chosen.positive()
        self.stated[keys[0]] = chosen.text
        return chosen

    def refuse_unknown(self) -> None:
        for key in self.given:
            if key not in self.known:
                near = get_close_matches(str(key), self.known, 5, 0.5) or list(self.known)[:12]
                raise ModelError(
                    f"priors names {key!r}, which is no parameter, coefficient or random term of this model; "
                    f"it has {', '.join(map(repr, near))}, among others"
                )


def _of_parameter(name: str, design: Design, chooser: _Chooser) -> tuple[list[Distribution], Floats]:
    """The priors of a parameter's coefficients, and the matrix that gives the variables which have them."""
    predictor, census, centre = design.predictors[name], design.layout.census, 0.0
    if census is not None and isinstance(predictor.cells.parameter.stage, OneOfN):
        # Under the log link, the share of the animals that were never seen is then uniform from 0 to 1.
        centre = float(predictor.cells.link.forward(np.asarray(census.caught.mean())))
    keys = [(f"{name}:{term}", name, "coefficients") for term in predictor.terms]
    basis = centring(predictor, np.array([any(key in chooser.given for key in own) for own in keys], bool), centre)
    priors = []
    for own, row, location, scale in zip(keys, *basis, strict=True):
        priors.append(chooser.choose("coefficient", f"logistic({round(location, 3) + 0.0:.10g}, {scale:.3g})", *own))
        if np.count_nonzero(row) > 1:
            chooser.stated[own[0]] += ", centred"
    return priors, basis.matrix


def _of_term(block: RandomBlock, chooser: _Chooser) -> list[Distribution]:
    """An LKJ prior is independent betas on the partial correlations (Lewandowski, Kurowicka & Joe 2009)."""
    sizes = np.sqrt(np.mean(block.matrix**2, axis=0))
    found = [
        chooser.choose("sd", f"half_t(3, {1 / (size or 1):.3g})", f"{block.name}:{column}", block.name, "sd")
        for column, size in zip(block.spec.columns, sizes, strict=True)
    ]
    if block.width > 1:
        lkj = chooser.choose("correlation", "lkj(2)", f"{block.name}:correlation", "correlation")
        found += [replace(lkj, df=lkj.df + (block.width - 2 - j) / 2) for j in np.tril_indices(block.width, -1)[1]]
    return found


def triangular_factor(spreads: Numbers, width: int) -> Numbers:
    """A term's factor (column, column, ...) from its standard deviations and partial correlations (entry, ...)."""
    factor, partials = np.zeros((width, width, *spreads.shape[1:]), spreads.dtype), iter(spreads[width:])
    for i in range(width):
        left = spreads[i]
        for j in range(i):
            partial = next(partials)
            factor[i, j], left = left * partial, left * np.sqrt(1 - partial * partial)
        factor[i, i] = left
    return factor


def spread_slices(blocks: Sequence[RandomBlock]) -> list[slice]:
    """Each term's place among the spreads, which is also its place in theta."""
    bounds = np.cumsum([0, *(block.width * (block.width + 1) // 2 for block in blocks)])
    return list(map(slice, bounds, bounds[1:]))


def folded(blocks: Sequence[RandomBlock], spreads: Floats) -> Floats:
    """Spreads (..., entry) of the same covariances, in which no standard deviation has a minus sign."""
    signs = np.where(spreads < 0, -1.0, 1.0)
    for block, at in zip(blocks, spread_slices(blocks), strict=True):
        own, (i, j) = signs[..., at], np.tril_indices(block.width, -1)
        own[..., block.width :] = own[..., i] * own[..., j]
    return np.asarray(spreads * signs)


def as_theta(blocks: Sequence[RandomBlock], spreads: Floats) -> Floats:
    """(..., entry): the entries of the triangular factors, from spreads (..., entry)."""
    theta = np.empty_like(spreads)
    for block, at in zip(blocks, spread_slices(blocks), strict=True):
        theta.T[at] = triangular_factor(spreads.T[at], block.width)[np.tril_indices(block.width)]
    return theta
