"""The central path of each symmetric cone, linearised in the Nesterov-Todd scaling W.

There the slack and the multiplier are one point, and a step meets `ds + dz = target`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.psd import PsdBatch
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import SQRT2, Array
from hfsolve.linalg.schur.metric import RowMetric
from hfsolve.linalg.spectra.lanczos import estimate_least

# From this order on Lanczos's method finds a step's length, and to this accuracy.
_LANCZOS_ORDER, _LENGTH_ACCURACY = 150, 3e-3
# Products within this factor of mu count as central.
_BAND = 10.0


def length_of(least: float) -> float:
    """How far one can go along a direction with this least eigenvalue."""
    return -1 / least if least < 0 else np.inf


def _into_band(products: Array, mu: float) -> Array:
    """Gondzio's correction, which moves outlying eigenvalues of the complementary product towards mu."""
    return np.maximum(np.clip(products, mu / _BAND, mu * _BAND) - products, -mu * _BAND)


class LinearPath:
    def __init__(self, cone: Nonnegative, s: Array, z: Array) -> None:
        self.scaling = cone.balance(s, z)
        self.point = self.scaling.apply(s)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        return (mu - ds * dz) / self.point

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        return _into_band((self.point + ds) * (self.point + dz), mu) / self.point

    def lengths(self, ds: Array, dz: Array) -> tuple[float, float]:
        return length_of((ds / self.point).min()), length_of((dz / self.point).min())


class SecondOrderPath:
    def __init__(self, cone: SecondOrder, s: Array, z: Array) -> None:
        self._cone = cone
        self.scaling = cone.balance(s, z)
        self.point = self.scaling.apply(s)
        self._to_identity = cone.scaling(self.point)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        product = self._product(ds, dz)
        product[self._cone.heads] -= 2 * mu
        return self._divided(-product)

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        cone = self._cone
        product = self._product(self.point + ds, self.point + dz)
        head, radius = cone.polar(product)
        high = _into_band(head + radius, 2 * mu)
        low = _into_band(head - radius, 2 * mu)
        product *= cone.spread((high - low) / (2 * np.where(radius > 0, radius, 1.0)))
        product[cone.heads] = (high + low) / 2
        return self._divided(product)

    def _product(self, left: Array, right: Array) -> Array:
        return SQRT2 * self._cone.jordan_product(left, right)

    def _divided(self, right: Array) -> Array:
        """Solves `_product(point, result) = right`."""
        cone = self._cone
        heads = cone.heads
        right_head = right[heads]
        head, radius = cone.polar(self.point)
        new_head = (head * right_head - cone.tail_dot(self.point, right)) / ((head - radius) * (head + radius))
        result = (right - cone.spread(new_head) * self.point) / cone.spread(head)
        result[heads] = new_head
        return result

    def lengths(self, ds: Array, dz: Array) -> tuple[float, float]:
        primal, dual = (length_of(self._cone.least(self._to_identity.apply(step))) for step in (ds, dz))
        return primal, dual


class SemidefinitePath:
    """The scaled point is diagonal."""

    def __init__(self, cone: PsdBatch, s: Array, z: Array) -> None:
        self._cone = cone
        self.scaling, self._values = cone.diagonalising(s, z)
        self.point = (self._values[:, :, None] * np.eye(cone.order)).ravel()

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        cone = self._cone
        values = self._values
        product = cone.matrices(ds) @ cone.matrices(dz)
        result = -(product + product.mT) / (values[:, :, None] + values[:, None, :])
        result.reshape(cone.count, -1)[:, :: cone.order + 1] += mu / values
        return result.ravel()

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        product = self._cone.matrices(self.point + ds) @ self._cone.matrices(self.point + dz)
        products, axes = np.linalg.eigh((product + product.mT) / 2)
        change = (axes * _into_band(products, mu)[:, None, :]) @ axes.mT
        return ((change + change.mT) / (self._values[:, :, None] + self._values[:, None, :])).ravel()

    def lengths(self, ds: Array, dz: Array) -> tuple[float, float]:
        return length_of(self._least(ds)), length_of(self._least(dz))

    def _least(self, step: Array) -> float:
        roots = self._values**-0.5
        relative = self._cone.matrices(step) * roots[:, :, None] * roots[:, None, :]
        if self._cone.order < _LANCZOS_ORDER:
            return float(np.linalg.eigvalsh(relative).min())
        return min(estimate_least(matrix, _LENGTH_ACCURACY, first_steps=12) for matrix in relative) - _LENGTH_ACCURACY


class Move(NamedTuple):
    """Of the slack and of the multiplier, unscaled."""

    s: Array
    z: Array


class RowsPoint:
    """Linear or second-order cones without the scaling, as they stand beside a `BlockPoint`."""

    def __init__(self, cone: Nonnegative | SecondOrder, s: Array, z: Array) -> None:
        self._cone = cone
        self.s = s
        self.z = z
        self._path = LinearPath(cone, s, z) if isinstance(cone, Nonnegative) else SecondOrderPath(cone, s, z)
        self._scaling = self._path.scaling

    def at(self, s: Array, z: Array) -> RowsPoint:
        return RowsPoint(self._cone, s, z)

    def row_metric(self) -> RowMetric:
        return self._scaling.row_metric()

    def response(self, ds: Array) -> Array:
        return self._scaling.adjoint(self._scaling.apply(ds))

    def _scaled(self, move: Move) -> tuple[Array, Array]:
        return self._scaling.apply(move.s), self._scaling.undo_adjoint(move.z)

    def centring(self, mu: float, predicted: Move) -> Array:
        return self._scaling.adjoint(self._path.centring(mu, *self._scaled(predicted)))

    def step_to(self, new: Array) -> Array:
        return new - self.z

    def covector(self, z: Array) -> Array:
        return z

    def lengths(self, move: Move) -> tuple[float, float]:
        return self._path.lengths(*self._scaled(move))
