"""What the R engines share: the warm start, and the NumPy check of R's answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pywrap_cmr import rbridge
from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python import engine as numpy_engine
from pywrap_cmr.engines.python.classes import in_order
from pywrap_cmr.engines.python.integration.quadrature import EXACTLY, Quadrature
from pywrap_cmr.engines.python.likelihood import Objective, Optimum
from pywrap_cmr.engines.python.optimiser import maximise
from pywrap_cmr.engines.python.search import search
from pywrap_cmr.engines.solution import AGREEMENT, SE_AGREEMENT, Curvature, Solution
from pywrap_cmr.errors import ConvergenceWarning, EngineError, EngineWarning, ValidationWarning
from pywrap_cmr.models.staged import StagedModel

Run: TypeAlias = Callable[[StagedModel, Floats | None, bool], rbridge.RResult]
"""Fits from a start, or from R's defaults, and gives `params`, `neg2loglik`, `fit`, and `information` if asked."""

_PACKAGES = {"marked": "marked", "tmb": "TMB"}
_UNMOVED = 1e-3  # a change in a linear predictor so small that R is still at the optimum that NumPy found
_WIDEST_CHECKED = 1.0  # a standard error on the link scale; beyond it, the curvature changes within R's tolerance


def solve(
    model: StagedModel, engine: str, run: Run, warm_start: bool, starts: Any, seed: int | None, thorough: bool
) -> Solution:
    objective = numpy_engine.objective_of(model.design, numpy_engine.nodes_for(model))
    optima, n_starts = search(objective, starts, seed) if warm_start else ([], 1)
    result = run(model, optima[0].params if optima else None, not warm_start)
    answer = result.value
    theirs = np.asarray(answer["params"], float)
    params = in_order(model.design, theirs[:, None])[:, 0] if np.isfinite(theirs).all() else theirs
    # R's Hessian is that of the classes in its own order.
    information = answer.get("information") if (params == theirs).all() else None
    neg2loglik = float(answer["neg2loglik"][0])
    known = optima[0] if optima else None
    if isinstance(objective, Quadrature):
        # R chooses its own number of nodes, and its answer is checked with that number.
        objective.tolerance = EXACTLY
        if (nodes := int(answer["nodes"][0])) != objective.nodes:
            objective.use(nodes)
    solution = checked(objective, engine, params, neg2loglik, information, known)
    warnings = [*solution.warnings, *((EngineWarning.__name__, f"{engine}: {text}") for text in result.warnings)]
    if thorough and not warm_start and solution.converged and not model.design.random:
        best = -2 * search(objective, starts, seed)[0][0].loglik
        if best < solution.neg2loglik - 2 * AGREEMENT:
            message = (
                f"{engine} stopped at a local optimum, -2 log L {solution.neg2loglik:.3f}; the NumPy likelihood "
                f"reaches {best:.3f} from other starts. Use warm_start=True"
            )
            warnings.append((ConvergenceWarning.__name__, message))
    solution = replace(
        solution,
        warm_start=warm_start,
        warnings=tuple(warnings),
        versions={**solution.versions, **rbridge.versions(_PACKAGES[engine])},
        r_object=answer["fit"],
    )
    return numpy_engine.with_search(solution, optima, n_starts, seed)


def checked(
    objective: Objective,
    engine: str,
    params: Floats,
    neg2loglik: float,
    information: Floats | None = None,
    known: Optimum | None = None,
) -> Solution:
    """R's answer, with the NumPy likelihood evaluated at it, and followed from it to the nearest optimum.

    Convergence is judged by what remains to be gained there: optimisers' own codes are wrong in both directions.
    """
    if not (np.isfinite(params).all() and np.isfinite(neg2loglik)):
        raise EngineError(f"{engine} ended with no finite estimates; use warm_start=True, or another engine")
    ours = float(-2 * objective(params[:, None])[0][0])
    unmoved = known is not None and (not len(params) or objective.reach((params - known.params)[:, None])[0] < _UNMOVED)
    optimum = known if known is not None and unmoved else maximise(objective, params[:, None])[0]
    if not np.isfinite(optimum.loglik):
        raise EngineError(f"the NumPy likelihood is 0 at the estimates of {engine}; use another engine")
    # Where a limit holds the estimates, R's Hessian is partly that of the penalty which keeps them there.
    in_basis = None if information is None or len(optimum.pinned) else objective.basis.T @ information @ objective.basis
    nearest = numpy_engine.described(objective, optimum, in_basis)
    warnings = list(nearest.warnings)
    if not abs(ours - neg2loglik) <= AGREEMENT:
        message = (
            f"{engine} reports -2 log L {neg2loglik:.4f}, but the NumPy likelihood is {ours:.4f} at its estimates. "
            "Do not rely on this fit; validate() compares all the engines"
        )
        warnings.append((ValidationWarning.__name__, message))
    if short := ours + 2 * optimum.loglik > AGREEMENT:
        message = (
            f"{engine} did not converge: it stopped at -2 log L {ours:.4f}, and {-2 * optimum.loglik:.4f} can be "
            "reached from there. Use warm_start=True, or another engine"
        )
        warnings.append((ConvergenceWarning.__name__, message))
    elif in_basis is not None and abs((ratio := _worst_se_ratio(objective, optimum, in_basis)) - 1) > SE_AGREEMENT:
        message = (
            f"the standard errors of {engine} disagree with the NumPy likelihood's: one is {ratio:.2f} times as "
            "large. Do not rely on them; use warm_start=True, which takes them from the exact Hessian"
        )
        warnings.append((ValidationWarning.__name__, message))
    return replace(
        nearest,
        engine=engine,
        params=params,
        neg2loglik=neg2loglik,
        converged=optimum.converged and not short,
        checked=ours,
        warnings=tuple(warnings),
    )


def _worst_se_ratio(objective: Objective, optimum: Optimum, information: Floats) -> float:
    """R's standard error over NumPy's, for the combination of well-determined coefficients in which they differ most.

    Where R's `information` gives no standard error, `Curvature` takes NumPy's, and there is nothing to compare.
    """
    root = Curvature.at(objective, optimum).root
    if not root.size or not np.isfinite(information).all():
        return 1.0
    axes = np.linalg.solve(objective.basis, root[:, objective.reach(root) < _WIDEST_CHECKED])
    strengths = np.linalg.eigvalsh(axes.T @ information @ axes)
    return float(max(strengths[strengths > 0] ** -0.5, key=lambda ratio: abs(ratio - 1), default=1.0))
