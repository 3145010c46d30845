"""Saturated models: the best that any model could do, from which a deviance is measured."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pywrap_cmr.arrays import Ints, Numbers, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.models.design.census import Census
from pywrap_cmr.models.design.encounters import Encounters
from pywrap_cmr.models.stages.structure import Structure


def multinomial_loglik(counts: Ints, trials: Sequence[Numbers], outcomes: Sequence[Numbers]) -> float:
    """The log-likelihood when each distinct trial has a free probability for each of its outcomes."""
    trial, _ = distinct(trials, len(counts))
    cell, first = distinct([trial, *outcomes], len(counts))
    observed, total = np.bincount(cell, counts), np.bincount(trial, counts)[trial[first]]
    observed, total = observed[observed > 0], total[observed > 0]
    return float(observed @ np.log(observed / total))


def of_histories(data: CaptureData, rows: Encounters) -> float:
    """MARK's: a multinomial over the histories as written, for each group, cohort and first state.

    Animals lost on capture have multinomials of their own, and a dot is a symbol like any other.
    """
    trials = [data.group_index[rows.record], rows.marked, rows.state, data.lost[rows.record]]
    return multinomial_loglik(rows.counts, trials, [*rows.codes.T])


def of_all_seen(data: CaptureData, structure: Structure, rows: Encounters, census: Census | None) -> float:
    """MARK's for a model of abundance: one multinomial over a group's histories, whenever they were first caught.

    A closed population's adds log M!, as its likelihood has it. POPAN's does not, so its deviance can be negative.
    """
    trials = [data.group_index[rows.record], rows.starts]
    loglik = multinomial_loglik(rows.counts, trials, [*rows.codes.T, rows.stops])
    if census is not None and census.is_full and structure.entry is None:
        loglik += float(special.gammaln(census.caught + 1).sum())
    return loglik


def of_steps(data: CaptureData, structure: Structure, rows: Encounters) -> float:
    """A multinomial for what happens next, among the animals of a group that have the same history so far.

    Like the likelihood, and unlike MARK's, it takes losses and dots as given. Without them the two are equal.
    """
    past = distinct([data.group_index[rows.record], rows.starts, rows.state], len(rows.counts))[0]
    loglik = 0.0
    for occasion, code in enumerate(rows.codes.T):
        followed = (rows.starts < occasion) & (occasion <= rows.stops)
        # An animal can be found dead, or resighted, whether or not anyone searched for it at the occasion.
        found_dead, resighted = code == structure.recovery, code != structure.without_resighting[code]
        searched = followed & ~found_dead & ~structure.is_unsearched[code]
        in_the_interval = [found_dead[followed], resighted[followed]]
        loglik += multinomial_loglik(rows.counts[followed], [past[followed]], in_the_interval)
        loglik += multinomial_loglik(rows.counts[searched], [past[searched], resighted[searched]], [code[searched]])
        past = distinct([past, np.where(followed, code, 0)], len(past))[0]
    return loglik
