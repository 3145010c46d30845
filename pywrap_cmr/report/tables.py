"""Frames as the text of a printed table."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.models.param import label
from pywrap_cmr.results.estimates import NOT_ESTIMABLE

MOST_ROWS, MOST_COLUMNS = 500, 120
_MISSING = "–"


class Printed(NamedTuple):
    """A table as text, with what was left out of it in `note`."""

    header: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    note: str


def flat(table: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """A copy in which an index that carries labels has become columns."""
    frame = table.to_frame("value" if table.name is None else table.name) if isinstance(table, pd.Series) else table
    names = frame.index.names
    if names == [None] and frame.index.dtype.kind in "iu":
        return frame.reset_index(drop=True)
    return frame.reset_index(names=["" if name is None else name for name in names], allow_duplicates=True)


def printed(frame: pd.DataFrame) -> Printed:
    shown = frame.iloc[:MOST_ROWS, :MOST_COLUMNS]
    if shown.columns.is_unique and {"estimate", "status"} <= set(shown):  # such a number is arbitrary
        shown = shown.assign(estimate=shown["estimate"].mask(shown["status"] == NOT_ESTIMABLE))
    columns = [column for _, column in shown.items()]
    cut = [
        f"the first {kept:,} of {whole:,} {what}"
        for kept, whole, what in zip(shown.shape, frame.shape, ("rows", "columns"), strict=True)
        if kept < whole
    ]
    return Printed(
        [label(name) for name in shown.columns],
        [column.dtype.kind in "iuf" for column in columns],
        list(zip(*map(_column, columns), strict=True)),
        f"Only {' and '.join(cut)} are shown." if cut else "",
    )


def _column(column: "pd.Series[Any]") -> list[str]:
    if column.dtype.kind == "f" and column.name not in ("estimate", "se", "lcl", "ucl", "weight", "p_value"):
        values = column.dropna().to_numpy(float)
        if (values == values.round()).all() and (np.abs(values) < 1e15).all():
            return [_MISSING if pd.isna(value) else label(value) for value in column]
    return [_cell(value, str(column.name).endswith(("weight", "p_value"))) for value in column]


def _cell(value: Any, floored: bool) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return _MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if floored and 0 <= number < 1e-4:
        return "< 0.0001"
    return f"{number + 0.0:.4f}" if floored or number == 0 or 1e-3 <= abs(number) < 1e9 else f"{number:.2e}"
