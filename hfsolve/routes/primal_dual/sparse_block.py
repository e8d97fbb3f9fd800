"""One large block in the direction of Helmberg, Kojima and Monteiro, which keeps the slack and its steps sparse."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, sparse, stack
from hfsolve.linalg.dense.lapack import call, cholesky_in_place
from hfsolve.linalg.schur.rank_gram import RankGram
from hfsolve.linalg.sparse.banded import Band, BandFactor
from hfsolve.linalg.spectra.lanczos import estimate_least_of
from hfsolve.linalg.symmetric import SymmetricPattern
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.routes.primal_dual.symmetric import Move, length_of

# Of a step's least eigenvalue, relative to the point.
_LENGTH_ACCURACY = 1e-2


class SparseBlock:
    """A slack is its entries, the whole diagonal among them. Rows are renumbered to make a narrow band."""

    def __init__(self, matrices: MatrixInequalities, index: int) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

        span = matrices.spans[index]
        self.order = order = int(matrices.orders[index])
        rows = matrices.row[span]
        columns = matrices.column[span]
        missing = np.setdiff1d(np.arange(order), rows[rows == columns])
        graph = sparse(np.ones(len(rows)), rows, columns, (order, order))
        self.places = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
        self.rows = self.places[np.r_[rows, missing]]
        self.columns = self.places[np.r_[columns, missing]]
        terms = matrices.coefficients[span]
        self.terms: Sparse = stack([terms, sp.csr_array((len(missing), terms.shape[1]))])
        self.constant = np.r_[matrices.constant[span], np.zeros(len(missing))]
        self.identity = (self.rows == self.columns).astype(float)
        self.pattern = SymmetricPattern(self.rows, self.columns, order)
        self.band = Band(self.rows, self.columns, order)
        self.gram = RankGram(self.terms, self.rows, self.columns, order)

    def covector(self, matrix: Array) -> Array:
        """Its dot product with a slack's entries is the Frobenius one. The matrix need not be symmetric."""
        return (matrix[self.rows, self.columns] + matrix[self.columns, self.rows]) * (1 - self.identity / 2)


class BlockPoint:
    """A slack S and a multiplier Y. Raises LinAlgError unless both are positive definite.

    A step meets `Y + dY = sym(S^-1 (mu I - dS Y - second-order term))`.
    """

    def __init__(self, block: SparseBlock, s: Array, z: Array) -> None:
        self.block = block
        self.s = s
        self.z = z
        self._factor = BandFactor(block.band, s)
        self._root = z.copy().T
        if not cholesky_in_place(self._root):
            raise LinAlgError("a multiplier is not positive definite")

    def at(self, s: Array, z: Array) -> BlockPoint:
        return BlockPoint(self.block, s, z)

    @cached_property
    def inverse(self) -> Array:
        return self._factor.inverse()

    def _solved(self, entries: Array, matrix: Array) -> Array:
        """`S^-1 E matrix`, for the E with these entries."""
        product = self.block.pattern.fill(entries) @ matrix
        if self._factor.is_dense:
            return self.inverse @ product
        return self._factor.backward(self._factor.forward(product))

    def response(self, ds: Array) -> Array:
        """What a step of the slack takes from the multiplier, before it is made symmetric."""
        return self._solved(ds, self.z) if ds.any() else np.zeros_like(self.z)

    def centring(self, mu: float, predicted: Move) -> Array:
        result = self._solved(-predicted.s, predicted.z)
        result += mu * self.inverse
        return result

    def step_to(self, new: Array) -> Array:
        step = new + new.T
        step *= 0.5
        step -= self.z
        return step

    def covector(self, z: Array) -> Array:
        return self.block.covector(z)

    def lengths(self, move: Move) -> tuple[float, float]:
        order = self.block.order
        ds = self.block.pattern.fill(move.s)

        def on_slack(vector: Array) -> Array:
            return self._factor.forward(ds @ self._factor.backward(vector.copy()))

        def by_root(vector: Array, transposed: bytes) -> Array:
            call("dtrtrs", b"L", transposed, b"N", order, 1, self._root, order, vector, order)
            return vector

        def on_multiplier(vector: Array) -> Array:
            return by_root(move.z @ by_root(vector.copy(), b"T"), b"N")

        primal, dual = (estimate_least_of(side, order, _LENGTH_ACCURACY) for side in (on_slack, on_multiplier))
        return length_of(primal), length_of(dual)

    def dual_factor(self) -> Array:
        """In the problem's own numbering."""
        return np.tril(self._root)[self.block.places]
