"""Histories written in one column, including those that a spreadsheet has turned into numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints, distinct
from pywrap_cmr.data.histories import Symbols, check_size
from pywrap_cmr.data.table import Origin, factorized, quoted
from pywrap_cmr.errors import DataError

_SCIENTIFIC = re.compile(r"^\d(?:[.,]\d+)?[eE]\+\d+$")
_WHOLE_FLOAT = re.compile(r"\d+[.,]0")
_RUN = re.compile(r"[0.].+")  # of occasions, written without spaces
_NOT_PLAIN = re.compile(r"[^0-9A-Za-z.]")
SPREADSHEET_DIGITS = 15  # that a spreadsheet keeps of a number
_AS_TEXT = "Go back to the original records, and keep the column as text (in a spreadsheet, format it as Text first)."


def column_symbols(column: "pd.Series[Any]", origin: Origin, n_occasions: int | None, per_occasion: int) -> Symbols:
    """Cut a column of histories into symbols. `per_occasion` is 2 for live-dead pairs."""
    index, values = factorized(column)
    all_text = pd.api.types.infer_dtype(values, skipna=False) == "string"
    texts = values if all_text else [_as_text(value, k, index, origin) for k, value in enumerate(values)]
    if len(texts) > 1 and all(map(_WHOLE_FLOAT.fullmatch, texts)) and max(map(len, texts)) > len("10.0"):
        texts = [text[:-2] for text in texts]
    plain = not _NOT_PLAIN.search("".join(texts))
    rows: list[Any] = texts if plain else _split(texts, index, origin)
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    if not lengths.all():
        raise DataError(f"{origin.first((lengths == 0)[index])}: the history is missing. Fill it in or remove the row.")
    width = n_occasions * per_occasion if n_occasions else int(lengths.max())
    if n_occasions:
        check_size(len(rows), n_occasions, origin.name)
    if (lengths != width).any():
        numeric = _became_numbers(rows, values, lengths < width) and lengths.max() <= width
        if numeric:
            _refuse_rounded(rows, origin)
        if not (numeric and n_occasions):
            raise _ragged(lengths[index], width if n_occasions else None, bool(numeric), per_occasion, origin)
        rows = [row.zfill(width) for row in rows]
    check_size(len(rows), width // per_occasion, origin.name)
    cells, labels = _cells(rows, width)
    if rows is not values:  # two spellings may have become one history
        merged, kept = distinct(cells.T, len(cells))
        index, cells = merged[index], cells[kept]
    return Symbols(index, cells, labels)


def _as_text(value: object, number: int, index: Ints, origin: Origin) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, float | np.floating):
        if abs(value) >= 10**SPREADSHEET_DIGITS:
            raise _lost_digits(f"{value:.2E}", origin.first(index == number))
        if value == int(value):
            return str(int(value))
    elif isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    raise DataError(f"{origin.first(index == number)}: {quoted(value)} is not a capture history. {_AS_TEXT}")


def _lost_digits(text: str, place: str) -> DataError:
    return DataError(f"{place}: the history {text} was turned into a number and has lost digits for good. {_AS_TEXT}")


def _split(texts: list[str], index: Ints, origin: Origin) -> list[Any]:
    """Trim the histories, and cut those whose occasions are separated by commas or spaces."""
    # '0101 and ="0101" are how people make a spreadsheet keep the zeros.
    texts = [text.strip().removeprefix('="').strip("'\"’") for text in texts]
    for number, text in enumerate(texts):
        if _SCIENTIFIC.match(text):
            raise _lost_digits(text, origin.first(index == number))
    if all("," in text for text in texts if text):
        return [[label.strip() for label in text.split(",")] if text else [] for text in texts]
    words = [text.split() for text in texts]
    labels = {word for row in words for word in row}
    if "0" in labels and len({len(row) for row in words}) == 1 and not any(map(_RUN.fullmatch, labels)):
        return words
    return ["".join(row) for row in words]


def _became_numbers(rows: list[Any], values: list[Any], short: Any) -> bool:
    """Whether the short histories look like numbers that have lost their leading zeros."""
    if not all(isinstance(rows[k], str) and rows[k].isdecimal() for k in np.flatnonzero(short)):
        return False
    if not any(isinstance(values[k], str) for k in np.flatnonzero(short)):
        return True
    return not any(row.isdecimal() and row[0] == "0" and row != "0" for row in rows)


def _refuse_rounded(rows: list[str], origin: Origin) -> None:
    tails = [row[SPREADSHEET_DIGITS:] for row in rows if len(row) > SPREADSHEET_DIGITS and row.isdecimal()]
    if tails and not "".join(tails).strip("0"):
        raise DataError(
            f"The histories of {origin.name} were turned into numbers, and every digit after the 15th is 0: "
            f"a spreadsheet keeps 15, so they have probably lost digits. {_AS_TEXT}"
        )


def _ragged(lengths: Ints, declared: int | None, numeric: bool, per_occasion: int, origin: Origin) -> DataError:
    values, counts = np.unique(lengths, return_counts=True)
    usual = declared or int(values[-1] if numeric else values[::-1][counts[::-1].argmax()])
    odd = lengths != usual
    unit = "occasions" if per_occasion == 1 else "entries"
    others = f"but n_occasions={usual // per_occasion} needs {usual}" if declared else f"the others have {usual}"
    remedy = "Correct the history."
    if numeric:
        remedy = (
            "No history starts with 0, so a spreadsheet probably turned them into numbers and dropped the leading "
            f"zeros. If so, give the true number of occasions, such as n_occasions={-(-usual // per_occasion)}, "
            "to restore them."
        )
    return DataError(f"{origin.first(odd)}: the history has {lengths[odd.argmax()]} {unit}, {others}. {remedy}")


def _cells(rows: list[Any], width: int) -> tuple[Ints, list[str]]:
    if isinstance(rows[0], str) and (text := "".join(rows)).isascii():
        return np.frombuffer(text.encode(), np.uint8).reshape(-1, width), [chr(k) for k in range(128)]
    cells, labels = pd.factorize(np.array([label for row in rows for label in row], object))
    return cells.reshape(-1, width), list(labels)
