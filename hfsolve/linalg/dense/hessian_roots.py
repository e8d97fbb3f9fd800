"""Square roots W of a dense or structured inner product W'W, such as a barrier's Hessian.

Each map takes a vector, or one in each row of a matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.linalg.dense.lapack import cholesky_in_place, inverse_of_lower

# Where a cone holds a line its Hessian is singular. Each of these is tried in turn as a shift, against the diagonal.
_SHIFTS = (1e-16, 1e-15, 1e-13, 1e-10, 1e-7)
# Below this share of the largest, a diagonal entry is only rounding.
_LEAST_DIAGONAL = 1e-24
# A vector adds to a basis if more than this share of it lies outside.
_INDEPENDENT = 1e-12


class Root(Protocol):
    def apply(self, point: Array) -> Array: ...

    def adjoint(self, covector: Array) -> Array: ...

    def undo(self, point: Array) -> Array: ...

    def undo_adjoint(self, covector: Array) -> Array: ...

    def gram(self, operator: Sparse) -> Array:
        """`operator' W' W operator`."""


def floored(diagonal: Array) -> Array:
    if not (np.isfinite(diagonal).all() and diagonal.max() > 0):
        raise LinAlgError("the barrier's Hessian overflowed")
    return np.maximum(diagonal, _LEAST_DIAGONAL * diagonal.max())


def orthonormal_rows(rows: Array) -> Array:
    """As many, unless their length is less; the first is a multiple of the first row."""
    return scipy.linalg.qr(rows.T, mode="economic", check_finite=False)[0].T


def graded_cholesky(curvature: Array, first: float, shifts: tuple[float, ...] = _SHIFTS) -> Array:
    """Of a symmetric matrix with `first` added to its first entry, which may outweigh all others by any factor."""
    size = max(float(np.abs(curvature.diagonal()).max()), _LEAST_DIAGONAL**0.5 * first)
    for shift in shifts:
        lower = curvature.copy().T
        lower[0, 0] += first
        lower[np.diag_indices(len(lower))] += shift * size
        if cholesky_in_place(lower):
            return lower
    raise LinAlgError("the barrier's Hessian is indefinite; is the polynomial hyperbolic?")


@dataclass(frozen=True)
class DiagonalRoot:
    factors: Array

    def apply(self, point: Array) -> Array:
        return point * self.factors

    adjoint = apply

    def undo(self, point: Array) -> Array:
        return point / self.factors

    undo_adjoint = undo

    def gram(self, operator: Sparse) -> Array:
        if operator.nnz > 0.05 * operator.shape[0] * operator.shape[1]:
            scaled = operator.toarray() * self.factors[:, None]
            return scaled.T @ scaled
        return (operator.T @ operator.multiply(self.factors[:, None] ** 2)).toarray()


class DenseRoot:
    """Of `g g' - S`. Near the boundary the first term drowns the second, unless a reflection makes g an axis."""

    def __init__(self, gradient: Array, second: Array) -> None:
        self._gradient = gradient
        self._second = second
        self._roots = np.sqrt(floored(np.maximum(gradient**2 - second.diagonal(), np.abs(second.diagonal()))))
        axis = gradient / self._roots
        length = float(np.linalg.norm(axis))
        axis[0] += np.copysign(length, axis[0])
        self._mirror = mirror = axis * (2 / (axis @ axis)) ** 0.5
        curvature = second / -self._roots
        curvature /= self._roots[:, None]
        pull = curvature @ mirror
        pull -= mirror * (mirror @ pull) / 2
        curvature -= np.array([mirror, pull]).T @ np.array([pull, mirror])
        self._lower = graded_cholesky(curvature, length**2)

    def _reflected(self, vectors: Array) -> Array:
        return vectors - (vectors @ self._mirror)[..., None] * self._mirror

    def _triangular(self, vectors: Array, routine: str, transposed: int) -> Array:
        if vectors.ndim == 1:
            return getattr(scipy.linalg.blas, f"dtr{routine}v")(self._lower, vectors, lower=True, trans=transposed)
        return getattr(scipy.linalg.blas, f"dtr{routine}m")(1.0, self._lower, vectors.T, lower=1, trans_a=transposed).T

    def apply(self, point: Array) -> Array:
        return self._triangular(self._reflected(point * self._roots), "m", 1)

    def adjoint(self, covector: Array) -> Array:
        return self._reflected(self._triangular(covector, "m", 0)) * self._roots

    def undo(self, point: Array) -> Array:
        return self._reflected(self._triangular(point, "s", 1)) / self._roots

    def undo_adjoint(self, covector: Array) -> Array:
        return self._triangular(self._reflected(covector / self._roots), "s", 0)

    def gram(self, operator: Sparse) -> Array:
        slope = self._gradient @ operator
        gram = np.outer(slope, slope)
        gram -= operator.T @ (operator.T @ self._second).T
        return gram


@dataclass(frozen=True)
class UpdatedRoot:
    """`factor (I + Q (core - I) Q') base`, where Q has the orthonormal rows of `basis` as its columns."""

    base: Root
    basis: Array
    core: Array
    inverse_core: Array
    factor: float = 1.0

    @staticmethod
    def of(root: Root, size: int) -> UpdatedRoot:
        if isinstance(root, UpdatedRoot):
            return root
        return UpdatedRoot(root, np.zeros((0, size)), np.zeros((0, 0)), np.zeros((0, 0)))

    @staticmethod
    def with_lower(base: Root, basis: Array, lower: Array) -> UpdatedRoot:
        """`lower lower'` is the inner product within the basis."""
        lower = np.tril(lower)
        return UpdatedRoot(base, basis, lower.T, inverse_of_lower(lower).T)

    def _within(self, vectors: Array, core: Array, factor: float) -> Array:
        inside = vectors @ self.basis.T
        result = (inside @ core.T - inside) @ self.basis
        result += vectors
        return result if factor == 1 else np.multiply(result, factor, out=result)

    def apply(self, point: Array) -> Array:
        return self._within(self.base.apply(point), self.core, self.factor)

    def adjoint(self, covector: Array) -> Array:
        return self.base.adjoint(self._within(covector, self.core.T, self.factor))

    def undo(self, point: Array) -> Array:
        return self.base.undo(self._within(point, self.inverse_core, 1 / self.factor))

    def undo_adjoint(self, covector: Array) -> Array:
        return self._within(self.base.undo_adjoint(covector), self.inverse_core.T, 1 / self.factor)

    def update(self) -> tuple[Array, Array]:
        """Rows U and a small matrix C, with `W'W = factor^2 base'base + U'C U`."""
        return self.base.adjoint(self.basis), self.factor**2 * (self.core.T @ self.core - np.eye(len(self.core)))

    def gram(self, operator: Sparse) -> Array:
        gram = self.base.gram(operator)
        gram *= self.factor**2
        if len(self.basis):
            rows, weights = self.update()
            rows = rows @ operator
            gram += rows.T @ (weights @ rows)
        return gram

    def with_secants(self, steps: Array, images: Array, rest: float) -> UpdatedRoot:
        """`V W` for the BFGS update `V'V` of `rest I` that maps each of the conjugate `steps` to its image."""
        basis = self.basis
        for vector in (*steps, *images):
            outside = vector - (basis @ vector) @ basis
            outside -= (basis @ outside) @ basis
            if (length := np.linalg.norm(outside)) > _INDEPENDENT * np.linalg.norm(vector):
                basis = np.vstack([basis, outside / length])
        steps, images = steps @ basis.T, images @ basis.T
        others = np.linalg.svd(steps / np.linalg.norm(steps, axis=1, keepdims=True))[2][len(steps) :]
        update = np.vstack([images / np.sqrt(rest * (steps * images).sum(axis=1, keepdims=True)), others])
        core, inverse = np.eye(len(basis)), np.eye(len(basis))
        old = len(self.basis)
        core[:old, :old], inverse[:old, :old] = self.core, self.inverse_core
        return UpdatedRoot(self.base, basis, update @ core, inverse @ np.linalg.inv(update), self.factor * rest**0.5)
