"""Tables with no header row, as courses and books keep them: which columns are the occasions, and which count."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.data.covariates import numbers
from pywrap_cmr.data.formats.inp.records import expanded, frequency_columns
from pywrap_cmr.data.study import as_list
from pywrap_cmr.data.table import Table, counted, factorized, label_of, quoted
from pywrap_cmr.data.tables.occasion_columns import holds_symbols, symbol_of
from pywrap_cmr.errors import DataError

_HISTORY = re.compile(r"[0-9A-Za-z.]{2,}")
_BINARY = {"0", "1"}
_SAMPLE_ROWS = 1000  # which tell histories from ids
_MOST_NUMBERED_STATES = 7  # histories use a few of the digits, and ids all of them
_ROWS_PER_SLIP = 20  # other values in a column of 0 and 1 are slips only if they are as rare as this
_FEWEST_TELLING_ROWS = 12  # with fewer, two occasions may never share an animal by chance


def with_roles(table: Table, options: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table and the options that read it. Its columns are column1, column2, ..., and come as text.

    In order, they are: perhaps an id and labels; the history, in one column or many; and counts, covariates and labels.
    """
    frame, rest = table.frame, list(table.frame.columns)
    if len(rest) > 1 and _holds_ids(table, rest[0], rest[1:]):
        options = {"id": rest.pop(0)} | options
    _refuse_slips(table, rest, options)
    while len(rest) > 2 and _stands_before_occasions(table, rest[0], rest[1:]):
        rest.pop(0)
    history = rest[:1] if _holds_histories(frame[rest[0]]) else _occasion_columns(table, rest, options)
    options = options | {"history": history}
    columns = {name: numbers(frame[name]) for name in rest[len(history) :]}
    numeric = {name: values for name, values in columns.items() if (np.isnan(values) == frame[name].isna()).all()}
    first = None if {"freq", "covariates"} & options.keys() else next(iter(columns), None)
    if first is not None and (first not in numeric or len(numeric) == 1):
        _warn_of_spoilt_counts(table, first, columns[first])
    if not numeric or "freq" in options:
        return Table(frame.assign(**numeric), table.origin), options
    if len(numeric) == 1 and not {"groups", "covariates"} & options.keys():
        [(name, values)] = numeric.items()
        return Table(frame.assign(**numeric), table.origin), options | _role_of(table, name, values, options)
    return _by_group(Table(frame.drop(columns=list(numeric)), table.origin), list(numeric.values()), options)


def _refuse_slips(table: Table, names: list[str], options: dict[str, Any]) -> None:
    """One mistyped cell would turn its occasion into a column of labels or counts."""
    if len(names) < 3:
        return
    if isinstance(n_occasions := options.get("n_occasions"), int | np.integer):
        names = names[:n_occasions]
    elif {"freq", "groups", "covariates"} & options.keys():
        names = names[:1]
    for name in names:
        index, values = factorized(table.frame[name])
        symbols = [symbol_of(value) for value in values]
        is_odd = np.array([len(symbol) > 1 for symbol in symbols])[index]
        if not 0 < is_odd.sum() <= len(index) / _ROWS_PER_SLIP:
            continue
        usual = {symbol for symbol in symbols if len(symbol) == 1}
        if usual <= _BINARY and ("0" in usual or name == names[0]):  # counts are often nearly all 1
            is_counted = name != names[0] and n_occasions is None
            otherwise = " If that column is no occasion, say how many are with n_occasions=." if is_counted else ""
            raise DataError(
                f"{table.origin.first(is_odd)}: {name} is {quoted(values[index[is_odd.argmax()]])}, and the other rows "
                f"have 0 or 1 there. Correct it.{otherwise}"
            )


def _warn_of_spoilt_counts(table: Table, name: str, values: Floats) -> None:
    """One blank or mistyped cell would turn the numbers of animals into a covariate, and each row into one animal."""
    is_odd = np.isnan(values)
    if 0 < 2 * is_odd.sum() <= len(values) and (values[~is_odd] % 1 == 0).all():
        cell = table.frame[name].iloc[is_odd.argmax()]
        table.origin.log.warn(
            "columns guessed",
            table.origin.first(is_odd),
            f"{name} is {'missing' if pd.isna(cell) else quoted(cell)}, so that column is not read as the number of "
            "animals with each history. If it counts them, correct the cell.",
        )


def _holds_histories(column: "pd.Series[Any]") -> bool:
    """Whether a column holds whole histories, and not ids or the codes of one occasion."""
    texts = [label_of(value) for value in factorized(column.iloc[:_SAMPLE_ROWS].dropna())[1]]
    if all(len(symbol_of(text)) <= 1 for text in texts):
        return False
    codes = set("".join(texts)) - {"0", "."}
    if codes == {"1"}:
        return True
    if len(set(map(len, texts))) > 1 or not all(map(_HISTORY.fullmatch, texts)):
        return False
    if sum(map(str.isdigit, codes)) > _MOST_NUMBERED_STATES:
        return False
    return any("0" in text for text in texts)


def _codes(table: Table, name: str) -> set[str]:
    return {symbol_of(value) for value in factorized(table.frame[name])[1]} - {"", "."}


def _holds_ids(table: Table, name: str, after: list[str]) -> bool:
    column = table.frame[name]
    if not column.iloc[:_SAMPLE_ROWS].is_unique or not column.is_unique:
        return False
    if not _holds_histories(column):
        is_row_number = len(column) > 2 and (numbers(column) == np.arange(1, len(column) + 1)).all()
        return bool(is_row_number or not holds_symbols(table, name))
    if set("".join(_codes(table, name))) <= {*_BINARY, "."}:
        return False
    # A01 could be a history or an id, so it depends on what follows.
    following = _codes(table, after[0])
    if set("".join(following)) <= {*_BINARY, "."} and min(map(len, following), default=0) > 2:
        return True
    return len(after) > 2 and all(_codes(table, other) <= _BINARY for other in after[:3])


def _stands_before_occasions(table: Table, name: str, after: list[str]) -> bool:
    """Whether a column holds labels, such as F and M, that the occasions after it do not."""
    codes, later = _codes(table, name), set().union(*(_codes(table, other) for other in after[:2]))
    if _holds_histories(table.frame[name]) or (numbers(table.frame[name]) == 0).any() or not later <= _BINARY:
        return False
    if codes and not codes <= _BINARY and all(map(str.isdigit, codes)):
        text = f"{table.origin.name} has no header, and {name} is read as a label, not as an occasion or a count."
        table.origin.log.warn(
            "columns guessed", table.origin.name, f"{text} If that is wrong, give history= and freq=."
        )
    return not codes <= _BINARY


def _occasion_columns(table: Table, names: list[str], options: dict[str, Any]) -> list[str]:
    per_occasion = 2 if options.get("layout") == "live-dead" else 1
    run = list(itertools.takewhile(lambda name: holds_symbols(table, name) and name != options.get("freq"), names))
    if len(run) < 2:
        raise DataError(
            f"{table.origin.name} has no header, and its first columns hold neither histories nor a code for each "
            "occasion. Add a line that names the columns, such as ch,freq,sex; or name them with history=, where they "
            "are column1, column2, ..."
        )
    if isinstance(n_occasions := options.get("n_occasions"), int | np.integer) and n_occasions > 0:
        return names[: n_occasions * per_occasion]
    codes = [_codes(table, name) for name in run]
    while len(run) > 2 and _are_labels(codes[-1], set().union(*codes[:-1])):
        run, codes = run[:-1], codes[:-1]
    if len(run) % per_occasion:
        return run[:-1]
    if "freq" in options or not (n_doubtful := _n_like_counts(table, run, codes)):
        return run
    are_counts = not codes[-1] <= _BINARY and not any(map(str.isdigit, set().union(*codes[:-1]) - _BINARY))
    if n_doubtful == 1 and are_counts and per_occasion == 1:
        return run[:-1]
    with_them, without_them = len(run) // per_occasion, (len(run) - n_doubtful) // per_occasion
    raise DataError(
        f"{table.origin.name} has no header, and after {len(run) - n_doubtful} columns of occasions, the next "
        f"{counted(n_doubtful, 'column')} could be occasions or numbers of animals. Give "
        f"n_occasions={with_them} for occasions, or n_occasions={without_them} for numbers of animals."
    )


def _are_labels(codes: set[str], earlier: set[str]) -> bool:
    """Whether a column holds letters, such as F and M, that no history has."""
    return bool(codes) and not any(map(str.isdigit, codes)) and not codes & earlier


def _n_like_counts(table: Table, run: list[str], codes: list[set[str]]) -> int:
    """How many of the last columns of a run of single characters may be frequencies."""
    if len(run) < 3 or not codes[-1] or not all(map(str.isdigit, codes[-1])):
        return 0
    states = set().union(*codes[:2])
    if states <= _BINARY and (counting := [k for k, found in enumerate(codes) if not found <= _BINARY]):
        return len(run) - counting[0] if counting[0] >= len(run) / 2 else 0
    is_never_zero = "0" not in codes[-1] and not table.frame[run[-1]].hasnans and len(table.frame) > 2
    if is_never_zero or not codes[-1] <= set().union(*codes[:-1], _BINARY):
        return 1
    if len(table.frame) >= _FEWEST_TELLING_ROWS:  # a column for each group, with each animal in exactly one
        n_filled = np.zeros(len(table.frame))
        for n_columns, name in enumerate(run[:1:-1], 1):
            n_filled += np.nan_to_num(numbers(table.frame[name]), nan=2) != 0
            if n_columns > 1 and (n_filled == 1).all():
                return n_columns
            if n_filled.max() > 1:
                break
    return 0


def _role_of(table: Table, name: str, values: Floats, options: dict[str, Any]) -> dict[str, str]:
    """The one column of numbers counts the animals if it can."""
    if (values % 1 != 0).any():
        return {}
    n_columns, origin = len(options["history"]), table.origin
    if set(np.unique(values)) == {0, 1}:
        text = (
            f"{origin.name} has no header, and {name} is read as a covariate. If it counts animals, give freq={name!r}."
        )
        origin.log.warn("columns guessed", origin.name, text)
        return {}
    if "n_occasions" not in options or n_columns == 1:
        otherwise = "If it is a covariate, give it a name, as in covariates=['mass']"
        if n_columns > 1 and options.get("layout") != "live-dead" and holds_symbols(table, name):
            otherwise += f"; if an occasion, give n_occasions={n_columns + 1}"
        origin.log.warn(
            "columns guessed",
            origin.name,
            f"{origin.name} has no header, and {name} is read as the number of animals with each history, which "
            f"freq={name!r} confirms. {otherwise}.",
        )
    return {"freq": name}


def _by_group(table: Table, columns: list[Floats], options: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The columns of numbers are, as in an .inp file, a frequency for each group and then the covariates."""
    options = dict(options)
    groups, covariates = options.pop("groups", None), options.pop("covariates", None)
    if groups is None and covariates is not None and len(as_list(covariates, "covariates")) == len(columns):
        columns = [np.ones(len(table.frame)), *columns]
    values = np.column_stack(columns)
    labels, names = frequency_columns(values, groups, covariates, table.origin)
    records = expanded(np.arange(len(values)), values, labels, names, table.origin)
    others = table.take(records.frame.pop("ch").to_numpy()).frame
    return Table(pd.concat([others, records.frame], axis=1), records.origin), options
