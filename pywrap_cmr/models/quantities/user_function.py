"""A user's function of the estimates, as a quantity."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Numbers
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.links import LINKS, Link, link_named
from pywrap_cmr.models.quantities.deriving import Deriving
from pywrap_cmr.models.quantities.quantity import Quantity


class EstimatesAt:
    """The estimates at one set of coefficients, as a function given to `derive` sees them.

    ``estimates["phi"]`` is a Series with a value for each row of ``estimates("phi")``, indexed by its variables.
    ``estimates.predict("phi", newdata)`` is the same at other values, and ``estimates.params`` holds the coefficients.
    """

    def __init__(self, model: Deriving, beta: Floats, known: dict[Any, tuple[Quantity, pd.Index]]) -> None:
        self._model, self._beta, self._known = model, beta, known

    @property
    def params(self) -> "pd.Series[float]":
        return pd.Series(self._beta[: self._model.design.n_coefficients], index=self._model.design.names)

    def __getitem__(self, name: str) -> "pd.Series[float]":
        return self.predict(name)

    def predict(self, name: str, newdata: Any = None, **options: Any) -> "pd.Series[float]":
        key = (repr(name), _in_full(newdata), repr(options))
        if key not in self._known:
            quantity = self._model.quantity(name, newdata, **options)
            labels = quantity.labels
            self._known[key] = quantity, (labels.set_index(list(labels)) if labels.shape[1] else labels).index
        quantity, index = self._known[key]
        return pd.Series(quantity.function(self._beta[:, None])[:, 0], index=index, name=name)


Reading = EstimatesAt
"""The name under which it was first released."""


def of_function(model: Deriving, function: Callable[[EstimatesAt], Any], beta: Floats, link: str | None) -> Quantity:
    """The quantity that `function` computes. Its rows are those that it returns at `beta`."""
    if not callable(function):
        raise ModelError(f'derive takes a function of the estimates, such as lambda e: 1 - e["phi"], not {function!r}')
    if link is not None and link not in LINKS:
        raise ModelError(f"there is no link {link!r}; choose from {', '.join(LINKS)}")
    known: dict[Any, tuple[Quantity, pd.Index]] = {}

    def values(batch: Numbers) -> Numbers:
        return np.column_stack([_as_series(function(EstimatesAt(model, column, known))) for column in batch.T])

    index = _as_series(function(EstimatesAt(model, beta, known))).index
    undetermined = np.full(len(index), any(quantity.undetermined.any() for quantity, _ in known.values()))
    doubts = [quantity.doubtful for quantity, _ in known.values() if quantity.doubtful is not None]

    def doubtful(batch: Floats) -> Bools:
        return np.tile(np.any([doubt(batch).any(axis=0) for doubt in doubts], axis=0), (len(index), 1))

    labels, scale = pd.DataFrame(index=index), _scale(link, values(beta[:, None]))
    return Quantity(labels, values, scale, undetermined, analytic=False, doubtful=doubtful if doubts else None)


def _in_full(newdata: Any) -> str:
    """Every value as text. The repr of an array or a Series rounds, and leaves out the middle of a long one."""
    if isinstance(newdata, pd.DataFrame):
        return newdata.to_csv()
    if isinstance(newdata, Mapping):
        return repr({name: np.asarray(values, object).tolist() for name, values in newdata.items()})
    return repr(newdata)


def _scale(link: str | None, values: Floats) -> Link | None:
    """The link of the interval. Values above 1 are no probabilities, so their limits are not held below it."""
    return None if link is None else link_named(link, is_probability=not (values > 1).any())


def _as_series(result: Any) -> "pd.Series[float]":
    try:
        if isinstance(result, Mapping):
            parts = {key: _as_series(value) for key, value in result.items()}
            single = all(len(part) == 1 for part in parts.values())
            return pd.Series({key: part.iloc[0] for key, part in parts.items()}) if single else pd.concat(parts)
        if result is None:
            raise TypeError("it returned None")
        return result.astype(float) if isinstance(result, pd.Series) else pd.Series(np.asarray(result, float).ravel())
    except (TypeError, ValueError) as error:
        raise ModelError(f"the function must return a number, an array, a Series or a dict of them: {error}") from None
