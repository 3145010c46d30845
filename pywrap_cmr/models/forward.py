"""The forward algorithm over the tree of pieces, and its exact gradient by a backward pass.

Every array ends in a batch axis, so that several starting points, or the directions of a Hessian, share one pass.
Complex numbers pass through unchanged, which gives second derivatives by a complex step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pywrap_cmr.arrays import Floats, Ints, Numbers
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.cells import Pullback
from pywrap_cmr.models.pieces import Pieces
from pywrap_cmr.models.structure import Paths, Structure


def times(matrix: Any, values: Numbers) -> Numbers:
    """A real matrix, dense or sparse, times (row, batch) values, without making the matrix complex."""
    if values.dtype.kind != "c":
        return np.asarray(matrix @ values)
    return np.ascontiguousarray(matrix @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


def _adder(target: Ints, source: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(target)), (target, source)), shape=shape)


class Placement(NamedTuple):
    """Where one parameter's probabilities lie among all the values, and its context in each joint context."""

    offset: int
    n_contexts: int
    context: Ints


class PathSums:
    """Sums of the probabilities of paths, each a product of values: path `source` is added into `target`."""

    def __init__(
        self, paths: Paths, places: Sequence[Placement], n_values: int, target: Ints, source: Ints, size: int
    ) -> None:
        # Value 0 is the constant 1, which the parameter numbered -1 selects.
        offset, width = np.array([(place.offset, place.n_contexts) for place in places] + [(0, 0)]).T
        context = np.array([place.context for place in places] + [np.zeros_like(places[0].context)])
        first = offset[paths.parameter] + paths.option * width[paths.parameter]
        used, source = np.unique(source, return_inverse=True)
        path, joint = np.divmod(used, context.shape[1])
        self._factors = first[:, path] + context[paths.parameter[:, path], joint]
        self._add = _adder(target, source, (size, len(used)))
        self._spread = self._add.T
        self._collect = _adder(self._factors.ravel(), np.arange(self._factors.size), (n_values, self._factors.size))

    def __call__(self, values: Numbers) -> tuple[Numbers, Pullback]:
        factors = values.take(self._factors, axis=0)

        def pullback(gradient: Numbers) -> Numbers:
            by_path = times(self._spread, gradient)
            by_factor = np.empty_like(factors)
            for i in range(len(factors)):
                by_factor[i] = by_path
                for j in range(len(factors)):
                    if j != i:
                        by_factor[i] *= factors[j]
            return times(self._collect, by_factor.reshape(-1, values.shape[1]))

        return times(self._add, factors[0] if len(factors) == 1 else factors.prod(axis=0)), pullback


class Fan:
    """Copies items along axis 1 to the things that follow them, which are sorted; and adds gradients back."""

    def __init__(self, index: Ints, size: int) -> None:
        self._index, self._size = index, size
        self._starts = np.flatnonzero(np.diff(index, prepend=-1))
        self._one_each = len(self._starts) == len(index)
        self._used = None if len(self._starts) == size else index[self._starts]

    def out(self, values: Numbers) -> Numbers:
        return values if self._one_each and self._used is None else values.take(self._index, axis=1)

    def back(self, gradient: Numbers) -> Numbers:
        sums = gradient if self._one_each else np.add.reduceat(gradient, self._starts, axis=1)
        if self._used is None:
            return sums
        full = np.zeros((len(sums), self._size, sums.shape[2]), sums.dtype)
        full[:, self._used] = sums
        return full


class Forward:
    """The probability of each sighting given its past, as a function of the options' probabilities."""

    def __init__(
        self,
        structure: Structure,
        pieces: Pieces,
        moving: Sequence[Placement],
        observing: Sequence[Placement],
        n_values: int,
    ) -> None:
        self.pieces = pieces
        paths, n_states = structure.transition_paths, len(structure.states)
        n_moves, n_sightings = len(pieces.move_context), len(pieces.code)
        self.size = len(paths.origin) * n_moves + n_states * n_sightings + n_values
        require_memory(200.0 * self.size, "the likelihood", "Use fewer states, or fewer distinct covariate values.")

        edges, edge = np.unique(paths.origin * n_states + paths.destination, return_inverse=True)
        self._origin, self._destination = np.divmod(edges, n_states)
        self._into, self._out_of = (self._by_state(ends, n_states) for ends in (self._destination, self._origin))
        target = edge[:, None] * n_moves + np.arange(n_moves)
        source = np.arange(len(edge))[:, None] * len(moving[0].context) + pieces.move_context
        self._transition = PathSums(paths, moving, n_values, target.ravel(), source.ravel(), len(edges) * n_moves)

        paths = structure.observation_paths
        possible = structure.code_events[:, paths.destination][pieces.code]
        sighting, path = np.nonzero(possible & pieces.viable[:, paths.origin][pieces.outlook])
        target = paths.origin[path] * n_sightings + sighting
        source = path * len(observing[0].context) + pieces.sighting_context[sighting]
        self._emission = PathSums(paths, observing, n_values, target, source, n_states * n_sightings)

        sizes = [n_states] + [len(level.move) for level in pieces.levels]
        self._fans = [
            (Fan(level.parent, size), Fan(level.move, len(level.parent)))
            for level, size in zip(pieces.levels, sizes, strict=False)
        ]
        self._n_states = n_states

    @staticmethod
    def _by_state(ends: Ints, n_states: int) -> Any:
        matrix = _adder(ends, np.arange(len(ends)), (n_states, len(ends)))
        return matrix.toarray() if n_states < 12 else matrix

    def __call__(self, values: Numbers) -> tuple[Numbers, Callable[[], Numbers]]:
        """The probabilities (sighting, batch), and a function that gives the log-likelihood's gradient in `values`."""
        batch, n_states, n_edges, ends = values.shape[1], self._n_states, len(self._origin), self.pieces.ends[:, None]
        transition, from_transition = self._transition(values)
        emission, from_emission = self._emission(values)
        transition = transition.reshape(n_edges, -1, batch)  # (edge, move, batch)
        emission = emission.reshape(n_states, -1, batch)  # (state, sighting, batch)
        chance = np.empty(emission.shape[1:], values.dtype)
        belief = np.broadcast_to(np.eye(n_states, dtype=values.dtype)[..., None], (n_states, n_states, batch))
        tape = []
        for level, (parents, moves) in zip(self.pieces.levels, self._fans, strict=True):
            leaving = parents.out(belief).take(self._origin, axis=0)
            flow = leaving * transition[:, level.moves]
            ahead = moves.out(times(self._into, flow.reshape(n_edges, -1)).reshape(n_states, -1, batch))
            belief = ahead * emission[:, level.sightings]
            scale = 1 / belief.sum(axis=0, out=chance[level.sightings])
            belief *= scale
            tape.append((level, parents, moves, leaving, ahead, scale))

        def gradient() -> Numbers:
            by_transition, by_emission = np.empty_like(transition), np.empty_like(emission)
            by_belief: Numbers | float = 0.0
            for level, parents, moves, leaving, ahead, scale in reversed(tape):
                by_joint = (by_belief + ends[level.sightings]) * scale
                np.multiply(by_joint, ahead, out=by_emission[:, level.sightings])
                by_flow = moves.back(by_joint * emission[:, level.sightings]).take(self._destination, axis=0)
                np.multiply(by_flow, leaving, out=by_transition[:, level.moves])
                if level.moves.start:
                    by_flow *= transition[:, level.moves]
                    by_origin = times(self._out_of, by_flow.reshape(n_edges, -1))
                    by_belief = parents.back(by_origin.reshape(n_states, -1, batch))
            return from_transition(by_transition.reshape(-1, batch)) + from_emission(by_emission.reshape(-1, batch))

        return chance, gradient

    def loglik(self, chance: Floats) -> Floats:
        return self.pieces.passes @ np.log(chance)
