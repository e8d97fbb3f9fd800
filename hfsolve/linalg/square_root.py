"""A sparse R with `R'R = Q`, for a positive semidefinite Q."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse as sp

from hfsolve.arrays import Sparse, largest, scale_rows, selection

# At unit diagonal: the shift that lets a singular matrix be factored, the pivots that count as zero, and the error
# that rounding of a file's digits may explain.
_SHIFT, _ZERO_PIVOT, _TOLERANCE = 1e-14, 1e-11, 1e-8
_MOST_DENSE_ORDER = 5000


def square_root(matrix: Sparse) -> Sparse | None:
    """None if the symmetric matrix is not positive semidefinite."""
    support = np.flatnonzero(abs(matrix).sum(axis=1))
    diagonal = matrix.diagonal()[support]
    if len(support) == 0 or diagonal.min() <= 0:
        return None if len(support) else sp.csr_array((0, matrix.shape[1]))
    pick = selection(support, matrix.shape[1])
    shrink = scale_rows(pick, diagonal**-0.5)
    unit = shrink @ matrix @ shrink.T
    for attempt in (_sparse_root, _dense_root):
        root = attempt(unit)
        if root is not None and largest((root.T @ root - unit).data) <= _TOLERANCE:
            return sp.csr_array(root @ scale_rows(pick, diagonal**0.5))
    return None


def _sparse_root(matrix: Sparse) -> Sparse | None:
    identity = sp.eye_array(matrix.shape[0])
    try:
        lower, pivots, order = qdldl.Solver(sp.csc_matrix(matrix + _SHIFT * identity)).factors()
    except (RuntimeError, ValueError):
        return None
    upper, kept = sp.csr_array((lower + identity).T), pivots > _ZERO_PIVOT
    return scale_rows(upper[kept], np.sqrt(pivots[kept])) @ selection(order, len(order))


def _dense_root(matrix: Sparse) -> Sparse | None:
    """Elimination without pivoting can be unstable on a singular matrix; eigenvalues are not."""
    if matrix.shape[0] > _MOST_DENSE_ORDER:
        return None
    values, vectors = np.linalg.eigh(matrix.toarray())
    kept = values > _ZERO_PIVOT
    return sp.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T)
