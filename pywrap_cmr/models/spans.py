"""Products of a parameter along an animal's life: survival over a span, and the probability of having bred."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Ints, Numbers, distinct
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design import Design
from pywrap_cmr.models.encounters import Encounters, Steps
from pywrap_cmr.models.param import label
from pywrap_cmr.models.quantities import Quantity, combined, rates
from pywrap_cmr.models.variables import CLOCKS, Variables, factor, unique

_SINCE_MARKING = {"age", "Age", "tsm", "Tsm", "cohort", "Cohort"}
_OWN_COLUMNS = ("initial_age", "start", "end")
_CALENDAR = {"time", "Time", "occasion", "cohort", "Cohort"}


class Lives(NamedTuple):
    """Kinds of animal, with `labels` and one example each in `rows`."""

    variables: Variables
    rows: Encounters
    labels: pd.DataFrame

    @classmethod
    def of(cls, variables: Variables, rows: Encounters, by: Iterable[str], *, by_cohort: bool) -> "Lives":
        """The kinds that the parameter tells apart. Each example is the one that was followed for longest."""
        name, data = variables.parameter.name, variables.data
        used = unique(variables.identifying, by)
        if unknown := [v for v in by if not variables.is_known(str(v)) and v not in _OWN_COLUMNS]:
            raise ModelError(f"{name} cannot be listed by {unknown[0]!r}, which is none of its variables")
        if "td" in used:
            raise ModelError(f"{name} depends on td, and so has no one product over several intervals")
        rows = rows.take(np.argsort(rows.starts - rows.stops, kind="stable"))
        columns = [v for v in used if variables.is_column(v)]
        columns += [c for v in variables.of_steps(used) if v not in CLOCKS for c in data.time_varying(v).values()]
        labels = data.covariates[list(unique(columns))].iloc[rows.record].reset_index(drop=True)
        if by_cohort:
            labels["cohort"] = _plain(data.times)[rows.marked]
        ages = data.initial_age[rows.record]
        if {"age", "Age", "initial_age"} & set(used) and len(np.unique(ages)) > 1:
            labels["initial_age"] = _plain(ages)
        first = distinct([labels[column] for column in labels], len(labels))[1]
        first = np.asarray(labels.iloc[first].sort_values(list(labels.columns)).index)
        return cls(variables, rows.take(first), labels.iloc[first].reset_index(drop=True))

    def frame(self, lived: Bools) -> tuple[pd.DataFrame, Ints, Ints]:
        """The variables over the intervals marked in `lived` (kind, interval), with each row's kind and interval."""
        kind, interval = np.nonzero(lived)
        steps, own = Steps(self.rows, kind, interval + 1), self.variables
        names = own.of_steps(own.identifying)
        return pd.DataFrame({name: own.column(name, steps) for name in names}, index=range(len(kind))), kind, interval


def survival(design: Design, name: str, start: float | None, end: float | None, by: Iterable[str]) -> Quantity:
    """Survival from one occasion to a later one, for each kind of animal that had been marked by then."""
    variables, data = design.layout.variables[name], design.layout.data
    by, rows = tuple(by), design.layout.steps.encounters
    if held := [variable for variable in variables.needed if variable in variables.labels]:
        raise ModelError(f"{name} depends on {held[0]}, which changes over a span; use derive() to follow the moves")
    first = int(rows.marked.min()) if start is None else _occasion(data.times, start)
    last = len(data.times) - 1 if end is None else _occasion(data.times, end)
    by_cohort = bool(_SINCE_MARKING & {*variables.needed, *by})
    if by_cohort:
        rows = rows.take(rows.marked < last if start is None else rows.marked <= first)
    if first >= last or not len(rows.counts):
        raise ModelError(f"no marked animal lives through a span from {data.times[first]:g} to {data.times[last]:g}")
    lives = Lives.of(variables, rows, by, by_cohort=by_cohort)
    begins = np.maximum(lives.rows.marked * by_cohort, first)
    every = np.arange(len(data.intervals))
    frame, kind, interval = lives.frame((every >= begins[:, None]) & (every < last))
    rate, edges = rates(design, name, frame), np.flatnonzero(np.diff(kind, prepend=-1))

    def function(beta: Numbers) -> Numbers:
        product: Numbers = np.multiply.reduceat(rate.function(beta) ** data.intervals[interval, None], edges)
        return product

    labels = lives.labels.assign(start=_plain(data.times)[begins], end=_plain(data.times)[last])
    return combined(labels, function, np.logical_or.reduceat(rate.undetermined, edges))


def ever_happened(design: Design, name: str, rows: Encounters, by: Iterable[str]) -> Quantity:
    """By age, the probability that a once-in-a-life event has happened to a survivor, up to where it is certain."""
    variables, data, by = design.layout.variables[name], design.layout.data, tuple(by)
    by_cohort = bool(_CALENDAR & {*variables.needed, *by}) or len(set(data.intervals)) > 1
    lives = Lives.of(variables, rows.take(rows.starts < rows.stops), by, by_cohort=by_cohort)
    every = np.arange(len(data.intervals))
    frame, kind, interval = lives.frame((every >= lives.rows.marked[:, None]) & (every < lives.rows.stops[:, None]))
    rate = rates(design, name, frame)

    def not_yet(chance: Numbers) -> Numbers:
        table = np.ones((len(lives.labels), len(data.intervals) + 1, chance.shape[1]), chance.dtype)
        table[kind, interval + 1] = 1 - chance
        return np.cumprod(table, axis=1)

    shown = not_yet(rate.function(design.starts(1, 0)))[kind, interval, 0] > 0
    at = kind[shown], interval[shown] + 1
    ages = np.asarray(variables.column("age", Steps(lives.rows, *at)))
    undetermined = not_yet(rate.undetermined[:, None].astype(float))[(*at, 0)] == 0
    return combined(
        lives.labels.iloc[at[0]].assign(age=ages), lambda b: 1 - not_yet(rate.function(b))[at], undetermined
    )


def _plain(times: Numbers) -> Numbers:
    """Whole numbers where they all are, as in the other tables."""
    return np.asarray(factor(times))


def _occasion(times: Numbers, time: float) -> int:
    labels = [label(value) for value in times]
    if label(time) not in labels:
        raise ModelError(f"{time} is not the time of an occasion; the times are {', '.join(labels[:40])}")
    return labels.index(label(time))
