"""Python values as R objects."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pywrap_cmr.errors import DataError
from pywrap_cmr.r_format.streams import NA_INTEGER
from pywrap_cmr.rbridge.handles import RObject
from pywrap_cmr.rbridge.vectors import NA_REAL_BITS, Origins, Vectors

_INFERRED = {"boolean": "boolean", "integer": "Int64", "floating": "Float64", "mixed-integer-float": "Float64"}


class Sender:
    """Converts the arguments of one call."""

    def __init__(self, vectors: Vectors, origins: Origins) -> None:
        self._r, self._origins = vectors, origins

    def send(self, value: Any) -> Any:
        """The pointer to R's equivalent of a value."""
        if value is None:
            return self._r.null
        if isinstance(value, RObject):
            return self._r.held_by(value)
        if isinstance(value, str | os.PathLike):
            return self._r.texts([os.fspath(value)])
        if isinstance(value, bool | int | float | complex | np.generic | np.ndarray):
            return self._array(np.asarray(value))
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
            return self._column(pd.Series(value, copy=False))
        if isinstance(value, Mapping):
            return self._r.list_of([self.send(item) for item in value.values()], [str(key) for key in value])
        if isinstance(value, list | tuple):
            return self._r.list_of([self.send(item) for item in value])
        raise DataError(f"R has no equivalent of a {type(value).__name__}: pass numbers, text, arrays or frames")

    def _array(self, values: NDArray[Any]) -> Any:
        if values.dtype.kind in "biufc":
            pointer = self._numbers(values)
        else:
            pointer = self._column(pd.Series(values.ravel(order="F")))
        if values.ndim > 1:
            self._r.with_attributes(pointer, {"dim": self._numbers(np.array(values.shape))})
        return pointer

    def _numbers(self, values: NDArray[Any], absent: NDArray[np.bool_] | None = None) -> Any:
        kind = values.dtype.kind
        mode = _integer_mode(values) if kind in "iu" else {"b": "logical", "f": "double", "c": "complex"}[kind]
        pointer = self._r.numbers(mode, values)
        if absent is not None and mode != "complex" and absent.any():
            if mode == "double":
                self._r.view(pointer).view(np.int64)[absent] = NA_REAL_BITS
            else:
                self._r.view(pointer)[absent] = NA_INTEGER
        return pointer

    def _column(self, column: "pd.Series[Any]") -> Any:
        if column.dtype == object and (dtype := _INFERRED.get(pd.api.types.infer_dtype(column))):
            column = column.astype(pd.api.types.pandas_dtype(dtype))
        kind = column.dtype.kind
        if isinstance(column.array, pd.Categorical):
            return self._factor(column.array)
        if kind in "biufc" and isinstance(column.dtype, np.dtype):
            values = column.to_numpy()
            return self._numbers(values, np.isnan(values) if kind == "f" else None)
        if kind in "biuf":
            values = column.to_numpy(dtype=np.dtype(kind + ("1" if kind == "b" else "8")), na_value=0)
            return self._numbers(values, column.isna().to_numpy())
        if kind == "M":
            return self._times(column)
        return self._texts(column)

    def _texts(self, column: "pd.Series[Any]") -> Any:
        if not isinstance(column.dtype, pd.StringDtype) and pd.api.types.infer_dtype(column) != "string":
            column = column.map(str, na_action="ignore")
        codes, distinct = pd.factorize(column)
        return self._r.repeated_texts(distinct.tolist(), codes)

    def _times(self, column: "pd.Series[Any]") -> Any:
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds()
        attributes = {"class": self._r.texts(["POSIXct", "POSIXt"]), "tzone": self._r.texts(["UTC"])}
        return self._r.with_attributes(self._column(seconds), attributes)

    def _factor(self, values: pd.Categorical) -> Any:
        levels = self._r.texts(_labels(values.categories.tolist()))
        self._origins.categories[levels] = values.categories
        classes = self._r.texts(["ordered", "factor"] if values.ordered else ["factor"])
        codes = self._numbers(values.codes.astype(np.int32) + 1, values.codes < 0)
        return self._r.with_attributes(codes, {"levels": levels, "class": classes})

    def _frame(self, frame: pd.DataFrame) -> Any:
        pointers = []
        for name, column in frame.items():
            try:
                pointers.append(self._column(column))
            except DataError as error:
                raise DataError(f"column {name!r}: {error}") from None
            self._origins.columns[pointers[-1]] = column
        automatic_rows = np.array([NA_INTEGER, -len(frame)] if len(frame) else [], np.int32)
        attributes = {"class": self._r.texts(["data.frame"]), "row.names": self._r.numbers("integer", automatic_rows)}
        return self._r.with_attributes(self._r.list_of(pointers, [str(name) for name in frame.columns]), attributes)


def _integer_mode(values: NDArray[Any]) -> str:
    largest = max(-int(values.min()), int(values.max())) if values.size else 0
    if largest > 2**53:
        raise DataError(f"R cannot hold a whole number as large as {largest} exactly: make it text")
    return "integer" if largest < 2**31 else "double"


def _labels(categories: list[Any]) -> list[str]:
    for spell in (_as_character, repr):
        labels = [spell(category) for category in categories]
        if len(set(labels)) == len(labels):
            return labels
    raise DataError("some categories differ but are written alike: rename them")


def _as_character(value: Any) -> str:
    """As R writes a value: 15 significant digits, in scientific notation only where that is shorter."""
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, float):
        return str(value)
    rounded = float(f"{value:.15g}") + 0.0
    spellings = np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-")
    return min(spellings, key=len).replace("inf", "Inf")
