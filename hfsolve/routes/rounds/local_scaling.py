"""A program seen from one distinguished direction e, in the barrier's inner product at e."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.newton.direct import Projector
from hfsolve.paper.smoothing import Smoothed
from hfsolve.paper.track import Objective


class Normal(NamedTuple):
    """A scaled covector that is normal to the level set: `A'y + G'W'z = weight c`."""

    z: Array
    y: Array
    weight: float

    def plus(self, multiple: float, other: Normal) -> Normal:
        return Normal(self.z + multiple * other.z, self.y + multiple * other.y, self.weight + multiple * other.weight)


class LocalScaling:
    """Points are displacements of x from e, so that rounding never leaves the affine set.

    Raises LinAlgError unless e is interior.
    """

    def __init__(self, projector: Projector, x: Array, slack: Array) -> None:
        self.program = projector.program
        self.x = x
        self.slack = slack
        self.scaling = self.program.cone.scaling(slack)
        self.projection = projector.update(self.scaling)
        self.cone = self.scaling.cone
        self.identity = self.cone.identity()
        # For each mu, and so for each track, the last gradient that it computed.
        self.latest_gradients: dict[float, Array] = {}
        self._uphill = self.projection.solve(rhs_x=self.program.c, accurate=True)
        # The squared norm of the objective on the affine set.
        self.steepness = float(self.program.c @ self._uphill.x)
        if not self.steepness > 0:
            raise LinAlgError("the objective is constant on the affine set")

    @property
    def descent(self) -> Array:
        """The steepest way down, of unit length."""
        return -self._uphill.x / np.sqrt(self.steepness)

    def least(self, point: Array) -> float:
        return self.scaling.least_after(self.program.operator @ point)

    def ascent(self, covector: Array) -> Array:
        """P of the paper: the projection onto the level set's subspace."""
        x = self.projection.solve(rhs_x=covector).x
        return x - self._uphill.x * (self.program.c @ x / self.steepness)

    def smoothed_gradient(self, point: Array, mu: float) -> Smoothed:
        return self.scaling.smooth_after(self.program.operator @ point, mu)

    def smoothing(self, mu: float) -> Objective:
        """Problem (4.1)."""

        def evaluate(point: Array) -> Smoothed:
            least, value, gradient = self.smoothed_gradient(point, mu)
            self.latest_gradients[mu] = gradient
            return Smoothed(least, value, self.projection.pull_back(gradient))

        return Objective(evaluate, self.ascent)

    def centrality(self) -> Objective:
        """ln p on a level set."""

        def evaluate(point: Array) -> Smoothed | None:
            barrier = self.program.cone.barrier(self.slack + self.program.operator @ point)
            return barrier and barrier._replace(gradient=self.program.adjoint @ barrier.gradient)

        return Objective(evaluate, self.ascent)

    def normal(self, covector: Array) -> Normal:
        """`covector - P(covector)`. A second pass removes what rounding left of the tangential part."""
        z = covector
        y = np.zeros(len(self.program.b))
        weight = 0.0
        for _ in range(2):
            residual = self.projection.pull_back(z) + self.program.A.T @ y - weight * self.program.c
            solution = self.projection.solve(rhs_x=residual, accurate=True)
            along = float(self.program.c @ solution.x) / self.steepness
            z = z - self.projection.image(solution.x - along * self._uphill.x)
            y = y - solution.multipliers + along * self._uphill.multipliers
            weight += along
        return Normal(z, y, weight)

    @cached_property
    def central_normal(self) -> Normal:
        """The normal part of the barrier's gradient: a dual interior point if e is central enough."""
        return self.normal(self.identity)

    @property
    def has_dual_interior(self) -> bool:
        return self.cone.barrier(self.central_normal.z) is not None

    @property
    def eccentricity(self) -> float:
        """|P(identity)|, which is 0 at the level set's analytic centre."""
        return float(np.linalg.norm(self.identity - self.central_normal.z))
