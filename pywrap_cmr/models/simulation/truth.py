"""The true values of a simulation, from coefficients or from the real scale."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models import declaration
from pywrap_cmr.models.declared import DeclaredModel
from pywrap_cmr.models.design.cells import Cells
from pywrap_cmr.models.design.predictor import Predictor, model_matrix
from pywrap_cmr.models.design.variables import describe, matching_rows, unique
from pywrap_cmr.models.simulation.real_values import as_table
from pywrap_cmr.models.stages.population import OneOfN

_CERTAIN = 200.0  # a linear predictor that stands for a probability of 1, and whose exponential is finite
_ROUNDED_SUM = 2e-3  # by which probabilities that were written to three places may miss a sum of 1
_ROUNDING = 1e-9  # by which what the others leave to a reference may fall below 0


class Truth(NamedTuple):
    """`linear` gives each predicted cell's predictor, or NaN, from the formula's variables and the `extra` ones."""

    linear: Callable[[Cells], Floats]
    extra: Sequence[str] = ()


def as_coefficients(names: Sequence[str], params: Any) -> Floats:
    """Coefficients in the design's order, from a fit, a sequence, or a Series or dict by name."""
    if not isinstance(params, pd.Series):
        params = getattr(params, "params", params)
    if (given := _by_name(params)) is not None:
        if wrong := set(names) ^ set(given):
            raise ModelError(f"the coefficients are {list(names)}; missing or unknown: {sorted(map(str, wrong))}")
        params = [given[name] for name in names]
    try:
        beta = np.asarray(params, float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"the coefficients must be numbers: {error}") from None
    if beta.shape != (len(names),) or not np.isfinite(beta).all():
        raise ModelError(f"the model needs {len(names)} finite coefficients, {list(names)}, and got {params!r}")
    return beta


def _by_name(params: Any) -> dict[Any, Any] | None:
    if isinstance(params, pd.Series):
        return None if params.index.equals(pd.RangeIndex(len(params))) else params.to_dict()
    return dict(params) if isinstance(params, Mapping) else None


def real_values(params: Any) -> dict[Any, Any] | None:
    """The values by parameter, if that is what `params` holds."""
    given = _by_name(params)
    return given if given is not None and not any(":" in str(name) for name in given) else None


def truths(model: DeclaredModel, params: Any, *, counting: bool = False) -> dict[str, Truth]:
    """Each parameter's truth, from a fit, coefficients, or real-scale values by parameter.

    The number never seen needs a value only for `counting` the population.
    """
    given = _by_name(params)
    if given is not None and real_values(params) is not None:
        if "N" in given and model.inclusion is not None:
            raise ModelError(
                "params takes f0, the number never seen, and not N; simulate_study takes the population's size"
            )
        values = declaration.named(type(model).__name__, model.structure, given)
        if absent := [name for name in values if name not in model.parameters]:
            raise ModelError(f"params has a value of {absent[0]}, and this model has no formula for it; give it one")
        if not counting and isinstance(model.inclusion, OneOfN):
            values[model.inclusion.parameter] = 1
        return {name: _from_table(model, name, as_table(model, name, values.get(name))) for name in model.parameters}
    # A fit's coefficients mean something only with its own factor levels and constants of scale(), poly() and cut().
    fitted = model if given is not None else getattr(params, "model", model)
    if _formulas(fitted) != _formulas(model):
        raise ModelError(f"params is a fit of {fitted}, and this model is {model}; simulate from fit.model")
    _check_references(fitted, model)
    beta = as_coefficients(fitted.design.names, params)
    return {name: _from_coefficients(own, beta) for name, own in fitted.design.predictors.items()}


def _formulas(model: DeclaredModel) -> dict[str, tuple[str, str]]:
    return {name: (param.formula.text, param.link) for name, param in getattr(model, "parameters", {}).items()}


def _check_references(fitted: DeclaredModel, model: DeclaredModel) -> None:
    """Under another reference, the same coefficients are other probabilities."""
    for name, parameter in model.structure.parameters.items():
        as_fitted = fitted.structure.parameters[name]
        was_reference = dict(zip(as_fitted.slots, as_fitted.reference, strict=True))
        for slot, is_reference in zip(parameter.slots, parameter.reference, strict=True):
            if was_reference.get(slot, is_reference) != is_reference:
                raise ModelError(
                    f"params is a fit in which {name} has another reference than in this model; simulate from "
                    "fit.model, or give the estimates by parameter"
                )


def _from_coefficients(own: Predictor, beta: Floats) -> Truth:
    full = np.zeros(len(own.spec.columns))
    full[own.kept] = beta[own.coefficients]

    def linear(cells: Cells) -> Floats:
        names, eta = own.spec.formula.fixed_variables, np.full(len(cells.predicted), np.nan)
        known = own.spec.usable(cells.take(cells.predicted, names), len(eta))
        columns, n = cells.take(cells.predicted[known], names), int(known.sum())
        eta[known] = model_matrix(own.spec, columns, n) @ full + own.spec.offset(columns, n)
        return eta

    return Truth(linear)


def _from_table(model: DeclaredModel, name: str, table: pd.DataFrame | None) -> Truth:
    if table is None:
        own = model.design.predictors[name]
        return _from_coefficients(own, np.zeros(own.coefficients.stop))
    keys, parameter = table.iloc[:, :-1], model.variables[name].parameter
    destinations = parameter.destination_labels if parameter.multinomial else {"time", "Time", "occasion"}
    estimates = np.append(table.iloc[:, -1].to_numpy(float), np.nan)

    def linear(cells: Cells) -> Floats:
        values = estimates[matching_rows(keys, cells.columns, cells.fixed.size)].reshape(cells.fixed.shape)
        with np.errstate(divide="ignore"):
            if cells.multinomial:
                eta = _scores(cells, values, by_destination=bool(set(keys) & destinations))
            else:
                eta = cells.link.forward(values)
        with np.errstate(invalid="ignore"):
            return cells.from_scores(np.clip(eta, -_CERTAIN, _CERTAIN).reshape(-1, 1)[cells.predicted])[:, 0]

    return Truth(linear, unique(parameter.naming_labels, map(str, keys)))


def _scores(cells: Cells, values: Floats, *, by_destination: bool) -> Floats:
    """Multinomial predictors. A reference cell with no value of its own takes what the others leave."""
    reference = cells.reference
    if not by_destination:
        values = np.where(reference, np.nan, values)
    values = np.where(np.isnan(values), cells.fixed, values)
    values = np.where(reference & np.isnan(values), 1 - cells.choice_totals(np.where(reference, 0, values)), values)
    all_free = cells.choice_totals((~cells.free).astype(int)) == 0
    wrong = (all_free & (np.abs(cells.choice_totals(values) - 1) > _ROUNDED_SUM)) | (cells.free & (values < -_ROUNDING))
    if wrong.any():
        raise ModelError(
            f"the values of {cells.parameter.name} cannot sum to 1 in the row that has "
            f"{describe(cells.columns, int(np.argmax(wrong)))}; give a probability for each destination"
        )
    scores = np.log(np.maximum(values, np.exp(-_CERTAIN)))
    result: Floats = scores - cells.choice_totals(np.where(reference & cells.free, scores, 0))
    return result
