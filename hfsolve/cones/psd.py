"""Positive semidefinite matrices of one order, batched: p(X) = det X."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, least_entry
from hfsolve.linalg.dense import stacks
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.schur.psd_gram import psd_gram_builder
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.workers import Workers

# An eigenvector this light changes no gradient.
_NEGLIGIBLE_WEIGHT = 1e-18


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
