"""A large block in the direction of Helmberg, Kojima and Monteiro, which keeps the slack S and its steps sparse.

A step meets `Y + dY = sym(S^-1 (mu I - dS Y - second-order term))`. No W takes S and Y to one matrix here, so a scaled
vector is a pair of a slack's entries and a whole matrix, with `W dS = (dS, sym(S^-1 dS Y))` and `W' (., M) = M`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import LENGTH_ACCURACY, ConeScaling, step_to_boundary
from hfsolve.linalg.arrays import SQRT2, Array, Sparse, largest, scale_rows, sparse, stack
from hfsolve.linalg.dense.lapack import call, cholesky_in_place
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.schur.rank_gram import RankGram
from hfsolve.linalg.sparse.banded import Band, BandFactor
from hfsolve.linalg.spectra.lanczos import estimate_least, estimate_least_of
from hfsolve.linalg.symmetric import SymmetricPattern
from hfsolve.paper.smoothing import Smoothed
from hfsolve.runtime.workers import Workers


class SparseBlock:
    """A point is some entries, with sqrt 2 off the diagonal and the whole diagonal among them.

    Rows are renumbered to make a narrow band.
    """

    def __init__(self, order: int, rows: Array, columns: Array, terms: Sparse, constant: Array) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

        self.order = self.degree = order
        missing = np.setdiff1d(np.arange(order), rows[rows == columns])
        graph = sparse(np.ones(len(rows)), rows, columns, (order, order))
        self.places = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
        self.rows, self.columns = self.places[np.r_[rows, missing]], self.places[np.r_[columns, missing]]
        self.size = len(self.rows)
        self.weights = np.where(self.rows == self.columns, 1.0, SQRT2)
        self._terms = stack([terms, sp.csr_array((len(missing), terms.shape[1]))])
        self.operator = scale_rows(self._terms, self.weights)
        self.constant = np.r_[constant, np.zeros(len(missing))] * self.weights
        self._pattern = SymmetricPattern(self.rows, self.columns, order)
        self.band = Band(self.rows, self.columns, order)

    def matrix(self, point: Array) -> Sparse | Array:
        return self._pattern.fill(point / self.weights)

    def identity(self) -> Array:
        return (self.rows == self.columns).astype(float)

    def least(self, point: Array) -> float:
        """A little on the low side."""
        error = 1e-3 * largest(point)
        return estimate_least(self.matrix(point), error) - 3 * error

    def weighted_barrier(self, identity: Array) -> Smoothed:
        return Smoothed(1.0, 0.0, identity)

    def scaling(self, identity: Array) -> _Unscaled:
        return _Unscaled(self)

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return SparseBlockScaling(self, s, z)

    def gram_builder(self, operator: Sparse, workers: Workers) -> Callable[[Any], list[Cliques]]:
        gram = RankGram(self._terms, self.rows, self.columns, self.order)
        return lambda W: [gram.at(W.inverse, W.multiplier, workers)]


class _Unscaled:
    """For the least-squares start, which needs only the entries."""

    def __init__(self, cone: SparseBlock) -> None:
        self.cone = cone
        self.inverse = self.multiplier = np.eye(cone.order)

    def apply(self, point: Array) -> Array:
        return point

    adjoint = apply


class SparseBlockScaling(ConeScaling):
    def __init__(self, cone: SparseBlock, s: Array, z: Array, multiplier: Array | None = None) -> None:
        """Without its `multiplier`, Y has only the entries of z."""
        self.cone = cone
        self._factor = BandFactor(cone.band, s / cone.weights)
        self.multiplier = cone.matrix(z) @ np.eye(cone.order) if multiplier is None else multiplier
        self._root = self.multiplier.copy().T
        if not cholesky_in_place(self._root):
            raise LinAlgError("a multiplier is not positive definite")
        self.inverse = self._factor.inverse()
        self.point = np.concatenate([s, self.multiplier.ravel()])
        self.multiplier = self._matrix(self.point)

    @property
    def W(self) -> SparseBlockScaling:
        return self

    def _matrix(self, scaled: Array) -> Array:
        return scaled[self.cone.size :].reshape(self.cone.order, self.cone.order)

    def _symmetric_product(self, entries: Array, matrix: Array) -> Array:
        """The pair of E and `sym(S^-1 E matrix)`, for the E with these entries."""
        scaled = np.zeros(len(self.point))
        if entries.any():
            scaled[: self.cone.size] = entries
            half = self.cone.matrix(entries / 2) @ matrix
            half = self.inverse @ half if self._factor.is_dense else self._factor.backward(self._factor.forward(half))
            np.add(half, half.T, out=self._matrix(scaled))
        return scaled

    def apply(self, point: Array) -> Array:
        return self._symmetric_product(point, self.multiplier)

    def adjoint(self, covector: Array) -> Array:
        return self._matrix(covector)[self.cone.rows, self.cone.columns] * self.cone.weights

    def inner(self, primal: Array, dual: Array) -> float:
        return float(primal[: self.cone.size] @ self.adjoint(dual))

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        result = self._symmetric_product(-ds[: self.cone.size], self._matrix(dz))
        self._matrix(result)[...] += mu * self.inverse
        return result

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        order = self.cone.order
        of_slack, of_multiplier = self.cone.matrix(ds[: self.cone.size]), self._matrix(dz)

        def on_slack(vector: Array) -> Array:
            return self._factor.forward(of_slack @ self._factor.backward(vector.copy()))

        def by_root(vector: Array, transposed: bytes) -> Array:
            call("dtrtrs", b"L", transposed, b"N", order, 1, self._root, order, vector, order)
            return vector

        def on_multiplier(vector: Array) -> Array:
            return by_root(of_multiplier @ by_root(vector.copy(), b"T"), b"N")

        primal, dual = (estimate_least_of(side, order, LENGTH_ACCURACY) for side in (on_slack, on_multiplier))
        return step_to_boundary(primal), step_to_boundary(dual)

    def moved(self, s: Array, z: Array, dz: Array, step_length: float) -> ConeScaling:
        multiplier = step_length * self._matrix(dz)
        multiplier += self.multiplier
        return SparseBlockScaling(self.cone, s, z, multiplier)

    def dual_factor(self) -> Array:
        """In the problem's own numbering."""
        return np.tril(self._root)[self.cone.places]
