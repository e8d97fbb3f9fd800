"""Three-dimensional cones with a barrier of degree 3, as the routes take them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import ConeScaling
from hfsolve.cones.nonsymmetric import ClosedFormCone, bisect
from hfsolve.linalg.arrays import Array, Sparse, rank_within, row_of_entries
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.symmetric import triangular_root
from hfsolve.paper.smoothing import Smoothed
from hfsolve.runtime.workers import Workers

# A step along a direction is sought between these multiples of the points' ratio in size, to about 1e-12.
_LONGEST_STEP, _HALVINGS = 1e12, 48
_FINEST = 1e-15
# Nearer to its own central path than this, a cone's second secant is all rounding.
_CENTRAL = 1e-7
_COMPLEX_STEP = 1e-30
# A step's length is sought up to this, with so many halvings.
_LONGEST, _LENGTH_HALVINGS = 1.25, 12


class Cones3d(ClosedFormCone):
    """Methods that take `points` want a row for each cone. The identity is minus the barrier's gradient at itself."""

    @property
    def degree(self) -> int:
        return 3 * self.count

    @abstractmethod
    def identity(self) -> Array: ...

    @abstractmethod
    def margins(self, points: Array, dual: bool) -> Array:
        """Positive exactly in the interior of the cone, or of its dual."""

    @abstractmethod
    def log_barrier(self, points: Array) -> tuple[Array, Array]:
        """Minus the barrier, and its gradient."""

    @abstractmethod
    def hessian_roots(self, points: Array) -> Array:
        """A stack of B with `B'B` the barrier's Hessian. It must be analytic, since it is called at complex points."""

    @abstractmethod
    def conjugate(self, duals: Array) -> Array:
        """The points at which the gradient of `log_barrier` is these."""

    @abstractmethod
    def nearest(self, points: Array) -> Array:
        """The projection onto the cone."""

    @abstractmethod
    def among(self, chosen: Array) -> Cones3d:
        """The cones of a mask."""

    def is_interior(self, points: Array, dual: bool = False) -> Array:
        with np.errstate(all="ignore"):
            return self.margins(points, dual) > 0

    def entry_steps(self, point: Array, interior: Array, dual: bool) -> Array:
        """For each cone, the least t that puts `point + t interior` inside."""
        points = point.reshape(-1, 3)
        ways = interior.reshape(-1, 3)
        unit = _FINEST * (np.abs(points).max(axis=1) + 1e-290) / np.abs(ways).max(axis=1)
        end = np.full(self.count, np.arcsinh(_LONGEST_STEP / _FINEST))
        found = bisect(
            lambda u: self.is_interior(points + (unit * np.sinh(u))[:, None] * ways, dual), -end, end, _HALVINGS
        )
        return unit * np.sinh(found)

    def least(self, point: Array) -> float:
        return self.least_on_side(point, 0.0, dual=False)

    def lift(self, point: Array, interior: Array) -> float:
        return self.lift_on_side(point, interior, dual=True)

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return NonsymmetricScaling(self, s, z)

    @property
    def projection_work(self) -> int:
        return 5000 * self.size

    def project(self, point: Array, tolerance: float = 0.0) -> Array:
        return self.nearest(point.reshape(-1, 3)).ravel()

    def least_on_side(self, point: Array, tolerance: float, dual: bool) -> float:
        return -self.lift_on_side(point, self.identity(), dual)

    def is_inside(self, point: Array, dual: bool) -> bool:
        return bool(self.is_interior(point.reshape(-1, 3), dual).all())

    def lift_on_side(self, point: Array, interior: Array, dual: bool) -> float:
        return float(self.entry_steps(point, interior, dual).max())

    def interior_point(self) -> Array:
        return self.identity()

    def step_into_domain(self, point: Array) -> Array:
        points = point.reshape(-1, 3)
        steps = np.zeros(points.shape)
        if (outside := ~self.holds(points, steps)).any():
            steps[outside] = self.among(outside).nearest(points[outside]) - points[outside]
        return steps.ravel()

    def barrier(self, point: Array) -> Smoothed | None:
        if not self.is_interior(points := point.reshape(-1, 3)).all():
            return None
        values, gradients = self.log_barrier(points)
        at_identity = self.log_barrier(self.identity().reshape(-1, 3))[0]
        return Smoothed(np.nan, float((values - at_identity).sum()), gradients.ravel())

    def scaling(self, direction: Array) -> Scaling3d:
        return Scaling3d(self, triangular_root(self.hessian_roots(direction.reshape(-1, 3))))

    def gram_builder(self, operator: Sparse, workers: Workers | None = None) -> Callable[[Scaling3d], list[Cliques]]:
        cone, row = np.divmod(row_of_entries(operator), 3)
        pairs, pair_of_entry = np.unique(cone * operator.shape[1] + operator.indices, return_inverse=True)
        owner, variable = np.divmod(pairs, operator.shape[1])
        slot = rank_within(owner)
        variables = np.zeros((self.count, slot.max(initial=0) + 1), np.int64)
        variables[owner, slot] = variable
        stacked = np.zeros((self.count, 3, variables.shape[1]))
        stacked[cone, row, slot[pair_of_entry]] = operator.data

        def gram(scaling: Scaling3d) -> list[Cliques]:
            scaled = scaling.matrices @ stacked
            return [Cliques(variables, scaled.mT @ scaled)]

        return gram


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix of a stack, times its own vector."""
    return np.einsum("kij,kj->ki", matrices, vectors.reshape(len(matrices), -1))


@dataclass(frozen=True)
class Scaling3d:
    cone: Any
    matrices: Array

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.matrices)

    def apply(self, point: Array) -> Array:
        return times(self.matrices, point).ravel()

    def apply_each(self, points: Array) -> Array:
        """To each row."""
        return (self.matrices @ points.T.reshape(len(self.matrices), 3, len(points))).reshape(points.T.shape).T

    def adjoint(self, covector: Array) -> Array:
        return times(self.matrices.mT, covector).ravel()

    def undo(self, point: Array) -> Array:
        return times(self._inverses, point).ravel()

    def undo_adjoint(self, covector: Array) -> Array:
        return times(self._inverses.mT, covector).ravel()


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ki,ki->k", left, right)[:, None]


class NonsymmetricScaling(ConeScaling):
    """W'W takes s to z, and the point whose gradient z is to the gradient at s (Dahl and Andersen, 2022)."""

    def __init__(self, cone: Cones3d, s: Array, z: Array) -> None:
        self.cone = cone
        self._s = s = s.reshape(-1, 3)
        self._z = z = z.reshape(-1, 3)
        if not (cone.is_interior(s) & cone.is_interior(z, dual=True)).all():
            raise LinAlgError(f"not interior to the {cone.name} cone")
        self._gradient = cone.log_barrier(s)[1]
        shadow = cone.conjugate(z)
        mu = _dot(s, z) / 3
        self._hessian = cone.scaling(s)
        first = z / np.sqrt(3 * mu)
        off_s = s - mu * shadow
        off_z = z - mu * self._gradient
        across = np.cross(s, off_s)
        lengths = np.linalg.norm(self._hessian.undo_adjoint(across).reshape(-1, 3), axis=1, keepdims=True)
        matrices = np.stack([first, off_z / np.sqrt(_dot(off_s, off_z)), across * np.sqrt(mu) / lengths], axis=1)
        central = ~(_dot(off_s, off_z) > _CENTRAL * mu).ravel()
        if central.any():
            roots = self._hessian.matrices[central]
            rest = roots - times(roots, s[central])[:, :, None] * self._gradient[central][:, None, :] / 3
            rows = np.concatenate([first[central][:, None, :], np.sqrt(mu[central])[:, :, None] * rest], axis=1)
            matrices[central] = triangular_root(rows)
        self.W = Scaling3d(cone, matrices)
        self.point = self.W.apply(s)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        """The second-order term is half the barrier's third derivative, taken by a complex step."""
        step = self.W.undo(ds).reshape(-1, 3)
        other = self._hessian.undo(self._hessian.undo_adjoint(self.W.adjoint(dz)))
        roots = self.cone.hessian_roots(self._s + 1j * _COMPLEX_STEP * step)
        third = times(roots.mT, times(roots, other)).imag / _COMPLEX_STEP
        return self.W.undo_adjoint(mu * self._gradient + third / 2)

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        return self._length(self._s, self.W.undo(ds), False), self._length(self._z, self.W.adjoint(dz), True)

    def _length(self, points: Array, step: Array, dual: bool) -> float:
        def is_inside(length: float) -> bool:
            return bool(self.cone.is_interior(points + length * step.reshape(-1, 3), dual).all())

        low = 0.0
        high = _LONGEST
        if is_inside(high):
            return high
        for _ in range(_LENGTH_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_inside(middle) else (low, middle)
        return low
