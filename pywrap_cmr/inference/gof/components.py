"""The tables of each component, counted from capture histories (docs/goodness-of-fit.md lists their layouts)."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.inference.gof.contingency import Statistic, independence, mixture
from pywrap_cmr.inference.gof.pooling import pool_ends, pool_smallest
from pywrap_cmr.limits import require_memory

ONE_STATE = ("3.SR", "3.SM", "2.CT", "2.CL")
MULTISTATE = ("WBWA", "3G.SR", "3G.SM", "M.ITEC", "M.LTEC")


class Part(NamedTuple):
    """One table's share of a component. `occasion` counts from 0; `state` is a code, or 0 for all states."""

    test: str
    occasion: int
    state: int
    statistic: Statistic


class _Occasion(NamedTuple):
    """The fates of the animals known to be alive at one occasion. The `past` axis is 0 for new, else 1 + last state."""

    again: Floats  # (state, past, wait until the next capture, next state)
    never: Floats  # (state, past): released, and not seen again
    missed: Floats  # (last state, wait, next state): seen before and after, but not now


def parts(codes: Ints, counts: Ints, lost: Bools, *, multistate: bool) -> Iterator[Part]:
    """Test every table of one group. States in which none of its animals was seen play no part."""
    states = np.unique(codes[codes > 0])
    for index, occasion in _occasions(codes, counts, lost, states):
        tests = _multistate(occasion, states) if multistate else _one_state(occasion)
        for test, state, statistic in tests:
            yield Part(test, index, state, statistic)


def _occasions(codes: Ints, counts: Ints, lost: Bools, states: Ints) -> Iterator[tuple[int, _Occasion]]:
    n_states, n_occasions = len(states), codes.shape[1]
    require_memory(
        24 * n_states**3 * n_occasions, f"Testing {n_states} states over {n_occasions} occasions", "Merge some states."
    )
    record, when = np.nonzero(codes > 0)
    state = np.searchsorted(states, codes[record, when])
    recaptured = np.roll(record, -1) == record
    recaptured[-1:] = False
    past = np.where(np.roll(recaptured, 1), np.roll(state, 1) + 1, 0)
    wait, next_state = np.roll(when, -1) - when - 1, np.roll(state, -1)
    weight = counts[record] * (recaptured | ~lost[record])

    order = np.argsort(when, kind="stable")
    bounds = np.searchsorted(when[order], np.arange(n_occasions))
    missed = np.zeros((n_states, n_occasions - 1, n_states))
    for index, (start, stop) in enumerate(pairwise(bounds)):
        now = order[start:stop]
        back, gone = now[recaptured[now]], now[~recaptured[now]]
        shape = (n_states, n_states + 1, n_occasions - 1 - index, n_states)
        again = _count((state[back], past[back], wait[back], next_state[back]), weight[back], shape)
        if index:
            yield index, _Occasion(again, _count((state[gone], past[gone]), weight[gone], shape[:2]), missed)
        missed = (missed + again.sum(axis=1))[:, 1:]


def _count(cells: tuple[Ints, ...], weights: Ints, shape: tuple[int, ...]) -> Floats:
    flat = np.bincount(np.ravel_multi_index(cells, shape), weights, int(np.prod(shape)))
    return flat.astype(float).reshape(shape)


def _one_state(occasion: _Occasion) -> Iterator[tuple[str, int, Statistic]]:
    new, old = occasion.again[0, :, :, 0]
    yield "3.SR", 0, _transience(occasion.again[0], occasion.never[0])
    yield "3.SM", 0, independence(np.array([old, new]), pool_ends)
    waits = np.array([occasion.missed[0, :, 0], old + new])
    if waits.shape[1] > 1:
        yield "2.CT", 0, independence(np.column_stack([waits[:, 0], waits[:, 1:].sum(axis=1)]))
    if waits.shape[1] > 2:
        yield "2.CL", 0, independence(waits[:, 1:], pool_ends)


def _multistate(occasion: _Occasion, states: Ints) -> Iterator[tuple[str, int, Statistic]]:
    for state, again, never in zip(states.tolist(), occasion.again, occasion.never, strict=True):
        new, old = again[0], again[1:]
        yield "WBWA", state, independence(old.sum(axis=1), pool_smallest)
        yield "3G.SR", state, _transience(again, never)
        for table in (
            np.array([new.ravel(), old.sum(axis=0).ravel()]),
            np.column_stack([old.sum(axis=(1, 2)), never[1:]]),
            *old.transpose(2, 0, 1),
        ):
            yield "3G.SM", state, independence(table, pool_smallest)
    rows = occasion.missed, occasion.again.sum(axis=1)
    n_waits = occasion.missed.shape[1]
    if n_waits > 1:
        yield "M.ITEC", 0, mixture(*(np.hstack([row[:, 0], row[:, 1:].sum(axis=1)]) for row in rows))
    if n_waits > 2:
        yield "M.LTEC", 0, mixture(*(row[:, 1:].reshape(len(states), -1) for row in rows))


def _transience(again: Floats, never: Floats) -> Statistic:
    return independence(np.array([[again[1:].sum(), never[1:].sum()], [again[0].sum(), never[0]]]))
