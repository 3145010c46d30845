"""The `python` engine: the NumPy likelihood, maximised from several starts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pywrap_cmr import __version__
from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python.integration import bias, levels
from pywrap_cmr.engines.python.integration.laplace import Laplace
from pywrap_cmr.engines.python.integration.nodes import doubts
from pywrap_cmr.engines.python.integration.quadrature import Quadrature
from pywrap_cmr.engines.python.likelihood import Likelihood, Objective, Optimum
from pywrap_cmr.engines.python.search import search
from pywrap_cmr.engines.solution import LAPLACE, Curvature, Solution
from pywrap_cmr.errors import ConvergenceWarning, ModelError, ModelWarning
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.staged import StagedModel


def objective_of(design: Design, nodes: int | None = LAPLACE) -> Objective:
    """The log-likelihood, with any random effects integrated on so many `nodes`; with None, on as many as it takes."""
    if not design.random:
        return Likelihood.for_a_fit(design)
    return Laplace(design) if nodes == LAPLACE else Quadrature(design, nodes)


def nodes_for(model: StagedModel) -> int | None:
    """The nodes with which to fit a model, as `objective_of` takes them."""
    asked = model.integration
    if not model.design.random or asked == "laplace":
        return LAPLACE
    if reason := levels.obstacle(model.design):
        if asked == "auto":
            return LAPLACE
        raise ModelError(
            f'the random effects of {model} cannot be integrated by quadrature: {reason}. Use integration="auto", '
            "which takes the Laplace approximation here, or model.sample()"
        )
    return None if isinstance(asked, str) else asked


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
    if not isinstance(objective, Laplace | Quadrature):
        return solution
    effects, variances = objective.effects(optimum.params)
    solution = replace(solution, modes=effects, mode_variances=variances)
    if isinstance(objective, Laplace):
        return with_laplace_doubts(solution, objective.design)
    warnings = tuple((ConvergenceWarning.__name__, text) for text in doubts(objective, optimum.params))
    return replace(solution, nodes=objective.nodes, warnings=warnings)


def laplace_doubts(solution: Solution, design: Design) -> list[str]:
    """The warnings of a solution that rests on a Laplace approximation which is likely to be biased."""
    if not design.random or solution.nodes != LAPLACE:
        return []
    return bias.doubts(design, solution.params, solution.mode_variances)


def with_laplace_doubts(solution: Solution, design: Design) -> Solution:
    """The solution with those warnings, in place of any that an earlier version worded otherwise."""
    current = [(ModelWarning.__name__, text) for text in laplace_doubts(solution, design)]
    if set(current) <= set(solution.warnings):
        return solution
    others = [warning for warning in solution.warnings if not warning[1].startswith(bias.SUBJECT)]
    return replace(solution, warnings=(*others, *current))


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


def solve(model: StagedModel, starts: Any, seed: int | None) -> Solution:
    objective = objective_of(model.design, nodes_for(model))
    optima, n_starts = search(objective, starts, seed)
    return with_search(described(objective, optima[0]), optima, n_starts, seed)
