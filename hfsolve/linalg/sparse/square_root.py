"""A sparse R with `R'R = Q`, for a positive semidefinite Q."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import qdldl
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, largest, row_of_entries, scale_rows, selection, sparse, stack, sum_by
from hfsolve.linalg.sparse.ldl import factorised

# All at unit diagonal. The shifts that let a singular matrix be factored, and the pivots that count as zero:
_SHIFTS, _ZERO_PIVOT = (1e-14, 1e-12, 1e-10, 3e-9), 1e-11
# An error this small needs no word.
_TOLERANCE = 1e-8
# Writing six digits moves an eigenvalue by up to about this share of the longest row.
_SIX_DIGITS = 1e-5
_MOST_DENSE_ORDER = 5000
# Against the largest diagonal entry: a row that should be zero.
_ZERO_ROW = 1e-12
# So many halvings take any tolerated shift below rounding.
_HALVINGS = 62


def square_root(matrix: Sparse, on_shift: Callable[[float], None] | None = None) -> Sparse | None:
    """None if the symmetric matrix is not positive semidefinite.

    With `on_shift`, one that only the rounding of its digits makes indefinite gets a multiple of its diagonal added,
    and that multiple is reported.
    """
    support = np.flatnonzero(abs(matrix).sum(axis=1))
    diagonal = matrix.diagonal()[support]
    if len(support) == 0 or diagonal.min() <= 0:
        return None if len(support) else sp.csr_array((0, matrix.shape[1]))
    pick = selection(support, matrix.shape[1])
    if matrix.count_nonzero() == len(support):
        return scale_rows(pick, np.sqrt(diagonal))
    shrink = scale_rows(pick, diagonal**-0.5)
    unit = shrink @ matrix @ shrink.T
    most_shift = _SIX_DIGITS * np.sqrt(unit.multiply(unit).sum(axis=1).max()) if on_shift else 0.0
    for root, shift in _attempts(unit, most_shift):
        if largest((root.T @ root - unit - shift * sp.eye_array(len(support))).data) <= _TOLERANCE:
            if shift and on_shift:
                on_shift(shift)
            return sp.csr_array(root @ scale_rows(pick, diagonal**0.5))
    return None


def block_square_roots(
    matrix: Sparse, owner: Array, count: int, on_shift: Callable[[int, float], None]
) -> tuple[Sparse, Array, Array]:
    """The `square_root` of each of `count` diagonal blocks, whose rows have ascending `owner`s.

    Returns the roots' rows, their owners, and which blocks have no root. The first attempt is made for all at once.
    """
    matrix = sp.csr_array(matrix.multiply(matrix != 0))
    lengths, diagonal = np.diff(matrix.indptr), matrix.diagonal()
    is_indefinite = sum_by(owner, (lengths > 0) & (diagonal <= 0), count) > 0
    is_used = (lengths > 0) & ~is_indefinite[owner]
    is_left = sum_by(owner, is_used & (lengths > 1), count) > 0
    alone = np.flatnonzero(is_used & ~is_left[owner])
    roots = [scale_rows(selection(alone, len(owner)), np.sqrt(diagonal[alone]))]
    if len(coupled := np.flatnonzero(is_used & is_left[owner])):
        pick = selection(coupled, len(owner))
        shrink = scale_rows(pick, diagonal[coupled] ** -0.5)
        unit = shrink @ matrix @ shrink.T
        root = _sparse_root(unit, _SHIFTS[0], np.flatnonzero(np.diff(owner[coupled], prepend=-1)))
        is_left[:] = False
        is_left[owner[coupled[(abs(root.T @ root - unit) > _TOLERANCE).nonzero()[0]]]] = True
        root = sp.csr_array(root @ scale_rows(pick, diagonal[coupled] ** 0.5))
        roots.append(root[~is_left[owner[root.indices[root.indptr[:-1]]]]])
    ends = np.searchsorted(owner, np.arange(count + 1))
    for block in np.flatnonzero(is_left).tolist():
        span = slice(ends[block], ends[block + 1])
        if (own := square_root(matrix[span, span], partial(on_shift, block))) is None:
            is_indefinite[block] = True
            break
        roots.append(sp.csr_array((own.data, own.indices + span.start, own.indptr), (own.shape[0], len(owner))))
    whole = stack(roots)
    return whole, owner[whole.indices[whole.indptr[:-1]]], is_indefinite


def _attempts(matrix: Sparse, most_shift: float) -> Iterator[tuple[Sparse, float]]:
    """Roots that may hold, each with the shift that it has beyond the tolerance."""
    order = matrix.shape[0]
    is_sparse = order > _MOST_DENSE_ORDER or 10 * matrix.nnz < order**2
    for shift in _SHIFTS if is_sparse else _SHIFTS[:1]:
        yield _sparse_root(matrix, shift), 0.0
    if order <= _MOST_DENSE_ORDER:
        # Elimination without pivoting can be unstable on a singular matrix; eigenvalues are not.
        values, vectors = np.linalg.eigh(matrix.toarray())
        for shift in (0.0, -values[0]) if 0 < -values[0] <= most_shift else (0.0,):
            kept = values + shift > _ZERO_PIVOT
            yield sp.csr_array((vectors[:, kept] * np.sqrt(values[kept] + shift)).T), shift
    elif most_shift:
        for shift in most_shift / 4.0 ** np.arange(4, -1, -1):
            yield _sparse_root(matrix, shift), shift


def _sparse_root(matrix: Sparse, shift: float, starts: Iterable[int] = (0,)) -> Sparse:
    """Of the diagonal blocks that begin at `starts`. One that meets a zero pivot gets no rows.

    Each has its own order of elimination, on which the multipliers in solution files rest.
    """
    size = matrix.shape[0]
    shifted = sp.csc_matrix(matrix + shift * sp.eye_array(size))
    pivots, order = np.zeros(size), np.arange(size)
    entries = [(np.ones(size), np.arange(size), np.arange(size))]
    for start, end in pairwise([*starts, size]):
        pointers = shifted.indptr[start : end + 1]
        span = slice(pointers[0], pointers[-1])
        arrays = shifted.data[span], shifted.indices[span] - start, pointers - pointers[0]
        with suppress(RuntimeError, ValueError):
            lower, pivots[start:end], own_order = qdldl.Solver(sp.csc_matrix(arrays, (end - start,) * 2)).factors()
            order[start:end] = start + own_order
            entries.append(
                (lower.data, start + np.arange(end - start).repeat(np.diff(lower.indptr)), start + lower.indices)
            )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    kept = pivots > _ZERO_PIVOT
    return scale_rows(sparse(values, rows, columns, (size, size))[kept], np.sqrt(pivots[kept])) @ selection(order, size)


def is_semidefinite(matrix: Sparse) -> bool:
    """Up to the tolerance of `square_root`."""
    diagonal, order = matrix.diagonal(), matrix.shape[0]
    if (2 * diagonal >= sum_by(row_of_entries(matrix), np.abs(matrix.data), order)).all():
        return True
    if len(used := np.flatnonzero(np.diff(matrix.indptr))) ** 2 <= 10 * matrix.nnz + 10_000:
        block = (matrix if len(used) == order else matrix[used][:, used]).toarray()
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(block + np.diag(_ZERO_PIVOT * diagonal[used]))
            return True
    return square_root(matrix) is not None


def convexified(matrix: Sparse) -> Sparse | None:
    """With a larger diagonal, if only the rounding of its entries makes it indefinite; else None."""
    diagonal = matrix.diagonal()
    is_noise = (diagonal <= 0) & (abs(matrix).sum(axis=1) <= _ZERO_ROW * diagonal.max())
    kept = sp.diags_array(1.0 * ~is_noise)
    matrix = sp.csr_array(kept @ matrix @ kept)
    shifts = [0.0]
    if square_root(matrix, shifts.append) is None:
        return None
    return sp.csr_array(matrix + sp.diags_array(shifts[-1] * matrix.diagonal()))


def shifted_to_convex(matrix: Sparse, most_shift: float) -> Sparse | None:
    """With about the least multiple of the identity that makes it semidefinite; None if that is beyond `most_shift`.

    Only rows that meet others are shifted. A negative entry that stands alone becomes zero.
    """
    diagonal = matrix.diagonal()
    is_coupled = np.diff(matrix.indptr) > (diagonal != 0)
    if diagonal.min() < -most_shift:
        return None
    matrix = sp.csr_array(matrix - sp.diags_array(np.minimum(diagonal, 0.0) * ~is_coupled))

    def shifted(step: int) -> Sparse:
        return sp.csr_array(matrix + sp.diags_array(most_shift * 2.0 ** (step - _HALVINGS) * is_coupled))

    least = bisect_left(range(_HALVINGS + 1), True, key=lambda step: is_semidefinite(shifted(step)))
    return shifted(least) if least <= _HALVINGS else None


def range_solver(matrix: Sparse) -> Callable[[Array], Array]:
    """Nearly solves systems with a semidefinite matrix, for right sides in its range."""
    diagonal = matrix.diagonal()
    shifted = matrix + sp.diags_array(np.where(diagonal > 0, 2 * _TOLERANCE * diagonal, 1.0))
    return factorised(shifted)
