"""From one row for each capture to one record for each animal."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr import limits
from pywrap_cmr.arrays import Ints, distinct
from pywrap_cmr.data.checks.labels import check_spelling
from pywrap_cmr.data.covariates import frequencies, merged_labels, numbers, tidy
from pywrap_cmr.data.histories import Symbols, check_size
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.records import Records
from pywrap_cmr.data.study import as_list, declared_groups
from pywrap_cmr.data.table import Table, factorized, folded, label_of, quoted
from pywrap_cmr.data.tables.assembly import checked_records
from pywrap_cmr.data.tables.occasions import Binning
from pywrap_cmr.data.tables.sorted_rows import Captures, sorted_captures
from pywrap_cmr.errors import DataError

_NO_STATE = ("", "0", ".")
_FIXED_FOR_LIFE = ("sex", "sexe", "sexo", "sesso", "gender", "geschlecht", "species")
_BYTES_PER_MEAN = 16  # a float for each animal and occasion, and its copy in the frame


def capture_records(table: Table, options: Options, time: str, state: str | None, binning: Binning) -> Records:
    state = None if state is None else table.require(state, "state")
    captures = sorted_captures(table, options, time, binning, state)
    if state is None:
        return animal_records(captures, np.ones(len(captures.animal), np.intp), ["0", "1"], options, [])
    table = captures.table
    column, has_states = table.frame[state], options.states is not None
    if options.states is None and isinstance(column.dtype, pd.CategoricalDtype):
        options = replace(options, states=list(column.cat.remove_unused_categories().cat.categories))
    elif options.states is None and any(len(label_of(value)) > 1 for value in factorized(column)[1]):
        column = merged_labels(column, table.origin, "To keep them apart, list them all in states=.")
    if not has_states:
        check_spelling(column, table.origin, "state", "If it is a slip, correct it; if not, list all in states=.")
    index, values = factorized(column)
    labels = list(dict.fromkeys(["0", *map(label_of, values)]))
    if (missing := np.array([label_of(value) in _NO_STATE for value in values])[index]).any():
        raise DataError(
            f"{captures.animals(missing)}: the state ({state!r}) is missing, 0 or '.', but each row is a capture. "
            "Give it a state, such as 'U' for unknown, or remove the row. If the animal was not seen, name the column "
            "that says so with detected=."
        )
    place = {label: k for k, label in enumerate(labels)}
    return animal_records(captures, np.array([place[label_of(v)] for v in values])[index], labels, options, [state])


def animal_records(captures: Captures, symbol: Ints, labels: list[str], options: Options, used: list[str]) -> Records:
    """Records from each capture's place in `labels`, which starts with "0". The `used` columns are no covariates."""
    table, animal, occasion, times = captures.table, captures.animal, captures.occasion, captures.times
    if (clash := captures.repeats() & (symbol != np.roll(symbol, 1))).any():
        row = clash.argmax()
        raise DataError(
            f"{captures.animals(clash)}: two states in one occasion ({labels[symbol[row - 1]]!r} and "
            f"{labels[symbol[row]]!r} at time {label_of(times[occasion[row]])}). Keep one, or use shorter occasions."
        )
    check_size(animal[-1] + 1, len(times), table.origin.name)
    cells = np.zeros((animal[-1] + 1, len(times)), np.int32)
    if captures.unsearched is not None:
        cells[captures.unsearched], labels = len(labels), [*labels, "."]
    cells[animal, occasion] = symbol
    index, kept = distinct(cells.T, len(cells))
    freq_name = table.find("freq") if options.freq is None else table.require(options.freq, "freq")
    from_times = options.intervals is None or options.sessions is not None  # sessions' times have the intervals in them
    options = replace(
        options,
        intervals=np.diff(times).round(10) if from_times else options.intervals,
        begin_time=times[0] if options.begin_time is None else options.begin_time,
    )
    others, changing = animal_covariates(
        captures, options, [*used, *captures.flag_columns, freq_name], offer_state=not used
    )
    _add_by_occasion(others.frame, captures, changing, options)
    symbols = Symbols(index, cells[kept], labels)
    records = checked_records(symbols, _frequencies(captures, freq_name), others, replace(options, covariates=None))
    return replace(records, study=replace(records.study, occasion_names=captures.occasion_names))


def _frequencies(captures: Captures, name: str | None) -> Ints:
    freq = frequencies(captures.table, name)
    ends = captures.ends()
    if (wrong := (freq == 0) | (~ends & (freq != np.abs(np.roll(freq, -1))))).any():
        raise DataError(
            f"{captures.animals(wrong)}: the frequency ({name!r}) must be the same at each capture and not 0, and may "
            "be negative (lost on capture) only at the last. Correct it."
        )
    return freq[ends] if captures.lost is None else np.where(captures.lost, -np.abs(freq[ends]), freq[ends])


def animal_covariates(
    captures: Captures, options: Options, used: list[Any], offer_state: bool = False
) -> tuple[Table, list[str]]:
    """A row for each animal, and the columns that change between its captures."""
    table, starts, words = captures.table, np.flatnonzero(captures.starts()), captures.words
    groups, levels = declared_groups(options.groups, table)
    age = next(iter(options.initial_age), None) if isinstance(options.initial_age, dict) else options.initial_age
    age = table.require(age, "initial_age") if isinstance(age, str) else None
    names = [name for name in table.frame.columns if name not in used]
    if options.covariates is not None:
        wanted = {table.require(name, "covariates") for name in as_list(options.covariates, "covariates")}
        names = [name for name in names if name in {*wanted, captures.id, age, *(groups or ())}]
    frame = tidy(Table(table.frame[names], table.origin), levels, captures.id)
    columns, changing = {}, []
    for name in names:
        known = frame[name].groupby(captures.animal).first()  # the first value that is not missing
        changes = (factorized(frame[name])[0] != _first_codes(frame[name], captures)) & frame[name].notna().to_numpy()
        if name == age:
            columns[name] = frame[name].array.take(starts)
        elif not changes.any():
            columns[name] = known.array
        elif name in (groups or ()) or folded(name) in _FIXED_FOR_LIFE:
            row = int(changes.argmax())
            way_out = "leave it out of groups=" if name in (groups or ()) else "list the columns to keep in covariates="
            raise DataError(
                f"{captures.animals(changes)}: {name!r} changes between {words.rows} (from "
                f"{quoted(known.iloc[captures.animal[row]])} to {quoted(frame[name].iloc[row])}). Correct it or leave "
                f"the doubtful cells blank; or {way_out}."
            )
        else:
            columns[_unused(f"first_{name}", names)] = frame[name].array.take(starts)
            changing.append(name)
            if name not in captures.suspect_columns:
                is_possible_state = offer_state and _can_be_state(frame[name], captures)
                as_state = f"; if it is the state, give state={name!r}" if is_possible_state else ""
                table.origin.log.warn(
                    "column that changes",
                    captures.animals(changes),
                    f"{name!r} changes between {words.rows}, so its value {words.at_first} is kept as 'first_{name}'. "
                    f"If it should not change, correct it{as_state}. To leave it out, list the others in covariates=.",
                )
    return Table(pd.DataFrame(columns, index=pd.RangeIndex(len(starts))), table.origin.take(starts)), changing


def _can_be_state(column: "pd.Series[Any]", captures: Captures) -> bool:
    index, values = factorized(column)
    if len(values) > limits.MAX_STATES or (captures.repeats() & (index != np.roll(index, 1))).any():
        return False
    return all(label not in _NO_STATE and "," not in label and label.isprintable() for label in map(label_of, values))


def _first_codes(column: "pd.Series[Any]", captures: Captures) -> Any:
    codes = pd.Series(factorized(column)[0]).where(column.notna())
    return codes.groupby(captures.animal).transform("first").to_numpy()


def _unused(name: str, names: Any) -> str:
    if name in names:
        raise DataError(f"A column that changes between captures would be kept as {name!r}, which exists. Rename one.")
    return name


def _add_by_occasion(frame: pd.DataFrame, captures: Captures, changing: list[str], options: Options) -> None:
    """Give each measurement that changes and is named in covariates= a column for each occasion: its mean there.

    Where there are several sessions, each has one column, since few animals are measured at all of its occasions.
    """
    if options.covariates is None:
        return
    named = {folded(str(name)) for name in as_list(options.covariates, "covariates")}
    columns = captures.table.frame
    if not (measured := [name for name in changing if folded(name) in named and columns[name].dtype.kind in "iuf"]):
        return
    steps = np.broadcast_to(np.resize(options.intervals, len(captures.times) - 1), len(captures.times) - 1)
    times = np.round(np.append(0, np.cumsum(steps)) + options.begin_time, 10)
    times, period = np.unique(times if steps.any() else np.arange(1.0, len(times) + 1), return_inverse=True)
    for name in measured:
        n_bytes = _BYTES_PER_MEAN * len(frame) * len(steps)
        limits.require_memory(n_bytes, f"Holding {name!r} by occasion", "Leave it out.")
        means = (
            pd.Series(numbers(columns[name])).groupby([period[captures.occasion], captures.animal]).mean().unstack(0)
        )
        for k, time in enumerate(times):
            frame[_unused(name + label_of(time), frame.columns)] = means[k].to_numpy() if k in means else np.nan
