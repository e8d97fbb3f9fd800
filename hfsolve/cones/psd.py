"""Positive semidefinite matrices of one order, batched: p(X) = det X."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import ConeScaling, into_band, step_to_boundary
from hfsolve.linalg.arrays import Array, Sparse, least_entry
from hfsolve.linalg.dense import stacks
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.schur.psd_gram import psd_gram_builder
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.workers import Workers

# An eigenvector this light changes no gradient.
_NEGLIGIBLE_WEIGHT = 1e-18
# From this order on Lanczos's method finds a step's length, and to this accuracy.
_LANCZOS_ORDER, _LENGTH_ACCURACY = 150, 3e-3


class PsdBatch:
    """`count` symmetric matrices, each stored whole, so that the dot product is the Frobenius one."""

    def __init__(self, count: int, order: int) -> None:
        self.count = count
        self.order = order
        self.size = count * order * order
        self.degree = count * order

    def matrices(self, point: Array) -> Array:
        return point.reshape(self.count, self.order, self.order)

    def identity(self) -> Array:
        diagonals = np.zeros((self.count, self.order**2))
        diagonals[:, :: self.order + 1] = 1.0
        return diagonals.ravel()

    def least(self, point: Array) -> float:
        return stacks.least_eigenvalue(self.matrices(point))

    def smooth(self, point: Array, mu: float) -> Smoothed:
        eigenvalues, vectors = np.linalg.eigh(self.matrices(point))
        least, value, weights = soft_minimum(eigenvalues, mu)
        rank = int((weights.max(axis=0) > _NEGLIGIBLE_WEIGHT).sum())
        factor = vectors[:, :, :rank] * np.sqrt(weights[:, None, :rank])
        return Smoothed(least, value, (factor @ factor.mT).ravel())

    def barrier(self, point: Array) -> Smoothed | None:
        try:
            lower = stacks.cholesky(self.matrices(point))
        except LinAlgError:
            return None
        inverse = stacks.invert_lower(lower)
        value = 2 * float(np.log(lower.diagonal(axis1=1, axis2=2)).sum())
        return Smoothed(np.nan, value, (inverse.mT @ inverse).ravel())

    weighted_barrier = barrier

    def scaling(self, direction: Array) -> Congruence:
        lower = stacks.cholesky(self.matrices(direction))
        return Congruence(self, stacks.invert_lower(lower), lower)

    def balance(self, primal: Array, dual: Array) -> Congruence:
        primal_root, dual_root = np.linalg.cholesky(self.matrices(primal)), np.linalg.cholesky(self.matrices(dual))
        left, values, right = np.linalg.svd(dual_root.mT @ primal_root)
        roots = np.sqrt(values)[:, None, :]
        return Congruence(self, (dual_root @ (left / roots)).mT, primal_root @ (right.mT / roots))

    def diagonalising(self, primal: Array, dual: Array) -> tuple[Congruence, Array]:
        """As `balance`, with the diagonal that both become. Twice as fast, but only for a pair that is central."""
        lower = stacks.cholesky(self.matrices(primal))
        squares, vectors = stacks.eigh(lower.mT @ self.matrices(dual) @ lower)
        if not least_entry(squares) > 0:
            raise LinAlgError("a multiplier is not positive definite")
        return Congruence(self, (vectors * squares[:, None, :] ** 0.25).mT @ stacks.invert_lower(lower)), np.sqrt(
            squares
        )

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return SemidefiniteScaling(self, s, z)

    def symmetrised(self, point: Array) -> Array:
        matrices = self.matrices(point)
        return (matrices + matrices.mT).ravel() / 2

    def lift(self, point: Array, interior: Array) -> float:
        return -self.least(self.scaling(interior).apply(point))

    def gram_builder(self, operator: Sparse, workers: Workers | None = None) -> Callable[[Congruence], list[Cliques]]:
        build = psd_gram_builder(operator, self.count, self.order, workers)
        return lambda scaling: build(scaling.transform)


@dataclass(frozen=True)
class Congruence:
    """`X -> T X T'` for each matrix of a batch."""

    cone: PsdBatch
    transform: Array
    known_inverse: Array | None = None

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.transform) if self.known_inverse is None else self.known_inverse

    def apply(self, point: Array) -> Array:
        return (self.transform @ self.cone.matrices(point) @ self.transform.mT).ravel()

    def apply_each(self, points: Array) -> Array:
        """To each row."""
        matrices = points.reshape(len(points), *self.transform.shape)
        return (self.transform @ matrices @ self.transform.mT.copy()).reshape(points.shape)

    def adjoint(self, covector: Array) -> Array:
        return (self.transform.mT @ self.cone.matrices(covector) @ self.transform).ravel()

    def undo(self, point: Array) -> Array:
        return (self.inverse @ self.cone.matrices(point) @ self.inverse.mT).ravel()

    def undo_adjoint(self, covector: Array) -> Array:
        return (self.inverse.mT @ self.cone.matrices(covector) @ self.inverse).ravel()


class SemidefiniteScaling(ConeScaling):
    """The scaled point is diagonal."""

    def __init__(self, cone: PsdBatch, s: Array, z: Array) -> None:
        self.cone = cone
        self.W, self._values = cone.diagonalising(s, z)
        point = np.zeros((cone.count, cone.order**2))
        point[:, :: cone.order + 1] = self._values
        self.point = point.ravel()

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        cone = self.cone
        values = self._values
        product = cone.matrices(ds) @ cone.matrices(dz)
        result = -(product + product.mT) / (values[:, :, None] + values[:, None, :])
        result.reshape(cone.count, -1)[:, :: cone.order + 1] += mu / values
        return result.ravel()

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        product = self.cone.matrices(self.point + ds) @ self.cone.matrices(self.point + dz)
        products, axes = np.linalg.eigh((product + product.mT) / 2)
        change = (axes * into_band(products, mu)[:, None, :]) @ axes.mT
        return ((change + change.mT) / (self._values[:, :, None] + self._values[:, None, :])).ravel()

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        matrices, weights = self.cone.matrices, self._weights
        least = stacks.least_eigenvalue if self.cone.order < _LANCZOS_ORDER else _estimated_least
        primal, dual = least(matrices(ds) * weights), least(matrices(dz) * weights)
        return step_to_boundary(primal), step_to_boundary(dual)

    @property
    def _weights(self) -> Array:
        """Times these, entry by entry, the point is the identity."""
        roots = self._values**-0.5
        return roots[:, :, None] * roots[:, None, :]


def _estimated_least(matrices: Array) -> float:
    return min(estimate_least(matrix, _LENGTH_ACCURACY, first_steps=12) for matrix in matrices) - _LENGTH_ACCURACY
