"""The estimates: their tables, the figures that answer the question, and the rest."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pywrap_cmr.errors import ModelError
from pywrap_cmr.inference.comparison import Comparison
from pywrap_cmr.mixed import MixedFit
from pywrap_cmr.models.param import label
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.report.page import Block, Draft
from pywrap_cmr.report.plots import series, style
from pywrap_cmr.report.plots.estimates import plot_estimates
from pywrap_cmr.report.plots.titles import Titles
from pywrap_cmr.report.standard import models, naming
from pywrap_cmr.report.standard.forest import plot_forest, row_labels
from pywrap_cmr.report.standard.subject import Result, add_table, best_of, c_hat_of, weighted_fits
from pywrap_cmr.results.estimates import FIXED, NOT_ESTIMABLE
from pywrap_cmr.results.fit import Fit
from pywrap_cmr.results.overdispersion import record_c_hat, recorded_c_hat
from pywrap_cmr.results.posterior import Posterior

_TOTALLED = ("N", "abundance")
_FEW_ROWS = 6  # values of one quantity that read better as a list than as a plot
_MOST_LISTED = 14  # rows of the first figure, which then fills half a screen
_MOST_LEADING = 2  # figures on the first screen
_OF_INTEREST = ("Move", "Leave", "Disperse", "Recruit")  # the stages for which their families are fitted


@dataclass(frozen=True, eq=False)
class Estimate:
    """A parameter or a derived quantity, with a row for each value that the model tells apart."""

    name: str
    title: str
    table: pd.DataFrame
    is_probability: bool
    total: pd.DataFrame | None = None

    @property
    def free(self) -> pd.DataFrame:
        return self.table[self.table["status"] != FIXED]

    @property
    def pools_destinations(self) -> bool:
        """Whether a label such as "all but A" could be read as a sum."""
        destinations = [name for name in ("tostratum", "tosuccess") if name in self.table]
        return any(self.table[name].astype(str).str.contains(r"[ ,-]").any() for name in destinations)

    @property
    def is_plotted(self) -> bool:
        """Whether it needs a plot of its own, and has something to put in one."""
        return not self.is_few and bool((self.free["status"] != NOT_ESTIMABLE).any())

    @property
    def is_few(self) -> bool:
        """A series in time is better drawn along its axis, unless it is very short."""
        along_time = any(self.free[name].nunique() > 2 for name in ("time", "session", "Time") if name in self.free)
        return len(self.free) <= _FEW_ROWS and not along_time


def tabulated(report: Draft, result: Result) -> list[Estimate]:
    """Every quantity, those that answer the question first. The report is told of any that cannot be had."""
    best, estimates = best_of(result), []
    if isinstance(best, MixedFit):
        return []
    model = best.model
    main = main_names(model)
    for name in dict.fromkeys([*main, *series.shown_names(model)]):
        if all(isinstance(fit, MixedFit) or naming.is_switched_off(fit.model, name) for fit in weighted_fits(result)):
            continue
        title = style.parameter_title(model, name)
        with report.attempt(f"The table of {naming.titled(model, name)}"):
            table, total = distinct_table(result, name), None
            is_count = name in _TOTALLED and name in model.derived_names
            if is_count and set(series.variables_of(series.estimates_of(result, name))) - {"time", "session"}:
                with suppress(ModelError):  # whatever refuses the total has refused its parts
                    total = distinct_table(result, name, total=True)
            if "end_age" in table and table["start_age"].nunique() == table["end_age"].nunique() == 1:
                title += f", age {label(table['start_age'].iloc[0])} to {label(table['end_age'].iloc[0])}"
            estimates.append(Estimate(name, title, table, model.quantity(name).is_probability, total))
    return estimates


def distinct_table(result: Result, name: str, **options: bool) -> pd.DataFrame:
    table = series.estimates_of(result, name, distinct=True, **options)
    # A dated study's times are mere numbers, while its figures have the dates.
    dates = Titles(series.model_of(result), name).occasion_names.get("time", {})
    if "time" in table and "date" not in table and table["time"].isin(dates).all():
        table.insert(list(table).index("time") + 1, "date", [dates[time] for time in table["time"]])
    return table.drop(columns=["median", "ess_tail"], errors="ignore")


def main_names(model: StagedModel) -> list[str]:
    """What the family is fitted for: numbers, growth or nest success, then survival, then movement."""
    shown, structure = series.shown_names(model), model.structure
    numbers = [name for name in ("abundance", "N", "growth", "survival") if name in shown][:1]
    stages = {name: type(own.stage).__name__ for name, own in structure.parameters.items()}
    moves = [name for name, stage in stages.items() if stage in _OF_INTEREST]
    names = [name for name in (*numbers, structure.survival_name, *moves) if name in shown]
    return list(dict.fromkeys(names)) or shown[:1]


def limits_of(result: Result) -> str:
    """What the bars and limits are, to follow a title."""
    if isinstance(result, Posterior):
        return "posterior means with 95% credible limits"
    if isinstance(result, Comparison):
        return "averaged over the models, with 95% unconditional confidence limits"
    return "with 95% confidence limits"


def add_leading_figures(report: Draft, result: Result, estimates: Sequence[Estimate]) -> set[str]:
    """The figures of the first screen, and the names of what they show."""
    best = best_of(result)
    if isinstance(best, MixedFit):
        _add_fixed_effects(report, result, best)
        return set()
    estimated = [own for own in estimates if len(own.free)]
    main = [own for own in estimated if own.name in main_names(best.model)] or estimated[:1]
    listed: list[Estimate] = []
    for own in (own for own in estimated if own.is_few and (own.is_probability or own in main)):
        if sum(len(other.free) for other in (*listed, own)) <= _MOST_LISTED:
            listed.append(own)
    unlisted = [own for own in main if own not in listed and (own.is_few or own.is_plotted)]
    plotted = unlisted[: _MOST_LEADING - 1 if any(own in listed for own in main) else _MOST_LEADING]
    if not plotted and sum(len(own.free) for own in listed) <= _FEW_ROWS:  # there is room to spare
        plotted = [own for own in estimated if own.is_plotted][:1]
    if len(plotted) == _MOST_LEADING:
        listed = []
    is_list_first = bool(main) and main[0] in listed
    if is_list_first:
        _add_list(report, result, listed)
    for own in plotted:
        _add_plot(report, result, own)
    if listed and not is_list_first:
        _add_list(report, result, listed)
    return {own.name for own in (*plotted, *listed)}


def _add_list(report: Draft, result: Result, listed: Sequence[Estimate]) -> None:
    parts = [(own.title, own.free.assign(label=row_labels(own.free)), own.is_probability) for own in listed]
    if isinstance(result, Fit | Posterior) and result.model.design.random:
        sds = models.random_terms(result).query("kind == 'SD'")
        slopes = ("" if term == "(Intercept)" else f" ({term})" for term in sds["term"])
        labels = [
            f"{group} on {name}{slope}"
            for group, name, slope in zip(sds["group"], sds["parameter"], slopes, strict=True)
        ]
        parts.append(("Random SD, link scale", sds.assign(label=labels).head(_FEW_ROWS), False))
    with report.attempt("The figure of the estimates"):
        ax = report.figure(_caption(result, "Estimates" if len(parts) > 1 else listed[0].title))
        plot_forest(ax, parts, recorded_c_hat(listed[0].table))


def _caption(result: Result, title: str) -> str:
    has_random = any(not isinstance(fit, MixedFit) and fit.model.design.random for fit in weighted_fits(result))
    return f"{title}, {limits_of(result)}.{' Rates are at random effects of 0.' if has_random else ''}"


def _add_plot(report: Draft, result: Result, estimate: Estimate) -> None:
    from matplotlib.collections import QuadMesh

    with report.attempt(f"The plot of {estimate.name}"):
        figure: Any = plot_estimates(result, estimate.name, ax=style.blank_axes()).figure
        caption = _caption(result, estimate.title)
        if figure.findobj(QuadMesh):  # a heat map, which draws no limits
            caption = f"{re.sub(r',? with 95%.*? limits', '', caption)} The table has the limits."
        report.add(Block("figure", caption, figure))


def _fixed_effects(result: Result, best: MixedFit) -> pd.DataFrame:
    table = result.average("coef") if isinstance(result, Comparison) else best.coef
    table = series.completed(table if "term" in table else table.rename_axis("term"))
    return table.assign(weight_of_its_models=table.pop("weight").round(3)) if "weight" in table else table


def _add_fixed_effects(report: Draft, result: Result, best: MixedFit) -> None:
    with report.attempt("The figure of the fixed effects"):
        table = _fixed_effects(result, best)
        slopes = table[table["term"] != "(Intercept)"] if len(table) > 1 else table
        more = f" These are the first {_MOST_LISTED} of {len(slopes)}." if len(slopes) > _MOST_LISTED else ""
        ax = report.figure(f"Fixed effects on the link scale, {_over_which(result)}.{more}")
        rows = slopes.assign(label=slopes["term"]).head(_MOST_LISTED)
        plot_forest(ax, [("Fixed effects", rows, False)], recorded_c_hat(table), zero_line=True)


def _over_which(result: Result) -> str:
    return limits_of(result).replace("the models", "the models that have each")


def add_estimates(report: Draft, result: Result, estimates: Sequence[Estimate], drawn: set[str]) -> None:
    best = best_of(result)
    report.section("Estimates")
    if isinstance(best, MixedFit):
        with report.attempt("The table of fixed effects"):
            caption = f"Fixed effects on the link scale, {_over_which(result)}."
            add_table(report, _fixed_effects(result, best), caption, "Fixed effects")
    constants = [own for own in estimates if not series.variables_of(own.table)]
    if len(constants) > 1:
        rows = pd.concat({own.title: own.table for own in constants}, names=["quantity"]).reset_index(level=0)
        report.table(record_c_hat(rows, c_hat_of(result)), _caption(result, "Single values"))
    for own in (own for own in estimates if own not in constants or len(constants) == 1):
        if own.name not in drawn and own.is_plotted:
            _add_plot(report, result, own)
        each = " A row for several destinations gives the value for each." if own.pools_destinations else ""
        add_table(report, own.table, _caption(result, own.title) + each, f"Table: {own.title}")
        if own.total is not None:
            title = f"{own.title}, in all groups together"
            add_table(report, own.total, _caption(result, title), f"Table: {title}")
    models.add_random_terms(report, best, " of the best model" if isinstance(result, Comparison) else "")
