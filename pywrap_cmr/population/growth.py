"""The growth rate of a population over a study, from Pradel's model."""

from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.models.links import link_named
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.population.arguments import check_level
from pywrap_cmr.results.estimates import BOUNDARY, FIXED, NOT_ESTIMABLE, OK, Estimates, interval
from pywrap_cmr.results.overdispersion import record_c_hat, recorded_c_hat
from pywrap_cmr.spelling import checks_keywords

_SAME_TIME = 1e-8  # times are rounded to 10 decimals


@checks_keywords
def mean_growth(
    source: Any, *, start: float | None = None, end: float | None = None, per: float = 1, level: float = 0.95
) -> Estimates:
    """λ over a study: the geometric mean of Pradel's growth, with each interval weighted by its length.

    The result can be an input of `propagate`, where it stands for λ as a `population_trend` does, and keeps its
    covariance with other inputs from the same fit.

    Parameters
    ----------
    source
        A fit of `Pradel`, or a comparison of such fits, for the model average.
    start, end
        The times of the occasions between which to average. By default the first and the last.
    per
        The length of time that the rate is for, in the data's unit: 12 gives a yearly rate from data in months.
    level
        The confidence level of the interval, which is made on the log scale.

    Returns
    -------
    Estimates
        Its `frame` has a row for each group that growth depends on, and ``select(sex="F")`` chooses one.
    """
    check_level(level)
    if not 0 < per < np.inf:
        raise ModelError(f"per is {per}; give a length of time above 0, such as 12 for a year of data in months")
    data = _data_of(source)
    first, last = _occasion(data, start, "start", 0), _occasion(data, end, "end", data.n_occasions - 1)
    if first >= last:
        raise ModelError(f"start ({data.times[first]:g}) must come before end ({data.times[last]:g})")
    growth: Estimates = source.joint_estimates("growth", by="time").select(time=data.times[first:last].tolist())
    labels, weights = _weights(growth.frame, data, last - first)
    weights *= per

    def averaged(rates: Floats) -> Floats:
        return np.exp(weights @ np.log(rates))

    rates, status = growth.frame["estimate"].to_numpy(float), _status(growth.frame, weights)
    estimate = averaged(rates)
    spread = estimate[:, None] * ((weights / rates) @ np.nan_to_num(growth.spread))
    spread[status == NOT_ESTIMABLE] = np.nan
    se = np.where(status == BOUNDARY, np.nan, np.linalg.norm(spread, axis=1))
    lcl, ucl = interval(estimate, se, link_named("log", is_probability=False), 1 - level)
    frame = labels.assign(estimate=estimate, se=se, lcl=lcl, ucl=ucl, status=status)
    record_c_hat(frame, recorded_c_hat(growth.frame))
    return Estimates(frame, spread, growth.source, lambda deviates: averaged(growth._at(deviates)))


def _data_of(source: Any) -> CaptureData:
    model = getattr(getattr(source, "best", source), "model", None)
    if not isinstance(model, StagedModel) or "growth" not in model.derived_names:
        raise ModelError(
            "mean_growth takes a fit of Pradel, or a comparison of such fits; for a yearly index, use population_trend"
        )
    if not hasattr(source, "joint_estimates"):
        raise ModelError('mean_growth takes no posterior; give propagate the array posterior.draws("growth")')
    return model.data


def _occasion(data: CaptureData, time: float | None, name: str, default: int) -> int:
    if time is None:
        return default
    if np.asarray(time).dtype.kind not in "iuf":
        raise ModelError(
            f"{name} is {time!r}; give the time of an occasion as a number, such as {data.times[default]:g}"
        )
    if not len(found := np.flatnonzero(np.abs(data.times - time) < _SAME_TIME)):
        times = ", ".join(f"{own:g}" for own in data.times)
        raise ModelError(f"{name} is {time:g}, which is the time of no occasion; they are {times}")
    return int(found[0])


def _weights(table: pd.DataFrame, data: CaptureData, n_intervals: int) -> tuple[pd.DataFrame, Floats]:
    """The groups, and (group, row): the share of the span that each row of the table covers."""
    names = [name for name in data.covariates.columns if name in table and name not in ("time", "parameter")]
    group, first = distinct([table[name] for name in names], len(table))
    if (np.bincount(group) != n_intervals).any():
        raise ModelError(
            "growth has no one value for each group and interval, as where it depends on a covariate that varies "
            'between animals and with time; average the rows of predict("growth", newdata) with derive'
        )
    occasion = np.abs(np.asarray(table["time"], float)[:, None] - data.times).argmin(axis=1)
    lengths = np.where(group == np.arange(len(first))[:, None], data.intervals[occasion], 0.0)
    return table[names].iloc[first].reset_index(drop=True), lengths / lengths.sum(axis=1, keepdims=True)


def _status(table: pd.DataFrame, weights: Floats) -> "np.ndarray[Any, Any]":
    """A mean is no better than the worst of its rates."""
    of_rates = table["status"].to_numpy()
    if (unknown := of_rates == NOT_ESTIMABLE).any():
        times = ", ".join(f"{time:g}" for time in np.unique(np.asarray(table["time"], float)[unknown]))
        warn(
            f"growth is not estimable from time {times}, and so neither is its mean; leave those intervals out with "
            "start= and end=, or fit a simpler model of p",
            ModelWarning,
        )
    order = (NOT_ESTIMABLE, BOUNDARY, OK, FIXED)
    return np.array([next(status for status in order if status in of_rates[row > 0]) for row in weights], object)
