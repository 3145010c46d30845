"""What an engine returns: the estimates, how they were reached, and the shape of the likelihood around them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import null_space

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python.confounding import confounding
from pywrap_cmr.engines.python.likelihood import Objective, Optimum

AGREEMENT = 0.005
"""The largest difference in -2 log L at which two engines agree."""

SE_AGREEMENT = 0.05
"""The largest relative difference at which two standard errors agree; too little to change an interval."""

LAPLACE = 1
"""The number of nodes that stands for the Laplace approximation, which looks at one point: the effects' mode."""

_WEAKEST = 1e-4  # information, where the basis makes a typical direction's about 1: a standard error 100 times as large
_MOST_RESIDUAL = 1e-3  # a gradient above this is a failure to converge, and no sign of a ridge


@dataclass(frozen=True)
class Curvature:
    """The likelihood around `anchor`, the exact optimum nearest to the estimates.

    `root`: (parameter, direction), with covariance `root @ root.T` among the directions that the data determine.
    `flat`: (parameter, direction), the others, each scaled to move a linear predictor by 1; they are confounded, or
    run off to a boundary. `rank` counts the estimable parameters, those on a boundary included.
    """

    anchor: Floats
    root: Floats
    flat: Floats
    rank: int

    @classmethod
    def at(cls, objective: Objective, optimum: Optimum, information: Floats | None = None) -> "Curvature":
        """From the exact Hessian. `information`, in the coordinates of the basis, replaces it for the covariance."""
        n, basis = len(optimum.params), objective.basis
        if not n:
            return cls(optimum.params, basis, basis, 0)
        inside = null_space(optimum.pinned, rcond=1e-9) if len(optimum.pinned) else np.eye(n)
        strength, axes = np.linalg.eigh(inside.T @ optimum.information @ inside)
        axes = inside @ axes
        reach = objective.reach(basis @ axes) if len(strength) else strength
        # Along a ridge, or towards a boundary, the curvature is no more than the remaining gradient can cause.
        residual = min(float(np.linalg.norm(optimum.gradient)), _MOST_RESIDUAL)
        flat = strength < np.maximum(_WEAKEST * np.minimum(reach**2, 1), 10 * residual * reach)
        firm, weights = axes[:, ~flat], strength[~flat]
        if information is not None and np.isfinite(information).all():
            theirs, turn = np.linalg.eigh(firm.T @ information @ firm)
            firm, weights = (firm @ turn, theirs) if (theirs > 0).all() else (firm, weights)
        rank = n
        # The binomial coefficient of a full likelihood bends a ridge, so there the Hessian need not show one.
        if len(weights) < n or weights.min() < _WEAKEST or objective.design.layout.census is not None:
            rank -= confounding(objective.design).n_directions
        return cls(optimum.params, basis @ firm / np.sqrt(weights), basis @ axes[:, flat] / reach[flat], rank)


@dataclass(frozen=True)
class Solution:
    """One engine's answer, as plain values.

    `params` are the coefficients, then `theta` of any random terms; `modes` are the predicted standardised effects and
    `mode_variances` their conditional covariances, for each term (level, column, column). `nodes` is the number for
    each effect with which they were integrated out. `optima` lists -2 log L at each distinct optimum that the NumPy
    starts reached. `checked` is the NumPy -2 log L at an R engine's estimates.
    """

    engine: str
    params: Floats
    neg2loglik: float
    converged: bool
    curvature: Curvature
    warm_start: bool = False
    n_starts: int = 1
    seed: int | None = None
    optima: tuple[float, ...] = ()
    checked: float | None = None
    modes: Floats = field(default_factory=lambda: np.empty(0))
    mode_variances: tuple[Floats, ...] = ()
    nodes: int = field(default=LAPLACE, kw_only=True)
    warnings: tuple[tuple[str, str], ...] = ()
    """Each warning's class, by name, and its message."""
    versions: Mapping[str, str] = field(default_factory=dict)
    r_object: Any = field(default=None, compare=False, repr=False)

    @property
    def confirmed(self) -> bool:
        """False if the NumPy likelihood contradicts an R engine's."""
        return self.checked is None or abs(self.checked - self.neg2loglik) <= AGREEMENT
