"""The homogeneous self-dual embedding, seen from one interior point e in its Nesterov-Todd scaling.

H is the subspace of (s, z, tau, kappa) for which some (x, y) has `A x = b tau`, `s = G x + h tau`,
`A'y + G'z = c tau` and `kappa = b.y - h.z - c.x`. Its points in the cone are solutions or certificates.
"""

from __future__ import annotations

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.product import ProductScaling
from hfsolve.linalg.arrays import Array
from hfsolve.newton.direct import Projector
from hfsolve.paper.smoothing import Smoothed
from hfsolve.paper.track import Objective
from hfsolve.routes.common.start import Embedded
from hfsolve.runtime.workers import Workers

# From this many rows on, the primal and the dual half of a projection are worth a thread each.
_THREADED_SIZE = 5000


class SelfDualScaling:
    """A point is one vector: the scaled (s, z, tau, kappa), and then the x and y that go with it."""

    def __init__(self, projector: Projector, e: Embedded, workers: Workers) -> None:
        self._program = projector.program
        self._workers = workers
        program = self._program
        size = self._program.cone.size
        self._balance = program.cone.balance(e.s, e.z)
        self._projection = projector.update(self._balance)
        self._middle = self._balance.apply(e.s)
        self._root = float(np.sqrt(e.tau * e.kappa))
        # Rounding in W must show up as a residual, or no round would remove it.
        self._e = e._replace(z=self._balance.adjoint(self._middle))
        inner = program.cone.scaling(self._middle)
        pair = Nonnegative(2).scaling(np.full(2, self._root))
        self._to_identity = ProductScaling([*inner.scalings, *inner.scalings, pair])
        self.cone = self._to_identity.cone
        self._s = slice(0, size)
        self._z = slice(size, 2 * size)
        self._scaled = slice(0, 2 * size + 2)
        self.e = self._join(self._middle, self._middle, self._root, self._root, e.x, e.y)
        self._span_subspace()

    @staticmethod
    def _join(s: Array, z: Array, tau: float, kappa: float, x: Array, y: Array) -> Array:
        return np.concatenate([s, z, [tau, kappa], x, y])

    def _span_subspace(self) -> None:
        """Let L be `{W G x : A x = 0}`. H is the part of L x L' x {0} x R that is orthogonal to one vector, plus
        the line of another. Both come from the least-norm points of the primal and dual affine sets, which are
        computed as corrections to e, since those stay small when W is extreme."""
        program = self._program
        projection = self._projection
        e = self._e
        middle = self._middle
        slack_residual = self._balance.apply(program.operator @ e.x + program.constant * e.tau - e.s)
        primal = projection.solve(-slack_residual, rhs_y=program.b * e.tau - program.A @ e.x, accurate=True)
        dual = projection.solve(rhs_x=program.c * e.tau - program.A.T @ e.y - program.adjoint @ e.z, accurate=True)
        along = projection.solve(middle, accurate=True)
        primal_step = slack_residual + projection.image(primal.x)
        dual_step = -dual.residual
        tangent = projection.image(along.x)
        normal = along.residual
        z = e.z + self._balance.adjoint(dual_step)
        self.projects_inside = program.cone.barrier(middle + 2 * primal_step) is not None
        self.projected = e._replace(x=e.x + primal.x, y=e.y + dual.multipliers, z=z)

        least_s, least_z = middle - tangent + primal_step, middle - normal + dual_step
        x = e.x + primal.x - along.x
        y = e.y + dual.multipliers + along.multipliers
        line = self._join(least_s, least_z, self._root, 0.0, x, y)
        in_tangent = tangent + projection.image(dual.x)
        in_normal = normal - primal.residual
        cut = self._join(
            in_tangent, in_normal, 0.0, self._root, along.x + dual.x, primal.multipliers - along.multipliers
        )
        self._axes = np.empty((3, len(line)))
        self._axes[0], self._axes[1] = (axis / np.linalg.norm(axis[self._scaled]) for axis in (line, cut))
        overlaps = self._axes[:2, self._scaled] @ self.e[self._scaled]
        projected = self._join(tangent, normal, 0.0, self._root, along.x, -along.multipliers)
        projected += (overlaps * [1, -1]) @ self._axes[:2]
        self._axes[2] = projected / np.linalg.norm(projected[self._scaled])
        # H is orthogonal to its own mirror image, so this has the same inner product with e as e has.
        self.start = 2 * projected

    def ascent(self, covector: Array) -> Array:
        """The projection onto the part of H that is orthogonal to e."""
        projection = self._projection
        for_z = covector[self._z]

        def primal() -> tuple[Array, Array]:
            solution = projection.solve(covector[self._s])
            return projection.image(solution.x), solution.x

        def dual() -> tuple[Array, Array]:
            solution = projection.solve(for_z)
            return solution.residual, -solution.multipliers

        (s, x), (z, y) = self._workers.run([primal, dual], len(for_z) >= _THREADED_SIZE)
        result = self._join(s, z, 0.0, covector[-1], x, y)
        result += (self._axes[:, self._scaled] @ covector * [1, -1, -1]) @ self._axes
        return result

    def least(self, point: Array) -> float:
        return self.cone.least(self._to_identity.apply(point[self._scaled]))

    def smoothing(self, mu: float) -> Objective:
        def evaluate(point: Array) -> Smoothed:
            least, value, gradient = self.cone.smooth(self._to_identity.apply(point[self._scaled]), mu)
            return Smoothed(least, value, self._to_identity.adjoint(gradient))

        return Objective(evaluate, self.ascent)

    def centrality(self) -> Objective:
        return Objective(lambda point: self.cone.weighted_barrier(point[self._scaled]), self.ascent)

    @property
    def duality_measure(self) -> float:
        """The mean complementarity of e, which is the square of its typical scaled eigenvalue."""
        return float(self.e[self._scaled] @ self.e[self._scaled]) / self.cone.degree

    def unscale(self, point: Array) -> Embedded:
        e = self._e
        variables = len(self._e.x)
        tau, kappa = point[self._z.stop : self._scaled.stop] / self._root * [e.tau, e.kappa]
        x, y = np.split(point[self._scaled.stop :], [variables])
        return Embedded(x, y, self._balance.undo(point[self._s]), self._balance.adjoint(point[self._z]), tau, kappa)
