"""Quantities: tables of real parameters, and of things derived from them, as functions of the coefficients."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints, Numbers, distinct, matrix_product
from pywrap_cmr.errors import FormulaError, ModelError
from pywrap_cmr.models.design.cells import Cells
from pywrap_cmr.models.design.layout import Layout
from pywrap_cmr.models.design.matrices import COMPLEX_STEP, Design
from pywrap_cmr.models.design.predictor import identified, model_matrix
from pywrap_cmr.models.links import LINKS, Link
from pywrap_cmr.models.quantities.effects import DesignWithEffects
from pywrap_cmr.models.quantities.newdata import cells_at, listed_by, shares_at, with_slots
from pywrap_cmr.models.stages.population import Enter, OneOfN

_BATCH_ENTRIES = 2_000_000
_ENTRIES_FOR_A_ROW = 20  # roughly, in the arrays from which one value is computed
_DIFFERENCE_STEP = 1e-4  # of a direction, which is a standard error or moves a linear predictor by 1
_OFF_THE_ALIAS = 1e-6  # the share of its row by which a dropped column may miss its combination of the others
_SAME_VALUE = 1e-12  # the share of a value by which two ways to compute it may differ


@dataclass(frozen=True)
class Quantity:
    """A column of numbers that depends on the coefficients.

    `function` takes coefficients (coefficient, batch) to values (row, batch), and complex ones too if `analytic`.
    Intervals are made on the scale of `link`; with none the values are not probabilities. `undetermined` rows need
    a coefficient that was aliased in the data. `note` gives a remark for each row at some coefficients; a row with a
    remark and no variance was held at a boundary.

    A number of animals has a `floor` (row,), the number known to exist, and its interval is log-normal above that.
    `doubtful` marks, at coefficients (coefficient, batch), the rows that rest on animals which are almost never caught.
    The coefficients may be followed by the standard normal deviates of `abundance.n_deviates`, and those by the random
    effects. A quantity that includes effects needs all of them, `n_inputs` numbers in all.
    """

    labels: pd.DataFrame
    function: Callable[[Numbers], Numbers]
    link: Link | None
    undetermined: Bools
    analytic: bool = True
    note: Callable[[Floats], list[str]] | None = None
    floor: Floats | None = None
    doubtful: Callable[[Floats], Bools] | None = None
    n_inputs: int = 0

    def __call__(self, beta: Numbers) -> Numbers:
        """The values (row, batch), in batches that bound the memory."""
        step = max(1, _BATCH_ENTRIES // (_ENTRIES_FOR_A_ROW * len(self.labels) + 1))
        return np.hstack([self.function(beta[:, i : i + step]) for i in range(0, max(beta.shape[1], 1), step)])

    @property
    def is_probability(self) -> bool:
        return self.link is not None and self.link.is_probability

    def at_rows(self, labels: pd.DataFrame, row: Ints) -> "Quantity":
        """Some of the rows, under new labels. A row of -1 is undetermined."""
        note, doubtful = self.note, self.doubtful
        return replace(
            self,
            labels=labels,
            function=lambda beta: self.function(beta)[row],
            undetermined=self.undetermined[row] | (row < 0),
            note=None if note is None else lambda beta: np.array(note(beta))[row].tolist(),
            floor=None if self.floor is None else self.floor[row],
            doubtful=None if doubtful is None else lambda beta: doubtful(beta)[row],
        )

    def slopes(self, beta: Floats, directions: Floats) -> Floats:
        """(row, direction): derivatives along the columns of `directions`."""
        if not directions.shape[1]:
            return np.empty((len(self.labels), 0))
        if self.analytic:
            return np.asarray(self(beta[:, None] + 1j * COMPLEX_STEP * directions).imag / COMPLEX_STEP)
        steps = _DIFFERENCE_STEP * directions
        return np.asarray((self(beta[:, None] + steps) - self(beta[:, None] - steps)) / (2 * _DIFFERENCE_STEP))


def alike(*of_models: tuple[Design, Quantity]) -> Ints:
    """(row,): a number, in order of appearance, for the rows that every model makes equal at any coefficients."""
    number = np.zeros(len(of_models[0][1].labels), np.intp)
    for design, quantity in of_models:
        others = np.random.default_rng(1).normal(0, 0.1, (max(quantity.n_inputs - design.n_coefficients, 0), 2))
        with np.errstate(all="ignore"):
            values = quantity(np.vstack([design.generic_points(2), others]))
        for own in np.where(quantity.undetermined[:, None] | ~np.isfinite(values), -1, values).T:
            order = np.lexsort([own, number])
            differs = np.abs(np.diff(own[order])) > _SAME_VALUE * np.abs(own[order][1:])
            number[order] = np.cumsum(np.append(0, differs | (np.diff(number[order]) > 0)))[: len(order)]
    return np.asarray(pd.factorize(number)[0], np.intp)


def grid(layout: Layout, name: str, by: Iterable[str] = ()) -> pd.DataFrame:
    """The combinations of a parameter's variables, and of those in `by`, among the cells that enter the likelihood."""
    variables = layout.variables[name]
    names = listed_by(variables, by)
    if unknown := [variable for variable in names if not variables.is_known(str(variable))]:
        raise ModelError(f"{name} cannot be listed by {unknown[0]!r}, which is none of its variables")
    if not set(names) <= set(layout.cells[name].columns):
        layout = Layout(layout.variables, layout.encounters, {name: names})
    cells = layout.cells[name]
    shown = np.flatnonzero(~cells.hidden)
    shown = shown[distinct(cells.take(shown, names).values(), len(shown))[1]]
    if names:
        shown = shown[pd.DataFrame(cells.take(shown, names)).sort_values(list(names)).index]
    return cells.table(shown, names)


def cells_for(design: Design, name: str, newdata: pd.DataFrame) -> tuple[pd.DataFrame, Cells, Ints]:
    """The frame with a row for each slot that it leaves open, some cells, and which of them each row is."""
    variables = design.layout.variables[name]
    labels, slot, row = with_slots(variables, newdata)
    if isinstance(variables.parameter.stage, Enter):
        return labels, *shares_at(variables, labels)
    return labels, *cells_at(variables, labels, slot, row)


def rates(design: Design, name: str, newdata: pd.DataFrame, *, strict: bool = True) -> Quantity:
    """A real parameter at the rows of a frame, with random effects at 0 unless the design includes them.

    A multinomial parameter gets a row for each origin and destination that the frame leaves open. A row with a
    level that the likelihood never met is an error if `strict`, and otherwise undetermined.
    """
    variables, predictor = design.layout.variables[name], design.predictors[name]
    labels, cells, picked = cells_for(design, name, newdata)
    names, n = predictor.spec.formula.fixed_variables, len(cells.predicted)
    lacking, free = np.zeros(cells.fixed.size), cells.free
    if not strict:
        lacking[cells.predicted] = ~predictor.spec.usable(cells.take(cells.predicted, names), n)
        unknown = cells.choice_totals(lacking.reshape(cells.fixed.shape)) > 0
        cells = cells.overridden(unknown & free, 0.0)
    columns, n = cells.take(cells.predicted, names), len(cells.predicted)
    try:
        whole, offset = model_matrix(predictor.spec, columns, n), predictor.spec.offset(columns, n)[:, None]
    except FormulaError as error:
        raise FormulaError(f"{name} cannot be predicted there: {error}") from None
    matrix = whole[:, predictor.kept]
    if len(predictor.dropped):
        seen = identified(cells, whole)
        residual = seen[:, predictor.dropped] - seen[:, predictor.kept] @ predictor.alias
        lacking[cells.predicted] = np.abs(residual).max(axis=1) > _OFF_THE_ALIAS * (1 + abs(seen).sum(axis=1))
    loading = None
    if isinstance(design, DesignWithEffects) and design.parameter == name:
        loading, at_unknown_level = design.loading(cells, strict=strict)
        lacking[cells.predicted] += at_unknown_level
    undetermined = (cells.choice_totals(lacking.reshape(cells.fixed.shape)) > 0) & free

    def function(beta: Numbers) -> Numbers:
        eta = matrix_product(matrix, beta[predictor.coefficients]) + offset
        return cells.rates(eta if loading is None else eta + matrix_product(loading, beta))[picked]

    floor = np.zeros(len(labels)) if isinstance(variables.parameter.stage, OneOfN) else None
    return Quantity(labels, function, cells.link, undetermined.ravel()[picked], floor=floor)


def combined(labels: pd.DataFrame, function: Callable[[Numbers], Numbers], undetermined: Bools) -> Quantity:
    """A probability derived from others."""
    return Quantity(labels, function, LINKS["logit"], undetermined)


def as_frame(newdata: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(newdata, pd.DataFrame):
        return newdata
    try:
        scalars = all(np.ndim(values) == 0 for values in newdata.values())
        return pd.DataFrame(newdata, index=[0] if scalars else None)
    except (AttributeError, ValueError, TypeError) as error:
        raise ModelError(f"newdata must be a frame, or a dict of columns of one length: {error}") from None
