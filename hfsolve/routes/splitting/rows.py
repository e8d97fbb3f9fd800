"""The cones that take rows of G, as the splitting sees them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.triples import Triples
from hfsolve.linalg.arrays import Array


class _SelfDual:
    _cone: Nonnegative | SecondOrder

    def identity(self) -> Array:
        return self._cone.identity()

    def least(self, point: Array, tolerance: float = 0.0, dual: bool = False) -> float:
        return self._cone.least(point)

    def contains(self, point: Array, dual: bool) -> bool:
        return self.least(point) > 0

    def lift(self, point: Array, interior: Array, dual: bool) -> float:
        return self._cone.lift(point, interior)


class Linear(_SelfDual):
    def __init__(self, cone: Nonnegative) -> None:
        self._cone = cone
        self.size = self.degree = cone.size
        self.work = 20 * cone.size

    def anchors(self) -> tuple[Array, Array]:
        return np.arange(self.size), np.arange(self.size)

    def project(self, point: Array, tolerance: float) -> Array:
        return np.maximum(point, 0.0)

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        return lambda other: point * other


class Quadratic(_SelfDual):
    _cone: SecondOrder

    def __init__(self, cone: SecondOrder) -> None:
        self._cone = cone
        self.size = cone.size
        self.degree = cone.degree
        self.work = 100 * cone.size

    def anchors(self) -> tuple[Array, Array]:
        owner = self._cone.spread(np.arange(len(self._cone.sizes)))
        return owner, owner

    def project(self, point: Array, tolerance: float) -> Array:
        cone = self._cone
        head, radius = cone.polar(point)
        new_head = np.maximum(np.maximum((head + radius) / 2, head), 0.0)
        projected = cone.spread(np.minimum(new_head / np.where(radius > 0, radius, 1.0), 1.0)) * point
        projected[cone.heads] = new_head
        return projected

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        return lambda other: self._cone.jordan_product(point, other)


class Curved:
    """Exponential or power cones, the only pieces that are not their own duals."""

    def __init__(self, cone: Triples) -> None:
        self._cone = cone
        self.size = self.degree = cone.size
        self.work = 5000 * cone.size

    def anchors(self) -> tuple[Array, Array]:
        return np.arange(self.size) // 3, np.arange(self.size) // 3

    def identity(self) -> Array:
        return self._cone.identity()

    def project(self, point: Array, tolerance: float) -> Array:
        return self._cone.nearest(point.reshape(-1, 3)).ravel()

    def least(self, point: Array, tolerance: float = 0.0, dual: bool = False) -> float:
        return -self.lift(point, self.identity(), dual)

    def contains(self, point: Array, dual: bool) -> bool:
        return bool(self._cone.is_interior(point.reshape(-1, 3), dual).all())

    def lift(self, point: Array, interior: Array, dual: bool) -> float:
        return float(self._cone.entry_steps(point, interior, dual).max())
