"""The orthant: p(x) = x_1 ... x_n."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, least_entry
from hfsolve.linalg.schur.metric import RowMetric
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError


class Nonnegative:
    """`size` rows, each at least 0."""

    name = "nonnegative"

    def __init__(self, size: int) -> None:
        if (size := whole_number("the size", size)) < 1:
            raise InputError("a nonnegative cone needs at least one row")
        self.size = self.degree = size

    def group_sizes(self) -> Array:
        return np.ones(self.size, np.int64)

    def shortfall(self, point: Array) -> Array:
        return np.maximum(-point, 0.0)

    def envelope(self, sizes: Array) -> Array:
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
