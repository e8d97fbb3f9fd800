"""A sparse matrix with a few long rows, such as a regression's features. They meet in one dense Schur complement."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.lapack import cholesky_in_place

Substitution = Callable[[Array], Array]


class Bordered:
    """`[inner B; B' corner]`, for upper triangles of one pattern. B is dense on the rows that it touches."""

    def __init__(self, upper: sp.csc_matrix, is_long: Array) -> None:
        self.inner_rows = np.flatnonzero(~is_long)
        self.long_rows = np.flatnonzero(is_long)
        # Each part holds its entries' places, counted from 1.
        places = sp.csc_matrix((np.arange(1, upper.nnz + 1), upper.indices, upper.indptr), shape=upper.shape)
        self._inner = places[:, self.inner_rows][self.inner_rows]
        self._inner.sort_indices()
        border = sp.csr_array(places[:, self.long_rows] + places[self.long_rows].T)[self.inner_rows]
        self._touched = np.flatnonzero(np.diff(border.indptr))
        self._border = border[self._touched]
        corner = places[:, self.long_rows][self.long_rows].toarray()
        self._corner = np.maximum(corner, corner.T)

    @property
    def share_filled(self) -> float:
        return self._border.nnz / max(len(self._touched) * len(self.long_rows), 1)

    def inner(self, values: Array) -> sp.csc_matrix:
        places = self._inner
        return sp.csc_matrix((values[places.data - 1], places.indices, places.indptr), shape=places.shape)

    def factor(self, values: Array, solve_inner: Substitution) -> tuple[Substitution, Array]:
        """The substitution, and stand-ins for the long rows' pivots: all positive only if those would be."""
        places = self._border
        touched = self._touched
        border = sp.csr_array((values[places.data - 1], places.indices, places.indptr), shape=places.shape).toarray().T

        def spread(on_touched: Array) -> Array:
            vector = np.zeros(len(self.inner_rows))
            vector[touched] = on_touched
            return vector

        solved = np.array([solve_inner(spread(row))[touched] for row in border])
        schur = np.where(self._corner > 0, values[self._corner - 1], 0.0) - solved @ border.T
        diagonal = schur.diagonal().copy()
        scale = np.abs(diagonal) ** -0.5
        scaled = schur * scale * scale[:, None]
        lu, pivots, failure = scipy.linalg.lapack.dgetrf(scaled)
        if failure or not np.isfinite(lu).all():
            raise LinAlgError("a pivot is zero")
        if diagonal.min() > 0 and not cholesky_in_place(scaled):
            diagonal[-1] *= -1

        def substitute(right: Array) -> Array:
            inner = right[self.inner_rows]
            rest = right[self.long_rows] - border @ solve_inner(inner)[touched]
            # A copy, since the wrapper renumbers the pivots in place and two threads may share them.
            rest = scale * scipy.linalg.lapack.dgetrs(lu, pivots.copy(), scale * rest)[0]
            solution = np.empty(len(right))
            solution[self.long_rows] = rest
            solution[self.inner_rows] = solve_inner(inner - spread(rest @ border))
            return solution

        return substitute, diagonal
