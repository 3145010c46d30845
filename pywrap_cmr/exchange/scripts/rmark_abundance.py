"""A model of abundance on RMark's design data: its populations, its sessions, and the parameters that it shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import LABEL_DECIMALS, Bools, Floats, Numbers, distinct
from pywrap_cmr.exchange.scripts.design_data import has_exact_times
from pywrap_cmr.exchange.scripts.inp import Animals, refusal
from pywrap_cmr.exchange.scripts.r_text import call, literal, vector
from pywrap_cmr.formula.language.labels import quoted
from pywrap_cmr.models.counterpart import SHARED_IN_MARK
from pywrap_cmr.models.design.variables import SINCE_MARKING
from pywrap_cmr.models.param import label
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.population import OneOfN

RMARKS_OWN = ("c", "mixture", "session", "GammaPrime")
"""The columns that RMark gives the design data of these models."""

_CAPTURE, _OF_A_SPAN = ("p", "c"), ("pi", "f0")


@dataclass(frozen=True)
class Populations:
    """A model with an inclusion, as MARK lays it out."""

    model: StagedModel

    @property
    def is_full(self) -> bool:
        return isinstance(self.model.inclusion, OneOfN)

    @property
    def is_robust(self) -> bool:
        return self.model.structure.by_session

    @property
    def is_closed(self) -> bool:
        return self.model.structure.entry is None and not self.is_robust

    @property
    def n_classes(self) -> int:
        return int(self.model.options.get("mixtures", 1))

    @property
    def has_our_times(self) -> bool:
        """Whether RMark labels the occasions as we do. A closed model is given no intervals, which MARK ignores."""
        data = self.model.data
        return has_exact_times(data) and not (self.is_closed and (data.intervals != 1).any())

    @property
    def time_labels(self) -> Floats | None:
        """RMark's label for each occasion, by which it finds a time-varying covariate."""
        if self.is_robust:
            return None
        if self.has_our_times:
            return self.model.data.times
        return np.arange(1.0, self.model.data.n_occasions + 1) if self.is_closed else None

    @cached_property
    def dots(self) -> Bools:
        """(record, occasion): where it was not searched for."""
        data = self.model.data
        dots = data.codes < 0
        if not self.is_full:
            return dots
        # A group must stay whole, so an animal that was lost is given the later dots of the others.
        is_gone = data.lost[:, None] & (np.arange(data.n_occasions) > data.last[:, None])
        in_group = np.zeros((data.group_index.max() + 1, data.n_occasions), bool)
        np.logical_or.at(in_group, data.group_index, dots & ~is_gone)
        return np.where(is_gone, in_group[data.group_index], dots)

    def histories(self) -> list[str]:
        """A dot becomes a 0, since `unsearched` fixes its capture at 0."""
        return ["".join(row) for row in np.where(self.model.data.codes > 0, "1", "0").tolist()]

    def shared_with(self, name: str) -> str | None:
        """RMark's parameter that has the coefficients of one of ours, besides its own."""
        pair = SHARED_IN_MARK.get(name)
        if pair is None or pair.ours in self.model.parameters or not self.has(pair.ours):
            return None
        return pair.theirs if self.model.structure.entry is None else None

    def has(self, name: str) -> bool:
        """Whether RMark has a parameter. No animal is known to be away before the second of its sessions."""
        return name != "stay_away" or len(self.model.clock.session_starts) > 2

    def takes_individuals(self, name: str) -> bool:
        """Whether MARK takes individual covariates for a parameter."""
        return not self.is_full or (self.is_robust and name not in (*_CAPTURE, *_OF_A_SPAN))

    def group(self, animals: Animals) -> None:
        """Make each population a group, whether or not a formula tells it from the others."""
        data = self.model.data
        for name in data.groups:
            animals.group_by(name)
        animals.lookup("initial.age", pd.Series(data.initial_age))

    def check_groups(self, animals: Animals) -> None:
        """Each of MARK's groups has a number never seen, so it must be a whole population."""
        data = self.model.data
        if self.is_full and len(distinct(animals.groups.values(), data.n_records)[1]) > data.group_index.max() + 1:
            raise refusal(
                "a full likelihood in which the animals of one group differ in their dots, in a covariate of c, or in "
                "a factor, since each of its groups has an N"
            )

    def occasion(self, name: str) -> str:
        """The R expression for the occasion, from 1, at which a row of a parameter's design data has its variables."""
        if name in _OF_A_SPAN:
            return "opening[as.integer(session)]" if self.is_robust else "1"
        if not self.is_robust:
            return "as.integer(time) + 1" if name in ("c", "pent") else "as.integer(time)"
        if name in _CAPTURE:
            return "opening[as.integer(session)] + as.integer(as.character(time)) - 1"
        later = 2 if name == "stay_away" else 1
        return f"opening[interval_of(as.numeric(as.character(time))) + {later}] - 1"

    def recipes(self, name: str, animals: Animals) -> dict[str, str]:
        """R expressions for the design variables that RMark lacks here, or defines in another way."""
        own, at = self.model.variables[name], self.occasion(name)
        clock = "elapsed" if self.model.clock.inexact else "times"
        recipes = {
            "occasion": at,
            "time": f"times[{at}]",
            # RMark starts Time at 0 in each parameter's first row, even where two share their coefficients.
            "Time": f"{clock}[{at}] - {clock}[{own.time_origin + 1}]",
        }
        if own.numbers_occasions:
            del recipes["time"]
            recipes["Time"] = f"as.integer(as.character(time)) - {own.parameter.first_occasion + 1}"
        elif self.has_our_times and name not in _OF_A_SPAN:
            del recipes["time"]
        if self.is_robust:
            recipes["Session"] = f"{clock}[{at}] - {clock}[1]"
            if not self.has_our_times or name not in (*_CAPTURE, *_OF_A_SPAN):
                recipes["session"] = f"times[{at}]"
        if "away" in own.labels:
            recipes["away"] = "as.numeric(model.index %in% ddl$GammaPrime$model.index)"
        if set(own.needed) & set(SINCE_MARKING):
            recipes |= self._since_marking(name, animals, clock)
        return recipes

    def _since_marking(self, name: str, animals: Animals, clock: str) -> dict[str, str]:
        """Only the parameters between sessions have a row for each cohort. For the rest, a cohort is a group."""
        data, at, sessions = self.model.data, self.occasion(name), self.model.clock
        if name in (*_CAPTURE, *_OF_A_SPAN):
            marked = animals.lookup("cohort", pd.Series(sessions.session_starts[sessions.session[data.first]] + 1))
        else:
            marked = "opening[occ.cohort]"
        since = f"{clock}[{at}] - {clock}[{marked}]"
        age = f"{since} + {animals.lookup('initial.age', pd.Series(data.initial_age))}"
        return {
            "cohort": f"times[{marked}]",
            "Cohort": f"{clock}[{marked}] - {clock}[1]",
            "Tsm": since,
            "Age": age,
            "tsm": f"round({since}, {LABEL_DECIMALS})",
            "age": f"round({age}, {LABEL_DECIMALS})",
        }

    def levels(self, name: str) -> dict[str, tuple[str, ...]]:
        """The levels of RMark's own factors."""
        data, clock = self.model.data, self.model.clock
        sessions = data.times[clock.session_starts]
        if self.model.variables[name].numbers_occasions:
            times: Numbers = np.arange(1, np.bincount(clock.session).max() + 1)
        else:
            times = sessions if name in (*_CAPTURE, "pent") else sessions[:-1]
        times = times[1:] if name in ("c", "pent", "stay_away") else times
        classes = np.arange(1, self.n_classes + (0 if name == "pi" else 1))
        return {
            key: tuple(map(label, own)) for key, own in {"time": times, "session": sessions, "mixture": classes}.items()
        }

    def unsearched(self, name: str, frame: str, animals: Animals) -> list[str]:
        """The lines that fix capture at 0 where the histories have dots."""
        return animals.unsearched(self.dots, frame, self.occasion(name)) if name in _CAPTURE else []

    def constants(self, design: list[str]) -> list[str]:
        if "opening[" not in "".join(design):
            return []
        return [f"opening <- {vector(self.model.clock.session_starts + 1)} # the first occasion of each session"]

    def processing(self, kind: str, animals: Animals) -> list[str]:
        """The lines that make `processed`, as the data type `kind`."""
        data, remarks = self.model.data, []
        if kind == "Pradrec" and data.lost.any():
            kind = "LinkBarker"
            remarks.append(
                "# MARK's Pradrec model treats losses on capture differently. LinkBarker has our likelihood."
            )
        options = ["histories", f"model = {quoted(kind)}"]
        if self.has_our_times:
            options.append(f"begin.time = {literal(data.times[0])}")
        if not self.is_closed and (data.intervals != 1).any():
            options.append(f"time.intervals = {vector(data.intervals, 2)}")
        if self.n_classes > 1:
            options.append(f"mixtures = {self.n_classes}")
        if animals.groups:
            options.append("groups = names(groups)")
        return [*remarks, f"processed <- {call('process.data', options)}"]

    def check(self) -> None:
        """Refuse what MARK's likelihood would not give."""
        model = self.model
        if self.is_robust:
            self._check_sessions()
        if model.data.lost.any() and {"growth", "seniority"} & set(model.parameters):
            raise refusal(
                "losses on capture in a Pradel model of growth or seniority, where its likelihood differs from ours. "
                "With the formula on f, its Link-Barker model has ours"
            )
        for name, own in model.variables.items():
            if "td" in own.needed:
                raise refusal(f"td in {name} of a model of abundance, where it would act on the unseen animals too")
            if "c" in own.needed and model.structure.entry is not None:
                raise refusal(f"the variable c in {name} of an open population")

    def _check_sessions(self) -> None:
        clock, data, census = self.model.clock, self.model.data, self.model.design.layout.census
        assert census is not None
        if (is_single := np.bincount(clock.session) < 2).any():
            time = data.times[clock.session_starts[is_single.argmax()]]
            raise refusal(f"a session of one occasion, as that at time {label(time)} is")
        if self.is_full and len(census.caught) < len(clock.session_starts) * (data.group_index.max() + 1):
            raise refusal("a session in which some group was not searched for, for which it would estimate an f0")
