"""Seeded property tests in which R gives the expected answer."""

import random

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pywrap_cmr import rbridge
from pywrap_cmr.errors import FormulaError
from pywrap_cmr.formula import Formula, aliasing, learn
from pywrap_cmr.formula.language.labels import collation_key, number_label
from tests.formula.random_formulas import random_formula, random_frame, terms

pytestmark = pytest.mark.r

IN_ENGLISH = """(function() {
  icuSetCollate(locale = "en_US")
  on.exit(icuSetCollate(locale = "default"))
  %s
})()"""
MODEL_MATRIX = """
  model <- stats::model.frame(stats::as.formula(text, env = asNamespace("stats")), frame, drop.unused.levels = TRUE)
  x <- stats::model.matrix(attr(model, "terms"), model)
  labels <- c("(Intercept)", attr(attr(model, "terms"), "term.labels"))
  list(x = unname(x[, , drop = FALSE]), names = as.character(colnames(x)), terms = labels[attr(x, "assign") + 1],
       offset = numeric(nrow(x)) + if (is.null(stats::model.offset(model))) 0 else stats::model.offset(model))
"""


@pytest.fixture
def english():
    if not rbridge.evaluate('capabilities("ICU") && l10n_info()[["UTF-8"]]')[0]:
        pytest.skip("this R cannot read UTF-8 names and sort as in an English locale")


def r_model_matrix(text, frame):
    return rbridge.evaluate(IN_ENGLISH % MODEL_MATRIX, text=text, frame=frame)


def assert_close(actual, expected, text=""):
    scale = np.abs(np.nan_to_num(expected)).max(axis=0, initial=1e-3)
    np.testing.assert_allclose(actual / scale, expected / scale, rtol=0, atol=1e-8, err_msg=text)


def small_cases(seed, count):
    rng = random.Random(seed)
    frame = random_frame(rng)
    while count:
        text = random_formula(rng)
        spec = learn(Formula(text), frame)
        # R refuses a factor of one level, which a random ifelse() or cut() can give.
        if len(spec.columns) < 400 and "(none)" not in spec.r_formula():
            count -= 1
            yield text, frame, spec


@pytest.mark.parametrize("seed", range(10))
def test_random_formulas_match_model_matrix(seed, english):
    for text, frame, spec in small_cases(seed, 30):
        expected = r_model_matrix(text, frame)
        assert spec.columns == tuple(expected["names"]), text
        assert spec.terms == tuple(expected["terms"]), text
        assert_close(spec.matrix(frame), expected["x"], text)
        assert_close(spec.offset(frame), expected["offset"], text)
        assert np.array_equal(spec.sparse(frame).toarray(), spec.matrix(frame)), text


@pytest.mark.parametrize("seed", range(100, 105))
def test_cmr_model_matrix_matches_python_on_new_rows_with_gaps(seed):
    for text, frame, spec in small_cases(seed, 25):
        new = frame.iloc[::3].reset_index(drop=True).astype({"wet": "boolean", "Age": "Int64"})
        for row, name in enumerate(new):
            new.loc[row, name] = None
        new.loc[10, "sex"], new.loc[11, "Age"], new.loc[12, "x"] = "unheard of", 9, 50.0
        names = {name: f'); stop("{position}' for position, name in enumerate(new)}
        in_r = rbridge.call("cmr_model_matrix", spec.to_r(names), new.rename(columns=names))
        usable = spec.usable(new)
        assert in_r.warnings == (), text
        assert np.array_equal(np.isfinite(in_r.value["offset"]), usable), text
        assert np.isnan(in_r.value["x"][~usable]).all(), text
        assert_close(spec.matrix(new[usable]), in_r.value["x"][usable], text)
        assert_close(spec.offset(new[usable]), in_r.value["offset"][usable], text)


@pytest.mark.parametrize("seed", range(200, 203))
def test_exported_formula_gives_the_same_columns_on_a_few_rows(seed, english):
    code = """
      model <- stats::model.frame(stats::as.formula(text, env = asNamespace("stats")), frame)
      unname(stats::model.matrix(attr(model, "terms"), model)[, , drop = FALSE])
    """
    for text, frame, spec in small_cases(seed, 25):
        few = frame.drop_duplicates("sex")
        expected = rbridge.evaluate(
            code, text=spec.r_formula({"x": "new name"}), frame=few.rename(columns={"x": "new name"})
        )
        assert_close(spec.matrix(few), expected, text)


def test_order_of_terms_matches_terms_formula():
    rng = random.Random(0)
    texts = []
    while len(texts) < 400:
        a, b = (terms(rng, rng.randrange(5), lambda rng: rng.choice("abcdef")) for _ in range(2))
        texts.append(rng.choice([f"~{a}", f"~({a})^3", f"~{a}-({b})", f"~-a+{a}-(1+{b})", f"~{a}-(b-1)", f"~0+{a}-0"]))
    code = "lapply(texts, function(x) attributes(stats::terms(stats::as.formula(x)))[c('term.labels', 'intercept')])"
    for text, expected in zip(texts, rbridge.evaluate(code, texts=texts), strict=True):
        assert Formula(text).term_labels == tuple(expected["term.labels"]), text
        assert Formula(text).has_intercept == expected["intercept"][0], text


@pytest.mark.parametrize(
    "text",
    ["~ 1", "~ 0", "~ one", "~ 0 + one", "~ 0 + one + g", "~ one * g + one:x", "~ g:one", "~ many", "~ few * x"],
)
def test_cmr_model_matrix_on_factors_that_r_codes_badly(text):
    frame = pd.DataFrame({"one": "a", "g": ["u", "v"] * 20, "x": np.arange(40.0)})
    frame["many"] = pd.Categorical(frame.x, ordered=True)
    frame["few"] = pd.Categorical(frame.x % 15, ordered=True)
    spec = learn(Formula(text), frame)
    for rows in (frame, frame.iloc[:1], frame.iloc[:0]):
        assert_close(rbridge.call("cmr_model_matrix", spec.to_r(), rows).value["x"], spec.matrix(rows))


def test_cmr_model_matrix_ignores_the_users_options():
    frame = pd.DataFrame({"x": [0.5, 1.5, 1e5, 0.5], "g": ["a", "b", "a", "b"], "n": [100000, 1, 1, 100000]})
    spec = learn(Formula("~ factor(x) + g + I(x > 1) + factor(n) + cut(x, c(0, 0.7, Inf))"), frame)
    rbridge.evaluate('options(contrasts = c("contr.sum", "contr.helmert"), OutDec = ",", scipen = 100); NULL')
    try:
        in_r = rbridge.call("cmr_model_matrix", spec.to_r(), frame).value["x"]
    finally:
        rbridge.evaluate(
            'options(contrasts = c(unordered = "contr.treatment", ordered = "contr.poly"), OutDec = ".", scipen = 0)'
        )
    assert np.array_equal(in_r, spec.matrix(frame))


def test_weighted_constants_are_those_of_the_rows_repeated(english):
    distinct, counts = pd.DataFrame({"x": [3.0, 4.5, 7.0, 11.0, 12.5]}), np.array([1, 7, 2, 30, 4])
    repeated = distinct.loc[distinct.index.repeat(counts)].reset_index(drop=True)
    text = "~ scale(x) + poly(log(x), 3) + scale(x, center = FALSE) + cut(x, 2)"
    spec = learn(Formula(text), distinct, sample=lambda names: (distinct[list(names)], counts))
    assert_close(spec.matrix(repeated), r_model_matrix(text, repeated)["x"])


def test_text_sorts_as_in_an_english_locale(english):
    rng = random.Random(1)
    alphabets = [
        "aAbB",
        "aAeEéÉèêëoOöÖøØåÅäñnsSšßzZžçcłlæœþð",
        "aZ019 _-.,;:!?'\"()[]{}@*/\\&#%`^+<=>|~$♀♂",
        "αβΓδДжЖя1a",
    ]
    words = sorted({"".join(rng.choices(letters, k=rng.randint(1, 4))) for letters in alphabets for _ in range(500)})
    expected = rbridge.evaluate(IN_ENGLISH % "sort(unlist(words))", words=words)
    assert sorted(words, key=collation_key) == list(expected)


def test_numbers_are_written_as_deparse_writes_them():
    rng = np.random.default_rng(2)
    values = np.array([float(f"{rng.normal():.{rng.integers(12)}f}e{rng.integers(-9, 14)}") for _ in range(2000)])
    values = np.append(values, [1 / 3, 0.1 + 0.2, 1e5, 123456, 1e15, 1e-4, 0.001, 1e100, np.inf, -np.inf])
    assert list(map(number_label, values.tolist())) == list(rbridge.evaluate("vapply(x, deparse, '')", x=values))


def dependent_columns(rng, n_rows):
    columns = [np.ones(n_rows)]
    for _ in range(rng.integers(2, 14)):
        a, b = (columns[i] for i in rng.integers(len(columns), size=2))
        year = rng.integers(1995, 2005, n_rows).astype(float)
        choices = [[rng.normal(size=n_rows) * 10.0 ** rng.integers(-3, 4)], [0 * a], [-2 * a], [year, year**2]]
        choices += [list(np.eye(3)[:, rng.integers(3, size=n_rows)])] * 2
        choices += [[a / (np.abs(a).max() or 1) - b / (np.abs(b).max() or 1) / 3]]
        columns += choices[rng.integers(len(choices))]
    return np.column_stack(columns)


@pytest.mark.parametrize(("n_rows", "count"), [(6, 40), (60, 40), (60_000, 8)])
def test_aliasing_keeps_the_columns_that_qr_keeps(n_rows, count):
    rng = np.random.default_rng(n_rows)
    for _ in range(count):
        x = dependent_columns(rng, n_rows)
        expected = rbridge.evaluate("with(unclass(qr(x)), pivot[seq_len(rank)] - 1L)", x=x)
        for matrix in (x, sparse.csr_array(x)):
            kept, alias = aliasing(matrix)
            assert kept.tolist() == expected.tolist()
            assert_close(x[:, kept] @ alias, np.delete(x, kept, axis=1))


@pytest.mark.r("lme4")
def test_random_terms_match_findbars():
    code = """
      formula <- stats::as.formula(text)
      describe <- function(side) {
        terms <- stats::terms(stats::as.formula(call("~", side)))
        c(as.character(attr(terms, "intercept")), attr(terms, "term.labels"))
      }
      bars <- lapply(lme4::findbars(formula), function(bar) {
        list(effects = describe(bar[[2]]), label = deparse(bar[[3]], backtick = TRUE), group = all.vars(bar[[3]]))
      })
      list(fixed = describe(lme4::nobars(formula)[[3]]), bars = unname(bars))
    """

    def describe(formula):
        return [str(int(formula.has_intercept)), *formula.term_labels]

    def bare(label):
        """lme4 1 names the innermost level of a/b/c as c:(b:a), and lme4 2 as c:b:a."""
        return label.replace("(", "").replace(")", "")

    rng = random.Random(3)
    effects = ["1", "x", "1 + x", "0 + x", "x - 1", "x * z", "x + I(x^2)", "-1 + x + z"]
    groups = ["a", "a:b", "a/b", "a/b/c", "a:b:c", "`nest site`", "a/b/c/d"]
    for _ in range(150):
        parts = [
            f"({rng.choice(effects)} {rng.choice(['|', '||'])} {rng.choice(groups)})" for _ in range(rng.randint(1, 3))
        ]
        parts = [part.replace("(1 ||", "(1 |") for part in parts] + rng.sample(
            ["x", "z * w", "0", "1"], rng.randrange(3)
        )
        parts = [part.replace("|| `", "| `") for part in parts]  # lme4 loses the backquotes when it expands ||
        rng.shuffle(parts)
        text = "y ~ " + " + ".join(parts) + rng.choice(["", "", " + w - 1"])
        formula, expected = Formula(text, response=True), rbridge.evaluate(code, text=text)
        assert describe(formula) == list(expected["fixed"]), text
        assert [(describe(term.formula), bare(term.label), term.group) for term in formula.random] == [
            (list(bar["effects"]), bare(bar["label"][0]), tuple(bar["group"])) for bar in expected["bars"]
        ], text


@pytest.mark.parametrize("term", ["I(time > 1982)", "I(time - 1981)", "I(-time)", "I(!time)", "I(time & TRUE)"])
def test_what_r_turns_into_na_is_an_error(term):
    frame = pd.DataFrame({"time": pd.Categorical([1981, 1982, 1983])})
    code = "all(is.na(suppressWarnings(eval(str2lang(term), frame))))"
    assert rbridge.evaluate(code, term=term, frame=frame)[0]
    with pytest.raises(FormulaError, match="numeric variable Time"):
        learn(Formula(f"~ {term}"), frame)
