"""Frames as JSON and arrays, with their types, their index and the order of their categories."""

from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.errors import DataError
from pywrap_cmr.exchange.saving.values import decode, encode

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_MASKED_BY_KIND: dict[str, Any] = dict(zip("iufb", (_MASKED[0], *_MASKED), strict=True))


def encode_frame(frame: pd.DataFrame) -> dict[str, Any]:
    columns = []
    for name, column in frame.items():
        try:
            columns.append({"name": encode(name), **_encode_column(column)})
        except DataError as error:
            raise DataError(f"In the column {name!r}: {error}") from None
    return {"index": _encode_index(frame.index), "columns": columns}


def decode_frame(node: dict[str, Any]) -> pd.DataFrame:
    columns = {decode(column["name"]): _decode_column(column) for column in node["columns"]}
    index = _decode_index(node["index"])
    if any(len(column) != len(index) for column in columns.values()):
        raise ValueError("the columns of a frame differ in length")
    return pd.DataFrame(columns, index=pd.RangeIndex(len(index))).set_axis(index)


def _encode_index(index: "pd.Index[Any]") -> dict[str, Any]:
    names = encode(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = [_encode_column(index.get_level_values(i).to_series()) for i in range(index.nlevels)]
    return {"names": names, "levels": levels, "frequency": getattr(index, "freqstr", None)}


def _decode_index(node: dict[str, Any]) -> "pd.Index[Any]":
    names = decode(node["names"])
    if "range" in node:
        return pd.RangeIndex(*node["range"]).rename(names[0])
    levels = [_as_index(_decode_column(level)) for level in node["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    index: Any = levels[0].rename(names[0])
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        index = type(index)(index, freq=node["frequency"])
    return index  # type: ignore[no-any-return]


def _as_index(column: "pd.Series[Any]") -> "pd.Index[Any]":
    index: pd.Index[Any] = pd.Index(column, dtype=column.dtype, tupleize_cols=False)
    return index


def _encode_column(column: "pd.Series[Any]") -> dict[str, Any]:
    dtype: Any = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _encode_column(dtype.categories.to_series())
        return {
            "type": "factor",
            "codes": column.cat.codes.to_numpy(),
            "levels": levels,
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        return {"type": "plain", "values": column.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"type": "zoned", "values": column.dt.tz_convert(None).to_numpy(), "zone": str(dtype.tz)}
    if dtype.kind in "biuf":
        values = column.to_numpy(getattr(dtype, "numpy_dtype", float), na_value=False)
        return {"type": "nullable", "values": values, "missing": column.isna().to_numpy()}
    if isinstance(dtype, pd.StringDtype) or dtype.kind == "U":
        codes, texts = pd.factorize(column)
        kind = "string" if dtype.na_value is pd.NA else "text"
        return {"type": kind, "codes": codes.astype(np.int32), "labels": texts.tolist()}
    # Labels are told apart by type too, since 1, 1.0 and True are equal in Python.
    seen: dict[tuple[type, str], tuple[int, Any]] = {}
    codes = np.array([seen.setdefault((type(v), repr(v)), (len(seen), v))[0] for v in column.tolist()], np.int32)
    labels = [encode(value) for _, value in seen.values()]
    return {"type": "object" if isinstance(dtype, np.dtype) else "inferred", "codes": codes, "labels": labels}


def _decode_column(node: dict[str, Any]) -> "pd.Series[Any]":
    kind = node["type"]
    if kind == "factor":
        levels = _as_index(_decode_column(node["levels"]))
        return pd.Series(pd.Categorical.from_codes(node["codes"], levels, node["ordered"]))
    if kind == "plain":
        return pd.Series(node["values"])
    if kind == "zoned":
        # Only a zone's name is taken: pandas reads "dateutil/..." as the path of a file.
        zone = "UTC" if node["zone"].startswith(("dateutil/", "tz")) else node["zone"]
        return pd.Series(pd.DatetimeIndex(node["values"], tz="UTC").tz_convert(zone))
    if kind == "nullable":
        return pd.Series(_MASKED_BY_KIND[node["values"].dtype.kind](node["values"], node["missing"]))
    labels = np.fromiter([*decode(node["labels"]), np.nan], object)[node["codes"]]
    if kind in ("text", "inferred"):
        return pd.Series(labels.tolist())
    return pd.Series(labels, dtype={"string": "string", "object": "object"}[kind])
