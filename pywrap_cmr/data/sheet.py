"""Find the table in a sheet of cells: below any title, above any total, without empty rows or R's row names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data.cells import cleaned, decimal_evidence, text_column, typed_column
from pywrap_cmr.data.table import Origin, Table, factorized, folded, label_of, quoted
from pywrap_cmr.errors import DataError, DataWarning, warn
from pywrap_cmr.files import restored_label

SAMPLE_ROWS = 200
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|totalt|totaux|sum|summe|suma|summa|somme|gesamt)\b.{0,30}")
_ROW_NAMES = ("", "Unnamed: 0", "...1")


@dataclass(frozen=True)
class Headings:
    """What is known of a table before it is read. Names are folded."""

    expected: frozenset[str]  # any of these marks the header
    text: frozenset[str]  # columns that are never numbers
    decimal: str | None = None

    def found_in(self, row: Sequence[Any]) -> bool:
        return any(folded(label_of(cell)) in self.expected for cell in row)


def n_filled(row: Sequence[Any]) -> int:
    return sum(bool(label_of(cell)) for cell in row)


def header_row(rows: Sequence[Sequence[Any]], headings: Headings) -> int:
    """The fullest row that has an expected heading, or else the first that is about as full as most."""
    counts = [n_filled(row) for row in rows[:SAMPLE_ROWS]]
    if named := [k for k, row in enumerate(rows[:SAMPLE_ROWS]) if headings.found_in(row)]:
        return max(named, key=counts.__getitem__)
    usual = Counter(count for count in counts if count).most_common(1)[0][0] if any(counts) else 0
    return next((k for k, count in enumerate(counts) if count >= max(usual - 1, min(usual, 2))), 0)


def grid_table(rows: list[list[Any]], origin: Origin, headings: Headings, point_is_usual: bool = True) -> Table:
    """The table in rows of cells, where a row too short or too long for the header is an error."""
    filled = np.array([k for k, row in enumerate(rows) if any(map(label_of, row))], np.intp)
    if not len(filled):
        raise DataError(f"{origin.name} is empty. Check that it is the right file.")
    rows, origin = [rows[k] for k in filled], origin.take(filled)
    top = header_row(rows, headings)
    header, body = rows[top], rows[top + 1 :]
    check_above(rows[:top], header, origin)
    origin = origin.take(np.arange(top + 1, len(rows)))
    if not body:
        raise DataError(f"{origin.name} has no rows of data below its header. Check that it is the right file.")
    if all(len(row) == len(header) + 1 and label_of(row[-1]) for row in body) and _are_row_names(body):
        header = ["", *header]
    width = len(header)
    for k, row in enumerate(body):
        if len(row) != width:
            cut_short = len(row) < n_filled(header) and k < len(body) - 1 and not headings.found_in(row)
            if any(map(label_of, row[width:])) or (cut_short and n_filled(row) > 0 and origin.unit == "line"):
                raise DataError(
                    f"{origin.where(k)}: the row has {len(row)} cells, the header has {width}. Look for a missing "
                    "cell, or a separator or decimal comma inside one that is not in quotes; sep= names the separator."
                )
            body[k] = [*row, *[""] * width][:width]
    columns = [pd.Series(column, dtype=object) for column in zip(*body, strict=True)]
    return column_table(header, columns, origin, headings, point_is_usual)


def _are_row_names(body: list[list[Any]]) -> bool:
    return len({row[0] for row in body}) == len(body)


def check_above(rows: Sequence[Sequence[Any]], header: Sequence[Any], origin: Origin) -> None:
    """A title is skipped; a row of data is not."""
    for k, row in enumerate(rows):
        cells = [label_of(cell) for cell in row]
        if n_filled(row) >= n_filled(header) and any(re.fullmatch("[01]{5,}", cell) for cell in cells):
            raise DataError(f"{origin.where(k)}: there are data above the header. Move the header to the top.")


def column_table(
    header: Sequence[Any], columns: list["pd.Series[Any]"], origin: Origin, headings: Headings, point_is_usual: bool
) -> Table:
    """Type the columns below a header. Those that are numbers already are left so."""
    names = [restored_label(label_of(cell)) for cell in header]
    cells = {k: factorized(column) for k, column in enumerate(columns) if column.dtype.kind not in "if"}
    empty = [_empty(*cells[k]) if k in cells else column.isna().to_numpy() for k, column in enumerate(columns)]
    kept = ~np.logical_and.reduce(empty)
    if kept.any() and _is_total(last := len(kept) - 1 - int(kept[::-1].argmax()), names, columns, headings):
        warn(f"{origin.where(last)} is a total, and is left out.", DataWarning)
        kept[last] = False
    if not kept.all():
        rows = np.flatnonzero(kept)
        columns, origin = [column.iloc[rows].reset_index(drop=True) for column in columns], origin.take(rows)
        cells = {k: factorized(columns[k]) for k in cells}
    if not kept.any():
        raise DataError(f"{origin.name} has no rows of data below its header. Check that it is the right file.")
    marks = decimal_evidence([values for k, (_, values) in cells.items() if folded(names[k]) not in headings.text])
    if marks == {","} and not point_is_usual:
        headings = replace(headings, decimal=headings.decimal or _comma_unless_points(cells, names, headings))
    typed, labels = [], []
    for k, (name, column) in enumerate(zip(names, columns, strict=True)):
        if k in cells and folded(name) in headings.text:
            column = text_column(cells[k][0], cleaned(cells[k][1]))
        elif k in cells:
            column = typed_column(name, *cells[k], origin, headings.decimal, point_is_usual or marks == {"."})
        if name in _ROW_NAMES:
            if empty[k][kept].all():
                continue
            if not labels and column.is_unique and column.dtype.kind in "iO" and headings.found_in(names):
                if column.dtype.kind == "i" or "id" in map(folded, names):
                    continue
                name = "id"
        typed.append(column)
        labels.append(name or f"column{k + 1}")
    return Table(pd.DataFrame(dict(enumerate(typed)), copy=False).set_axis(labels, axis=1), origin)


def _comma_unless_points(cells: dict[int, tuple[Ints, list[Any]]], names: list[str], headings: Headings) -> str | None:
    """A decimal comma in one column settles it for the others, unless they also hold numbers with points."""
    values = (value for k in cells if folded(names[k]) not in headings.text for value in cells[k][1])
    return None if any(isinstance(v, str) and re.fullmatch(r"-?\d+\.\d+", v.strip()) for v in values) else ","


def _empty(index: Ints, values: list[Any]) -> Any:
    blank = np.array([value is None or (isinstance(value, str) and not value.strip()) for value in values])
    return blank[index] if blank.any() else np.zeros(len(index), bool)


def _is_total(row: int, names: list[str], columns: list["pd.Series[Any]"], headings: Headings) -> bool:
    """Whether the last row has no history or id, and either says that it is a total or adds up a column."""
    cells = ["" if pd.isna(column.iloc[row]) else folded(label_of(column.iloc[row])) for column in columns]
    keys = [cell for name, cell in zip(names, cells, strict=True) if folded(name) in headings.expected]
    if any(_TOTAL.fullmatch(cell) for cell in cells):
        return not keys or not keys[0] or any(_TOTAL.fullmatch(key) for key in keys)
    if not keys or any(keys) or row < 2:
        return False
    sums = {k: pd.to_numeric(columns[k].astype(object), errors="coerce") for k, cell in enumerate(cells) if cell}
    return all(np.isclose(column.iloc[:row].sum(), column.iloc[row]) for column in sums.values())


def require_header(table: Table, headings: Headings) -> None:
    names = [str(name) for name in table.frame.columns]
    if not headings.found_in(names) and (found := [name for name in names if re.fullmatch("[0-9.]{5,}", name)]):
        raise DataError(
            f"{table.origin.name} seems to have no header: its first row holds {quoted(found[0])}. "
            "Add a line that names the columns, such as: ch,freq,sex"
        )
