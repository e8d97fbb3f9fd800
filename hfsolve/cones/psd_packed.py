"""Semidefinite blocks of one order as packed vectors, whose dot product is the Frobenius one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.protocol import ScalingGroups
from hfsolve.linalg.arrays import SQRT2, Array
from hfsolve.linalg.dense.lapack import inverse_of_lower
from hfsolve.linalg.spectra.eigen import least_eigenvalue
from hfsolve.linalg.spectra.tracking import SideTracker
from hfsolve.linalg.symmetric import factorise, mirrored

# From this order on, a call for each matrix beats one for the whole stack.
OWN_CALL_ORDER = 32
# Single precision serves while its rounding is below this share of the error that can be tolerated.
_SINGLE_ROUNDING = 3e-7


class PackedBlocks:
    """`count` matrices. Each is its upper triangle by rows; if `hermitian`, the imaginary parts follow.

    Entries off the diagonal are multiplied by sqrt 2.
    """

    def __init__(self, count: int, order: int, hermitian: bool) -> None:
        self.count = count
        self.order = order
        self.hermitian = hermitian
        row, column = np.triu_indices(order)
        self._diagonal = np.flatnonzero(row == column)
        self._places = row * order + column
        if hermitian:
            above = row != column
            self._places = np.r_[2 * self._places, 2 * self._places[above] + 1]
            row, column = np.r_[row, row[above]], np.r_[column, column[above]]
        self._ends = row, column
        self.size = count * len(row)
        self.degree = count * order
        self.projection_work = count * (order**3 * (3 if hermitian else 1) + 800 * order**2)
        self._trackers = [SideTracker() for _ in range(count if order >= OWN_CALL_ORDER else 0)]
        self._spread = np.inf

    def scaling_groups(self) -> ScalingGroups:
        first = self.order * np.arange(self.count)[:, None]
        return ScalingGroups(
            (first + self._ends[0]).ravel(), (first + self._ends[1]).ravel(), np.full(self.count, self.order)
        )

    def identity(self) -> Array:
        return np.tile(self._ends[0] == self._ends[1], self.count).astype(float)

    def _upper(self, point: Array, single: bool = False) -> Array:
        """The upper triangles of sqrt 2 times the matrices, which takes scaling only the diagonal."""
        real = np.float32 if single else np.float64
        flat = np.zeros((self.count, self.order**2 * (1 + self.hermitian)), real)
        if self.count == 1:
            flat[0][self._places] = point
        else:
            flat[:, self._places] = point.reshape(self.count, -1)
        flat[:, self._places[self._diagonal]] *= real(SQRT2)
        return (flat.view(np.result_type(real, np.complex64)) if self.hermitian else flat).reshape(
            -1, self.order, self.order
        )

    def _packed(self, matrices: Array) -> Array:
        """The inverse of `_upper`."""
        packed = (
            matrices.reshape(self.count, -1)
            .view(matrices.real.dtype)
            .take(self._places, axis=1)
            .astype(float, copy=False)
        )
        packed[:, self._diagonal] /= SQRT2
        return packed.ravel()

    def matrices(self, point: Array) -> Array:
        return mirrored(self._upper(point) / SQRT2)

    def vector(self, matrices: Array) -> Array:
        return self._packed(np.ascontiguousarray(matrices * SQRT2))

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        own = self.matrices(point) / 2

        def times(other: Array) -> Array:
            product = mirrored(self._upper(other)) @ own
            return self._packed(product + product.conj().mT)

        return times

    def _is_single(self, tolerance: float) -> bool:
        return bool(self._trackers) and _SINGLE_ROUNDING * self._spread < tolerance

    def project(self, point: Array, tolerance: float = 0.0) -> Array:
        """The nearest semidefinite matrices, with an error of about `tolerance` in each eigenvalue."""
        upper = self._upper(point, self._is_single(tolerance) or (bool(self._trackers) and self._spread == np.inf))
        if not self._trackers:
            values, vectors = np.linalg.eigh(upper, "U")
            return self._packed((vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.conj().mT)
        negative = [
            tracker.replace_by_part(matrix, tolerance) for tracker, matrix in zip(self._trackers, upper, strict=True)
        ]
        self._spread = max(tracker.spread for tracker in self._trackers)
        part = self._packed(upper)
        for rows, own, is_negative in zip(
            part.reshape(self.count, -1), point.reshape(self.count, -1), negative, strict=True
        ):
            if is_negative:
                rows += own
        return part

    def least_on_side(self, point: Array, tolerance: float = 0.0, dual: bool = False) -> float:
        """It errs on the low side."""
        single = self._is_single(tolerance)
        upper = self._upper(point, single)
        least = min(map(least_eigenvalue, upper)) if self._trackers else float(np.linalg.eigvalsh(upper, "U").min())
        return (least - (_SINGLE_ROUNDING * self._spread if single else 0.0)) / SQRT2

    def is_inside(self, point: Array, dual: bool) -> bool:
        try:
            np.linalg.cholesky(self._upper(point), upper=True)
        except LinAlgError:
            return False
        return True

    def lift_on_side(self, point: Array, interior: Array, dual: bool) -> float:
        """The least t that makes `point + t interior` semidefinite."""
        lower = np.linalg.cholesky(self.matrices(interior))
        inverse = (
            np.stack(list(map(inverse_of_lower, lower)))
            if self._trackers and not self.hermitian
            else np.linalg.inv(lower)
        )
        return -self.least_on_side(self.vector(inverse @ self.matrices(point) @ inverse.conj().mT))

    def factors(self, point: Array) -> list[Array]:
        """For each matrix, a real factor of the dual that the point stands for."""
        factors = factorise(self.matrices(point))
        if not self.hermitian:
            return factors
        return [np.block([[u.real, u.imag], [-u.imag, u.real]]) / SQRT2 for u in factors]

    def of_factors(self, factors: list[Array]) -> Array:
        """The inverse of `factors`."""
        if self.hermitian:
            factors = [u[: self.order] - 1j * u[self.order :] for u in factors]
        return self.vector(np.stack([u @ u.conj().T for u in factors]))
