"""The true values of a simulation, from coefficients or from the real scale."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.cells import Cells
from pywrap_cmr.models.design import model_matrix
from pywrap_cmr.models.quantities import grid
from pywrap_cmr.models.variables import describe, matching_rows

if TYPE_CHECKING:
    from pywrap_cmr.models.staged import StagedModel

Truth: TypeAlias = Callable[[Cells], Floats]
"""Gives the linear predictor of each predicted cell; NaN where it is not known."""

_CERTAIN = 200.0


def as_coefficients(names: Sequence[str], params: Any) -> Floats:
    """Coefficients in the design's order, from a fit, a sequence, or a Series or dict by name."""
    params = getattr(params, "params", params)
    if isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and not params.index.equals(pd.RangeIndex(len(params)))
    ):
        given = dict(params)
        if wrong := set(names) ^ set(given):
            raise ModelError(f"the coefficients are {list(names)}; missing or unknown: {sorted(map(str, wrong))}")
        params = [given[name] for name in names]
    try:
        beta = np.asarray(params, float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"the coefficients must be numbers: {error}") from None
    if beta.shape != (len(names),) or not np.isfinite(beta).all():
        raise ModelError(f"the model needs {len(names)} finite coefficients, {list(names)}, and got {beta.tolist()}")
    return beta


def truths(model: "StagedModel", params: Any) -> dict[str, tuple[Truth, Sequence[str]]]:
    """For each parameter its truth, and the variables that this needs beyond the formula's."""
    if not isinstance(params, Mapping) or not set(params) & set(model.parameters):
        beta = as_coefficients(model.design.names, params)
        return {name: (_from_coefficients(model, name, beta), ()) for name in model.parameters}
    if unknown := set(params) - set(model.parameters):
        raise ModelError(f"there is no parameter {sorted(unknown)[0]!r}; the model has {', '.join(model.parameters)}")
    tables = {name: _table(model, name, params.get(name)) for name in model.parameters}
    return {name: (_from_table(table), list(table.columns[:-1])) for name, table in tables.items()}


def _from_coefficients(model: "StagedModel", name: str, beta: Floats) -> Truth:
    own = model.design.predictors[name]
    full = np.zeros(len(own.spec.columns))
    full[own.kept] = beta[own.coefficients]

    def truth(cells: Cells) -> Floats:
        names, eta = own.spec.formula.fixed_variables, np.full(len(cells.predicted), np.nan)
        known = own.spec.usable(cells.take(cells.predicted, names), len(eta))
        columns, n = cells.take(cells.predicted[known], names), int(known.sum())
        eta[known] = model_matrix(own.spec, columns, n) @ full + own.spec.offset(columns, n)
        return eta

    return truth


def _table(model: "StagedModel", name: str, value: Any) -> pd.DataFrame:
    """A parameter's real-scale values as a frame of variables, then `estimate`."""
    variables = model.variables[name]
    if isinstance(value, pd.DataFrame) and {"estimate", "value"} & set(value):
        keys = [column for column in value if column not in ("estimate", "value", "se", "lcl", "ucl", "status")]
        table = value[keys].assign(estimate=value["estimate" if "estimate" in value else "value"])
    elif isinstance(value, Mapping):
        if len(variables.shown) != 1 and not all(
            isinstance(k, tuple) and len(k) == len(variables.shown) for k in value
        ):
            raise ModelError(f"a dict of values for {name} is keyed by the levels of its variables, {variables.shown}")
        table = pd.DataFrame(list(value), columns=list(variables.shown)).assign(estimate=list(value.values()))
    elif value is None:
        if len(model.design.predictors[name].kept):
            raise ModelError(f"the simulation needs a value of {name}")
        table = pd.DataFrame({"estimate": [np.nan]})
    else:
        table = _from_array(model, name, np.asarray(value, float))
    if unknown := [key for key in table.columns[:-1] if not variables.is_known(key)]:
        raise ModelError(f"the values of {name} are listed by {unknown[0]!r}, which is none of its variables")
    if value is not None and not table["estimate"].between(0, 1).all():
        raise ModelError(f"the values of {name} must be probabilities; coefficients go in one list or Series")
    return table


def _from_array(model: "StagedModel", name: str, values: Floats) -> pd.DataFrame:
    variables = model.variables[name]
    parameter = variables.parameter
    if values.ndim == 0:
        return pd.DataFrame({"estimate": [float(values)]})
    if values.ndim == 2 and parameter.multinomial:
        origin = parameter.slots[0][0][0]
        keys = {key: variables.labels[key] for key in (origin, parameter.naming_labels[-1])}
        shape = tuple(len(labels.categories) for labels in keys.values())
        if values.shape != shape:
            raise ModelError(f"a matrix of {name} has the shape {shape}, {' by '.join(keys)}, not {values.shape}")
        return pd.DataFrame(keys).assign(estimate=values[tuple(labels.codes for labels in keys.values())])
    rows = grid(model.design.layout, name)
    if values.size != len(rows):
        raise ModelError(f"{name} needs one value, or {len(rows)} by {', '.join(rows) or 'nothing'}, not {values.size}")
    return rows.assign(estimate=values.ravel())


def _from_table(table: pd.DataFrame) -> Truth:
    def truth(cells: Cells) -> Floats:
        row = matching_rows(table.iloc[:, :-1], cells.columns, cells.fixed.size)
        values = np.append(table["estimate"].to_numpy(float), np.nan)[row].reshape(cells.fixed.shape)
        with np.errstate(divide="ignore"):
            eta = _scores(cells, values, table) if cells.parameter.multinomial else cells.link.forward(values)
        return np.clip(eta, -_CERTAIN, _CERTAIN).ravel()[cells.predicted]

    return truth


def _scores(cells: Cells, values: Floats, table: pd.DataFrame) -> Floats:
    """Multinomial predictors. A reference cell with no value of its own takes what the others leave."""
    reference = np.array(cells.parameter.reference)[:, None]
    if table.shape[1] == 1:
        if not reference.any() or np.isnan(values).all():
            return np.zeros_like(values)
        values = np.where(reference, np.nan, values)
    values = np.where(np.isnan(values), cells.fixed, values)
    values = np.where(reference & np.isnan(values), 1 - cells.choice_totals(np.where(reference, 0, values)), values)
    wrong = (np.abs(cells.choice_totals(values) - 1) > 1e-3) | (values < -1e-9)
    if (wrong := wrong & ~cells.hidden & (cells.choice_totals((~cells.free).astype(int)) == 0)).any():
        place = describe(cells.columns, int(np.argmax(wrong)))
        raise ModelError(f"the values of {cells.parameter.name} do not sum to 1 in the row of {place}")
    scores = np.log(np.maximum(values, np.exp(-_CERTAIN)))
    result: Floats = scores - cells.choice_totals(np.where(reference & cells.free, scores, 0))
    return result
