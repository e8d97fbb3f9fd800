"""The two least-squares problems with which a solve begins. They settle the problems that have no cone to speak of."""

from __future__ import annotations

from hfsolve.arrays import Array, largest
from hfsolve.builder.program import Assembly
from hfsolve.linalg.projection import Projection, Solution
from hfsolve.result import Point
from hfsolve.solver.monitor import Monitor

_BLOWN_UP = 100.0


def least_squares_points(
    assembly: Assembly, projection: Projection, monitor: Monitor, near: Array, slack_change: Array | None
) -> tuple[Array, Solution]:
    """A solution of `A x = b` whose slack differs from `near`'s about as asked, and the least-norm dual's solve."""
    program, identity = assembly.program, assembly.program.cone.identity()
    primal = projection.solve(slack_change, shift=program.b - program.A @ near, accurate=True)
    dual = projection.solve(gain=program.c, accurate=True)
    monitor.offer(Point(near + primal.x, assembly.dual(dual.multipliers, 0 * identity, identity)))
    # Where a side's equations contradict each other, the regularised solve blows up along the proof of it.
    # Solving for that direction again leaves nothing else.
    if largest(dual.x) > _BLOWN_UP * largest(program.c):
        monitor.offer(Point(-projection.solve(gain=dual.x / largest(dual.x)).x, ray=True))
    if largest(y := primal.multipliers) > _BLOWN_UP * largest(program.b):
        proof = projection.solve(shift=y / largest(y)).multipliers
        monitor.offer(Point(dual=assembly.dual(proof, 0 * identity, identity), ray=True))
    return near + primal.x, dual
