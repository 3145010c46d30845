"""The design: each parameter's model matrix over the cells that enter the likelihood."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from pywrap_cmr.arrays import Floats, Numbers, distinct, matrix_product
from pywrap_cmr.errors import DataError, FormulaError, LimitError, ModelError
from pywrap_cmr.formula import Formula, MatrixSpec, aliasing, learn
from pywrap_cmr.limits import MAX_COEFFICIENTS
from pywrap_cmr.models.design.cells import Pullback
from pywrap_cmr.models.design.encounters import Encounters, Steps
from pywrap_cmr.models.design.layout import Layout
from pywrap_cmr.models.design.predictor import Predictor, identified, model_matrix
from pywrap_cmr.models.design.random_effects import RandomBlock
from pywrap_cmr.models.design.typical import safe_change
from pywrap_cmr.models.design.variables import Column, Variables, as_column, describe
from pywrap_cmr.models.param import label

COMPLEX_STEP = 1e-30
"""An imaginary step so small that its square is lost in rounding, which makes the derivative that it gives exact."""

_NEVER_REACHED = 1e-4  # expected animals
_NO_MOVEMENT = 1e-6  # the summed squares of the linear predictors' changes, along a direction that moves one by 1
_SPREAD_OF_STARTS = 1.5  # the SD of a random start's log-odds, which covers probabilities from about 0.05 to 0.95


class Design:
    """All that turns coefficients into the probabilities of the histories.

    Coefficients are ordered by parameter, and so are the rows of the linear predictor `eta`.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.predictors: dict[str, Predictor] = {}
        self.random: list[RandomBlock] = []
        self.n_coefficients = self.n_rows = 0
        for name in layout.cells:
            try:
                self._add(name)
            except (FormulaError, LimitError) as error:
                raise type(error)(f"in the formula of {name}: {error}") from None
        if self.n_coefficients > MAX_COEFFICIENTS:
            raise LimitError(f"the model has {self.n_coefficients:,} coefficients; the limit is {MAX_COEFFICIENTS:,}")
        self.names = [f"{name}:{term}" for name, predictor in self.predictors.items() for term in predictor.terms]
        self.n_effects = sum(block.n_effects for block in self.random)

    def _add(self, name: str) -> None:
        """Append a parameter's predictor and its random terms."""
        cells, variables = self.layout.cells[name], self.layout.variables[name]
        n_cells = len(cells.predicted)
        formula = variables.param.formula if n_cells else Formula("~ 0")
        columns = cells.take(cells.predicted, formula.variables)
        self._check_complete(name, columns)

        def spec_of(part: Formula) -> MatrixSpec:
            sample = partial(self.sample, name, columns)
            whole = partial(self.whole, name)
            return learn(part, columns, n_rows=n_cells, sample=sample, inexact=variables.inexact, whole=whole)

        spec = spec_of(formula)
        matrix = model_matrix(spec, columns, n_cells)
        kept, alias = aliasing(identified(cells, matrix))
        rows = slice(self.n_rows, self.n_rows + n_cells)
        self.predictors[name] = Predictor(
            cells=cells,
            spec=spec,
            kept=kept,
            alias=alias,
            matrix=matrix if len(kept) == len(spec.columns) else matrix[:, kept],
            offset=spec.offset(columns, n_cells),
            visits=cells.of_predicted(self.layout.visits[name].ravel()),
            coefficients=slice(self.n_coefficients, self.n_coefficients + len(kept)),
            rows=rows,
        )
        self.random += [RandomBlock.of(name, term, spec_of(term.formula), columns, rows) for term in formula.random]
        self.n_coefficients += len(kept)
        self.n_rows += n_cells

    def sample(
        self, name: str, columns: Mapping[str, Column], wanted: tuple[str, ...]
    ) -> tuple[dict[str, Column], Floats | None]:
        """The values of the `wanted` variables from which scale, poly and cut take their constants, and any weights.

        An animal's covariate is taken over the animals, and anything else over its distinct values in the design.
        """
        variables, data = self.layout.variables[name], self.layout.data
        records, animals = data.distinct_rows, data.distinct_counts.astype(float)
        if wanted and all(variables.is_column(variable) for variable in wanted):
            sample = {variable: as_column(data.covariates[variable].array[records]) for variable in wanted}
        elif wanted and variables.of_steps(wanted) == list(wanted) and all(map(data.time_varying, wanted)):
            sample = {variable: variables.by_occasion(variable, records) for variable in wanted}
            animals = np.tile(animals, len(data.times))
        else:
            first = distinct([columns[variable] for variable in wanted], len(self.layout.cells[name].predicted))[1]
            return {variable: columns[variable][first] for variable in wanted}, None
        is_complete = ~np.any([pd.isna(values) for values in sample.values()], axis=0)
        return {variable: values[is_complete] for variable, values in sample.items()}, animals[is_complete]

    def whole(self, name: str, wanted: tuple[str, ...]) -> dict[str, Column]:
        """The `wanted` variables as RMark's design data have them, over which as.numeric numbers a factor's levels.

        Those include the fixed cells, and every cohort and occasion, whether or not any animal was there.
        """
        variables, cells = self.layout.variables[name], self.layout.cells[name]
        if all(map(variables.is_column, wanted)):
            return {variable: as_column(variables.data.covariates[variable].array) for variable in wanted}
        if all(variable in variables.clocks and variable not in ("td", "c") for variable in wanted):
            steps = _possible_steps(variables)
            return {variable: variables.column(variable, steps) for variable in wanted}
        return {variable: cells.columns[variable] for variable in wanted}

    def _check_complete(self, name: str, columns: Mapping[str, Column]) -> None:
        """Refuse a missing value in a cell that the likelihood needs, and say where it should have been."""
        variables, cells = self.layout.variables[name], self.layout.cells[name]
        for variable, values in columns.items():
            is_missing = np.asarray(pd.isna(values))
            if not is_missing.any():
                continue
            cell = int(cells.predicted[np.argmax(is_missing)])
            if variable in variables.joined:
                keys = describe(cells.take(np.array([cell]), variables.join_keys), 0)
                raise DataError(f"the covariates of {name} have no value of {variable!r} for {keys}; add it")
            if variable in variables.labels:
                raise ModelError(f"the formula of {name} uses {variable!r}, which some of its states do not have")
            column = variable
            if not variables.is_column(variable):  # then it is the stem of one column for each occasion
                arrival = self.layout.examples[name].arrival[cell % cells.n_contexts]
                column += label(variables.data.times[arrival if variables.parameter.at_arrival else arrival - 1])
            raise DataError(
                f"{self.layout.where(name, cell)}: {column!r} is missing, and the formula of {name} needs it. "
                + variables.data.advice_on_missing(column)
            )

    def linear(self, beta: Numbers, *, offset: bool = True) -> Numbers:
        """The linear predictors (row, batch) at coefficients (coefficient, batch)."""
        parts = []
        for predictor in self.predictors.values():
            eta = matrix_product(predictor.matrix, beta[predictor.coefficients])
            parts.append(eta + predictor.offset[:, None] if offset else eta)
        return np.concatenate(parts)

    @cached_property
    def effect_matrix(self) -> sparse.csr_array:
        """(row, effect): what a unit of each random effect, by term, level and column, adds to the predictors."""
        parts = [sparse.csr_array((self.n_rows, 0))]
        for block in self.random:
            own = block.effect_matrix().tocoo()
            places = (own.row + block.rows.start, own.col)
            parts.append(sparse.csr_array((own.data, places), shape=(self.n_rows, block.n_effects)))
        return sparse.csr_array(sparse.hstack(parts))

    def by_coefficient(self, by_row: Numbers) -> Numbers:
        """A gradient in the linear predictors as one in the coefficients."""
        predictors = self.predictors.values()
        return np.concatenate([matrix_product(predictor.matrix.T, by_row[predictor.rows]) for predictor in predictors])

    def values(self, eta: Numbers) -> tuple[Numbers, Pullback]:
        """The probabilities of all options, as the forward pass takes them."""
        return self.layout.values([eta[predictor.rows] for predictor in self.predictors.values()])

    def starts(self, n: int, seed: int | None) -> Floats:
        """(coefficient, start): the typical starting point, then `n - 1` with a random level for each slot."""
        rng, parts = np.random.default_rng(seed), []
        for predictor in self.predictors.values():
            shifts = rng.normal(0, _SPREAD_OF_STARTS, (len(predictor.cells.fixed), n))
            shifts[:, 0] = 0
            parts.append(predictor.nearest(self.layout.typical(predictor.cells, shifts)))
        return np.concatenate(parts)

    def generic_points(self, n: int) -> Floats:
        """(coefficient, point): interior points at which no two cells are equal by accident."""
        rng, noise = np.random.default_rng(1), []
        for predictor in self.predictors.values():
            step = predictor.basis @ rng.normal(size=(len(predictor.kept), n))
            largest_change = np.abs(predictor.matrix @ step).max(axis=0, initial=np.finfo(float).tiny)
            noise.append(step / largest_change * safe_change(predictor.cells, self.layout.clock.typical_interval))
        starts = self.starts(n + 1, seed=1)
        typical, scattered = starts[:, :1], starts[:, 1:]
        return np.asarray((2 * typical + scattered) / 3 + np.concatenate(noise))

    def idle(self, beta: Floats, directions: Floats) -> Floats:
        """The combinations of `directions` that move only cells which, at these coefficients, no animal reaches."""
        if not directions.shape[1]:
            return directions
        _, traffic = self.layout.traffic(self.values(self.linear(beta[:, None]))[0])
        parts = []
        for name, predictor in self.predictors.items():
            is_reached = traffic[name].ravel()[predictor.cells.predicted] > _NEVER_REACHED
            parts.append(identified(predictor.cells, predictor.matrix @ directions[predictor.coefficients])[is_reached])
        changes = np.vstack(parts)  # (reached cell, direction)
        movement, combinations = np.linalg.eigh(changes.T @ changes)
        return np.asarray(directions @ combinations[:, movement < _NO_MOVEMENT])


def _possible_steps(variables: Variables) -> Steps:
    """The steps at which a parameter would act, had animals of each initial age been marked at every occasion."""
    data, structure = variables.data, variables.structure
    of_each_age = np.unique(data.initial_age, return_index=True)[1]
    records, marked = np.repeat(of_each_age, data.n_occasions), np.tile(np.arange(data.n_occasions), len(of_each_age))
    is_from_marking = variables.parameter.at_arrival and (structure.has_initial or structure.inclusion is not None)
    ones, codes = np.ones_like(marked), np.zeros((len(marked), len(data.times)), np.int16)
    stops = np.full_like(marked, len(data.times) - 1)
    starts = marked - 1 if is_from_marking else marked
    steps = Steps.of(Encounters(codes, records, ones, marked, starts, stops, ones, ones))
    return steps.take(np.flatnonzero(variables.column("Time", steps) >= 0))
