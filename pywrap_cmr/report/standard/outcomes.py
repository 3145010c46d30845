"""What the tests of fit and of closure found, and a verdict that also says what they did not test."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pywrap_cmr.inference.gof.advice import DIRECT, REMAINDER, TOTAL
from pywrap_cmr.inference.gof.components import MULTISTATE, ONE_STATE
from pywrap_cmr.inference.gof.recoveries.table import FITTED, GENERAL
from pywrap_cmr.inference.gof.summary import BREEDERS, POOLED
from pywrap_cmr.report import digits
from pywrap_cmr.report.standard.subject import DOUBTFUL, NEUTRAL, PASSED, Verdict, in_prose

LIVE, DEAD, CLOSURE = "recaptures", "dead recoveries", "closure"
ALPHA = 0.05
_SUSPECT_P = 0.99  # pooled sparse tables give a chi-square well below its df
_MOST_UNTESTED = 1 / 3  # of the components, beyond which a pass says little
_NOT_GROUPS = ("tested", "session")
_SAME_C_HAT = 0.005  # a c-hat that was typed in to two decimals is still the test's
_SEVERE_C_HAT = 3  # above this, the structure of a model is usually at fault (Lebreton et al. 1992)
_HINTS = {
    **dict.fromkeys(("3.SR", "3G.SR"), " (transience or age)"),
    **dict.fromkeys(("2.CT", "M.ITEC"), " (trap dependence)"),
    "WBWA": " (memory)",
}


@dataclass(frozen=True)
class Test:
    """A table from `goodness_of_fit` or `closure_test`, whose last row is the overall test."""

    table: pd.DataFrame

    @property
    def tested(self) -> str:
        return str(self.table["tested"].iloc[0]) if "tested" in self.table else ""

    @property
    def kind(self) -> str:
        return CLOSURE if "detects" in self.table else DEAD if self.tested in (GENERAL, FITTED) else LIVE

    @property
    def is_multistate(self) -> bool:
        return bool(self.table["test"].isin(MULTISTATE).any())

    @property
    def groups(self) -> list[str]:
        return [name for name in self.table.columns[: list(self.table).index("test")] if name not in _NOT_GROUPS]

    @property
    def total(self) -> "pd.Series[Any]":
        return self.table.iloc[-1]

    @property
    def c_hat(self) -> float:
        return float(self.total["chi2"] / self.total["df"]) if self.total["df"] else float("nan")

    def gives(self, c_hat: float) -> bool:
        return self.kind != CLOSURE and abs(self.c_hat - c_hat) <= _SAME_C_HAT

    @property
    def fails(self) -> bool:
        return bool(self.total["df"] and self.total["p_value"] < ALPHA)

    @property
    def components(self) -> pd.DataFrame:
        return self.table[~self.table["test"].isin([TOTAL, "cell"])]

    @property
    def failed(self) -> pd.DataFrame:
        """The components that fail, by their chi-square or by their signed test."""
        return self.components[(self.components.filter(["p_value", "z_p_value"]) < ALPHA).any(axis=1)]

    @property
    def fails_in_part(self) -> bool:
        """Whether a component fails by more than the number of components explains (Bonferroni's correction)."""
        least = self.components.filter(["p_value", "z_p_value"]).min(axis=1)
        return bool(least.min() * least.count() < ALPHA)

    @property
    def is_sparse(self) -> bool:
        return bool(self.total["p_value"] > _SUSPECT_P or (self.components["df"] == 0).mean() > _MOST_UNTESTED)

    @property
    def omitted(self) -> list[str]:
        """The components that were left out, of some groups or of all."""
        if self.kind == CLOSURE:
            return []
        usual = (DIRECT, REMAINDER) if self.kind == DEAD else MULTISTATE if self.is_multistate else ONE_STATE
        n_groups = max((self.table["test"] == TOTAL).sum() - 1, 1)
        return [name for name in usual if (self.table["test"] == name).sum() < n_groups]

    @property
    def subject(self) -> str:
        """What was tested, to follow "of" or "in"."""
        if self.kind == CLOSURE:
            words = "closure within the sessions" if "session" in self.table else "closure"
        elif self.kind == DEAD:
            words = f"the recoveries under {'this fit' if self.tested == FITTED else 'the general age-and-time model'}"
        else:
            words = f"the time-dependent {'multistate (JMV)' if self.is_multistate else 'CJS'} model"
            words += {POOLED: " of the pooled sessions", BREEDERS: " from first breeding onwards"}.get(self.tested, "")
        return words + (f", by {in_prose(self.groups)}" if self.groups else "")

    @property
    def figures(self) -> str:
        text = digits.chi_square(self.total["chi2"], self.total["df"], self.total["p_value"])
        return text if self.kind == CLOSURE else f"{text}; ĉ = {self.c_hat:.2f}"


@dataclass
class Tests:
    """The tests that were `made`, and in `gaps` a sentence for each thing that none of them looked at."""

    made: list[Test] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


def component_name(component: str) -> str:
    return {DIRECT: "the test of direct recoveries", REMAINDER: "the test of later recoveries"}.get(
        component, component
    )


def outcome_of(test: Test) -> str:
    if not test.total["df"]:
        return f"There are too few data to test {test.subject}."
    subject = test.subject + (f", leaving out {in_prose(map(component_name, test.omitted))}" if test.omitted else "")
    if test.kind == CLOSURE:
        return f"The test {'rejects' if test.fails else 'does not reject'} {subject} ({test.figures})."
    return f"{'There is' if test.fails else 'The overall test found no'} lack of fit in {subject} ({test.figures})."


def _details(test: Test) -> list[str]:
    sentences, components = [], test.components
    n_tested = int((components["df"] > 0).sum())
    if len(failed := test.failed):
        names = in_prose(component_name(name) + _HINTS.get(name, "") for name in failed["test"])
        verb = "fails" if len(failed) == 1 else "fail"
        sentences.append(f"{len(failed)} of {n_tested} components {verb} at P < {ALPHA}: {names}.")
        if not test.fails and (by_chance := round(ALPHA * n_tested)):
            sentences.append(f"About {by_chance} would fail by chance.")
    if test.total["df"] and (n_untested := len(components) - n_tested):
        sentences.append(f"There were too few data for {n_untested} of the {len(components)} components.")
    if test.total["df"] and test.total["p_value"] > _SUSPECT_P:
        sentences.append("A P so near 1 suggests sparse tables, with little power.")
    return sentences


def verdict(tests: Tests, c_hat: float, *, is_posterior: bool) -> Verdict:
    """A paragraph for each test, then one on what they leave open."""
    paragraphs, remarks = [" ".join([outcome_of(test), *_details(test)]) for test in tests.made], []
    tested = [test for test in tests.made if test.total["df"]]
    of_fit = [test for test in tested if test.kind != CLOSURE]
    if any(test.tested != FITTED for test in of_fit):
        remarks.append("The fitted formulas themselves were not tested.")
    remarks += tests.gaps
    if any(test.fails and test.c_hat > _SEVERE_C_HAT for test in of_fit):
        remarks.append(f"A ĉ above {_SEVERE_C_HAT} usually means that the tested model lacks some structure.")
    if c_hat != 1:
        remarks.append(f"Standard errors and limits allow for ĉ = {c_hat:.2f}.")
    elif any(test.fails for test in of_fit):
        limits = "credible limits" if is_posterior else "standard errors"
        remarks.append(f"The {limits} do not allow for overdispersion, and may be too narrow.")
    outcome, tone = _in_brief(tests, tested)
    return Verdict(f"Tests of fit: {outcome}", [*paragraphs, *([" ".join(remarks)] if remarks else [])], tone)


def _in_brief(tests: Tests, tested: list[Test]) -> tuple[str, str]:
    if not tested:
        return "none", NEUTRAL
    if failing := [test for test in tested if test.fails]:
        return "closure rejected" if all(test.kind == CLOSURE for test in failing) else "lack of fit", DOUBTFUL
    if any(len(test.failed) for test in tested):
        tone = DOUBTFUL if any(test.fails_in_part for test in tested) else NEUTRAL
        return "passed overall, but not in every part", tone
    is_weak = any(test.is_sparse or test.omitted for test in tested)
    if is_weak or tests.gaps or len(tested) < len(tests.made):
        return "passed, as far as they go", NEUTRAL
    return "passed", PASSED
