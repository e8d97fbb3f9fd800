"""MainAlgo as printed: one e, fixed mu_1 and mu_2, no momentum restarts, and eps as the ratio (2.4).

The paper never stops. Here the gradients give a bound, which takes the place of the optimal value in (2.4).
"""

from __future__ import annotations

from numpy.linalg import LinAlgError

from hfsolve.arrays import Array
from hfsolve.builder.program import Assembly
from hfsolve.result import Point
from hfsolve.solver.bound import Bound, dual_bound
from hfsolve.solver.main_algo import FINE, smoothing_parameters
from hfsolve.solver.monitor import Monitor, Stalled, Stop
from hfsolve.solver.rounds import Rounds
from hfsolve.solver.rounds_route import offer_bound
from hfsolve.solver.stepping import Stepping

# The bound is renewed after this many gradients, or after this share of all so far.
_CHECK_INTERVAL, _CHECK_SHARE = 40, 0.02
# A bound needs an e within this |P(identity)| of its level set's centre.
_CENTRAL, _MOST_CENTRINGS = 0.9, 50
# From this ratio on, a point at the trace bound shows that the bound is in the way.
_ROUGH_RATIO = 0.03


def solve_by_paper(assembly: Assembly, monitor: Monitor, stepping: Stepping, interior: Array) -> None:
    """Returns only by raising Finished, Stop or Stalled."""
    rounds = Rounds(assembly.program, interior, monitor, stepping, shown=True)
    try:
        while True:
            monitor.round += 1
            _main_algo(assembly, monitor, rounds)
            monitor.offer(Point(rounds.outcome.x - interior, ray=True))
            rounds.widen()
    except LinAlgError as error:
        raise Stalled.by_rounding(error) from error
    except Stop:
        monitor.offer(Point(rounds.outcome.x))
        raise


def _main_algo(assembly: Assembly, monitor: Monitor, rounds: Rounds) -> None:
    """Returns if the program with its trace bound is solved, but that bound is in the way."""
    program, eps = assembly.program, monitor.options.accuracy
    frame = rounds.frame(_MOST_CENTRINGS, _CENTRAL)
    top = program.objective(frame.x)
    monitor.mark_centre(frame.x)
    monitor.incumbent.rule.reference = monitor.original_value(top)

    def offer() -> Bound | None:
        monitor.offer(Point(rounds.outcome.x))
        gradients = [average, *(frame.latest_gradients[mu] for mu in sorted(frame.latest_gradients))]
        bounds = (dual_bound(frame, gradient, rounds.trace, eps) for gradient in gradients)
        if (best := max(filter(None, bounds), key=lambda bound: bound.value, default=None)) is not None:
            offer_bound(assembly, monitor, best, rounds.trace)
        return best

    next_check, outer, average, weight = _CHECK_INTERVAL, 1, frame.identity / frame.cone.degree, 0.0
    for count, iterate in enumerate(rounds.climb(frame, smoothing_parameters(frame.cone.degree, eps), fine_delay=0)):
        if iterate.track == FINE and iterate.step.accepted and (a := iterate.step.weight):
            outer, weight = iterate.outer, weight + a if iterate.outer == outer else a
            average = average + a / weight * (frame.latest_gradients[iterate.mu] - average)
        if count < next_check:
            continue
        next_check = count + max(_CHECK_INTERVAL, int(_CHECK_SHARE * count))
        if (bound := offer()) is not None:
            ratio = (program.objective(rounds.outcome.x) - bound.value) / (top - bound.value)
            if ratio <= eps / 2 or (ratio <= _ROUGH_RATIO and not bound.exact and rounds.presses_on_bound):
                return
    offer()
    raise Stalled("both tracks have come to rest")
