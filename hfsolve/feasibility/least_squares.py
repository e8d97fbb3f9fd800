"""The least-squares points with which a solve begins."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.newton.protocol import Factorisation, Solution
from hfsolve.programs.conic import Assembly, HyperbolicProgram
from hfsolve.termination.context import SolverContext

# A fitted direction counts as interior from this least eigenvalue on.
USEFUL_RECESSION = 0.01


def submit_contradictions(assembly: Assembly, solver: Factorisation, context: SolverContext) -> None:
    y, x = solver.contradictions()
    if y is not None:
        identity = assembly.program.cone.identity()
        context.submit(Point(dual=assembly.dual(y, 0 * identity, identity), ray=True))
    if x is not None:
        context.submit(Point(x, ray=True))


def least_squares_points(
    assembly: Assembly, solver: Factorisation, context: SolverContext, near: Array, slack_change: Array | None
) -> tuple[Array, Solution]:
    """A solution of `A x = b` whose slack differs from `near`'s about as asked, and the least-norm dual's fit.

    They settle the problems that have no cone to speak of.
    """
    program = assembly.program
    submit_contradictions(assembly, solver, context)
    x = near + solver.solve(slack_change, rhs_y=program.b - program.A @ near, accurate=True).x
    dual = solver.solve(rhs_x=program.c, accurate=True)
    if not context.problem.is_dense or largest(dual.residual) <= 1e-9 * largest(program.c):
        identity = program.cone.identity()
        context.submit(Point(x, assembly.dual(dual.multipliers, 0 * identity, identity)))
    return x, dual


def recession_direction(
    program: HyperbolicProgram, solver: Factorisation, target: Array, ignored: Array | None = None
) -> Array | None:
    """From a fit to `target`: an x with `A x = 0` whose image has the least eigenvalue 1, off the `ignored` rows."""
    x = solver.solve(target, accurate=True).x
    image = program.operator @ x
    rate = program.cone.least(image if ignored is None else np.where(ignored, program.cone.identity(), image))
    return x / rate if rate > USEFUL_RECESSION else None
