"""For vectors that are the rows of a dense array. A pass goes in pieces that stay in the cache, on all threads."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
import scipy

from hfsolve.linalg.arrays import Array
from hfsolve.runtime.costs import DENSE_FLOP, KERNEL_OPERATION
from hfsolve.runtime.workers import side_by_side

T = TypeVar("T")

# A piece has about so many numbers, but enough rows for an efficient product. A thread's share has so many pieces.
_PIECE, _LEAST_ROWS, _PIECES_PER_SHARE = 40_000, 384, 4
# Cholesky's method loses the digits of the condition number at a unit diagonal. Beyond this, QR factors go first.
_MOST_CONDITION = 1e6
# Against the largest, with columns of unit length: a singular value that rounding of the data can explain.
RANK_TOLERANCE = 1e-12


def in_pieces(job: Callable[[slice], T], count: int, width: int, flops: float) -> list[T]:
    """Over `count` rows. The pieces depend on the sizes alone, so the number of threads changes no digit."""
    length = max(_PIECE // max(width, 1), _LEAST_ROWS)
    if count <= length:
        return [job(slice(None))]
    length = -(-count // (2 * -(-count // (2 * length))))  # an even number, of like size
    jobs = [partial(job, slice(first, first + length)) for first in range(0, count, length)]
    return side_by_side(jobs, flops * DENSE_FLOP / KERNEL_OPERATION)


def gram(vectors: Array, weights: Array, transform: Array | None = None) -> Array:
    """`T' M(weights) T`, in the precision of the vectors."""
    order = vectors.shape[1]
    used = None if np.count_nonzero(weights) > 0.9 * len(weights) else np.flatnonzero(weights)

    def part(piece: slice) -> Array:
        own = piece if used is None else used[piece]
        rows, shares = vectors[own], weights[own]
        rows = rows if transform is None else rows @ transform
        if np.iscomplexobj(shares) or (len(shares) and shares.min() < 0):
            return rows.T @ (rows * shares[:, None])
        rows = rows * np.sqrt(shares, dtype=rows.dtype)[:, None]
        return rows.T @ rows  # BLAS computes one triangle of this

    count = len(weights if used is None else used)
    parts = in_pieces(part, count, order // _PIECES_PER_SHARE, count * order * (order + 30.0))
    return sum(parts[1:], parts[0].astype(np.result_type(parts[0], float), copy=False))


def squared_norms(vectors: Array, transform: Array) -> Array:
    """Of the rows of `vectors transform`."""
    norms = np.empty(len(vectors))
    transform = transform.astype(vectors.dtype, copy=False)

    def fill(piece: slice) -> None:
        rows = vectors[piece] @ transform
        norms[piece] = np.einsum("ij,ij->i", rows, rows)

    in_pieces(fill, len(vectors), vectors.shape[1], 2.0 * vectors.size * (transform.shape[1] + 15))
    return norms


def product(vectors: Array, transform: Array, dtype: type = float) -> Array:
    result: Array = np.empty((len(vectors), transform.shape[1]), dtype)

    def fill(piece: slice) -> None:
        result[piece] = vectors[piece] @ transform

    in_pieces(fill, len(vectors), vectors.shape[1], 2.0 * vectors.size * transform.shape[1])
    return result


def upper_factor(rows: Array) -> Array:
    """R of their QR factors."""
    return cast(Array, np.linalg.qr(rows, mode="r"))


def triangular_root(vectors: Array, weights: Array) -> Array:
    """An upper triangular R with `R'R = M(weights)`, for weights of 0 or more. It keeps the digits that M loses."""
    used, order = np.flatnonzero(weights), vectors.shape[1]

    def part(piece: slice) -> Array:
        rows = vectors[used[piece]] * np.sqrt(weights[used[piece]])[:, None]
        return upper_factor(rows) if len(rows) > order else rows

    parts = in_pieces(part, len(used), order // _PIECES_PER_SHARE, 4.0 * len(used) * order**2)
    return upper_factor(np.vstack([*parts, np.zeros((order, order))]))


def range_basis(root: Array) -> Array:
    """Columns T with `T' R'R T = I`, as many as the rank. The columns' units play no part."""
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, axes = np.linalg.svd(root / lengths)
    kept = values > RANK_TOLERANCE * values[0]
    basis: Array = axes[kept].T / values[kept] / lengths[:, None]
    return basis


class Whitening(NamedTuple):
    """An upper triangular U with `U'M U = I`, and ln det M."""

    transform: Array
    log_determinant: float


def cholesky_whitening(matrix: Array) -> Whitening | None:
    """None unless the matrix is seen to be definite."""
    upper, failure = scipy.linalg.lapack.dpotrf(matrix.T)
    if failure or not np.isfinite(log_determinant := 2 * float(np.log(upper.diagonal()).sum())):
        return None
    return Whitening(scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0], log_determinant)


def whitening(vectors: Array, weights: Array) -> Whitening | None:
    """Of M(weights), whatever the vectors' units; None unless it is definite."""
    matrix = gram(vectors, weights)
    found = cholesky_whitening(matrix)
    if found is not None and matrix.diagonal() @ (found.transform**2).sum(axis=1) < _MOST_CONDITION * len(matrix):
        return found
    if not np.isfinite(matrix).all():
        return None
    root = triangular_root(vectors, np.abs(weights))
    if range_basis(root).shape[1] < len(matrix):
        return None
    first = scipy.linalg.lapack.dtrtri(root)[0]
    if (found := cholesky_whitening(gram(vectors, weights, first))) is None:
        return None
    return Whitening(first @ found.transform, found.log_determinant + 2 * float(np.log(np.abs(root.diagonal())).sum()))


def rank_of(vectors: Array, used: Array) -> int:
    """Of the rows in a mask, whatever the units of rows and columns."""
    squares = np.sum(
        in_pieces(lambda piece: used[piece] @ vectors[piece] ** 2, len(vectors), vectors.shape[1], 0.0), axis=0
    )
    lengths = squared_norms(vectors, np.diag(np.where(squares > 0, squares, 1.0) ** -0.5))
    weights = used / np.where(lengths > 0, lengths, np.inf)
    return range_basis(triangular_root(vectors, weights)).shape[1]


def semidefinite_root(matrix: Array) -> tuple[Array, float]:
    """Columns C with `C C'` as the matrix's positive part, and its least eigenvalue at a unit diagonal."""
    lengths = np.sqrt(np.abs(matrix.diagonal()))
    lengths[lengths == 0] = lengths.max() or 1.0
    values, axes = np.linalg.eigh(matrix / lengths / lengths[:, None])
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    return lengths[:, None] * axes[:, kept] * np.sqrt(values[kept]), float(values[0])


def root_of(vectors: Array, weights: Array) -> Array:
    """Columns C with `C C' = M(weights)`, which is semidefinite."""
    if weights.min() < 0:
        return semidefinite_root(gram(vectors, weights))[0]
    if len(used := np.flatnonzero(weights)) <= vectors.shape[1]:
        return vectors[used].T * np.sqrt(weights[used])
    return triangular_root(vectors, weights).T
