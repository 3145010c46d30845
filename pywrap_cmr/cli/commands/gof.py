"""`cmr gof`."""

import argparse
import math
from typing import TYPE_CHECKING, Any

import pywrap_cmr as cmr
from pywrap_cmr.cli.fit_tests import Tests, add_test_arguments, groups_to_test, has_test_flags, tests_of_fit
from pywrap_cmr.cli.model_arguments import (
    add_fitting_arguments,
    add_model_arguments,
    add_parallel_arguments,
    whole_number,
)
from pywrap_cmr.cli.outputs import Outputs, add_csv_argument
from pywrap_cmr.cli.printing import print_tests, reworded
from pywrap_cmr.cli.statement import data_of, has_formulas, stated_model, states_a_model
from pywrap_cmr.errors import ModelError, ModelWarning, warn

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "test the fit of the general model, or closure, and estimate c-hat"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    tests = add_test_arguments(parser)
    tests.add_argument("--by-occasion", action="store_true", help="a row for each occasion of each component")
    tests.add_argument("--level", type=float, default=0.05, help="the P below which a test has failed (default: 0.05)")
    of_a_fit = tests.add_mutually_exclusive_group()
    of_a_fit.add_argument("--fitted", action="store_true", help="test the recoveries that the stated model expects")
    of_a_fit.add_argument(
        "--bootstrap", type=whole_number(2), metavar="N", help="test the stated model against N studies drawn from it"
    )
    add_model_arguments(parser)
    add_fitting_arguments(parser)
    add_parallel_arguments(parser)
    add_csv_argument(parser, "the tests")


def run(args: argparse.Namespace) -> int:
    outputs = Outputs(args)
    table = _bootstrap(args) if args.bootstrap else _tests(args)
    outputs.write_tables("csv", "the tests", lambda: {"Tests of fit": table})
    outputs.finish()
    return 0


def _tests(args: argparse.Namespace) -> "pd.DataFrame":
    import pandas as pd

    shown = {"by_occasion": args.by_occasion, "alpha": args.level}
    if args.fitted:
        found = [_of_the_fit(args, shown)]
    else:
        if has_formulas(args):
            warn("these tests are of the general model; formulas count only with --fitted or --bootstrap", ModelWarning)
        model = stated_model(args) if states_a_model(args) else None
        found = tests_of_fit(data_of(args) if model is None else model.data, model, args, **shown)
    for tests in found:
        print_tests(tests, args)
    for tests in found:
        if total := (last := tests.table.iloc[-1])["df"]:
            c_hat = "" if math.isnan(tests.c_hat) else f"; c-hat {tests.c_hat:.4g}"
            print(f"{tests.title}: chi-square {last['chi2']:.2f} on {total} df, P {last['p_value']:.3g}{c_hat}.")
    tables = [tests.table if len(found) == 1 else tests.table.assign(tested=tests.of) for tests in found]
    return reworded(pd.concat(tables, ignore_index=True), args)


def _of_the_fit(args: argparse.Namespace, shown: dict[str, Any]) -> Tests:
    model = stated_model(args)
    by = groups_to_test(model.data, args, of_recoveries=True)
    options = {"omit": [omission.name for omission in args.omit] or None, "adult_age": args.adult_age, **shown}
    fit = model.fit("python", starts=args.starts, seed=args.seed)
    table = cmr.goodness_of_fit(fit, by, fitted=True, encounters=args.encounters, **options)
    return Tests(f"Test of the dead recoveries against {model}", by, table)


def _bootstrap(args: argparse.Namespace) -> "pd.DataFrame":
    if has_test_flags(args) or args.by_occasion:
        raise ModelError("--bootstrap tests the stated model as a whole, so it takes no other flag of the tests of fit")
    fit = stated_model(args).fit("python", starts=args.starts, seed=args.seed)
    options = {"starts": args.starts, "n_jobs": args.jobs, "progress": not args.no_progress}
    table = cmr.bootstrap_c_hat(fit, args.bootstrap, args.seed, **options).table
    print(f"Parametric bootstrap of {fit.model}\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
    return table
