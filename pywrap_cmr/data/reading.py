"""Read capture data from a file, in whichever format it is."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

from pywrap_cmr import limits
from pywrap_cmr.data.capture_data import CaptureData
from pywrap_cmr.data.formats.bare_matrix import with_roles
from pywrap_cmr.data.formats.delimited import read_delimited
from pywrap_cmr.data.formats.headed import is_biomeco, is_headed, read_biomeco, read_headed
from pywrap_cmr.data.formats.inp.own_comment import read_noted_inp
from pywrap_cmr.data.formats.r.frames import read_r_frame
from pywrap_cmr.data.formats.sheet import Headings
from pywrap_cmr.data.formats.text import decoded
from pywrap_cmr.data.formats.workbooks import read_workbook
from pywrap_cmr.data.nests import COLUMNS as NEST_COLUMNS
from pywrap_cmr.data.study import as_list
from pywrap_cmr.data.table import Origin, Table, folded, listed
from pywrap_cmr.data.tables.history_rows import HISTORY_NAMES
from pywrap_cmr.data.tables.nests.columns import ID_NAMES
from pywrap_cmr.data.tables.nests.visits import DATE_NAMES
from pywrap_cmr.errors import DataError, LimitError
from pywrap_cmr.files import remember_input
from pywrap_cmr.spelling import checks_keywords, unknown_keyword

_OPTIONS = tuple(inspect.signature(CaptureData).parameters)[1:]
_HISTORY_READERS = {"inp": read_noted_inp, "headed": read_headed, "biomeco": read_biomeco}
_FORMATS = ("csv", "xlsx", "r", *_HISTORY_READERS)
_INP_RECORD = re.compile(r"^[ \t]*[0-9A-Za-z.]+(?:[ \t]+[-+0-9.]+)+[ \t]*;[ \t]*(?:$|/\*)", re.MULTILINE)
_INP_STATEMENT = re.compile(
    r"proc\s+(?:title|chmatrix)\b[^;]*;|glabel\s*\(|(?:recovery matrix|known fate|nest survival)\s+group\s*=",
    re.IGNORECASE,
)
_TABLE_HEADER = re.compile(
    r"[\"']?(?:ch|history)[\"']?[\s,;]+[\"']?[a-z]|[\"']?(?:ch|history)[\"']?[ \t]*\n", re.IGNORECASE
)
_BYTES_HELD = 6  # for each byte of a file, while it is read
_HEAD_LENGTH = 100_000  # characters that show the format, even after a long comment


@checks_keywords
def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    name: str | None = None,
    header: bool | None = None,
    **options: Any,
) -> CaptureData:
    """Read capture histories, one row per capture, or nests, from a file.

    Parameters
    ----------
    path : path
        CSV, TSV or text; xlsx; MARK's .inp; E-SURGE's headed or BIOMECO format; a data frame in .rds or .RData.
    format : str, optional
        ``"csv"``, ``"xlsx"``, ``"inp"``, ``"headed"``, ``"biomeco"`` or ``"r"``. By default it is told from the file's
        name and content.
    encoding : str, optional
        Such as ``"cp1250"``. UTF-8 and UTF-16 are recognised, and other text is read as Western, with a warning.
    sep, decimal : str, optional
        The separator of cells and the decimal mark, where the file does not settle them.
    sheet : str or int, optional
        The worksheet, by name or by position from 0.
    name : str, optional
        The data frame, in an .RData file that holds several.
    header : bool, optional
        Whether a table has a row of headings, where its first row does not show it. Without one, the columns are
        called ``column1``, ``column2``, ..., and ``n_occasions`` tells the occasions from the counts after them.
    **options
        Those of `CaptureData`. For an .inp file, ``groups`` labels the columns of frequencies, as in
        ``{"sex": ["Male", "Female"]}``, and ``covariates`` names the columns after them.

    Returns
    -------
    CaptureData
    """
    if unknown := [option for option in options if option not in _OPTIONS]:
        known = [*_OPTIONS, "format", "encoding", "sep", "decimal", "sheet", "name", "header"]
        statement = f"read() has no option {listed(unknown)}. Its options are {', '.join(known)}"
        raise unknown_keyword(statement, unknown[0], known)
    if format not in (None, *_FORMATS):
        raise DataError(f"format= is {format!r}. Use one of {listed(_FORMATS)}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal= is {decimal!r}. Use '.' or ','.")
    if header not in (None, True, False) or type(header) is int:
        raise DataError(f"header= is {header!r}. Use True, or False for a table with no row of headings.")
    options = {option: value for option, value in options.items() if value is not None}
    try:
        content, origin = _opened(path)
        format = format or _binary_format(content, origin)
        text = "" if format in ("xlsx", "r") else decoded(content, origin, encoding)
        format = format or _text_format(text[:_HEAD_LENGTH], origin, "history" in options)
        if format in _HISTORY_READERS:
            table, options = _HISTORY_READERS[format](text, origin, options)
            return CaptureData(table, **options)
        headings = _headings(options, decimal, header)
        if format == "r":
            table = read_r_frame(content, origin, headings, name)
        elif format == "xlsx":
            table = read_workbook(content, origin, headings, sheet)
        else:
            table = read_delimited(text, origin, headings, sep)
        if table.origin.is_bare and options.get("layout") == "nest" and not headings.columns_are_named:
            raise DataError(
                f"{origin.name} has no header. Add a line that names the columns, such as {','.join(NEST_COLUMNS)}; "
                "or, if they are in MARK's order, give format='inp'."
            )
        if table.origin.is_bare and not headings.columns_are_named:
            table, options = with_roles(table, options)
        return CaptureData(table, **options)
    except MemoryError:
        raise LimitError(
            f"There is not enough memory to read {path}. Pool equal histories, with frequencies."
        ) from None


def read_table(source: Any, expected: list[str], text: list[str]) -> Any:
    """The table in a file, for the steps that build histories from one. A frame is passed through."""
    if not isinstance(source, str | os.PathLike):
        return source
    content, origin = _opened(source)
    headings = Headings(_folded(expected), _folded(text), has_header=True)
    format = _binary_format(content, origin)
    if format is not None:
        return (read_r_frame if format == "r" else read_workbook)(content, origin, headings, None)
    table: Table = read_delimited(decoded(content, origin), origin, headings, None)
    return table


def _opened(path: str | os.PathLike[str]) -> tuple[bytes, Origin]:
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"read() needs a file's path, not a {type(path).__name__}. For a frame, use CaptureData(frame)."
        )
    try:
        file = Path(path).expanduser()
        size = file.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            raise LimitError(
                f"{file.name} has {size / 2**30:.3g} GB, and the limit is {limits.MAX_FILE_BYTES / 2**30:.3g} GB. "
                "Pool equal histories, with a column of frequencies."
            )
        limits.require_memory(_BYTES_HELD * size, f"Reading {file.name}", "Pool equal histories, with frequencies.")
        content = file.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {path}: {reason}. Check the file's name and folder.") from error
    remember_input(file)
    return content, Origin(file.name, "line", path=file.resolve())


def _binary_format(content: bytes, origin: Origin) -> str | None:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{origin.name} is an old (.xls) or password-protected workbook. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return "xlsx"
    return "r" if origin.name.lower().endswith((".rds", ".rdata", ".rda")) else None


def _text_format(head: str, origin: Origin, names_history: bool) -> str:
    if is_headed(head, names_history):
        return "headed"
    if is_biomeco(head):
        return "biomeco"
    start = head.lstrip()
    if start.startswith("/*") or _INP_RECORD.match(start) or _INP_STATEMENT.match(start):
        return "inp"
    if origin.name.lower().endswith(".inp") and not _TABLE_HEADER.match(start):
        return "inp"
    return "csv"


def _headings(options: dict[str, Any], decimal: str | None, has_header: bool | None) -> Headings:
    histories = as_list(options.get("history", HISTORY_NAMES), "history")
    ids = [options[option] for option in ("id", "state") if option in options]
    expected = [*ids, options["time"]] if "time" in options else [*histories, *NEST_COLUMNS[:3]]
    text = [*histories, *ids]
    if options.get("layout") == "nest":
        expected, text = [*expected, *ids, *ID_NAMES, *DATE_NAMES], [*text, *ID_NAMES]
    if isinstance(groups := options.get("groups"), dict):
        text += [
            name
            for name, levels in groups.items()
            if isinstance(levels, list | tuple) and all(isinstance(x, str) for x in levels)
        ]
    return Headings(
        _folded(expected),
        _folded(text),
        _folded(histories),
        decimal,
        has_header,
        "history" in options or "time" in options,
    )


def _folded(names: list[Any]) -> frozenset[str]:
    return frozenset(folded(str(name)) for name in names)
