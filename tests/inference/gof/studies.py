"""Simulated studies in which the tested model is true, unless an effect is asked for."""

import numpy as np
import pandas as pd

from pywrap_cmr.data import CaptureData


def simulate(seed, *, n=600, occasions=7, states=1, phi=0.75, p=0.5, p_after_capture=None, transients=0.0, losses=0.0):
    rng = np.random.default_rng(seed)
    first, state = rng.integers(occasions - 1, size=n), rng.integers(states, size=n)
    alive, lost = rng.random(n) >= transients, np.zeros(n, bool)
    codes = np.zeros((n, occasions), int)
    for t in range(occasions):
        alive &= (t <= first) | (rng.random(n) < np.broadcast_to(phi, occasions)[t])
        state = np.where(rng.random(n) < 0.4, rng.integers(states, size=n), state)
        chance = np.where(codes[:, t - 1] > 0, p_after_capture or p, p)
        seen = (t == first) | ((t > first) & alive & ~lost & (rng.random(n) < chance))
        codes[:, t] = seen * (state + 1)
        lost |= seen & (rng.random(n) < losses)
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in codes.tolist()], "freq": np.where(lost, -1, 1)})


def study(seed, **options):
    return CaptureData(simulate(seed, **options))


def from_counts(counts, **options):
    return CaptureData(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), **options)
