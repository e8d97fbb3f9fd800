"""What the cones share that are not self-dual, but whose duals have closed forms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Constraint, ScalingGroups
from hfsolve.linalg.arrays import Array, Sparse

# The relative violations that are told apart, and the halvings between them.
_LEAST_VIOLATION, _MOST_VIOLATION, _VIOLATION_HALVINGS = 1e-16, 1e16, 12


def bisect(is_beyond: Callable[[Array], Array], low: Array, high: Array, halvings: int) -> Array:
    """For many monotone tests at once: a point just beyond where each begins to hold."""
    for _ in range(halvings):
        middle = (low + high) / 2
        beyond = is_beyond(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high


class Lifting(NamedTuple):
    """A point s is in the cone when some t puts `rows s + extra t` in `cones`."""

    rows: Sparse
    extra: Sparse
    cones: list[Constraint]


def each_cone(matrix: Array, count: int) -> Sparse:
    """One small matrix, for each of many cones."""
    return sp.csr_array(sp.kron(sp.eye_array(count), sp.csr_array(matrix), format="csr"))


class ClosedFormCone(Constraint):
    """`count` cones of `width` rows each. Their rows cannot be rescaled apart, so each is judged at its own size."""

    is_hyperbolic = False

    name: str

    def __init__(self, count: int, width: int) -> None:
        self.count = count
        self.width = width
        self.size = count * width

    @abstractmethod
    def holds(self, points: Array, margin: Array) -> Array:
        """For each row of `points`: whether moving its entries by at most `margin` brings it into the closed cone."""

    @abstractmethod
    def dual(self) -> ClosedFormCone: ...

    @abstractmethod
    def lifting(self) -> Lifting | None:
        """In the cones that the routes take; None if this is one."""

    def group_sizes(self) -> Array:
        return np.full(self.count, self.width)

    def measured_groups(self) -> ScalingGroups:
        return ScalingGroups(np.arange(self.size), np.arange(self.size), self.group_sizes())

    def row_scales(self, sizes: Array) -> Array:
        return sizes

    def relative_violation(self, point: Array, sizes: Array) -> Array:
        """For each cone, by what share of their sizes the entries must move to reach it."""
        points, tolerances = point.reshape(self.count, -1), sizes.reshape(self.count, -1)
        with np.errstate(all="ignore"):
            inside = self.holds(points, 0 * tolerances)
            if inside.all():
                return np.zeros(self.count)
            low, high = (np.full(self.count, np.log(violation)) for violation in (_LEAST_VIOLATION, _MOST_VIOLATION))
            logs = bisect(
                lambda log: self.holds(points, np.exp(log)[:, None] * tolerances), low, high, _VIOLATION_HALVINGS
            )
        return np.where(inside, 0.0, np.exp(logs))

    def violation(self, point: Array) -> Array:
        return self.relative_violation(point, np.ones(self.size))
