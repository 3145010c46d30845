"""Parsing, and what is refused before any data are seen."""

import dataclasses
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from pywrap_cmr import limits
from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula import Formula, learn
from tests.benchmarks.fuzz_formula import fuzz


def test_a_formula_knows_its_parts():
    formula = Formula("cbind(dead,n-dead)~0+sex*poly(Age,2,raw=T)+offset(log(days))+(1+x|site/nest)", response=True)
    assert (
        formula.text
        == "cbind(dead, n - dead) ~ 0 + sex * poly(Age, 2, raw = T) + offset(log(days)) + (1 + x | site/nest)"
    )
    assert formula.variables == ("dead", "n", "sex", "Age", "days", "x", "site", "nest")
    assert formula.fixed_variables == ("sex", "Age", "days")
    assert formula.term_labels == ("sex", "poly(Age, 2, raw = T)", "sex:poly(Age, 2, raw = T)")
    assert formula.response == ("dead", "n - dead")
    assert formula.has_offset and not formula.has_intercept
    assert [(term.formula.text, term.group, term.label) for term in formula.random] == [
        ("~ 1 + x", ("nest", "site"), "nest:site"),
        ("~ 1 + x", ("site",), "site"),
    ]


def test_the_intercept_can_be_removed_after_a_random_term():
    assert not Formula("~ (1 | g) - 1").has_intercept


def test_lme4s_name_for_an_ordinary_random_term():
    assert Formula("~ x + us(1 + x | g)").text == "~ x + (1 + x | g)"


def test_a_formula_is_a_frozen_value():
    formula = Formula("y~x+(1|g)", response=True)
    assert {formula, Formula("y ~ x +\n (1 | `g`)", response=True), pickle.loads(pickle.dumps(formula))} == {formula}
    assert Formula("~ I(x + 0.3)") != Formula("~ I(x + 0.30000000000000004)")
    with pytest.raises(dataclasses.FrozenInstanceError):
        formula.text = "~ 1"


def test_response_values():
    frame = pd.DataFrame({"dead": [1, 0, 2], "n": [3, 3, 2], "fate": ["lived", "died", None], "site": list("abc")})

    def values(left):
        return Formula(f"{left} ~ 1", response=True).response_values(frame)

    np.testing.assert_array_equal(values("cbind(dead, n - dead)"), [[1, 2], [0, 3], [2, 0]])
    np.testing.assert_array_equal(values("dead > 0"), [1, 0, 1])
    np.testing.assert_array_equal(values("fate"), [1, 0, np.nan])
    np.testing.assert_array_equal(values("scale(dead)"), [0, -1, 1])
    with pytest.raises(FormulaError, match="site is text with 3 levels"):
        values("site")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('~ system("x")', "the function 'system' is not allowed"),
        ('~ I(`system`("x"))', "the function 'system' is not allowed"),
        ('~ I("system"("x"))', "the function 'system' is not allowed"),
        ("~ factor(x, levels = eval(y))", "the function 'eval' is not allowed"),
        ("~ (quit() | g)", "the function 'quit' is not allowed"),
        ("~ np.log(x)", "the function 'np.log' is not allowed"),
        ("~ as.integer(x)", "Use as.numeric(x)"),
        ("~ base::log(x)", "'::' is not allowed"),
        ("~ x; y", "';' is not allowed"),
        ("~ d$x", "'$' is not allowed"),
        ("~ x[1]", "'[' is not allowed"),
        ("~ I(x %o% y)", "'%o%' is not allowed"),
        ("~ I(x<-1)", "write x < -1"),
        ("~ I(a && b)", "use & instead"),
        ("~ I(a || b)", "use |"),
        ("~ I(sex = 1)", "the argument 'sex' is not allowed"),
        ("~ I(0 < x < 1)", "cannot be chained"),
        ("~ log(x)(y)", "character 9"),
        ("~ body mass", "`backquotes`"),
        ("~ function", "write `function`"),
        ("~ .", "name each variable"),
        ("~ 'sex'", "not a term"),
        ("~ 2 * x", "2 is not a term"),
        ("~ 1 * time", "R would drop the other side"),
        ("~ x^1", "write I(x^1)"),
        ("~ I(2)", "uses no variable"),
        ("~ sex +", "it ends where"),
        ("~ (sex", "')' should follow"),
        ("~ I(sex == 'a)", "never closed"),
        ("~ I(sex == '\\q')", "not an escape"),
        ("sex + time", "it has no ~"),
        ("", "it has no ~"),
        ("phi ~ time", "remove phi"),
        ("~ poly(x, y)", "'degree' must be a constant"),
        ("~ poly(x, 2, 3)", "too many arguments"),
        ("~ cut(x)", "lacks its argument 'breaks'"),
        ("~ I(x %in% y)", "needs constants on its right"),
        ("~ I(a:b)", "interaction outside"),
        ("~ sex:offset(x)", "can only be added"),
        ("~ sex - offset(x)", "can only be added"),
        ("~ I(offset(x))", "a term by itself"),
        ("~ x + 1 | g", "in parentheses"),
        ("~ x * (1 | g)", "in parentheses"),
        ("~ (1 | factor(g))", "factor() is not needed"),
        ("~ (0 | g)", "no effect"),
        ("~ us(x)", "us() takes one random term"),
        ("~ diag(x | g)", "write (1 + x || group)"),
        ("~ cs(0 + f | g)", "covariance structure cs() is not available here. Write (1 + x | group)"),
        ("~ ar1(0 + f | g)", "covariance structure ar1()"),
        (None, "a formula is text"),
    ],
)
def test_refusals_name_their_cause(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("~ x", "needs a response"), ("y ~ x + y", "also on the right"), ("cbind(a, b, c) ~ 1", "two parts")],
)
def test_refused_responses(text, message):
    with pytest.raises(FormulaError, match=message):
        Formula(text, response=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~ x" + " + x" * limits.MAX_FORMULA_LENGTH, "characters"),
        ("~ " + "(" * 4000 + "x" + ")" * 4000, "nested"),
        ("~ " + "-" * 4000 + "x", "nested"),
        ("~ I(" + "x^" * 4000 + "2)", "nested"),
        ("~ " + "I(" * 40 + "x" + "^2*2+1>0&x|x)" * 40, "nested"),
        ("~ " + "*".join(f"x{i}" for i in range(40)), "terms"),
        ("~ (" + "+".join(f"x{i}" for i in range(900)) + ")^900", "terms"),
        ("~ " + "+".join(["(a*b*c*d*e*f*g*h*i*j||g)"] * 300), "random terms"),
    ],
    ids=range(8),
)
def test_limits(text, message):
    with pytest.raises(LimitError, match=message):
        Formula(text)


def test_formulas_just_within_the_limits_work():
    names = [f"x{i}" for i in range(1500)]
    columns = {name: np.array([float(i)]) for i, name in enumerate(names)}
    assert learn(Formula("~ 0+" + "+".join(names)), columns).matrix(columns).tolist() == [list(range(1500))]
    assert learn(Formula(f"~ 0+I({'+'.join(names)})"), columns).matrix(columns).tolist() == [[1499 * 750]]
    depth = limits.MAX_FORMULA_DEPTH
    assert learn(Formula("~ " + "abs(" * depth + "x7" + ")" * depth), columns).matrix(columns).tolist() == [[1, 7]]


def test_fuzzing_raises_only_our_errors():
    outcomes = fuzz(seed=0, cases=2500)
    assert outcomes["built"] > 100 and outcomes["refused"] > 100
