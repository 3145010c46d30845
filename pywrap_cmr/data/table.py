"""A table as it was read, and where each of its rows came from, so that a message can point at the place."""

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Ints
from pywrap_cmr.errors import DataError

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


@dataclass(frozen=True, eq=False)
class Origin:
    """The file or frame that some rows came from. `numbers` holds their lines, where these are not 1, 2, ..."""

    name: str = "the frame"
    unit: str = "row"
    numbers: Ints | None = None
    path: Path | None = None

    def where(self, row: int | np.integer[Any]) -> str:
        return f"{self.unit} {row + 1 if self.numbers is None else self.numbers[row]} of {self.name}"

    def take(self, rows: Ints) -> "Origin":
        return replace(self, numbers=rows + 1 if self.numbers is None else self.numbers[rows])

    def first(self, faulty: Bools) -> str:
        """The place of the first faulty row, and how many others there are."""
        more = int(faulty.sum()) - 1
        return self.where(faulty.argmax()) + (f" (and {more:,} more)" if more else "")


class Table(NamedTuple):
    frame: pd.DataFrame
    origin: Origin

    def take(self, rows: Ints) -> "Table":
        return Table(self.frame.take(rows).reset_index(drop=True), self.origin.take(rows))

    def find(self, *names: str) -> str | None:
        """The column with the first of these names that is present, whatever its case."""
        for name in names:
            if name in self.frame.columns:
                return name
            if found := [column for column in self.frame.columns if folded(column) == folded(name)]:
                return found[0] if len(found) == 1 else None
        return None

    def require(self, name: object, option: str) -> str:
        """The column that an option names."""
        if found := self.find(str(name)):
            return found
        columns = list(self.frame.columns)
        close = difflib.get_close_matches(str(name), columns, n=1)
        raise DataError(
            f"{option}= names the column {name!r}, which {self.origin.name} does not have. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + f"Its columns are {listed(columns, 20)}."
        )


def as_table(frame: "pd.DataFrame | Table") -> Table:
    """Give a frame a plain index, and column names that are distinct, trimmed text."""
    frame, origin = frame if isinstance(frame, Table) else (frame, Origin())
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}. For a file, use cmr.read(path).")
    names = pd.Index([str(name).strip() for name in frame.columns])
    if names.has_duplicates:
        raise DataError(
            f"{origin.name} has more than one column called {listed(names[names.duplicated()].unique())}. Rename one."
        )
    if not len(frame):
        raise DataError(f"{origin.name} has no rows of data. Check that it is the right file, sheet or selection.")
    frame = frame.reset_index(drop=True)
    frame.columns = names
    return Table(frame, origin)


def folded(label: str) -> str:
    """What is left of a label when case, spacing and Unicode's other spellings of a letter are ignored."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).translate(_INVISIBLE)
    return " ".join(label.split()).casefold()


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Iterable[object], most: int = 8) -> str:
    items = list(values)
    return ", ".join(map(quoted, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def factorized(column: "pd.Series[Any]") -> tuple[Ints, list[Any]]:
    """Each row's number, and the distinct values. Missing values come last, as None."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column) > 10_000:
        codes, levels = column.cat.codes.to_numpy(np.intp), column.cat.categories
        if codes.min() == 0 and np.bincount(codes, minlength=len(levels)).all():
            return codes, levels.tolist()
    try:
        index, distinct = pd.factorize(column)
    except TypeError:
        raise DataError(f"The column {column.name!r} holds lists or the like. Give each cell one value.") from None
    values = distinct.tolist()
    if len(index) and index.min() < 0:
        return np.where(index < 0, len(values), index), [*values, None]
    return index, values


def label_of(value: object) -> str:
    """A cell as text, with 1.0 written 1."""
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return "" if value is None else str(value).strip()
