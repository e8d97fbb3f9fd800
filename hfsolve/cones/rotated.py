"""Rotated second-order cones, which an orthogonal map turns into plain ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hfsolve.cones.protocol import Constraint, ScalingGroups, Weights
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import SQRT2, Array, Matrix, Sparse, scale_rows, sparse


def sums_and_differences(size: int, first: Array, second: Array) -> Sparse:
    """Takes each pair of rows to their sum and difference over sqrt 2, and leaves the other rows."""
    diagonal, everything = np.ones(size), np.arange(size)
    diagonal[first] = 1 / SQRT2
    diagonal[second] = -1 / SQRT2
    values = np.r_[diagonal, np.full(2 * len(first), 1 / SQRT2)]
    return sparse(values, np.r_[everything, first, second], np.r_[everything, second, first], (size, size))


def rotated_pairs(rows: Matrix, first: Array) -> Matrix:
    """With each row of `first` and the next one as their sum and difference over sqrt 2. That is its own inverse."""
    if not len(first):
        return rows
    if not isinstance(rows, np.ndarray):
        # Sums come before the factor, so that what cancels does so exactly.
        mixing = sums_and_differences(rows.shape[0], first, first + 1)
        return scale_rows(mixing.sign() @ rows, np.abs(mixing.diagonal()))
    mixed = rows.copy()
    mixed[first], mixed[first + 1] = (rows[first] + rows[first + 1]) / SQRT2, (rows[first] - rows[first + 1]) / SQRT2
    return mixed


class RotatedSecondOrder(Constraint):
    """Consecutive cones `2 x_0 x_1 >= |x_2..|^2` with `x_0, x_1 >= 0`, one for each of `sizes`."""

    name = "rotated second-order"

    def __init__(
        self, sizes: int | Sequence[int] | Array, *, log_weight: Weights = 0.0, inverse_weights: Weights = None
    ) -> None:
        self.plain = SecondOrder(sizes)
        self.size = self.plain.size
        self._take_terms(log_weight, inverse_weights)

    def rotation(self) -> Sparse:
        """The map onto `plain`; it is its own inverse."""
        return sums_and_differences(self.size, self.plain.heads, self.plain.heads + 1)

    def group_sizes(self) -> Array:
        return self.plain.sizes

    def scaling_groups(self) -> ScalingGroups:
        """Its two spectral values."""
        cone, _, counts = self.plain.scaling_groups()
        place = np.arange(self.size) - self.plain.heads[cone]
        return ScalingGroups(2 * cone + (place == 1), 2 * cone + (place != 0), 2 * counts)

    def argument_rows(self) -> Array:
        rows = np.zeros(self.size, bool)
        rows[self.plain.heads] = rows[self.plain.heads + 1] = True
        return rows

    def interior_point(self) -> Array:
        return self.argument_rows().astype(float)

    def _eigenvalues(self, point: Array) -> Array:
        return self.plain.eigenvalues(rotated_pairs(point, self.plain.heads)) / SQRT2

    def _nearest(self, point: Array) -> Array:
        return rotated_pairs(self.plain.project(rotated_pairs(point, self.plain.heads)), self.plain.heads)

    def entry_margins(self, point: Array) -> Array:
        first = self.plain.heads
        squares = self.plain.tail_dot(point, point) - point[first + 1] ** 2
        share = np.nan_to_num(np.clip(1 - squares / (2 * point[first] * point[first + 1]), 0.0, 1.0))
        return self.plain.spread(share) * self.row_scales(np.abs(point))

    def violation(self, point: Array) -> Array:
        """That of `plain`, in a form that loses no digits when one spectral value is far larger than the other."""
        first = self.plain.heads
        tail = point.copy()
        u = point[first]
        v = point[first + 1]
        tail[first + 1] = 0.0
        squares = self.plain.tail_dot(tail, tail)
        head = (u + v) / SQRT2
        radius = np.sqrt((u - v) ** 2 / 2 + squares)
        excess = (squares - 2 * u * v) / np.where(head > 0, radius + head, 1.0)
        return np.maximum(np.where(head > 0, excess, radius - head), 0.0)

    def row_scales(self, sizes: Array) -> Array:
        first = self.plain.heads
        result = self.plain.spread(np.sqrt(sizes[first] * sizes[first + 1]))
        result[first] = sizes[first]
        result[first + 1] = sizes[first + 1]
        return result
