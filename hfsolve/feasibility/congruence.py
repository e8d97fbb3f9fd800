"""Bring one side's point onto its equations without leaving its cones, by Gauss-Newton steps on its factor.

A step is the congruence `Y <- (I + W) Y (I + W)`, or its like in the other cones. So it needs no factor in hand, and
no eigendecomposition. It finishes where the splitting crawls, as it does towards a side with little or no interior.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.programs.packed import PackedProgram

# The start lies this share of the residual's typical eigenvalue inside, since a congruence never raises the rank.
_FLOOR = 0.01
# Conjugate gradients stop at this share of the residual.
_ACCURACY = 0.2
# A step must leave less than the first share of the residual. Above the second, the damping is halved.
_USEFUL, _DAMPED = 0.8, 0.4
# Against the point: a residual that is only rounding.
_NEGLIGIBLE_RESIDUAL = 1e-13


class Restored(NamedTuple):
    """`point` meets the side's equations once x and y have changed so, and is `residual` away from the cones."""

    point: Array
    residual: Array
    x_change: Array
    y_change: Array


class Repair:
    """For a linear objective, and cones that are their own duals. `count` is called for each product."""

    def __init__(
        self, program: PackedProgram, system: ProximalSystem, weights: Array, is_dual: bool, count: Callable[[], None]
    ) -> None:
        self._program = program
        self._system = system
        self._weights = weights
        self._is_dual = is_dual
        self._count = count
        self.products = 0

    def _split(self, change: Array, accurate: bool = False) -> tuple[Array, Array, Array]:
        """The part of a change that breaks the side's equations, and the changes of x and y that go with the rest."""
        program = self._program
        solution = self._system.solve(change, 0.0, 0 * program.b, accurate)
        x, y = solution.x, -solution.multipliers
        in_range = self._weights * (program.operator @ x)
        return (in_range, 0 * x, y) if self._is_dual else (change - in_range, x, 0 * y)

    def steps(self, base: Array, residual: Array, most_products: int) -> Iterator[Restored]:
        """From a point on the side's equations, to others ever nearer to its cones. A step takes so many products."""
        program = self._program
        typical = program.cone.typical_eigenvalues(residual)
        point = (
            program.cone.project(base, 0 * typical)
            + _FLOOR * np.repeat(typical, program.cone.sizes) * program.cone.identity
        )
        residual = self._split(base - point, accurate=True)[0]
        damping = 1.0
        while (size := np.linalg.norm(residual)) > _NEGLIGIBLE_RESIDUAL * np.linalg.norm(base):
            times_point = program.cone.multiplier(point)
            step = self._direction(times_point, residual, damping * size, most_products)
            times_step = program.cone.multiplier(step)
            change = times_step(point)
            point = point + 2 * (change + times_step(change)) - times_point(times_step(step))
            residual, x, y = self._split(base - point, accurate=True)
            if not (left := np.linalg.norm(residual) / size) < _USEFUL:
                return
            yield Restored(point + residual, residual, -x, -y)
            damping /= 2 if left > _DAMPED else 1

    def _direction(self, times_point: Callable[[Array], Array], residual: Array, shift: float, most: int) -> Array:
        """By conjugate gradients on `2 split(point o step) + shift step = residual`."""

        def multiply(direction: Array) -> Array:
            self.products += 1
            self._count()
            return 2 * self._split(times_point(direction))[0] + shift * direction

        return conjugate_gradients(multiply, residual, _ACCURACY, most)
