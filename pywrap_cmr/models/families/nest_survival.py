"""Daily survival of nests that are visited from time to time (Dinsmore, White & Knopf 2002)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Ints, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.data.nests import ACTIVE, ages_when_found
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models import declaration
from pywrap_cmr.models.counterpart import Counterpart
from pywrap_cmr.models.design.encounters import Encounters
from pywrap_cmr.models.quantities import nest_success
from pywrap_cmr.models.quantities.quantity import Quantity
from pywrap_cmr.models.simulation import nest_visits, walk
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.stage import Survive


class NestSurvival(StagedModel):
    """Daily survival `s` of nests, from the days on which each was found, last active and last checked.

    `time` is the day of the season, `Time` counts from 0, and `NestAge` is the nest's age on that day.
    ``estimates("survival", period=35)`` gives nest success; it also takes ``ages=(0, 35)``, ``start=`` and ``end=``.

    Parameters
    ----------
    period
        The days of a whole nesting period. The summary and the report then show nest success from age 0 to that age.
    """

    stages = (Survive("s"),)
    meanings = {"s": "daily survival"}
    in_mark = (Counterpart("Nest", {"s": "S"}),)

    def __init__(self, data: CaptureData, *, period: int | None = None, **parameters: Any) -> None:
        self.period = None if period is None else nest_success.whole_days(period, "period")
        super().__init__(data, **parameters)
        self.options["period"] = self.period
        self._check_variables()

    @classmethod
    def data_layout(cls) -> str:
        return "nest"

    def _adapt(self) -> None:
        if self.data.nests is None:
            raise ModelError('NestSurvival takes nests, and these are capture histories; read them with layout="nest"')
        self.nests = self.data.nests
        self.states = {"active": {"stratum": None}}
        self.events = {self.data.states[0]: "active"}

    def _check_variables(self) -> None:
        needed = self.variables["s"].needed
        if "td" in needed:
            raise ModelError(
                "td is a response to capture, and has no meaning for nests, whose visits are not all known"
            )
        is_unaged = np.isnan(ages_when_found(self.nests, self.data.covariates))
        if (ages := [name for name in needed if name in nest_success.AGES]) and is_unaged.any():
            where = (
                "the data have no ages" if is_unaged.all() else f"{self.data.where(int(is_unaged.argmax()))} has none"
            )
            raise ModelError(
                f"s uses {ages[0]}, which needs the age of every nest, and {where}. Give each nest its AgeFound or "
                "AgeDay1, or leave out those without one. Tsm is the number of days since a nest was found"
            )

    def _encounters(self, records: Ints, counts: Ints) -> Encounters:
        nests, codes = self.nests.take(records), self.data.codes[records]
        is_unknown = (codes < 0) | ((codes == ACTIVE) & self._between_visits[records])
        codes = np.where(is_unknown, np.int16(self.structure.unsearched), codes)
        return nest_visits.followed(codes, records, counts, nests.found, nests.checked)

    @cached_property
    def _between_visits(self) -> Bools:
        """(record, day): days that fall within the wait for some failure in the group, and are no known visit in it.

        It changes no likelihood whether an active nest counts as seen on them. But where all nests are visited on the
        same days, only the product of the daily rates between two visits can be estimated, and K must count it once.
        The same days may be dates or, where the formula uses them, ages or days since finding.
        """
        nests, needed = self.nests, set(self.variables["s"].needed)
        group = distinct([self.data.covariates[name] for name in self.data.groups], self.data.n_records)[0]
        first_days = [np.zeros_like(nests.found)]
        if needed & set(nest_success.SINCE_FOUND):
            first_days.append(nests.found)
        if needed & set(nest_success.AGES):
            first_days.append(nests.found - np.floor(ages_when_found(nests, self.data.covariates)).astype(int))
        by_clock = [nest_visits.unvisited(nests, group, own, self.data.n_occasions) for own in first_days]
        return np.asarray(np.any(by_clock, axis=0))

    @cached_property
    def n_eff(self) -> int:
        """MARK's effective sample size: the days that nests are known to have survived, and one for each failure."""
        return int(self.data.counts @ self.nests.exposure)

    @property
    def conditioning(self) -> str:
        return "conditional on the days when nests were found and checked"

    def _saturated(self, rows: Encounters, *, by_step: bool) -> float:
        """As in MARK, each nest is its own trial, which a saturated model explains for certain."""
        return 0.0

    @property
    def reported_names(self) -> tuple[str, ...]:
        return ("s",) if self.period is None else ("s", "survival")

    def _survival(
        self,
        by: Sequence[str],
        start: float | None = None,
        end: float | None = None,
        newdata: pd.DataFrame | None = None,
        ages: Sequence[float] | None = None,
        period: int | None = None,
    ) -> Quantity:
        if end is None and ages is None and period is None:
            period = self.period
        return nest_success.success(self.design, nest_success.Span.of(start, end, ages, period), by, newdata)

    def _replicate(self) -> Encounters:
        ends, waits = nest_visits.like_the_data(self.data, self.nests)
        return nest_visits.unwritten(
            self, self.nests.found, ends, nest_visits.every(waits, self.nests.found, self.data)
        )

    def _recorded(self, rows: Encounters) -> CaptureData:
        return nest_visits.as_data(rows, self)

    @classmethod
    def simulate_study(
        cls,
        releases: int | Sequence[int] | Mapping[Any, Any] | pd.DataFrame,
        params: Any,
        seed: int | np.random.Generator | None = 0,
        *,
        n_occasions: int | None = None,
        data_options: Mapping[str, Any] | None = None,
        random: Mapping[str, Any] | None = None,
        visits: int | Sequence[int] = 1,
        **keywords: Any,
    ) -> CaptureData:
        """Simulate a planned study from the numbers of nests to be found.

        A nest is followed until its age is the model's ``period``, or else to the end of the season, and is checked on
        that last day too.

        Parameters
        ----------
        releases
            The number found on each day; or a frame with the columns ``occasion`` (the day, from 1), ``n``,
            ``AgeFound`` (by default 0) and any covariates.
        n_occasions
            The days of the season. By default enough for every nest to finish its ``period``, or else the length of
            the list.
        visits
            The days from one visit of a nest to the next, or a list of the days on which all nests are visited.
        params, data_options, random
            As for any family.
        seed
            The same seed gives the same data.
        **keywords
            The model's formulas and options.
        """
        if isinstance(fitted := getattr(params, "model", None), StagedModel):
            keywords = fitted.options | declaration.renamed(fitted.structure, {**fitted.parameters, **keywords})
        period = None if keywords.get("period") is None else nest_success.whole_days(keywords["period"], "period")
        plan = cls(nest_visits.without_failures(releases, n_occasions, period, data_options or {}), **keywords)
        found, ends = plan.nests.found, plan.nests.checked
        rows = nest_visits.unwritten(plan, found, ends, nest_visits.scheduled(visits, found, plan.data))
        return plan._recorded(walk.simulate(plan, rows, params, random, walk.generator(seed)))
