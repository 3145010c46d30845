"""Fuzz the formula parser and the model matrix: any text must give a matrix or a CMRError, and promptly.

Run from the project's root: python -m tests.benchmarks.fuzz_formula --seconds 600
"""

import argparse
import faulthandler
import itertools
import random
import re
import time
import warnings
from collections import Counter

import numpy as np

from pywrap_cmr.errors import CMRError
from pywrap_cmr.formula import Formula, learn
from tests.formula.random_formulas import predictor, random_formula, random_frame

PIECES = [
    *"~+-*/:^()|&!<>=,.`'\"\\%$@#;[]{} \n\0é²\ud800",
    *("||", "%in%", "%%", "%/%", "==", "<=", "**", "TRUE", "T", "NA", "NULL", "Inf", "-Inf", "0/0", "1e308", "1e999"),
    *("0", "1", "2", "-1", "95", "1e9", "1e-320", "2L", "1:3", "1:99999", "c()", "c(1,2)", "c('a','b')", "''", "'\\u"),
    *("x", "Age", "sex", "time", "size", "wet", "gaps", "empty", "(1|sex)", "(x||sex/time)", "system(", "cbind("),
    *("I(", "c(", "factor(", "cut(", "poly(", "scale(", "ifelse(", "pmin(", "log(", "offset(", "exp("),
    *(",levels=", ",labels=", ",breaks=", ",degree=", ",raw=", ",center=", ",scale=", ",right=", ",na.rm=", ",base="),
]
OPERANDS = [piece for piece in PIECES if re.fullmatch(r"[-\w:/]*\w|c\(.+\)|''", piece)]
HANG_SECONDS = 60


def random_text(rng):
    if rng.random() < 0.1:
        return "~" + "".join(rng.choices(PIECES, k=rng.randint(0, 12)))
    source = rng.choice([random_formula(rng), "~" + predictor(rng), f"{predictor(rng)}~x+({predictor(rng)}|sex)"])
    tokens = re.findall(r"`[^`]*`|'[^']*'|[\w.]+|.", source)
    for _ in range(rng.randint(1, 3)):
        start, action = rng.randrange(len(tokens)), rng.random()
        if action < 0.6:
            start = rng.choice([i for i, token in enumerate(tokens) if token[-1:].isalnum()] or [start])
            tokens[start] = rng.choice(OPERANDS) if rng.random() < 0.7 else predictor(rng)
        elif action < 0.95:
            tokens[start : start + rng.randrange(2)] = [rng.choice(["", *PIECES])]
        else:
            tokens[start:start] = tokens[start : start + rng.randint(1, 8)] * rng.choice([2, 30, 1000])
    return "".join(tokens)


def attempt(text, frame):
    has_response = not text.lstrip().startswith("~")
    formula = Formula(text, response=has_response)
    assert Formula(formula.text, response=has_response).term_labels == formula.term_labels
    if has_response:
        assert len(formula.response_values(frame)) == len(frame)
    spec = learn(formula, frame)
    spec.to_r(), spec.r_formula()
    rows = frame[spec.usable(frame)]
    matrix = spec.matrix(rows)
    assert matrix.shape == (len(rows), len(spec.columns)) and np.isfinite(matrix).all()
    assert np.array_equal(spec.sparse(rows).toarray(), matrix) and len(spec.offset(rows)) == len(rows)
    spec.matrix(frame)


def fuzz(seed, *, cases=None, seconds=None):
    """Count the outcomes. Any other exception, or a warning, is raised with the text that caused it."""
    rng = random.Random(seed)
    frame = random_frame(rng, 12).assign(gaps=[np.nan, np.inf, 1.0] * 4, empty=np.nan)
    outcomes, started = Counter(), time.monotonic()
    for _ in itertools.islice(itertools.count(), cases):
        text = random_text(rng)
        if seconds:
            if time.monotonic() - started > seconds:
                faulthandler.cancel_dump_traceback_later()
                break
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            with warnings.catch_warnings(action="error"):
                attempt(text, frame)
            outcomes["built"] += 1
        except CMRError:
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"formula: {text!a}")
            raise
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(dict(fuzz(arguments.seed, seconds=arguments.seconds)))
