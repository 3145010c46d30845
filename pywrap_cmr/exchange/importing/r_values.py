"""The parts of a colleague's fit: its model frames and formulas, beside the plain values that `data` reads."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pywrap_cmr.data.formats.r.values import (
    PLAIN_KINDS,
    classes,
    column,
    column_names,
    entries,
    names,
    numbers,
    part,
    sparse_matrix,
    texts,
)
from pywrap_cmr.exchange.importing.theirs import Untranslatable
from pywrap_cmr.formula.language.labels import exact_label, name_label, quoted
from pywrap_cmr.r_format.serialized import RValue

__all__ = [
    "classes", "column", "column_names", "deparse", "entries", "frame", "names", "numbers",
    "part", "sparse_matrix", "texts",
]  # fmt: skip

_OPERATORS = frozenset({"~", "+", "-", "*", "/", ":", "^", "<", ">", "<=", ">=", "==", "!=", "&", "|", "||", "!", "$"})


def frame(value: RValue | None) -> pd.DataFrame:
    """A data frame, with any row names of text as its index. A matrix in it gives numbered columns."""
    columns: dict[str, Any] = {}
    for name, item in entries(value).items():
        if (shape := item.attributes.get("dim")) is not None and len(shape.value) == 2 and shape.value[1] > 1:
            columns |= {f"{name}{i + 1}": values for i, values in enumerate(numbers(item).T)}
        elif item.kind in PLAIN_KINDS:
            columns[name] = column(item)
        else:
            raise Untranslatable(f"a column of the type {item.kind}")
    labels = value.attributes.get("row.names") if value else None
    return pd.DataFrame(columns, index=labels.value if labels and labels.kind == "character" else None)


def deparse(node: Any, instead: Callable[[RValue], str | None] = lambda _: None) -> str:
    """A formula as text, for our parser. `instead` may give the text of any call or name in it."""
    if isinstance(node, RValue) and (text := instead(node)) is not None:
        return text
    if node is None or node.kind != "call":
        return _leaf(node)
    (_, head), *arguments = node.value
    function = head.value if head.kind == "symbol" else deparse(head)
    parts = [(f"{name_label(tag)} = " if tag else "") + deparse(item, instead) for tag, item in arguments]
    if function in _OPERATORS or function in ("::", "%%") or (function[:1] == function[-1:] == "%"):
        joint = function if function in (":", "::", "^", "$") else f" {function} "
        return function + parts[0] if len(parts) == 1 else joint.join(parts)
    return f"{'' if function == '(' else function}({', '.join(parts)})"


def _leaf(node: Any) -> str:
    if node is None or node.kind == "missing":
        return "NULL" if node is None else ""
    if node.kind == "symbol":
        return name_label(node.value)
    if node.kind == "character":
        items = [quoted(item or "") for item in node.value]
    elif node.kind == "logical":
        items = ["TRUE" if item else "FALSE" for item in node.value]
    elif node.kind in ("integer", "double"):
        items = [exact_label(float(item)) for item in node.value]
    else:
        raise Untranslatable(f"a formula that holds a {node.kind}")
    return items[0] if len(items) == 1 else f"c({', '.join(items)})"
