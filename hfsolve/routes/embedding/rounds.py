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
from hfsolve.routes.embedding.self_dual import SelfDualFrame
from hfsolve.supervision.link import Link
from hfsolve.supervision.outcomes import Stalled

# The track ends after the most iterates, or after the least once lambda_min is above -_GOOD.
_LEAST_ITERATES, _MOST_ITERATES, _GOOD = 8, 24, 0.8
_MEMORY, _CENTRING_STEPS = 12, 3
# mu ln n is -lambda_min, but at least this. It is renewed when -lambda_min has halved.
_LEAST_SMOOTHING = 0.5
# The next e is the track's point plus `_PULL * -lambda_min + _LEAST_PULL` times the old e.
_PULL, _LEAST_PULL = 1.2, 0.05
# The route has stalled when this many rounds fail to halve the weight of the first e, or that weight is spent.
_PATIENCE, _SPENT = 15, 1e-24


def solve_by_embedding(assembly: Assembly, link: Link, stepping: Stepping, start: Point | None) -> NoReturn:
    """Ends by raising Finished, Stop or InsufficientProgress."""
    projector = Projector(assembly.program, link.workers, keep_equations=False)
    cone = assembly.program.cone
    weights = [1.0]
    last = None
    reason = "the rounds no longer close the gap"
    try:
        e = cold_start(assembly, projector.update(cone.scaling(cone.identity())), link)
        on_equations = e.x
        if start is not None and start.x is not None and start.dual is not None:
            e = warm_start(assembly.program, e, start.x, start.dual.y, assembly.flatten(start.dual))
        while weights[-1] > _SPENT and (len(weights) <= _PATIENCE or weights[-1] < weights[-1 - _PATIENCE] / 2):
            link.new_round()
            link.check_limits()
            frame = SelfDualFrame(projector, e, link.workers)
            # Where a side has an interior, its projection onto the equations is feasible long before e is.
            _offer(assembly, link, frame.projected, frame.projects_inside)
            if e.tau < RAY_RATIO * e.kappa:  # this meets `A x = 0` even while tau has not vanished
                link.offer(Point(frame.projected.x - e.tau * on_equations, ray=True))
            point, pull = _round(frame, link, stepping)
            e = frame.unscale(point)
            weights.append(weights[-1] * pull / (1 + pull))
            last = _offer(assembly, link, e)
    except LinAlgError as error:
        reason = str(Stalled.by_rounding(error))
    raise InsufficientProgress(reason, last and link.chain.invert(last))


def _offer(assembly: Assembly, link: Link, e: Embedded, may_be_interior: bool = False) -> Point:
    point = Point(e.x / e.tau, assembly.dual(e.y / e.tau, e.z / e.tau, e.s))
    link.offer(point, may_be_interior=may_be_interior)
    if e.tau < RAY_RATIO * e.kappa:
        link.offer(Point(e.x, assembly.dual(e.y, e.z, e.s), ray=True))
    return point


def _round(frame: SelfDualFrame, link: Link, stepping: Stepping) -> tuple[Array, float]:
    """The next e, and the multiple of the old one that it holds."""
    point, least = _maximise_least(frame, link, stepping)
    if not np.isfinite(least):
        raise LinAlgError("the projection broke down")
    pull = _PULL * max(0.0, -least) + _LEAST_PULL
    point = (point + pull * frame.e) / (1 + pull)
    least = (least + pull) / (1 + pull)
    for step in islice(lbfgs(frame.centrality(), point, FIRST_L / least**2 / frame.duality_measure), _CENTRING_STEPS):
        link.count(step, "centre")
        if step.accepted:
            point = step.point
    return point, pull


def _maximise_least(frame: SelfDualFrame, link: Link, stepping: Stepping) -> tuple[Array, float]:
    stepper = stepping.continuing(_MEMORY)
    log_n = log_degree(frame.cone.degree)
    point = frame.start
    least = frame.least(frame.start)
    used = 0
    lipschitz_1 = FIRST_L / frame.duality_measure
    while True:
        depth = max(-least, _LEAST_SMOOTHING)
        for step in stepper(frame.smoothing(depth / log_n), point, lipschitz_1 * log_n / depth):
            link.count(step, COARSE, depth / log_n)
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
