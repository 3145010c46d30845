"""A colleague's capture model as one of ours, proved equal cell by cell.

A statement of ours is kept only where it spans the same columns as their design matrix, over the cells that enter the
likelihood.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Bools, Floats, Ints, distinct
from pywrap_cmr.errors import CMRWarning, DataError, FormulaError, ImpossibleHistoryError, LimitError, ModelError
from pywrap_cmr.exchange.importing.keys import fix_rules
from pywrap_cmr.exchange.importing.places import Places
from pywrap_cmr.exchange.importing.statements import Proposals
from pywrap_cmr.exchange.importing.theirs import Theirs, Untranslatable
from pywrap_cmr.formula import aliasing
from pywrap_cmr.models.design.predictor import dense
from pywrap_cmr.models.param import Param
from pywrap_cmr.models.staged import StagedModel

_NOT_ZERO = 1e-300  # keeps an empty column from dividing
_SAME_COLUMN = 1e-7  # as a share of a column's largest entry, a gap that is only rounding error


@dataclass(frozen=True)
class Translation:
    """Their model as ours, and their coefficients as its `params`.

    `gap` is the largest difference between a printed estimate and what the coefficients imply, in `gap_in`. `notes`
    say where the model is stated in other words, and `cautions` why its numbers may not be theirs. `constant` is
    what their -2 log L holds for histories that are left out here.
    """

    model: StagedModel
    params: Floats
    notes: tuple[str, ...]
    gap: float
    gap_in: str
    cautions: tuple[str, ...] = ()
    constant: float = 0.0


def translate(plain: StagedModel, readers: Mapping[str, Callable[[Places], Theirs]]) -> Translation:
    """`plain` is the family on their data, and `readers` give their side of each of its parameters that is free."""
    places = {name: Places.of(plain, name) for name in readers}
    sides = {
        name: _Side(name, places[name], reader(places[name]), plain.structure.parameters[name].stage.is_probability)
        for name, reader in readers.items()
    }
    notes = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CMRWarning)
        # Fixing one parameter's cells can take another's out of the likelihood, so all are fixed first.
        fixes = {name: side.fix(plain) for name, side in sides.items()}
        model = plain.replace(None, **{name: Param("~ 1", sides[name].link, fix=fixes[name]) for name in sides})
        for name, side in sides.items():
            model, note = side.stated(model, fixes[name])
            notes += [note] if note else []
    betas, gaps = {}, {"": 0.0}
    for name, side in sides.items():
        if (beta := side.coefficients(model)) is None:
            raise Untranslatable(f"the design matrix of {name}")
        betas[name], gaps[name] = beta, side.gap(model, beta)
    params = np.concatenate([betas.get(name, np.empty(0)) for name in model.parameters])
    worst = max(gaps, key=gaps.__getitem__)
    return Translation(model, params, tuple(notes), gaps[worst], worst)


@dataclass(frozen=True)
class _Side:
    """Their side of one of our parameters."""

    name: str
    places: Places
    theirs: Theirs
    is_probability: bool

    @property
    def link(self) -> str | None:
        """A choice's logit is its default, which would be queried if it were named."""
        return None if self.theirs.link == "logit" and self.is_probability else self.theirs.link

    def fix(self, plain: StagedModel) -> list[dict[str, Any]]:
        cells, cell = plain.design.predictors[self.name].cells, self.places.cells(plain, self.name)
        used = ~cells.hidden.ravel()[cell] & ((self.theirs.row >= 0) | cells.reference.ravel()[cell])
        if (rules := fix_rules(self.places.variables[used], self.theirs.fixed[used])) is None:
            raise Untranslatable(f"the fixed values of {self.name}, which differ between animals that are alike")
        return rules

    def stated(self, model: StagedModel, fix: list[dict[str, Any]]) -> tuple[StagedModel, str]:
        """The model with the first statement of this parameter that is theirs, and any note on it."""
        name, theirs = self.name, self.theirs
        cells, cell = model.design.predictors[name].cells, self.places.cells(model, name)
        free, is_reference = cells.free.ravel()[cell], cells.reference.ravel()[cell]
        predicted = free & ~is_reference & (theirs.row >= 0)
        anchor = theirs.row[self._anchors(model, free)] if cells.parameter.multinomial else np.full(len(cell), -1)
        reason = "its design differs between animals that are alike in the data"
        for statement in Proposals(model.variables[name], self.places, theirs, predicted, anchor):
            try:
                param = Param(statement.formula, self.link, statement.covariates, fix, statement.by)
                is_new = param.formula != model.parameters[name].formula
                candidate = model.replace(None, **{name: param}) if is_new else model
                if self.coefficients(candidate) is not None:
                    return candidate, statement.note
            except ImpossibleHistoryError:
                raise
            except (DataError, FormulaError, LimitError, ModelError) as error:
                reason = str(error)
        raise Untranslatable(f"{name}({theirs.formula}): {reason}" if theirs.formula else f"{name}: {reason}")

    def _anchors(self, model: StagedModel, free: Bools) -> Ints:
        """For each place of a multinomial, a free place of its choice: our reference, if that is free."""
        parameter, places = model.variables[self.name].parameter, self.places
        choice, anchor = distinct([np.array(parameter.choice)[places.slot], places.step], len(free))
        for preferred in (free, free & np.array(parameter.reference)[places.slot]):
            at = np.flatnonzero(preferred)[::-1]
            anchor[choice[at]] = at
        return np.asarray(anchor[choice])

    def coefficients(self, model: StagedModel) -> Floats | None:
        """Our coefficients for their predictors, if the two matrices span the same space."""
        predictor, cell, row = model.design.predictors[self.name], self.places.cells(model, self.name), self.theirs.row
        cells, free = predictor.cells, predictor.cells.free.ravel()[cell]
        ours = np.zeros((cells.fixed.size, len(predictor.kept)))
        ours[cells.predicted] = dense(predictor.matrix)
        anchor = self._anchors(model, free) if cells.parameter.multinomial else None
        at = np.flatnonzero(free & ((row >= 0) | cells.reference.ravel()[cell]))
        at = at[distinct([cell[at], row[at], *([] if anchor is None else [row[anchor[at]]])], len(at))[1]]
        both = np.hstack([ours[cell[at]], self.theirs.rows(row[at])])
        if anchor is not None:
            both = both - np.hstack([ours[cell[anchor[at]]], self.theirs.rows(row[anchor[at]])])
        mapping = same_span(both[:, : ours.shape[1]], both[:, ours.shape[1] :])
        return None if mapping is None or predictor.offset.any() else mapping @ self.theirs.beta

    def gap(self, model: StagedModel, beta: Floats) -> float:
        theirs = self.theirs
        if theirs.reported.empty:
            return 0.0
        predictor, cell = model.design.predictors[self.name], self.places.cells(model, self.name)
        implied = predictor.cells.rates((predictor.matrix @ beta)[:, None])[cell, 0]
        ours = theirs.keys.assign(_implied=implied)[predictor.cells.free.ravel()[cell]].drop_duplicates()
        pairs = theirs.reported.assign(_row=range(len(theirs.reported))).merge(ours, on=list(theirs.keys))
        # A number of animals is printed to so many digits, and not to so many decimals.
        differences = (pairs["estimate"] - pairs["_implied"]).abs() / pairs["_implied"].clip(lower=1)
        gaps = differences.groupby(pairs["_row"]).min().dropna()
        return float(gaps.max()) if len(gaps) else 0.0


def same_span(ours: Floats, theirs: Floats) -> Floats | None:
    """The matrix with ``ours @ mapping == theirs``, if each can be made from the other. `ours` has full rank."""
    if len(aliasing(theirs)[0]) != ours.shape[1]:
        return None
    size = np.maximum(np.abs(ours).max(axis=0, initial=0), _NOT_ZERO)
    mapping: Floats = np.linalg.lstsq(ours / size, theirs, rcond=None)[0] / size[:, None]
    exact = (np.abs(ours @ mapping - theirs) <= _SAME_COLUMN * np.abs(theirs).max(axis=0, initial=0)).all()
    return mapping if exact else None
