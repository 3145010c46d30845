"""Signs that a sound model is not the one that was meant. Each message names the cause and the remedy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pywrap_cmr.arrays import Floats, Ints, distinct
from pywrap_cmr.data.histories import NOT_SEARCHED
from pywrap_cmr.formula.computing.constants import Learner
from pywrap_cmr.formula.computing.values import Rows
from pywrap_cmr.formula.idle_tests import idle_tests
from pywrap_cmr.formula.language.labels import name_label
from pywrap_cmr.formula.language.syntax import Name
from pywrap_cmr.models.design.layout import Layout
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.variables import Variables
from pywrap_cmr.models.param import label
from pywrap_cmr.models.stages.population import OneOfN, Replenish

_UNEQUAL = 1.15  # the longest interval over the shortest; fieldwork that slips by a few weeks in a year stays below it
_USUAL_CATCH = 10  # animals on the middle occasion; with as many, an occasion with none is hardly chance
_FEWEST_IN_A_GROUP = 3  # animals caught, in the middle group; fewer are no population

FORMAT_1_CLOCK = (
    "this model comes from a file that was fitted with a fault: times were rounded before they were subtracted, so one "
    "age may count as two and a test of time may pick the wrong cells; or a fixed cell that no history reaches was "
    "taken as 0. Its estimates are as saved. For the right ones, refit it: fit.model.replace().fit()"
)


def of_design(design: Design) -> Iterator[str]:
    """The concerns that a model of any family can raise."""
    if any(variables.clock.is_format_1 for variables in design.layout.variables.values()):
        yield FORMAT_1_CLOCK
    yield from _of_classes(design.layout)
    yield from _of_abundance(design)
    for name, predictor in design.predictors.items():
        if len(predictor.cells.predicted):
            yield from _idle_tests(design, name)
            yield from _groups_as_trends(design.layout.variables[name])
            yield from _empty_occasions(design, name)
            yield from _unread_columns(design.layout.variables[name])
            yield from _even_choice(design, name)
            yield from _unscaled_moves(design, name)
            yield from _logit_of_moves(design, name)


def _of_classes(layout: Layout) -> Iterator[str]:
    if layout.census is None and not layout.structure.has_classes:
        return
    by_class = [own for own in layout.variables.values() if "mixture" in own.labels and not own.parameter.multinomial]
    if by_class and not any("mixture" in own.needed for own in by_class):
        yield "no formula uses mixture, so the hidden classes are alike. Write p='~ mixture', or leave out mixtures="


def _of_abundance(design: Design) -> Iterator[str]:
    layout, inclusion = design.layout, design.layout.structure.inclusion
    if layout.census is None:
        return
    data = layout.data
    sizes = np.bincount(data.group_index, data.counts)
    if (
        data.groups
        and np.median(sizes[sizes > 0]) < _FEWEST_IN_A_GROUP
        and not isinstance(layout.structure.entry, Replenish)
    ):
        finest = max(data.groups, key=lambda group: data.covariates[group].nunique())
        others = [group for group in data.groups if group != finest]
        yield (
            f"each group has an N of its own, and {finest} divides these animals into groups of one or two. If it "
            f"names the animals or is only a remark, read the data with groups={others}"
        )
    elif isinstance(inclusion, OneOfN) and len(design.predictors[inclusion.parameter].kept):
        yield from _shared_f0(layout, inclusion)


def _shared_f0(layout: Layout, inclusion: OneOfN) -> Iterator[str]:
    name, data = inclusion.parameter, layout.data
    kept = [group for group in data.groups if group in layout.variables[name].needed]
    n_told_apart = len(distinct([data.covariates[group] for group in kept], data.n_records)[1])
    if n_told_apart == len(np.unique(data.group_index)):
        return
    left_out = [group for group in data.groups if group not in kept]
    if not left_out:
        yield (
            f"animals of different initial ages are different groups, and the formula of {name} gives them one number "
            "of animals that were never seen, however many of each were caught. Read the data with the column of ages "
            f"among groups=, and add it to the formula of {name}; or, to pool them, without initial_age="
        )
        return
    every = [*data.groups, "session"] if inclusion.by_session else data.groups
    message = (
        f"the formula of {name} leaves out {' and '.join(left_out)}, so those groups share one number of animals that "
        "were never seen, however many of each were caught. They do not share one N, and even the total can be "
        "wrong. For a number in each, write "
        f"{name}='~ {' * '.join(map(name_label, every))}'"
    )
    if not any(group in variables.needed for group in left_out for variables in layout.variables.values()):
        message += f"; or, to pool them, read the data with groups={kept}"
    yield message


def _idle_tests(design: Design, name: str) -> Iterator[str]:
    variables, cells = design.layout.variables[name], design.predictors[name].cells
    formula = variables.param.formula
    columns = cells.take(cells.predicted, formula.variables)
    rows, sample = Rows(columns, len(cells.predicted)), partial(design.sample, name, columns)
    learner = Learner(rows, sample, variables.inexact, partial(design.whole, name))
    for finding in idle_tests(formula, learner, partial(_is_in_study, variables)):
        yield f"in the formula of {name}, {finding}. Correct the value, or drop it"


def _is_in_study(variables: Variables, name: str, level: str) -> bool:
    """Whether a level exists, though this parameter may have no cell for it, as recapture has none at the start."""
    data = variables.data
    if name == "time" and variables.numbers_occasions:
        return level in map(label, range(1, np.bincount(variables.clock.session).max() + 1))
    if name in ("time", "cohort") or (name == "session" and name in variables.clocks):
        return level in map(label, data.times)
    if variables.is_column(name):
        return level in map(label, data.covariates[name].dropna().unique())
    if name in variables.labels:
        return level in map(label, variables.labels[name].categories)
    return True


def _groups_as_trends(variables: Variables) -> Iterator[str]:
    data, fixed = variables.data, variables.param.formula.fixed
    for position in dict.fromkeys(position for term in fixed.terms for position in term):
        expression = fixed.predictors[position].expression
        if not (isinstance(expression, Name) and expression.name in data.groups):
            continue
        column, written = data.covariates[expression.name], name_label(expression.name)
        # A line through two values is the same model as a factor.
        if column.dtype.kind in "iuf" and (n_values := column.nunique()) > 2:
            yield (
                f"{written} is among groups=, but it holds numbers, so the formula of {variables.parameter.name} fits "
                f"one trend over its {n_values} values, where RMark would fit each. Write factor({written}) for a "
                f"value in each group, or I({written}) to keep the trend"
            )


def _empty_occasions(design: Design, name: str) -> Iterator[str]:
    """An occasion that was skipped reads as one at which every animal was missed."""
    layout, variables = design.layout, design.layout.variables[name]
    follows_time = variables.joined or {"time", "occasion", "session"} & set(variables.param.formula.variables)
    if name != "p" or follows_time or variables.numbers_occasions:
        return
    data, steps = layout.data, layout.steps
    caught = data.distinct_counts @ (data.codes[data.distinct_rows] > 0)
    if caught.all() or np.median(caught) < _USUAL_CATCH:
        return
    is_free = np.asarray(np.isnan(design.predictors[name].cells.fixed).any(axis=0))[layout.context[name]]
    # With live-dead pairs, the last step arrives after the last occasion.
    steps = steps.take(np.flatnonzero(is_free & np.isin(steps.arrival, np.flatnonzero(caught == 0)) & ~steps.is_unseen))
    is_missed = data.codes[steps.encounters.record[steps.row], steps.arrival] != NOT_SEARCHED
    if times := ", ".join(map(label, data.times[np.unique(steps.arrival[is_missed])])):
        yield (
            f"nothing was caught at time {times}, and p there is tied to other occasions. If nobody searched then, p "
            f"comes out too low. To say so, give p fix={{'time': [{times}], 'value': 0}}"
        )


def _unread_columns(variables: Variables) -> Iterator[str]:
    """In RMark, trap dependence is a time-varying covariate that users commonly call td."""
    for variable in variables.param.formula.variables:
        if variable in variables.clocks and len(columns := list(variables.data.time_varying(variable).values())) > 1:
            yield (
                f"{variable} in the formula of {variables.parameter.name} is the design variable, so the data's "
                f"columns {columns[0]} to {columns[-1]} are not read. To use them, rename them"
            )


def _even_choice(design: Design, name: str) -> Iterator[str]:
    """Where a choice has no reference, a term that is the same for all its options cancels."""
    predictor, formula = design.predictors[name], design.layout.variables[name].param.formula
    if predictor.cells.multinomial and formula.term_labels and not (len(predictor.kept) or formula.has_offset):
        yield (
            f"the formula of {name}, {formula.text}, does not tell its destinations apart, so they are all equally "
            "likely, as with ~ 1. Use a variable of the destination, such as tostratum or tosuccess, alone or in an "
            "interaction"
        )


def _logit_of_moves(design: Design, name: str) -> Iterator[str]:
    variables, cells = design.layout.variables[name], design.predictors[name].cells
    has_reference = cells.multinomial and cells.reference.any()
    if variables.param.given_link == "logit" and has_reference and len(replace(cells, separate=True).remainders):
        yield (
            f'link="logit" gives {name} a multinomial logit, where in RMark it gives each option a logit of its own. '
            'Write link="separate_logit" for RMark\'s model, or link="mlogit" to keep this one'
        )


def _unscaled_moves(design: Design, name: str) -> Iterator[str]:
    """Survival is per unit of time. A move is per interval, so one value for long and short intervals suits neither."""
    parameter, intervals = design.predictors[name].cells.parameter, design.layout.data.intervals
    if parameter.at_arrival or not parameter.stage.grows_with_time:
        return
    if intervals.max() <= _UNEQUAL * intervals[intervals > 0].min():
        return
    shortest, longest = _lengths_that_share_a_value(design, name)
    if (shared := longest > _UNEQUAL * shortest).any():
        yield (
            f"{name} is a probability for each interval, and is not scaled to the interval's length as survival is. "
            f"Here intervals of {shortest[shared].min():g} to {longest[shared].max():g} share its values, which are "
            "therefore not per unit of time. Write a dot in every history for each skipped occasion, so that the "
            f"intervals are equal; or give {name} a value for each length, as with ~ time"
        )


def _lengths_that_share_a_value(design: Design, name: str) -> tuple[Floats, Floats]:
    """For each set of cells that the formula does not tell apart, its shortest and its longest interval."""
    layout, predictor = design.layout, design.predictors[name]
    n_contexts = predictor.cells.fixed.shape[1]
    lengths = layout.data.intervals[layout.steps.arrival - 1]
    moves = (lengths > 0) & (layout.steps.arrival > 0)
    in_context = _extremes(layout.context[name][moves], n_contexts, lengths[moves], lengths[moves])
    # A trend gives each time its own value, and yet knows nothing of lengths.
    is_trend = np.array(["Time" in term.split(":") for term in predictor.terms], bool)
    generic = np.where(is_trend, 0, np.random.default_rng(0).normal(size=len(is_trend)))
    kind, first = distinct([predictor.matrix @ generic + predictor.offset], len(predictor.offset))
    context = predictor.cells.predicted % n_contexts
    return _extremes(kind, len(first), in_context[0][context], in_context[1][context])


def _extremes(group: Ints, n_groups: int, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    least, most = np.full(n_groups, np.inf), np.zeros(n_groups)
    np.minimum.at(least, group, lows)
    np.maximum.at(most, group, highs)
    return least, most
