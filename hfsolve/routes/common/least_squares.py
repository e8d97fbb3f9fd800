"""The two least-squares problems with which a solve begins. They settle the problems that have no cone to speak of."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.routes.common.program import Assembly
from hfsolve.routes.common.projection import Projection, Solution
from hfsolve.supervision.link import Link

_BLOWN_UP = 100.0


def least_squares_points(
    assembly: Assembly, projection: Projection, link: Link, near: Array, slack_change: Array | None
) -> tuple[Array, Solution]:
    """A solution of `A x = b` whose slack differs from `near`'s about as asked, and the least-norm dual's solve."""
    program = assembly.program
    identity = assembly.program.cone.identity()
    offer_contradictions(assembly, projection, link)
    primal = projection.solve(slack_change, shift=program.b - program.A @ near, accurate=True)
    dual = projection.solve(gain=program.c, accurate=True)
    link.offer(Point(near + primal.x, assembly.dual(dual.multipliers, 0 * identity, identity)))
    return near + primal.x, dual


def offer_contradictions(assembly: Assembly, projection: Projection, link: Link) -> None:
    """Where a side's equations contradict each other, the regularised solve blows up along the proof of it.

    Solving for that direction again leaves nothing else, up to its sign.
    """
    program = assembly.program
    identity = assembly.program.cone.identity()
    if largest(y := projection.solve(shift=program.b).multipliers) > _BLOWN_UP * largest(program.b):
        for _ in range(2):
            y = projection.solve(shift=y / largest(y)).multipliers
        link.offer(Point(dual=assembly.dual(np.sign(program.b @ y) * y, 0 * identity, identity), ray=True))
    if largest(x := projection.solve(gain=program.c).x) > _BLOWN_UP * largest(program.c):
        for _ in range(2):
            x = projection.solve(gain=x / largest(x)).x
        link.offer(Point(-np.sign(program.c @ x) * x, ray=True))
