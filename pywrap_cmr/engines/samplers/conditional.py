"""The posterior of the coefficients given the random effects, with its mode and its curvature."""

import numpy as np
from scipy import optimize

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python.likelihood import Likelihood
from pywrap_cmr.engines.python.restarts import default_starts
from pywrap_cmr.engines.samplers.distributions import Independent
from pywrap_cmr.engines.samplers.priors import Priors
from pywrap_cmr.errors import EngineError

_DIFFERENCE = 1e-5  # in widths of a prior
_OFF_THE_EDGE = 0.02  # the share of the way from the mode back to a start, which is well inside


class Conditional:
    """Its *variables* are `free`, the coefficients centred and made unbounded, then any effects on the link scale."""

    def __init__(self, likelihood: Likelihood, priors: Priors) -> None:
        self.design, self.likelihood, self.prior = likelihood.design, likelihood, Independent(priors.coefficients)
        self._centring, self.to_coefficients = priors.centring, np.linalg.inv(priors.centring)
        predictors = self.design.predictors.values()
        self._walls = [(own.rows, own.cells.link) for own in predictors if own.cells.link.has_edge]
        self._subtracting = [own for own in predictors if len(own.cells.remainders)]

    def __call__(self, variables: Floats) -> tuple[float, Floats]:
        """The log-density, -inf where a link leaves its range, and its gradient. The effects' own prior is left out."""
        n = self.design.n_coefficients
        centred, slope, density, by_prior = self.prior(variables[:n])
        point = np.append(self.to_coefficients @ centred, variables[n:])[:, None]
        if self._is_outside(point[:n]):
            return -np.inf, np.zeros_like(variables)
        loglik, by_point = self.likelihood(point)
        gradient = np.append(by_point[:n, 0] @ self.to_coefficients * slope + by_prior, by_point[n:, 0])
        if not np.isfinite(density + loglik[0] + gradient.sum()):
            return -np.inf, np.zeros_like(variables)
        return density + loglik[0], gradient

    def _is_outside(self, beta: Floats) -> bool:
        """A parameter with random effects has neither an edge nor a remainder, so the coefficients alone decide."""
        if not (self._walls or self._subtracting):
            return False
        eta = self.design.linear(beta)
        if any(((eta[rows] < link.lower) | (eta[rows] > link.upper)).any() for rows, link in self._walls):
            return True
        return any((own.cells.rates(eta[own.rows])[own.cells.remainders] < 0).any() for own in self._subtracting)

    def information(self, variables: Floats, directions: Floats) -> Floats:
        """The negative Hessian times some directions (variable, direction)."""
        n, step = self.design.n_coefficients, _DIFFERENCE * self.prior.widths
        centred, slope, _, by_prior = self.prior(variables[:n])
        point, change = np.append(self.to_coefficients @ centred, variables[n:]), self.to_coefficients * slope
        gradient, bent = self.likelihood.bend(point[:, None], np.vstack([change @ directions[:n], directions[n:]]))
        _, near_slope, _, near_prior = self.prior(variables[:n] + step)
        own_bend = (near_prior - by_prior + gradient[:n, 0] @ self.to_coefficients * (near_slope - slope)) / step
        products = np.vstack([change.T @ bent[:n] + own_bend[:, None] * directions[:n], bent[n:]])
        return np.asarray(-products if np.isfinite(products).all() else np.zeros_like(directions))

    def mode(self) -> Floats:
        """`free` near the highest mode that several starts reach, with the effects at 0."""
        centred = self._centring @ self.design.starts(default_starts(self.design), 0)
        starts = [self.prior.unbounded(start) for start in centred.T]
        height, mode, start = max(((*self._climb(start), start) for start in starts), key=lambda found: found[0])
        if not np.isfinite(height):
            raise EngineError(
                "the posterior is 0 at every starting point: the priors, links and offsets leave no probability "
                "between 0 and 1 there. Widen the priors, or use the logit link"
            )
        # The mode may lie on the edge of a link's range, where no chain can start.
        return mode + _OFF_THE_EDGE * (start - mode) if self._walls or self._subtracting else mode

    def basis(self, free: Floats) -> Floats:
        """(coefficient, direction): roughly whitens the information of the data and the priors together."""
        if not len(free):
            return self.likelihood.basis
        of_data = np.linalg.inv(self._centring @ self.likelihood.basis) * self.prior(free)[1]
        roots = np.vstack([of_data, np.diag(1 / self.prior.widths)])
        return np.asarray(np.linalg.inv(np.linalg.qr(roots, mode="r")), float)

    def _climb(self, start: Floats) -> tuple[float, Floats]:
        basis, first = self.basis(start), self(start)[0]
        if not (np.isfinite(first) and len(start)):
            return first, start

        def loss(z: Floats) -> tuple[float, Floats]:
            density, gradient = self(start + basis @ z)
            return -density if np.isfinite(density) else 1 - first, -basis.T @ gradient

        result = optimize.minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"maxiter": 300})
        return (-result.fun, start + basis @ result.x) if -result.fun > first else (first, start)
