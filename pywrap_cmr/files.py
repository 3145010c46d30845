"""Writing files: whole or not at all, never over an input, and with labels that stay text."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pywrap_cmr.errors import DataError, LimitError

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[-+](?!(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\Z)(?!\Z))")
SHEET_ROWS, SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767  # the most that Excel holds
_inputs: set[Path] = set()


def remember_input(path: str | os.PathLike[str]) -> None:
    """Protect a file from every later output of this process."""
    _inputs.add(Path(path).resolve())


@contextmanager
def written_whole(
    path: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str] | None] = ()
) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that takes the place of `path` if the block succeeds.

    Parameters
    ----------
    path : path
        The file to write.
    inputs : paths
        Files that must not be overwritten, beside those that `read` has read in this process.
    """
    target = writable(path, inputs=inputs)
    temporary = target.with_name(f".{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def writable(path: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str] | None] = ()) -> Path:
    """The file that `path` names, if it may be written. Long work can call this first."""
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        _check_target(target, [*_inputs, *(Path(name).expanduser() for name in inputs if name is not None)])
        if not os.access(target.parent, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise _unwritable(path, error) from error
    return target


def _unwritable(path: str | os.PathLike[str], error: OSError) -> DataError:
    return DataError(
        f"Cannot write {path}: {error.strerror or error}. Nothing was changed. "
        "Check that the folder is writable and has room, and that no program has the file open."
    )


def _check_target(target: Path, inputs: list[Path]) -> None:
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {target.name}: the folder {target.parent} does not exist. Create it first.")
    if not target.exists():
        return
    if not target.is_file():
        raise DataError(f"Cannot write {target}: it is a folder or a device. Give the name of a file.")
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise DataError(f"{target} was read as input, and writing would overwrite it. Choose another name.")
    if not os.access(target, os.W_OK):
        raise DataError(f"Cannot write {target}: it is read-only. Choose another name, or make it writable.")


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str] | None] = ()
) -> None:
    """Write a frame as CSV in UTF-8, or as TSV or xlsx if the name ends so. A named index becomes columns.

    No label becomes a spreadsheet formula. In xlsx it is a text cell. In CSV it gets a leading apostrophe, which
    `read` takes off.
    """
    if (suffix := table_suffix(path)) == ".xlsx":
        write_workbook({"Sheet1": frame}, path, inputs=inputs)
        return
    with written_whole(path, inputs=inputs) as temporary:
        _as_inert(_flat(frame)).to_csv(temporary, sep="\t" if suffix == ".tsv" else ",", index=False, compression=None)


def write_workbook(
    sheets: Mapping[str, pd.DataFrame],
    path: str | os.PathLike[str],
    *,
    inputs: Iterable[str | os.PathLike[str] | None] = (),
) -> None:
    """Write an xlsx file with a sheet for each frame, each as `write_table` writes one."""
    sheets = {title: _flat(frame) for title, frame in sheets.items()}
    for frame in sheets.values():
        _check_sheet(frame)
    with (
        written_whole(path, inputs=inputs) as temporary,
        temporary.open("wb") as stream,
        pd.ExcelWriter(stream, engine="openpyxl") as writer,
    ):
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title, index=False)
        for row in (row for sheet in writer.sheets.values() for row in sheet.iter_rows()):
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"


def table_suffix(path: str | os.PathLike[str]) -> str:
    """The suffix of a table's file, unless it promises a format that is not written."""
    if (suffix := Path(path).suffix.lower()) in (".xls", ".ods", ".rds", ".rdata", ".inp", ".parquet"):
        raise DataError(f"Cannot write a table as {Path(path).name}. End the name in .csv, .tsv or .xlsx.")
    return suffix


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(level=named) if named else frame


def restored_label(text: str) -> str:
    """Undo the apostrophe that `write_table` puts before a label that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def inert_label(value: Any) -> Any:
    """A label as CSV must hold it, so that no spreadsheet runs it."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _as_inert(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=inert_label)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            frame.isetitem(
                position, pd.array([inert_label(value) for value in frame.iloc[:, position].tolist()], object)
            )
    return frame


def _check_sheet(frame: pd.DataFrame) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
        raise LimitError(
            f"A worksheet cannot hold {len(frame):,} rows of {frame.shape[1]:,} columns. Write CSV instead."
        )
    if zoned := [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.DatetimeTZDtype)]:
        raise DataError(f"A worksheet cannot hold the time zone of the column {zoned[0]!r}. Write CSV instead.")
    for value in (*frame.columns, *frame.select_dtypes(exclude="number").to_numpy(object).ravel()):
        if isinstance(value, str) and (len(value) > _CELL_LENGTH or ILLEGAL_CHARACTERS_RE.search(value)):
            raise DataError(f"A worksheet cannot hold the label {value[:60]!r}. Write CSV instead.")
