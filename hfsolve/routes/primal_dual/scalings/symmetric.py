"""The symmetric cones, in the Nesterov-Todd scaling."""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.psd import PsdBatch
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import SQRT2, Array, least_entry
from hfsolve.linalg.dense import stacks
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.routes.primal_dual.scalings.protocol import ConeScaling, step_to_boundary

# From this order on Lanczos's method finds a step's length, and to this accuracy.
_LANCZOS_ORDER, _LENGTH_ACCURACY = 150, 3e-3
# Products within this factor of mu count as central.
_BAND = 10.0


def _into_band(products: Array, mu: float) -> Array:
    """Gondzio's correction, which moves outlying eigenvalues of the complementary product towards mu."""
    return np.maximum(np.clip(products, mu / _BAND, mu * _BAND) - products, -mu * _BAND)


class LinearScaling(ConeScaling):
    def __init__(self, cone: Nonnegative, s: Array, z: Array) -> None:
        self.cone = cone
        self.W = cone.balance(s, z)
        self.point = self.W.apply(s)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        return (mu - ds * dz) / self.point

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        return _into_band((self.point + ds) * (self.point + dz), mu) / self.point

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        return step_to_boundary(least_entry(ds / self.point)), step_to_boundary(least_entry(dz / self.point))


class SecondOrderScaling(ConeScaling):
    def __init__(self, cone: SecondOrder, s: Array, z: Array) -> None:
        self.cone = cone
        self.W = cone.balance(s, z)
        self.point = self.W.apply(s)
        self._heads, radii = cone.polar(self.point)
        self._determinants = (self._heads - radii) * (self._heads + radii)
        if not least_entry(self._heads - radii) > 0:
            raise LinAlgError("not interior to a second-order cone")
        self._roots = np.sqrt(self._determinants)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        product = self._product(ds, dz)
        product[self.cone.heads] -= 2 * mu
        return self._divided(-product)

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        cone = self.cone
        product = self._product(self.point + ds, self.point + dz)
        head, radius = cone.polar(product)
        high = _into_band(head + radius, 2 * mu)
        low = _into_band(head - radius, 2 * mu)
        product *= cone.spread((high - low) / (2 * np.where(radius > 0, radius, 1.0)))
        product[cone.heads] = (high + low) / 2
        return self._divided(product)

    def _product(self, left: Array, right: Array) -> Array:
        return SQRT2 * self.cone.jordan_product(left, right)

    def _divided(self, right: Array) -> Array:
        """Solves `_product(point, result) = right`."""
        cone = self.cone
        heads = cone.heads
        right_head = right[heads]
        head = self._heads
        new_head = (head * right_head - cone.tail_dot(self.point, right)) / self._determinants
        result = (right - cone.spread(new_head) * self.point) / cone.spread(head)
        result[heads] = new_head
        return result

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        return step_to_boundary(self._least(ds)), step_to_boundary(self._least(dz))

    def _least(self, step: Array) -> float:
        """The least eigenvalue in the direction of the point: `head - |tail|`, once that is boosted to (1, 0, ..)."""
        cone, roots = self.cone, self._roots
        step_heads = step[cone.heads]
        heads = (self._heads * step_heads - cone.tail_dot(self.point, step)) / roots
        tails = step - cone.spread((heads + step_heads) / (self._heads + roots)) * self.point
        return least_entry((heads - np.sqrt(cone.tail_dot(tails, tails))) / roots)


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
        change = (axes * _into_band(products, mu)[:, None, :]) @ axes.mT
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
