"""Array types, and the index arithmetic that several modules share."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.csr_array

SQRT2 = 2.0**0.5


def starts_of(sizes: Array) -> Array:
    """Where each of some consecutive runs begins."""
    return np.cumsum(sizes) - sizes


def ranges(starts: Array, sizes: Array) -> Array:
    """The concatenation of `arange(start, start + size)` over all runs."""
    return np.repeat(starts - starts_of(sizes), sizes) + np.arange(sizes.sum())


def group_by(labels: Array, count: int) -> list[Array]:
    """For each label below `count`, the positions that carry it, in order."""
    if count == 0:
        return []
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def rank_within(labels: Array) -> Array:
    """How many earlier positions carry the same label."""
    sizes = np.bincount(labels)
    rank = np.empty(len(labels), np.int64)
    rank[np.argsort(labels, kind="stable")] = ranges(np.zeros_like(sizes), sizes)
    return rank


def sum_by(labels: Array, values: Array, count: int) -> Array:
    """The sum of the values under each label below `count`."""
    return np.bincount(labels, values, count).astype(float, copy=False)


def max_by(labels: Array, values: Array, count: int) -> Array:
    """The largest of the nonnegative values under each label below `count`; 0 where there is none."""
    result = np.zeros(count)
    np.maximum.at(result, labels, values)
    return result


def join(parts: Sequence[Array], dtype: type = float) -> Array:
    """The parts end to end, even if there is none."""
    return np.concatenate([np.zeros(0, dtype), *parts])


def largest(values: Array) -> float:
    """The infinity norm, 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def sparse(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """A matrix from coordinates; repeated ones add up."""
    return sp.csr_array((values, (rows, columns)), shape=shape, dtype=float)


def selection(indices: Array, size: int) -> Sparse:
    """The matrix that picks `indices` out of a vector."""
    return sparse(np.ones(len(indices)), np.arange(len(indices)), indices, (len(indices), size))


def row_of_entries(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def stack(matrices: list[Sparse]) -> Sparse:
    return sp.csr_array(sp.vstack(matrices, format="csr"))


def compose(left: Sparse, right: Sparse, cancellation: float) -> Sparse:
    """The product, without the entries that are below this share of their terms."""
    product = left @ right
    return sp.csr_array(product.multiply(abs(product) > cancellation * (abs(left) @ abs(right))))


def widened(matrix: Sparse, count: int = 1) -> Sparse:
    """With more columns, of zeros."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], matrix.shape[1] + count))


def first_rows(matrix: Sparse, count: int, width: int) -> Sparse:
    """As a view, which SciPy's slicing and its constructor would copy. They must have no entry beyond `width`."""
    view = sp.csr_array((count, width))
    view.data = matrix.data
    view.indices = matrix.indices
    view.indptr = matrix.indptr[: count + 1]
    return view
