"""Least squares in a scaling's norm, with which every solve begins and of which each Newton step is one."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.programs.conic import Assembly, HyperbolicProgram
from hfsolve.supervision.link import Link

# A fitted direction counts as interior from this least eigenvalue on.
USEFUL_RECESSION = 0.01


class Fit(NamedTuple):
    """`remainder` is `target - W G x`."""

    x: Array
    multipliers: Array
    remainder: Array


class LeastSquares(Protocol):
    def fit(self, target: Array | None, gain: Array | None, shift: Array | None, tolerance: float = 0.0) -> Fit:
        """Minimise `|W G x - target|^2 / 2 + x'Px / 2 - gain.x` subject to `A x = shift`. None stands for zero.

        An iterative solver may leave a gradient whose entries are as large as `tolerance`.
        """

    def contradictions(self) -> tuple[Array | None, Array | None]:
        """A y with `A'y = 0 < b.y`, and an x that no constraint sees with `c.x < 0`, where there seem to be such."""


def offer_contradictions(assembly: Assembly, solver: LeastSquares, link: Link) -> None:
    y, x = solver.contradictions()
    if y is not None:
        identity = assembly.program.cone.identity()
        link.offer(Point(dual=assembly.dual(y, 0 * identity, identity), ray=True))
    if x is not None:
        link.offer(Point(x, ray=True))


def least_squares_points(
    assembly: Assembly, solver: LeastSquares, link: Link, near: Array, slack_change: Array | None
) -> tuple[Array, Fit]:
    """A solution of `A x = b` whose slack differs from `near`'s about as asked, and the least-norm dual's fit.

    They settle the problems that have no cone to speak of.
    """
    program = assembly.program
    offer_contradictions(assembly, solver, link)
    x = near + solver.fit(slack_change, None, program.b - program.A @ near).x
    dual = solver.fit(None, program.c, None)
    if not link.problem.is_dense or largest(dual.remainder) <= 1e-9 * largest(program.c):
        identity = program.cone.identity()
        link.offer(Point(x, assembly.dual(dual.multipliers, 0 * identity, identity)))
    return x, dual


def recession_direction(
    program: HyperbolicProgram, solver: LeastSquares, target: Array, ignored: Array | None = None
) -> Array | None:
    """From a fit to `target`: an x with `A x = 0` whose image has the least eigenvalue 1, off the `ignored` rows."""
    x = solver.fit(target, None, None).x
    image = program.operator @ x
    rate = program.cone.least(image if ignored is None else np.where(ignored, program.cone.identity(), image))
    return x / rate if rate > USEFUL_RECESSION else None
