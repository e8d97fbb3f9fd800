"""Proofs that a symmetric matrix is positive semidefinite."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.lapack import cholesky_in_place
from hfsolve.linalg.sparse.ldl import upper_triangle
from hfsolve.linalg.sparse.ordering import eliminate
from hfsolve.proof_check.balls import TINY, Ball, CountWork, gamma, require
from hfsolve.proof_check.integers import Rationals
from hfsolve.runtime.costs import COLUMN_FLOP, DENSE_FLOP, FRACTION_OPERATION

# Up to the first order a matrix is always factored densely, and beyond the second never.
_SMALL_ORDER, _LARGEST_DENSE_ORDER = 500, 12_000


def is_above(matrix: Any, shift: float, count_work: CountWork) -> bool:
    """Whether `matrix - shift I` is definite, for a diagonal below 4 and a shift of 0 or more.

    If Cholesky's method ends without failure, its factor is exact for a matrix within `gamma(n + 1) trace` in norm
    (Rump, BIT 46, 2006). Three times that is taken off, which covers the rounding of this subtraction too.
    """
    order = matrix.shape[0]
    diagonal = matrix.diagonal()
    if not ((diagonal > shift) & (diagonal < 4)).all():
        return False
    shift = (1 + gamma(2)) * shift + TINY * (order + 4)
    if sp.issparse(matrix) and matrix.nnz == order:
        return bool((diagonal > shift).all())
    dense_seconds = DENSE_FLOP * order**3 / 3 + 1e-8 * order**2
    if sp.issparse(matrix) and order > _SMALL_ORDER and matrix.nnz < order**2 / 10:
        count_work(1e-6 * matrix.nnz)
        upper = upper_triangle(matrix)
        seconds = COLUMN_FLOP * eliminate(upper).flops
        if seconds < dense_seconds or order > _LARGEST_DENSE_ORDER:
            return _has_sparse_factor(upper, shift, lambda: count_work(seconds))
    count_work(dense_seconds)
    dense = matrix.toarray() if sp.issparse(matrix) else matrix.copy()
    dense.flat[:: order + 1] -= shift + gamma(3 * order + 3) * float(diagonal.sum())
    if order > _SMALL_ORDER:
        return cholesky_in_place(dense)
    try:
        return bool(np.isfinite(np.linalg.cholesky(dense)).all())
    except np.linalg.LinAlgError:
        return False


def _has_sparse_factor(upper: Any, shift: float, count_work: Callable[[], None]) -> bool:
    """With k entries in the longest row of L, each entry of `L D L'` is off by at most `gamma(k + 2) |L| D |L'|`."""
    identity = sp.eye_array(upper.shape[0], format="csc")
    allowed = 1e-11
    for _ in range(2):
        count_work()
        try:
            lower, pivots, _ = qdldl.Solver(sp.csc_matrix(upper - (shift + allowed) * identity), upper=True).factors()
        except (RuntimeError, ValueError):
            return False
        sizes = sp.csr_array(abs(lower) + identity)
        error = gamma(3 * np.diff(sizes.indptr).max() + 3) * (4 + (sizes @ (pivots * sizes.sum(axis=0))).max())
        if not (pivots > 0).all() or error <= allowed:
            return bool((pivots > 0).all())
        allowed = 2 * error
    return False


def is_semidefinite(rows: Array, columns: Array, entries: Ball, count_work: CountWork) -> bool:
    """Whether every matrix in the ball is, given its entries in one triangle.

    Rows that are exactly zero are left out.
    """
    used = (entries.centre != 0) | (entries.radius != 0)
    ends = np.concatenate([rows[used], columns[used]])
    is_used = np.bincount(ends) > 0
    places, order = (is_used.cumsum() - 1)[ends], int(np.count_nonzero(is_used))
    (rows, columns), entries = places.reshape(2, -1), entries.part(used)
    diagonal = np.bincount(rows, np.where(rows == columns, entries.centre, 0.0), order)
    if not ((diagonal > 1e-250) & (diagonal < 1e250)).all():
        return False
    scale = 2.0 ** -(np.frexp(diagonal)[1] // 2)
    centre, radius = (part * (scale[rows] * scale[columns]) for part in entries)
    # The largest sum of a row's radii bounds the norm of any change within the ball.
    row_radii = np.bincount(rows, radius, order) + np.bincount(columns, radius * (rows != columns), order)
    if order > _SMALL_ORDER:
        half = sp.csr_array((centre * np.where(rows == columns, 0.5, 1.0), (rows, columns)), shape=(order, order))
        matrix = half + half.T
    else:
        matrix = np.zeros((order, order))
        matrix[rows, columns] = matrix[columns, rows] = centre
    shift = (1 + gamma(order)) * row_radii.max(initial=0.0)
    return order == 0 or (bool(np.isfinite(centre).all()) and is_above(matrix, shift, count_work))


def is_exactly_semidefinite(
    rows: Array, columns: Array, entries: Rationals, kernel: Array | None, count_work: CountWork
) -> bool:
    """`kernel` may hold null vectors as integer columns, each with a last nonzero where the others are zero."""
    if kernel is not None:
        count_work(1e-7 * kernel.size * len(kernel))
        matrix = np.zeros((len(kernel), len(kernel)), object)
        matrix[rows, columns] = matrix[columns, rows] = entries.numerators
        pivots = [np.flatnonzero(vector)[-1] for vector in kernel.T]
        require((kernel[pivots] != 0) == np.eye(len(pivots)), "the null vectors are not independent")
        require(matrix @ kernel == 0, "a matrix is not on its face")
        # Adding null vectors takes any vector to one that is zero at the pivots.
        kept = ~(np.isin(rows, pivots) | np.isin(columns, pivots))
        rows, columns, entries = rows[kept], columns[kept], entries.part(kept)
    return is_semidefinite(rows, columns, entries.ball(), count_work) or _by_elimination(
        rows, columns, entries, count_work
    )


def _by_elimination(rows: Array, columns: Array, entries: Rationals, count_work: CountWork) -> bool:
    """LDL' in fractions, shortest row first."""
    count_work(FRACTION_OPERATION * len(rows))
    matrix: dict[int, dict[int, Fraction]] = {}
    for i, j, value in zip(rows.tolist(), columns.tolist(), entries.numerators.tolist(), strict=True):
        if value:
            matrix.setdefault(i, {})[j] = matrix.setdefault(j, {})[i] = Fraction(value)
    if all(2 * row.get(i, 0) >= sum(map(abs, row.values())) for i, row in matrix.items()):
        return True
    queue = sorted((len(row), i) for i, row in matrix.items())
    while queue:
        length, k = heapq.heappop(queue)
        if k not in matrix or length != len(matrix[k]):
            continue
        row = matrix.pop(k)
        pivot = row.pop(k, Fraction(0))
        if pivot < 0 or (pivot == 0 and any(row.values())):
            return False
        count_work(FRACTION_OPERATION * len(row) ** 2 * (1 + (pivot.numerator.bit_length() / 400) ** 2))
        for i, left in row.items():
            del matrix[i][k]
            ratio = left and left / pivot
            for j, right in row.items() if ratio else ():
                if j >= i:
                    matrix[i][j] = matrix[j][i] = matrix[i].get(j, 0) - ratio * right
        for i in row:
            heapq.heappush(queue, (len(matrix[i]), i))
    return True
