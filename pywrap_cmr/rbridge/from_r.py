"""R objects as Python values."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pywrap_cmr.r_format.streams import NA_INTEGER
from pywrap_cmr.rbridge.vectors import Origins, Vectors


class Receiver:
    """Converts the result of one call."""

    def __init__(self, vectors: Vectors, origins: Origins) -> None:
        self._r, self._origins = vectors, origins

    def receive(self, pointer: Any) -> Any:
        """Python's equivalent of an R object, or a handle on it."""
        mode = self._r.mode(pointer)
        if mode == "NULL":
            return None
        if mode is None:
            return self._r.handle(pointer)
        classes = self._labels(pointer, "class") or []
        if "factor" in classes:
            return self._factor(pointer, ordered="ordered" in classes)
        if mode != "list":
            return self._array(pointer, mode, classes)
        if "data.frame" in classes:
            return self._frame(pointer)
        return self._r.handle(pointer) if set(classes) - {"AsIs", "list"} else self._list(pointer)

    def _labels(self, pointer: Any, attribute: str) -> list[Any] | None:
        labels = self._r.attribute(pointer, attribute)
        return None if labels is None else list(self._r.read_texts(labels))

    def _list(self, pointer: Any) -> list[Any] | dict[str, Any]:
        """A dict only where every element has a name of its own, so that none is lost."""
        values = [self.receive(element) for element in self._r.elements(pointer)]
        names = self._labels(pointer, "names")
        if names is None or not all(names) or len(set(names)) < len(names):
            return values
        return dict(zip(names, values, strict=True))

    def _array(self, pointer: Any, mode: str, classes: list[str]) -> NDArray[Any]:
        values = self._r.read_texts(pointer) if mode == "character" else _copied(self._r.view(pointer), mode)
        if mode != "character" and ("POSIXct" in classes or "Date" in classes):
            values = np.round(values * (86400e6 if "Date" in classes else 1e6)).astype("datetime64[us]")
        shape = self._r.attribute(pointer, "dim")
        return values if shape is None else values.reshape(tuple(self._r.view(shape)), order="F")

    def _factor(self, pointer: Any, *, ordered: bool) -> "pd.Categorical[Any]":
        levels = self._r.attribute(pointer, "levels")
        codes = np.maximum(self._r.view(pointer), 0) - 1
        categories = self._origins.categories.get(levels)
        if categories is None:
            # R allows NA as a level, and pandas does not.
            renumbered, distinct = pd.factorize(np.array(self._labels(pointer, "levels") or [], object))
            codes, categories = np.append(renumbered, -1)[codes], pd.Index(distinct.tolist())
        return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(categories, ordered))

    def _frame(self, pointer: Any) -> pd.DataFrame:
        elements = self._r.elements(pointer)
        sent = [self._origins.columns.get(element) for element in elements]
        index = next((column.index for column in sent if column is not None), None)
        columns = {position: self._column(elements[position], origin) for position, origin in enumerate(sent)}
        frame = pd.DataFrame(columns, copy=False) if columns else pd.DataFrame(index=self._numbered_rows(pointer))
        frame.index = self._rows(pointer) if index is None else index
        names = self._labels(pointer, "names") or []
        frame.columns = pd.Index(
            [
                origin.name if origin is not None and str(origin.name) == name else name
                for name, origin in zip(names, sent, strict=True)
            ]
        )
        return frame

    def _numbered_rows(self, pointer: Any) -> pd.RangeIndex:
        return pd.RangeIndex(self._r.n_rows(pointer))

    def _rows(self, pointer: Any) -> "pd.Index[Any]":
        names = self._r.attribute(pointer, "row.names")
        if names is not None and self._r.mode(names) == "character":
            labels: list[str] = self._r.read_texts(names).tolist()
            return pd.Index(labels)
        return self._numbered_rows(pointer)

    def _column(self, pointer: Any, origin: "pd.Series[Any] | None") -> "pd.Series[Any]":
        values = self.receive(pointer)
        if isinstance(values, dict):
            values = list(values.values())
        elif isinstance(values, pd.DataFrame):
            values = values.to_dict("records")
        elif isinstance(values, np.ndarray) and values.ndim > 1:
            values = values.ravel() if math.prod(values.shape[1:]) == 1 else list(values)
        elif isinstance(values, np.ndarray) and not (origin is not None and origin.dtype == values.dtype):
            nullable = {("integer", "f"): "Int64", ("logical", "O"): "boolean"}
            if dtype := nullable.get((self._r.mode(pointer) or "", values.dtype.kind)):
                values = pd.Series(values).astype(pd.api.types.pandas_dtype(dtype))
        if origin is None or origin.dtype.kind == "m" or isinstance(values, pd.Categorical):
            return pd.Series(values, copy=False)
        if isinstance(origin.dtype, pd.DatetimeTZDtype):
            return pd.Series(values).dt.tz_localize("UTC").astype(origin.dtype)
        return pd.Series(values, dtype=origin.dtype, copy=False)


def _copied(values: NDArray[Any], mode: str) -> NDArray[Any]:
    """With NA as NaN among numbers, and as None among logicals."""
    if mode == "double":
        values = values.copy()
        values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        return values
    if mode not in ("integer", "logical"):
        return values.copy()
    absent = values == NA_INTEGER
    if not absent.any():
        return values.astype(np.int64 if mode == "integer" else bool)
    if mode == "integer":
        return np.where(absent, np.nan, values)
    logicals = values.astype(bool).astype(object)
    logicals[absent] = None
    return logicals
