"""Dates of several years as days of one season."""

import calendar
import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.table import label_of
from pywrap_cmr.data.tables.dates import possible_days
from pywrap_cmr.errors import DataError

_COMMON_YEAR = 2001  # one with no 29 February, on whose calendar the dates of all years are laid
_DAYS_IN_A_YEAR = 365
_SHORTEST_OFF_SEASON = 60  # days; a shorter lull in the visits may be no more than bad weather
_MONTH_AND_DAY = re.compile(r"(\d{1,2})(?:-(\d{1,2}))?")


class Season(NamedTuple):
    """The date of day 1, in every year."""

    month: int
    day: int

    @classmethod
    def stated(cls, given: Any) -> "Season":
        """From ``season_start=``: a month, ``"04-20"`` or ``"20 April"``."""
        text = label_of(given)
        if match := _MONTH_AND_DAY.fullmatch(text):
            spelled = f"{_COMMON_YEAR}-{match[1]}-{match[2] or 1}"
        elif re.search("[a-z]", text, re.IGNORECASE):
            spelled = f"{'' if re.search('[0-9]', text) else '1 '}{text} {_COMMON_YEAR}"
        else:
            spelled = ""
        if np.isnan(days := possible_days([spelled], None)[0]).any():
            raise DataError(
                f"season_start= is {given!r}. Give the date of day 1 without its year, as in '20 April' or '04-20', "
                "or a month."
            )
        date = _dates(days)[0]
        return cls(date.month, date.day)

    @classmethod
    def of(cls, days: Floats) -> "Season":
        """The earliest date of any year. Where nesting runs over the new year, that is the first after the lull."""
        dates = {(date.month, min(date.day, 28) if date.month == 2 else date.day) for date in _dates(np.unique(days))}
        ordered = sorted(dates)
        numbers = np.array([datetime.date(_COMMON_YEAR, *date).toordinal() for date in ordered])
        lull_before = np.diff(numbers, prepend=numbers[-1] - _DAYS_IN_A_YEAR)
        return cls(*ordered[lull_before.argmax() if lull_before.max() >= _SHORTEST_OFF_SEASON else 0])

    def year_of(self, days: Floats) -> Ints:
        """The year in which the season of each date started. Dates are days since 1970."""
        year = _dates(days).year.to_numpy(np.int64)
        return np.asarray(year - (days < self.first_day(year)))

    def first_day(self, year: Ints) -> Floats:
        """Day 1 of the season of each year, as days since 1970."""
        month = ((year - 1970) * 12 + self.month - 1).astype("M8[M]")
        return np.asarray(month.astype("M8[D]").astype(np.int64) + self.day - 1.0)

    def names(self, n_days: int) -> tuple[str, ...]:
        """Such as ``20 Apr``, for each day."""
        dates = _dates(self.first_day(np.array([_COMMON_YEAR])) + np.arange(n_days))
        return tuple(f"{date.day} {calendar.month_abbr[date.month]}" for date in dates)

    def __str__(self) -> str:
        return f"{self.month:02}-{self.day:02}"


def before_day_1(found: Ints) -> Bools:
    """The nests that, by the lull between seasons, belong at the start of the next one. Days count from 0."""
    days = np.unique(found)
    lulls, lull_at_day_1 = np.diff(days), days[0] + _DAYS_IN_A_YEAR - days[-1]
    if not lull_at_day_1 < _SHORTEST_OFF_SEASON <= lulls.max(initial=0):
        return np.zeros(len(found), bool)
    return np.asarray(found > days[lulls.argmax()])


def _dates(days: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype(np.int64).astype("M8[D]").astype("M8[s]"))
