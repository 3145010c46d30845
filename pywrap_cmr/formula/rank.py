"""Which columns of a model matrix are combinations of those to their left."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.errors import FormulaError

_LARGEST = 1e300  # beyond this, the length of a column can overflow
_TOLERANCE = 1e-7  # of R's lm and qr: the share of a column's length that the columns before it must leave unexplained
_CHUNK = 2**18  # entries that are made dense at a time, which take 2 MB
_SLOW_QR = 10**7  # operations, from which the cross-products of a sparse matrix are tried first
_SQUARE_UNDERFLOWS = 1e-140  # an entry whose square is near the least float
_CLEARLY_NEW = 1e-8  # the unexplained share of a column's squared length, well above the rounding of X'X
_ILL_CONDITIONED = 1e-11  # the reciprocal condition of X'X, below which too few digits are left
_ROUNDING = 1e-13  # in the weights of columns of unit length


def aliasing(matrix: Any) -> tuple[Ints, Floats]:
    """Choose independent columns from left to right, as R's ``lm`` does.

    Parameters
    ----------
    matrix
        A dense or sparse matrix: (row, column).

    Returns
    -------
    kept
        The positions of the columns kept.
    alias
        (kept, dropped), such that ``matrix[:, dropped] == matrix[:, kept] @ alias``.
    """
    is_sparse = sparse.issparse(matrix)
    matrix = sparse.csr_array(matrix, dtype=float) if is_sparse else np.asarray(matrix, float)
    n_rows, n_columns = matrix.shape
    entries = matrix.data if is_sparse else matrix
    if not max(entries.max(initial=0), -entries.min(initial=0)) < _LARGEST:
        raise FormulaError("the model matrix holds a value that is missing or infinite, or vast; check the covariates")
    if n_rows == 0 or n_columns == 0:
        return np.arange(0), np.zeros((0, n_columns))
    if is_sparse and n_rows * n_columns**2 > _SLOW_QR and (found := _from_cross_products(matrix)):
        return found
    return _from_triangle(_triangle(matrix))


def _triangle(matrix: Any) -> Floats:
    """R of the QR decomposition, a chunk of rows at a time. It has the same lengths and angles as the columns."""
    n_rows, n_columns = matrix.shape
    step = max(_CHUNK // n_columns, 2 * n_columns)
    triangle: Floats = np.zeros((0, n_columns))
    for start in range(0, n_rows, step):
        chunk = matrix if n_rows <= step else matrix[start : start + step]
        stacked = np.vstack([triangle, chunk if isinstance(chunk, np.ndarray) else chunk.toarray()])
        triangle = linalg.qr(stacked, mode="raw", check_finite=False)[1]
    return triangle


def _from_triangle(triangle: Floats) -> tuple[Ints, Floats]:
    n_rows, n_columns = triangle.shape
    lengths = np.hypot.reduce(triangle, axis=0, initial=0)
    lengths[lengths == 0] = 1
    unit = triangle / lengths
    if n_rows == n_columns and (np.abs(unit.diagonal()) >= _TOLERANCE).all():
        return np.arange(n_columns), np.zeros((n_columns, 0))
    basis, keep, rank = np.empty((n_rows, n_rows)), np.zeros(n_columns, bool), 0
    for position, residual in enumerate(unit.T):
        for _ in range(2):
            residual = residual - (basis[:rank] @ residual) @ basis[:rank]
        if (length := np.linalg.norm(residual)) >= _TOLERANCE:
            basis[rank], keep[position], rank = residual / length, True, rank + 1
    projected = basis[:rank] @ unit
    alias = linalg.solve_triangular(projected[:, keep], projected[:, ~keep]) if rank else projected
    return _rescaled(keep, alias, lengths)


def _from_cross_products(matrix: Any) -> tuple[Ints, Floats] | None:
    """The answer from X'X, which is quick for a sparse matrix but has half the digits: None unless it is certain."""
    products = (matrix.T @ matrix).toarray()
    lengths = np.sqrt(products.diagonal())
    if not np.isfinite(lengths).all() or np.abs(matrix.data[matrix.data != 0]).min(initial=1) < _SQUARE_UNDERFLOWS:
        return None
    lengths[lengths == 0] = 1
    products /= np.outer(lengths, lengths)
    factor, keep, rank = np.zeros_like(products), np.zeros(len(products), bool), 0
    for j in range(len(products)):
        above = np.flatnonzero(factor[:rank, j])
        row = products[j, j:] - (
            factor[above, j] @ factor[above, j:] if 4 * len(above) < rank else factor[:rank, j] @ factor[:rank, j:]
        )
        if row[0] > _CLEARLY_NEW:
            factor[rank, j:], keep[j], rank = row / np.sqrt(row[0]), True, rank + 1
    triangle = factor[:rank, keep]
    if rank == 0 or linalg.lapack.dpocon(triangle, 1.0)[0] < _ILL_CONDITIONED:
        return None
    alias = linalg.cho_solve((triangle, False), products[np.ix_(keep, ~keep)])
    # A dropped column must be explained by those on its left alone, and its residual is measured on X itself.
    kept, dropped = np.flatnonzero(keep), np.flatnonzero(~keep)
    for k, j in enumerate(dropped.tolist()):
        if products[j, j] > 0:
            weights = np.zeros(len(keep))
            weights[kept], weights[j] = np.where(kept < j, -alias[:, k], 0), 1
            if np.linalg.norm(matrix @ (weights / lengths)) > _TOLERANCE / 1000:
                return None
    return _rescaled(keep, alias, lengths)


def _rescaled(keep: Any, alias: Floats, lengths: Floats) -> tuple[Ints, Floats]:
    """Undo the scaling of columns to unit length, after clearing what is only rounding error."""
    alias = np.where(np.abs(alias) < _ROUNDING, 0, alias)
    return np.flatnonzero(keep), alias * lengths[~keep] / lengths[keep, None]
