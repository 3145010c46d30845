"""The times that labels of occasions state: ``y2011``, ``2019/20``, ``May 2021``, ``X2021.06.01``, ``day14``."""

import datetime
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.data.table import shared_start
from pywrap_cmr.data.tables.dates import in_units, possible_days

Unit = Literal["number", "year", "month", "week", "day"]

_YEAR = r"(?:1[89]|2[01])\d\d"
_SEASON = re.compile(rf"({_YEAR})[-/._–](\d\d|{_YEAR})")
_YEAR_FIRST = re.compile(rf"({_YEAR})[-/._ ]?(\d\d)|({_YEAR})[-/._ ](\d|[a-z]{{3,9}})", re.IGNORECASE)
_MONTH_FIRST = re.compile(rf"(\d\d?|[a-z]{{3,9}})[-/._ ]({_YEAR})|([a-z]{{3,9}})({_YEAR})", re.IGNORECASE)
_SHORT_MONTH = re.compile(r"([a-z]{3,9})[-/._ ]?(\d\d)", re.IGNORECASE)
_WEEK = re.compile(rf"({_YEAR})[-_ .]?(?:w|wk|week) ?(\d\d?)", re.IGNORECASE)
_COUNTER_AND_YEAR = re.compile(rf"(\d\d?)\D+({_YEAR})")
# Without a year, 1.2 and 1-2 are more often a session and its day than a date, so those marks need both zeros.
_NUMERIC_DAY = r"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d[-.]\d\d"
_DAY_OF_MONTH = re.compile(rf"\d\d?[-/._ ]?[a-z]{{3,9}}|[a-z]{{3,9}}[-/._ ]?\d\d?|{_NUMERIC_DAY}", re.IGNORECASE)
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTH_OF_NAME = {name[:n]: k for k, name in enumerate(_MONTHS) for n in (3, 4, len(name))}
# Starting in each of these, a study meets no 29 February, or meets one in its first year, or in its second.
_TRIAL_YEARS = 2001, 2004, 2003


class LabelTimes(NamedTuple):
    """`values` are years, or months, weeks or days since 1970; None if day and month could be either way round.

    Labels with no year are taken to run on from the first of them, and only they have a `year_length`, in the unit.
    """

    unit: Unit
    values: Floats | None
    year_length: int | None = None


def label_times(labels: Sequence[str], date_format: str | None = None) -> LabelTimes | None:
    """The times, if all the labels state one in the same way. Text that they all start or end with is ignored."""
    cores = [core.removesuffix(".0") for core in _without_shared_text(labels)]
    if date_format is not None and (dated := _dates(labels, date_format) or _dates(cores, date_format)):
        return dated
    if all(re.fullmatch(_YEAR, core) for core in cores):
        return LabelTimes("year", np.array(cores, float))
    for texts in (labels, cores):
        if _may_be_days_or_years(texts):
            return None
        for spelling in (_seasons, _numbered_years, _weeks, _months, _month_names, _dates, _days_without_year):
            if times := spelling(texts):
                return times
    if all(re.fullmatch(r"\d{1,9}", core) for core in cores):
        return LabelTimes("number", np.array(cores, float))
    return None


def mention_times(labels: Sequence[str]) -> bool:
    """Whether every label has a year, a month or a day in it, though `label_times` may not make them out."""

    def mentions_time(label: str) -> bool:
        has_month = any(word in _MONTH_OF_NAME for word in re.findall("[a-z]+", label.lower()))
        return has_month or bool(re.search(rf"(?<!\d){_YEAR}(?!\d)", label))

    cores = _without_shared_text(labels)
    return all(map(mentions_time, cores)) or all(re.fullmatch(_NUMERIC_DAY, core) for core in cores)


def _without_shared_text(labels: Sequence[str]) -> list[str]:
    lowered = [label.lower() for label in labels]
    start = re.split(r"\d", shared_start(lowered))[0]
    end = re.split(r"\d", shared_start([label[::-1] for label in lowered]))[0]
    return [label[len(start) : len(label) - len(end)] for label in lowered]


def _seasons(texts: Sequence[str]) -> LabelTimes | None:
    """Winters such as 2019/20, by the year in which they start."""
    matches = [match for text in texts if (match := _SEASON.fullmatch(text))]
    if len(matches) == len(texts) and all((int(match[2]) - int(match[1])) % 100 == 1 for match in matches):
        return LabelTimes("year", np.array([match[1] for match in matches], float))
    return None


def _numbered_years(texts: Sequence[str]) -> LabelTimes | None:
    """Such as 1_2011, 2_2012, 3_2014, where the first number counts the occasions and is no month."""
    matches = [match for text in texts if (match := _COUNTER_AND_YEAR.fullmatch(text))]
    years = np.array([match[2] for match in matches], float)
    is_counted = [int(match[1]) for match in matches] == list(range(1, len(texts) + 1))
    return LabelTimes("year", years) if is_counted and (np.diff(years) > 0).all() else None


def _weeks(texts: Sequence[str]) -> LabelTimes | None:
    """ISO weeks, such as 2020-W53."""
    matches = [match for text in texts if (match := _WEEK.fullmatch(text))]
    try:
        mondays = [datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1) for match in matches]
    except ValueError:
        return None
    return LabelTimes("week", in_units(possible_days(mondays, None)[0], "week")) if len(matches) == len(texts) else None


def _month_names(texts: Sequence[str]) -> LabelTimes | None:
    """Such as Nov, Dec, Mar, which must fall within twelve months."""
    if not all(text.lower() in _MONTH_OF_NAME for text in texts):
        return None
    months = np.array([_MONTH_OF_NAME[text.lower()] for text in texts], float)
    since_first = (months - months[0]) % 12
    return LabelTimes("month", months[0] + since_first, year_length=12) if (np.diff(since_first) > 0).all() else None


def _with_centuries(texts: Sequence[str]) -> Sequence[str]:
    """A spreadsheet's May-21, Jun-21 as months of 2021. Where a month repeats or the numbers jump, they are days."""
    matches = [match for text in texts if (match := _SHORT_MONTH.fullmatch(text))]
    if len(matches) < len(texts) or any(
        a[1] == b[1] or int(b[2]) - int(a[2]) not in (0, 1) for a, b in pairwise(matches)
    ):
        return texts
    return [f"{match[1]} 20{match[2]}" for match in matches]


def _may_be_days_or_years(texts: Sequence[str]) -> bool:
    """Whether labels such as Jun 21 and Jul 22 could as well be a month apart as thirteen months."""
    matches = [match for text in texts if (match := _SHORT_MONTH.fullmatch(text))]
    if len(matches) < len(texts) or (months := _months(texts)) is None or months.values is None:
        return False
    could_be_days = all(1 <= int(match[2]) <= 31 for match in matches) and _month_names([match[1] for match in matches])
    return bool(could_be_days and (np.diff(months.values) > 12).any())


def _months(texts: Sequence[str]) -> LabelTimes | None:
    first_days = []
    for text in _with_centuries(texts):
        if match := _YEAR_FIRST.fullmatch(text):
            year, month = filter(None, match.groups())
        elif match := _MONTH_FIRST.fullmatch(text):
            month, year = filter(None, match.groups())
        else:
            return None
        first_days.append(f"{year} {month} 1" if month.isdigit() else f"1 {month} {year}")
    dates = _dates(first_days, None)
    return None if dates is None or dates.values is None else LabelTimes("month", in_units(dates.values, "month"))


def _dates(texts: Sequence[str], date_format: str | None = None) -> LabelTimes | None:
    candidates = [days for days in possible_days(texts, date_format) if not np.isnan(days).any()]
    if not candidates:
        return None
    return LabelTimes("day", candidates[0] if all((days == candidates[0]).all() for days in candidates) else None)


def _days_without_year(texts: Sequence[str]) -> LabelTimes | None:
    """Such as 30 Dec, 3 Jan or 6/1, 6/19: days within twelve months, whose gaps do not depend on the year."""
    if not all(map(_DAY_OF_MONTH.fullmatch, texts)):
        return None
    pairs = [[int(number) for number in re.findall(r"\d+", text)] for text in texts]
    if all(len(pair) == 2 and pair[0] <= 12 for pair in pairs) and all(
        earlier[0] != later[0] and later[1] - earlier[1] in (0, 1) for earlier, later in pairwise(pairs)
    ):
        return None  # 11/21, 12/21 and 01/22 may as well be months of 2021 and 2022
    spaced = [re.sub(r"(?i)(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " ", text) for text in texts]
    candidates = [days for year in _TRIAL_YEARS for days in _from_year(spaced, year)]
    if not candidates or any((np.diff(days) != np.diff(candidates[0])).any() for days in candidates):
        return None
    return LabelTimes("day", candidates[0], year_length=365)


def _from_year(texts: Sequence[str], year: int) -> Iterator[Floats]:
    """For each order of day and month in which they rise, the days if the first of them falls in `year`."""
    this_year, next_year = (possible_days([f"{text} {stated}" for text in texts], None) for stated in (year, year + 1))
    for days, days_next_year in zip(this_year, next_year, strict=True):
        days = np.where(days < days[0], days_next_year, days)
        if (np.diff(days) > 0).all():
            yield days
