"""Exponential cones, in the order of CBF, and their duals."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonsymmetric import ClosedFormCone, Lifting, bisect, each_cone
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError

_IDENTITY = 1.290927709856958, 0.8051020015847954, -0.8278383990656786
# Takes the dual cone onto the cone.
_FROM_DUAL = np.array([[np.e, 0, 0], [0, 0, -1], [0, -1, 0]])
_NEWTON_STEPS = 7
# The boundary's rays are told by `x_2 / x_1`, which is sought within this range.
_STEEPEST, _HALVINGS = 200.0, 44
# Inside the cone and inside its dual.
_INSIDE_BOTH = (1.3, 0.8, -0.8)


def _checked(count: int) -> int:
    if (count := whole_number("the count", count)) < 1:
        raise InputError("give at least one exponential cone")
    return int(count)


def _holds(points: Array, margin: Array) -> Array:
    top = points[:, 0] + margin[:, 0]
    bottom = points[:, 2] - margin[:, 2]
    # `y log(top / y)` is greatest at `top / e`.
    middle = np.maximum(np.clip(top / np.e, points[:, 1] - margin[:, 1], points[:, 1] + margin[:, 1]), 0.0)
    ceiling = np.where(middle > 0, middle * (np.log(top) - np.log(middle)), 0.0)
    return (top >= 0) & (points[:, 1] + margin[:, 1] >= 0) & (bottom <= ceiling)


class Exponential(Cones3d):
    """`count` cones `x_0 >= x_1 exp(x_2 / x_1)` with `x_1 > 0`, and their closures."""

    name = "exponential"

    def __init__(self, count: int = 1) -> None:
        super().__init__(_checked(count), 3)

    def holds(self, points: Array, margin: Array) -> Array:
        return _holds(points, margin)

    def dual(self) -> ClosedFormCone:
        return DualExponential(self.count)

    def lifting(self) -> None:
        return None

    def identity(self) -> Array:
        return np.tile(_IDENTITY, self.count)

    def among(self, chosen: Array) -> Cones3d:
        return Exponential(int(chosen.sum()))

    def interior_point(self) -> Array:
        return np.tile(_INSIDE_BOTH, self.count)

    def argument_rows(self) -> Array:
        return np.tile([True, True, False], self.count)

    def margins(self, points: Array, dual: bool) -> Array:
        x, y, z = (points @ _FROM_DUAL.T if dual else points).T
        return y * (np.log(x) - np.log(y)) - z

    def log_barrier(self, points: Array) -> tuple[Array, Array]:
        x, y, z = points.T
        log = np.log(x / y)
        margin = y * log - z
        return np.log(margin * x * y), np.stack([(y / margin + 1) / x, (log - 1) / margin + 1 / y, -1 / margin], axis=1)

    def hessian_roots(self, points: Array) -> Array:
        x, y, z = points.T
        log = np.log(x / y)
        margin = y * log - z
        curvature = np.sqrt(y / margin)
        roots = np.zeros((len(points), 4, 3), points.dtype)
        roots[:, 0] = np.stack([y / x, log - 1, -np.ones(len(x))], axis=1) / margin[:, None]
        roots[:, 1, :2] = np.stack([curvature / x, -curvature / y], axis=1)
        roots[:, 2, 0] = 1 / x
        roots[:, 3, 1] = 1 / y
        return roots

    def conjugate(self, duals: Array) -> Array:
        rate = -duals[:, 2]
        depth = self.margins(duals, dual=True) / rate
        # Solves `p + log(1 + p) = depth`, from below.
        p = depth / 2
        for _ in range(_NEWTON_STEPS):
            p += (depth - p - np.log1p(p)) / (1 + 1 / (1 + p))
        y = 1 / (rate * p)
        x = (1 + 1 / p) / duals[:, 0]
        return np.stack([x, y, y * np.log(x / y) - 1 / rate], axis=1)

    def nearest(self, points: Array) -> Array:
        """By Friberg's equation for the boundary's ray (2023), or on the flat face where that is nearer."""
        t, s, r = points.T

        def is_beyond(angle: Array) -> Array:
            ratio = np.sinh(angle)
            growth = np.exp(ratio)
            return ((ratio - 1) * r + s) * growth - (r - ratio * s) / growth > t * (ratio * (ratio - 1) + 1)

        with np.errstate(all="ignore"):
            low = np.maximum(np.where(r > 0, 1 - s / r, -np.inf), np.where(s < 0, r / s, -np.inf))
            high = np.minimum(np.where(r < 0, 1 - s / r, np.inf), np.where(s > 0, r / s, np.inf))
            low, high = (np.arcsinh(np.clip(end, -_STEEPEST, _STEEPEST)) for end in (low, high))
            ratio = np.sinh(bisect(is_beyond, low, high, _HALVINGS))
            ray = np.stack([np.exp(ratio), np.ones(len(t)), ratio], axis=1)
            on_ray = ray * (np.maximum((ray * points).sum(axis=1), 0.0) / (ray**2).sum(axis=1))[:, None]
            flat = np.stack([np.maximum(t, 0.0), 0 * s, np.minimum(r, 0.0)], axis=1)
            raised = np.stack([np.where(s > 0, np.maximum(t, s * np.exp(r / s)), np.inf), s, r], axis=1)
            candidates = np.stack([raised, on_ray, flat])
            return candidates[((candidates - points) ** 2).sum(axis=2).argmin(axis=0), np.arange(len(t))]


class DualExponential(ClosedFormCone):
    """`count` cones `x_0 >= -x_2 exp(x_1 / x_2 - 1)` with `x_2 < 0`, and their closures."""

    name = "dual exponential"

    def __init__(self, count: int = 1) -> None:
        super().__init__(_checked(count), 3)

    def holds(self, points: Array, margin: Array) -> Array:
        return _holds(points @ _FROM_DUAL.T, margin @ np.abs(_FROM_DUAL.T))

    def dual(self) -> ClosedFormCone:
        return Exponential(self.count)

    def interior_point(self) -> Array:
        return np.tile(_INSIDE_BOTH, self.count)

    def lifting(self) -> Lifting:
        return Lifting(each_cone(_FROM_DUAL, self.count), sp.csr_array((self.size, 0)), [Exponential(self.count)])
