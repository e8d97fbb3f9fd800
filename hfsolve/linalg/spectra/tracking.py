"""The smaller side of the spectrum of a matrix that changes a little from one iteration to the next."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.spectra.eigen import chosen_eigenvectors
from hfsolve.linalg.spectra.subspace import krylov_space, orthonormal, ritz_pairs
from hfsolve.linalg.symmetric import mirrored

# Vectors beyond the side itself, which catch an eigenvalue that crosses zero: so many, and this share more.
_GUARDS, _GUARD_SHARE = 4, 0.2
# A warm start spans this many blocks of a Krylov space, and tries this often.
_BLOCKS, _RESTARTS = 4, 3
# It pays from this order on, while that space is below this share of the order.
_LEAST_ORDER, _MOST_SHARE = 150, 0.35
# A full decomposition comes at least this often, since a warm start can miss an eigenvalue altogether.
_MOST_WARM = 20
# The residuals may be this share of the tolerated error.
_ERROR_SHARE = 0.3
# Against the largest: a direction of a block that single precision cannot tell from rounding.
_DEPENDENT = 1e-3


class SideTracker:
    """Eigenvectors are kept as conjugated rows."""

    def __init__(self) -> None:
        # The largest eigenvalue in size.
        self.spread = 0.0
        self._sign = 1.0
        self._rows: Array | None = None
        self._warm_starts = 0
        # After a failure the warm start rests, each time for longer.
        self._rest = self._next_rest = 0

    def replace_by_part(self, matrix: Array, tolerance: float) -> bool:
        """Overwrite an upper triangle with its positive part, or with minus its negative part and then return True."""
        values, rows = self._warm(matrix, tolerance) or self._full(matrix)
        self._rows = rows if self._is_narrow(len(rows), len(matrix)) else None
        on_side = self._sign * values > 0
        factor = rows[on_side] * np.sqrt(np.abs(values[on_side]))[:, None]
        np.matmul(factor.conj().T, factor, out=matrix)
        return self._sign < 0

    @staticmethod
    def _is_narrow(width: int, order: int) -> bool:
        return order >= _LEAST_ORDER and _BLOCKS * width <= _MOST_SHARE * order

    def _full(self, matrix: Array) -> tuple[Array, Array]:
        def smaller_side(values: Array) -> slice:
            below = int(np.searchsorted(values, 0))
            self._sign = -1.0 if 2 * below < len(values) else 1.0
            width = min(below, len(values) - below)
            guarded = width + _GUARDS + int(_GUARD_SHARE * width)
            width = guarded if self._is_narrow(guarded, len(values)) else width
            return slice(width) if self._sign < 0 else slice(len(values) - width, None)

        values, side, rows = chosen_eigenvectors(matrix, smaller_side)
        self.spread = float(max(-values[0], values[-1]))
        self._warm_starts = 0
        return values[side], rows

    def _warm(self, upper: Array, tolerance: float) -> tuple[Array, Array] | None:
        """Ritz pairs from the last vectors, if their residuals move the projection by less than is tolerated."""
        self._rest -= 1
        if self._rows is None or self._rest >= 0 or self._warm_starts >= _MOST_WARM or not 0 < tolerance < np.inf:
            return None
        matrix = mirrored(upper)
        vectors = orthonormal(self._rows.conj().T.astype(matrix.dtype), _DEPENDENT)
        images, width = matrix @ vectors, vectors.shape[1]
        side = slice(width) if self._sign < 0 else slice(-width, None)
        for _ in range(_RESTARTS):
            pairs = ritz_pairs(*krylov_space(matrix.__matmul__, vectors, images, _BLOCKS, _DEPENDENT), side)
            values, vectors, images = pairs
            on_side = self._sign * values > 0
            if (~on_side).sum() < _GUARDS / 2:
                break
            if np.linalg.norm(pairs.residuals[:, on_side]) <= _ERROR_SHARE * tolerance * np.sqrt(len(matrix)):
                self._warm_starts += 1
                self._next_rest //= 2
                return values, vectors.conj().T
        self._rest = self._next_rest = 2 * self._next_rest + 1
        return None
