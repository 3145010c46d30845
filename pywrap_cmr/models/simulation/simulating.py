"""The methods by which a model simulates data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import CMRWarning, ModelError
from pywrap_cmr.models import declaration
from pywrap_cmr.models.declared import DECLARED, DeclaredModel
from pywrap_cmr.models.design.encounters import Encounters
from pywrap_cmr.models.simulation import planning, populations, walk
from pywrap_cmr.models.simulation.truth import real_values
from pywrap_cmr.spelling import checks_keywords


@checks_keywords
class Simulating(DeclaredModel):
    """The part of `StagedModel` that goes from true values to histories."""

    def _replicate(self) -> Encounters:
        """The releases that a simulation follows: to the end, with the same occasions unsearched."""
        return walk.unwritten(self._encounters(np.arange(self.data.n_records), self.data.counts), self.structure)

    def history_probabilities(self, params: Any) -> Floats:
        """The probability of each record's history, given `params` as for `simulate` and any random effects at 0.

        In a model of abundance it is given that the animal was seen; in a robust design, seen in its first session.
        """
        data, rows = self.data, self.encounters
        pool = data.distinct_index
        if any(data.id_column in variables.needed for variables in self.variables.values()):
            pool = np.arange(data.n_records)
        share = rows.counts / np.bincount(pool, data.counts)[pool[rows.record]]
        logs = walk.log_probabilities(self, rows, params) * share
        return np.exp(np.bincount(pool[rows.record], logs, pool.max() + 1))[pool]

    def simulate(
        self, params: Any, seed: int | np.random.Generator | None = 0, *, random: Mapping[str, Any] | None = None
    ) -> CaptureData:
        """New histories for the same releases, covariates and unsearched occasions.

        `Closed` and `POPAN` simulate the whole population, those never seen included. The other models of abundance
        keep the number of animals that were seen.

        Parameters
        ----------
        params
            A fit; coefficients, in order or by name; or real-scale values by parameter, such as ``{"phi": 0.6, "p":
            [0.5, 0.4, 0.6]}``. A value may be a number, one number for each row of the table of estimates, a dict by
            level, a matrix (origin, destination), or a frame of variables with a column ``estimate``. Fixed cells keep
            their values.
        seed
            A seed, or a NumPy generator to draw from.
        random
            For each random term, such as ``"phi|family"``, its standard deviation or covariance matrix.
        """
        if self.inclusion is not None:
            return self._recorded(populations.like_the_data(self, params, random, walk.generator(seed)))
        return self._recorded(walk.simulate(self, self._replicate(), params, random, walk.generator(seed)))

    def _recorded(self, rows: Encounters) -> CaptureData:
        return walk.as_data(rows, self.structure, self.data)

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
        **keywords: Any,
    ) -> CaptureData:
        """Simulate a planned study from the numbers to be marked.

        Parameters
        ----------
        releases
            The number newly marked at each occasion; a dict of such lists by state; or a frame with the columns
            ``occasion`` (from 1), ``n``, ``state`` if there are several, and any covariates. With `n_occasions`,
            one number stands for every occasion. For a model of abundance it is the population: a number, or a frame
            of ``n`` and covariates. For `Pradel` that is its size at the start, and for `RobustDesign` it is a list of
            the newcomers in each session, or a frame with a column ``session`` (from 1).
        params, random
            As for `simulate`.
        seed
            As for `simulate`.
        n_occasions
            By default the length of the lists, or the frame's last occasion.
        data_options
            Options of `CaptureData`, such as ``intervals``, ``begin_time`` and ``initial_age``.
        **keywords
            The model's formulas and options; by default, where `params` is a fit, those of its model.
        """
        if isinstance(fitted := getattr(params, "model", None), DeclaredModel):
            keywords = fitted.options | declaration.renamed(fitted.structure, {**fitted.parameters, **keywords})
        declared = {name: keywords.get(name, getattr(cls, name)) for name in DECLARED}
        if declared["inclusion"] is not None:
            releases, n_occasions = planning.population_table(releases, n_occasions, data_options or {})
            keywords = cls._formulas_for(real_values(params) or {}, keywords) | keywords
        table, n_occasions = planning.release_table(releases, n_occasions)
        if "state" not in table:
            table["state"] = declaration.marking_symbol(declared["states"], declared["events"], declared["initial"])
        elif declared["initial"] is not None:
            raise ModelError("initial= draws each animal's first state, so give the releases without states")
        live_dead = declaration.has_recoveries(declaration.listed(declared["stages"]))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*ever seen", CMRWarning)
            plan = cls._planned(planning.marking_only(table, n_occasions, live_dead, data_options or {}), keywords)
        if plan.inclusion is not None:
            population, plan.encounters = plan.encounters, populations.with_every_cell(plan, plan.encounters)
            return plan._recorded(populations.planned(plan, population, params, random, walk.generator(seed)))
        plan.encounters = walk.with_trial_histories(plan, plan._replicate)
        return plan.simulate(params, seed, random=random)

    @classmethod
    def _formulas_for(cls, values: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, str]:
        """A formula for each parameter that a model has only on request, and that was given a true value."""
        spellings = declaration.spellings(cls.spellings)
        stated = {spellings.get(keyword.lower()) for keyword in keywords}
        return {ours: "~ 1" for name in values if (ours := spellings.get(str(name).lower())) and ours not in stated}

    @classmethod
    def _planned(cls, marking: CaptureData, keywords: Mapping[str, Any]) -> Self:
        return cls(marking, **keywords)
