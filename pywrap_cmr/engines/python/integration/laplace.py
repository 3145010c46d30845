"""The Laplace approximation to the likelihood of a model with random effects, and its gradient.

With the effects b = A(theta) u and u standard normal, the log-likelihood is approximated by
l(beta, b) - u'u / 2 - log det(H) / 2 at the mode of u, where H = I - A' D A and D is the Hessian of l in b.

H is sparse: two effects meet only if one animal has both. It is held as small diagonal blocks, bordered by the few
"hub" effects that meet all the rest, such as years. One product of H with a vector gives a column of every block at
once, so the whole of H costs as many products as there are hubs and columns in the largest block.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.engines.python.integration.marginal import Marginal
from pywrap_cmr.engines.python.likelihood import COMPLEX_PASS, Likelihood
from pywrap_cmr.errors import EngineError
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.design.random_effects import FactorEntries, factor_entries

_STEPS_FOR_A_PARAMETER = 4  # evaluations in a fit: about two to climb, and two for the Hessian
_PASSES_FOR_A_PROBE = 3 + 2 * COMPLEX_PASS  # in one evaluation: to find the mode, and for the third derivatives
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 200, 30
_LONGEST_STEP = 4  # in standard deviations of an effect
_AT_THE_MODE = 1e-9  # the largest slope in any standardised effect
_AT_THE_MODE_IF_STUCK = 1e-6  # the same, where rounding keeps it from falling further
_ROUNDING = 1e-12  # the relative error of the log-density, by which a step may seem to lose
_DIFFERENCE = 1e-3  # in a linear predictor; rounding and truncation then each leave about seven digits


class Arrangement(NamedTuple):
    """`blocks`: (block, place), effects, padded with -1. `hubs`: (hub,), effects. `probes`: (effect, place + hub)."""

    blocks: Ints
    hubs: Ints
    probes: Floats

    @classmethod
    def of(cls, design: Design) -> "Arrangement":
        """Make hubs of the terms with fewest levels, as many as gives the fewest products."""
        layout, members, owner = design.layout, [], []
        for i, block in enumerate(design.random):
            cells = design.predictors[block.parameter].cells
            n_contexts = cells.fixed.shape[1]
            contexts = _incidence(
                layout.steps.row, layout.context[block.parameter], (layout.steps.row[-1] + 1, n_contexts)
            )
            levels = _incidence(cells.predicted % n_contexts, block.level, (n_contexts, len(block.levels)))
            members.append(sparse.kron(contexts @ levels, np.ones((1, block.width))))
            owner += [i] * block.n_effects
        has, term = sparse.hstack(members, format="csc"), np.array(owner)
        by_size = np.argsort([len(block.levels) for block in design.random], kind="stable")
        options = []
        for n_hubs in range(len(by_size)):
            rest = np.flatnonzero(~np.isin(term, by_size[:n_hubs]))
            component = connected_components(has[:, rest].T @ has[:, rest], directed=False)[1]
            options.append((len(term) - len(rest) + np.bincount(component).max(), n_hubs, rest, component))
        width, _, rest, component = min(options, key=lambda option: option[:2])
        require_memory(80.0 * width * (len(term) + design.n_rows), "the random effects", "Use fewer crossed levels.")
        order, sizes = np.argsort(component, kind="stable"), np.bincount(component)
        place = np.arange(len(rest)) - (np.cumsum(sizes) - sizes)[component[order]]
        blocks, hubs = np.full((len(sizes), sizes.max()), -1), np.setdiff1d(np.arange(len(term)), rest)
        blocks[component[order], place] = rest[order]
        probes = np.zeros((len(term), width))
        probes[rest[order], place] = probes[hubs, sizes.max() + np.arange(len(hubs))] = 1
        return cls(blocks, hubs, probes)


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


class Bordered:
    """H, inverted through the Schur complement of its blocks. Raises LinAlgError unless H is positive definite."""

    def __init__(self, arrangement: Arrangement, products: Floats) -> None:
        self._blocks, self._hubs = blocks, hubs = arrangement[:2]
        self._real, size = blocks >= 0, blocks.shape[1]
        rows = products[blocks] * self._real[..., None]
        diagonal = rows[..., :size] * self._real[:, None, :] + np.eye(size) * ~self._real[..., None]
        self._inverse = np.linalg.inv(diagonal)
        self._pull = self._inverse @ rows[..., size:]  # (block, place, hub)
        schur = products[hubs, size:] - np.einsum("bph,bpk->hk", rows[..., size:], self._pull)
        roots = [np.diagonal(np.linalg.cholesky(part), axis1=-2, axis2=-1) for part in (diagonal, schur)]
        self.log_determinant = 2 * sum(float(np.log(root).sum()) for root in roots)
        self._corner = np.linalg.inv(schur)

    def solve(self, right: Floats) -> Floats:
        own, solution = right[self._blocks] * self._real, np.empty_like(right)
        solution[self._hubs] = hub = self._corner @ (right[self._hubs] - np.einsum("bph,bp->h", self._pull, own))
        solution[self._blocks[self._real]] = ((self._inverse @ own[..., None])[..., 0] - self._pull @ hub)[self._real]
        return solution

    def roots(self) -> Floats:
        """(effect, place + hub): R such that trace(inverse(H) M) = trace(R' M R) for any M with the pattern of H.

        Blocks do not meet, so one column holds a column of the root of each. R R' is exact within a block or the hubs.
        """
        size, of_hubs = self._blocks.shape[1], np.linalg.cholesky(self._corner)
        roots = np.zeros((self._real.sum() + len(self._hubs), size + len(self._hubs)))
        of_blocks = np.concatenate([np.linalg.cholesky(self._inverse), -self._pull @ of_hubs], axis=2)
        roots[self._blocks[self._real]], roots[self._hubs, size:] = of_blocks[self._real], of_hubs
        return roots


class Loading:
    """A, at some parameters. It carries u to the variables of l, which are the coefficients and then the effects."""

    def __init__(self, entries: FactorEntries, params: Floats, design: Design) -> None:
        n, size = design.n_coefficients, design.n_effects
        compressed: Any = (
            params[n + entries.theta],
            entries.u,
            np.searchsorted(n + entries.effect, np.arange(n + size + 1)),
        )
        self._matrix: sparse.csr_array = sparse.csr_array(compressed, shape=(n + size, size))
        self._transposed, self._fixed = self._matrix.T, np.append(params[:n], np.zeros(size))

    def spread(self, u: Floats) -> Floats:
        return np.asarray(self._matrix @ u)

    def gather(self, by_variable: Floats) -> Floats:
        return np.asarray(self._transposed @ by_variable)

    def variables(self, u: Floats) -> Floats:
        """(variable, 1)."""
        return (self._fixed + self.spread(u))[:, None]


class Laplace(Marginal):
    """The approximate marginal log-likelihood, as a function of the coefficients and theta."""

    def __init__(self, design: Design) -> None:
        self._arrangement, self._entries = Arrangement.of(design), factor_entries(design.random)
        n_passes = _PASSES_FOR_A_PROBE * self._arrangement.probes.shape[1]
        n_parameters = design.n_coefficients + int(self._entries.theta.max()) + 1
        super().__init__(Likelihood(design, _STEPS_FOR_A_PARAMETER * n_parameters * n_passes))
        self._last_mode = self._best_mode = np.zeros(len(self._arrangement.probes))
        self._best_loglik = -np.inf
        self._last_curvature: Bordered | None = None
        sizes = [np.tile(np.abs(block.matrix).max(axis=0), len(block.levels)) for block in design.random]
        self._effect_sizes = np.concatenate(sizes)[:, None]  # the most that a unit of each moves a linear predictor

    def __call__(self, params: Floats) -> tuple[Floats, Floats]:
        logliks, gradients = np.full(params.shape[1], -np.inf), np.zeros_like(params)
        for i, point in enumerate(params.T):
            # Where the approximation is poor the effects have several modes, and the last one may lead to none.
            for mode in (self._last_mode, self._best_mode):
                self._last_mode = mode
                with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                    logliks[i], gradients[:, i] = self._at(point)
                    break
            if logliks[i] > self._best_loglik:
                self._best_loglik, self._best_mode = logliks[i], self._last_mode
        return logliks, gradients

    def information(self, params: Floats) -> Floats:
        steps = _DIFFERENCE / self.reach(self.basis)
        up, down = (self(params[:, None] + sign * self.basis * steps)[1] for sign in (1, -1))
        hessian = self.basis.T @ (up - down) / (2 * steps)
        information: Floats = (hessian + hessian.T) / -2
        return information

    def effects(self, params: Floats) -> tuple[Floats, tuple[Floats, ...]]:
        """The mode of u, and for each term its conditional covariance (level, column, column)."""
        u, curvature = self._final_mode(params)
        roots, start, variances = curvature.roots(), 0, []
        for block in self.design.random:
            own = roots[start : (start := start + block.n_effects)].reshape(-1, block.width, roots.shape[1])
            variances.append(own @ own.transpose(0, 2, 1))
        return u, tuple(variances)

    def _final_mode(self, params: Floats) -> tuple[Floats, Bordered]:
        for mode in (self._last_mode, self._best_mode):
            self._last_mode = mode
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                u, *_, curvature = self._mode(Loading(self._entries, params, self.design))
                return u, curvature
        raise EngineError(
            "the Laplace approximation broke down, since some levels have too few observations to give their effects "
            'a mode. Use model.sample(), or one grouping factor with one or two effects and integration="auto"'
        )

    def _mode(self, loading: Loading) -> tuple[Floats, float, Floats, Bordered]:
        """u, its log-density, the gradient of l in all its variables, and H.

        Newton's method keeps H, even that of the last mode, for as long as it still gives fast convergence.
        """
        probes, u = self._arrangement.probes, self._last_mode
        curvature, self._last_curvature = self._last_curvature, None
        along = loading.spread(probes)

        def joint(u: Floats) -> tuple[float, Floats]:
            loglik, gradient = self.given_effects(loading.variables(u))
            return float(loglik[0] - u @ u / 2), gradient[:, 0]

        (height, slope), previous = joint(u), np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            ascent = loading.gather(slope) - u
            size = np.abs(ascent).max()
            if not np.isfinite(size + height):
                break
            if curvature is None or size > previous / 4 or size < _AT_THE_MODE:
                products = probes - loading.gather(self.given_effects.bend(loading.variables(u), along)[1])
                if size < _AT_THE_MODE or (size < _AT_THE_MODE_IF_STUCK and size >= previous):
                    self._last_mode = u
                    self._last_curvature = Bordered(self._arrangement, products)
                    return u, height, slope, self._last_curvature
                curvature = self._positive(products)
            step, previous = curvature.solve(ascent), size
            for length in 0.5 ** np.arange(_MOST_HALVINGS) * min(1, _LONGEST_STEP / np.abs(step).max()):
                new_height, new_slope = joint(trial := u + length * step)
                if new_height >= height - _ROUNDING * abs(height):
                    u, height, slope = trial, new_height, new_slope
                    break
        raise np.linalg.LinAlgError("the random effects have no mode")

    def _positive(self, products: Floats) -> Bordered:
        for ridge in (0, *4.0 ** np.arange(15)):
            try:
                return Bordered(self._arrangement, products + ridge * self._arrangement.probes)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the random effects have no curvature")

    def _at(self, params: Floats) -> tuple[float, Floats]:
        """The gradient follows Kristensen et al. (2016), with the third derivatives of l by a second difference."""
        loading, n = Loading(self._entries, params, self.design), self.design.n_coefficients
        u, height, slope, curvature = self._mode(loading)
        point, roots = loading.variables(u), curvature.roots()
        along = loading.spread(roots)
        width = _DIFFERENCE / np.maximum((self._effect_sizes * np.abs(along[n:])).max(axis=0), _DIFFERENCE)
        logliks, slopes = self.given_effects(point + np.hstack([width * along, -width * along]))
        if not np.isfinite(logliks).all():
            raise np.linalg.LinAlgError("the mode of the random effects is at the edge of what is possible")
        up, down = slopes[:, : len(width)], slopes[:, len(width) :]
        bent, third = (up - down) / (2 * width), (up + down - 2 * slope[:, None]) @ (0.5 / width**2)
        shift = curvature.solve(loading.gather(third))
        total = slope + third + self.given_effects.bend(point, loading.spread(shift[:, None]))[1][:, 0]
        i, j = n + self._entries.effect, self._entries.u
        by_entry = total[i] * u[j] + slope[i] * shift[j] + (bent[i] * roots[j]).sum(axis=1)
        gradient = np.concatenate([total[:n], np.bincount(self._entries.theta, by_entry)], dtype=float)
        return height - curvature.log_determinant / 2, gradient
