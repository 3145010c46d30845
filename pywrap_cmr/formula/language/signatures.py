"""The functions that a formula may call, their arguments, and the checks that need no data."""

from pywrap_cmr.errors import FormulaError
from pywrap_cmr.formula.language.syntax import Call, Chain, Constant, Name, Node, deparse, variables_of, walk

# Each function's arguments in R's order. "*" ends those that may be given by position.
_ARGUMENTS = {
    **dict.fromkeys(("I", "exp", "sqrt", "abs", "as.factor", "as.numeric", "as.character"), ("x",)),
    "offset": ("object",),
    "log": ("x", "base"),
    "ifelse": ("test", "yes", "no"),
    "factor": ("x", "levels", "labels", "*", "ordered"),
    "cut": ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered_result"),
    "poly": ("x", "degree", "*", "raw"),
    "scale": ("x", "center", "scale"),
}
_REQUIRED = {"ifelse": 3, "cut": 2}
_VARIADIC = {"c": (), "cbind": (), "pmin": ("na.rm",), "pmax": ("na.rm",)}
_OF_A_VARIABLE = ("ifelse", "cut", "poly", "scale", "factor", "as.factor", "as.numeric", "as.character")
_PER_ROW = frozenset({"x", "object", "base", "test", "yes", "no"})
_ABBREVIATED = {Name("T"): Constant(True), Name("F"): Constant(False)}
_INSTEAD = {
    "C": "factor(x)",
    **dict.fromkeys(("as.integer", "as.double"), "as.numeric(x)"),
    "ordered": "factor(x, ordered = TRUE)",
    "relevel": "factor(x, levels = c(...))",
    "log10": "log(x, 10)",
    "log2": "log(x, 2)",
    "log1p": "log(1 + x)",
    "min": "pmin",
    "max": "pmax",
    "if": "ifelse",
}
_NO_PATTERN = (
    "Write (1 + x | group) to estimate every variance and correlation, or (1 + x || group) for no correlations; "
    "or fit this model in lme4 itself"
)
_COVARIANCES = {
    "diag": "For uncorrelated effects of numbers, write (1 + x || group). For those of a factor's levels, give each "
    "level a term of its own, as in (0 + as.numeric(sex == 'F') | group)",
    "cs": _NO_PATTERN,
    "ar1": _NO_PATTERN,
}
FUNCTIONS = frozenset({*_ARGUMENTS, *_VARIADIC})


def refusal(function: str) -> str:
    """Why a function is refused, and what to do instead."""
    if function in _COVARIANCES:
        return f"lme4's covariance structure {function}() is not available here. {_COVARIANCES[function]}"
    allowed = ", ".join(sorted(FUNCTIONS - {"cbind"}, key=str.lower))
    remedy = f"Use {_INSTEAD[function]}" if function in _INSTEAD else "Compute it as a column of the data"
    return f"the function {function!r} is not allowed in a formula. {remedy}. The functions allowed are {allowed}"


def bind(node: Call) -> dict[str, Node]:
    """Match a call's arguments to their names, as R does: first those that are named, then the rest in order."""
    formals = _ARGUMENTS[node.function]
    by_position = formals[: formals.index("*")] if "*" in formals else formals
    bound = _named(node, tuple(name for name in formals if name != "*"))
    free = [name for name in by_position if name not in bound]
    unnamed = [argument for name, argument in zip(node.names, node.arguments, strict=True) if not name]
    if len(unnamed) > len(free):
        raise FormulaError(f"{deparse(node)} has too many arguments; by position it takes {', '.join(by_position)}")
    bound.update(zip(free, unnamed, strict=False))
    for name in formals[: _REQUIRED.get(node.function, 1)]:
        if name not in bound:
            raise FormulaError(f"{deparse(node)} lacks its argument {name!r}; add it")
    return bound


def _named(node: Call, formals: tuple[str, ...]) -> dict[str, Node]:
    bound: dict[str, Node] = {}
    for name, argument in zip(node.names, node.arguments, strict=True):
        if name and name not in formals:
            remedy = f"its arguments are {', '.join(formals)}" if formals else "leave the name out"
            raise FormulaError(f"{deparse(node)}: the argument {name!r} is not allowed; {remedy}")
        if name in bound:
            raise FormulaError(f"{deparse(node)} has the argument {name!r} twice; give it once")
        if name:
            bound[name] = argument
    return bound


def checked(node: Node) -> Node:
    """Check an expression inside a term, and return it with each argument named and with T and F spelled out."""
    if isinstance(node, Name | Constant):
        return node
    if isinstance(node, Chain):
        chain = Chain(node.operators, tuple(map(checked, node.arguments)))
        _check_operators(chain, node)
        return chain
    if node.function in ("offset", "cbind"):
        place = "a term by itself" if node.function == "offset" else "the whole response"
        raise FormulaError(f"{deparse(node)} must be {place}, not part of an expression")
    if node.function in _ARGUMENTS:
        bound = bind(node)
        names = tuple(name for name in _ARGUMENTS[node.function] if name in bound)
        arguments = tuple(bound[name] for name in names)
    else:
        _named(node, _VARIADIC.get(node.function, ()))
        names, arguments = node.names, node.arguments
        if "" not in names:
            raise FormulaError(f"{deparse(node)} is empty; give it values")
    arguments = tuple(_argument(node, name, argument) for name, argument in zip(names, arguments, strict=True))
    if node.function in _OF_A_VARIABLE and not variables_of(arguments[0]):
        raise FormulaError(f"the first argument of {deparse(node)} must use a variable")
    return Call(node.function, arguments, names)


def _argument(node: Call, name: str, argument: Node) -> Node:
    is_option = bool(name) and name not in _PER_ROW
    if is_option and isinstance(argument, Name):
        argument = _ABBREVIATED.get(argument, argument)
    argument = checked(argument)
    if (is_option or node.function == "c") and (used := variables_of(argument)):
        what = f"{name!r} must be a constant" if name else "c() holds only constants"
        raise FormulaError(
            f"{deparse(node)}: {what}, and {used[0]} is a variable. Write the values; put text in quotes"
        )
    return argument


def _check_operators(chain: Chain, written: Node) -> None:
    for operator, right in zip(chain.operators, chain.arguments[1:], strict=True):
        if operator == "||":
            raise FormulaError(f"{deparse(written)}: '||' is not allowed inside a term; use |")
        if operator == "%in%" and variables_of(right):
            raise FormulaError(f"{deparse(written)}: inside a term, %in% needs constants on its right, as in c(1, 2)")
        if operator == ":" and any(isinstance(part, Name) for part in walk(chain)):
            raise FormulaError(
                f"{deparse(written)}: inside a term, ':' makes a range of constants such as 1982:1985. "
                "Write an interaction outside the function"
            )
