"""The value of an expression on some rows, by R's rules for missing values, logicals and factors."""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula.computing.polynomials import orthogonal_basis
from pywrap_cmr.formula.computing.values import Factor, Numeric, Rows, Value, as_factor, labelled, text
from pywrap_cmr.formula.language.syntax import Call, Chain, Constant, Name, Node, deparse, variables_of
from pywrap_cmr.limits import require_memory

_MAX_RANGE = 5_000  # values in a:b or c(), as many as a study may have occasions
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "-": np.negative, "+": np.positive,
}  # fmt: skip
_NUMERIC_TWINS = {"time": "Time", "age": "Age", "tsm": "Tsm", "cohort": "Cohort"}
_NUMERAL = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|Inf)\s*", re.ASCII)
_RANGE_FUZZ = 1e-10  # lets a:b reach an end that it misses only by rounding


def evaluate(node: Node, rows: Rows) -> Value:
    """The value of an expression whose constants have been learnt."""
    if isinstance(node, Name):
        return rows[node.name]
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return Factor(np.zeros(1, np.intp), (node.value,), is_text=True)
        return Numeric(np.array([node.value], float), "logical" if isinstance(node.value, bool) else "double")
    with np.errstate(all="ignore"):
        return _chain(node, rows) if isinstance(node, Chain) else _call(node, rows)


def column(node: Node, rows: Rows) -> Value:
    """A value that can be combined row by row: one for each row, or a single constant."""
    value = evaluate(node, rows)
    if isinstance(value, Numeric) and value.values.ndim > 1:
        raise FormulaError("poly() gives several columns, so it must be a term by itself; join it to others with :")
    if isinstance(node, Call | Chain) and _length(value) != 1 and not variables_of(node):
        raise FormulaError(
            f"{deparse(node)} has several values, which R would recycle along the rows. To test for any, use %in%"
        )
    return value


def numbers(node: Node, rows: Rows) -> Floats:
    """A column that must be numeric or logical."""
    return _numeric(column(node, rows), node)


def constants(node: Node, rows: Rows) -> Floats:
    """A vector of constants that must be numeric."""
    return _numeric(evaluate(node, rows), node)


def labels(node: Node, rows: Rows) -> tuple[str, ...]:
    """A vector of constants as text."""
    factor = as_factor(evaluate(node, rows))
    if (factor.codes < 0).any():
        raise FormulaError(f"{deparse(node)} holds a value that is not a number; remove it")
    return tuple(factor.levels[code] for code in factor.codes.tolist())


def flag(options: dict[str, Node], name: str, rows: Rows, default: bool = False) -> bool:
    """An argument that is TRUE or FALSE."""
    if name not in options:
        return default
    value = evaluate(options[name], rows)
    if isinstance(value, Factor) or value.values.tolist() not in ([0.0], [1.0]):
        raise FormulaError(f"{name} must be TRUE or FALSE, not {deparse(options[name])}")
    return bool(value.values[0])


def is_numeral(label: str) -> bool:
    """Whether text is a number in decimal notation."""
    return _NUMERAL.fullmatch(label) is not None


def _length(value: Value) -> int:
    return len(value.codes if isinstance(value, Factor) else value.values)


def _numeric(value: Value, node: Node) -> Floats:
    if isinstance(value, Factor):
        raise _not_a_number(node)
    return value.values


def _not_a_number(node: Node) -> FormulaError:
    if isinstance(node, Name) and node.name in _NUMERIC_TWINS:
        twin = _NUMERIC_TWINS[node.name]
        origin = ", which counts from 0" if twin in ("Time", "Cohort") else ""
        remedy = f"Use the numeric variable {twin}{origin}, or list the levels: {node.name} %in% c(...)"
    else:
        remedy = "Use a numeric variable, or test for levels with == or %in%"
    what = "a factor or text" if variables_of(node) else "text"
    return FormulaError(f"{deparse(node)} is {what}, so it has no size to compare or compute with. {remedy}")


def _logical(truth: Any, missing: Any) -> Numeric:
    return Numeric(np.where(missing, np.nan, truth), "logical")


def _chain(node: Chain, rows: Rows) -> Value:
    first = node.arguments[0]
    left = column(first, rows)
    for operator, operand in zip(node.operators, node.arguments[1:], strict=True):
        if operator == "%in%":
            left = _membership(left, evaluate(operand, rows))
        elif operator in COMPARISONS:
            left = _comparison(operator, left, column(operand, rows), node)
        elif operator == ":":
            left = _range(_numeric(left, first), numbers(operand, rows), node)
        elif operator in _ARITHMETIC:
            left = Numeric(_ARITHMETIC[operator](_numeric(left, first), numbers(operand, rows)))
        else:
            left = _connective(operator, _numeric(left, first), numbers(operand, rows))
    return left


def _connective(operator: str, left: Floats, right: Floats) -> Numeric:
    """One side can settle the answer though the other is missing: NA & FALSE is FALSE, and NA | TRUE is TRUE."""
    settled = (left == 0) | (right == 0) if operator == "&" else (np.abs(left) > 0) | (np.abs(right) > 0)
    return _logical(settled == (operator == "|"), ~settled & (np.isnan(left) | np.isnan(right)))


def _membership(left: Value, right: Value) -> Numeric:
    if isinstance(left, Numeric) and isinstance(right, Numeric):
        return _logical(np.isin(left.values, right.values), False)
    return _logical(as_factor(left).codes_in(as_factor(right).occurring()) >= 0, False)


def _comparison(operator: str, left: Value, right: Value, node: Chain) -> Numeric:
    compare = COMPARISONS[operator]
    if isinstance(left, Numeric) and isinstance(right, Numeric):
        return _logical(compare(left.values, right.values), np.isnan(left.values) | np.isnan(right.values))
    sides = as_factor(left), as_factor(right)
    if operator in ("==", "!="):
        levels = tuple(dict.fromkeys(sides[0].levels + sides[1].levels))
    else:
        levels = _shared_order(left, right, node)
    a, b = (side.codes_in(levels) for side in sides)
    return _logical(compare(a, b), (a < 0) | (b < 0))


def _shared_order(left: Value, right: Value, node: Chain) -> tuple[str, ...]:
    factors = [
        (side, part) for side, part in zip((left, right), node.arguments, strict=True) if isinstance(side, Factor)
    ]
    orders = [side.levels for side, _ in factors if side.ordered]
    for side, part in factors:
        if not side.ordered and (not orders or variables_of(part)):
            raise _not_a_number(part)
    for side in map(as_factor, (left, right)):
        if side.levels != orders[0] if side.ordered else not set(side.occurring()) <= set(orders[0]):
            raise FormulaError(f"{deparse(node)}: both sides must be among the ordered levels {', '.join(orders[0])}")
    return orders[0]


def _range(start: Floats, stop: Floats, node: Node) -> Numeric:
    if len(start) != 1 or not np.isfinite(distance := stop[0] - start[0]):
        raise FormulaError(f"{deparse(node)} is not a range; write two finite numbers, such as 1982:1985")
    if abs(distance) >= _MAX_RANGE:
        raise LimitError(f"{deparse(node)} has more than {_MAX_RANGE:,} values, which is the limit. Use < and >.")
    return Numeric(start[0] + np.sign(distance) * np.arange(int(abs(distance) + _RANGE_FUZZ) + 1))


def _call(node: Call, rows: Rows) -> Value:
    first = node.arguments[0]
    if node.function in ("(", "I"):
        return evaluate(first, rows)
    if node.function == "as.character":
        factor = as_factor(column(first, rows))
        return text(factor.codes, factor.levels)
    if node.function in _ELEMENTWISE:
        return Numeric(_ELEMENTWISE[node.function](numbers(first, rows)))
    if node.function == "!":
        values = numbers(first, rows)
        return _logical(values == 0, np.isnan(values))
    if node.function == "c":
        return _concatenated([evaluate(argument, rows) for argument in node.arguments])
    options = dict(zip(node.names, node.arguments, strict=True))
    if node.function in ("pmin", "pmax"):
        skip = flag(options, "na.rm", rows)
        pick = (np.fmin if skip else np.minimum) if node.function == "pmin" else (np.fmax if skip else np.maximum)
        parts = zip(node.names, node.arguments, strict=True)
        return Numeric(reduce(pick, (numbers(argument, rows) for name, argument in parts if not name)))
    return _FUNCTIONS[node.function](options, rows)


def _concatenated(parts: list[Value]) -> Value:
    if sum(map(_length, parts)) > _MAX_RANGE:
        raise LimitError(f"c() has more than {_MAX_RANGE:,} values, which is the limit. Use < and >.")
    if len(numeric := [part for part in parts if isinstance(part, Numeric)]) == len(parts):
        logical = all(part.kind == "logical" for part in numeric)
        return Numeric(np.concatenate([part.values for part in numeric]), "logical" if logical else "double")
    factors = [as_factor(part) for part in parts]
    levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
    return text(np.concatenate([factor.codes_in(levels) for factor in factors]), levels)


def _log(options: dict[str, Node], rows: Rows) -> Value:
    values = numbers(options["x"], rows)
    if "base" not in options:
        return Numeric(np.log(values))
    base = numbers(options["base"], rows)
    return Numeric(
        np.select([base == 10, base == 2], [np.log10(values), np.log2(values)], np.log(values) / np.log(base))
    )


def _ifelse(options: dict[str, Node], rows: Rows) -> Value:
    test = numbers(options["test"], rows)
    yes, no = column(options["yes"], rows), column(options["no"], rows)
    if isinstance(yes, Numeric) and isinstance(no, Numeric):
        values = np.where(np.isnan(test), np.nan, np.where(test != 0, yes.values, no.values))
        return Numeric(values, "logical" if yes.kind == no.kind == "logical" else "double")
    yes, no = as_factor(yes), as_factor(no)
    levels = tuple(dict.fromkeys(yes.levels + no.levels))
    return text(np.where(np.isnan(test), -1, np.where(test != 0, yes.codes_in(levels), no.codes_in(levels))), levels)


def _factor(options: dict[str, Node], rows: Rows) -> Value:
    source = as_factor(column(options["x"], rows))
    ordered = flag(options, "ordered", rows, source.ordered)
    if "levels" not in options:
        return Factor(source.codes, source.levels, source.kind, ordered)
    levels = labels(options["levels"], rows)
    names = labels(options["labels"], rows) if "labels" in options else levels
    return labelled(source.codes_in(levels), names, ordered=ordered)


def _as_numeric(options: dict[str, Node], rows: Rows) -> Value:
    """A factor gives the numbers of its levels, and text the numbers that it spells."""
    value = column(options["x"], rows)
    if isinstance(value, Numeric):
        return Numeric(value.values)
    if value.is_text:
        by_level = [float(level) if is_numeral(level) else np.nan for level in value.levels]
    else:
        by_level = [float(position + 1) for position in range(len(value.levels))]
    return Numeric(np.array([*by_level, np.nan])[value.codes])


def _cut(options: dict[str, Node], rows: Rows) -> Value:
    values, breaks = numbers(options["x"], rows), constants(options["breaks"], rows)
    right = flag(options, "right", rows, True)
    codes = np.searchsorted(breaks, values, "left" if right else "right") - 1
    if flag(options, "include.lowest", rows):
        codes[values == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    codes[codes == len(breaks) - 1] = -1
    if isinstance(options["labels"], Constant):
        return Numeric(np.where(codes < 0, np.nan, codes + 1), "integer")
    return labelled(codes, labels(options["labels"], rows), ordered=flag(options, "ordered_result", rows))


def _scale(options: dict[str, Node], rows: Rows) -> Value:
    return Numeric((numbers(options["x"], rows) - numbers(options["center"], rows)) / numbers(options["scale"], rows))


def _poly(options: dict[str, Node], rows: Rows) -> Value:
    values, degree = numbers(options["x"], rows), int(constants(options["degree"], rows)[0])
    require_memory(16 * len(values) * degree, f"poly() of degree {degree}", "Use a lower degree.")
    if isinstance(coefs := options.get("coefs"), Call):
        basis = orthogonal_basis(values, *(constants(part, rows) for part in coefs.arguments))
    else:
        basis = values[:, None] ** np.arange(1, degree + 1)
    return Numeric(basis if degree > 1 else basis[:, 0])


def _round(options: dict[str, Node], rows: Rows) -> Value:
    values = constants(options["x"], rows)
    rounded = np.round(values, int(constants(options["digits"], rows)[0]))
    return Numeric(np.where(np.isfinite(rounded), rounded + 0.0, values))


_FUNCTIONS = {
    "log": _log, "ifelse": _ifelse, "factor": _factor, "cut": _cut, "scale": _scale, "poly": _poly, "round": _round,
    "as.numeric": _as_numeric,
}  # fmt: skip
