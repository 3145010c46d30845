"""Group occasions into the sessions of a robust design: by a column, by the calendar, or by the gaps between them."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.checks.calendar import check_seasons
from pywrap_cmr.data.covariates import merged_labels, numbers
from pywrap_cmr.data.histories import check_size
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.study import Sessions, as_list, finite_number
from pywrap_cmr.data.table import Origin, Table, counted, factorized, label_of, listed, quoted
from pywrap_cmr.data.tables.dates import holds_dates, in_units, times_of
from pywrap_cmr.data.tables.heading_times import heading_times
from pywrap_cmr.data.tables.label_times import LabelTimes, label_times
from pywrap_cmr.data.tables.occasions import UNEVEN_RATIO, Binning, Schedule, check_empty, check_far_times, placed
from pywrap_cmr.errors import DataError

_PERIODS = ("year", "month", "week")
_ONE_DECIMAL = re.compile(r"\d+\.\d")  # 2001.5 is a number, though 2001.05 may be a month


class _Occasions(NamedTuple):
    """The occasions in order, before they are grouped. `when` is in days since 1970 if they are dated."""

    when: Floats
    names: tuple[str, ...]
    is_dated: bool


@dataclass(frozen=True, eq=False)
class _Labels:
    """A column of sessions: each row's place among the `names`, which are in order of appearance."""

    column: str
    index: Ints
    names: list[str]

    def stated(self, order: Ints | None = None) -> LabelTimes | None:
        """The times that the names state, if they do. Those of months and days with no year depend on the order."""
        names = self.names if order is None else [self.names[k] for k in order]
        values = numbers(pd.Series(names, dtype=object))
        as_numbers = LabelTimes("number", values) if np.isfinite(values).all() else None
        if len(names) < 2 or (as_numbers is not None and any(map(_ONE_DECIMAL.fullmatch, names))):
            return as_numbers
        return label_times(names) or as_numbers


def session_schedule(table: Table, name: str, binning: Binning, options: Options) -> Schedule:
    """Each capture's occasion. The occasions of one session have the same time."""
    occasion, moment, occasions = _occasions(table, name, binning, options)
    column = _session_column(table, options)
    if column is None:
        times = _by_rule(occasions, table.origin, options)
    else:
        labels = _labels(table, column)
        if not occasions.is_dated and _start_afresh(occasion, labels):
            occasion, times, names = _numbered_afresh(table, occasion, occasions, labels, binning)
            moment, occasions = occasion.astype(float), occasions._replace(names=names)
        else:
            times = _by_labels(table, occasion, occasions, labels, options)
    check_size(1, len(times), table.origin.name)
    found = Schedule(occasion, _finished(times, table.origin, options), moment, occasions.names, column)
    check_empty(found, table, binning, occasions.is_dated)
    return found


def sessions_of_headings(names: list[str], origin: Origin, options: Options) -> tuple[list[str], Options]:
    """Columns of occasions in order of time, and options with the intervals that put them in sessions."""
    stated = label_times(names, options.date_format) if len(names) > 1 and not origin.is_bare else None
    is_column = isinstance(options.sessions, str) and options.sessions not in _PERIODS
    if options.live_dead or stated is None or stated.unit not in ("day", "number") or is_column:
        raise DataError(
            f"sessions= needs one row per capture, with id= and time=; or, as {listed(_PERIODS)} or a gap in days, a "
            f"column for each live occasion, headed by its date. {origin.name} has {listed(names)}. Give an interval "
            "of 0 between the occasions of one session instead, as in intervals=[0, 0, 1, 0, 0]."
        )
    ordered = heading_times(names, origin, options.date_format).names
    assert stated.values is not None
    occasions = _Occasions(np.sort(stated.values), tuple(ordered), stated.unit == "day")
    times = _finished(_by_rule(occasions, origin, options), origin, options)
    begin_time = float(times[0]) if options.begin_time is None else options.begin_time
    return ordered, replace(options, intervals=np.diff(times).round(10), begin_time=begin_time)


def _occasions(table: Table, name: str, binning: Binning, options: Options) -> tuple[Ints, Floats, _Occasions]:
    """Each row's occasion and moment. The occasions are those listed, or else those that have a row."""
    if binning.breaks is not None:
        raise DataError("sessions= cannot be used with breaks=. List the dates of the surveys in occasions= instead.")
    column = table.frame[name]
    is_dated = holds_dates(column, binning.date_format)
    if binning.listed is not None or (not is_dated and np.isnan(numbers(column)).all()):
        found = placed(table, name, binning, options, is_dated)
        offsets = np.unique(found.moment - found.times[found.occasion]) if is_dated else np.zeros(1)
        if len(offsets) > 1:
            raise DataError("With sessions=, occasions= must list days, as 2021-09-02, and not months or years.")
        names = found.names or tuple(map(label_of, found.times))
        return found.occasion, found.moment, _Occasions(found.times + offsets[0], names, is_dated)
    moment, is_dated = times_of(column, table.origin, binning.date_format)
    if binning.unit is not None and not is_dated:
        raise DataError(f"occasions={binning.unit!r} needs dates, and {name!r} holds numbers. Leave the option out.")
    if is_dated:
        check_far_times(in_units(moment, "year"), table, name)
    occasion = np.unique(binning.of_days(moment) if is_dated else moment.round(10), return_inverse=True)[1]
    when = np.asarray(pd.Series(moment).groupby(occasion).min(), np.float64)
    names = tuple(map(str, when.astype(np.int64).astype("M8[D]")) if is_dated else map(label_of, when))
    return occasion, moment, _Occasions(when, names, is_dated)


def _session_column(table: Table, options: Options) -> str | None:
    """A column called "year" says better than the calendar which field season a capture belongs to."""
    if not isinstance(options.sessions, str):
        return None
    if options.sessions not in _PERIODS:
        column: str | None = table.require(options.sessions, "sessions")
    else:
        column = table.find(options.sessions)
    if column is not None and options.season_start is not None:
        raise DataError(f"The column {column!r} names the sessions, so season_start= has no use. Leave it out.")
    return column


def _by_rule(occasions: _Occasions, origin: Origin, options: Options) -> Floats:
    """Each occasion's time, where sessions are periods of the calendar or are parted by a least gap."""
    rule, when = options.sessions, occasions.when
    is_gap = isinstance(rule, Real) and not isinstance(rule, bool) and float(rule) > 0
    if not is_gap and not isinstance(rule, str):
        raise DataError(
            f"sessions= is {quoted(rule)}. Give the column that names them; {listed(_PERIODS)}; or the least gap "
            "between two sessions, as a number of days above 0."
        )
    if options.season_start is not None and rule != "year":
        raise DataError("season_start= is for sessions that are years. Leave it out, or give sessions='year'.")
    if is_gap:
        return _starts(occasions, np.append(0, np.cumsum(np.diff(when).round(10) >= rule)))
    if not occasions.is_dated:
        raise DataError(f"sessions={rule!r} needs dates, or a column of that name, and {origin.name} has neither.")
    periods = in_units(when, rule, Binning(season_start=options.season_start).first_month)
    if not _warn_of_gaps(occasions, periods, origin) and rule == "year" and options.season_start is None:
        check_seasons(when, origin)
    return periods if rule == "year" else periods - periods[0] + 1


def _starts(occasions: _Occasions, session: Ints) -> Floats:
    """For each occasion, the time at which its session starts. Days count from 1."""
    starts = occasions.when[np.searchsorted(session, session)]
    return np.asarray(starts - starts[0] + 1 if occasions.is_dated else starts)


def _labels(table: Table, column: str) -> _Labels:
    values = table.frame[column]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        values = merged_labels(values, table.origin)
    if (missing := values.isna().to_numpy()).any():
        raise DataError(f"{table.origin.first(missing)}: the session ({column!r}) is missing. Fill it in.")
    index, levels = factorized(values)
    return _Labels(column, index, [label_of(level) for level in levels])


def _rising_times(stated: LabelTimes | None) -> Floats | None:
    """The times of the sessions, if their labels state some that rise."""
    if stated is None or (values := stated.values) is None or (np.diff(values) <= 0).any():
        return None
    return values if stated.unit in ("year", "number") else values - values[0] + 1


def _stated_order(labels: _Labels) -> Ints | None:
    """The order of the sessions by their labels alone. With no year, the first must follow the longest pause."""
    if (stated := labels.stated()) is None or (values := stated.values) is None:
        return None
    if stated.year_length is not None and stated.year_length - np.ptp(values) <= np.diff(values).max():
        return None
    return np.argsort(values)


def _by_labels(table: Table, occasion: Ints, occasions: _Occasions, labels: _Labels, options: Options) -> Floats:
    """Each occasion's time, where the occasions run on through the study, and a column says whose they are."""
    origin = table.origin
    commonest = pd.crosstab(occasion, labels.index).idxmax(axis=1)
    occupied = commonest.index.to_numpy()
    nearest = np.abs(occasions.when[:, None] - occasions.when[occupied]).argmin(axis=1)  # places the empty ones
    label = commonest.to_numpy(np.intp)[nearest]
    if (differs := labels.index != label[occasion]).any():
        row = differs.argmax()
        raise DataError(
            f"{origin.first(differs)}: the session ({labels.column!r}) is {labels.names[labels.index[row]]!r}, but "
            f"other rows of {occasions.names[occasion[row]]} have {labels.names[label[occasion[row]]]!r}. Correct it."
        )
    is_start = np.diff(label, prepend=-1) != 0
    order, session = label[is_start], np.cumsum(is_start) - 1
    if (again := pd.Index(order).duplicated()[session][occasion]).any():
        raise DataError(
            f"{origin.first(again)}: the session {labels.names[labels.index[again.argmax()]]!r} of {labels.column!r} "
            "comes again after another. Give each session a name of its own, or give sessions= a least gap in days."
        )
    stated = labels.stated(order)
    times = _rising_times(stated)
    if occasions.is_dated:
        _warn_of_gaps(occasions, session, origin)
        if times is None or (stated is not None and stated.unit == "number"):
            return _starts(occasions, session)
        return np.asarray(times[session])
    times = np.arange(1.0, len(order) + 1) if times is None else times
    if options.intervals is None and (stated is None or stated.unit == "number"):
        _warn_of_spacing(occasions.when, is_start, times, origin)
    return np.asarray(times[session])


def _start_afresh(occasion: Ints, labels: _Labels) -> bool:
    """Whether times count within a session: two sessions share one, or they would put the sessions out of order."""
    pairs = np.unique(np.column_stack([occasion, labels.index]), axis=0)
    if (np.diff(pairs[:, 0]) == 0).any():
        return True
    if (stated := labels.stated()) is None or stated.values is None or stated.year_length is not None:
        return False
    return bool((np.diff(stated.values[pairs[:, 1]]) < 0).any())


def _numbered_afresh(
    table: Table, occasion: Ints, occasions: _Occasions, labels: _Labels, binning: Binning
) -> tuple[Ints, Floats, tuple[str, ...]]:
    """Each row's occasion, and the occasions' times and names, where each session has a night 1, a night 2, ..."""
    column, n_numbers = table.frame[labels.column], len(occasions.when)
    order: Ints | None
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        order = np.argsort(pd.Index(map(label_of, column.cat.categories)).get_indexer(pd.Index(labels.names)))
    else:
        order = _stated_order(labels)
    if order is None:
        raise DataError(
            f"{labels.column!r} in {table.origin.name} holds names ({listed(labels.names, 3)}), which do not say when "
            "the sessions were. Number them, or give time= a column of dates."
        )
    times = _rising_times(labels.stated(order))
    times = np.arange(1.0, len(order) + 1) if times is None else times
    place = np.argsort(order)[labels.index] * n_numbers + occasion
    is_held = np.zeros((len(order), n_numbers), bool)
    is_held.flat[place] = True
    if binning.listed is not None:
        is_held[:] = True
    elif occasions.when[0] <= 1:  # a count of the nights, unlike days of the year
        is_held = np.logical_or.accumulate(is_held[:, ::-1], axis=1)[:, ::-1]  # all up to a session's last
    session, number = np.nonzero(is_held)
    names = tuple(f"{labels.names[order[k]]}/{occasions.names[n]}" for k, n in zip(session, number, strict=True))
    return np.searchsorted(np.flatnonzero(is_held), place), times[session], names


def _warn_of_gaps(occasions: _Occasions, session: Floats | Ints, origin: Origin) -> bool:
    """Warn if two sessions are no further apart than two neighbouring occasions of one, and say whether they are."""
    gaps, is_between = np.diff(occasions.when), np.diff(session) != 0
    if is_between.all() or not is_between.any() or gaps[is_between].min() > gaps[~is_between].max():
        return False
    close, far = np.where(is_between, gaps, np.inf).argmin(), np.where(is_between, 0, gaps).argmax()
    names = occasions.names
    origin.log.doubt(
        "doubtful sessions",
        f"the sessions of {origin.name}",
        f"{names[close]} and {names[close + 1]} are in different sessions, {counted(int(gaps[close]), 'day')} apart, "
        f"while {names[far]} and {names[far + 1]} are in one, {counted(int(gaps[far]), 'day')} apart. If a session is "
        "cut in two, or two are joined, give sessions= the least gap between sessions, in days.",
    )
    return True


def _warn_of_spacing(when: Floats, is_start: Bools, times: Floats, origin: Origin) -> None:
    """Times that jump between sessions are real ones, and should agree with how far apart the sessions are put."""
    gaps, is_between = np.diff(when), is_start[1:]
    if is_between.all() or not is_between.any() or gaps[is_between].max() <= gaps[~is_between].max():
        return
    for_each_unit = np.diff(when[is_start]) / np.diff(times)
    if for_each_unit.max() > UNEVEN_RATIO * for_each_unit.min():
        origin.log.doubt(
            "uneven sessions",
            f"the sessions of {origin.name}",
            f"they start at {listed(map(label_of, when[is_start]))}, but are taken to be at times "
            f"{listed(map(label_of, times))}. Give intervals=, with the time from each session to the next.",
        )


def _finished(times: Floats, origin: Origin, options: Options) -> Floats:
    """Refuse what is no robust design, and put the sessions as far apart as intervals= says."""
    sessions = Sessions.of(times)
    n_sessions = len(sessions.starts)
    if n_sessions in (1, len(times)):
        outcome = "one session" if n_sessions == 1 else "sessions of one occasion each"
        raise DataError(
            f"sessions={options.sessions!r} makes {outcome} of the {counted(len(times), 'occasion')} of {origin.name}. "
            "A robust design needs several sessions of several occasions. Change the option, or leave it out."
        )
    if options.intervals is None:
        return times
    given = options.intervals
    given = [given] * (n_sessions - 1) if isinstance(given, Real) else as_list(given, "intervals")
    lengths = np.array([finite_number(length, "intervals") for length in given])
    if len(lengths) != n_sessions - 1 or (lengths <= 0).any():
        raise DataError(
            f"With sessions=, intervals= holds only the times between sessions, each above 0. The {n_sessions} "
            f"sessions of {origin.name} need {n_sessions - 1}, and it is [{listed(map(label_of, lengths))}]."
        )
    return np.asarray(times[0] + np.append(0, np.cumsum(lengths))[sessions.index])
