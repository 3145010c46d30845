"""Whether the numbers were computed rightly: a refit by other programs, or the mixing of a posterior's chains."""

import warnings
from dataclasses import dataclass, field

import pandas as pd

from pywrap_cmr import rbridge
from pywrap_cmr.data.table import counted
from pywrap_cmr.engines.solution import AGREEMENT, SE_AGREEMENT
from pywrap_cmr.errors import ValidationWarning, warn
from pywrap_cmr.exchange.importing.fits import AT_THEIR_ESTIMATES, ImportedFit
from pywrap_cmr.inference.comparison import Comparison
from pywrap_cmr.mixed import MixedFit
from pywrap_cmr.report import plain
from pywrap_cmr.report.page import Draft
from pywrap_cmr.report.standard.subject import DOUBTFUL, NEUTRAL, PASSED, Result, Verdict, best_of, in_prose, program
from pywrap_cmr.results.draw_tables import LEAST_EFFECTIVE, MOST_R_HAT
from pywrap_cmr.results.fit import Fit
from pywrap_cmr.results.posterior import Posterior
from pywrap_cmr.results.validation import ESTIMATE_AGREEMENT

_R_PACKAGES = {"marked": "marked", "tmb": "TMB", "lme4": "lme4", "nlme": "nlme"}
_TITLE = "Validation"


@dataclass
class Validation:
    """The verdict, the engines whose refits `agreed` or `differed`, and the versions of any R packages among them."""

    verdict: Verdict
    agreed: list[str] = field(default_factory=list)
    differed: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)


def add_validation(report: Draft, result: Result, given: bool | pd.DataFrame) -> Validation:
    """Refit the best model, or take the table that was given, and add its section if there is one."""
    fit, table = best_of(result), given if isinstance(given, pd.DataFrame) else None
    if isinstance(fit, Posterior) and table is None:
        return Validation(_of_chains(fit))
    with report.section_if_filled(_TITLE):
        if table is None and given and not isinstance(fit, Posterior):
            with report.attempt("The validation"):
                table = _refitted(fit)
            if table is not None and not table["agrees"].all():
                warn("not every engine agrees with this fit; see Validation in the report", ValidationWarning)
        if table is not None and len(table):
            table = table if "engine" in table else table.rename_axis("engine").reset_index()
            caption = f"The fit by {program(fit.engine)}, against a refit from scratch by each other program."
            if isinstance(fit, Fit):
                caption += (
                    f" They agree if −2 log L is within {AGREEMENT}, and every estimable value within "
                    f"{ESTIMATE_AGREEMENT} (or that share of a number above 1). Standard errors must agree "
                    f"within {SE_AGREEMENT:.0%}, plus {ESTIMATE_AGREEMENT}."
                )
            report.table(_shown(table), caption)
    if isinstance(fit, Posterior):
        return Validation(_of_chains(fit))
    if table is None or table.empty:
        what = checked_model(result)
        reason = f"No other program here could fit {what}, so it" if table is not None else what.capitalize()
        sentences = [f"{reason} was not refitted as a check."]
        if isinstance(fit, Fit) and fit.solution.checked is not None:
            gives = "gives the same" if fit.solution.confirmed else "gives ANOTHER"
            sentences.append(f"A second program {gives} −2 log L at {program(fit.engine)}'s estimates.")
            return Validation(
                Verdict(f"{_TITLE}: no refit", [" ".join(sentences)], NEUTRAL if fit.solution.confirmed else DOUBTFUL)
            )
        return Validation(Verdict(f"{_TITLE}: none", sentences))
    return _of_refits(result, table)


def checked_model(result: Result) -> str:
    return "the best model" if isinstance(result, Comparison) else "the model"


def _refitted(fit: Fit | MixedFit) -> pd.DataFrame:
    """The verdict words what the table shows, so its warnings are kept only for an engine that the table lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "(?is)nothing was checked|.* disagrees with |this .* does not hold", ValidationWarning
        )
        return fit.validate()


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    names = ["pywrap_cmr, at their estimates" if own == AT_THEIR_ESTIMATES else program(own) for own in table["engine"]]
    table = table.assign(engine=names)
    if "note" not in table:
        return table
    notes = [plain.finding(note) for note in table["note"].fillna("")]
    return table.assign(note=notes) if any(notes) else table.drop(columns="note")


def _of_refits(result: Result, table: pd.DataFrame) -> Validation:
    fit, sentences = best_of(result), []
    is_refit = table["engine"] != AT_THEIR_ESTIMATES
    for holds in table.loc[~is_refit, "agrees"]:
        results = "−2 log L and estimates" if isinstance(fit, ImportedFit) else "−2 log L"
        sentences.append(f"{fit.engine}'s coefficients {'give' if holds else 'do NOT give'} its {results} here too.")
    refits = table[is_refit].astype({"agrees": bool})
    agreed, differed = (refits.loc[refits["agrees"] == own, "engine"].tolist() for own in (True, False))
    what = checked_model(result)
    if agreed:
        names = in_prose(map(program, agreed))
        sentences.append(f"Refitted from scratch by {names}, {what} has the same −2 log L and estimates.")
    for row in refits[~refits["agrees"]].to_dict("records"):
        note = row["note"] if isinstance(row.get("note"), str) else ""
        if note.startswith("failed: "):
            sentences.append(
                f"{program(row['engine'])} could not refit {what}. {plain.finding(note.split(': ', 1)[1])}"
            )
            differed.remove(row["engine"])
        else:
            sentences.append(
                f"A refit of {what} by {program(row['engine'])} does NOT agree. {plain.finding(note)}".strip()
            )
    if is_clean := bool(table["agrees"].all()):
        sentences.append("That checks the computing, not the assumptions.")
    packages = [_R_PACKAGES[engine] for engine in refits["engine"] if engine in _R_PACKAGES]
    versions = rbridge.versions(*packages) if packages and not rbridge.missing(*packages) else {}
    outcome = (
        "agrees" if is_clean else "disagrees" if differed or not table.loc[~is_refit, "agrees"].all() else "incomplete"
    )
    verdict = Verdict(f"{_TITLE}: {outcome}", [" ".join(sentences)], PASSED if is_clean else DOUBTFUL)
    return Validation(verdict, agreed, differed, versions)


def _of_chains(posterior: Posterior) -> Verdict:
    table = pd.concat([posterior.summary(), *([posterior.random_effects] if posterior.model.design.random else [])])
    diverging = posterior.chains.diverging
    n_chains, least = len(diverging), table[["ess_bulk", "ess_tail"]].min().min()
    sentences = [
        f"In {counted(n_chains, 'chain')} of {diverging.shape[1]:,} draws, the highest R-hat is "
        f"{table['r_hat'].max():.3f} (the limit is {MOST_R_HAT}), and the lowest effective sample size is {least:,.0f} "
        f"({LEAST_EFFECTIVE * n_chains:,} is needed)."
    ]
    if diverging.any():
        sentences.append(f"{counted(int(diverging.sum()), 'draw')} diverged.")
    if n_chains == 1:
        sentences.append("One chain cannot show a second mode.")
    sentences.append("No second program checked the posterior.")
    title, tone = ("passed", PASSED) if posterior.converged else ("failed", DOUBTFUL)
    return Verdict(f"Checks of convergence: {title}", [" ".join(sentences)], tone)
