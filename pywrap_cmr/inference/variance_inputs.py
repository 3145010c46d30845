"""What variance components start from: one series of estimates with its covariance, and a design for its mean."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats
from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.formula import Formula, aliasing, learn

_NOT_LABELS = ["estimate", "se", "lcl", "ucl", "status", "note"]
_TIMES = ["time", "occasion", "Time"]


class YearlyEstimates(NamedTuple):
    """The estimates in use. `labels` has a row for each one offered, and `used` picks these from them."""

    values: Floats
    cov: Floats
    labels: pd.DataFrame
    used: Bools

    @property
    def times(self) -> "pd.Index[Any]":
        """The time of each estimate in use."""
        return self.labels.index if self.used.all() else self.labels.index[self.used]


def yearly_estimates(estimates: Any, cov: Any, where: Mapping[str, Any] | None) -> YearlyEstimates:
    """Read and check a fit and a parameter's name, joint estimates, or numbers and their covariance."""
    if not isinstance(estimates, pd.Series | pd.DataFrame):
        if hasattr(estimates, "joint_estimates"):
            if not isinstance(cov, str):
                raise ModelError('after a fit, name the parameter that varies, as in variance_components(fit, "phi")')
            return _from_fit(estimates.joint_estimates(cov), where or {})
        if hasattr(estimates, "frame") and hasattr(estimates, "cov"):
            if cov is not None:
                raise ModelError("joint estimates carry their own covariance; leave the second argument out")
            return _from_fit(estimates, where or {})
    if where is not None:
        raise ModelError("where= chooses among a fit's estimates; with an array, pass only the estimates to be used")
    if cov is None:
        raise ModelError("the estimates need their sampling covariance; if they are independent, give np.diag(se**2)")
    values = _numbers(estimates, "the estimates")
    if values.ndim != 1:
        raise ModelError(f"the estimates have shape {values.shape}; give one vector, with a value for each time")
    index = estimates.index if isinstance(estimates, pd.Series) else pd.RangeIndex(len(values))
    if isinstance(cov, pd.DataFrame) and isinstance(estimates, pd.Series) and _same_labels(cov, index):
        cov = cov.loc[index, index]
    series = YearlyEstimates(values, _numbers(cov, "cov"), pd.DataFrame(index=index), np.ones(len(values), bool))
    return _checked(series)


def _same_labels(cov: pd.DataFrame, index: "pd.Index[Any]") -> bool:
    return index.is_unique and set(cov.index) == set(cov.columns) == set(index)


def _from_fit(estimates: Any, where: Mapping[str, Any]) -> YearlyEstimates:
    rows = np.flatnonzero(_chosen(estimates.frame, where))
    frame = estimates.frame.iloc[rows]
    labels = frame.drop(columns=_NOT_LABELS, errors="ignore")
    labels = labels.set_axis(_time_index(labels))
    status = frame["status"].to_numpy(object)
    used = np.isin(status, ["ok", "boundary"])
    if not used.all():
        left_out = ", ".join(f"{time} ({why})" for time, why in zip(labels.index[~used], status[~used], strict=True))
        warn(f"the estimates for {labels.index.name} {left_out} are left out of the variance components", ModelWarning)
    free = status[used] == "ok"
    cov = np.where(np.outer(free, free), estimates.cov[np.ix_(rows[used], rows[used])], 0)
    series = _checked(YearlyEstimates(frame["estimate"].to_numpy(float)[used], cov, labels, used))
    se = np.sqrt(np.diag(series.cov))
    varying = se > 0
    if (
        varying.any()
        and np.linalg.eigvalsh(cov[np.ix_(varying, varying)] / np.outer(se[varying], se[varying]))[0] < 1e-9
    ):
        raise ModelError(
            "the model's formula ties these estimates to each other, so they do not show the variation over time; "
            'fit a free value for each time ("~ time"), and give any trend or covariate here, in formula='
        )
    return series


def _chosen(frame: pd.DataFrame, where: Mapping[str, Any]) -> Bools:
    chosen = np.ones(len(frame), bool)
    for column, wanted in where.items():
        if column not in frame:
            variables = [name for name in frame if name not in ("parameter", *_NOT_LABELS)]
            raise ModelError(f"where names {column!r}, but the estimates vary by {variables}")
        values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        levels = frame[column].drop_duplicates().tolist()
        if unknown := [value for value in values if value not in levels]:
            raise ModelError(f"where: no estimate has {column} = {unknown[0]!r}; the values are {levels}")
        chosen &= np.array([value in values for value in frame[column].tolist()])
    return chosen


def _time_index(labels: pd.DataFrame) -> "pd.Index[Any]":
    """The label that tells the estimates apart: time where it varies, or else the one variable that does."""
    varying = [name for name in labels.columns if labels[name].nunique(dropna=False) > 1]
    if not varying:
        raise ModelError('the parameter has at most one estimate here; fit a value for each time, as with "~ time"')
    name = next((name for name in _TIMES if name in varying), varying[0])
    if not labels[name].is_unique:
        others = [
            other
            for other in varying
            if other != name and labels.groupby(name, observed=True)[other].nunique().max() > 1
        ]
        example = {other: labels[other].tolist()[0] for other in others}
        raise ModelError(f"there are several estimates for each {name}; choose one series, as with where={example}")
    index: pd.Index[Any] = pd.Index(labels[name].tolist(), name=name)
    return index.astype(int) if index.dtype.kind == "f" and (index.to_numpy() % 1 == 0).all() else index


def _numbers(value: Any, what: str) -> Floats:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be numbers: {error}") from error


def _checked(series: YearlyEstimates) -> YearlyEstimates:
    n, cov = len(series.values), series.cov
    if n < 2:
        raise ModelError(f"a variance needs at least 2 estimates, and there are {n}; ten or more are advisable")
    if cov.shape != (n, n):
        raise ModelError(
            f"cov has shape {cov.shape}, and {n} estimates need ({n}, {n}); for independent ones give np.diag(se**2)"
        )
    if (bad := ~(np.isfinite(series.values) & np.isfinite(np.diag(cov)))).any() or not np.isfinite(cov).all():
        place = series.times[np.flatnonzero(bad if bad.any() else ~np.isfinite(cov).all(axis=1))].tolist()
        raise ModelError(f"the estimate or its covariance is missing or infinite at {place}; leave those out")
    tolerance = 1e-5 * np.abs(cov).max()
    if np.abs(cov - cov.T).max() > tolerance:
        raise ModelError("cov is not symmetric; give the whole covariance matrix, not one triangle of it")
    if np.diag(cov).min() < 0 or np.linalg.eigvalsh(cov)[0] < -tolerance:
        raise ModelError("cov has a negative variance or eigenvalue, so it is no covariance matrix; check its source")
    if (exact := np.diag(cov) == 0).any():
        warn(
            f"the estimates at {series.times[exact].tolist()} have no sampling variance, as on a boundary. They are "
            "taken as exact, which inflates the process variance; compare without them, or use a random effect",
            ModelWarning,
        )
    return series._replace(cov=(cov + cov.T) / 2)


def mean_design(
    series: YearlyEstimates, formula: str | None, covariates: pd.DataFrame | None, design: Any
) -> pd.DataFrame:
    """The regression's matrix (estimate in use, coefficient), with named columns."""
    if design is not None and (formula is not None or covariates is not None):
        raise ModelError("give the regression either as design= or as formula= with covariates=, not both")
    if formula is None and covariates is not None:
        raise ModelError('covariates need a formula that uses them, such as formula="~ winter"')
    if design is not None:
        matrix = _given_design(series, design)
    elif formula is not None:
        matrix = _formula_design(Formula(formula), _variables(series, covariates))
    else:
        matrix = pd.DataFrame({"(Intercept)": np.ones(len(series.values))})
    n, k = matrix.shape
    if not 0 < k < n:
        raise ModelError(f"the mean has {k} coefficients for {n} estimates; it needs from 1 to {n - 1}")
    kept, _ = aliasing(matrix.to_numpy())
    if len(kept) < k:
        raise ModelError(f"the columns {list(matrix.columns.delete(kept))} of the regression repeat others; drop them")
    return matrix


def _given_design(series: YearlyEstimates, design: Any) -> pd.DataFrame:
    matrix = _numbers(design, "design")
    if matrix.ndim not in (1, 2) or not np.isfinite(matrix).all():
        raise ModelError("design must be a matrix of finite numbers, with a row for each estimate")
    return _rows_in_use(series, pd.DataFrame(matrix, columns=getattr(design, "columns", None)), "design")


def _formula_design(formula: Formula, variables: pd.DataFrame) -> pd.DataFrame:
    if formula.random or formula.has_offset:
        raise ModelError(f"the mean's formula {formula.text} has a random term or an offset; use fixed terms only")
    spec = learn(formula, variables, n_rows=len(variables))
    return pd.DataFrame(spec.matrix(variables, n_rows=len(variables)), columns=list(spec.columns))


def _variables(series: YearlyEstimates, covariates: pd.DataFrame | None) -> pd.DataFrame:
    times = series.labels.index
    steps = times.to_numpy(float) if times.dtype.kind in "iuf" else np.arange(len(times), dtype=float)
    variables = series.labels.reset_index(drop=True)
    defaults = {"time": pd.Categorical(times.to_flat_index()), "Time": steps - steps.min()}
    variables = variables.assign(**{name: value for name, value in defaults.items() if name not in variables})
    variables = variables[series.used].reset_index(drop=True)
    if covariates is None:
        return variables
    covariates = pd.DataFrame(covariates)
    key = next((name for name in (times.name, "time") if name is not None and name in covariates), None)
    unlabelled = times.name is None and times.equals(pd.RangeIndex(len(times)))
    if key is not None and not unlabelled:
        covariates = _by_time(covariates.set_index(key), series.times)
    elif not unlabelled and (
        covariates.index.name in (times.name or "time", "time", "year") or series.times.isin(covariates.index).all()
    ):
        covariates = _by_time(covariates, series.times)
    else:
        covariates = _rows_in_use(series, covariates, "covariates")
    return variables.assign(**{str(name): column for name, column in covariates.reset_index(drop=True).items()})


def _by_time(covariates: pd.DataFrame, times: "pd.Index[Any]") -> pd.DataFrame:
    if covariates.index.has_duplicates:
        raise ModelError("covariates has several rows for one time; give one row for each")
    if missing := times[~times.isin(covariates.index)].tolist():
        raise ModelError(f"covariates has no row for the times {missing}; add them, or leave those estimates out")
    return covariates.loc[times]


def _rows_in_use(series: YearlyEstimates, frame: pd.DataFrame, what: str) -> pd.DataFrame:
    if len(frame) not in (len(series.used), len(series.values)):
        raise ModelError(f"{what} has {len(frame)} rows; give one for each of the {len(series.used)} estimates")
    return frame[series.used] if len(frame) == len(series.used) else frame
