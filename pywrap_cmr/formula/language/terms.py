"""The algebra of terms (Wilkinson & Rogers 1973; Chambers & Hastie 1992), with R's order of terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from operator import or_

from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula.language.labels import shortened
from pywrap_cmr.formula.language.signatures import bind, checked
from pywrap_cmr.formula.language.syntax import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    deparse,
    is_call,
    variables_of,
    with_arguments,
)
from pywrap_cmr.limits import MAX_FORMULA_TERMS

_TERM_OPERATORS = frozenset({"+", "-", "*", "/", ":", "^", "%in%"})
_MAX_STEPS = 2 * MAX_FORMULA_TERMS**2


@dataclass(frozen=True, slots=True)
class Predictor:
    """One of the expressions that terms are products of: a column of R's model frame."""

    label: str
    expression: Node
    is_offset: bool


@dataclass(frozen=True, slots=True)
class Terms:
    """The fixed part of a formula, multiplied out.

    `terms` holds positions in `predictors`. `skeleton` is the formula as written, with each predictor replaced by a
    variable named for its position. `steps` counts the products formed, so that the work on one formula is bounded.
    """

    predictors: tuple[Predictor, ...]
    terms: tuple[tuple[int, ...], ...]
    has_intercept: bool
    skeleton: Node
    steps: int

    def label(self, term: tuple[int, ...]) -> str:
        """R's label of a term."""
        return ":".join(self.predictors[position].label for position in term)


def expand(node: Node, steps: int = 0) -> Terms:
    """Multiply out the right side of a formula that has no random terms, counting on from `steps`."""
    expansion = _Expansion(steps)
    skeleton = expansion.skeleton(node, alone=True)
    masks = sorted(expansion.terms(skeleton, adding=True), key=int.bit_count)
    terms = tuple(tuple(i for i, bit in enumerate(reversed(f"{mask:b}")) if bit == "1") for mask in masks)
    return Terms(tuple(expansion.predictors), terms, expansion.has_intercept, skeleton, expansion.steps)


def filled(skeleton: Node, expressions: list[Node]) -> Node:
    """A skeleton with an expression in the place of each predictor."""
    if isinstance(skeleton, Name):
        return expressions[int(skeleton.name)]
    if isinstance(skeleton, Constant):
        return skeleton
    return with_arguments(skeleton, (filled(argument, expressions) for argument in skeleton.arguments))


class _Expansion:
    """A term is a bit mask over the predictors, and a model a list of masks without repeats."""

    def __init__(self, steps: int) -> None:
        self.predictors: list[Predictor] = []
        self.positions: dict[str, int] = {}
        self.has_intercept = True
        self.steps = steps

    def skeleton(self, node: Node, alone: bool) -> Node:
        """Number the predictors. `alone` says that this part is simply added to the model."""
        if isinstance(node, Constant):
            if isinstance(node.value, str) or node.value not in (0, 1):
                remedy = "Write a column's name bare or in `backquotes`, and arithmetic inside I()"
                raise FormulaError(f"{deparse(node)} is not a term. {remedy}")
            return node
        if isinstance(node, Call) and node.function in ("(", "+", "-"):
            return with_arguments(node, [self.skeleton(node.arguments[0], alone and node.function != "-")])
        if isinstance(node, Chain) and node.operators == ("^",):
            return with_arguments(node, [self.skeleton(node.arguments[0], False), _exponent(node)])
        if isinstance(node, Chain) and node.operators[0] in ("|", "||"):
            raise FormulaError(
                f"{deparse(node)}: add a random term in parentheses, as in + (1 | group); for 'or', write I(a | b)"
            )
        if isinstance(node, Chain) and not _TERM_OPERATORS.isdisjoint(node.operators):
            if not _TERM_OPERATORS.issuperset(node.operators):
                raise FormulaError(f"{deparse(node)} mixes nesting with arithmetic; put the arithmetic inside I()")
            signs = ("+" if node.operators[0] in "+-" else "", *node.operators)
            parts = zip(node.arguments, signs, strict=True)
            return with_arguments(node, [self.skeleton(part, alone and sign == "+") for part, sign in parts])
        if is_call(node, "offset") and not alone:
            raise FormulaError(f"{deparse(node)} can only be added; for a negative one write + offset(-x)")
        return Name(str(self.position(node)))

    def position(self, node: Node) -> int:
        key = deparse(node, exact=True)
        if key not in self.positions:
            is_offset = is_call(node, "offset")
            expression = checked(bind(node)["object"] if isinstance(node, Call) and is_offset else node)
            if not variables_of(expression):
                raise FormulaError(f"{key} uses no variable, so it is not a term; make it a column of the data")
            self.positions[key] = len(self.predictors)
            self.predictors.append(Predictor(deparse(node), expression, is_offset))
        return self.positions[key]

    def terms(self, node: Node, adding: bool) -> list[int]:
        if isinstance(node, Name):
            return [] if self.predictors[int(node.name)].is_offset else [1 << int(node.name)]
        if isinstance(node, Constant):
            self.has_intercept = bool(node.value) == adding
            return []
        if isinstance(node, Call):
            inner = self.terms(node.arguments[0], adding != (node.function == "-"))
            return [] if node.function == "-" else inner
        left = self.terms(node.arguments[0], adding)
        for operator, operand in zip(node.operators, node.arguments[1:], strict=True):
            if operator == "^" and isinstance(operand, Constant):
                left = self.power(left, int(operand.value), node)
            else:
                left = self.combine(left, operator, self.terms(operand, adding != (operator == "-")), node)
        return left

    def combine(self, left: list[int], operator: str, right: list[int], node: Node) -> list[int]:
        if operator == "+":
            return self.distinct(chain(left, right), node)
        if operator == "-":
            removed = set(right)
            return [term for term in left if term not in removed]
        if (right and not left) or (left and not right and operator == ":"):
            raise FormulaError(
                f"{self.written(node)}: one side of {operator!r} has no terms, so R would drop the other side too. "
                "Write 1 or 0 as a term of its own, and arithmetic inside I()"
            )
        if operator == "%in%":
            outer = reduce(or_, right, 0)
            return self.distinct((term | outer for term in left), node)
        if operator == "/":
            outer = reduce(or_, left, 0)
            return self.distinct(chain(left, (term | outer for term in right)), node)
        self.steps += len(left) * len(right)
        products = (a | b for a in left for b in right)
        return self.distinct(products if operator == ":" else chain(left, right, products), node)

    def power(self, base: list[int], exponent: int, node: Node) -> list[int]:
        result = base
        for _ in range(exponent - 1):
            previous, result = result, self.combine(base, ":", result, node)
            if result == previous:
                break
        return result

    def distinct(self, terms: Iterable[int], node: Node) -> list[int]:
        found: dict[int, None] = {}
        for term in terms:
            found[term] = None
            if len(found) > MAX_FORMULA_TERMS or self.steps > _MAX_STEPS:
                raise LimitError(
                    f"{self.written(node)} multiplies out to more than {MAX_FORMULA_TERMS:,} terms, which is the "
                    "limit. Keep only the lower interactions, as in (a + b + c)^2."
                )
        return list(found)

    def written(self, node: Node) -> str:
        return shortened(deparse(filled(node, [predictor.expression for predictor in self.predictors])))


def _exponent(node: Chain) -> Constant:
    exponent = node.arguments[1]
    value = exponent.value if isinstance(exponent, Constant) else ""
    if isinstance(value, str) or not 2 <= value <= MAX_FORMULA_TERMS or value != int(value):
        raise FormulaError(
            f"{deparse(node)}: between terms, ^ takes a whole number from 2 to {MAX_FORMULA_TERMS:,} and gives "
            f"interactions. For a power write I({deparse(node)})"
        )
    return Constant(float(value))
