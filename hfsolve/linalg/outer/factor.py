"""The compiled sparse `L D L'`. qdldl has no selected inverse, no derivatives and one right side at a time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.kernels import call
from hfsolve.linalg.arrays import Array, sparse
from hfsolve.linalg.sparse.ldl import require_memory
from hfsolve.linalg.sparse.ordering import eliminate

# The kernel solves for right sides in groups of so many.
_LANES = 4


class Pattern:
    """Of the factor of a symmetric matrix with entries at these places. Row i is eliminated at `step[i]`."""

    def __init__(self, rows: Array, columns: Array, order: int) -> None:
        self.order = order
        steps = np.arange(order)
        upper = np.r_[np.minimum(rows, columns), steps], np.r_[np.maximum(rows, columns), steps]
        self.permutation = eliminate(sp.csc_matrix((np.ones(len(upper[0])), upper), shape=(order, order))).order
        self.step = np.empty(order, np.int64)
        self.step[self.permutation] = steps
        lower = sparse(np.ones(len(rows)), *self._in_lower_half(rows, columns), (order, order))
        given = order, lower.indptr.astype(np.int64), lower.indices.astype(np.int64), np.empty(2 * order, np.int64)
        call("count_columns", *given, counts := np.zeros(order, np.int64))
        require_memory(4.0 * counts.sum())
        self.starts = np.r_[0, counts.cumsum()]
        self.entries, self.flops = int(self.starts[-1]), float(counts @ counts)
        call("fill_columns", *given, self.starts.copy(), factor_rows := np.empty(self.entries, np.int64))
        self._keys = steps.repeat(counts) * order + factor_rows
        by_row = sp.csc_array((np.arange(self.entries), factor_rows, self.starts), shape=(order, order)).tocsr()
        is_off = np.ones(self.entries, bool)
        is_off[by_row.indptr[1:] - 1] = False
        owners = by_row.indices[is_off]
        places, ends, diagonals = by_row.data[is_off], self.starts[owners + 1], self.starts[owners]
        # A column's rows are among its parent's, so from a common row on they are the same if they are as many.
        is_like_next = (factor_rows[diagonals[:-1] + 1] == owners[1:]) & (np.diff(ends - places) == 0)
        lasts = np.flatnonzero(np.r_[~is_like_next | (np.diff(factor_rows[places]) != 0), True])
        alike = lasts.repeat(np.diff(lasts, prepend=-1))[: len(places)] + 1 - np.arange(len(places))
        arrays = self.starts, factor_rows, by_row.indptr - np.arange(order + 1), places, ends, diagonals, alike
        self._arrays = [np.ascontiguousarray(part, np.int64) for part in arrays]

    @property
    def descriptor(self) -> Array:
        return np.array([self.order, *(part.ctypes.data for part in self._arrays)], np.int64)

    def _in_lower_half(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        first, second = self.step[rows], self.step[columns]
        return np.maximum(first, second), np.minimum(first, second)

    def places(self, rows: Array, columns: Array) -> Array:
        """Where these entries lie among the factor's."""
        later, earlier = self._in_lower_half(rows, columns)
        return np.searchsorted(self._keys, earlier * self.order + later)


class Factor:
    """It overwrites `values`, the matrix on the pattern. A second column of them is a direction to differentiate along.

    Where a pivot is below its entry of `floors` in size, that of `raises` is added to the matrix's diagonal. The
    attribute `raises` tells where. Vectors are in the order of elimination.
    """

    def __init__(self, pattern: Pattern, values: Array, floors: Array, raises: Array) -> None:
        self._pattern, self._values, self._descriptor = pattern, values, pattern.descriptor
        self._work = np.empty((pattern.order, values.ndim))
        self.raises = raises.copy()
        call("sparse_factor", self._descriptor, values.ndim - 1, values, self._work, floors, self.raises)
        self.pivots = values[pattern.starts[:-1]]

    def selected_inverse(self) -> Array:
        """The inverse's entries on the pattern, shaped as the values."""
        inverse = np.zeros_like(self._values)
        call("selected_inverse", self._descriptor, self._values.ndim - 1, self._values, inverse, self._work)
        return inverse

    def solve(self, columns: Array) -> Array:
        count = columns.shape[1]
        padded = np.zeros((len(columns), count + -count % _LANES))
        padded[:, :count] = columns
        call("sparse_solve", self._descriptor, self._values, self._values.ndim, padded.shape[1], padded)
        return padded[:, :count]
