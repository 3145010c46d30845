"""Dates in the usual spellings. Day and month are never guessed."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.data.covariates import numbers
from pywrap_cmr.data.table import Origin, factorized, label_of, quoted
from pywrap_cmr.errors import DataError

_CLOCK = re.compile(r"[T ,]\s*\d{1,2}:\d\d.*")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=sep)t\b", re.IGNORECASE)
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%d%b%Y", "%d %b %y", "%d %B %y")
_ORDERS = (("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y"), ("%y %m %d",))
_EXCEL_EPOCH = 25_569  # the number that a spreadsheet gives 1 January 1970
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def times_of(
    column: "pd.Series[Any]", origin: Origin, date_format: str | None, binned: Callable[[Floats], Any] = np.asarray
) -> tuple[Floats, bool]:
    """A column's numbers, or its dates as days since 1970; and whether they are dates.

    Where day and month could be either way round, the readings must agree once they are `binned`.
    """
    if (missing := column.isna().to_numpy()).any():
        raise DataError(f"{origin.first(missing)}: {column.name!r} is missing. Fill it in, or remove the row.")
    values = numbers(column)
    if date_format is None and np.isfinite(values).all() and not ((values > 1.8e7) & (values < 2.2e7)).all():
        return values, False
    if date_format == "excel" and np.isfinite(values).all() and (np.abs(values) < 1e6).all():
        return np.floor(values) - _EXCEL_EPOCH, True
    index, cells = factorized(column)
    spellings = [(date_format,)] if date_format else [(*_PLAIN, *order) for order in _ORDERS]
    readings = [np.array([_day(cell, formats, date_format is None) for cell in cells])[index] for formats in spellings]
    complete = [days for days in readings if not np.isnan(days).any()]
    if not complete:
        wrong = min((np.isnan(days) for days in (*readings, *([] if date_format else [values]))), key=np.sum)
        raise DataError(
            f"{origin.first(wrong)}: {quoted(column.iloc[wrong.argmax()])} in {column.name!r} is not a time or date "
            "written like the others. Correct it, or give date_format=, such as '%d/%m/%Y'."
        )
    for days in complete[1:]:
        if (differ := binned(days) != binned(complete[0])).any():
            raise DataError(
                f"{origin.first(differ)}: {quoted(column.iloc[differ.argmax()])} does not show which number is the "
                "day and which the month or year. Give date_format=, such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
    return complete[0], True


def _day(cell: object, formats: tuple[str, ...], loosely: bool) -> float:
    if isinstance(cell, datetime.date):
        return cell.toordinal() - _EPOCH
    text = label_of(cell)
    if loosely:
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", _ORDINAL.sub("", _CLOCK.sub("", text)))
        text = re.sub(r"[-/.,\s]+", " ", text).strip()
    for spelling in formats:
        try:
            return datetime.datetime.strptime(text, spelling).toordinal() - _EPOCH
        except (ValueError, re.error):
            continue
    return np.nan


def checked_breaks(breaks: list[Any], dated: bool, date_format: str | None) -> Floats:
    """The user's breaks, on the scale of `times_of`."""
    iso = all(re.match(r"\d{4}-\d\d-\d\d", str(value)) for value in breaks)
    column = pd.Series(breaks, dtype=object, name="breaks")
    edges, are_dates = times_of(column, Origin("breaks=", "entry"), date_format if dated and not iso else None)
    if are_dates != dated or len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise DataError(
            f"breaks= must be two or more {'dates' if dated else 'numbers'}, as the data are, in rising order."
        )
    return edges
