"""The first point of a primal-dual route."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from hfsolve.feasibility.least_squares import least_squares_points
from hfsolve.linalg.arrays import Array, largest
from hfsolve.newton.protocol import Factorisation
from hfsolve.programs.conic import Assembly, HyperbolicProgram
from hfsolve.termination.context import SolverContext

# A warm start keeps at least this share of the cold one, which keeps it off the boundary.
_LEAST_COLD_SHARE = 1e-8
# Rays are tried once tau is this small against kappa.
RAY_RATIO = 1e-3


class Embedded(NamedTuple):
    """A point of the homogeneous embedding, with s and z interior. It need not meet the equations."""

    x: Array
    y: Array
    s: Array
    z: Array
    tau: float
    kappa: float

    def times(self, multiple: float) -> Embedded:
        return Embedded(*(multiple * part for part in cast(Iterable[Any], self)))

    def plus(self, other: Embedded) -> Embedded:
        return Embedded(*map(operator.add, self, other))


def cold_start(assembly: Assembly, solver: Factorisation, context: SolverContext) -> Embedded:
    """The least-norm points of the two affine sets, pushed into the cone. `solver` is for the identity's scaling."""
    program = assembly.program
    cone = assembly.program.cone
    identity = cone.identity()
    x, dual = least_squares_points(assembly, solver, context, np.zeros(len(program.c)), -program.constant)
    weighted = cone.weighted_barrier(identity)
    assert weighted is not None
    central = np.sqrt(weighted.gradient * identity)

    def inside(point: Array) -> Array:
        point = point + identity * max(-1.5 * cone.least(point), 0.0)
        return point + central * (identity @ point / cone.degree + 1e-3 * largest(point) or 1.0)

    s = inside(program.slack(x))
    z = inside(-dual.residual)
    return Embedded(x, dual.multipliers, s, z, 1.0, float(s @ z) / float(weighted.gradient @ identity))


def warm_start(program: HyperbolicProgram, cold: Embedded, x: Array, y: Array, z: Array) -> Embedded:
    """Blend in as much of the cold start as matches the given point's distance from a solution."""
    warm = Embedded(x, y, program.slack(x), z, 1.0, 0.0)

    def error(e: Embedded) -> float:
        primal = np.r_[program.A @ e.x - program.b, program.slack(e.x) - e.s]
        return largest(primal) + largest(program.transposed_A @ e.y + program.adjoint @ e.z - program.gradient(e.x))

    outside = max(program.cone.lift(warm.s, cold.s), program.cone.lift(z, cold.z))
    distances = 2 * outside, abs(warm.s @ z) / (cold.s @ cold.z), error(warm) / error(cold), _LEAST_COLD_SHARE
    share = min(max(distances), 1.0)
    return warm.times(1 - share).plus(cold.times(share))
