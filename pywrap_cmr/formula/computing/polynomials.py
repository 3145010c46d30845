"""Orthogonal polynomials: the three-term recurrence of ``poly`` (Kennedy & Gentle 1980), and ``contr.poly``."""

from functools import lru_cache

import numpy as np

from pywrap_cmr.arrays import Floats


def recurrence(x: Floats, weights: Floats, degree: int) -> tuple[Floats, Floats]:
    """R's constants ``alpha`` (degree,) and ``norm2`` (degree + 2,) for points with these frequencies."""
    mean = weights @ x / weights.sum()
    centred = x - mean
    alpha, norm2 = [], [1.0, weights.sum()]
    previous, current = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        alpha.append(float(weights @ (centred * current**2) / norm2[-1]))
        previous, current = current, (centred - alpha[-1]) * current - norm2[-1] / norm2[-2] * previous
        norm2.append(float(weights @ current**2))
    return np.array(alpha) + mean, np.array(norm2)


def orthogonal_basis(x: Floats, alpha: Floats, norm2: Floats) -> Floats:
    """The polynomials of degree 1 and up at some points: (point, degree)."""
    basis = np.empty((len(x), len(alpha)))
    previous, current = np.zeros_like(x), np.ones_like(x)
    for k in range(len(alpha)):
        previous, current = current, (x - alpha[k]) * current - norm2[k + 1] / norm2[k] * previous
        basis[:, k] = current / np.sqrt(norm2[k + 2])
    return basis


@lru_cache(maxsize=32)
def polynomial_contrasts(n_levels: int) -> Floats:
    """The contrasts of an ordered factor: (level, degree). Orthogonalising twice keeps high degrees accurate."""
    scores = np.arange(n_levels) - (n_levels - 1) / 2
    basis = np.full((n_levels, n_levels), n_levels**-0.5)
    for k in range(1, n_levels):
        column = scores * basis[:, k - 1]
        for _ in range(2):
            column -= basis[:, :k] @ (basis[:, :k].T @ column)
        basis[:, k] = column / np.linalg.norm(column)
    basis.flags.writeable = False
    return basis[:, 1:]


def contrast_names(n_levels: int) -> tuple[str, ...]:
    """What R appends to an ordered factor's name."""
    return (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, n_levels)))[: n_levels - 1]
