"""The variables that a parameter's formula may use, and their values for given animals at given times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import LABEL_DECIMALS, Bools, Floats, Ints, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import ModelError
from pywrap_cmr.habits import OF_A_VARIABLE
from pywrap_cmr.models.design.clock import Clock
from pywrap_cmr.models.design.encounters import Steps, closed_spans
from pywrap_cmr.models.links import MULTINOMIAL_LOGIT, SEPARATE_LOGIT, Link, link_named
from pywrap_cmr.models.param import Fix, Param, label
from pywrap_cmr.models.stages.parameter import Parameter
from pywrap_cmr.models.stages.population import Enter, OneOfN
from pywrap_cmr.models.stages.stage import Recapture
from pywrap_cmr.models.stages.structure import Structure

Column: TypeAlias = Any
"""A 1-D NumPy array, or a Categorical."""

FACTORS = {"time": "Time", "age": "Age", "tsm": "Tsm", "cohort": "Cohort"}
CLOCKS = ("cohort", "Cohort", "time", "Time", "occasion", "age", "Age", "tsm", "Tsm", "td")
SINCE_MARKING = ("cohort", "Cohort", "age", "Age", "tsm", "Tsm")
OF_SESSIONS = ("session", "Session")
NEST_AGE = "NestAge"
"""RMark's name for the `Age` of a nest, whose initial age is that at which it was found."""
_DATES = ("time", "cohort", "session")
"""The clocks whose values are times of occasions, and not lengths of time."""


@dataclass(frozen=True)
class Variables:
    """One parameter of one model, with all that is needed to say what its variables are.

    A variable is a label of the parameter's slots (`stratum`), a clock (`time`, `Age`), a design covariate, a column
    of the data, the stem of a time-varying covariate, or `id`.
    """

    parameter: Parameter
    param: Param
    family_rules: tuple[Fix, ...]
    data: CaptureData
    structure: Structure
    clock: Clock

    @cached_property
    def rules(self) -> tuple[Fix, ...]:
        """The user's fixed cells, then the family's. A time is spelled as the study labels it."""
        return tuple(
            replace(rule, where={name: self._as_labelled(name, levels) for name, levels in self._where(rule).items()})
            for rule in (*self.param.fix, *self.family_rules)
        )

    def _where(self, rule: Fix) -> Mapping[str, Iterable[Any]]:
        """A share of the entries that is fixed for every time leaves the rest to those present at the start."""
        if isinstance(self.parameter.stage, Enter) and not set(rule.where) & {"time", "Time", "occasion"}:
            return {**rule.where, "time": self.clock.times[1:]}
        return rule.where

    @cached_property
    def covariate_keys(self) -> pd.DataFrame:
        """The labels by which each row of the design covariates is joined."""
        frame = self.param.covariates
        assert frame is not None
        return pd.DataFrame({key: self._as_labelled(key, frame[key]) for key in self.join_keys}, dtype=object)

    @property
    def labelled_covariates(self) -> pd.DataFrame:
        """The design covariates, with any times and ages among the keys as the study labels them."""
        frame = self.param.covariates
        assert frame is not None
        clocks = [key for key in self.join_keys if key in self.inexact]
        return frame.assign(**{key: pd.to_numeric(self.covariate_keys[key], "coerce").to_numpy() for key in clocks})

    def _as_labelled(self, name: str, values: Iterable[Any]) -> tuple[str, ...]:
        labels = tuple(map(label, values))
        if name not in _DATES or not self.clock.inexact:
            return labels
        times = self.clock.labelled(np.asarray(pd.to_numeric(pd.Series(labels), errors="coerce"), float))
        return tuple(text if np.isnan(time) else label(time) for text, time in zip(labels, times, strict=True))

    @property
    def inexact(self) -> tuple[str, ...]:
        """The variables that hold rounding error."""
        return (*FACTORS, *FACTORS.values(), *self.clocks[len(CLOCKS) :]) if self.clock.inexact else ()

    @cached_property
    def clocks(self) -> tuple[str, ...]:
        """The design variables of a step. Only a model with an inclusion has `c`, and only a robust design sessions."""
        recapture = ("c",) if self.structure.inclusion is not None and self.parameter.observing else ()
        of_nests = (NEST_AGE,) if self.data.layout == "nest" else ()
        return (*CLOCKS, *(OF_SESSIONS if self.structure.by_session else ()), *recapture, *of_nests)

    @property
    def link(self) -> Link:
        return link_named(self.param.link, self.parameter.stage.is_probability)

    @property
    def is_choice(self) -> bool:
        """Whether the parameter's cells come in sets that sum to 1."""
        return self.parameter.multinomial or isinstance(self.parameter.stage, Enter)

    @property
    def has_separate_links(self) -> bool:
        """Whether each option of a choice has a link of its own, and the reference takes what they leave."""
        return self.is_choice and self.param.link != "logit"

    @property
    def numbers_occasions(self) -> bool:
        """Whether `time` is an occasion's number within its session, where all have one time."""
        return self.parameter.observing and self.clock.has_sessions

    @property
    def time_origin(self) -> int:
        """The occasion at which `Time` is 0."""
        return int(self.clock.session_starts[: self.parameter.first_occasion + 1][-1])

    @property
    def acts_on_unseen(self) -> bool:
        """Whether the chance of never being seen depends on this parameter."""
        stage, inclusion = self.parameter.stage, self.structure.inclusion
        if inclusion is None or isinstance(stage, Recapture):
            return False
        return self.parameter.at_arrival or not inclusion.by_session

    def columns_behind(self, names: Iterable[str]) -> tuple[str, ...]:
        """The data's columns among some variables, with each time-varying covariate as all of its columns."""
        others = [name for name in names if name not in self.clocks]
        varying = [column for name in others for column in self.data.time_varying(name).values()]
        return unique((name for name in others if name in self.data.covariates.columns), varying)

    @property
    def labels(self) -> dict[str, pd.Categorical]:
        return self.structure.slot_labels(self.parameter.name)

    @cached_property
    def join_keys(self) -> tuple[str, ...]:
        """The columns on which the design covariates are joined."""
        frame = self.param.covariates
        shared = (*self.labels, *self.clocks, *self.data.covariates.columns)
        return () if frame is None else tuple(name for name in frame.columns if name in shared)

    @cached_property
    def joined(self) -> tuple[str, ...]:
        """The design covariates that the formula uses."""
        frame = self.param.covariates
        offered = () if frame is None else frame.columns
        return tuple(name for name in self.param.formula.variables if name in offered and name not in self.join_keys)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """Every variable on which a cell's value depends."""
        keys = (name for rule in self.rules for name in rule.where)
        return unique(self.param.formula.variables, self.join_keys if self.joined else (), keys, self._naming_clocks)

    @property
    def _naming_clocks(self) -> tuple[str, ...]:
        """A share of the entries has no one value without its time, whatever the formula."""
        return ("time",) if isinstance(self.parameter.stage, Enter) else ()

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The variables that tell the rows of the table of estimates apart."""
        return unique(
            self.parameter.naming_labels,
            self._listed_variables,
            self.join_keys if self.joined and self.parameter.multinomial else (),
            (name for rule in self.rules if not rule.hidden for name in rule.where),
            self._naming_clocks,
        )

    @property
    def _listed_variables(self) -> tuple[str, ...]:
        names = self.param.formula.fixed_variables
        if self.param.by is None:
            return names
        asked = (name for name in self.param.by if self.is_known(name))  # a new formula may have dropped a covariate
        return unique(self.join_keys if self.joined else (), asked, (name for name in names if name not in self.joined))

    @cached_property
    def identifying(self) -> tuple[str, ...]:
        """Variables that settle a cell and mean the same in any model: design covariates give way to their keys."""
        return unique((name for name in self.shown if name not in self.joined), self.join_keys if self.joined else ())

    def is_column(self, name: str) -> bool:
        return name in self.data.covariates.columns and name not in self.labels and name not in self.clocks

    def is_known(self, name: str) -> bool:
        return (
            name in (*self.labels, *self.clocks, *self.joined, "id")
            or self.is_column(name)
            or bool(self.data.time_varying(name))
        )

    def check(self) -> None:
        """Refuse unknown and ambiguous variables, and a link or covariates that do not suit the parameter."""
        name, columns = self.parameter.name, list(self.data.covariates.columns)
        for variable in self.param.formula.variables:
            if variable in columns and variable in (*self.labels, *self.clocks, "stratum", "tostratum"):
                raise ModelError(
                    f"{variable!r} in the formula of {name} is both a design variable and a column of the data; "
                    "rename the column"
                )
        for variable in self.needed:
            if not self.is_known(variable):
                frame = self.param.covariates
                known = unique(self.labels, self.clocks, map(str, columns), () if frame is None else map(str, frame))
                hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(variable, known, 1))
                hint = f" {OF_A_VARIABLE[variable]}" if variable in OF_A_VARIABLE else hint
                place = "the formula" if variable in self.param.formula.variables else "fix="
                raise ModelError(
                    f"{place} of {name} uses {variable!r}, which is neither a design variable of {name} nor a column "
                    f"of the data.{hint} It can use: {', '.join(known[:60])}"
                )
        self._check_link()
        if self.link.is_probability and (above := [rule.as_dict() for rule in self.param.fix if rule.value > 1]):
            raise ModelError(f"the fixed value in {above[0]} must be a probability, from 0 to 1, as {name} is")
        if self.joined:
            self._check_covariates()

    def _check_link(self) -> None:
        parameter, name, link = self.parameter, self.parameter.name, self.param.given_link
        if link in (MULTINOMIAL_LOGIT, SEPARATE_LOGIT) and not self.is_choice:
            raise ModelError(f'the {link} link is for a choice among destinations, which {name} is not; use "logit"')
        if isinstance(parameter.stage, OneOfN) and self.link.is_probability:
            raise ModelError(f"{name} is a number of animals, and takes the log or identity link, not {self.link.name}")
        if not self.has_separate_links:
            return
        if parameter.multinomial and sum(parameter.reference) < len(parameter.choice_starts):
            raise ModelError(
                f"{name} is multinomial with no reference that could take what the others leave, so it takes only the "
                f"logit link, not {link}"
            )
        if self.param.formula.random:
            raise ModelError(
                f"random effects could take the options of {name} above 1 together, since each has a link of its own "
                f'({link}); use link="{MULTINOMIAL_LOGIT}"'
            )

    def _check_covariates(self) -> None:
        if not self.join_keys:
            raise ModelError(
                f"the covariates of {self.parameter.name} share no design variable on which to join them; "
                f"add a column such as {' or '.join(['time', *self.labels])}"
            )
        if (repeated := self.covariate_keys.duplicated()).any():
            raise ModelError(
                f"the covariates of {self.parameter.name} have more than one row for "
                f"{describe(self.covariate_keys, int(np.argmax(repeated)))}; keep one"
            )

    def of_steps(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that belong to an animal at a time, and not to a slot or to the design covariates."""
        return [name for name in names if name not in self.labels and name not in self.joined]

    def keys(self, names: Iterable[str], steps: Steps) -> list[Column]:
        """Arrays that are equal for two steps exactly where the named variables are."""
        names = list(names)
        records = steps.encounters.record
        static = [self._data_column(name, records) for name in names if self.is_column(name)]
        keys = [distinct(static, len(records))[0][steps.row]] if static else []
        for name in names:
            if name == "occasion" or (name in ("time", "Time") and not self.clock.has_sessions):
                keys.append(steps.arrival)
            elif not self.is_column(name):
                keys.append(self._raw(name, steps))
        return keys

    def column(self, name: str, steps: Steps) -> Column:
        """A variable's values, as the formula takes them."""
        if self.is_column(name):
            return self._data_column(name, steps.encounters.record[steps.row])
        values = self._raw(name, steps)
        return factor(values) if name in (*FACTORS, "id") or (name == "session" and name in self.clocks) else values

    def _data_column(self, name: str, records: Ints) -> Column:
        return as_column(self.data.covariates[name].array[records])

    def _raw(self, name: str, steps: Steps) -> Column:
        parameter, rows, clock = self.parameter, steps.encounters, self.clock
        at = steps.arrival if parameter.at_arrival else np.maximum(steps.arrival - 1, 0)
        marked = rows.marked[steps.row]
        match name:
            case "id":
                return rows.animal[steps.row] + 1
            case "td":
                return self.structure.is_capture[steps.codes(1 if parameter.at_arrival else 2)].astype(np.int64)
            case "occasion":
                return at + 1
            case "time" if self.numbers_occasions:
                return at - clock.session_starts[clock.session[at]] + 1.0
            case "Time" if self.numbers_occasions:
                return at - clock.session_starts[clock.session[at]] - float(parameter.first_occasion)
            case "session" if name in self.clocks:
                return clock.times[at] + 0.0
            case "Session" if name in self.clocks:
                return clock.between(0, at)
            case "c" if name in self.clocks:
                return self._caught_before(steps).astype(np.int64)
            case "time":
                return clock.times[at] + 0.0
            case "cohort":
                return clock.times[marked] + 0.0
            case "Time":
                return clock.between(self.time_origin, at)
            case "Cohort":
                return clock.between(0, marked)
            case "tsm" | "Tsm":
                return clock.between(marked, at)
            case "age" | "Age" | "NestAge" if name in self.clocks:
                now = steps.arrival if parameter.stage.ages_at_end else at
                return clock.between(marked, now, self.data.initial_age[rows.record[steps.row]])
            case _:
                return as_column(self.by_occasion(name, rows.record)[at * len(rows.record) + steps.row])

    def _caught_before(self, steps: Steps) -> Bools:
        """Whether each step's animal has already been caught, in this session if there are sessions."""
        caught = self.structure.is_capture[steps.encounters.codes]
        before = np.cumsum(caught, axis=1, dtype=np.int16) - caught
        span_start = closed_spans(self.data, self.structure)[0][steps.arrival]
        return np.asarray(before[steps.row, steps.arrival] > before[steps.row, span_start])

    def by_occasion(self, stem: str, records: Ints) -> Column:
        """A time-varying covariate as (occasion, record), flattened; missing where the data have no column."""
        columns = self.data.time_varying(stem)
        stacked = pd.concat([self.data.covariates[name].iloc[records] for name in columns.values()], ignore_index=True)
        place = np.full((len(self.data.times), len(records)), -1)
        place[list(columns)] = np.arange(len(stacked)).reshape(len(columns), -1)
        return pd.api.extensions.take(as_column(stacked.array), place.ravel(), allow_fill=True)

    def join(self, columns: Mapping[str, Column], n_rows: int) -> dict[str, Column]:
        """The design covariates of some cells; missing where the frame has no row for them."""
        frame = self.param.covariates
        assert frame is not None
        row = matching_rows(self.covariate_keys, columns, n_rows)
        return {
            name: pd.api.extensions.take(as_column(frame[name].array), row, allow_fill=True) for name in self.joined
        }


def unique(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in groups for name in group))


def factor(values: Floats) -> pd.Categorical:
    """A factor of numbers, whole where they all are. Those that would have one label are one level."""
    levels, codes = np.unique(values, return_inverse=True)
    if levels.dtype.kind == "f":
        levels, merged = np.unique([round(level, LABEL_DECIMALS) for level in levels.tolist()], return_inverse=True)
        codes = merged[codes]
    whole = (levels == np.round(levels)).all()
    return pd.Categorical.from_codes(codes, pd.Index(levels.astype(np.int64) if whole else levels), validate=False)


def plain_times(times: Floats) -> Column:
    """Times or ages as the tables show them: whole numbers where they all are."""
    return np.asarray(factor(times))


def as_column(values: Any) -> Column:
    """A pandas array as a Categorical or a NumPy array."""
    if isinstance(values, pd.Categorical | np.ndarray):
        return values
    if pd.api.types.is_bool_dtype(values.dtype):
        return values.to_numpy(object, na_value=None) if values.isna().any() else values.to_numpy(bool)
    if pd.api.types.is_numeric_dtype(values.dtype):
        return values.to_numpy(float, na_value=np.nan) if values.isna().any() else np.asarray(values)
    return np.asarray(values.to_numpy(object, na_value=None))


def has_label(column: Column, labels: Iterable[str]) -> Bools:
    codes, values = pd.factorize(column)
    wanted = set(labels)
    return np.array([label(value) in wanted for value in values] + [False])[codes]


def matching_rows(keys: pd.DataFrame, columns: Mapping[str, Column], n_rows: int) -> Ints:
    """For each row of `columns`, the row of `keys` with the same labels, or -1."""
    place = {tuple(map(label, values)): i for i, values in enumerate(zip(*(keys[k] for k in keys), strict=True))}
    index, first = distinct([columns[str(name)] for name in keys], n_rows)
    wanted = zip(*(map(label, columns[str(name)][first]) for name in keys), strict=True)
    return np.array([place.get(key, -1) for key in wanted] if keys.shape[1] else [0] * len(first), np.intp)[index]


def describe(columns: Mapping[str, Column] | pd.DataFrame, row: int) -> str:
    """One row in words: "stratum B, time 1998"."""
    return ", ".join(f"{name} {label(np.asarray(values)[row])}" for name, values in columns.items()) or "every cell"
