"""Find a strictly feasible point, which the paper takes as given."""

from __future__ import annotations

from itertools import islice

import numpy as np

from hfsolve.feasibility.interior import guess_interior, is_interior, on_equations
from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.stepping import Stepping
from hfsolve.routes.rounds.auxiliary import with_margin_variable
from hfsolve.routes.rounds.rounds import Rounds
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled

_MOST_ROUNDS = 60
# A margin this small against the data is none.
_NO_MARGIN = 1e-9


class NoInterior(Stalled):
    """`x` is the point that came nearest to the cone."""

    def __init__(self, x: Array) -> None:
        super().__init__("no strictly feasible point was found")
        self.x = x


def find_interior(assembly: Assembly, context: SolverContext, stepping: Stepping, start: Array | None) -> Array:
    """By a guess, or else by rounds that minimise the margin that is missing."""
    program = assembly.program
    x, is_inside = guess_interior(assembly, context, start)
    if is_inside:
        return x
    if not on_equations(program, x):
        raise NoInterior(x)
    size, least = largest(program.slack(x)) or 1.0, program.cone.least(program.slack(x))
    return _search(assembly, context, stepping, np.r_[x, size + abs(least) - least], size)


def _search(assembly: Assembly, context: SolverContext, stepping: Stepping, start: Array, size: float) -> Array:
    program = assembly.program
    rounds = Rounds(with_margin_variable(program), start, context, stepping, shown=False)
    try:
        for outcome in islice(rounds, _MOST_ROUNDS):
            x = outcome.x[:-1]
            margin = outcome.x[-1]
            bound = outcome.bound
            if margin < 0:
                # Back along the segment from e, to where half of the margin is left and e's centrality helps.
                share = max((rounds.x[-1] - margin / 2) / (rounds.x[-1] - margin), 0.0)
                inner = (rounds.x + share * (outcome.x - rounds.x))[:-1]
                if is_interior(program, inner):
                    return inner
            context.submit(Point(x))
            if bound is None:
                continue
            if bound.value > 0:
                context.submit(Point(dual=assembly.dual(bound.y, bound.z, bound.slack), ray=True))
                if not bound.exact and margin < 2 * bound.value:
                    rounds.widen()
            if margin - bound.value < _NO_MARGIN * min(size, 1.0):
                break
    except Stalled:
        pass
    raise NoInterior(rounds.outcome.x[:-1])
