"""e_k of a sparse matrix's eigenvalues from the traces of its powers (Newton's identities), with no eigenvalue."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.sparse as sp

from hfsolve.kernels import call
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.workers import side_by_side

# The identities' terms may exceed the rounding of an eigendecomposition by this factor.
_MOST_CANCELLATION = 1e3
# The columns of one job. Its sums do not depend on the number of threads.
_COLUMNS = 256


class SparseLine:
    """The matrices `X + t E`, scaled so that X has the norm 1. `sums` has a row for each e_j, up to t^2."""

    def __init__(self, order: int, rows: Array, columns: Array, entries: Array, degree: int) -> None:
        """One triangle, with X in the entries' real part and E in their imaginary part."""
        off = rows != columns
        places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        matrix = sp.csr_array((np.r_[entries, entries[off]], places), shape=(order, order))
        self.scale = 1 / (float(np.linalg.norm(matrix.data.real)) or 1.0)
        self._order = order
        self._matrix = order, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data * self.scale
        self._operations = float(degree * order) * matrix.nnz
        levels = (degree + 1) // 2

        def traces_of(first: int, last: int) -> Array:
            part = np.zeros((2 * levels, 3))
            call("power_traces", *self._matrix, first, last, levels, np.empty(24 * order), part)
            return part

        traces = np.sum(side_by_side([partial(traces_of, *span) for span in self._spans()], self._operations), axis=0)
        self.sums, sizes = np.zeros((degree + 1, 3)), np.ones(degree + 1)
        self.sums[0, 0] = 1.0
        for j in range(1, degree + 1):
            products = (traces[:j].T * (-1.0) ** np.arange(j)) @ self.sums[j - 1 :: -1] / j
            self.sums[j] = products[0, 0], products[0, 1] + products[1, 0], np.trace(products[::-1])
            sizes[j] = np.abs(traces[:j, 0]) @ sizes[j - 1 :: -1] / j
        self.is_accurate = bool(sizes[-1] < _MOST_CANCELLATION * order**0.5 * abs(self.sums[-2, 0]))

    def _spans(self) -> list[tuple[int, int]]:
        return [(first, min(first + _COLUMNS, self._order)) for first in range(0, self._order, _COLUMNS)]

    def log_gradient(self) -> Array:
        """Of ln e_k at the unscaled X: the sum of `e_(k-1-j) (-X)^j / e_k`."""
        values = self.sums[:, 0]
        coefficients = values[:-1] * (-1.0) ** np.arange(len(values) - 1)[::-1] * (self.scale / values[-1])
        result = np.empty((self._order, self._order))

        def fill(first: int, last: int) -> None:
            work = np.empty(16 * self._order)
            call("matrix_polynomial", *self._matrix, first, last, len(coefficients), work, coefficients, result)

        side_by_side([partial(fill, *span) for span in self._spans()], self._operations)
        return result
