"""Rates that vary from year to year: moving their mean, and what their variation does to growth."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pywrap_cmr.errors import ModelError
from pywrap_cmr.inference.variance import VarianceComponents
from pywrap_cmr.models.param import label
from pywrap_cmr.population.arguments import numbers
from pywrap_cmr.population.matrix import MatrixModel
from pywrap_cmr.results.estimates import normal_quantile
from pywrap_cmr.spelling import checks_keywords

_INSIDE = 1e-6  # keeps the odds of a probability of 0 or 1 finite
_AS_PRINTED = 1e-5  # as a share of its largest entry, the error of a covariance copied from printed output
_FARTHEST = 60  # logits; beyond the gap between any two such odds


class Variation(NamedTuple):
    """The result of `effect_of_variation`, for the analyses "correlated", "independent" and "deterministic".

    `growth` has a row for each: log λ as `estimate`, with any `se`, `lcl` and `ucl`, then `monte_carlo_se` and
    Tuljapurkar's `approximation`. `sensitivities` has a column for each, and the rates from the most influential down.
    """

    growth: pd.DataFrame
    sensitivities: pd.DataFrame


@checks_keywords
def effect_of_variation(
    model: MatrixModel,
    se: Mapping[str, float] | None = None,
    *,
    cov: pd.DataFrame | None = None,
    steps: int = 1_000_000,
    seed: int | None = 0,
) -> Variation:
    """Growth and its sensitivities with the correlations between yearly rates, without them, and with no variation.

    Parameters
    ----------
    model
        A matrix model with yearly rates.
    se
        By rate, the standard error of its mean. They give log λ an error and a 95% interval, by the delta method,
        with the rates taken as independent and those that are not named as known.
    cov
        In place of `se`, the covariance of those means, with the rates' names on both axes.
    steps
        As for `MatrixModel.stochastic`.
    seed
        As for `MatrixModel.stochastic`.
    """
    if not isinstance(model, MatrixModel):
        raise ModelError(f"effect_of_variation takes a MatrixModel, not a {type(model).__name__}")
    cov = _covariance(list(model.rates), se, cov)
    runs = {
        name: model.stochastic(steps=steps, seed=seed, correlated=name == "correlated")
        for name in ("correlated", "independent")
    }
    rows = [(name, run.log_growth_rate, run.se, run.approximation) for name, run in runs.items()]
    rows.append(("deterministic", math.log(model.growth_rate), math.nan, math.nan))
    growth = pd.DataFrame(rows, columns=["analysis", "estimate", "monte_carlo_se", "approximation"])
    sensitivities = pd.DataFrame({name: run.sensitivities["sensitivity"] for name, run in runs.items()})
    sensitivities["deterministic"] = runs["correlated"].sensitivities["deterministic"]
    if cov is not None:
        slopes = sensitivities.loc[cov.index]
        error = (slopes * (cov @ slopes)).sum(skipna=False).pow(0.5).to_numpy() / growth["estimate"].map(math.exp)
        margin = normal_quantile(0.05) * error
        limits = pd.DataFrame({"se": error, "lcl": growth["estimate"] - margin, "ucl": growth["estimate"] + margin})
        growth = pd.concat([growth.iloc[:, :2], limits, growth.iloc[:, 2:]], axis=1)
    return Variation(growth, sensitivities.sort_values("correlated", ascending=False))


def _covariance(rates: list[Any], se: Mapping[str, float] | None, cov: pd.DataFrame | None) -> pd.DataFrame | None:
    if se is not None and cov is not None:
        raise ModelError("give se= or cov=, and not both")
    if se is not None:
        if not hasattr(se, "keys"):
            raise ModelError(f"se is {se!r}; give the errors by the rates' names, as in {{{rates[0]!r}: 0.02}}")
        names, errors = list(dict(se)), numbers(list(dict(se).values()), "se")
        cov = pd.DataFrame(np.diag(errors * np.abs(errors)), names, names)
    if cov is None:
        return None
    if not isinstance(cov, pd.DataFrame) or not cov.index.is_unique or set(cov.index) != set(cov.columns):
        raise ModelError("cov must be a frame with the same rates' names on both axes")
    for name in cov.index:
        if name not in rates or cov[name].isna().any() or cov[name][name] < 0:
            raise ModelError(f"the error of {name!r} cannot be used; give errors of 0 or more for some of {rates}")
    matrix = numbers(cov := cov.loc[:, cov.index], "cov")
    tolerance = _AS_PRINTED * np.abs(matrix).max(initial=0)
    if (np.abs(matrix - matrix.T) > tolerance).any():
        raise ModelError("cov is not symmetric; give the whole covariance matrix, not one triangle of it")
    if (np.linalg.eigvalsh(matrix) < -tolerance).any():
        raise ModelError("cov has a negative eigenvalue, so it is no covariance matrix; check its source")
    return cov


@checks_keywords
def with_mean(
    survival: "pd.Series[float] | VarianceComponents", mean: float | None = None, *, years: Iterable[Any] | None = None
) -> "pd.Series[float]":
    """Yearly probabilities with their odds multiplied by the one factor that gives them this mean.

    It keeps their pattern over the years, as when local survival is raised to a true mean that is known from elsewhere.

    Parameters
    ----------
    survival
        A probability for each year, or the result of `variance_components`, whose shrunken estimates are taken.
    mean
        By default the plain mean of the estimates, from which shrinkage can draw them away.
    years
        The years to give. One that has no estimate takes the mean.
    """
    from scipy.optimize import brentq

    if isinstance(survival, VarianceComponents):
        raw, yearly = survival.table["estimate"], survival.shrunk.clip(0, 1)
    elif isinstance(survival, pd.DataFrame):
        raise ModelError("survival is a frame; give one column of it, indexed by year")
    else:
        raw = yearly = pd.Series(survival)
    if not len(raw) or not pd.Series(numbers(raw, "survival")).between(0, 1).all():
        raise ModelError("survival must be a probability for each year, with none missing")
    if not 0 < (mean := float(raw.mean()) if mean is None else mean) < 1:
        raise ModelError(f"the mean is {mean}; give a probability between 0 and 1")
    if years is not None:
        years = list(years) if pd.api.types.is_list_like(years) else [years]
    wanted = yearly.index if years is None else pd.Index(years, name=yearly.index.name)
    offered, asked = (pd.Index(list(map(label, own))) for own in (yearly.index, wanted))
    if not (is_wanted := offered.isin(asked)).any():
        raise ModelError(f"survival has none of the years {wanted.tolist()}, only {yearly.index.tolist()}")
    logits = logit(yearly[is_wanted].to_numpy(float).clip(_INSIDE, 1 - _INSIDE))
    shift = brentq(lambda shift: expit(logits + shift).mean() - mean, -_FARTHEST, _FARTHEST, xtol=1e-14)
    moved = pd.Series(expit(logits + shift), yearly.index[is_wanted], name=yearly.name)
    if years is None:
        return moved
    if offered.has_duplicates:
        raise ModelError(f"survival has year {offered[offered.duplicated()][0]} twice; give each year once")
    return moved.set_axis(offered[is_wanted]).reindex(asked, fill_value=mean).set_axis(wanted)
