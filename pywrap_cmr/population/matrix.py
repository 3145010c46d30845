"""Matrix population models, deterministic and stochastic."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.limits import require_memory
from pywrap_cmr.population import eigen
from pywrap_cmr.population.arguments import check_count, check_keywords, generator
from pywrap_cmr.population.projection import Projection, checked_matrix, in_row_order
from pywrap_cmr.population.rates import yearly_rates
from pywrap_cmr.population.stochastic import StochasticGrowth, mean_and_error, separate_years, simulate, whole_years
from pywrap_cmr.spelling import checks_keywords


@checks_keywords
class MatrixModel:
    """A stage-structured population, ``n[t + 1] = A @ n[t]``.

    Parameters
    ----------
    matrix
        A square array whose columns are the stages of origin, or a function that returns one from named vital rates.
        The function is written for plain numbers.
    rates
        A value for each of the function's arguments: a number, yearly values (a Series indexed by year, or an array),
        the result of `variance_components`, or a `MixedFit` with a random effect of year. A frame with a row for each
        year also serves. Deterministic results are those of the mean rates.
    stages
        The names of the stages. By default the labels of a frame, or 0, 1, ...
    years
        The years to use. Without it, rates labelled with different years are an error.
    """

    def __init__(
        self,
        matrix: ArrayLike | Callable[..., Any],
        rates: Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        stages: Sequence[Any] | None = None,
        years: Iterable[Any] | None = None,
    ) -> None:
        self._projection: Projection | None = None
        self._rates = pd.DataFrame()
        if callable(matrix):
            self._rates = yearly_rates({} if rates is None else rates, years)
            check_keywords(matrix, self._rates.columns, "rates")
            self._projection = Projection(matrix, tuple(self._rates.columns))
            if len(self._rates) > 1:
                for year, values in zip(self._rates.index, self._rates.to_numpy(), strict=True):
                    checked_matrix(self._projection(values), f"the matrix of year {year}")
            self._matrix = checked_matrix(self._projection(self._means), "the matrix")
        elif rates is not None or years is not None:
            raise ModelError(
                "rates and years need the matrix as a function of the rates: lambda s, f: [[0, f], [s, s]]"
            )
        else:
            if isinstance(matrix, pd.DataFrame):
                matrix = in_row_order(matrix)
                stages = list(matrix.index) if stages is None else stages
            self._matrix = checked_matrix(matrix, "the matrix")
        self._stages = pd.Index(range(len(self._matrix)) if stages is None else list(stages), tupleize_cols=False)
        if len(self._stages) != len(self._matrix) or self._stages.has_duplicates:
            raise ModelError(f"stages is {list(self._stages)}; give {len(self._matrix)} different names")
        self._warn_of_structure()

    def __repr__(self) -> str:
        rates = f", {self._rates.shape[1]} rates, {len(self._rates)} year(s)" if self._projection else ""
        return f"MatrixModel({len(self._matrix)} stages{rates}, growth rate {self.growth_rate:.4f})"

    @property
    def matrix(self) -> pd.DataFrame:
        """The projection matrix, at the mean rates."""
        return self._by_entry(self._matrix)

    @property
    def rates(self) -> pd.DataFrame:
        """The vital rates, with a row for each year."""
        return self._rates.copy()

    @property
    def growth_rate(self) -> float:
        """λ, the dominant eigenvalue."""
        return float(eigen.class_growth_rates(self._matrix).max())

    @property
    def stable_stages(self) -> "pd.Series[float]":
        """The share of each stage in the long run."""
        return pd.Series(eigen.eigenvectors(self._matrix)[0], self._stages.rename("stage"), name="stable_stages")

    @property
    def reproductive_value(self) -> "pd.Series[float]":
        """Each stage's contribution to the future population, relative to the first stage that makes any."""
        return pd.Series(eigen.eigenvectors(self._matrix)[1], self._stages.rename("stage"), name="reproductive_value")

    def sensitivities(self, to: Literal["rates", "entries"] | None = None) -> "pd.Series[float] | pd.DataFrame":
        """The derivatives of λ: a Series by rate, or a frame by entry. By default by rate, if the model has rates."""
        if self._by_rate(to):
            return pd.Series(self._rate_sensitivities(), self._rates.columns.rename("rate"), name="sensitivity")
        return self._by_entry(eigen.entry_sensitivities(self._matrix))

    def elasticities(self, to: Literal["rates", "entries"] | None = None) -> "pd.Series[float] | pd.DataFrame":
        """The proportional change in λ for a proportional change in each rate or entry, laid out as `sensitivities`."""
        if self._by_rate(to):
            values = self._rate_sensitivities() * self._means / self.growth_rate
            return pd.Series(values, self._rates.columns.rename("rate"), name="elasticity")
        return self._by_entry(eigen.entry_sensitivities(self._matrix) * self._matrix / self.growth_rate)

    def stochastic(
        self,
        *,
        correlated: bool = True,
        steps: int = 1_000_000,
        burn_in: int = 10_000,
        sensitivities: bool = True,
        shift: float = 0.01,
        seed: int | None = 0,
    ) -> StochasticGrowth:
        """Simulate growth in a random sequence of the years, each drawn with equal chance.

        Parameters
        ----------
        correlated
            Draw whole years, which keeps the correlations between rates. If false, draw a year for each rate.
        steps
            The number of steps that count.
        burn_in
            The number discarded before them.
        sensitivities
            Repeat the run for each rate, over the same sequence of years, with `shift` added to all its values.
        shift
            It should be small beside the rates, and may be negative.
        seed
            The same seed gives the same result.
        """
        projection, yearly = self._varying()
        check_count(steps, "steps", 100)
        check_count(burn_in, "burn_in", 0)
        if not math.isfinite(shift) or shift == 0:
            raise ModelError(f"shift is {shift}; give a small number other than 0, such as 0.01")
        n_years, n_rates = yearly.shape
        shifts = shift * np.eye(n_rates + 1, n_rates, k=-1)[: None if sensitivities else 1]
        shape = (1 if correlated else n_rates, burn_in + steps)
        require_memory(2 * shape[0] * shape[1] + steps * len(shifts) / 4, f"A run of {steps} steps", "Take fewer.")
        years = generator(seed).integers(n_years, size=shape, dtype=np.min_scalar_type(n_years))
        with np.errstate(all="ignore"):
            environment = (whole_years if correlated else separate_years)(projection, yearly, shifts)
        growth, lengths = simulate(environment, years, burn_in, len(shifts), len(self._matrix))
        log_rate, se = map(float, mean_and_error(growth[0], lengths))
        table = self._stochastic_sensitivities(growth, lengths, shift)
        approximation = _or_missing(lambda: self.tuljapurkar(correlated=correlated))
        return StochasticGrowth(log_rate, se, approximation, steps, correlated, table)

    def tuljapurkar(self, *, correlated: bool = True) -> float:
        """Tuljapurkar's approximation of log λs, ``log λ - τ² / (2 λ²)``, which holds for small yearly variation.

        λ is the growth rate of the mean matrix, and τ² the variance of the yearly matrices weighted by its
        sensitivities. `correlated` is as in `stochastic`.
        """
        projection, yearly = self._varying()
        n_rates = yearly.shape[1]
        varied_together = np.ones((1, n_rates), bool) if correlated else np.eye(n_rates, dtype=bool)
        # matrices: (independent source of variation, year, to, from)
        matrices = np.array(
            [[projection(row) for row in np.where(own, yearly, self._means)] for own in varied_together]
        )
        mean = np.maximum(self._matrix + (matrices.mean(axis=1) - self._matrix).sum(axis=0), 0)
        variance = (matrices * eigen.entry_sensitivities(mean)).sum(axis=(2, 3)).var(axis=1).sum()
        rate = eigen.class_growth_rates(mean).max()
        return float(np.log(rate) - variance / (2 * rate**2))

    @property
    def _means(self) -> Floats:
        yearly = self._rates.to_numpy()
        means: Floats = yearly[0] + (yearly - yearly[0]).mean(axis=0)  # a constant stays exactly itself
        return means

    def _varying(self) -> tuple[Projection, Floats]:
        if self._projection is None or len(self._rates) < 2:
            raise ModelError(
                "a stochastic analysis needs rates that vary; give the matrix as a function, with yearly rates="
            )
        return self._projection, self._rates.to_numpy()

    def _by_rate(self, to: str | None) -> bool:
        if to not in (None, "rates", "entries"):
            raise ModelError(f'to is {to!r}; choose "rates" or "entries"')
        return self._projection is not None if to is None else to == "rates"

    def _by_entry(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._stages.rename("to"), self._stages.rename("from"), copy=True)

    def _rate_sensitivities(self) -> Floats:
        if self._projection is None:
            raise ModelError("this model has no named rates; give the matrix as a function of them, with rates=")
        by_entry, means = eigen.entry_sensitivities(self._matrix), self._means
        return np.array([(by_entry * self._projection.derivative(means, rate)).sum() for rate in range(len(means))])

    def _stochastic_sensitivities(self, growth: Floats, lengths: Floats, shift: float) -> pd.DataFrame:
        log_rates = growth.sum(axis=1) / lengths.sum()
        change = log_rates[1:] - log_rates[0]
        linearised = np.exp(log_rates)[:, None] * growth  # the delta method, from log λs to λs
        _, error = mean_and_error(linearised[1:] - linearised[0], lengths)
        names, means = self._rates.columns[: len(change)].rename("rate"), self._means[: len(change)]
        if lost := names[~np.isfinite(change)].tolist():
            warn(f"a shift of {shift} takes {lost} out of range, so they have no sensitivity; change it", ModelWarning)
        if coarse := names[(means != 0) & (np.abs(means) < abs(shift))].tolist():
            warn(f"a shift of {shift} exceeds the mean of {coarse}; use a smaller one for a derivative", ModelWarning)
        columns = {
            "mean": means,
            "sensitivity": math.exp(log_rates[0]) * np.expm1(change) / shift,
            "se": error / abs(shift),
            "log_sensitivity": change / shift,
            "elasticity": means * np.expm1(change) / shift,
            "deterministic": _or_missing(self._rate_sensitivities) if len(change) else means,
        }
        return pd.DataFrame(columns, names)

    def _warn_of_structure(self) -> None:
        classes = eigen.stage_classes(self._matrix)
        if len(classes) > 1:
            parts = " | ".join(", ".join(map(str, self._stages[own])) for own in classes)
            warn(
                f"the matrix is reducible: its stages fall into parts that do not all reach each other ({parts}). "
                "That is right for a post-reproductive stage, and otherwise means that a transition is missing. "
                "The results hold for a population that starts with animals in every stage",
                ModelWarning,
            )
        elif eigen.is_periodic(self._matrix):
            warn(
                "the matrix is periodic: the stage structure cycles and never settles, so the growth rate and the "
                "stable stages describe the average over a cycle",
                ModelWarning,
            )


def _or_missing(result: Callable[[], Any]) -> Any:
    """A deterministic figure for comparison; a simulation stands without it where eigenvectors are not unique."""
    try:
        return result()
    except ModelError:
        return math.nan
