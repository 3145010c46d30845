"""A model of animals that are followed from their release, on RMark's strata, occasions and cohorts."""

import re
import string
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import LABEL_DECIMALS, Floats, Ints
from pywrap_cmr.exchange.scripts.design_data import has_exact_times, variables_in_use
from pywrap_cmr.exchange.scripts.inp import Animals, refusal
from pywrap_cmr.exchange.scripts.r_text import call, literal, vector
from pywrap_cmr.formula.language.labels import quoted
from pywrap_cmr.models.design.variables import SINCE_MARKING
from pywrap_cmr.models.families.barker import Barker
from pywrap_cmr.models.families.brownie import Brownie
from pywrap_cmr.models.families.dispersal import Dispersal
from pywrap_cmr.models.families.known_fate import KnownFate
from pywrap_cmr.models.families.recruitment import Recruitment
from pywrap_cmr.models.moving import Moving
from pywrap_cmr.models.param import label
from pywrap_cmr.models.staged import StagedModel

_CLOCKS_OF_RMARK = ("time", "Time", "cohort", "Cohort")


@dataclass(frozen=True)
class Releases:
    """A model with no inclusion, as MARK lays it out."""

    model: StagedModel

    @property
    def halved(self) -> bool:
        return isinstance(self.model, Dispersal)

    @property
    def n_classes(self) -> int:
        return int(self.model.options.get("mixtures", 1))

    @property
    def sites(self) -> list[str]:
        several = isinstance(self.model, Moving | Dispersal | Recruitment)
        return [state.name for state in self.model.structure.living] if several else []

    @property
    def strata(self) -> list[str]:
        """One character for each state, and with dummy occasions another for each state's leavers."""
        sites, needed = self.sites, len(self.sites) * (2 if self.halved else 1)
        allowed = "[A-Z1-9]" if self.model.data.dead is None else "[A-Z]"  # in a pair, 1 is a recovery
        if not self.halved and sites == sorted(sites) and all(re.fullmatch(allowed, site) for site in sites):
            return sites
        if needed > len(string.ascii_uppercase):
            raise refusal(f"{needed} strata with one letter for each")
        return list(string.ascii_uppercase[:needed])

    @property
    def taken(self) -> list[str]:
        """The columns that RMark gives the design data of this model alone."""
        of_strata = [name for stratum in self.strata for name in (stratum, f"to{stratum}")]
        return [*of_strata, "mixture"] if self.n_classes > 1 else of_strata

    @property
    def time_labels(self) -> Floats | None:
        """RMark's label for each occasion. It labels a known-fate interval by its end."""
        data = self.model.data
        if self.halved or not has_exact_times(data):
            return None
        return data.times[1:] if isinstance(self.model, KnownFate) else data.times

    def is_of_marking(self, name: str) -> bool:
        """Whether a parameter acts once, at marking. MARK has one value of it in a group, for all cohorts."""
        return name == "pi" and self.n_classes > 1

    def lag(self, name: str) -> Ints | int:
        """By how many occasions RMark labels a parameter's cells too early.

        FPrime has no cell for the first interval, before which no marked animal is away, but is labelled from it.
        """
        return self.model.data.first if self.is_of_marking(name) else int(name == "come_back")

    def histories(self) -> list[str]:
        model, data = self.model, self.model.data
        seen = [self.strata[self.sites.index(s)] if s in self.sites else "1" for s in data.states]
        dot = "." if data.dead is None else "0"
        symbols = np.array(["0", *(["B"] if isinstance(model, Recruitment) else seen), dot])[data.codes]
        if isinstance(model, Recruitment):
            young = np.flatnonzero(data.initial_age == 0)
            symbols[young, data.first[young]] = "A"
        if data.dead is not None:
            between = np.where(data.dead, "1", "0")
            if isinstance(model, Barker) and data.resighted is not None:
                between[data.resighted & ~data.dead] = "2"
            symbols = np.stack([symbols, between], axis=2).reshape(data.n_records, -1)
        return [("0" if self.halved else "").join(row) for row in symbols.tolist()]

    def unsearched(self, name: str, frame: str, animals: Animals) -> list[str]:
        """A dot in live-dead pairs is written as a 0, so these lines fix recapture at 0 there."""
        data = self.model.data
        if name != "p" or data.dead is None:
            return []
        is_marked = np.arange(data.n_occasions) > data.first[:, None]
        return animals.unsearched((data.codes < 0) & is_marked, frame, "interval_of(Time) + 1")

    def recipes(self, name: str, animals: Animals) -> dict[str, str]:
        """R expressions for the design variables that RMark lacks here, or defines in another way."""
        model, data = self.model, self.model.data
        parameter, needed = model.variables[name].parameter, set(model.variables[name].needed)
        at, end, cohort = self._occasions(name, animals)
        # The labels of fractional times are rounded, so lengths of time are taken from the clock's own.
        clock = "elapsed" if model.clock.inexact else "times"
        age = f"{clock}[{end if parameter.stage.ages_at_end else at}] - {clock}[{cohort}]"
        if data.initial_age.any() and needed & {"age", "Age"}:
            age += f" + {animals.lookup('initial.age', pd.Series(data.initial_age))}"
        recipes = {
            "time": f"times[{at}]",
            "Time": f"{clock}[{at}] - {clock}[{parameter.first_occasion + 1}]",
            "cohort": f"times[{cohort}]",
            "Cohort": f"{clock}[{cohort}] - {clock}[1]",
            **dict.fromkeys(["tsm", "Tsm"], f"{clock}[{at}] - {clock}[{cohort}]"),
            **dict.fromkeys(["age", "Age"], age),
        }
        if model.clock.inexact:
            recipes |= {key: f"round({recipes[key]}, {LABEL_DECIMALS})" for key in ("age", "tsm")}
        if self._has_our_clocks(name):
            for key in _CLOCKS_OF_RMARK:
                del recipes[key]
            if not data.initial_age.any() and not parameter.stage.ages_at_end:
                del recipes["age"], recipes["Age"]
        if self.strata != self.sites:
            recipes |= {key: f"sites[match({key}, strata)]" for key in ("stratum", "tostratum")}
        return {**recipes, "occasion": at}

    def _has_our_clocks(self, name: str) -> bool:
        is_relabelled = isinstance(self.model, KnownFate) or self.is_of_marking(name) or name == "come_back"
        return self.time_labels is not None and not is_relabelled

    def _occasions(self, name: str, animals: Animals) -> tuple[str, str, str]:
        """R expressions for three occasions of a cell, from 1: that of its variables, its interval's end, marking."""
        model, own = self.model, self.model.variables[name]
        interval, cohort = "interval_of(Time)", "occ.cohort"
        if self.halved:
            interval, cohort = f"({interval} + 1) %/% 2", "(occ.cohort + 1) %/% 2"
        if name == "come_back":
            interval += " + 1"
        if self.is_of_marking(name):
            by_cohort = set(variables_in_use(model, name)) & {*_CLOCKS_OF_RMARK, "occasion"}
            cohort = animals.lookup("cohort", pd.Series(model.data.first + 1)) if by_cohort else "1"
            return cohort, cohort, cohort
        if isinstance(model, KnownFate) and set(own.needed) & set(SINCE_MARKING):
            cohort = animals.lookup("cohort", pd.Series(model.data.first + 1))
        return f"{interval} + 1" if own.parameter.at_arrival else interval, f"{interval} + 1", cohort

    def levels(self, name: str) -> dict[str, tuple[str, ...]]:
        """The levels of RMark's own factors."""
        times, at_arrival = self.model.data.times, self.model.variables[name].parameter.at_arrival
        return {
            "time": tuple(map(label, times[1 : self.model.data.n_occasions] if at_arrival else times[:-1])),
            "stratum": tuple(self.strata),
            "tostratum": tuple(self.strata),
            "mixture": tuple(map(label, range(1, self.n_classes + (0 if name == "pi" else 1)))),
        }

    def constants(self) -> list[str]:
        lines = [f"strata <- {vector(self.strata)}"] if self.strata else []
        if self.strata != self.sites:
            lines.append(f"sites <- {vector(self.sites * (2 if self.halved else 1))}")
        return lines

    def subtraction(self) -> str:
        """The argument of `make.design.data`, if one is needed, that names the reference of each origin."""
        if not isinstance(self.model, Moving) or not self.model.reference:
            return ""
        subtracted = [self.strata[self.sites.index(self.model.reference.get(site, site))] for site in self.sites]
        return f", parameters = list(Psi = list(subtract.stratum = {vector(subtracted)}))"

    def processing(self, kind: str, animals: Animals) -> str:
        """The call that processes the histories as the data type `kind`."""
        data, intervals = self.model.data, self.model.data.intervals
        if self.halved:
            intervals = np.column_stack([intervals, np.ones_like(intervals)]).ravel()
        options = ["histories", f"model = {quoted(kind)}"]
        if self.time_labels is not None:
            options.append(f"begin.time = {literal(data.times[0])}")
        if (intervals != 1).any():
            options.append(f"time.intervals = {vector(intervals, 2)}")
        if self.n_classes > 1:
            options.append(f"mixtures = {self.n_classes}")
        if animals.groups:
            options.append("groups = names(groups)")
        if self.strata:
            options.append("strata.labels = strata")
        return call("process.data", options)

    def check(self) -> None:
        """Refuse what RMark cannot lay out."""
        model, data = self.model, self.model.data
        fewest = 3 if isinstance(model, Barker) else 2 if isinstance(model, Brownie | Moving) else 1
        if data.n_occasions < fewest:
            raise refusal(f"a {type(model).__name__} model of fewer than {fewest} occasions")
