"""The first iterate."""

from __future__ import annotations

from contextlib import suppress
from typing import cast

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.feasibility.interior import guess_interior
from hfsolve.feasibility.least_squares import recession_direction, submit_contradictions
from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.newton.protocol import NewtonSystem
from hfsolve.paper.smoothing import Smoothed
from hfsolve.programs.conic import Assembly, HyperbolicProgram
from hfsolve.routes.common.start import Embedded, cold_start, warm_start
from hfsolve.routes.primal_dual.scalings import Scalings
from hfsolve.termination.context import SolverContext

# Off the embedding, a start that is too small for a large problem's curved cones makes every step short.
_START_FACTOR = 50.0
# A start with cones that are not self-dual is this many times the least that could be central.
_START_MARGIN = 3.0


def initial_point(
    assembly: Assembly, system: NewtonSystem, context: SolverContext, homogeneous: bool, given: Point | None
) -> tuple[Embedded, bool]:
    """With whether its x is feasible, in which case that of every later iterate is."""
    program = assembly.program
    if not (program.self_dual or homogeneous):
        return _guessed(assembly, system, context, given)
    identity = program.cone.identity()
    solver = system.update(program.cone.scaling(identity))
    warm = None
    if given is not None and given.x is not None and given.dual is not None and not program.needs_witnesses:
        warm = Embedded(given.x, given.dual.y, program.slack(given.x), assembly.flatten(given.dual), 1.0, 0.0)
    if not program.self_dual:
        submit_contradictions(assembly, solver, context)
        cold = Embedded(0 * program.c, 0 * program.b, identity, _central_multiplier(program, identity), 1.0, 1.0)
        if warm is None:
            return cold, False
        share = min(0.01 + 3 * max(-program.cone.least(warm.s), program.cone.lift(warm.z, identity), 0.0), 1.0)
        return warm.times(1 - share).plus(cold.times(share)), False

    first = cold_start(assembly, solver, context)
    if warm is not None:
        first = warm_start(program, first, warm.x, warm.y, warm.z)
    if homogeneous or warm is not None:
        return first._replace(kappa=first.kappa * homogeneous), False
    factor = _START_FACTOR if context.problem.is_curved and not context.problem.is_dense else 1.0
    first = first._replace(s=factor * first.s, z=factor * first.z, kappa=0.0)
    if len(context.problem.matrices) and (direction := recession_direction(program, solver, identity)) is not None:
        x = first.x + largest(first.s) * direction
        if context.submit(Point(x), may_be_interior=True) and program.cone.least(program.slack(x)) > 0:
            return first._replace(x=x, s=program.slack(x)), True
    return first, False


def _central_multiplier(program: HyperbolicProgram, slack: Array) -> Array:
    return cast(Smoothed, program.cone.barrier(slack)).gradient


def _guessed(
    assembly: Assembly, system: NewtonSystem, context: SolverContext, given: Point | None
) -> tuple[Embedded, bool]:
    """The multipliers are central for the slack, which is that of an interior x where one can be guessed."""
    program = assembly.program
    x, is_interior = guess_interior(assembly, context, given.x if given else None)
    s = program.slack(x)
    if is_interior:
        context.submit(Point(x), may_be_interior=True)
        if given is not None and given.dual is not None:
            with suppress(LinAlgError):
                Scalings.at(program.cone, s, z := assembly.flatten(given.dual))
                return Embedded(x, given.dual.y, s, z, 1.0, 0.0), True
    else:
        s = s + program.cone.identity() * _START_MARGIN * (max(-program.cone.least(s), 0.0) + largest(s) or 1.0)
    # mu is a multiple of the objective's gradient in the barrier's local norm.
    slope = program.gradient(x)
    mu = (
        _START_MARGIN
        * abs(float(slope @ system.update(program.cone.scaling(s)).solve(rhs_x=slope, accurate=True).x)) ** 0.5
        or 1.0
    )
    return Embedded(x, np.zeros(len(program.b)), s, mu * _central_multiplier(program, s), 1.0, 0.0), is_interior
