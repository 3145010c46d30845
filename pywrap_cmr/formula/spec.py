"""Learning a formula's levels and constants from data, and building model matrices from that record."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pywrap_cmr.arrays import Bools, Floats, Numbers
from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula import export
from pywrap_cmr.formula.coding import Block, Coded, Entries, blocks
from pywrap_cmr.formula.computing.constants import Learner
from pywrap_cmr.formula.computing.evaluation import evaluate, numbers
from pywrap_cmr.formula.computing.values import (
    LOGICAL_LEVELS,
    Columns,
    Factor,
    Input,
    Rows,
    Sample,
    as_factor,
    level_names,
)
from pywrap_cmr.formula.formula import Formula
from pywrap_cmr.formula.language.syntax import variables_of
from pywrap_cmr.formula.language.terms import Predictor
from pywrap_cmr.limits import require_memory

MAX_ORDERED_LEVELS = 95  # as in R, whose polynomial contrasts lose their accuracy beyond it
_BYTES_PER_ENTRY = 40  # its column and its value, and their copies while a term is multiplied out


@dataclass(frozen=True)
class MatrixSpec:
    """How to build the model matrix of a formula's fixed part, on any rows. Made by `learn`.

    Attributes
    ----------
    formula
        The formula.
    columns
        R's names of the columns, aliased ones included.
    terms
        The label of each column's term, which is ``"(Intercept)"`` for the intercept.
    """

    formula: Formula
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    _inputs: tuple[Input, ...] = field(repr=False)
    coded: dict[int, Coded] = field(repr=False, hash=False)
    _blocks: tuple[Block, ...] = field(repr=False)

    def matrix(self, columns: Columns, n_rows: int | None = None) -> Floats:
        """The model matrix: (row, column)."""
        rows = Rows(columns, n_rows, self._inputs)
        entries = self._entries(rows, dense=True)
        matrix = np.zeros((rows.n_rows, len(self.columns)))
        row = np.arange(rows.n_rows)[:, None]
        for index, values in entries:
            matrix[row, index] = values
        return matrix

    def sparse(self, columns: Columns, n_rows: int | None = None) -> csr_array:
        """The model matrix in compressed rows, built without a dense one."""
        rows = Rows(columns, n_rows, self._inputs)
        entries = self._entries(rows, dense=False)
        shape = rows.n_rows, sum(block.n_entries for block in self._blocks)
        integer = np.int32 if shape[0] * shape[1] < 2**31 else np.int64
        indices, data, start = np.empty(shape, integer), np.empty(shape), 0
        for block, (index, values) in zip(self._blocks, entries, strict=True):
            stop = start + block.n_entries
            indices[:, start:stop], data[:, start:stop], start = index, values, stop
        pointers = np.arange(rows.n_rows + 1, dtype=integer) * shape[1]
        compressed: Any = data.ravel(), indices.ravel(), pointers
        matrix: csr_array = csr_array(compressed, shape=(rows.n_rows, len(self.columns)))
        matrix.eliminate_zeros()
        return matrix

    def offset(self, columns: Columns, n_rows: int | None = None) -> Floats:
        """The sum of the offsets: (row,), zero where the formula has none."""
        rows = Rows(columns, n_rows, self._inputs)
        total = np.zeros(rows.n_rows)
        for position, values in self._usable_values(rows).items():
            if self.formula.fixed.predictors[position].is_offset:
                total += values
        return total

    def usable(self, columns: Columns, n_rows: int | None = None) -> Bools:
        """Whether each row has what the formula needs: finite values and known levels."""
        rows = Rows(columns, n_rows, self._inputs)
        usable = np.ones(rows.n_rows, bool)
        for coded in self.coded.values():
            usable &= _values(coded, rows)[1]
        return usable

    def to_r(self, names: Mapping[str, str] | None = None) -> dict[str, Any]:
        """This record as plain values, for the R function ``cmr_model_matrix``. `names` renames variables."""
        return export.plain_spec(self.formula.fixed, self.coded, self._inputs, self.columns, names or {})

    def r_formula(self, names: Mapping[str, str] | None = None) -> str:
        """The fixed part as an R formula with its levels and constants written in. `names` renames variables."""
        return export.r_formula(self.formula.fixed, self.coded, names or {})

    def _usable_values(self, rows: Rows) -> dict[int, Numbers]:
        values = {}
        for position, coded in self.coded.items():
            values[position], usable = _values(coded, rows)
            if not usable.all():
                raise _unusable(coded, rows, usable)
        return values

    def _entries(self, rows: Rows, dense: bool) -> list[Entries]:
        if self._blocks:
            bytes_per_column = 8 if dense else 0
            costs = [bytes_per_column * block.width + _BYTES_PER_ENTRY * block.n_entries for block in self._blocks]
            largest = self._blocks[costs.index(max(costs))]
            require_memory(
                rows.n_rows * sum(costs),
                f"the model matrix of {rows.n_rows:,} rows, with {largest.width:,} columns for {largest.label},",
                "Merge levels, or drop that term.",
            )
        values, entries = self._usable_values(rows), []
        for block in self._blocks:
            try:
                with np.errstate(over="raise", under="ignore"):
                    entries.append(block.entries(self.coded, values))
            except FloatingPointError:
                raise FormulaError(f"the term {block.label} is too large for a number; rescale its parts") from None
        return entries


def learn(
    formula: Formula,
    columns: Columns,
    *,
    n_rows: int | None = None,
    sample: Sample | None = None,
    inexact: Collection[str] = (),
    whole: Callable[[tuple[str, ...]], Columns] | None = None,
) -> MatrixSpec:
    """Take the factor levels, and the constants of ``scale``, ``poly`` and ``cut``, for a formula's fixed part.

    Parameters
    ----------
    formula
        The formula.
    columns
        The rows. Only the levels that occur in them get columns.
    n_rows
        The number of rows, where `columns` is an empty dict.
    sample
        Given the variables that an argument uses, it returns the rows to take that argument's constants over, and
        their frequencies or None. By default they are taken over `columns`.
    inexact
        The variables that hold rounding error, for which tests and classes must allow.
    whole
        Given some variables, it returns all the rows that R would have, over which ``as.numeric`` numbers the levels
        of a factor. By default they are those of `sample`.
    """
    rows, fixed = Rows(columns, n_rows), formula.fixed
    for name in formula.fixed_variables:
        rows.require(name)
    learner, coded = Learner(rows, sample, inexact, whole), {}
    in_terms = {position for term in fixed.terms for position in term}
    for position, predictor in enumerate(fixed.predictors):
        if position in in_terms or predictor.is_offset:
            try:
                with np.errstate(all="ignore"):
                    coded[position] = _learnt(predictor, learner)
            except (FormulaError, LimitError) as error:
                raise type(error)(f"in the term {predictor.label}: {error}") from None
    laid_out = blocks(fixed, coded)
    return MatrixSpec(
        formula,
        tuple(name for block in laid_out for name in block.names(coded)),
        tuple(block.label for block in laid_out for _ in range(block.width)),
        tuple(Input.of(name, rows[name]) for name in variables_of(*(each.expression for each in coded.values()))),
        coded,
        laid_out,
    )


def _learnt(predictor: Predictor, learner: Learner) -> Coded:
    label, expression = predictor.label, learner.settled(predictor.expression)
    if predictor.is_offset:
        numbers(expression, learner.rows)
        return Coded(label, expression, ("",))
    value = evaluate(expression, learner.rows)
    if isinstance(value, Factor):
        levels = value.occurring()
        if value.ordered and len(levels) > MAX_ORDERED_LEVELS:
            raise LimitError(
                f"an ordered factor may have {MAX_ORDERED_LEVELS} levels, as in R, and this has {len(levels):,}. "
                "Use factor(x, ordered = FALSE)."
            )
        return Coded(label, expression, level_names(levels, value.kind), levels, value.ordered and len(levels) > 1)
    if value.kind == "logical":
        return Coded(label, expression, LOGICAL_LEVELS, LOGICAL_LEVELS)
    width = value.values.shape[1] if value.values.ndim == 2 else 1
    return Coded(label, expression, tuple(str(k + 1) for k in range(width)) if width > 1 else ("",))


def _values(coded: Coded, rows: Rows) -> tuple[Numbers, Bools]:
    """A predictor's numbers or codes, and whether each row's are usable."""
    value = evaluate(coded.expression, rows)
    if coded.levels is not None or isinstance(value, Factor):
        codes = as_factor(value).codes_in(coded.levels or ())
        return codes, codes >= 0
    finite = np.isfinite(value.values)
    return value.values, finite if finite.ndim == 1 else np.asarray(finite.all(axis=1))


def _unusable(coded: Coded, rows: Rows, usable: Bools) -> FormulaError:
    row = int(usable.argmin())
    facts = [rows.describe(name, row) for name in variables_of(coded.expression)]
    if any(fact.endswith(" is missing") for fact in facts):
        problem = "has no value. Fill it in, or leave those rows out"
    elif coded.levels is None:
        problem = "is not a finite number. Change the term or the value"
    else:
        listed = ", ".join(map(repr, coded.suffixes[:20])) + (", ..." if len(coded.suffixes) > 20 else "")
        problem = f"has no level. Its levels are {listed or 'none'}; use one of them, or change the term"
    count = f"{len(usable) - usable.sum():,} of {len(usable):,} rows"
    return FormulaError(f"where {' and '.join(facts)} (the first of {count}), the term {coded.label} {problem}")
