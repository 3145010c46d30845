"""Results as the shell prints them, with the advice in their warnings and notes reworded for it."""

import argparse
import textwrap
from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Any

from pywrap_cmr.cli.fit_tests import Overdispersion, Tests
from pywrap_cmr.cli.wording import worded
from pywrap_cmr.errors import CMRError, ModelWarning, warn

if TYPE_CHECKING:
    import pandas as pd

    from pywrap_cmr.inference.comparison import Comparison
    from pywrap_cmr.results.fit import Fit
    from pywrap_cmr.results.posterior import Posterior

_PROSE = ("note", "meaning", "remedy", "warnings", "message")
_WIDTH = 110  # of wrapped advice, about that of the tables above it
_TEST_FORMATS = {
    **dict.fromkeys(("chi2", "z", "expected"), "{:.2f}"),
    **dict.fromkeys(("p_value", "z_p_value"), "{:.3g}"),
    "c_hat": "{:.3f}",
    "time": "{:g}",
}


def reworded(table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    """A table whose columns of prose advise flags."""
    table = table.copy()
    for name in (name for name in _PROSE if name in table):
        table[name] = [worded(text, args) if isinstance(text, str) else text for text in table[name]]
    return table


def names_of(result: Any) -> list[str]:
    """The parameters and derived quantities that are printed and written."""
    from pywrap_cmr.report.plots.series import available_names

    model = getattr(result, "best", result).model
    return list(dict.fromkeys([*model.reported_names, *available_names(model)]))


def estimates_of(
    result: Any, args: argparse.Namespace, *, distinct: bool, without: Container[str] = ()
) -> dict[str, "pd.DataFrame"]:
    """By name, the estimates of a fit or a posterior, or the averages of a comparison."""
    tabulate = result.average if hasattr(result, "average") else result.estimates
    found = {}
    for name in (name for name in names_of(result) if name not in without):
        try:
            found[name] = reworded(tabulate(name, distinct=distinct), args)
        except CMRError as error:
            warn(f"the estimates of {name} are left out: {error}", ModelWarning)
    return found


def print_table(title: str, table: "pd.DataFrame") -> None:
    from pywrap_cmr.results.summary import as_text

    print(f"\n{title}\n{as_text(table)}")


def print_fit(fit: "Fit", args: argparse.Namespace) -> None:
    """The summary, and the derived estimates that it lacks."""
    print(_with_advice_reworded(fit.summary(), fit.warnings, args))
    for name, table in estimates_of(fit, args, distinct=True, without=fit.model.reported_names).items():
        print_table(f"Estimates of {name}", table)


def print_posterior(posterior: "Posterior", args: argparse.Namespace) -> None:
    print(f"{posterior!r}\n{posterior.summary().to_string(float_format='{:.4f}'.format)}")
    for text in posterior.warnings:
        print(f"Warning: {worded(text, args)}")
    for name, table in estimates_of(posterior, args, distinct=True).items():
        print_table(f"Posterior of {name}, with 95% credible limits", table)


def print_ranking(models: "Comparison", args: argparse.Namespace) -> None:
    """The model table, with its warnings, and why any model failed."""
    print(_with_advice_reworded(repr(models), {text for texts in models.warnings.values() for text in texts}, args))
    short = models.short_labels
    for label, reason in models.failures.items():
        print(f"Failed: {short[label]}: {worded(reason, args)}")


def print_averages(models: "Comparison", args: argparse.Namespace) -> None:
    for sentence in getattr(models.best.model, "sharing", ()):
        print(sentence)
    for name, table in estimates_of(models, args, distinct=True).items():
        print_table(f"Estimates of {name}, averaged over the models", table)


def print_tests(tests: Tests, args: argparse.Namespace) -> None:
    """The table, and under it what each failure means."""
    table = reworded(tests.table, args)
    numbers = table.drop(columns=["meaning", "remedy", "tested"], errors="ignore")
    for name, pattern in _TEST_FORMATS.items():
        if name in numbers and name not in tests.by:
            numbers[name] = numbers[name].map(pattern.format, na_action="ignore")
    print(f"{tests.title}\n{numbers.astype(object).where(numbers.notna(), '').to_string(index=False)}")
    failed = table[(table["remedy"].fillna("") != "") & (table["df"].fillna(0) > 0)]
    for test, meaning, remedy in failed[["test", "meaning", "remedy"]].drop_duplicates().to_numpy():
        advice = f"Where {test} fails: {meaning}. Remedy: {remedy}."
        print(textwrap.fill(advice, _WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    print()


def print_overdispersion(found: Overdispersion, args: argparse.Namespace) -> None:
    for tests in found.tests:
        print_tests(tests, args)
    if found.sentence:
        print(f"{found.sentence}\n", flush=True)


def _with_advice_reworded(text: str, messages: Iterable[str], args: argparse.Namespace) -> str:
    """Only the messages change, and not the labels and formulas around them."""
    for message in sorted(messages, key=len, reverse=True):
        text = text.replace(message, worded(message, args))
    return text
