"""Second-order cones of mixed sizes: p(x) = x_0^2 - |x_1..|^2 on each."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import ConeScaling, into_band, step_to_boundary
from hfsolve.cones.protocol import SelfDual, Weights
from hfsolve.linalg.arrays import SQRT2, Array, least_entry, starts_of
from hfsolve.linalg.schur.metric import RowMetric
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError

# One large cone often stands for a sum of many small ones, and is weighted as they would be together.
_ROWS_PER_WEIGHT = 4
# From so many rows in a cone, `reduceat` adds them up faster than `bincount`.
_REDUCED_ROWS = 8


class SecondOrder(SelfDual):
    """Consecutive cones `x_0 >= |x_1..|`, one for each of `sizes`.

    The identity is (sqrt 2, 0, ..), which makes the barrier's Hessian there Euclidean.
    """

    name = "second-order"

    def __init__(
        self, sizes: int | Sequence[int] | Array, *, log_weight: Weights = 0.0, inverse_weights: Weights = None
    ) -> None:
        if not (isinstance(sizes, np.ndarray) and sizes.dtype.kind in "iu" and sizes.ndim == 1):
            listed = sizes if np.iterable(sizes) else [sizes]
            sizes = [whole_number("each size", size) for size in listed]
        self.sizes = np.asarray(sizes, np.int64)
        if len(self.sizes) == 0 or self.sizes.min() < 2:
            raise InputError(f"a {self.name} cone needs at least two rows")
        self.size = int(self.sizes.sum())
        self.degree = 2 * len(self.sizes)
        self.heads = starts_of(self.sizes)
        self._owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self._take_terms(log_weight, inverse_weights)

    def group_sizes(self) -> Array:
        return self.sizes

    def spread(self, per_cone: Array) -> Array:
        return per_cone.take(self._owner)

    def tail_dot(self, left: Array, right: Array) -> Array:
        products = left * right
        products[self.heads] = 0.0
        if self.size > _REDUCED_ROWS * len(self.sizes):
            return np.add.reduceat(products, self.heads)
        return np.bincount(self._owner, products)

    def jordan_product(self, left: Array, right: Array) -> Array:
        """Its unit is `identity`."""
        product = self.spread(left[self.heads]) * right + self.spread(right[self.heads]) * left
        product[self.heads] = left[self.heads] * right[self.heads] + self.tail_dot(left, right)
        return product / SQRT2

    def polar(self, point: Array) -> tuple[Array, Array]:
        """Each cone's head, and the norm of its tail."""
        return point.take(self.heads), np.sqrt(self.tail_dot(point, point))

    def _join(self, heads: Array, tail_factors: Array, point: Array) -> Array:
        result = self.spread(tail_factors) * point
        result[self.heads] = heads
        return result

    def violation(self, point: Array) -> Array:
        head, radius = self.polar(point)
        return np.maximum(radius - head, 0.0)

    def dominant(self, point: Array) -> Array:
        """The row of each tail's largest entry."""
        sizes = np.abs(point)
        sizes[self.heads] = -1.0
        is_largest = sizes == self.spread(np.maximum.reduceat(sizes, self.heads))
        return np.maximum.reduceat(np.where(is_largest, np.arange(self.size), self.spread(self.heads + 1)), self.heads)

    def condition(self, point: Array) -> Array:
        """The ratio of the spectral values `head +- largest tail entry`; 1 where the rest of the tail is zero."""
        dominant = self.dominant(point)
        rest = point.copy()
        rest[dominant] = 0.0
        head = point[self.heads]
        squares = self.tail_dot(rest, rest)
        product = np.maximum(head**2 - point[dominant] ** 2, squares)
        return np.maximum(head**2 / np.where(squares > 0, product, np.inf), 1.0)

    def row_scales(self, sizes: Array) -> Array:
        return self.spread(sizes[self.heads])

    def identity(self) -> Array:
        result = np.zeros(self.size)
        result[self.heads] = SQRT2
        return result

    def least(self, point: Array) -> float:
        head, radius = self.polar(point)
        return least_entry(head - radius) / SQRT2

    def smooth(self, point: Array, mu: float) -> Smoothed:
        head, radius = self.polar(point)
        least, value, weights = soft_minimum(np.stack([head - radius, head + radius]) / SQRT2, mu)
        low, high = weights / SQRT2
        # At a repeated eigenvalue the tail is zero, and so is its gradient.
        return Smoothed(least, value, self._join(low + high, (high - low) / np.where(radius > 0, radius, 1), point))

    def barrier(self, point: Array) -> Smoothed | None:
        return self._barrier(point, np.ones(len(self.sizes)))

    def weighted_barrier(self, point: Array) -> Smoothed | None:
        return self._barrier(point, np.maximum(self.sizes / _ROWS_PER_WEIGHT, 1.0))

    def _barrier(self, point: Array, weights: Array) -> Smoothed | None:
        head, radius = self.polar(point)
        least = least_entry(head - radius) / SQRT2
        if not least > 0:
            return None
        half = (head - radius) * (head + radius) / 2
        slopes = weights / half
        return Smoothed(least, float(weights @ np.log(half)), self._join(slopes * head, -slopes, point))

    def _normalised(self, point: Array) -> tuple[Array, Array]:
        """sqrt p of each cone, and the point divided by it."""
        head, radius = self.polar(point)
        if not least_entry(head - radius) > 0:
            raise LinAlgError("not interior to a second-order cone")
        root = np.sqrt((head - radius) * (head + radius))
        return root, point / self.spread(root)

    def scaling(self, direction: Array) -> Boost:
        root, unit = self._normalised(direction)
        return Boost(self, SQRT2 / root, unit)

    def balance(self, primal: Array, dual: Array) -> Boost:
        (primal_root, s), (dual_root, z) = self._normalised(primal), self._normalised(dual)
        norm = np.sqrt(2 * (1 + s[self.heads] * z[self.heads] + self.tail_dot(s, z)))
        middle = self._join((s + z)[self.heads] / norm, 1 / norm, s - z)
        return Boost(self, np.sqrt(dual_root / primal_root), middle)

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return SecondOrderScaling(self, s, z)

    def entry_margins(self, point: Array) -> Array:
        return self.spread(np.maximum(np.subtract(*self.polar(point)), 0.0))

    @property
    def projection_work(self) -> int:
        return 100 * self.size

    @property
    def direction(self) -> Array:
        return self.identity() / SQRT2

    def _eigenvalues(self, point: Array) -> Array:
        head, radius = self.polar(point)
        return np.r_[head - radius, head + radius]

    def project(self, x: Array, tolerance: float = 0.0) -> Array:
        point = x if type(x) is np.ndarray and x.shape == (self.size,) and x.dtype == float else self.checked(x)
        head, radius = self.polar(point)
        new_head = np.maximum(np.maximum((head + radius) / 2, head), 0.0)
        return self._join(new_head, np.minimum(new_head / np.where(radius > 0, radius, 1.0), 1.0), point)

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        """The Jordan product with the point."""
        return lambda other: self.jordan_product(point, other)

    def lift(self, point: Array, interior: Array) -> float:
        return -self.least(self.scaling(interior).apply(point))


class Boost:
    """On each cone, `factor` times the symmetric Lorentz map that takes `unit` (with p = 1) to (1, 0, ..)."""

    def __init__(self, cone: SecondOrder, factor: Array, unit: Array) -> None:
        self.cone = cone
        self._factor = cone.spread(factor)
        self._unit = unit
        self._cosh = unit[cone.heads]

    def _boost(self, point: Array, sign: float) -> Array:
        cone = self.cone
        head = point.take(cone.heads)
        overlap = cone.tail_dot(self._unit, point)
        result = cone.spread(overlap / (1 + self._cosh) + sign * head)
        result *= self._unit
        result += point
        result[cone.heads] = self._cosh * head + sign * overlap
        return result

    def apply(self, point: Array) -> Array:
        return self._factor * self._boost(point, -1.0)

    adjoint = apply

    def apply_each(self, points: Array) -> Array:
        """To each row."""
        cone = self.cone
        tails = self._unit.copy()
        tails[cone.heads] = 0.0
        heads, overlaps = points[:, cone.heads], np.add.reduceat(points * tails, cone.heads, axis=1)
        result = points + np.repeat(overlaps / (1 + self._cosh) - heads, cone.sizes, axis=1) * tails
        result[:, cone.heads] = self._cosh * heads - overlaps
        return result * self._factor

    def undo(self, point: Array) -> Array:
        return self._boost(point, 1.0) / self._factor

    undo_adjoint = undo

    def row_metric(self) -> RowMetric:
        cone = self.cone
        sinh = cone.polar(self._unit)[1]
        shrunk = self._unit / cone.spread(SQRT2 * np.where(sinh > 0, sinh, 1))
        stretched = -shrunk
        stretched[cone.heads] = shrunk[cone.heads] = 1 / SQRT2
        return RowMetric(self._factor, stretched, shrunk, np.maximum(self._cosh + sinh, 1.0))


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
        high = into_band(head + radius, 2 * mu)
        low = into_band(head - radius, 2 * mu)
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
