"""BFGS from several starts at once. Each has its own line search, and all are evaluated in one batch.

SciPy's optimisers take one start at a time, and a small likelihood costs hardly more for 50 starts than for one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.engines.python.likelihood import Objective

MAX_ITERATIONS = 2000
FIRST_INVERSE = 2.0  # hidden fates leave about half of the information that the basis assumes

_LONGEST_STEP = 4.0  # in a linear predictor; a longer one can strand a probability at 0 or 1, where all is flat
_SHORTEST_STEP = 1e-9  # as a share of the full step; a line search that gets here has only rounding error left
_SUFFICIENT_GAIN = 1e-4  # the share of the promised gain that a step must deliver (Armijo's condition)
_ROUNDING = 1e-14  # the relative error of a log-likelihood
_LARGEST_INVERSE = 1e13  # towards a boundary the inverse grows without limit, and would drown the other directions
_LEAST_CURVATURE = 1e-10  # the cosine between a step and the fall in the gradient, below which it counts as flat


class Effort(NamedTuple):
    """When a start is finished: after so many `iterations`, or once its next step promises less than it needs.

    The leading start needs `leader`. Another needs `others`, and `share_of_gap` of what it lacks to lead, or to reach
    the log-likelihood `to_beat`.
    """

    leader: float
    others: float
    iterations: int = MAX_ITERATIONS
    share_of_gap: float = 0.0
    to_beat: float = -np.inf

    def needed(self, loglik: Floats) -> Floats:
        """(start,): the gain that a step must promise to be worth taking."""
        with np.errstate(invalid="ignore"):
            gap = np.nan_to_num(max(self.to_beat, loglik.max()) - loglik)
        own = np.where(np.arange(len(loglik)) == loglik.argmax(), self.leader, self.others)
        return np.asarray(np.maximum(own, self.share_of_gap * gap))


def ascend(
    objective: Objective,
    starts: Floats,
    effort: Effort,
    inverse: Floats | None = None,
    for_starts: Callable[[Ints], Objective] | None = None,
) -> tuple[Floats, Floats]:
    """Where each of `starts` (parameter, start) ends, and its log-likelihood there.

    `inverse` is a guess at the inverse information, in the coordinates of the basis. Where each start has an objective
    of its own, `for_starts` gives that of some of them.
    """
    basis, n_starts = objective.basis, starts.shape[1]
    guess = FIRST_INVERSE * np.eye(len(starts)) if inverse is None else inverse
    params, inverses = starts.copy(), np.repeat(guess[None], n_starts, axis=0)  # (start, direction, direction)
    loglik, gradient = objective(params)
    gradient, step_share = gradient.T @ basis, np.ones(n_starts)  # (start, direction), (start,)
    for _ in range(effort.iterations):
        direction = (inverses @ gradient[..., None])[..., 0]
        slope = (direction * gradient).sum(axis=1)
        active = np.flatnonzero((slope > effort.needed(loglik)) & (step_share > _SHORTEST_STEP))
        if not len(active):
            break
        full_step = basis @ direction[active].T
        share = np.minimum(step_share[active], _LONGEST_STEP / objective.reach(full_step))
        trial = params[:, active] + full_step * share
        new_loglik, new_gradient = (for_starts(active) if for_starts else objective)(trial)
        with np.errstate(invalid="ignore"):  # from one impossible point to another, which is then not accepted
            gain, promised = new_loglik - loglik[active], share * slope[active]
        accepted = gain >= _SUFFICIENT_GAIN * promised - _ROUNDING * np.abs(loglik[active])
        step_share[active] = np.where(accepted, 1.0, share * _backtrack(gain, promised))
        moved, new_gradient = active[accepted], new_gradient.T[accepted] @ basis
        step = direction[moved] * share[accepted, None]
        inverses[moved] = _updated(inverses[moved], step, gradient[moved] - new_gradient)
        params[:, moved], loglik[moved], gradient[moved] = trial[:, accepted], new_loglik[accepted], new_gradient
    return params, loglik


def _backtrack(gain: Floats, promised: Floats) -> Floats:
    """The share of a rejected step to try next: the top of the parabola through it, kept from a tenth to a half."""
    shortfall = np.maximum(promised - gain, promised)
    return np.asarray(np.maximum(0.5 * promised / shortfall, 0.1))


def _updated(inverses: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update (Nocedal & Wright, equation 6.17). Where the surface is not concave, the next step is doubled."""
    curvature = (step * change).sum(axis=1)
    concave = curvature > _LEAST_CURVATURE * np.sqrt((step * step).sum(axis=1) * (change * change).sum(axis=1))
    rho = np.where(concave, 1 / np.where(concave, curvature, 1), 0)
    pulled = (inverses @ change[..., None])[..., 0]
    weight = np.where(concave, rho + rho * rho * (pulled * change).sum(axis=1), 0)
    half = step[:, :, None] * (0.5 * weight[:, None] * step - rho[:, None] * pulled)[:, None, :]
    updated = (inverses + half + half.transpose(0, 2, 1)) * np.where(concave, 1, 2)[:, None, None]
    usable = np.einsum("bii->b", updated) < _LARGEST_INVERSE
    return np.where(usable[:, None, None], updated, FIRST_INVERSE * np.eye(step.shape[1]))
