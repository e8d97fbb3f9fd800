"""The map `s = G x + h` into one cone, held in whichever way is quickest."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Matrix, Sparse
from hfsolve.linalg.outer.dense import in_pieces
from hfsolve.runtime.costs import STREAM

# From this share of nonzeros on, a dense array is the quicker one.
_FULL_SHARE = 0.25


def leading_diagonal(G: Sparse) -> Array | None:
    """If the first rows are multiples of the first variables, in order, and the others are zero: those multiples."""
    count = int(G.indptr[-1])
    if count > min(G.shape):
        return None
    places = np.arange(count + 1, dtype=G.indices.dtype)
    is_diagonal = np.array_equal(G.indptr[: count + 1], places) and np.array_equal(G.indices[:count], places[:-1])
    return G.data[:count] if is_diagonal else None


def affine_map(G: Sparse, h: Array) -> AffineMap:
    if (diagonal := leading_diagonal(G)) is not None:
        return DiagonalMap(diagonal, h, G.shape[1])
    if G.nnz == G.shape[0] * G.shape[1] and G.has_sorted_indices:
        return AffineMap(G.data.reshape(G.shape), h)
    return AffineMap(G.toarray() if G.nnz >= _FULL_SHARE * G.shape[0] * G.shape[1] else G, h)


class AffineMap:
    def __init__(self, matrix: Matrix, constant: Array) -> None:
        self.matrix, self.constant = matrix, constant
        self._transposed = matrix.T
        self._is_dense = isinstance(matrix, np.ndarray)
        self.seconds = STREAM * (matrix.size / 3 if self._is_dense else matrix.nnz)

    def __call__(self, x: Array) -> Array:
        return self.linear(x) + self.constant

    def linear(self, x: Array) -> Array:
        if not self._is_dense:
            return self.matrix @ x
        return np.concatenate(in_pieces(lambda rows: self.matrix[rows] @ x, *self._pieces))

    @property
    def _pieces(self) -> tuple[int, int, float]:
        """A product with a vector waits for memory, so an entry costs as much as many operations."""
        return self.matrix.shape[0], self.matrix.shape[1] // 8, 15.0 * self.matrix.size

    def adjoint(self, covector: Array) -> Array:
        if not self._is_dense:
            return self._transposed @ covector
        return np.sum(in_pieces(lambda rows: covector[rows] @ self.matrix[rows], *self._pieces), axis=0)

    def diagonal(self, of_rows: Array) -> Array:
        """Of `G' diag(of_rows) G`."""
        if self._is_dense:
            return np.sum(in_pieces(lambda rows: of_rows[rows] @ self.matrix[rows] ** 2, *self._pieces), axis=0)
        return self._transposed.power(2) @ of_rows

    @cached_property
    def _by_columns(self) -> sp.csc_array:
        return self.matrix.tocsc()

    def on_columns(self, columns: Array, x: Array, drops_rows: bool) -> tuple[Array | None, AffineMap]:
        """With the other variables held as in x; and if it `drops_rows` that they do not reach, those that stay."""
        held = x.copy()
        held[columns] = 0.0
        constant = self(held) if held.any() else self.constant
        if self._is_dense:
            taken = np.empty((len(self.matrix), len(columns)))
            # In its default mode, `take` would fill a buffer first.
            in_pieces(lambda rows: self.matrix[rows].take(columns, 1, taken[rows], "clip"), *self._pieces)
            return None, AffineMap(taken, constant)
        part = self._by_columns[:, columns]
        if not drops_rows:
            return None, AffineMap(part, constant)
        rows, places = np.unique(part.indices, return_inverse=True)
        part = sp.csc_array((part.data, places, part.indptr), shape=(len(rows), len(columns)))
        return rows, AffineMap(part, constant[rows])


class DiagonalMap(AffineMap):
    """Each of the first variables has its own row, as where it weighs a candidate."""

    def __init__(self, factors: Array, constant: Array, variables: int) -> None:
        self._factors, self.constant, self._variables = factors, constant, variables
        self._count, self._is_dense = len(factors), False
        self._is_plain = len(constant) == variables == len(factors) and not constant.any() and (factors == 1).all()
        self.seconds = STREAM * len(constant)

    @cached_property
    def matrix(self) -> Sparse:
        pointers = np.minimum(np.arange(len(self.constant) + 1), self._count)
        shape = len(self.constant), self._variables
        return sp.csr_array((self._factors, np.arange(self._count), pointers), shape=shape)

    def __call__(self, x: Array) -> Array:
        if self._is_plain:
            return x
        s = self.constant.copy()
        s[: self._count] += self._factors * x[: self._count]
        return s

    def linear(self, x: Array) -> Array:
        return np.r_[self._factors * x[: self._count], np.zeros(len(self.constant) - self._count)]

    def adjoint(self, covector: Array, power: int = 1) -> Array:
        if self._is_plain:
            return covector
        image = np.zeros(self._variables)
        image[: self._count] = self._factors**power * covector[: self._count]
        return image

    def diagonal(self, of_rows: Array) -> Array:
        return self.adjoint(of_rows, 2)

    def on_columns(self, columns: Array, x: Array, drops_rows: bool) -> tuple[Array | None, AffineMap]:
        """The columns ascend."""
        if not drops_rows:
            return super().on_columns(columns, x, drops_rows)
        rows = columns[: np.searchsorted(columns, self._count)]
        return rows, DiagonalMap(self._factors[rows], self.constant[rows], len(columns))
