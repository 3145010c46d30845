"""The design of the regression for a series' mean, from a formula with covariates or from a matrix."""

from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.formula import Formula, aliasing, learn
from pywrap_cmr.formula.idle_tests import idle_tests_in_frame
from pywrap_cmr.inference import user_rows
from pywrap_cmr.inference.yearly.series import YearlyEstimates, as_numbers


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
        parsed = Formula(formula)
        if "Time" in parsed.variables and (covariates is None or "Time" not in pd.DataFrame(covariates)):
            remedy = 'Index them by time, with rename_axis("time") to say so, or give an array for consecutive times'
            user_rows.warn_if_left_by_sorting(series.labels.index, "the estimates", remedy)
        offered = pd.DataFrame({"time": pd.Categorical(series.labels.index.to_flat_index())})
        matrix = _formula_design(parsed, _variables(series, covariates), offered)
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
    matrix = as_numbers(design, "design")
    if matrix.ndim not in (1, 2) or not np.isfinite(matrix).all():
        raise ModelError("design must be a matrix of finite numbers, with a row for each estimate")
    index = design.index if isinstance(design, pd.DataFrame | pd.Series) else None
    # Only the index can hold times here: every column is a regressor, even one named time.
    rows = user_rows.rows_for_times(pd.DataFrame(matrix, index), series.labels.index, series.used, "design")
    return rows.set_axis(design.columns, axis=1) if isinstance(design, pd.DataFrame) else rows


def _formula_design(formula: Formula, variables: pd.DataFrame, offered: pd.DataFrame) -> pd.DataFrame:
    if formula.random or formula.has_offset:
        raise ModelError(f"the mean's formula {formula.text} has a random term or an offset; use fixed terms only")
    spec = learn(formula, variables, n_rows=len(variables))
    matrix = pd.DataFrame(spec.matrix(variables, n_rows=len(variables)), columns=list(spec.columns))
    concerns = idle_tests_in_frame(formula, variables, offered, "estimate")
    for concern in concerns:
        warn(concern, ModelWarning)
    if concerns and len(kept := aliasing(matrix.to_numpy())[0]) < matrix.shape[1]:
        # Such a test gives an empty or a repeated column, which is dropped as it is from any other model.
        warn(f"these columns repeat others and are dropped: {', '.join(matrix.columns.delete(kept))}", ModelWarning)
        return matrix.iloc[:, kept]
    return matrix


def _variables(series: YearlyEstimates, covariates: pd.DataFrame | None) -> pd.DataFrame:
    times = series.labels.index
    steps = times.to_numpy(float) if times.dtype.kind in "iuf" else np.arange(len(times), dtype=float)
    variables = series.labels.reset_index(drop=True)
    defaults: dict[str, Any] = {"time": pd.Categorical(times.to_flat_index()), "Time": steps - steps.min()}
    variables = variables.assign(**{name: value for name, value in defaults.items() if name not in variables})
    variables = variables[series.used].reset_index(drop=True)
    if covariates is None:
        return variables
    rows = user_rows.rows_for_times(pd.DataFrame(covariates), times, series.used, "covariates")
    return variables.assign(**{str(name): column for name, column in rows.reset_index(drop=True).items()})
