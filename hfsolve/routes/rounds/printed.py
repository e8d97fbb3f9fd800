"""MainAlgo as printed: one e, fixed mu_1 and mu_2, no momentum restarts, and eps as the ratio (2.4).

The paper never stops. Here the gradients give a bound, which takes the place of the optimal value in (2.4).
A general cone's dual is known only near e, so there the bound comes from rounds on the side, whose x is never reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.paper.main_algo import FINE, smoothing_parameters
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.stepping import ADAPTIVE_AGM, Stepping
from hfsolve.routes.rounds.bound import Bound, dual_bound
from hfsolve.routes.rounds.descent import submit_bound
from hfsolve.routes.rounds.rounds import CENTRAL, Outcome, Rounds
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop

# The bound is renewed after this many gradients, or after this share of all so far.
_CHECK_INTERVAL, _CHECK_SHARE = 40, 0.02
# A bound needs an e that is CENTRAL on its level set.
_MOST_CENTRINGS = 50
# From this ratio on, a point at the trace bound shows that the bound is in the way.
_ROUGH_RATIO = 0.03
# The share of eps that may be the bound's own error.
_BOUND_SHARE = 0.1


def solve_by_paper(assembly: Assembly, context: SolverContext, stepping: Stepping, interior: Array) -> None:
    """Returns only by raising Finished, Stop or Stalled."""
    rounds = Rounds(assembly.program, interior, context, stepping, shown=True)
    side = _SideRounds(assembly, context, interior) if assembly.program.needs_witnesses else None
    try:
        while True:
            context.new_round()
            _main_algo(assembly, context, rounds, side)
            context.submit(Point(rounds.outcome.x - interior, ray=True))
            rounds.widen()
    except LinAlgError as error:
        raise Stalled.by_rounding(error) from error
    except Stop:
        context.submit(Point(rounds.outcome.x))
        raise


class _SideRounds:
    def __init__(self, assembly: Assembly, context: SolverContext, interior: Array) -> None:
        self._assembly = assembly
        self._context = context
        self._rounds = Rounds(assembly.program, interior, context, ADAPTIVE_AGM, shown=False, track="bound")
        self._outcomes: Iterator[Outcome] = iter(self._rounds)
        self._best: Bound | None = None

    def bound(self, top: float) -> Bound | None:
        """After one more round, unless its error is already a small part of the ratio (2.4)."""
        with suppress(Stalled, StopIteration):
            outcome = next(self._outcomes)
            if (bound := outcome.bound) is not None:
                error = self._assembly.program.objective(outcome.x) - bound.value
                is_sharp = error <= _BOUND_SHARE * self._context.options.accuracy * (top - bound.value)
                if is_sharp and bound.exact:
                    self._outcomes = iter(())
                elif is_sharp:
                    self._rounds.widen()
                self._best = bound
                submit_bound(self._assembly, self._context, bound, self._rounds.trace)
        return self._best


def _main_algo(assembly: Assembly, context: SolverContext, rounds: Rounds, side: _SideRounds | None) -> None:
    """Returns if the program with its trace bound is solved, but that bound is in the way."""
    program = assembly.program
    eps = context.options.accuracy
    local = rounds.local(_MOST_CENTRINGS, CENTRAL)
    top = program.objective(local.x)
    context.mark_centre(local.x)
    context.measure_gap_from(top)

    def submit() -> Bound | None:
        context.submit(Point(rounds.outcome.x))
        if side is not None:
            return side.bound(top)
        gradients = [average, *(local.latest_gradients[mu] for mu in sorted(local.latest_gradients))]
        bounds = (dual_bound(local, gradient, rounds.trace, eps) for gradient in gradients)
        if (best := max(filter(None, bounds), key=lambda bound: bound.value, default=None)) is not None:
            submit_bound(assembly, context, best, rounds.trace)
        return best

    next_check = _CHECK_INTERVAL
    outer = 1
    average = local.identity / local.cone.degree
    weight = 0.0
    for count, iterate in enumerate(rounds.ascend(local, smoothing_parameters(local.cone.degree, eps), fine_delay=0)):
        if iterate.track == FINE and iterate.step.accepted and (a := iterate.step.weight):
            outer, weight = iterate.outer, weight + a if iterate.outer == outer else a
            average = average + a / weight * (local.latest_gradients[iterate.mu] - average)
        if count < next_check:
            continue
        next_check = count + max(_CHECK_INTERVAL, int(_CHECK_SHARE * count))
        if (bound := submit()) is not None:
            ratio = (program.objective(rounds.outcome.x) - bound.value) / (top - bound.value)
            if ratio <= eps / 2 or (ratio <= _ROUGH_RATIO and not bound.exact and rounds.presses_on_bound):
                return
    submit()
    raise Stalled("both tracks have come to rest")
