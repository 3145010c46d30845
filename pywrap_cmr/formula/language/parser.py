"""Text to tree, with R's operator precedence. Only the functions and operators of the language get through."""

import re
from typing import NamedTuple, NoReturn

from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula.language.labels import ESCAPES, NAME, RESERVED, shortened
from pywrap_cmr.formula.language.signatures import FUNCTIONS, refusal
from pywrap_cmr.formula.language.syntax import Call, Chain, Constant, Name, Node, call
from pywrap_cmr.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

_COMPARISON, _POWER = 4, 10
_INFIX = {
    **dict.fromkeys(("|", "||"), 1),
    "&": 2,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": _POWER,
}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_PUNCTUATION = frozenset({"(", ")", ",", "=", "~"})
_WORDS: dict[str, bool | float] = {"TRUE": True, "FALSE": False, "Inf": float("inf")}
_REMEDIES = {
    "&&": "use & instead",
    "<-": "to compare with a negative number, write x < -1",
    "$": "name the column by itself",
    **dict.fromkeys("\"'`", "the quote is never closed"),
}
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<word>{NAME.pattern})
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<name>`(?:[^`\\]|\\.)*`)
    |(?P<symbol>%[^%\s]*%|<<-|<-|->|\|>|:::?|[=!<>]=|\|\||&&|\*\*|\S)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\([0-7]{1,3}|x[0-9a-fA-F]{1,2}|u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}|.)", re.DOTALL)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> tuple[Node | None, Node]:
    """The left side of a formula, if it has one, and the right side."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Compute long expressions as columns of the data."
        )
    return _Parser(text).formula()


def shown(text: str) -> str:
    """A formula as a message quotes it."""
    return repr(shortened(text))


class _Parser:
    """Precedence climbing. Each method returns a node with its height, which the limit on nesting applies to."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, symbol: str) -> bool:
        if self.next.text != symbol:
            return False
        self.take()
        return True

    def fail(self, token: _Token, problem: str) -> NoReturn:
        raise FormulaError(f"formula {shown(self.text)}, character {token.position + 1}: {problem}")

    def unexpected(self, expected: str) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self.fail(token, f"it ends where {expected} should follow")
        if token.kind == "symbol" and token.text not in {*_INFIX, *_PREFIX, *_PUNCTUATION}:
            remedy = _REMEDIES.get(token.text, "if it is part of a column's name, put the name in `backquotes`")
            self.fail(token, f"{token.text!r} is not allowed here; {remedy}")
        if token.text == "=":
            self.fail(token, "'=' only names an argument; compare with ==")
        hint = "" if token.kind == "symbol" else ". Join terms with +, and put a name with spaces in `backquotes`"
        self.fail(token, f"found {token.text!r} where {expected} should be{hint}")

    def formula(self) -> tuple[Node | None, Node]:
        left = None if self.next.text == "~" or self.next.kind == "end" else self.expression(0, 0)[0]
        if self.next.kind == "end":
            self.fail(self.tokens[0], "it has no ~. Write it as in R, such as '~ sex + time' or '~ 1'")
        if not self.accept("~"):
            self.unexpected("an operator or ~")
        right = self.expression(0, 0)[0]
        if self.next.kind != "end":
            self.unexpected("an operator")
        return left, right

    def within_limit(self, depth: int) -> int:
        if depth > MAX_FORMULA_DEPTH:
            raise LimitError(
                f"formula {shown(self.text)} is nested more than {MAX_FORMULA_DEPTH} deep, which is the limit. "
                "Compute the inner part as a column of the data."
            )
        return depth

    def expression(self, above: int, depth: int) -> tuple[Node, int]:
        """Read on for as long as the operators bind more tightly than `above`."""
        node, height = self.operand(self.within_limit(depth))
        while (level := _INFIX.get(self.next.text, 0)) > above:
            operators: list[str] = []
            operands = [node]
            while _INFIX.get(self.next.text) == level:
                if operators and level == _COMPARISON:
                    self.fail(self.next, "comparisons cannot be chained; write a < x & x < b")
                operators.append(self.take().text)
                operand, operand_height = self.expression(level - 1 if level == _POWER else level, depth + 1)
                operands.append(operand)
                height = max(height, operand_height)
            node, height = Chain(tuple(operators), tuple(operands)), self.within_limit(height + 1)
        return node, height

    def operand(self, depth: int) -> tuple[Node, int]:
        token = self.next
        if token.text in _PREFIX or token.text == "(":
            self.take()
            inner, height = self.expression(_PREFIX.get(token.text, 0), depth + 1)
            if token.text == "(" and not self.accept(")"):
                self.unexpected("')'")
            return call(token.text, inner), self.within_limit(height + 1)
        if token.kind in ("symbol", "end"):
            self.unexpected("a variable or a number")
        self.take()
        if token.kind != "number" and self.accept("("):
            return self.function(token, depth)
        return self.atom(token), 0

    def function(self, token: _Token, depth: int) -> tuple[Node, int]:
        function = token.text if token.kind == "word" else self.unquoted(token)
        if function == "us":  # lme4's name for an ordinary random term
            inner, height = self.expression(0, depth + 1)
            if not (isinstance(inner, Chain) and inner.operators == ("|",) and self.accept(")")):
                self.fail(token, "us() takes one random term, as in us(1 + x | group)")
            return call("(", inner), self.within_limit(height + 1)
        if function not in FUNCTIONS:
            self.fail(token, refusal(function))
        arguments: list[Node] = []
        names: list[str] = []
        height = 0
        while not self.accept(")"):
            if arguments and not self.accept(","):
                self.unexpected("',' or ')'")
            if self.next.kind == "word" and self.tokens[self.index + 1].text == "=":
                names.append(self.take().text)
                self.accept("=")
            else:
                names.append("")
            argument, argument_height = self.expression(0, depth + 1)
            arguments.append(argument)
            height = max(height, argument_height)
        return Call(function, tuple(arguments), tuple(names)), self.within_limit(height + 1)

    def atom(self, token: _Token) -> Node:
        if token.kind == "number":
            value = float(token.text.removesuffix("L"))
            return Constant(int(value) if token.text.endswith("L") and value.is_integer() and value < 2**31 else value)
        if token.kind == "text":
            return Constant(self.unquoted(token))
        if token.text in _WORDS:
            return Constant(_WORDS[token.text])
        if token.text in RESERVED:
            self.fail(token, f"{token.text} is a reserved word of R; for a column of that name write `{token.text}`")
        name = token.text if token.kind == "word" else self.unquoted(token)
        if name in ("", "."):
            self.fail(token, f"{token.text!r} stands for no variable here; name each variable")
        return Name(name)

    def unquoted(self, token: _Token) -> str:
        def character(match: re.Match[str]) -> str:
            code = match[1]
            if code in ESCAPES or code in "\"'` ":
                return ESCAPES.get(code, code)
            number = int(code, 8) if code[0] in "01234567" else int(code[1:] or "0", 16)
            if not 0 < number < 0x110000:
                self.fail(token, f"{match[0]!r} is not an escape that R knows; write a backslash twice")
            return chr(number)

        text = _ESCAPE.sub(character, token.text[1:-1])
        if re.search("[\0\ud800-\udfff]", text):
            self.fail(token, "the quotes hold something that is not a character; remove it")
        return text
