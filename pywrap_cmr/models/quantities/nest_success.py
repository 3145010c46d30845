"""Nest success: the product of daily survival over a span of days, or of ages."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints, Numbers, distinct
from pywrap_cmr.errors import ModelError
from pywrap_cmr.limits import MAX_OCCASIONS, require_memory
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.variables import NEST_AGE, Variables, plain_times, unique
from pywrap_cmr.models.param import label
from pywrap_cmr.models.quantities.quantity import Quantity, combined, rates

AGES = (NEST_AGE, "Age", "age")
CALENDAR = ("time", "Time", "occasion")
DAY_FOUND = ("cohort", "Cohort")
SINCE_FOUND = ("tsm", "Tsm")
_OWN_COLUMNS = ("start", "end", "start_age", "end_age")
_BYTES_PER_DAY = 400  # for each day of each row: its variables, its row of the model matrix and its rate


class Span(NamedTuple):
    """What the user asked for: it has an `end` or `ages`, or else it runs to the end of the season."""

    start: float | None
    end: float | None
    ages: tuple[float, float] | None

    @classmethod
    def of(cls, start: float | None, end: float | None, ages: Any, period: Any) -> "Span":
        if sum(option is not None for option in (end, ages, period)) > 1:
            raise ModelError("give only one of end=, ages= and period=, each of which says how long the span is")
        if period is not None:
            ages = (0, whole_days(period, "period"))
        if ages is not None:
            if np.ndim(ages) != 1 or len(ages) != 2 or not all(isinstance(age, Real) for age in ages):
                raise ModelError(f"ages= takes the nest's age at the start and at the end, as in (0, 35), not {ages!r}")
            whole_days(round(ages[1] - ages[0], 10), "the span of ages")
            ages = (ages[0], ages[1])
        return cls(start, end, ages)


def whole_days(value: Any, name: str) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 1 <= value <= MAX_OCCASIONS or value % 1:
        raise ModelError(f"{name} must be a whole number of days, from 1 to {MAX_OCCASIONS:,}, not {value!r}")
    return int(value)


def success(design: Design, span: Span, by: Sequence[str], newdata: pd.DataFrame | None) -> Quantity:
    """Survival through the span, for each kind of nest. Where the date matters and is left open, for each start too.

    A nest is taken as found at the start of the span, which matters only to `cohort` and `Tsm`.
    """
    (variables,) = design.layout.variables.values()
    times, nests = variables.clock.times, _kinds(variables, by) if newdata is None else newdata
    used = _used(variables, nests)
    if moving := [name for name in nests if name in (*AGES, *CALENDAR, *_OWN_COLUMNS[1:])]:
        raise ModelError(f"newdata cannot set {moving[0]}; state the span with start=, end=, ages= or period=")
    if span.ages is None and (ages := [name for name in used if name in AGES]):
        raise ModelError(
            f"s depends on {ages[0]}, so success needs the ages that it spans. Give period=35 or ages=(0, 35), with "
            "the numbers of this species, and start= for the day on which the span starts"
        )
    is_dated = "start" in by or any(_follows_the_date(variables, name, nests) for name in used)
    labels, first = _with_starts(nests, span, times, is_dated)
    if span.ages is None:
        last = len(times) - 1 if span.end is None else _day(span.end, times, "end")
        lengths = last - first
    else:
        lengths = np.full(len(first), round(span.ages[1] - span.ages[0]))
    _check_within_season(first, lengths, times, is_dated)
    if span.ages is None or span.start is not None or "start" in labels:
        labels = labels.assign(start=plain_times(times[first]), end=plain_times(times[first] + lengths))
    if span.ages is not None:
        labels = labels.assign(start_age=span.ages[0], end_age=span.ages[1])
    days = _days(variables, labels, used, first, lengths, span.ages[0] if span.ages else 0)
    rate = rates(design, variables.parameter.name, days, strict=newdata is not None)
    edges = np.cumsum(lengths) - lengths

    def function(beta: Numbers) -> Numbers:
        product: Numbers = np.multiply.reduceat(rate(beta), edges)
        return product

    labels = labels.reset_index(drop=True) if newdata is None else labels
    return combined(labels, function, np.logical_or.reduceat(rate.undetermined, edges))


def _kinds(variables: Variables, by: Sequence[str]) -> pd.DataFrame:
    """The kinds of nest in the data that the model, or `by`, tells apart."""
    data = variables.data
    if wrong := [name for name in by if name not in _OWN_COLUMNS and not variables.columns_behind([name])]:
        raise ModelError(f"success can be listed by a column of the data or by 'start', and not by {wrong[0]!r}")
    frame = data.covariates[list(variables.columns_behind(unique(variables.identifying, by)))]
    first = distinct([frame[name] for name in frame], data.n_records)[1]
    return frame.iloc[first].sort_values(list(frame.columns)).reset_index(drop=True)


def _used(variables: Variables, nests: pd.DataFrame) -> tuple[str, ...]:
    """The variables on which a day's survival depends, once the `nests` have given theirs."""
    are_given = all(name in nests for name in variables.joined)
    keys = (name for rule in variables.rules for name in rule.where)
    return unique(variables.param.formula.fixed_variables, () if are_given else variables.join_keys, keys)


def _follows_the_date(variables: Variables, name: str, nests: pd.DataFrame) -> bool:
    if name in DAY_FOUND:
        return not any(twin in nests for twin in DAY_FOUND)
    return name in CALENDAR or _varies_by_day(variables, name, nests)


def _varies_by_day(variables: Variables, name: str, nests: pd.DataFrame) -> bool:
    is_other = name in nests or name in variables.clocks or name in variables.joined or variables.is_column(name)
    return not is_other and bool(variables.data.time_varying(name))


def _with_starts(nests: pd.DataFrame, span: Span, times: Numbers, is_dated: bool) -> tuple[pd.DataFrame, Ints]:
    """The rows of the table, and the day on which the span of each starts, from 0."""
    if "start" in nests:
        if span.start is not None:
            raise ModelError("give the start either as start= or as a column of newdata, and not both")
        return nests, np.array([_day(start, times, "start") for start in nests["start"]], np.intp)
    if span.start is not None or span.ages is None or not is_dated:
        return nests, np.full(len(nests), 0 if span.start is None else _day(span.start, times, "start"))
    starts = np.arange(max(len(times) - round(span.ages[1] - span.ages[0]), 1))
    first = np.tile(starts, len(nests))
    return nests.iloc[np.repeat(np.arange(len(nests)), len(starts))].assign(start=times[first]), first


def _day(time: Any, times: Numbers, option: str) -> int:
    if label(time) not in (labels := list(map(label, times))):
        raise ModelError(f"{option} is {time!r}, and must be a day of the season, from {labels[0]} to {labels[-1]}")
    return labels.index(label(time))


def _check_within_season(first: Ints, lengths: Ints, times: Numbers, is_dated: bool) -> None:
    if (lengths < 1).any():
        raise ModelError(f"the span starts on day {times[first[lengths.argmin()]]:g}, and must end on a later day")
    if is_dated and (late := first + lengths >= len(times)).any():
        row = late.argmax()
        raise ModelError(
            f"a span of {lengths[row]} days from day {times[first[row]]:g} runs past the season's last day, "
            f"{times[-1]:g}, and s depends on the date. Start it earlier, or make it shorter"
        )


def _days(
    variables: Variables, labels: pd.DataFrame, used: Sequence[str], first: Ints, lengths: Ints, start_age: float
) -> pd.DataFrame:
    """A row for each day of each span, with the variables of that day."""
    remedy = "Choose the nests with predict(), or one day with start=."
    require_memory(_BYTES_PER_DAY * float(lengths.sum()), f"the success of {len(labels):,} kinds of nest", remedy)
    row = np.repeat(np.arange(len(labels)), lengths)
    elapsed = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
    origin, day = variables.clock.times[0], first[row] + elapsed
    days = labels[[name for name in labels if name in (*variables.needed, *variables.clocks)]].iloc[row]
    days = days.reset_index(drop=True).assign(time=origin + day, age=start_age + elapsed, NestAge=start_age + elapsed)
    for twins, values in ((DAY_FOUND, origin + first[row]), (SINCE_FOUND, elapsed)):
        if not any(name in days for name in twins):
            days[twins[0]] = values
    for stem in (name for name in used if _varies_by_day(variables, name, labels)):
        columns = variables.data.time_varying(stem)
        wanted, place = np.unique(day, return_inverse=True)
        if not all(columns.get(k) in labels for k in wanted.tolist()):
            raise ModelError(f"s needs a value of {stem!r} on every day of the span; give it in a column of newdata")
        days[stem] = labels[[columns[k] for k in wanted.tolist()]].to_numpy()[row, place]
    return days
