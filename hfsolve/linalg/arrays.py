"""Array types, and the index arithmetic that several modules share."""

import copy
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.csr_array
# Sparse, or an array in the dense form of a small problem.
Matrix: TypeAlias = Any

SQRT2 = 2.0**0.5


def starts_of(sizes: Array) -> Array:
    """Where each of some consecutive runs begins."""
    return sizes.cumsum() - sizes


def ranges(starts: Array, sizes: Array) -> Array:
    """The concatenation of `arange(start, start + size)` over all runs."""
    return np.repeat(starts - starts_of(sizes), sizes) + np.arange(sizes.sum())


def group_by(labels: Array, count: int) -> list[Array]:
    """For each label below `count`, the positions that carry it, in order."""
    if count == 0:
        return []
    if count == 1:
        return [np.arange(len(labels))]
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
    return np.concatenate([np.empty(0, dtype), *parts])


def concatenated(parts: Sequence[Array]) -> Array:
    """As `join`, but a lone part is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def largest(values: Array) -> float:
    """The infinity norm, 0 for an empty array."""
    sizes = np.abs(values)
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0


def least_entry(values: Array) -> float:
    """NaN if there is one. On a short array, `min` takes three times as long to set up its reduction."""
    return float(values.item(values.argmin()))


def sparse(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """A matrix from coordinates; repeated ones add up."""
    return sp.csr_array((values, (rows, columns)), shape=shape, dtype=float)


def selection(indices: Array, size: int) -> Sparse:
    """The matrix that picks `indices` out of a vector."""
    return sparse(np.ones(len(indices)), np.arange(len(indices)), indices, (len(indices), size))


def row_of_entries(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def entries_of(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the nonzeros."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    entries = row_of_entries(matrix), matrix.indices, matrix.data
    return entries if matrix.data.all() else tuple(part[matrix.data != 0] for part in entries)


def row_lengths(matrix: Matrix) -> Array:
    return np.add.reduce(matrix != 0, 1) if isinstance(matrix, np.ndarray) else np.diff(matrix.indptr)


def transposed(matrix: Matrix) -> Matrix:
    return matrix.T if isinstance(matrix, np.ndarray) else matrix.T.tocsr()


def with_values(matrix: Matrix, values: Array) -> Matrix:
    """A compressed matrix of the same pattern, which the two share. SciPy's constructor would check it again."""
    other = copy.copy(matrix)
    other.data = values
    return other


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def stack(matrices: list[Matrix]) -> Matrix:
    if {type(matrix) for matrix in matrices} == {np.ndarray}:
        return np.concatenate(matrices)
    return sp.csr_array(sp.vstack(matrices, format="csr"))


def compose(left: Sparse, right: Sparse, cancellation: float) -> Sparse:
    """The product, without the entries that are below this share of their terms."""
    product = left @ right
    return sp.csr_array(product.multiply(abs(product) > cancellation * (abs(left) @ abs(right))))


def widened(matrix: Matrix, count: int = 1) -> Matrix:
    """With more columns, of zeros."""
    if isinstance(matrix, np.ndarray):
        return np.concatenate([matrix, np.zeros((len(matrix), count))], axis=1)
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], matrix.shape[1] + count))


def first_rows(matrix: Sparse, count: int, width: int) -> Sparse:
    """As a view, which SciPy's slicing and its constructor would copy. They must have no entry beyond `width`."""
    view = sp.csr_array((count, width))
    view.data = matrix.data
    view.indices = matrix.indices
    view.indptr = matrix.indptr[: count + 1]
    return view


def row_view(G: Sparse, rows: slice) -> Sparse:
    """Consecutive rows, without the copy that SciPy would make."""
    pointers = G.indptr[rows.start : rows.stop + 1]
    view = sp.csr_array((0, G.shape[1]))
    view._shape = len(pointers) - 1, G.shape[1]
    entries = slice(pointers[0], pointers[-1])
    view.data, view.indices, view.indptr = G.data[entries], G.indices[entries], pointers - pointers[0]
    return view
