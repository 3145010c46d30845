"""The search for the best optimum: a few starts for every fit, and many more where local optima are likely."""

from typing import Any

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python.bfgs import FIRST_INVERSE
from pywrap_cmr.engines.python.classes import in_order
from pywrap_cmr.engines.python.constrained import is_constrained
from pywrap_cmr.engines.python.integration.marginal import Marginal
from pywrap_cmr.engines.python.integration.nodes import maximise_integral
from pywrap_cmr.engines.python.integration.quadrature import Quadrature
from pywrap_cmr.engines.python.likelihood import Likelihood, Objective, Optimum
from pywrap_cmr.engines.python.optimiser import SAME_OPTIMUM, distinct_optima, maximise, scout
from pywrap_cmr.engines.python.restarts import Restarts, default_starts, scattered
from pywrap_cmr.errors import CMRError, EngineError, ModelError
from pywrap_cmr.models.design.layout import Layout
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.random_effects import theta_start
from pywrap_cmr.models.simulation.truth import as_coefficients

_WEAK = 1.0  # a standard error on the link scale, above which the likelihood is far from a parabola
_FLAT = 1e-6  # the information along a ridge, where the basis makes a typical direction's about 1
_LEAST_IN_A_GUESS = 0.01  # information; a first step along a flatter direction would run to a boundary
_WORK_IN_A_ROUND = 150_000  # starts times the size of the forward pass
_FEWEST_IN_A_ROUND, _MOST_IN_A_ROUND = 4, 64
_MOST_UNDER_CONSTRAINTS = 12  # SLSQP takes its starts one at a time
_MOST_ROUNDS = 8
_ROUNDS_WITHOUT_GAIN = 3  # an optimum that draws one start in 30 then escapes notice about once in 300 times
_SIZE_FOR_A_PILOT, _ROWS_FOR_A_PILOT = 1_500_000, 40_000  # the least forward pass, and the fewest rows, that get one
_ROWS_FOR_EACH_SAMPLED = 20
_LEAST_IN_A_PILOT = 1e-3  # information; along a flatter direction the sample is no guide to the whole
_CLEAR_MAJORITY = 0.9  # the share of a round's starts that, by ending at the best optimum, ends the search


def search(objective: Objective, starts: Any, seed: int | None) -> tuple[list[Optimum], int]:
    """The distinct optima, best first, and the number of starts. Random effects are added at the best optimum."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise ModelError(f"seed must be a whole number from 0 up, or None, not {seed!r}")
    design, rng = objective.design, np.random.default_rng(seed)
    fixed = objective.given_effects if isinstance(objective, Marginal) else objective
    pilot = _pilot(fixed) if isinstance(fixed, Likelihood) and starts is None and default_starts(design) == 1 else None
    points, inverse = pilot or (_first_starts(design, starts, seed, rng), None)
    optima, n_starts = maximise(fixed, points, inverse), points.shape[1]
    if starts is None and (len(optima) > 1 or (not design.random and _is_treacherous(fixed, optima[0], rng))):
        optima, n_more = _explore(fixed, optima, rng)
        n_starts += n_more
    if design.random:
        # A boundary is hard to leave, and the effects may not need it, so start short of the optimum.
        halfway = (optima[0].params + design.starts(1, seed)[:, 0]) / 2
        start = np.append(halfway, theta_start(design.random))
        optima = (
            maximise_integral(objective, start)
            if isinstance(objective, Quadrature)
            else maximise(objective, start[:, None], _inverse_with_theta(optima[0], len(start)))
        )
    if not np.isfinite(optima[0].loglik):
        raise EngineError(
            "the likelihood is 0 or undefined at every start; check the links and offsets, or give starts="
        )
    ordered = in_order(design, optima[0].params[:, None])
    if (ordered[:, 0] != optima[0].params).any():
        optima[0] = maximise(objective, ordered)[0]
    return optima, n_starts


def _inverse_with_theta(optimum: Optimum, n_parameters: int) -> Floats:
    """A guess at the inverse information with random effects, from the optimum without them."""
    information, axes = np.linalg.eigh(optimum.information)
    inverse, n = FIRST_INVERSE * np.eye(n_parameters), len(information)
    inverse[:n, :n] = axes / np.maximum(information, _LEAST_IN_A_GUESS) @ axes.T
    return inverse


def _first_starts(design: Design, starts: Any, seed: int | None, rng: np.random.Generator) -> Floats:
    """(coefficient, start): the user's coefficients, or the usual starts and then as many scattered ones as asked."""
    if not (starts is None or isinstance(starts, int | np.integer)):
        return as_coefficients(design.names, starts)[:, None]
    if starts is not None and starts < 1:
        raise ModelError(f"starts must be at least 1, not {starts}")
    n_usual = default_starts(design)
    if starts is None or starts <= n_usual:
        return design.starts(int(starts or n_usual), seed)
    return np.hstack([design.starts(n_usual, seed), scattered(design, int(starts) - n_usual, rng)])


def _is_treacherous(objective: Objective, optimum: Optimum, rng: np.random.Generator) -> bool:
    """Whether an estimate is on a boundary or weakly determined. A ridge alone, from confounding, does not count."""
    if not len(optimum.params) or not np.isfinite(optimum.loglik):
        return False
    if not optimum.converged or Restarts(objective.design, optimum.params, rng).on_boundary:
        return True
    information, axes = np.linalg.eigh(optimum.information)
    curved = information > _FLAT
    if not curved.any():
        return False
    standard_errors = objective.reach(objective.basis @ axes[:, curved]) / np.sqrt(information[curved])
    return bool(standard_errors.max() > _WEAK)


def _explore(objective: Objective, optima: list[Optimum], rng: np.random.Generator) -> tuple[list[Optimum], int]:
    """Run rounds of starts until the best optimum stands. Gives the optima with any better ones, and the starts made.

    Half of a round is scattered afresh. The rest start from the best optimum: shaken, or, when it is new, leaving its
    boundaries one at a time.
    """
    design = objective.design
    most = _MOST_UNDER_CONSTRAINTS if is_constrained(objective) else _MOST_IN_A_ROUND
    size = int(np.clip(_WORK_IN_A_ROUND // design.layout.size, _FEWEST_IN_A_ROUND, most))
    patience = _ROUNDS_WITHOUT_GAIN if size > _FEWEST_IN_A_ROUND else 1
    n_starts = rounds_without_gain = 0
    for _ in range(_MOST_ROUNDS):
        best = optima[0]
        restarts = Restarts(design, best.params, rng)
        parts = [scattered(design, size // 2, rng)]
        if not rounds_without_gain:
            parts.append(restarts.leaving_boundaries(size // 4))
        points = np.hstack([*parts, restarts.shaken(size - sum(part.shape[1] for part in parts))])
        better, logliks = scout(objective, points, best.loglik)
        n_starts += size
        if better is not None and (better.converged or better.loglik > best.loglik + SAME_OPTIMUM):
            optima = distinct_optima([better, *optima])
        if optima[0].loglik > best.loglik + SAME_OPTIMUM:
            rounds_without_gain = 0
            continue
        rounds_without_gain += 1
        if rounds_without_gain == patience or np.mean(logliks > best.loglik - SAME_OPTIMUM) >= _CLEAR_MAJORITY:
            break
    return optima, n_starts


def _pilot(objective: Likelihood) -> tuple[Floats, Floats] | None:
    """For very large data, the optimum and inverse information of a sample of the rows, if it determines them."""
    design, rows = objective.design, objective.design.layout.encounters
    if design.random or design.layout.census:
        return None
    if design.layout.size < _SIZE_FOR_A_PILOT or len(rows.counts) < _ROWS_FOR_A_PILOT:
        return None
    sample = rows.take(np.arange(0, len(rows.counts), _ROWS_FOR_EACH_SAMPLED))
    try:
        # Where the whole is worth the kernel, the sample may as well have it too.
        small = Likelihood(Design(Layout(design.layout.variables, sample)), np.inf if objective.is_compiled else 1)
    except CMRError:
        return None
    if small.design.names != design.names or not design.names:
        return None
    optimum = maximise(small, small.design.starts(1, 0))[0]
    if not optimum.converged or np.linalg.eigvalsh(optimum.information)[0] < _LEAST_IN_A_PILOT:
        return None
    change = np.linalg.solve(objective.basis, small.basis)
    share = sample.counts.sum() / rows.counts.sum()
    return optimum.params[:, None], share * change @ np.linalg.solve(optimum.information, change.T)
