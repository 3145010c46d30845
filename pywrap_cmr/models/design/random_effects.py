"""Random terms. A term's effects are `factor @ u` for each level, with u standard normal and `factor` lower triangular.

The factor's entries, row by row, are the term's part of `theta`. They are free of constraints, and a standard
deviation of 0 is an ordinary point.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pywrap_cmr.arrays import Floats, Ints, Numbers, distinct
from pywrap_cmr.errors import ModelError
from pywrap_cmr.formula import MatrixSpec, RandomTerm
from pywrap_cmr.models.design.variables import Column

_FIRST_SD = 0.5  # of a linear predictor


@dataclass(frozen=True)
class RandomBlock:
    """One random term of one parameter.

    `levels` has a row for each level and a column for each grouping variable. `level`: (predicted,) and `matrix`:
    (predicted, column) cover the parameter's `rows` of the linear predictor.
    """

    parameter: str
    term: RandomTerm
    spec: MatrixSpec
    levels: pd.DataFrame
    level: Ints
    matrix: Floats
    rows: slice

    @classmethod
    def of(
        cls, parameter: str, term: RandomTerm, spec: MatrixSpec, columns: Mapping[str, Column], rows: slice
    ) -> "RandomBlock":
        n = rows.stop - rows.start
        level, first = distinct([columns[name] for name in term.group], n)
        if len(first) < 2:
            raise ModelError(f"the random effect of {term.label} on {parameter} has one level, and needs several")
        levels = pd.DataFrame({name: columns[name][first] for name in term.group}).sort_values(list(term.group))
        plain = pd.DataFrame({name: np.asarray(levels[name]) for name in term.group})
        return cls(parameter, term, spec, plain, np.argsort(levels.index)[level], spec.matrix(columns, n), rows)

    @property
    def name(self) -> str:
        return f"{self.parameter}|{self.term.label}"

    @property
    def width(self) -> int:
        return len(self.spec.columns)

    @property
    def n_effects(self) -> int:
        return len(self.levels) * self.width

    def effect_matrix(self, rows: Ints | slice = slice(None)) -> sparse.csr_array:
        """(row, effect): what a unit of each effect adds to some of the parameter's linear predictors."""
        values, effect = self.matrix[rows], self.level[rows, None] * self.width + np.arange(self.width)
        compressed: Any = values.ravel(), effect.ravel(), np.arange(len(values) + 1) * self.width
        matrix: sparse.csr_array = sparse.csr_array(compressed, shape=(len(values), self.n_effects))
        return matrix

    @property
    def scales(self) -> Floats:
        """For each of the term's entries of theta, the value that moves the linear predictor by about 1."""
        scales: Floats = 1 / np.sqrt(np.mean(self.matrix**2, axis=0))[np.tril_indices(self.width)[0]]
        return scales


def factors(blocks: Sequence[RandomBlock], theta: Numbers) -> list[Numbers]:
    """Each term's triangular factor, as (column, column, ...) from theta (entry, ...)."""
    found, start = [], 0
    for block in blocks:
        entries = np.tril_indices(block.width)
        factor = np.zeros((block.width, block.width, *theta.shape[1:]), theta.dtype)
        factor[entries] = theta[start : (start := start + len(entries[0]))]
        found.append(factor)
    return found


def theta_names(blocks: Sequence[RandomBlock]) -> list[str]:
    return [
        f"{block.name}:{block.spec.columns[i]}" + (f",{block.spec.columns[j]}" if i != j else "")
        for block in blocks
        for i, j in zip(*np.tril_indices(block.width), strict=True)
    ]


def theta_start(blocks: Sequence[RandomBlock]) -> Floats:
    """Independent effects of moderate size."""
    diagonals = (np.where(np.equal(*np.tril_indices(block.width)), _FIRST_SD * block.scales, 0) for block in blocks)
    return np.concatenate([[], *diagonals])


class FactorEntries(NamedTuple):
    """The matrix that carries u to the effects has entry number `theta` of theta in row `effect` and column `u`."""

    theta: Ints
    effect: Ints
    u: Ints


def factor_entries(blocks: Sequence[RandomBlock]) -> FactorEntries:
    """The entries row by row. The effects are ordered by term, then level, then column."""
    entries: list[list[Ints]] = []
    start = 0
    for block in blocks:
        first_of_level = start + block.width * np.arange(len(block.levels))
        for i, j in zip(*np.tril_indices(block.width), strict=True):
            entries.append([np.full(len(block.levels), len(entries)), first_of_level + i, first_of_level + j])
        start += block.n_effects
    table = np.hstack(entries)
    return FactorEntries(*table[:, np.argsort(table[1], kind="stable")])


def effects(blocks: Sequence[RandomBlock], theta: Floats, u: Floats) -> list[Floats]:
    """Each term's effects on the link scale, as (level, column)."""
    parts = np.split(u, np.cumsum([block.n_effects for block in blocks])[:-1])
    return [
        part.reshape(-1, len(factor)) @ factor.T for part, factor in zip(parts, factors(blocks, theta), strict=False)
    ]
