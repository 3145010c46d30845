"""Sort the times or dates of captures into occasions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.dates import checked_breaks, times_of
from pywrap_cmr.data.histories import check_size
from pywrap_cmr.data.records import Options
from pywrap_cmr.data.study import as_list, finite_number
from pywrap_cmr.data.table import Table, label_of, listed, quoted
from pywrap_cmr.errors import DataError, DataWarning, warn

_UNITS = {"year": "Y", "month": "M", "day": "D"}


@dataclass(frozen=True)
class Binning:
    occasions: Any = None
    breaks: Any = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.occasions, str) and self.occasions not in _UNITS:
            raise DataError(f"occasions= is {self.occasions!r}. Use {listed(_UNITS)}, or a list of times, or breaks=.")
        if self.occasions is not None and self.breaks is not None:
            raise DataError("occasions= and breaks= each define the occasions. Give only one.")

    def of_days(self, days: Floats) -> Any:
        if self.breaks is not None:
            edges = checked_breaks(as_list(self.breaks, "breaks"), True, self.date_format)
            return np.searchsorted(edges, days, "right") - 1
        unit = _UNITS[self.occasions] if isinstance(self.occasions, str) else "D"
        return days.astype(np.int64).astype("M8[D]").astype(f"M8[{unit}]").astype(np.int64)


class Schedule(NamedTuple):
    occasion: Ints  # (capture,)
    times: Floats  # (occasion,)
    moment: Floats  # (capture,): puts the captures of one occasion in order


def schedule(table: Table, name: str, binning: Binning, options: Options) -> Schedule:
    """Each capture's occasion. Occasions at which nothing was caught are kept."""
    moment, dated = times_of(table.frame[name], table.origin, binning.date_format, binning.of_days)
    if binning.breaks is not None:
        edges = checked_breaks(as_list(binning.breaks, "breaks"), dated, binning.date_format)
        occasion = np.searchsorted(edges, moment, "right") - 1
        _refuse(table, name, (occasion < 0) | (moment >= edges[-1]), "is outside breaks=, whose last ends the study")
        times = _dated_break_times(edges, options) if dated else edges[:-1]
    elif dated:
        if not isinstance(binning.occasions, str):
            raise DataError(
                f"{name!r} in {table.origin.name} holds dates. Say how they make occasions, with occasions='year', "
                "'month' or 'day', or with breaks=."
            )
        bins = binning.of_days(moment)
        occasion = bins - bins.min()
        times = np.arange(occasion.max() + 1.0) + (1970 + bins.min() if binning.occasions == "year" else 1)
    else:
        if isinstance(binning.occasions, str) and (binning.occasions != "year" or moment.max() > 9999):
            raise DataError(
                f"occasions={binning.occasions!r} needs dates, and {name!r} holds numbers. "
                "If they are a spreadsheet's day numbers, give date_format='excel'."
            )
        values = np.floor(moment) if isinstance(binning.occasions, str) else moment.round(10)
        times = _numeric_times(values, binning, options, table.origin.name)
        occasion = np.searchsorted(times, values).clip(max=len(times) - 1)
        _refuse(table, name, times[occasion] != values, f"is not among the occasions ({listed(map(label_of, times))})")
    check_size(1, len(times), table.origin.name)
    if len(empty := np.flatnonzero(np.bincount(occasion, minlength=len(times)) == 0)):
        warn(
            f"{table.origin.name} has no captures at time {listed(map(label_of, times[empty]))}. The occasion is kept. "
            "If nobody searched then, fix p at 0 there, or list the real ones in occasions= or breaks=.",
            DataWarning,
        )
    return Schedule(occasion, times, moment)


def _refuse(table: Table, name: str, wrong: Bools, fault: str) -> None:
    if wrong.any():
        cell = quoted(table.frame[name].iloc[wrong.argmax()])
        raise DataError(f"{table.origin.first(wrong)}: {cell} {fault}. Correct the row, or the occasions.")


def _numeric_times(values: Floats, binning: Binning, options: Options, name: str) -> Floats:
    if binning.occasions is not None and not isinstance(binning.occasions, str):
        times = np.array([finite_number(time, "occasions") for time in as_list(binning.occasions, "occasions")])
        if not len(times) or (np.diff(times) <= 0).any():
            raise DataError("occasions= must list the times in rising order, each once.")
        return times.round(10)
    seen = np.unique(values)
    if options.intervals is not None and np.size(options.intervals) == len(seen) - 1 > 0:
        return seen
    if (seen != np.round(seen)).any():
        return seen
    start = seen[0] if options.begin_time is None else finite_number(options.begin_time, "begin_time")
    start = start if 0 <= seen[0] - start < 100 and start == round(start) else seen[0]
    count = options.n_occasions or int(seen[-1] - start) + 1
    check_size(1, count, name)
    return start + np.arange(count, dtype=float)


def _dated_break_times(edges: Floats, options: Options) -> Floats:
    """Years, where each occasion starts in a new one; otherwise 1, 2, ..."""
    gaps = np.diff(edges[:-1])
    if options.intervals is None and len(gaps) and gaps.max() > 1.15 * gaps.min():
        warn(
            f"The occasions of breaks= start from {gaps.min():g} to {gaps.max():g} days apart, but are taken to be "
            "one unit of time apart. Give intervals= for survival per unit of time.",
            DataWarning,
        )
    years = Binning("year").of_days(edges[:-1]) + 1970.0
    return np.arange(len(years), dtype=float) + (years[0] if (np.diff(years) == 1).all() else 1)
