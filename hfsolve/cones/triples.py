"""Three-dimensional cones with a barrier of degree 3, as the routes take them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hfsolve.cones.nonsymmetric import ClosedFormCone, bisect
from hfsolve.linalg.arrays import Array, Sparse, rank_within, row_of_entries
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.symmetric import triangular_root
from hfsolve.paper.smoothing import Smoothed
from hfsolve.runtime.workers import Workers

# A step along a direction is sought between these multiples of the points' ratio in size, to about 1e-12.
_REACH, _HALVINGS = 1e12, 48
_FINEST = 1e-15


class Triples(ClosedFormCone):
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

    def is_interior(self, points: Array, dual: bool = False) -> Array:
        with np.errstate(all="ignore"):
            return self.margins(points, dual) > 0

    def entry_steps(self, point: Array, interior: Array, dual: bool) -> Array:
        """For each cone, the least t that puts `point + t interior` inside."""
        points = point.reshape(-1, 3)
        ways = interior.reshape(-1, 3)
        unit = _FINEST * (np.abs(points).max(axis=1) + 1e-290) / np.abs(ways).max(axis=1)
        end = np.full(self.count, np.arcsinh(_REACH / _FINEST))
        found = bisect(
            lambda u: self.is_interior(points + (unit * np.sinh(u))[:, None] * ways, dual), -end, end, _HALVINGS
        )
        return unit * np.sinh(found)

    def least(self, point: Array) -> float:
        return -float(self.entry_steps(point, self.identity(), dual=False).max())

    def lift(self, point: Array, interior: Array) -> float:
        return float(self.entry_steps(point, interior, dual=True).max())

    def barrier(self, point: Array) -> Smoothed | None:
        if not self.is_interior(points := point.reshape(-1, 3)).all():
            return None
        values, gradients = self.log_barrier(points)
        at_identity = self.log_barrier(self.identity().reshape(-1, 3))[0]
        return Smoothed(np.nan, float((values - at_identity).sum()), gradients.ravel())

    def scaling(self, direction: Array) -> TripleScaling:
        return TripleScaling(self, triangular_root(self.hessian_roots(direction.reshape(-1, 3))))

    def gram_builder(
        self, operator: Sparse, workers: Workers | None = None
    ) -> Callable[[TripleScaling], list[Cliques]]:
        cone, row = np.divmod(row_of_entries(operator), 3)
        pairs, pair_of_entry = np.unique(cone * operator.shape[1] + operator.indices, return_inverse=True)
        owner, variable = np.divmod(pairs, operator.shape[1])
        slot = rank_within(owner)
        variables = np.zeros((self.count, slot.max(initial=0) + 1), np.int64)
        variables[owner, slot] = variable
        stacked = np.zeros((self.count, 3, variables.shape[1]))
        stacked[cone, row, slot[pair_of_entry]] = operator.data

        def gram(scaling: TripleScaling) -> list[Cliques]:
            scaled = scaling.matrices @ stacked
            return [Cliques(variables, scaled.mT @ scaled)]

        return gram


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix of a stack, times its own vector."""
    return np.einsum("kij,kj->ki", matrices, vectors.reshape(len(matrices), -1))


@dataclass(frozen=True)
class TripleScaling:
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
