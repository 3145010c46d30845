"""Products of a parameter along an animal's life: survival over a span, and the probability of having bred."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints, Numbers, distinct
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design.clock import Clock
from pywrap_cmr.models.design.encounters import Encounters
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.variables import CLOCKS, SINCE_MARKING, Variables, plain_times, unique
from pywrap_cmr.models.param import label
from pywrap_cmr.models.quantities.quantity import Quantity, combined, rates

_AGES = {"age", "Age"}
_CALENDAR = {"time", "Time", "occasion", "cohort", "Cohort"}
_OWN_COLUMNS = ("initial_age", "start", "end")


class Lives(NamedTuple):
    """Kinds of animal. `labels` hold their covariates; the occasion `marked` and the `initial_age` are (kind,)."""

    variables: Variables
    labels: pd.DataFrame
    marked: Ints
    initial_age: Floats
    listed: bool

    @classmethod
    def of(cls, variables: Variables, rows: Encounters, by: Sequence[str], *, by_cohort: bool) -> "Lives":
        """The kinds in the data that the parameter tells apart, each marked as early as any of its animals."""
        name, data = variables.parameter.name, variables.data
        if unknown := [v for v in by if not variables.is_known(str(v)) and v not in _OWN_COLUMNS]:
            raise ModelError(f"{name} cannot be listed by {unknown[0]!r}, which is none of its variables")
        used, rows = unique(variables.identifying, by), rows.take(np.argsort(rows.marked, kind="stable"))
        columns = [v for v in used if variables.is_column(v)]
        columns += [c for v in variables.of_steps(used) if v not in CLOCKS for c in data.time_varying(v).values()]
        labels = data.covariates[list(unique(columns))].iloc[rows.record].reset_index(drop=True)
        ages = data.initial_age[rows.record]
        if by_cohort:
            labels["cohort"] = plain_times(data.times)[rows.marked]
        if {*_AGES, "initial_age"} & set(used) and len(np.unique(ages)) > 1:
            labels["initial_age"] = plain_times(ages)
        first = distinct([labels[column] for column in labels], len(labels))[1]
        first = np.asarray(labels.iloc[first].sort_values(list(labels.columns)).index)
        return cls(variables, labels.iloc[first].reset_index(drop=True), rows.marked[first], ages[first], True)

    @classmethod
    def given(cls, variables: Variables, rows: Encounters, newdata: pd.DataFrame, marked: int) -> "Lives":
        """The rows of a frame, as animals marked at one occasion unless it has a column `cohort`."""
        name, data = variables.parameter.name, variables.data
        if moving := [v for v in newdata.columns if v in CLOCKS and v != "cohort"]:
            raise ModelError(f"{moving[0]} changes along a life, so newdata cannot set it; use cohort and initial_age")
        ages = np.unique(data.initial_age[rows.record])
        if "initial_age" not in newdata and len(ages) > 1 and _AGES & set(variables.needed):
            raise ModelError(f"{name} depends on age, so newdata needs a column 'initial_age'")
        age = pd.to_numeric(newdata["initial_age"], errors="coerce") if "initial_age" in newdata else ages[0]
        cohorts = [_occasion(variables.clock, time) for time in newdata["cohort"]] if "cohort" in newdata else marked
        return cls(variables, newdata, np.full(len(newdata), cohorts), np.full(len(newdata), age, float), False)

    def in_each_class(self) -> "Lives":
        """Each kind once for each hidden class."""
        classes = np.asarray(self.variables.labels["mixture"].categories)
        kind = np.repeat(np.arange(len(self.labels)), len(classes))
        labels = self.labels.iloc[kind].assign(mixture=np.tile(classes, len(self.labels)))
        labels = labels.reset_index(drop=True) if self.listed else labels
        return self._replace(labels=labels, marked=self.marked[kind], initial_age=self.initial_age[kind])

    def rates(self, design: Design, lived: Bools) -> tuple[Quantity, Ints, Ints]:
        """The parameter over the intervals marked in `lived` (kind, interval), with each row's kind and interval."""
        own, clock, name = self.variables, self.variables.clock, self.variables.parameter.name
        if "td" in own.needed:
            raise ModelError(f"{name} depends on td, and so has no one product over several intervals")
        kind, interval = np.nonzero(lived)
        marked, aged = self.marked[kind], interval + 1 if own.parameter.stage.ages_at_end else interval
        frame = self.labels.iloc[kind].reset_index(drop=True)
        frame = frame.assign(time=clock.times[interval], cohort=clock.times[marked])
        if own.structure.by_session:
            frame["session"] = frame["time"]
        frame["tsm"] = clock.between(marked, interval)
        frame["age"] = clock.between(marked, aged, self.initial_age[kind])
        for stem in (v for v in own.of_steps(own.identifying) if v not in own.clocks and v not in frame):
            columns = own.data.time_varying(stem)
            if not columns or not all(columns.get(i) in frame for i in set(interval.tolist())):
                raise ModelError(f"{name} needs a value of {stem!r} throughout; give it in a column of newdata")
            values = frame[[columns[i] for i in np.unique(interval)]].to_numpy()
            frame[stem] = values[np.arange(len(kind)), np.unique(interval, return_inverse=True)[1]]
        return rates(design, name, frame, strict=not self.listed), kind, interval


def survival(
    design: Design, name: str, start: float | None, end: float | None, by: Iterable[str], newdata: pd.DataFrame | None
) -> Quantity:
    """Survival from one occasion to a later one, for each kind of animal that had been marked by then."""
    variables, data = design.layout.variables[name], design.layout.data
    by, rows = tuple(by), design.layout.encounters
    structure = variables.structure
    for_life = ("mixture",) if structure.has_classes and not structure.by_session else ()
    if held := [variable for variable in variables.needed if variable in variables.labels and variable not in for_life]:
        raise ModelError(f"{name} depends on {held[0]}, which changes over a span; use derive() to follow the moves")
    first = int(rows.marked.min()) if start is None else _occasion(variables.clock, start)
    last = len(data.times) - 1 if end is None else _occasion(variables.clock, end)
    by_cohort = bool(set(SINCE_MARKING) & {*variables.needed, *by})
    if newdata is None:
        if by_cohort:
            marked = data.times[rows.marked]
            rows = rows.take(marked < data.times[last] if start is None else marked <= data.times[first])
        lives = Lives.of(variables, rows, by, by_cohort=by_cohort)
    else:
        lives = Lives.given(variables, rows, newdata, first)
    if for_life and "mixture" in (*variables.needed, *by) and "mixture" not in lives.labels:
        lives = lives.in_each_class()
    from_marking = by_cohort or newdata is not None
    begins = np.maximum(lives.marked, first) if from_marking else np.full(len(lives.marked), first)
    if not len(begins) or data.times[begins.max()] >= data.times[last]:
        since = data.times[begins.max(initial=first)]
        raise ModelError(f"no marked animal lives through a span from {since:g} to {data.times[last]:g}")
    every = np.arange(len(data.intervals))
    rate, kind, interval = lives.rates(design, (every >= begins[:, None]) & (every < last) & (data.intervals > 0))
    edges = np.flatnonzero(np.diff(kind, prepend=-1))

    def function(beta: Numbers) -> Numbers:
        product: Numbers = np.multiply.reduceat(rate.function(beta) ** data.intervals[interval, None], edges)
        return product

    labels = lives.labels.assign(start=plain_times(data.times)[begins], end=plain_times(data.times)[last])
    return combined(labels, function, np.logical_or.reduceat(rate.undetermined, edges))


def ever_happened(
    design: Design, name: str, rows: Encounters, by: Iterable[str], newdata: pd.DataFrame | None
) -> Quantity:
    """By age, the probability that a once-in-a-life event has happened to a survivor, up to where it is certain.

    Listed `by` age, it goes on to the end of the study.
    """
    variables, data, by = design.layout.variables[name], design.layout.data, tuple(by)
    unequal = len(set(variables.clock.settled(data.intervals))) > 1
    by_cohort = bool(_CALENDAR & {*variables.needed, *by}) or unequal
    if newdata is None:
        lives = Lives.of(variables, rows.take(rows.starts < rows.stops), by, by_cohort=by_cohort)
    else:
        lives = Lives.given(variables, rows, newdata, int(rows.marked.min()))
    rate, kind, interval = lives.rates(design, np.arange(len(data.intervals)) >= lives.marked[:, None])

    def not_yet(chance: Numbers) -> Numbers:
        table = np.ones((len(lives.labels), len(data.intervals) + 1, chance.shape[1]), chance.dtype)
        table[kind, interval + 1] = 1 - chance
        return np.cumprod(table, axis=1)

    waiting = not_yet(rate.function(design.starts(1, 0)))[..., 0] > 0
    shown = waiting[kind, interval] | ("age" in by)
    at = kind[shown], interval[shown] + 1
    undetermined = (not_yet(rate.undetermined[:, None].astype(float))[(*at, 0)] == 0) & waiting[at]
    labels = lives.labels.iloc[at[0]].assign(age=plain_times(rate.labels["age"].to_numpy()[shown]))
    labels = labels.reset_index(drop=True) if lives.listed else labels
    return combined(labels, lambda beta: 1 - not_yet(rate.function(beta))[at], undetermined)


def _occasion(clock: Clock, time: float) -> int:
    labels = [label(value) for value in clock.times]
    if isinstance(time, Real):
        time = clock.labelled(np.array([time], float))[0]
    if label(time) not in labels:
        raise ModelError(f"{label(time)} is not the time of an occasion; the times are {', '.join(labels[:40])}")
    return labels.index(label(time))
