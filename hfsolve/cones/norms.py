"""The cones of the 1-norm and the max-norm, each the dual of the other."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.nonsymmetric import ClosedFormCone, Lifting, each_cone
from hfsolve.linalg.arrays import Array, stack


def _tails(points: Array, margin: Array) -> Array:
    return np.maximum(np.abs(points[:, 1:]) - margin[:, 1:], 0.0)


class _Norm(ClosedFormCone):
    def interior_point(self) -> Array:
        return np.tile(np.eye(1, self.width)[0], self.count)


class OneNorm(_Norm):
    """`count` cones `x_0 >= sum |x_i|`."""

    name = "1-norm"

    def holds(self, points: Array, margin: Array) -> Array:
        return points[:, 0] + margin[:, 0] >= _tails(points, margin).sum(axis=1)

    def dual(self) -> ClosedFormCone:
        return MaxNorm(self.count, self.width)

    def lifting(self) -> Lifting:
        """With a bound on each `|x_i|`."""
        tail = sp.eye_array(self.width - 1, self.width, k=1)
        bounds = sp.eye_array(self.width - 1)
        rows = each_cone(stack([sp.eye_array(1, self.width), tail, -tail]), self.count)
        extra = each_cone(stack([sp.csr_array(-np.ones((1, self.width - 1))), bounds, bounds]), self.count)
        return Lifting(rows, extra, [Nonnegative(rows.shape[0])])


class MaxNorm(_Norm):
    """`count` cones `x_0 >= max |x_i|`."""

    name = "max-norm"

    def holds(self, points: Array, margin: Array) -> Array:
        return points[:, 0] + margin[:, 0] >= _tails(points, margin).max(axis=1, initial=0.0)

    def dual(self) -> ClosedFormCone:
        return OneNorm(self.count, self.width)

    def lifting(self) -> Lifting:
        head = sp.csr_array(np.ones((self.width, 1))) @ sp.eye_array(1, self.width)
        entries = sp.eye_array(self.width)
        rows = each_cone(stack([head + entries, (head - entries)[1:]]), self.count)
        return Lifting(rows, sp.csr_array((rows.shape[0], 0)), [Nonnegative(rows.shape[0])])
