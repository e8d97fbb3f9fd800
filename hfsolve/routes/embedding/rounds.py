"""Rounds on the self-dual embedding, which needs no interior point of the problem and yields certificates.

The embedding is a hyperbolic program with a known e and the optimal value 0. So lambda_min never reaches 1/2,
MainAlgo never restarts, and one track runs while mu falls.
"""

from __future__ import annotations

from itertools import islice
from typing import NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.newton.direct import Projector
from hfsolve.paper.main_algo import COARSE, log_degree
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.adaptive_agm import FIRST_L
from hfsolve.routes.common.attempts import InsufficientProgress
from hfsolve.routes.common.lbfgs import lbfgs
from hfsolve.routes.common.start import RAY_RATIO, Embedded, cold_start, warm_start
from hfsolve.routes.common.stepping import Stepping
from hfsolve.routes.embedding.self_dual import SelfDualScaling
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled

# The track ends after the most iterates, or after the least once lambda_min is above -_GOOD.
_LEAST_ITERATES, _MOST_ITERATES, _GOOD = 8, 24, 0.8
_MEMORY, _CENTRING_STEPS = 12, 3
# mu ln n is -lambda_min, but at least this. It is renewed when -lambda_min has halved.
_LEAST_SMOOTHING = 0.5
# The next e is the track's point plus `_PULL * -lambda_min + _LEAST_PULL` times the old e.
_PULL, _LEAST_PULL = 1.2, 0.05
# The route has stalled when this many rounds fail to halve the weight of the first e, or that weight is spent.
_PATIENCE, _EXHAUSTED = 15, 1e-24


def solve_by_embedding(assembly: Assembly, context: SolverContext, stepping: Stepping, start: Point | None) -> NoReturn:
    """Ends by raising Finished, Stop or InsufficientProgress."""
    projector = Projector(assembly.program, context.workers, keep_equations=False)
    cone = assembly.program.cone
    weights = [1.0]
    last = None
    reason = "the rounds no longer close the gap"
    try:
        e = cold_start(assembly, projector.update(cone.scaling(cone.identity())), context)
        on_equations = e.x
        if start is not None and start.x is not None and start.dual is not None:
            e = warm_start(assembly.program, e, start.x, start.dual.y, assembly.flatten(start.dual))
        while weights[-1] > _EXHAUSTED and (len(weights) <= _PATIENCE or weights[-1] < weights[-1 - _PATIENCE] / 2):
            context.new_round()
            context.check_limits()
            local = SelfDualScaling(projector, e, context.workers)
            # Where a side has an interior, its projection onto the equations is feasible long before e is.
            _submit(assembly, context, local.projected, local.projects_inside)
            if e.tau < RAY_RATIO * e.kappa:  # this meets `A x = 0` even while tau has not vanished
                context.submit(Point(local.projected.x - e.tau * on_equations, ray=True))
            point, pull = _round(local, context, stepping)
            e = local.unscale(point)
            weights.append(weights[-1] * pull / (1 + pull))
            last = _submit(assembly, context, e)
    except LinAlgError as error:
        reason = str(Stalled.by_rounding(error))
    raise InsufficientProgress(reason, last and context.chain.invert(last))


def _submit(assembly: Assembly, context: SolverContext, e: Embedded, may_be_interior: bool = False) -> Point:
    point = Point(e.x / e.tau, assembly.dual(e.y / e.tau, e.z / e.tau, e.s))
    context.submit(point, may_be_interior=may_be_interior)
    if e.tau < RAY_RATIO * e.kappa:
        context.submit(Point(e.x, assembly.dual(e.y, e.z, e.s), ray=True))
    return point


def _round(local: SelfDualScaling, context: SolverContext, stepping: Stepping) -> tuple[Array, float]:
    """The next e, and the multiple of the old one that it holds."""
    point, least = _maximise_least(local, context, stepping)
    if not np.isfinite(least):
        raise LinAlgError("the projection broke down")
    pull = _PULL * max(0.0, -least) + _LEAST_PULL
    point = (point + pull * local.e) / (1 + pull)
    least = (least + pull) / (1 + pull)
    for step in islice(lbfgs(local.centrality(), point, FIRST_L / least**2 / local.duality_measure), _CENTRING_STEPS):
        context.count(step, "centre")
        if step.accepted:
            point = step.point
    return point, pull


def _maximise_least(local: SelfDualScaling, context: SolverContext, stepping: Stepping) -> tuple[Array, float]:
    stepper = stepping.continuing(_MEMORY)
    log_n = log_degree(local.cone.degree)
    point = local.start
    least = local.least(local.start)
    used = 0
    lipschitz_1 = FIRST_L / local.duality_measure
    while True:
        depth = max(-least, _LEAST_SMOOTHING)
        for step in stepper(local.smoothing(depth / log_n), point, lipschitz_1 * log_n / depth):
            context.count(step, COARSE, depth / log_n)
            used = used + 1
            lipschitz_1 = step.lipschitz * depth / log_n
            if step.least > least:
                point, least = step.point, step.least
            if used >= stepping.effort * (_LEAST_ITERATES if least > -_GOOD else _MOST_ITERATES):
                return point, least
            if step.accepted and max(-least, _LEAST_SMOOTHING) < depth / 2:
                break
        else:
            return point, least
