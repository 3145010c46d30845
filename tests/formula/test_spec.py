"""Learning from data and building matrices, where the answer needs no R."""

import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pywrap_cmr import limits
from pywrap_cmr.errors import FormulaError, LimitError
from pywrap_cmr.formula import Formula, learn


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "time": pd.Categorical([1981, 1982, 1983, 1983], categories=[1980, 1981, 1982, 1983]),
            "Time": [0.0, 1.0, 2.0, 2.0],
            "Age": [0, 1, 2, 3],
            "Tsm": [0, 0, 1, 1],
            "marked_as": ["young", "Adult", "young", "Adult"],
            "wet": [True, False, False, True],
            "size": pd.Categorical(list("SLMS"), categories=list("SML"), ordered=True),
            "one": "a",
        }
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("~ 0 + time", ["time1981", "time1982", "time1983"]),
        ("~ I(marked_as=='young'&Tsm==0)", ["(Intercept)", 'I(marked_as == "young" & Tsm == 0)TRUE']),
        ("~ factor(pmin(Age,2))", ["(Intercept)", "factor(pmin(Age, 2))1", "factor(pmin(Age, 2))2"]),
        ("~ poly(Time,2) - 1", ["poly(Time, 2)1", "poly(Time, 2)2"]),
        ("~ size", ["(Intercept)", "size.L", "size.Q"]),
        ("~ cut(Age, c(-Inf, 1, Inf))", ["(Intercept)", "cut(Age, c(-Inf, 1, Inf))(1, Inf]"]),
        ("~ one * wet", ["(Intercept)", "wetTRUE"]),
        ("~ 0 + one + wet", ["onea", "wetTRUE"]),
        ("~ one:wet", ["(Intercept)", "onea:wetFALSE", "onea:wetTRUE"]),
    ],
)
def test_names(frame, text, names):
    assert list(learn(Formula(text), frame).columns) == names


def test_new_rows_reuse_levels_and_constants(frame):
    spec = learn(Formula("~ time + scale(Age) + I(size > 'S') + wet + offset(Tsm/2)"), frame)
    spec = pickle.loads(pickle.dumps(spec))
    new = {"time": [1983.0], "Age": [4], "size": ["L"], "wet": [1], "Tsm": [3]}
    np.testing.assert_allclose(spec.matrix(new), [[1, 0, 1, 2.5 / np.sqrt(5 / 3), 1, 1]])
    assert spec.offset(new).tolist() == [1.5]


def test_a_polynomial_of_degree_one_is_a_plain_column(frame):
    offset = learn(Formula("~ offset(poly(Age))"), frame).offset(frame)
    np.testing.assert_allclose(offset, np.array([-1.5, -0.5, 0.5, 1.5]) / np.sqrt(5))


def test_no_columns_and_no_rows(frame):
    assert learn(Formula("~ 1"), {}, n_rows=3).matrix({}, 2).tolist() == [[1], [1]]
    assert learn(Formula("~ 0"), frame).sparse(frame).shape == (4, 0)
    assert learn(Formula("~ time * Age"), frame).sparse(frame.iloc[:0]).shape == (0, 6)
    assert learn(Formula("~ time * Age"), frame.iloc[:0]).columns == ("(Intercept)", "Age")


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]", "category"])
def test_every_kind_of_text_column(dtype):
    frame = pd.DataFrame({"g": pd.Series(["b", None, "a"], dtype=dtype)}).set_axis([7, 7, 7])
    spec = learn(Formula("~ g"), frame)
    assert spec.columns == ("(Intercept)", "gb")
    assert spec.usable(frame).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("values", "dtype", "name"),
    [
        ([1, None, 0], "Int64", "x"),
        ([1, None, 0], "int64[pyarrow]", "x"),
        ([1.0, None, 0], object, "x"),
        ([True, None, False], "boolean", "xTRUE"),
        ([True, None, False], object, "xTRUE"),
    ],
)
def test_every_kind_of_numeric_column(values, dtype, name):
    frame = pd.DataFrame({"x": pd.Series(values, dtype=dtype)})
    spec = learn(Formula("~ x"), frame)
    assert spec.columns == ("(Intercept)", name)
    assert spec.matrix(frame[spec.usable(frame)]).tolist() == [[1, 1], [1, 0]]


def test_integer_levels_are_written_in_full():
    columns = {"ring": np.array([7, 100000]), "mass": np.array([7.0, 100000.0])}
    spec = learn(Formula("~ factor(ring) + factor(mass)"), columns)
    assert spec.columns[1:] == ("factor(ring)100000", "factor(mass)1e+05")


@pytest.mark.parametrize(
    ("text", "new", "message"),
    [
        ("~ time", {"time": [1981, 1980]}, "time is 1980"),
        ("~ marked_as", {"marked_as": ["young", "chick"]}, "marked_as is 'chick'"),
        ("~ Age", {"Age": [1, None]}, "Age is missing"),
        ("~ log(Age)", {"Age": [1, 0]}, "Age is 0"),
        ("~ offset(log(Age))", {"Age": [1, -1]}, "Age is -1"),
        ("~ cut(Age, c(0, 1, 3))", {"Age": [1, 0]}, "Age is 0"),
        ("~ wet", {"wet": [1, 2]}, "wet is 2"),
    ],
)
def test_an_unusable_row_is_named(frame, text, new, message):
    spec = learn(Formula(text), frame)
    assert spec.usable(new).tolist() == [True, False]
    for build in (spec.matrix, spec.sparse, spec.offset):
        with pytest.raises(FormulaError, match=message):
            build(new)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~ tme", "no variable tme. Did you mean time?"),
        ("~ Age - tme", "no variable tme"),
        ("~ I(time > 1982)", "numeric variable Time"),
        ("~ poly(time, 2)", "numeric variable Time"),
        ("~ offset(time)", "numeric variable Time"),
        ("~ I(marked_as < 'b')", "marked_as is a factor or text"),
        ("~ I(size > 'XL')", "ordered levels S, M, L"),
        ("~ I(time == c(1981, 1982))", "use %in%"),
        ("~ ifelse(wet, time, 0)", "internal codes"),
        ("~ poly(Time, 3)", "needs 4 distinct values, and Time has 3"),
        ("~ I(poly(Age, 2) * 2)", "term by itself"),
        ("~ scale(Age * 0)", "no finite spread"),
        ("~ cut(Age, c(0, 0, 1))", "not distinct"),
        ("~ cut(Age, 2, labels = 'a')", "2 intervals and 1 labels"),
        ("~ factor(Age, labels = c('a', 'b'))", "4 levels and 2 labels"),
    ],
)
def test_refusals_that_need_data(frame, text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        learn(Formula(text), frame)


def test_text_where_numbers_were_learnt_is_refused(frame):
    with pytest.raises(FormulaError, match="Age must hold numbers"):
        learn(Formula("~ Age"), frame).matrix({"Age": ["old"]})


def test_too_many_columns_are_refused_by_term():
    columns = {"ring": np.arange(3000), "time": pd.Categorical(np.arange(3000) % 30)}
    with pytest.raises(LimitError, match=re.escape("factor(ring):time has 86,971 columns")):
        learn(Formula("~ factor(ring) * time"), columns)


def test_a_dense_matrix_that_cannot_fit_is_refused_and_the_sparse_one_is_built(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e9)
    columns = {"ring": np.arange(200_000) % 4000}
    spec = learn(Formula("~ factor(ring)"), columns)
    with pytest.raises(LimitError, match=re.escape("3,999 columns for factor(ring)")):
        spec.matrix(columns)
    assert spec.sparse(columns).sum(axis=0).tolist() == [200_000] + [50] * 3999


ODD_NAMES = """
import pandas as pd
from pywrap_cmr import rbridge
from pywrap_cmr.formula import Formula, learn

frame = pd.DataFrame({"\\xeele": ["Z", "\\xe9", "f", "E"], "if": ['"); stop("x', "b"] * 2, "a `b`": [1, 2, 3, 5]})
spec = learn(Formula("~ \\xeele + `if` + `a \\\\`b\\\\`` + I(\\xeele == '\\xe9')"), frame)
assert spec.columns[1:] == (
    "\\xeele\\xe9", "\\xeelef", "\\xeeleZ", "`if`b", "`a \\\\`b\\\\``", 'I(\\xeele == "\\xe9")TRUE'
), ascii(spec.columns)
assert (rbridge.call("cmr_model_matrix", spec.to_r(), frame).value["x"] == spec.matrix(frame)).all()
"""


@pytest.mark.r
def test_odd_names_and_levels_in_the_c_locale():
    done = subprocess.run(
        [sys.executable, "-c", ODD_NAMES], env=os.environ | {"LC_ALL": "C"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
