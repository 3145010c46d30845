"""The matrix of Altwegg, Schaub & Roulin (2007, equation 1), and simulated years for it.

The means of survival and of alpha1, and the spreads, are near the paper's Table 2. The other means are assumed.
"""

import numpy as np
import pandas as pd

MEAN_AND_SD = {
    "j": (0.18, 0.04),
    "y": (0.543, 0.116),
    "a": (0.768, 0.09),
    "F1y": (3.9, 0.32),
    "F2y": (3.5, 0.32),
    "F1": (4.1, 0.32),
    "F2": (3.7, 0.32),
    "pj": (0.05, 0.02),
    "p": (0.12, 0.05),
    "alpha1": (0.693, 0.15),
    "alpha2": (0.9, 0.04),
}


def owl_matrix(j, y, a, F1y, F2y, F1, F2, pj, p, alpha1, alpha2):
    young, old = (F1y + pj * F2y) / 2 * j, (F1 + p * F2) / 2 * j
    return np.array([[alpha1 * young, alpha2 * old, old], [(1 - alpha1) * y, 0, 0], [alpha1 * y, a, a]])


def owl_matrix_by_assignment(**rates):
    matrix = np.zeros((3, 3))
    matrix[:] = owl_matrix(**rates)
    return matrix


def owl_rates():
    rng = np.random.default_rng(2007)
    noise = rng.uniform(-1, 1, (14, len(MEAN_AND_SD))) + rng.uniform(-0.7, 0.7, (14, 1))
    mean, sd = np.transpose(list(MEAN_AND_SD.values()))
    scores = (noise - noise.mean(axis=0)) / noise.std(axis=0)
    return pd.DataFrame(mean + sd * scores, pd.Index(range(1990, 2004), name="year"), list(MEAN_AND_SD))
