"""Parts of R objects as texts, arrays and columns."""

from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.r_format.serialized import RValue
from pywrap_cmr.r_format.streams import NA_INTEGER

PLAIN_KINDS = ("character", "logical", "integer", "double")


def entries(value: Any) -> dict[str, Any]:
    """The items of a named list, the variables of an environment, or the slots of an S4 object."""
    if not isinstance(value, RValue):
        return {}
    if value.kind == "S4":
        return value.attributes | entries(value.attributes.get(".xData"))
    if value.kind == "environment":
        # A reference class keeps each typed field under a name that begins with ".->".
        return {**value.value, **{name[3:]: item for name, item in value.value.items() if name.startswith(".->")}}
    return dict(zip(names(value), value.value, strict=False)) if value.kind == "list" else {}


def part(value: Any, *path: str) -> Any:
    """What R writes as ``value$a$b``, or None."""
    for name in path:
        value = entries(value).get(name)
    return value


def names(value: RValue) -> list[str]:
    return texts(value.attributes.get("names"))


def classes(value: Any) -> list[str]:
    return texts(value.attributes.get("class")) if isinstance(value, RValue) else []


def texts(value: RValue | None) -> list[str]:
    """A vector or a factor as text."""
    if value is None:
        return []
    if value.kind == "character":
        return list(value.value)
    return [item if isinstance(item, str) else f"{item:.15g}" for item in column(value).tolist()]


def numbers(value: RValue | None) -> Floats:
    """A vector, a matrix or one of Matrix's sparse matrices."""
    if value is None:
        return np.empty(0)
    if value.kind == "S4":
        return np.asarray(sparse_matrix(value).toarray())
    values = np.where((value.value == NA_INTEGER) & (value.kind != "double"), np.nan, value.value).astype(float)
    shape = value.attributes.get("dim")
    return values if shape is None else values.reshape(shape.value, order="F")


def sparse_matrix(value: RValue) -> Any:
    from scipy import sparse  # slow to import, and no table of data needs it

    slots = value.attributes
    matrix = sparse.csc_array((slots["x"].value, slots["i"].value, slots["p"].value), shape=tuple(slots["Dim"].value))
    matrix.check_format(full_check=True)
    return matrix


def column_names(matrix: RValue) -> list[str]:
    labels = matrix.attributes.get("dimnames") or matrix.attributes.get("Dimnames")
    return texts(labels.value[1]) if labels else []


def column(value: RValue) -> Any:
    """A vector as a column of a frame. A factor keeps its levels."""
    if "factor" in (kinds := classes(value)):
        levels = pd.Index([str(level) for level in texts(value.attributes["levels"])])
        return pd.Categorical.from_codes(np.maximum(value.value, 0) - 1, levels, ordered="ordered" in kinds)
    if value.kind == "character":
        return pd.Series(value.value).array
    if value.kind not in PLAIN_KINDS:
        raise ValueError(f"it has a column of the type {value.kind}")
    if value.kind == "double" or (value.value == NA_INTEGER).any():
        return numbers(value).ravel("F")
    return value.value.astype(bool if value.kind == "logical" else np.int64)
