import pickle

import numpy as np
import pandas as pd
import pytest

from pywrap_cmr.errors import DataError, EngineError
from pywrap_cmr.rbridge import RObject, evaluate, way

pytestmark = pytest.mark.r

COLUMNS = {
    "nullable integers": (pd.array([1, None, -3], "Int16"), "c(1L, NA, -3L)"),
    "integers": (np.array([1, 2, 3], np.uint8), "1:3"),
    "integers beyond R's": (np.array([2**40, 0, -(2**31)]), "c(2^40, 0, -2^31)"),
    "floats": ([0.1, np.nan, -np.inf], "c(0.1, NA, -Inf)"),
    "nullable floats": (pd.array([0.5, None, 2], "Float64"), "c(0.5, NA, 2)"),
    "booleans": ([True, False, True], "c(TRUE, FALSE, TRUE)"),
    "nullable booleans": (pd.array([True, None, False], "boolean"), "c(TRUE, NA, FALSE)"),
    "booleans as objects": (np.array([True, None, False]), "c(TRUE, NA, FALSE)"),
    "years": (pd.Categorical([1982, None, 1981]), "factor(c(1982, NA, 1981))"),
    "fractions": (pd.Categorical([1e5, 0.1 + 0.2, 2.0]), "factor(c(1e5, 0.1 + 0.2, 2))"),
    "ordered and unused levels": (
        pd.Categorical(["old", "young", "old"], ["young", "adult", "old"], ordered=True),
        "ordered(c('old', 'young', 'old'), c('young', 'adult', 'old'))",
    ),
    "text": (["00123", None, "NA"], "c('00123', NA, 'NA')"),
    "Arrow text": (pd.array(["Måke", None, "鳥"], "string[pyarrow]"), r"c('M\u00e5ke', NA, '\u9ce5')"),
    "Arrow integers": (pd.array([1, None, 3], "int64[pyarrow]"), "c(1L, NA, 3L)"),
    "text that looks like code": (['"); stop("x', "", "`"], """c('"); stop("x', '', '`')"""),
    "dates": (pd.to_datetime(["1981-05-01", None, "1970-01-02"]), ".POSIXct(c(357523200, NA, 86400), 'UTC')"),
}


@pytest.mark.parametrize(("values", "in_r"), COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("repeats", [0, 1, 700])
def test_a_column_reaches_r_and_comes_back_unchanged(values, in_r, repeats):
    frame = pd.DataFrame({"größe (g)": values}, index=["b", "a", "b"]).iloc[[0, 1, 2] * repeats]
    if repeats:
        assert evaluate(f"identical(frame[[1]], rep({in_r}, n))", frame=frame, n=repeats)[0]
    back = evaluate("frame", frame=frame)
    if way() == "rpy2":
        pd.testing.assert_frame_equal(back, frame, check_exact=True)
    elif repeats:  # A copy cannot be traced to its column, so it comes back with R's type and no index.
        assert evaluate(f"identical(back[[1]], rep({in_r}, n))", back=back, n=repeats)[0]


@pytest.mark.rpy2
def test_rows_that_r_reorders_do_not_keep_the_old_index():
    frame = pd.DataFrame({"year": pd.Categorical([1983, 1981]), "n": pd.array([None, 4], "Int64")}, index=["a", "b"])
    expected = frame.iloc[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(evaluate("frame[2:1, ]", frame=frame), expected)


@pytest.mark.rpy2
def test_a_column_that_r_changes_is_not_forced_into_its_old_type():
    result = evaluate("frame$n <- frame$n / 2; frame", frame=pd.DataFrame({"n": [1, 3]}, index=[7, 7]).assign(k=1))
    assert result["n"].tolist() == [0.5, 1.5]
    assert result.index.tolist() == [7, 7]


def test_frames_made_in_r():
    result = evaluate("data.frame(n = c(1L, NA), f = addNA(factor(c('a', NA))), row.names = c('x', 'y'))")
    expected = pd.DataFrame({"n": pd.array([1, None], "Int64"), "f": pd.Categorical(["a", None])}, index=["x", "y"])
    pd.testing.assert_frame_equal(result, expected)
    assert evaluate("data.frame(row.names = 1:3)").shape == (3, 0)


@pytest.mark.parametrize("dtype", [float, int, str])
def test_arrays_keep_their_axes(dtype):
    array = np.arange(48).reshape(2, 3, 8)[:, ::-1, ::2].astype(dtype)
    assert evaluate("a[2, 1, 3]", a=array)[0] == array[1, 0, 2]
    np.testing.assert_array_equal(evaluate("aperm(a)", a=array), array.T)


def test_containers_and_scalars():
    value = {"a": None, "b": [1, 2.0], "c": (True, "x"), "d": {}, "e": np.int64(3)}
    in_r = "list(a = NULL, b = list(1L, 2), c = list(TRUE, 'x'), d = setNames(list(), character()), e = 3L)"
    assert evaluate(f"identical(value, {in_r})", value=value)[0]
    back = evaluate(in_r)
    assert (back["a"], back["d"], back["b"][1].shape, back["c"][1].dtype) == (None, {}, (1,), object)
    assert len(evaluate("list(a = 1, a = 2, 3)")) == 3


def test_na_never_comes_back_as_a_number():
    integers, logicals, doubles = evaluate("list(c(1L, NA), c(TRUE, NA), NA_real_)")
    np.testing.assert_array_equal(integers, [1, np.nan])
    assert logicals.tolist() == [True, None]
    with np.errstate(invalid="raise"):
        assert np.isnan(doubles + 1)


def test_latin1_text():
    assert evaluate("iconv(x, 'UTF-8', 'latin1')", x="Måke")[0] == "Måke"


@pytest.mark.parametrize(
    ("value", "message"),
    [({1}, "no equivalent of a set"), (2**60, "exactly"), (pd.DataFrame({"ring": ["a\0b"]}), "'ring'.*NUL")],
)
def test_what_r_cannot_hold_is_refused(value, message):
    with pytest.raises(DataError, match=message):
        evaluate("x", x=value)


def test_a_model_is_a_handle_that_outlives_collection_and_pickles_empty():
    model = evaluate("lm(y ~ x)", x=np.arange(3.0), y=np.array([1.0, 3, 5]))
    evaluate("gc()")
    np.testing.assert_allclose(evaluate("coef(model)", model=model), [1, 2])
    assert evaluate("class(model)", model=model).tolist() == ["lm"]
    empty = pickle.loads(pickle.dumps(model))
    assert isinstance(empty, RObject) and model and not empty
    with pytest.raises(EngineError, match="stayed in the process"):
        evaluate("model", model=empty)


def test_a_handle_on_code_is_not_run_when_sent_back():
    assert evaluate("is.call(code)", code=evaluate("quote(stop('ran'))"))[0]


def test_labels_survive_the_c_locale(python):
    code = r"""
        import pandas as pd
        frame = pd.DataFrame({"\u00eele": pd.Categorical(["A", "M\u00e5ke"]), "s": ["\u9ce5", "x"]})
        pd.testing.assert_frame_equal(rbridge.evaluate("frame[1:2, ]", frame=frame), frame)
        print(ascii(rbridge.evaluate("colnames(model.matrix(~ ., frame[1]))", frame=frame)[1]))
    """
    assert python(code, LC_ALL="C") == ("'\\xeeleM\\xe5ke'\n", "")
