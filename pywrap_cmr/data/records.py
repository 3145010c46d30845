"""From a table with one row for each history to checked records."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data.covariates import frequencies, is_label, tidy
from pywrap_cmr.data.histories import Histories, Symbols, check_records, interpret
from pywrap_cmr.data.history_column import column_symbols
from pywrap_cmr.data.occasion_columns import check_spacing, find_occasion_columns, occasion_symbols
from pywrap_cmr.data.study import Study, as_list, checked_initial_age, checked_intervals, declared_groups, finite_number
from pywrap_cmr.data.table import Origin, Table, label_of, listed, quoted
from pywrap_cmr.errors import DataError, DataWarning, warn

HISTORY_NAMES = (
    "ch", "history", "histories", "capture history", "capture_history", "capture.history",
    "encounter history", "encounter_history", "encounter.history",
)  # fmt: skip
FREQUENCY_NAMES = ("freq", "frequency")
_COUNT_NAMES = ("n", "count", "counts", "number", "effectif")


@dataclass(frozen=True)
class Options:
    """The options of `CaptureData`, as the user gave them."""

    history: Any = None
    freq: str | None = None
    id: str | None = None
    covariates: Any = None
    groups: Any = None
    states: Any = None
    layout: str = "live"
    intervals: Any = None
    begin_time: float | None = None
    initial_age: Any = 0
    n_occasions: int | None = None
    blank: str | None = None

    def __post_init__(self) -> None:
        if self.layout not in ("live", "live-dead"):
            raise DataError(f"layout= is {quoted(self.layout)}. Use 'live', or 'live-dead' for LDLD pairs.")
        if self.blank not in (None, "0", "."):
            raise DataError(f"blank= is {self.blank!r}. Use '0' (not seen) or '.' (not searched for).")
        if self.n_occasions is not None and not (
            isinstance(self.n_occasions, int | np.integer) and self.n_occasions > 0
        ):
            raise DataError(f"n_occasions= is {self.n_occasions!r}, and must be a whole number above 0.")

    @property
    def live_dead(self) -> bool:
        return self.layout == "live-dead"


@dataclass(frozen=True, eq=False)
class Records:
    histories: Histories
    freq: Ints
    covariates: pd.DataFrame
    study: Study
    origin: Origin


def table_records(table: Table, options: Options) -> Records:
    """Find the histories and frequencies in a table; its other columns are covariates."""
    check_records(len(table.frame), table.origin.name)
    names = _history_columns(table, options.history)
    freq_name = _frequency_column(table, options)
    freq = frequencies(table, freq_name)
    if not freq.all():
        if not freq.any():
            raise DataError(f"Every frequency in {table.origin.name} is 0, so it holds no animals. Check freq=.")
        warn(f"{table.origin.first(freq == 0)}: the frequency is 0, so the row is left out.", DataWarning)
        table, freq = table.take(np.flatnonzero(freq)), freq[freq != 0]
    symbols = _symbols(table, names, options)
    others = table.frame.drop(columns=[*names, *([freq_name] if freq_name else [])])
    return checked_records(symbols, freq, Table(others, table.origin), options)


def checked_records(symbols: Symbols, freq: Ints, others: Table, options: Options) -> Records:
    origin = others.origin
    states = None if options.states is None else [label_of(state) for state in as_list(options.states, "states")]
    histories = interpret(symbols, origin, live_dead=options.live_dead, states=states)
    n_occasions = histories.codes.shape[1]
    if options.n_occasions not in (None, n_occasions):
        raise DataError(
            f"{origin.name} has {n_occasions} occasions, but n_occasions={options.n_occasions}. Correct it."
        )
    if histories.dead is not None and (twice := histories.dead.max(axis=1)[histories.index] & (freq < 0)).any():
        raise DataError(
            f"{origin.first(twice)}: the negative frequency says that the animal was lost on its last capture, but it "
            "was found dead after it. Make the frequency positive, or remove the recovery."
        )
    covariates, study = _study(others, options, checked_intervals(options.intervals, n_occasions, options.live_dead))
    return Records(histories, freq, covariates, study, origin)


def _history_columns(table: Table, history: Any) -> list[str]:
    if history is None:
        return [name] if (name := table.find(*HISTORY_NAMES)) else find_occasion_columns(table)
    names = [table.require(name, "history") for name in as_list(history, "history")]
    if not names or len(set(names)) < len(names):
        raise DataError(f"history= must name each occasion's column once, and it is [{listed(names)}].")
    return names


def _frequency_column(table: Table, options: Options) -> str | None:
    if options.freq is not None:
        return table.require(options.freq, "freq")
    if name := table.find(*FREQUENCY_NAMES):
        return name
    if options.covariates is None and (name := table.find(*_COUNT_NAMES)) and table.frame[name].dtype.kind in "iuf":
        warn(
            f"Each row of {table.origin.name} is read as one animal, and {name!r} as a covariate. "
            f"If it counts the animals with each history, give freq={name!r}.",
            DataWarning,
        )
    return None


def _symbols(table: Table, names: list[str], options: Options) -> Symbols:
    per_occasion = 1 + options.live_dead
    if len(names) == 1:
        return column_symbols(table.frame[names[0]], table.origin, options.n_occasions, per_occasion)
    if options.intervals is None:
        check_spacing(names, table.origin.name)
    return occasion_symbols(table, names, options.blank, per_occasion)


def _study(table: Table, options: Options, intervals: tuple[float, ...]) -> tuple[pd.DataFrame, Study]:
    id_column = _id_column(table, options.id)
    groups, levels = declared_groups(options.groups, table)
    age = checked_initial_age(options.initial_age, table)
    begin = 1.0 if options.begin_time is None else finite_number(options.begin_time, "begin_time")
    if options.covariates is not None:
        kept = {table.require(name, "covariates") for name in as_list(options.covariates, "covariates")}
        kept |= {name for name in (id_column, Study((), begin, age, (), None).age_column, *(groups or ())) if name}
        table = Table(table.frame[[name for name in table.frame.columns if name in kept]], table.origin)
    if clash := [name for name in ("ch", "freq") if name in table.frame.columns]:
        raise DataError(
            f"{table.origin.name} has a column {clash[0]!r} that is not used as such, and the name is kept for the "
            "histories or their frequencies. Rename it, or list the columns to keep in covariates=."
        )
    frame = tidy(table, levels, id_column)
    if groups is None:
        groups = tuple(name for name in frame.columns if name != id_column and is_label(frame[name]))
    return frame, Study(intervals, begin, age, groups, id_column)


def _id_column(table: Table, option: str | None) -> str | None:
    if option is None:
        name = table.find("id")
        return name if name and table.frame[name].is_unique else None
    column = table.frame[name := table.require(option, "id")]
    if (repeated := (column.duplicated() & column.notna()).to_numpy()).any():
        warn(
            f"{table.origin.first(repeated)}: the animal {quoted(column.iloc[repeated.argmax()])} has more than one "
            "history, and each is counted as a different animal. Merge them if they are one.",
            DataWarning,
        )
    return name
