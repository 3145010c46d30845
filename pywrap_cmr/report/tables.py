"""Frames as the text of a printed table."""

import re
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.models.param import label
from pywrap_cmr.report import digits
from pywrap_cmr.report.headings import headings
from pywrap_cmr.results.estimates import BOUNDARY, FIXED, NOT_ESTIMABLE, OK

MOST_ROWS, MOST_COLUMNS = 500, 120
LONG_TEXT = 32  # characters; a longer cell may be wrapped
_PAPER_WIDTH = 110  # characters of a table that fit across a sheet of A4 or Letter
_IN_THE_ESTIMATES_UNITS = ("estimate", "lcl", "ucl", "median", "truth")
_STATUSES = {OK: "", BOUNDARY: "on a boundary"}
_BEFORE_OUR_STATUS = ("estimate", "model", "test", "deviance")
_DECIMALS = {
    **dict.fromkeys(("aic", "aicc", "qaicc", "delta", "neg2loglik", "their_neg2loglik", "deviance", "short_by"), 2),
    **dict.fromkeys(("delta_aicc", "delta_qaicc", "chi2", "c_hat", "z"), 2),
    **dict.fromkeys(("ess_bulk", "ess_tail"), 0),
    "r_hat": 3,
}


class Cell(NamedTuple):
    """A cell's `text`, and the digits' widths to leave after it so that a column's decimal points line up."""

    text: str
    indent: int = 0


class Printed(NamedTuple):
    """A table as text, with what was left out of it in `note`, and the `scale` at which it fits on paper."""

    header: list[str]
    numeric: list[bool]
    rows: list[tuple[Cell, ...]]
    note: str
    scale: float


def flat(table: "pd.DataFrame | pd.Series[Any]") -> pd.DataFrame:
    """A copy in which an index that carries labels has become columns."""
    frame = table.to_frame("value" if table.name is None else table.name) if isinstance(table, pd.Series) else table
    names = frame.index.names
    if names == [None] and frame.index.dtype.kind in "iu":
        return frame.reset_index(drop=True)
    return frame.reset_index(names=["" if name is None else name for name in names], allow_duplicates=True)


def for_reading(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the arbitrary values of what is not estimable, and with one column of notes, if there are any."""
    if not frame.columns.is_unique or "status" not in frame:
        return frame
    if _has_users_status(frame):
        return frame.rename(columns={"status": "Status"})
    if "estimate" in frame:
        frame = frame.assign(estimate=frame["estimate"].mask(frame["status"] == NOT_ESTIMABLE))
    notes = [_STATUSES.get(status, status) for status in frame["status"]]
    if "note" in frame and list(frame).index("note") > list(frame).index("status"):
        pairs = zip(notes, frame["note"].fillna(""), strict=True)
        notes, frame = ["; ".join(str(part) for part in pair if part) for pair in pairs], frame.drop(columns="note")
    frame = frame.drop(columns="status")
    return frame.assign(status=notes) if any(map(bool, map(str, notes))) else frame


def _has_users_status(frame: pd.DataFrame) -> bool:
    """Whether `status` is a variable such as breeding status. Ours follows a result, or has only our words."""
    earlier = list(frame)[: list(frame).index("status")]
    is_in_our_words = frame["status"].dropna().isin([OK, FIXED, BOUNDARY, NOT_ESTIMABLE]).all()
    return not is_in_our_words and not any(name in _BEFORE_OUR_STATUS for name in earlier)


def printed(frame: pd.DataFrame) -> Printed:
    """A missing whole number is a cell that cannot exist, and is blank. Any other missing value is a dash."""
    shown = frame.iloc[:MOST_ROWS, :MOST_COLUMNS]
    cut = [
        f"the first {kept:,} of {whole:,} {what}"
        for kept, whole, what in zip(shown.shape, frame.shape, ("rows", "columns"), strict=True)
        if kept < whole
    ]
    shown = for_reading(shown)
    header, numeric = headings(list(shown.columns)), [dtype.kind in "iuf" for dtype in shown.dtypes]
    texts = [_column(shown, position) for position in range(shown.shape[1])]
    columns = [
        _aligned(own) if is_number else list(map(Cell, own)) for own, is_number in zip(texts, numeric, strict=True)
    ]
    width = sum(
        2 + min(max(map(len, [*own, *name.split(), ""])), LONG_TEXT) for name, own in zip(header, texts, strict=True)
    )
    return Printed(
        header,
        numeric,
        list(zip(*columns, strict=True)),
        f"Only {' and '.join(cut)} are shown here." if cut else "",
        round(min(_PAPER_WIDTH / max(width, 1), 1), 2),
    )


def _column(frame: pd.DataFrame, position: int) -> list[str]:
    column, names = frame.iloc[:, position], list(frame.columns)
    is_label = "estimate" in names[position + 1 :]
    if column.dtype.kind in "iu":
        return ["" if pd.isna(value) else str(value) for value in column]
    if column.dtype.kind != "f":
        return [_cell(value) for value in column]
    values = column.to_numpy(float, na_value=np.nan).tolist()
    if is_label:
        return [digits.MISSING if np.isnan(value) else label(float(f"{value:.6g}")) for value in values]
    has_errors = frame.columns.is_unique and "estimate" in names and _errors(frame) is not None
    if has_errors and column.name in (*_IN_THE_ESTIMATES_UNITS, "se"):
        return _beside_errors(frame, str(column.name), values)
    return list(map(_format(str(column.name), values, names), values))


def _errors(frame: pd.DataFrame) -> "pd.Series[float] | None":
    """The standard errors or, where there are only limits, a quarter of their distance, which is about as large."""
    numbers = {name for name, dtype in frame.dtypes.items() if dtype.kind == "f"}
    if "se" in numbers:
        return frame["se"]
    return (frame["ucl"] - frame["lcl"]) / 4 if {"lcl", "ucl"} <= numbers else None


def _beside_errors(frame: pd.DataFrame, name: str, values: list[float]) -> list[str]:
    errors = pd.Series(_errors(frame)).to_numpy(float, na_value=np.nan).tolist()
    limits = frame.filter(["estimate", "lcl", "ucl"]).select_dtypes("number")
    is_probability = "term" not in frame and not ((limits < 0) | (limits > 1)).any(axis=None)
    notes = frame["status"] if "status" in frame else [""] * len(frame)
    texts = []
    for value, se, note in zip(values, errors, notes, strict=True):
        if note == FIXED:
            texts.append(f"{value:.6g}" if name in ("estimate", "truth") else "")
        elif name == "se":
            texts.append(digits.error(se))
        else:
            texts.append(digits.beside_error(value, se, is_probability=is_probability))
    return texts


def _format(name: str, values: list[float], names: list[Any]) -> Callable[[float], str]:
    is_ranking = any(str(own).endswith("aicc") for own in names)
    if name.endswith("p_value"):
        return digits.p_value
    if name.endswith("_difference") and "agrees" in names:
        return lambda gap: "< 0.0001" if abs(gap) < 1e-4 else digits.rounded(gap, 4)
    if name == "weight" and is_ranking:
        return lambda weight: "< 0.001" if 0 < weight < 0.0005 else digits.rounded(weight, 3 if weight else 0)
    if name in _DECIMALS and (name not in ("delta", "z") or is_ranking or "p_value" in names):
        return partial(digits.rounded, decimals=_DECIMALS[name])
    is_whole = all(np.isnan(value) or (abs(value) < 1e15 and value == round(value)) for value in values)
    if is_whole and name not in _IN_THE_ESTIMATES_UNITS:
        return lambda value: digits.MISSING if np.isnan(value) else label(value)
    return _cell


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return digits.MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if number == round(number, 0) and abs(number) < 1e9:
        return label(number)
    return digits.rounded(number, 4) if 1e-3 <= abs(number) < 1e9 else f"{number:.1e}".replace("-", "−")


def _aligned(texts: list[str]) -> list[Cell]:
    places = [len(found[0]) - 1 if (found := re.search(r"\.\d+$", text)) else 0 for text in texts]
    most = max(places, default=0)
    return [Cell(text, most - own) for text, own in zip(texts, places, strict=True)]
