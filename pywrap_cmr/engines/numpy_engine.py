"""The `python` engine: the NumPy likelihood, maximised from several starts."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pywrap_cmr import __version__
from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.laplace import Laplace
from pywrap_cmr.engines.likelihood import Likelihood, Objective
from pywrap_cmr.engines.optimiser import Optimum, maximise
from pywrap_cmr.engines.solution import Curvature, Solution
from pywrap_cmr.errors import CMRError, ConvergenceWarning, EngineError, ModelError, ModelWarning
from pywrap_cmr.models.design import Design
from pywrap_cmr.models.layout import Layout
from pywrap_cmr.models.random_effects import theta_start
from pywrap_cmr.models.truth import as_coefficients


@cache
def _keep_heap() -> None:
    """In a fresh process glibc hands freed arrays back to the system, and a fit spends much of its time on page faults.

    Freeing one large block raises the size that it keeps (see M_MMAP_THRESHOLD in mallopt(3)).
    """
    np.empty(30 * 2**20, np.uint8)


def objective_of(design: Design) -> Objective:
    _keep_heap()
    return Laplace(design) if design.random else Likelihood(design)


def default_starts(design: Design) -> int:
    """Hidden states make local optima likely. With one living state they are rare, and large data get one start."""
    hidden, size = len(design.layout.structure.living) > 1, design.layout.forward.size
    if hidden:
        return 8 if size < 200_000 else 3
    return 3 if size < 20_000 else 1


def _pilot(objective: Objective) -> tuple[Floats, Floats] | None:
    """For very large data, the optimum and inverse information of a sample of the rows, if it determines them."""
    design, rows = objective.design, objective.design.layout.steps.encounters
    if design.random or design.layout.forward.size < 1_500_000 or len(rows.counts) < 40_000:
        return None
    sample = rows.take(np.arange(0, len(rows.counts), 20))
    try:
        small = Likelihood(Design(Layout(design.layout.variables, sample)))
    except CMRError:
        return None
    if small.design.names != design.names or not design.names:
        return None
    optimum = maximise(small, small.design.starts(1, 0))[0]
    if not optimum.converged or np.linalg.eigvalsh(optimum.information)[0] < 1e-3:
        return None
    change = np.linalg.solve(objective.basis, small.basis)
    share = sample.counts.sum() / rows.counts.sum()
    return optimum.params[:, None], share * change @ np.linalg.solve(optimum.information, change.T)


def search(objective: Objective, starts: Any, seed: int | None) -> tuple[list[Optimum], int]:
    """The distinct optima, best first, and the number of starts. Random effects are added at the best optimum."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise ModelError(f"seed must be a whole number from 0 up, or None, not {seed!r}")
    design = objective.design
    fixed = Likelihood(design) if design.random else objective
    if starts is None or isinstance(starts, int | np.integer):
        if starts is not None and starts < 1:
            raise ModelError(f"starts must be at least 1, not {starts}")
        points = design.starts(n := int(starts or default_starts(design)), seed)
    else:
        points, n = as_coefficients(design.names, starts)[:, None], 1
    pilot = _pilot(fixed) if starts is None and n == 1 else None
    optima = maximise(fixed, *(pilot or (points, None)))
    if starts is None and len(optima) > 1:
        more = design.starts(3 * n, seed if seed is None else seed + 1)[:, n:]
        optima, n = maximise(fixed, np.column_stack([*(optimum.params for optimum in optima), more])), 3 * n
    if design.random:
        # A boundary is hard to leave, and the effects may not need it, so start short of the optimum.
        halfway = (optima[0].params + design.starts(1, seed)[:, 0]) / 2
        optima = maximise(objective, np.append(halfway, theta_start(design.random))[:, None])
    if not np.isfinite(optima[0].loglik):
        raise EngineError(
            "the likelihood is 0 or undefined at every start; check the links and offsets, or give starts="
        )
    return optima, n


def described(objective: Objective, optimum: Optimum, information: Floats | None = None) -> Solution:
    """An optimum as the `python` engine's solution."""
    versions = {
        "pywrap_cmr": __version__,
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "pandas": pd.__version__,
    }
    curvature = Curvature.at(objective, optimum, information)
    solution = Solution("python", optimum.params, -2 * optimum.loglik, optimum.converged, curvature, versions=versions)
    if isinstance(objective, Laplace):
        modes, variances = objective.modes(optimum.params)
        # Data that leave an effect less certain than its prior make the determinant, and so the likelihood, spurious.
        doubtful = [
            block.name for block, own in zip(objective.design.random, variances, strict=True) if own.max() > 1.5
        ]
        message = (
            f"the Laplace approximation is unreliable for {', '.join(doubtful)}: some levels have too few captures. "
            "Do not rely on this fit; use model.sample()"
        )
        warnings = ((ModelWarning.__name__, message),) * bool(doubtful)
        return replace(solution, modes=modes, mode_variances=variances, warnings=warnings)
    return solution


def with_search(solution: Solution, optima: list[Optimum], n_starts: int, seed: int | None) -> Solution:
    """Record the starts, and warn if they ended at different optima."""
    heights, warnings = tuple(-2 * optimum.loglik for optimum in optima), solution.warnings
    if len(heights) > 1:
        listed = ", ".join(f"{height:.3f}" for height in heights[:6])
        message = (
            f"the {n_starts} starts ended at different optima, with -2 log L {listed}. "
            f"The best is reported; a local optimum can hide a better one, so try starts={4 * n_starts}"
        )
        warnings = (*warnings, (ConvergenceWarning.__name__, message))
    return replace(solution, optima=heights, n_starts=n_starts, seed=seed, warnings=warnings)


def solve(design: Design, starts: Any, seed: int | None) -> Solution:
    objective = objective_of(design)
    optima, n_starts = search(objective, starts, seed)
    return with_search(described(objective, optima[0]), optima, n_starts, seed)
