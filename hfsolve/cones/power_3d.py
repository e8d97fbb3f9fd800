"""The power cone of three dimensions, to which all others are reduced."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.nonsymmetric import ClosedFormCone, bisect
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.linalg.arrays import Array

_NEWTON_STEPS, _HALVINGS = 12, 56
_WIDEST_LOGIT = 600.0
# A dual point this deep, in logarithms, has a tail of zero for all purposes.
_DEEPEST = 200.0


def mean_holds(heads: Array, exponents: Array, tails: Array) -> Array:
    """Whether each weighted geometric mean is at least the norm of its tail's positive part."""
    return (heads >= 0).all(axis=1) & (
        (heads**exponents).prod(axis=1) >= np.linalg.norm(np.maximum(tails, 0.0), axis=1)
    )


class PowerCones3d(Cones3d):
    """Cones `x_0^a x_1^(1 - a) >= |x_2|`, one for each exponent a, with Chares's barrier."""

    name = "power"

    def __init__(self, exponents: Array) -> None:
        super().__init__(len(exponents), 3)
        self.exponents = np.c_[exponents, 1 - exponents]

    def holds(self, points: Array, margin: Array) -> Array:
        return mean_holds(points[:, :2] + margin[:, :2], self.exponents, np.abs(points[:, 2:]) - margin[:, 2:])

    def dual(self) -> ClosedFormCone:
        raise TypeError("the verifier sees the cone that this one was made from")

    def lifting(self) -> None:
        return None

    def identity(self) -> Array:
        return np.c_[np.sqrt(1 + self.exponents), np.zeros(self.count)].ravel()

    def among(self, chosen: Array) -> Cones3d:
        return PowerCones3d(self.exponents[chosen, 0])

    def argument_rows(self) -> Array:
        return np.tile([True, True, False], self.count)

    def _mean(self, heads: Array) -> Array:
        return np.exp(self.exponents[:, 0] * np.log(heads[:, 0]) + self.exponents[:, 1] * np.log(heads[:, 1]))

    def margins(self, points: Array, dual: bool) -> Array:
        return self._mean(points[:, :2] / self.exponents if dual else points[:, :2]) - np.abs(points[:, 2])

    def log_barrier(self, points: Array) -> tuple[Array, Array]:
        heads = points[:, :2]
        tail = points[:, 2]
        mean = self._mean(heads)
        margin = (mean - tail) * (mean + tail)
        slopes = (2 * self.exponents * (mean**2 / margin)[:, None] + 1 - self.exponents) / heads
        return np.log(margin) + ((1 - self.exponents) * np.log(heads)).sum(axis=1), np.c_[slopes, -2 * tail / margin]

    def hessian_roots(self, points: Array) -> Array:
        heads = points[:, :2]
        tail = points[:, 2]
        mean = self._mean(heads)
        roots = np.zeros((len(points), 5, 3), points.dtype)
        for row, sign in enumerate((1.0, -1.0)):
            roots[:, row] = (
                np.c_[self.exponents * mean[:, None] / heads, np.full(len(tail), sign)] / (mean + sign * tail)[:, None]
            )
        curvature = np.sqrt(2 * self.exponents.prod(axis=1) * mean**2 / ((mean - tail) * (mean + tail)))
        roots[:, 2, :2] = curvature[:, None] / heads * [1, -1]
        roots[:, 3, 0], roots[:, 4, 1] = (np.sqrt(1 - self.exponents) / heads).T
        return roots

    def conjugate(self, duals: Array) -> Array:
        """With `p = -1 / (x_2 z_2)` it comes down to one increasing equation, solved for log p."""
        a = self.exponents
        tail = np.abs(duals[:, 2])
        mean = self._mean(duals[:, :2] / a)
        depth = np.minimum(2 * np.log1p((mean - tail) / (tail + 1e-300)), _DEEPEST)
        p = np.expm1(depth) / 4
        slopes = (1 + a) / a
        for _ in range(_NEWTON_STEPS):
            terms = slopes * p[:, None]
            value = (2 * a * np.log1p(terms)).sum(axis=1) - np.log1p(2 * p)
            rate = (2 * a * terms / (1 + terms)).sum(axis=1) - 2 * p / (1 + 2 * p)
            p *= np.exp(np.clip((depth - value) / rate, -2.0, 2.0))
        return np.c_[(1 + a + a / p[:, None]) / duals[:, :2], -np.sign(duals[:, 2]) / (p * (tail + 1e-300))]

    def nearest(self, points: Array) -> Array:
        """By Hien's equation for the size of the tail (2015)."""
        heads = points[:, :2]
        tail = np.abs(points[:, 2])

        def candidate(logit: Array) -> tuple[Array, Array]:
            """The heads and the tail's size. With a small exponent the root lies extremely near an end of its range."""
            size = tail / (1 + np.exp(-logit))
            pull = self.exponents * (size * tail / (1 + np.exp(logit)))[:, None]
            root = np.sqrt(heads**2 + 4 * pull)
            return np.where(heads >= 0, (heads + root) / 2, 2 * pull / (root - heads)), size

        def is_past(logit: Array) -> Array:
            new, size = candidate(logit)
            return self._mean(new) <= size

        with np.errstate(all="ignore"):
            end = np.full(self.count, _WIDEST_LOGIT)
            new, size = candidate(bisect(is_past, -end, end, _HALVINGS))
            return np.c_[new, np.sign(points[:, 2]) * np.minimum(size, self._mean(new))]
