"""Refusing a formula with too many columns from a sample of the cells, before all of them are laid out."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula import learn
from pywrap_cmr.models.design.cells import Cells
from pywrap_cmr.models.design.encounters import Encounters, Steps
from pywrap_cmr.models.design.variables import Variables

_SAMPLE = 20_000  # rows, each at one step
_QUICK_STEPS = 200_000  # fewer are laid out so quickly that a sample would save nothing


def refuse_oversized(variables: Mapping[str, Variables], rows: Encounters) -> None:
    """A sample has no more factor levels than the whole, so a formula that is too large for it is too large."""
    lengths = rows.stops - rows.starts
    if lengths.sum() < _QUICK_STEPS:
        return
    rng, followed = np.random.default_rng(0), np.flatnonzero(lengths > 0)
    rows = rows.take(rng.choice(followed, min(_SAMPLE, len(followed)), replace=False))
    steps = Steps(rows, np.arange(len(rows.counts)), rng.integers(rows.starts, rows.stops) + 1)
    for name, own in variables.items():
        formula = own.param.formula
        if any(variable == "id" or own.is_column(variable) for variable in formula.fixed_variables):
            cells = Cells.of_steps(own, steps)[0]
            try:
                # Any other fault may be the sample's alone, and is found in the whole.
                with suppress(FormulaError):
                    columns = cells.take(cells.predicted, formula.variables)
                    learn(formula, columns, n_rows=len(cells.predicted), inexact=own.inexact)
            except LimitError as error:
                raise LimitError(f"in the formula of {name}, on a sample of the data alone, {error}") from None
