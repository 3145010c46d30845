"""Process variance and shrunken estimates, by the method of moments (Burnham & White 2002)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.inference.held_warnings import with_its_warnings
from pywrap_cmr.inference.yearly.mean import mean_design
from pywrap_cmr.inference.yearly.series import YearlyEstimates, yearly_estimates
from pywrap_cmr.results.overdispersion import record_c_hat
from pywrap_cmr.spelling import checks_keywords

_ROUNDING = 1e-12  # as a share of the largest variance, the least that is not rounding error
_RARE = 0.1  # a probability this near 0 or 1 has a sampling variance about in proportion to its distance from there
_NOTABLE_LEAN = 0.2  # as a share of that distance; it is reached at about four events a year


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """The variation of a rate over time, with its sampling variance taken out.

    Attributes
    ----------
    mean, mean_se
        The mean of the process; with a regression, the average of its fitted values.
    variance, variance_ci
        The process variance and its interval. They can be negative; everything else then takes the variance as 0.
    trace_g
        The effective number of parameters that the shrunken estimates stand for.
    coef
        The regression: `estimate`, `se`, `lcl` and `ucl` by coefficient.
    table
        By time: the raw `estimate` and `se`, the `fitted` mean, and the `shrunk` estimate with its `shrunk_se`, its
        `rmse`, and the limits `lcl` and `ucl` from the `rmse`.
    c_hat
        The overdispersion that the sampling variance includes.
    warnings
        What was warned of while it was made.
    average, average_se
        The plain mean of these years' estimates, and its sampling error. `mean` weighs each year by its precision, and
        so leans towards 0 or 1 where a probability near either rests on few animals. This does not.
    """

    mean: float
    mean_se: float
    variance: float
    variance_ci: tuple[float, float]
    trace_g: float
    coef: pd.DataFrame = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    c_hat: float = 1.0
    warnings: tuple[str, ...] = ()
    average: float = math.nan
    average_se: float = math.nan

    @property
    def shrunk(self) -> "pd.Series[float]":
        """The shrunken estimates, indexed by time where that is known."""
        return self.table["shrunk"].copy()

    @property
    def sd(self) -> float:
        """The process standard deviation."""
        return math.sqrt(max(self.variance, 0))

    @property
    def sd_ci(self) -> tuple[float, float]:
        """The interval of the process standard deviation."""
        return math.sqrt(max(self.variance_ci[0], 0)), math.sqrt(max(self.variance_ci[1], 0))

    @property
    def cv(self) -> float:
        """The coefficient of variation, for a positive quantity without an upper limit."""
        return self.sd / self.mean if self.mean > 0 else math.nan

    @property
    def p_max(self) -> float:
        """For a probability, the variance as a proportion of its maximum, ``mean * (1 - mean)``."""
        return self.sd**2 / (self.mean * (1 - self.mean)) if 0 < self.mean < 1 else math.nan

    def summary(self) -> "pd.Series[float]":
        """The headline figures, which make one row of a table of several rates."""
        names = ["mean", "mean_se", "variance", "variance_lcl", "variance_ucl", "sd", "sd_lcl", "sd_ucl", "cv", "p_max"]
        values = [self.mean, self.mean_se, self.variance, *self.variance_ci, self.sd, *self.sd_ci, self.cv, self.p_max]
        return record_c_hat(pd.Series([*values, self.trace_g], [*names, "trace_g"]), self.c_hat)


@checks_keywords
def variance_components(
    estimates: Any,
    cov: Any = None,
    *,
    where: Mapping[str, Any] | None = None,
    formula: str | None = None,
    covariates: pd.DataFrame | None = None,
    design: Any = None,
    c_hat: float | None = None,
    level: float = 0.95,
) -> VarianceComponents:
    """Separate the real variation of a series of estimates from its sampling variance.

    Call it as ``variance_components(estimates, cov)`` or as ``variance_components(fit, "phi")``.

    Parameters
    ----------
    estimates
        An array, or a Series indexed by time; or a fit; or the result of ``fit.joint_estimates``.
    cov
        The sampling covariance matrix of the estimates; or, after a fit, the name of a parameter that has a free value
        at each time. Fixed and inestimable values are left out, with a warning.
    where
        For a fit, the labels that choose one series: ``{"sex": "F"}``. A list keeps several values, as of `time`.
    formula
        A regression for the mean, in `Time` (0 at the first estimate), `time` and the `covariates`. By default "~ 1".
    covariates
        A frame with a `time` column, or with one row for each estimate in their order.
    design
        The regression's matrix, in place of a formula.
    c_hat
        A factor of overdispersion, which multiplies the sampling covariance. It takes the place of the one that a fit
        or its joint estimates carry, which is the default.
    level
        The confidence level of the intervals.
    """
    if not 0 < level < 1:
        raise ModelError(f"level is {level}; give a probability between 0 and 1, such as 0.95")

    def estimated() -> VarianceComponents:
        series = yearly_estimates(estimates, cov, where, c_hat)
        components = _by_moments(series, mean_design(series, formula, covariates, design), level)
        _warn_if_leaning(components)
        return components

    components, messages = with_its_warnings(estimated)
    return replace(components, warnings=messages)


def _warn_if_leaning(components: VarianceComponents) -> None:
    """Warn where the weights have drawn the mean of a rare event far towards 0, or that of a common one towards 1."""
    mean, average = components.mean, components.average
    edge, lean = (0, average - mean) if average < 0.5 else (1, mean - average)
    distance = abs(average - edge)
    is_rare = distance < _RARE and components.table["estimate"].between(0, 1).all()
    if is_rare and lean > max(_NOTABLE_LEAN * distance, components.average_se):
        warn(
            f"the mean ({mean:.3g}) is biased towards {edge}: estimates near {edge} have small standard errors, and so "
            f"too much weight. The shrunken estimates lean with it. Use the plain mean, `average` ({average:.3g}), and "
            "with_mean(result) for the yearly values; or fit a random effect of time",
            ModelWarning,
        )


def _by_moments(series: YearlyEstimates, regression: pd.DataFrame, level: float) -> VarianceComponents:
    from scipy.special import chdtri, ndtri

    sampling = series.cov

    # Contrasts that the mean cannot affect, turned to be uncorrelated, make the weighted residual sum of squares a
    # plain sum, which falls steadily as the process variance grows.
    basis = np.linalg.qr(regression.to_numpy(), mode="complete").Q[:, regression.shape[1] :]
    noise, rotation = np.linalg.eigh(basis.T @ sampling @ basis)
    noise, contrasts = np.maximum(noise, 0), basis @ rotation
    squares, df = (contrasts.T @ series.values) ** 2, len(noise)
    variance, lcl, ucl = (
        _solve(squares, noise, float(target))
        for target in (df, chdtri(df, (1 - level) / 2), chdtri(df, (1 + level) / 2))
    )
    if variance < 0:
        warn(
            f"the estimated process variance is negative ({variance:.3g}): the estimates vary less than sampling alone "
            "would make them. It is treated as 0, so the shrunken estimates equal the fitted mean",
            ModelWarning,
        )
    shrinkage, fitted, fitted_cov = _shrinkage(sampling, max(variance, 0), contrasts, noise)
    z = float(ndtri((1 + level) / 2))
    table = _table(series, sampling, shrinkage, fitted, z)
    return VarianceComponents(
        mean=float(table["fitted"].mean()),
        mean_se=math.sqrt(max(fitted_cov.mean(), 0)),
        variance=variance,
        variance_ci=(lcl, ucl),
        trace_g=float(np.trace(shrinkage)),
        coef=record_c_hat(_coefficients(regression, table["fitted"].to_numpy(), fitted_cov, z), series.c_hat),
        table=record_c_hat(table, series.c_hat),
        c_hat=series.c_hat,
        average=float(series.values.mean()),
        average_se=math.sqrt(max(sampling.mean(), 0)),
    )


def _solve(squares: Floats, noise: Floats, target: float) -> float:
    """The variance at which ``sum(squares / (noise + variance))`` is `target`, or else the least one possible."""
    from scipy.optimize import brentq

    def excess(above_least: float) -> float:
        return float((squares / (noise - noise.min() + above_least)).sum() - target)

    high = 2 * float(squares.sum()) / target
    low = high * _ROUNDING**2
    root = brentq(excess, low, high, xtol=low, maxiter=500) if low > 0 and excess(low) > 0 else 0.0
    return float(root - noise.min())


def _shrinkage(sampling: Floats, variance: float, contrasts: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """The matrix G, the generalised least-squares projection onto the mean, and the fitted mean's covariance.

    None needs the inverse of the total covariance, which is singular if an estimate has no error and `variance` is 0.
    """
    identity = np.eye(len(sampling))
    total = sampling + variance * identity
    spread = noise + variance
    precision = np.divide(1, spread, out=np.zeros_like(spread), where=spread > _ROUNDING * spread.max())
    fitted = identity - total @ (contrasts * precision) @ contrasts.T
    values, vectors = np.linalg.eigh(sampling)
    kept = np.sqrt(variance / (np.maximum(values, 0) + variance)) if variance else np.zeros_like(values)
    root = (vectors * kept) @ vectors.T
    return root + (identity - root) @ fitted, fitted, fitted @ total


def _table(series: YearlyEstimates, sampling: Floats, shrinkage: Floats, fitted: Floats, z: float) -> pd.DataFrame:
    shrunk = shrinkage @ series.values
    shrunk_variance = np.maximum(np.diag(shrinkage @ sampling @ shrinkage.T), 0)
    rmse = np.sqrt(shrunk_variance + (shrunk - series.values) ** 2)
    columns = {
        "estimate": series.values,
        "se": np.sqrt(np.diag(sampling)),
        "fitted": fitted @ series.values,
        "shrunk": shrunk,
        "shrunk_se": np.sqrt(shrunk_variance),
        "rmse": rmse,
        "lcl": shrunk - z * rmse,
        "ucl": shrunk + z * rmse,
    }
    return pd.DataFrame(columns, series.times)


def _coefficients(regression: pd.DataFrame, fitted: Floats, fitted_cov: Floats, z: float) -> pd.DataFrame:
    q, r = np.linalg.qr(regression.to_numpy())
    inverse = np.linalg.solve(r, q.T)
    estimate, se = inverse @ fitted, np.sqrt(np.maximum(np.diag(inverse @ fitted_cov @ inverse.T), 0))
    columns = {"estimate": estimate, "se": se, "lcl": estimate - z * se, "ucl": estimate + z * se}
    return pd.DataFrame(columns, regression.columns)
