"""Time `read` on 1,000,000 simulated histories against pandas.read_csv. Exits 1 past 3 times its time."""

import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pywrap_cmr.data import read

N_ANIMALS, LIMIT = 1_000_000, 3.0


def simulated(n_occasions, rng):
    since = np.arange(n_occasions) - rng.integers(n_occasions, size=(N_ANIMALS, 1))
    alive = (since > 0) & (since < rng.geometric(0.25, (N_ANIMALS, 1)))
    seen = (since == 0) | (alive & (rng.random(alive.shape) < 0.6))
    return (seen + ord("0")).astype(np.uint8).view(f"S{n_occasions}").ravel().astype(str)


def worst_ratio():
    rng = np.random.default_rng(0)
    sex, mass = rng.choice(["F", "M"], N_ANIMALS), rng.normal(50, 5, N_ANIMALS).round(2)
    frames = {
        "10 occasions, histories alone": {"ch": simulated(10, rng)},
        "10 occasions, sex": {"ch": simulated(10, rng), "sex": sex, "freq": 1},
        "30 occasions, sex and mass": {"ch": simulated(30, rng), "sex": sex, "mass": mass},
    }
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "histories.csv"
        for name, columns in frames.items():
            pd.DataFrame(columns).to_csv(path, index=False)
            readers = partial(read, path), partial(pd.read_csv, path, dtype={"ch": str}), partial(pd.read_csv, path)
            ours, theirs, plain = np.min(
                [[timeit.timeit(reader, number=1) for reader in readers] for _ in range(3)], axis=0
            )
            ratios.append(ours / theirs)
            print(
                f"{name}: {ours:.2f} s, {ratios[-1]:.2f} times pandas.read_csv with the histories as text, "
                f"{ours / plain:.2f} times with its defaults, which drop leading zeros"
            )
    return max(ratios)


if __name__ == "__main__":
    sys.exit(worst_ratio() > LIMIT)
