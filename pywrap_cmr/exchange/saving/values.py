"""Labels and options as JSON. What JSON would change, such as a tuple or a dict with numbers for keys, gets a tag."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.errors import DataError


def encode(value: Any) -> Any:
    """A label, a number or a collection of them as JSON."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [encode(item) for item in value]}
    if isinstance(value, list | set | frozenset | range):
        return [encode(item) for item in value]
    return _encode_label(value)


def _encode_label(value: Any) -> dict[str, Any]:
    if value is pd.NA or value is pd.NaT:
        return {"missing": "NA" if value is pd.NA else "NaT"}
    if isinstance(value, pd.Interval):
        return {"interval": [encode(value.left), encode(value.right), value.closed]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, dt.timedelta):
        return {"duration": pd.Timedelta(value).isoformat()}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    for tag, kind in (("timestamp", pd.Timestamp), ("datetime", dt.datetime), ("date", dt.date), ("time", dt.time)):
        if isinstance(value, kind):
            return {tag: value.isoformat()}
    raise DataError(f"Cannot save {value!r}, of type {type(value).__name__}. Use numbers, text or dates.")


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "dict": lambda pairs: {decode(key): decode(item) for key, item in pairs},
    "tuple": lambda items: tuple(map(decode, items)),
    "missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
    "interval": lambda parts: pd.Interval(decode(parts[0]), decode(parts[1]), parts[2]),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "duration": pd.Timedelta,
    "decimal": Decimal,
    "timestamp": pd.Timestamp,
    "datetime": dt.datetime.fromisoformat,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
}


def decode(node: Any) -> Any:
    """The value that `encode` was given."""
    if isinstance(node, list):
        return [decode(item) for item in node]
    if isinstance(node, dict):
        ((tag, content),) = node.items()
        return _DECODERS[tag](content)
    return node
