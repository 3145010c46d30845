"""Monte Carlo propagation of uncertainty through any function."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import CMRWarning, ModelError, ModelWarning, warn
from pywrap_cmr.limits import require_memory
from pywrap_cmr.population.arguments import check_count, check_keywords, check_level, numbers
from pywrap_cmr.population.draws import c_hat_of, draw_inputs
from pywrap_cmr.results.overdispersion import record_c_hat
from pywrap_cmr.spelling import checks_keywords

_COLUMNS = ["estimate", "se", "lcl", "ucl"]
_WARNINGS_SHOWN = 3


@checks_keywords
def propagate(
    function: Callable[..., Any],
    inputs: Mapping[str, Any],
    draws: int = 6000,
    seed: int | None = 0,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Carry the uncertainty of some inputs through a function, by calling it once for each random draw of them.

    Parameters
    ----------
    function
        Takes the inputs as keywords. It returns a number, a vector, or a dict or Series of them.
    inputs
        By name: a scipy distribution; a `population_trend`; an array of draws along its first axis (arrays of one
        length stay paired); ``fit.joint_estimates(...)`` or ``mean_growth(fit)`` (a number for one row, else a vector;
        all inputs from one fit keep their covariance, with its c-hat); or a fixed value. Inputs are otherwise
        independent.
    draws
        The number of calls.
    seed
        The same seed gives the same result.
    level
        The share of the draws between `lcl` and `ucl`.

    Returns
    -------
    pandas.DataFrame
        The mean (`estimate`), standard deviation (`se`) and quantiles (`lcl`, `ucl`) of each result, indexed by the
        dict's keys. Draws without a finite result are left out, and counted in a warning.
    """
    _check(function, inputs, draws, level)
    return record_c_hat(_summarise(function, *draw_inputs(inputs, draws, seed), draws, level), c_hat_of(inputs))


@checks_keywords
def sweep(
    function: Callable[..., Any],
    inputs: Mapping[str, Any],
    name: str,
    values: Iterable[float],
    *,
    keep_uncertainty: bool = False,
    draws: int = 6000,
    seed: int | None = 0,
    level: float = 0.95,
) -> pd.DataFrame:
    """Repeat `propagate` for each of some values of one input, with the same draws of the others.

    Parameters
    ----------
    function, inputs
        As for `propagate`.
    draws
        As for `propagate`.
    seed
        As for `propagate`.
    level
        As for `propagate`.
    name, values
        The input to vary, and the numbers that it takes in turn.
    keep_uncertainty
        Shift the input's draws so that their mean is each value, in place of fixing it there. This asks what a bias
        in its estimate would do.

    Returns
    -------
    pandas.DataFrame
        A row for each value and result: the input under its name, `quantity`, `estimate`, `se`, `lcl` and `ucl`.
    """
    if name in ("quantity", *_COLUMNS):
        raise ModelError(f"the input {name!r} has the name of a column of the result; rename it")
    _check(function, inputs, draws, level, swept=name)
    grid = list(values) if pd.api.types.is_list_like(values) else []
    if not grid or numbers(grid, "values").ndim != 1:
        raise ModelError(f"values must list the numbers that {name!r} takes, such as numpy.linspace(0.4, 0.6, 11)")
    uncertain, fixed = draw_inputs(inputs, draws, seed)
    own = uncertain.pop(name, None)
    fixed.pop(name, None)
    if keep_uncertainty and (own is None or own.ndim > 1):
        raise ModelError(f"keep_uncertainty shifts the draws of {name!r}; give it in inputs as one uncertain number")
    tables = []
    for value in grid:
        if keep_uncertainty and own is not None:
            uncertain[name] = own - own[np.isfinite(own)].mean() + value
        else:
            fixed[name] = value
        table = _summarise(function, uncertain, fixed, draws, level, where=f"with {name} = {value:g}, ").reset_index()
        table.insert(0, name, value)
        tables.append(table)
    return record_c_hat(pd.concat(tables, ignore_index=True), c_hat_of(inputs))


def _check(function: Callable[..., Any], inputs: object, draws: int, level: float, swept: str | None = None) -> None:
    if not isinstance(inputs, Mapping):
        raise ModelError(f"inputs is a {type(inputs).__name__}; give a dict from the function's arguments to values")
    check_keywords(function, list(dict.fromkeys([*inputs, *([swept] if swept else [])])), "inputs")
    check_count(draws, "draws", 2)
    check_level(level)
    require_memory(8 * draws * (len(inputs) + 4), f"Making {draws} draws", "Ask for fewer.")


def _summarise(
    function: Callable[..., Any],
    uncertain: dict[str, Floats],
    fixed: dict[str, Any],
    n: int,
    level: float,
    where: str = "",
) -> pd.DataFrame:
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        results, failure = _evaluate(function, uncertain, fixed, n)
    _repeat_warnings(caught, n, where)
    cause = f" The first failure was {type(failure).__name__}: {failure}" if failure else ""
    finite = {key: values[np.isfinite(values)] for key, values in results.items()}
    if not any(len(values) for values in finite.values()):
        raise ModelError(f"{where}none of the {n} draws gave a finite result; check the inputs.{cause}") from failure
    if lost := [f"{n - len(values)} of {n} draws for {key!r}" for key, values in finite.items() if len(values) < n]:
        warn(
            f"{where}no finite result came from {', '.join(lost)}. They are left out, which may bias the summary; "
            f"choose distributions that keep the inputs in range.{cause}",
            ModelWarning,
        )
    index = pd.Index(list(finite), name="quantity", tupleize_cols=False)
    return pd.DataFrame([_summary(values, level) for values in finite.values()], index=index, columns=_COLUMNS)


def _evaluate(
    function: Callable[..., Any], uncertain: dict[str, Floats], fixed: dict[str, Any], n: int
) -> tuple[dict[Hashable, Floats], Exception | None]:
    """Each result at each draw, and the first error that a draw's values caused."""
    results: dict[Hashable, Floats] = {}
    failure = None
    for draw in range(n):
        try:
            returned = function(**fixed, **{name: values[draw].copy() for name, values in uncertain.items()})
        except (ArithmeticError, ValueError) as error:
            failure = failure or error
            continue
        for key, value in _named(returned).items():
            if key not in results:
                require_memory(8 * n, f"Keeping {n} draws of each result", "Ask for fewer.")
                results[key] = np.full(n, np.nan)
            results[key][draw] = value
    return results, failure


def _named(returned: Any, key: Hashable = None) -> dict[Hashable, float]:
    """Flatten a result to named numbers: the elements of a vector under `key` are ``key[0]``, ``key[1]``, ..."""
    if isinstance(returned, Mapping | pd.Series):
        items = list(returned.items())
    elif isinstance(returned, list | tuple) or getattr(returned, "ndim", 0) > 0:
        items = list(enumerate(returned if isinstance(returned, list | tuple) else np.asarray(returned)))
    else:
        return {"value" if key is None else key: _number(returned)}
    flat: dict[Hashable, float] = {}
    for label, value in items:
        more = _named(value, label if key is None else f"{key}[{label}]")
        if not flat.keys().isdisjoint(more):
            raise ModelError(f"the function returns two results labelled {label!r}; give each its own label")
        flat |= more
    return flat


def _number(value: Any) -> float:
    if isinstance(value, complex):
        return np.nan if value.imag else value.real
    try:
        return float(value)
    except (TypeError, ValueError) as error:
        raise ModelError(f"the function returned {value!r}; return a number, a vector, or a dict of them") from error


def _repeat_warnings(caught: list[warnings.WarningMessage], n: int, where: str) -> None:
    """Pass on the function's warnings once, with their counts."""
    counts = Counter((str(warning.message), warning.category) for warning in caught)
    for (message, category), count in counts.most_common(_WARNINGS_SHOWN):
        kind = category if issubclass(category, CMRWarning) else ModelWarning
        warn(f"{where}the function warned {count} times in {n} draws: {message}", kind)
    if len(counts) > _WARNINGS_SHOWN:
        warn(f"{where}the function gave {len(counts) - _WARNINGS_SHOWN} other warnings", ModelWarning)


def _summary(values: Floats, level: float) -> list[float]:
    if not len(values):
        return [np.nan] * len(_COLUMNS)
    deviations = values - values[0]  # so that a constant has an SE of exactly 0
    se = deviations.std(ddof=1) if len(values) > 1 else np.nan
    return [values[0] + deviations.mean(), float(se), *np.quantile(values, [(1 - level) / 2, (1 + level) / 2])]
