"""The cells of a parameter by which animals enter. They are tied together along the occasions.

The parameter gives the relative numbers that enter at each occasion. The forward pass needs the chance that an animal
which has not yet entered does so now: that occasion's number, over those of it and all later occasions.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pywrap_cmr.arrays import Bools, Floats, Ints, Numbers, distinct
from pywrap_cmr.models.design.cells import Cells, Pullback
from pywrap_cmr.models.design.encounters import Steps
from pywrap_cmr.models.design.variables import Variables, unique
from pywrap_cmr.models.stages.population import Enter, Entry, Measure, Replenish

TwoPullbacks: TypeAlias = Callable[[Numbers], tuple[Numbers, Numbers]]


@dataclass(frozen=True)
class Series(Cells):
    """Cells with one slot, whose contexts are every occasion of one kind of animal, then every one of the next."""

    n_occasions: int = field(default=1, kw_only=True)

    def by_occasion(self, values: Numbers) -> Numbers:
        """(kind, occasion, batch) from values whose last axis is the batch."""
        return values.reshape(-1, self.n_occasions, values.shape[-1])

    @cached_property
    def is_first(self) -> Bools:
        """(slot, context): the cells of the first occasion."""
        return np.asarray(np.arange(self.n_contexts) % self.n_occasions == 0)[None]


@dataclass(frozen=True)
class Shares(Series):
    """The cells of `Enter`: a multinomial over the occasions."""

    @property
    def multinomial(self) -> bool:
        return True

    @property
    def reference(self) -> Bools:
        return self.is_first

    @cached_property
    def choice(self) -> Ints:
        return (np.arange(self.n_contexts) // self.n_occasions)[None]

    def choice_totals(self, values: Numbers) -> Numbers:
        by_kind = values.reshape(1, -1, self.n_occasions, *values.shape[2:])
        return np.repeat(by_kind.sum(axis=2), self.n_occasions, axis=1)

    def choice_maxima(self, values: Floats) -> Floats:
        by_kind = values.reshape(1, -1, self.n_occasions, *values.shape[2:])
        return np.repeat(by_kind.max(axis=2), self.n_occasions, axis=1)

    def probabilities(self, eta: Numbers) -> tuple[Numbers, Pullback]:
        shares, to_eta = self._multinomial(eta)
        chances, to_shares = _chances_of_entering(self.by_occasion(shares), 0.0)
        return chances, lambda gradient: to_eta(to_shares(gradient))


@dataclass(frozen=True)
class Recruits(Series):
    """The cells of `Replenish`. Each belongs to the interval before its occasion, so a kind's first has no value.

    `survival_context`: (context,), that of survival over the same interval. `intervals`: their lengths.
    """

    survival_context: Ints = field(default_factory=lambda: np.empty(0, int), kw_only=True)
    intervals: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)

    def given_survival(self, eta: Numbers, survival: Numbers) -> tuple[Numbers, TwoPullbacks]:
        """As `probabilities`, given the options of survival. The gradient goes back to both arguments."""
        assert isinstance(self.parameter.stage, Replenish)
        batch, length = eta.shape[1], self.intervals[:, None]
        survival_context = self.survival_context.reshape(-1, self.n_occasions)[:, 1:]
        rate, surviving = self.by_occasion(self.rates(eta))[:, 1:], survival[survival_context]
        growth, by_rate, by_surviving = _growth(self.parameter.stage.measure, rate, surviving, length)
        founders = np.ones_like(growth[:, :1])
        size = np.cumprod(np.concatenate([founders, growth[:, :-1]], axis=1), axis=1)  # at each interval's start
        recruits = size * (growth - surviving)
        numbers = np.concatenate([founders, recruits], axis=1)
        # Growth below survival makes a number negative. Animals that never enter keep every divisor positive, and
        # change nothing, since the likelihood is conditional on being seen.
        chances, to_numbers = _chances_of_entering(numbers, 2 * np.abs(numbers.real).sum(axis=1, keepdims=True))

        def pullback(gradient: Numbers) -> tuple[Numbers, Numbers]:
            by_recruits = to_numbers(gradient)[:, 1:]
            by_log_size = by_recruits * recruits
            by_growth = by_recruits * size + (_from_here_on(by_log_size) - by_log_size) / growth
            by_cell = np.concatenate([np.zeros_like(founders), by_growth * by_rate], axis=1).reshape(-1, batch)
            by_survival = np.zeros_like(survival)
            np.add.at(by_survival, survival_context, by_growth * by_surviving - by_recruits * size)
            return by_cell[self.predicted] * self.link.inverse(eta)[2], by_survival

        return chances, pullback


def _growth(measure: Measure, rate: Numbers, surviving: Numbers, length: Floats) -> tuple[Numbers, Numbers, Numbers]:
    """Growth over each interval, and its slopes in the rate and in survival over the interval."""
    if measure == "growth":
        return rate**length, length * rate ** (length - 1), np.zeros_like(rate)
    if measure == "seniority":
        return surviving / rate**length, -length * surviving / rate ** (length + 1), rate**-length
    per_unit = surviving ** (1 / length)
    slope = length * (per_unit + rate) ** (length - 1)
    # Survival is 0 only where it is fixed, and then its slope is not used.
    return (per_unit + rate) ** length, slope, slope * per_unit / (length * np.where(surviving == 0, 1, surviving))


def _from_here_on(values: Numbers) -> Numbers:
    """For each occasion, the sum of (kind, occasion, batch) values over it and the later ones."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _chances_of_entering(numbers: Numbers, never: Floats | float) -> tuple[Numbers, Pullback]:
    """The options to enter and to wait, from the numbers (kind, occasion, batch) that enter and that `never` do."""
    waiting = _from_here_on(numbers) + never
    still_waiting = np.concatenate([waiting[:, 1:], np.zeros_like(waiting[:, :1]) + never], axis=1)
    divisor = np.where(waiting.real == 0, 1, waiting)
    options = np.stack([numbers / divisor, still_waiting / divisor])

    def pullback(gradient: Numbers) -> Numbers:
        by_numerator = gradient.reshape(options.shape) / divisor
        by_waiting = -(by_numerator * options).sum(axis=0)
        by_waiting[:, 1:] += by_numerator[1][:, :-1]
        return np.asarray(by_numerator[0] + np.cumsum(by_waiting, axis=1))

    return options.reshape(-1, numbers.shape[-1]), pullback


def cells_of_steps(
    variables: Mapping[str, Variables], steps: Steps, extra: Mapping[str, Iterable[str]]
) -> dict[str, tuple[Cells, Ints, Steps]]:
    """For each parameter its cells, each step's context, and a step for each context.

    Each kind of animal must have a step at every occasion, as the all-zero history has.
    """
    laid_out: dict[str, tuple[Cells, Ints, Steps]] = {}
    for name, own in variables.items():
        if isinstance(own.parameter.stage, Enter):
            laid_out[name] = _series(Shares, own, steps, unique(own.needed, extra.get(name, ())), ())
        elif isinstance(own.parameter.stage, Entry):
            survival = str(own.structure.survival_name)
            of_survival = unique(variables[survival].needed, extra.get(survival, ()))
            cells, context, examples = _series(
                Recruits, own, steps, unique(own.needed, extra.get(name, ())), of_survival
            )
            assert isinstance(cells, Recruits)
            survival_context = np.empty(cells.n_contexts, np.intp)
            survival_context[context] = laid_out[survival][1]
            cells = replace(cells, survival_context=survival_context, intervals=own.data.intervals)
            laid_out[name] = cells.overridden(cells.is_first, 0.0), context, examples
        else:
            laid_out[name] = Cells.of_steps(own, steps, extra.get(name, ()))
    return laid_out


def _series(
    kind_of_cells: type[Series], variables: Variables, steps: Steps, names: tuple[str, ...], others: Iterable[str]
) -> tuple[Series, Ints, Steps]:
    """Cells for the kinds of animal that the named variables, and the `others`, tell apart."""
    records, n_occasions = steps.encounters.record, len(variables.data.times)
    columns = variables.columns_behind([*names, *others])
    kind, first_row = distinct([variables.data.covariates[column].array[records] for column in columns], len(records))
    examples = Steps(
        steps.encounters, np.repeat(first_row, n_occasions), np.tile(np.arange(n_occasions), len(first_row))
    )
    contexts = {name: variables.column(name, examples) for name in variables.of_steps(names)}
    cells = replace(kind_of_cells.of(variables, contexts, len(examples.row), ()), n_occasions=n_occasions)
    return cells, kind[steps.row] * n_occasions + steps.arrival, examples


def option_values(
    cells: Mapping[str, Cells], etas: list[Numbers]
) -> tuple[list[Numbers], Callable[[list[Numbers]], list[Numbers]]]:
    """Every parameter's options from its linear predictors, and the way back for a gradient."""
    values: list[Numbers] = []
    pullbacks: list[Pullback] = []
    recruitment: tuple[int, int, TwoPullbacks] | None = None
    for position, (own, eta) in enumerate(zip(cells.values(), etas, strict=True)):
        options, pullback = own.probabilities(eta)
        if isinstance(own, Recruits):
            survival = next(i for i, other in enumerate(cells.values()) if other.parameter.stage.per_unit_time)
            options, to_both = own.given_survival(eta, values[survival])
            recruitment = position, survival, to_both
        values.append(options)
        pullbacks.append(pullback)

    def back(gradients: list[Numbers]) -> list[Numbers]:
        if recruitment is None:
            return [pullback(gradient) for pullback, gradient in zip(pullbacks, gradients, strict=True)]
        position, survival, to_both = recruitment
        by_eta, by_survival = to_both(gradients[position])
        gradients = [gradient + by_survival if i == survival else gradient for i, gradient in enumerate(gradients)]
        return [by_eta if i == position else pullbacks[i](gradient) for i, gradient in enumerate(gradients)]

    return values, back
