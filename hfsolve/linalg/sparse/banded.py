"""The Cholesky factor of a banded matrix in dense blocks, so that a solve for many columns is a few products."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, max_by
from hfsolve.linalg.dense.lapack import cholesky_in_place, inverse_of_lower

# Narrower blocks multiply too slowly. Where they average more than this share of the order, one block does as well.
_NARROWEST, _WIDEST_SHARE = 40, 0.25


class Band:
    """Cuts such that the given positions of a triangle join only neighbouring blocks."""

    def __init__(self, rows: Array, columns: Array, order: int) -> None:
        self._high = np.maximum(rows, columns)
        self._low = np.minimum(rows, columns)
        last_row = np.maximum.accumulate(max_by(self._low, self._high + 1.0, order)).astype(int)
        cuts = [0]
        while (end := cuts[-1]) < order:
            cuts.append(min(max(end + _NARROWEST, last_row[end - 1] if end else 0), order))
        if (np.diff(cuts) ** 2).sum() > _WIDEST_SHARE * order**2:
            cuts = [0, order]
        self.blocks = [slice(start, stop) for start, stop in pairwise(cuts)]
        self._members = [np.flatnonzero((at.start <= self._high) & (self._high < at.stop)) for at in self.blocks]

    def panel(self, index: int, values: Array) -> tuple[Array, Array]:
        """A block's rows of the lower triangle: to the left of the diagonal block, and in it."""
        own = self.blocks[index]
        first = self.blocks[max(index - 1, 0)].start
        members = self._members[index]
        rows = np.zeros((own.stop - own.start, own.stop - first))
        rows[self._high[members] - own.start, self._low[members] - first] = values[members]
        return rows[:, : own.start - first], rows[:, own.start - first :]


class BandFactor:
    """`L L'`. Raises LinAlgError unless the matrix is positive definite."""

    def __init__(self, band: Band, values: Array) -> None:
        self._blocks = band.blocks
        # The inverses of L's diagonal blocks, and the blocks to their left.
        self._inverses: list[Array] = []
        self._couplings: list[Array] = []
        for index in range(len(band.blocks)):
            left, own = band.panel(index, values)
            coupling = left @ self._inverses[-1].T if index else left
            pivot = np.asfortranarray(own - coupling @ coupling.T if index else own)
            if not cholesky_in_place(pivot):
                raise LinAlgError("a slack is not positive definite")
            self._inverses.append(inverse_of_lower(np.tril(pivot)))
            self._couplings.append(coupling)

    def forward(self, right: Array) -> Array:
        """`L^-1 right`, in place."""
        for index, own in enumerate(self._blocks):
            if index:
                right[own] -= self._couplings[index] @ right[self._blocks[index - 1]]
            right[own] = self._inverses[index] @ right[own]
        return right

    def backward(self, right: Array) -> Array:
        """`L'^-1 right`, in place."""
        for index, own in reversed(list(enumerate(self._blocks))):
            if index + 1 < len(self._blocks):
                right[own] -= self._couplings[index + 1].T @ right[self._blocks[index + 1]]
            right[own] = self._inverses[index].T @ right[own]
        return right

    @property
    def is_dense(self) -> bool:
        return len(self._blocks) == 1

    def inverse(self) -> Array:
        if self.is_dense:
            return self._inverses[0].T @ self._inverses[0]
        return self.backward(self.forward(np.eye(self._blocks[-1].stop)))
