"""The orthant: p(x) = x_1 ... x_n."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import ConeScaling, into_band, step_to_boundary
from hfsolve.cones.protocol import SelfDual, Weights
from hfsolve.linalg.arrays import Array, least_entry
from hfsolve.linalg.schur.metric import RowMetric
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError


class Nonnegative(SelfDual):
    """`size` rows, each at least 0."""

    name = "nonnegative"

    def __init__(self, size: int, *, log_weight: Weights = 0.0, inverse_weights: Weights = None) -> None:
        if (size := whole_number("the size", size)) < 1:
            raise InputError("a nonnegative cone needs at least one row")
        self.size = self.degree = size
        self._take_terms(log_weight, inverse_weights)

    def group_sizes(self) -> Array:
        return np.ones(self.size, np.int64)

    def violation(self, point: Array) -> Array:
        return np.maximum(-point, 0.0)

    def row_scales(self, sizes: Array) -> Array:
        return sizes

    def identity(self) -> Array:
        return np.ones(self.size)

    def least(self, point: Array) -> float:
        return least_entry(point)

    def smooth(self, point: Array, mu: float) -> Smoothed:
        return Smoothed(*soft_minimum(point, mu))

    def barrier(self, point: Array) -> Smoothed | None:
        least = self.least(point)
        return Smoothed(least, float(np.log(point).sum()), 1 / point) if least > 0 else None

    weighted_barrier = barrier

    def scaling(self, direction: Array) -> DiagonalScaling:
        return DiagonalScaling(self, 1 / _interior(direction))

    def balance(self, primal: Array, dual: Array) -> DiagonalScaling:
        return DiagonalScaling(self, np.sqrt(_interior(dual) / _interior(primal)))

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return LinearScaling(self, s, z)

    def entry_margins(self, point: Array) -> Array:
        return self.project(point)

    @property
    def projection_work(self) -> int:
        return 20 * self.size

    def _eigenvalues(self, point: Array) -> Array:
        return point

    def project(self, x: Array, tolerance: float = 0.0) -> Array:
        return np.maximum(x if type(x) is np.ndarray and x.shape == (self.size,) else self.checked(x), 0.0)

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        """The Jordan product with the point."""
        return lambda other: point * other

    def lift(self, point: Array, interior: Array) -> float:
        return -self.least(point / _interior(interior))


def _interior(point: Array) -> Array:
    if not least_entry(point) > 0:
        raise LinAlgError("not interior to the orthant")
    return point


@dataclass(frozen=True)
class DiagonalScaling:
    cone: Nonnegative
    factors: Array

    def apply(self, point: Array) -> Array:
        return self.factors * point

    adjoint = apply_each = apply

    def undo(self, point: Array) -> Array:
        return point / self.factors

    undo_adjoint = undo

    def row_metric(self) -> RowMetric:
        return RowMetric.diagonal(self.factors)


class LinearScaling(ConeScaling):
    def __init__(self, cone: Nonnegative, s: Array, z: Array) -> None:
        self.cone = cone
        self.W = cone.balance(s, z)
        self.point = self.W.apply(s)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        return (mu - ds * dz) / self.point

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        return into_band((self.point + ds) * (self.point + dz), mu) / self.point

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        return step_to_boundary(least_entry(ds / self.point)), step_to_boundary(least_entry(dz / self.point))
