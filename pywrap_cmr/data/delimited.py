"""CSV, TSV and text in columns."""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.data.cells import MISSING, is_plain_number
from pywrap_cmr.data.histories import check_records
from pywrap_cmr.data.sheet import SAMPLE_ROWS, Headings, check_above, column_table, grid_table, header_row
from pywrap_cmr.data.table import Origin, Table, folded
from pywrap_cmr.errors import DataError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*(?=\n)')
_LARGE = 200_000  # characters, from which pandas' parser is worth its fewer checks on each row
_SAMPLE_LENGTH = 2_000_000


def read_delimited(text: str, origin: Origin, headings: Headings, sep: str | None) -> Table:
    if declared := _DECLARED.match(text):
        sep, text = sep or declared[1], text[declared.end() :]
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise DataError(f"sep= is {sep!r}. Give one character, such as ',' or ';', or ' ' for any run of spaces.")
    check_records(text.count("\n") - 1, origin.name)
    sample = text[:_SAMPLE_LENGTH].split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    sep = sep or _separator(sample, headings)
    if len(text) > _LARGE and (table := _read_large(text, sample, sep, origin, headings)):
        return table
    reader = _reader(text.split("\n"), sep, strict=True)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise DataError(
            f"{origin.where(lines[-1] - 1)}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None
    return grid_table(rows, replace(origin, numbers=np.array(lines[:-1])), headings, sep != ";")


def _reader(lines: list[str], sep: str, strict: bool = False) -> Any:
    if sep == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = (line.rstrip(" ") + "\n" for line in lines)
    return csv.reader(ended, delimiter=sep, skipinitialspace=True, strict=strict)


def _sample_rows(sample: list[str], sep: str) -> list[list[str]]:
    try:
        return list(_reader(sample, sep))
    except csv.Error:
        return []


def _separator(sample: list[str], headings: Headings) -> str:
    """The separator that reveals an expected heading, or else the first that splits most rows."""

    def merit(sep: str) -> tuple[bool, bool, bool]:
        rows = [row for row in _sample_rows(sample, sep) if row]
        if not rows:
            return False, False, False
        header = rows[header_row(rows, headings)]
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        named = headings.found_in(header) and (sep != " " or usual - len(header) in (0, 1))
        return named, len(header) > 1 and usual > 1 and (sep != " " or not named), named and len(header) > 1

    return max(_SEPARATORS, key=merit)


def _read_large(text: str, sample: list[str], sep: str, origin: Origin, headings: Headings) -> Table | None:
    """Read a regular file with pandas, parsing no text twice. None if it is not regular."""
    rows = _sample_rows(sample, sep)
    if sep == " " or len(rows) != len(sample):
        return None
    top = header_row(rows, headings)
    header, body = rows[top], [row for row in rows[top + 1 : -1] if row]
    if not body or any(len(row) != len(header) for row in body):
        return None
    check_above(rows[:top], header, origin)
    dtypes: dict[Any, Any] = {}
    for k, cells in enumerate(map(set, zip(*body, strict=True))):
        plain = all(is_plain_number(cell) and (sep != ";" or "." not in cell) for cell in cells - MISSING)
        if folded(header[k]) in headings.text or headings.decimal == "," or not plain or not cells - MISSING:
            dtypes[k] = "category" if len(cells) < 0.9 * len(body) else object
    start = sum(len(line) + 1 for line in sample[: top + 1])
    content = text[start:].rstrip("\n").encode()
    while (frame := _parsed(content, sep, len(header), dtypes)) is not None:
        not_numbers = [k for k, dtype in enumerate(frame.dtypes) if k not in dtypes and dtype.kind not in "if"]
        if not not_numbers:
            break
        dtypes |= dict.fromkeys(not_numbers, object)
    if frame is None or content.count(b"\n") + 1 != len(frame):
        return None
    if b'"' not in content and content.count(sep.encode()) != len(frame) * (len(header) - 1):
        return None
    origin = replace(origin, numbers=np.arange(len(frame)) + top + 2)
    return column_table(header, [frame[k] for k in frame.columns], origin, headings, sep != ";")


def _parsed(content: bytes, sep: str, width: int, dtypes: dict[Any, Any]) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=sep,
                header=None,
                dtype=dtypes,
                keep_default_na=False,
                na_values={k: list(MISSING) for k in range(width) if k not in dtypes},  # type: ignore[misc]
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip",
            )
    except ValueError:
        return None
    return frame if frame.shape[1] == width else None
