"""Sort the times, dates or named sessions of captures into occasions."""

import calendar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.checks.calendar import check_seasons
from pywrap_cmr.data.checks.values import far_in_time
from pywrap_cmr.data.covariates import numbers
from pywrap_cmr.data.histories import check_size
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.study import as_list, finite_number
from pywrap_cmr.data.table import Table, label_of, listed, quoted
from pywrap_cmr.data.tables.dates import checked_breaks, holds_dates, in_units, times_of
from pywrap_cmr.data.tables.listed_occasions import dated_occasions, named_occasions, unlisted_names
from pywrap_cmr.errors import DataError

_UNITS = ("year", "month", "week", "day")
_SAMPLE_ROWS = 200  # which tell names from numbers
_LAST_YEAR = 9999  # larger numbers are a spreadsheet's days
_LONGEST_LEAD = 100  # occasions before the first capture; a begin_time earlier still only relabels the times
UNEVEN_RATIO = 1.15  # of the longest gap to the shortest: calendar months differ by 31 / 28, and count as even


@dataclass(frozen=True)
class Binning:
    occasions: Any = None
    breaks: Any = None
    date_format: str | None = None
    season_start: int | str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.occasions, str) and self.occasions not in _UNITS:
            raise DataError(
                f"occasions= is {self.occasions!r}. For one row per capture, use {listed(_UNITS)}, or list the "
                "occasions' times, dates or names."
            )
        if self.occasions is not None and self.breaks is not None:
            raise DataError("occasions= and breaks= each define the occasions. Give only one.")
        if self.season_start is not None and (self.breaks is not None or self.unit not in ("year", None)):
            raise DataError("season_start= is for occasions that are years. Leave it out, or give occasions='year'.")

    @property
    def unit(self) -> str | None:
        """The unit in which dates are binned, if there is one."""
        if self.occasions is None and self.season_start is not None:
            return "year"
        return self.occasions if isinstance(self.occasions, str) else None

    @cached_property
    def listed(self) -> list[Any] | None:
        is_list = self.occasions is not None and not isinstance(self.occasions, str)
        return as_list(self.occasions, "occasions") if is_list else None

    @cached_property
    def first_month(self) -> int:
        given = "1" if self.season_start is None else label_of(self.season_start).lower()
        for month in range(1, 13):
            if given in (str(month), calendar.month_name[month].lower(), calendar.month_abbr[month].lower()):
                return month
        raise DataError(f"season_start= is {self.season_start!r}. Give the month in which a season starts, 1 to 12.")

    def of_days(self, days: Floats) -> Any:
        if self.breaks is not None:
            edges = checked_breaks(as_list(self.breaks, "breaks"), True, self.date_format)
            return np.searchsorted(edges, days, "right") - 1
        return in_units(days, self.unit or "day", self.first_month)


class Schedule(NamedTuple):
    occasion: Ints  # (capture,)
    times: Floats  # (occasion,)
    moment: Floats  # (capture,): puts the captures of one occasion in order
    names: tuple[str, ...] = ()  # (occasion,), where the times are only a count
    session_column: str | None = None


def schedule(table: Table, name: str, binning: Binning, options: Options) -> Schedule:
    """Each capture's occasion. Occasions at which nothing was caught are kept."""
    is_dated = holds_dates(table.frame[name], binning.date_format)
    found = placed(table, name, binning, options, is_dated)
    check_empty(found, table, binning, is_dated)
    return found


def placed(table: Table, name: str, binning: Binning, options: Options, is_dated: bool) -> Schedule:
    column = table.frame[name]
    if binning.season_start is not None and not is_dated:
        raise DataError(f"season_start= needs dates, and {name!r} in {table.origin.name} holds none. Leave it out.")
    if is_dated and binning.listed is not None:
        labels = tuple(map(label_of, binning.listed))
        found = Schedule(
            *dated_occasions(column, table.origin, labels, binning.date_format, binning.first_month), labels
        )
    elif not is_dated and (names := _names(table, name, binning, options)) is not None:
        found = Schedule(*named_occasions(column, table.origin, names), names)
    else:
        found = _binned(table, name, binning, options)
    check_size(1, len(found.times), table.origin.name)
    return found


def _names(table: Table, name: str, binning: Binning, options: Options) -> tuple[str, ...] | None:
    """The occasions' names in order, or None if they are times."""
    column = table.frame[name]
    if binning.listed is not None:
        times = numbers(pd.Series(binning.listed, dtype=object))
        are_names = np.isnan(times).any() or (options.intervals is not None and (np.diff(times) < 0).any())
        return tuple(map(label_of, binning.listed)) if are_names else None
    sample = numbers(column.iloc[:_SAMPLE_ROWS].dropna())
    if 2 * np.isnan(sample).sum() <= len(sample) or binning.breaks is not None:
        return None
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered and binning.unit is None:
        return tuple(map(label_of, column.cat.categories))
    raise unlisted_names(column, table.origin)


def _binned(table: Table, name: str, binning: Binning, options: Options) -> Schedule:
    moment, dated = times_of(table.frame[name], table.origin, binning.date_format, binning.of_days)
    if binning.breaks is not None:
        breaks = as_list(binning.breaks, "breaks")
        edges = checked_breaks(breaks, dated, binning.date_format)
        occasion = np.searchsorted(edges, moment, "right") - 1
        _refuse(table, name, (occasion < 0) | (moment >= edges[-1]), "is outside breaks=, whose last ends the study")
        if not dated:
            return Schedule(occasion, edges[:-1], moment)
        return Schedule(occasion, _dated_break_times(edges, table, options), moment, tuple(map(label_of, breaks[:-1])))
    if dated:
        return _calendar_schedule(table, name, moment, binning)
    if binning.unit is not None and (binning.unit != "year" or moment.max() > _LAST_YEAR):
        raise DataError(
            f"occasions={binning.unit!r} needs dates, and {name!r} holds numbers. Leave the option out; or, if they "
            "are a spreadsheet's day numbers, give date_format='excel'."
        )
    values = moment.round(10) if binning.unit is None else np.floor(moment)
    if binning.listed is None and options.intervals is None:
        check_far_times(values, table, name)
    times = _numeric_times(values, binning, options, table.origin.name)
    occasion = np.searchsorted(times, values).clip(max=len(times) - 1)
    _refuse(table, name, times[occasion] != values, f"is not among the occasions ({listed(map(label_of, times))})")
    return Schedule(occasion, times, moment)


def _calendar_schedule(table: Table, name: str, days: Floats, binning: Binning) -> Schedule:
    if (unit := binning.unit) is None:
        raise DataError(
            f"{name!r} in {table.origin.name} holds dates. Say how they make occasions: give occasions='year' "
            "(or month, week or day); or list the dates of the surveys in occasions=; or give breaks=."
        )
    if unit == "year" and binning.season_start is None:
        check_seasons(days, table.origin)
    bins = binning.of_days(days)
    check_far_times(bins, table, name)
    occasion = (bins - bins.min()).astype(np.intp)
    check_size(1, occasion.max() + 1, table.origin.name)
    steps = np.arange(occasion.max() + 1.0)
    if unit == "year":
        return Schedule(occasion, bins.min() + steps, days)
    first_day = np.datetime64(int(days.min()), "D")
    if unit == "week":
        starts = np.busday_offset(first_day, 0, "backward", "Mon") + 7 * steps.astype(int)
    else:
        starts = first_day.astype("M8[M]" if unit == "month" else "M8[D]") + steps.astype(int)
    return Schedule(occasion, steps + 1, days, tuple(map(str, starts)))


def check_far_times(times: Floats, table: Table, name: str) -> None:
    if (far := far_in_time(times)).any():
        column = table.frame[name]
        first, last = (label_of(column[~far].iloc[k]) for k in (times[~far].argmin(), times[~far].argmax()))
        table.origin.log.doubt(
            "far time",
            table.origin.first(far),
            f"{name!r} is {label_of(column.iloc[far.argmax()])}, far from the others, which run from {first} to "
            f"{last}. The study is stretched to include it. If it is a slip, correct it.",
        )


def check_empty(found: Schedule, table: Table, binning: Binning, is_dated: bool) -> None:
    if not len(empty := np.flatnonzero(np.bincount(found.occasion, minlength=len(found.times)) == 0)):
        return
    if binning.breaks is not None:
        remedy = "join it to a neighbour in breaks="
    elif is_dated and binning.unit == "week":
        remedy = "give the starts of the real ones, and then the end, in breaks=, with their intervals="
    else:
        remedy = "list only the real ones in occasions="
    labels = [found.names[k] if found.names else label_of(found.times[k]) for k in empty]
    table.origin.log.doubt(
        "empty occasion",
        f"time {listed(labels)}",
        f"{table.origin.name} has no captures at time {listed(labels)}. The occasion is kept. "
        f"If nobody searched then, fix p at 0 there, or {remedy}.",
    )


def _refuse(table: Table, name: str, wrong: Bools, fault: str) -> None:
    if wrong.any():
        cell = quoted(table.frame[name].iloc[wrong.argmax()])
        raise DataError(f"{table.origin.first(wrong)}: {cell} {fault}. Correct the row, or the occasions.")


def _numeric_times(values: Floats, binning: Binning, options: Options, name: str) -> Floats:
    if binning.listed is not None:
        times = np.array([finite_number(time, "occasions") for time in binning.listed])
        if not len(times) or (np.diff(times) <= 0).any():
            raise DataError(
                "occasions= must list the times in rising order, each once. If the numbers are only the occasions' "
                "names, give intervals= too."
            )
        return times.round(10)
    seen = np.unique(values)
    if options.intervals is not None and np.size(options.intervals) == len(seen) - 1 > 0:
        return seen
    if (seen != np.round(seen)).any():
        return seen
    start = seen[0] if options.begin_time is None else finite_number(options.begin_time, "begin_time")
    start = start if 0 <= seen[0] - start < _LONGEST_LEAD and start == round(start) else seen[0]
    count = options.n_occasions or int(seen[-1] - start) + 1
    check_size(1, count, name)
    return start + np.arange(count, dtype=float)


def _dated_break_times(edges: Floats, table: Table, options: Options) -> Floats:
    """Years, where each occasion starts in a new one; otherwise 1, 2, ..."""
    gaps = np.diff(edges[:-1])
    if options.intervals is None and len(gaps) and gaps.max() > UNEVEN_RATIO * gaps.min():
        table.origin.log.doubt(
            "uneven breaks",
            "breaks=",
            f"The occasions of breaks= start from {gaps.min():g} to {gaps.max():g} days apart, but are taken to be "
            "one unit of time apart. Give intervals= for survival per unit of time.",
        )
    years = in_units(edges[:-1], "year")
    return np.arange(len(years), dtype=float) + (years[0] if (np.diff(years) == 1).all() else 1)
