"""Run rounds until the verifier is satisfied."""

from __future__ import annotations

from itertools import islice

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.stepping import Stepping
from hfsolve.routes.rounds.bound import Bound
from hfsolve.routes.rounds.rounds import Rounds
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop

_MOST_ROUNDS = 300
# The route has stalled after this many rounds that each gained less than this share of the allowed gap.
_PATIENCE, _NEGLIGIBLE_PROGRESS = 8, 1e-4


def submit_bound(assembly: Assembly, context: SolverContext, bound: Bound, trace: Array) -> None:
    z = bound.z
    if assembly.program.self_dual and not bound.exact:
        # Only what falls outside the cone, and is cut off, then shows in the dual equations.
        z = z - bound.trace_price * trace
    context.submit(Point(dual=assembly.dual(bound.y, z, bound.slack)))


def solve_by_rounds(assembly: Assembly, context: SolverContext, stepping: Stepping, interior: Array) -> None:
    """Returns only by raising Finished, Stop or Stalled."""
    program = assembly.program
    rounds = Rounds(program, interior, context, stepping, shown=True)
    pending = None
    best = np.inf
    idle = 0
    widenings = 0
    try:
        for outcome in islice(rounds, _MOST_ROUNDS):
            objective = program.objective(outcome.x)
            bound = outcome.bound
            allowed = context.allowed_gap(objective)
            context.mark_centre(rounds.x)
            context.submit(Point(outcome.x))
            if outcome.ray is not None or rounds.widenings > widenings:
                context.submit(Point(outcome.x - interior if outcome.ray is None else outcome.ray, ray=True))
            widenings = rounds.widenings
            if bound is not None:
                pending = bound
                if bound.exact and not program.self_dual:
                    context.preview(bound=bound.value)
                # Witnesses are expensive, so a cone that needs them waits until its bound can end the solve.
                if program.self_dual or objective - bound.value <= allowed:
                    submit_bound(assembly, context, bound, rounds.trace)
                    pending = None
                if not bound.exact and objective - bound.value <= allowed / 4:
                    rounds.widen()
            idle = idle + 1 if best - objective < _NEGLIGIBLE_PROGRESS * allowed else 0
            best = min(best, objective)
            if idle == _PATIENCE:
                break
        raise Stalled("the rounds no longer close the gap")
    except (Stop, Stalled):
        context.submit(Point(rounds.outcome.x))
        if pending is not None:
            submit_bound(assembly, context, pending, rounds.trace)
        raise
