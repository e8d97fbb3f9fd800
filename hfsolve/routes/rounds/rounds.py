"""MainAlgo in rounds: each one moves the distinguished direction towards the optimum, and centres it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, largest
from hfsolve.newton.direct import Projector
from hfsolve.paper.main_algo import COARSE, Iterate, log_degree, main_algo
from hfsolve.paper.radial import outer_iterate, radial_projection
from hfsolve.paper.track import Step
from hfsolve.programs.conic import HyperbolicProgram
from hfsolve.routes.common.lbfgs import lbfgs
from hfsolve.routes.common.stepping import Stepping
from hfsolve.routes.rounds.auxiliary import trace_covector, with_trace_bound
from hfsolve.routes.rounds.bound import Bound, dual_bound
from hfsolve.routes.rounds.local_scaling import LocalScaling
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled

# mu ln n of the two tracks. A round wants a rough answer soon, so both are coarser than the paper's.
_SMOOTHING = 1 / 4, 1 / 12
# Iterates after the last restart, of which AGM1 takes the first ones alone.
_ITERATES, _FINE_DELAY, _MOST_RESTARTS = 12, 6, 40
# The next e lies this share of the way to the best radial projection.
_ADVANCE = 0.9
# General cones up to this total degree have few eigenvalues near zero, and their smoothing is nearly exact. Once a step
# of AGM1 gains less than this, the round is over, and e can go this far.
_LOW_DEGREE, _CONVERGED, _LONG_ADVANCE = 100, 1e-4, 0.99
# Centring ends after this many steps, or when three of them gain less than this in ln p.
_CENTRING_STEPS, _CENTRED = 20, 0.05
# Beyond this |P(identity)| the inner product misleads, and a round is spent on centring alone.
_ECCENTRIC = 3.0
# A general cone gives a bound only near the centre. After so many rounds without one, e gets up to so many centrings
# to come this near.
_ROUNDS_WITHOUT_BOUND, _MOST_CENTRINGS, CENTRAL = 2, 10, 0.9
# The first trace bound is this many times the size of the data. It is widened when its slack is nearly gone.
_TRACE_MARGIN, _WIDENING, _TIGHT, _MOST_WIDENINGS = 100.0, 30.0, 0.01, 10
# Reported points stay this share of the way inside, so that they are interior despite rounding.
_INSIDE = 1e-3
# From this many coordinates on a gradient is worth a thread, and then BLAS threads too.
_THREADED_SIZE, _BLAS_SIZE = 8000, 100_000


@dataclass
class Outcome:
    """What a round has found so far. `x` is strictly feasible. A `ray` is one along which the objective falls."""

    x: Array
    bound: Bound | None = None
    ray: Array | None = None


def _has_converged(before: Iterate | None, now: Iterate) -> bool:
    if before is None or (before.outer, before.track) != (now.outer, now.track) or not now.step.accepted:
        return False
    return now.step.value - before.step.value < _CONVERGED


class Rounds:
    """The state that passes from round to round: the direction e, and the bound on the trace."""

    def __init__(
        self,
        program: HyperbolicProgram,
        x: Array,
        context: SolverContext,
        stepping: Stepping,
        shown: bool,
        track: str | None = None,
    ) -> None:
        """`x` is interior. The objective is `shown` as progress if it is the problem's own.

        With a `track`, the log shows every step under that name, and no new round.
        """
        self._track = track
        self._has_low_degree = program.needs_witnesses and program.cone.degree <= _LOW_DEGREE
        self.program = program
        self.x = x
        self._context = context
        self._stepping = stepping
        self._shown = shown
        self.trace = trace_covector(program.cone)
        data_size = program.cone.degree * max(1.0, largest(program.constant))
        self._limit = self._first_limit = max(_TRACE_MARGIN * data_size, 3 * float(self.trace @ program.slack(x)))
        self._projector = Projector(with_trace_bound(program, self.trace, self._limit), context.workers)
        # Under the paper's ratio (2.4) that share counts against eps itself.
        self._outward = 1 - _INSIDE * (context.options.accuracy if context.options.method == "paper" else 1.0)
        self.widenings = 0
        self.outcome = Outcome(x)

    def _slack(self) -> Array:
        slack = self._projector.program.slack(self.x)
        slack[-1] += self._limit - self._first_limit
        return slack

    @property
    def presses_on_bound(self) -> bool:
        return float(self.trace @ self.program.slack(self.outcome.x)) > 0.8 * self._limit

    def widen(self) -> None:
        if self.widenings == _MOST_WIDENINGS:
            raise Stalled("the iterates grow without bound")
        self._limit = self._limit * _WIDENING
        self.widenings = self.widenings + 1

    def local(self, centrings: int = 2, eccentric: float = _ECCENTRIC) -> LocalScaling:
        """The view from e, once e is central enough or `centrings` more factorisations are spent."""
        if self._slack()[-1] < _TIGHT * self._limit:
            self.widen()
        while True:
            self._context.check_limits()
            local = LocalScaling(self._projector, self.x, self._slack())
            if centrings == 0 or local.eccentricity <= eccentric or local.has_dual_interior:
                return local
            self._centre(local, np.zeros(len(self.x)), 1 + local.eccentricity)
            centrings -= 1

    def _centre(self, local: LocalScaling, start: Array, lipschitz: float) -> None:
        values = []
        for step in islice(lbfgs(local.centrality(), start, lipschitz), _CENTRING_STEPS):
            self._context.count(step, self._track or "centre")
            if step.accepted:
                self.x = local.x + step.point
                values.append(step.value)
                if len(values) > 4 and values[-1] - values[-4] < _CENTRED:
                    break

    def ascend(self, local: LocalScaling, mus: tuple[float, float], fine_delay: int) -> Iterator[Iterate]:
        """MainAlgo from e, keeping `outcome` at the best radial projection."""
        workers = self._context.workers
        size = local.cone.size
        descent = local.descent
        start = outer_iterate(descent, min(local.least(descent), 1 - 1e-9))
        self.outcome = Outcome(local.x)
        here = self.program.objective(local.x)
        best = 0.0

        def side_by_side(jobs: Sequence[Callable[[], Step | None]]) -> list[Step | None]:
            with workers.all_blas(size >= _BLAS_SIZE, shared_by=len(jobs)):
                return workers.run(jobs, threaded=size >= _THREADED_SIZE)

        for iterate in main_algo(local.smoothing, start, mus, self._stepping.track, side_by_side, fine_delay):
            step = iterate.step
            if step.least >= 1:
                self.outcome.ray = step.point
            elif (change := float(self.program.c @ step.point) / (1 - step.least)) < best:
                best = change
                self.outcome.x = local.x + self._outward * radial_projection(step.point, step.least)
            if self._shown:
                self._context.preview(objective=here + self._outward * best)
            self._context.count(step, self._track or iterate.track, iterate.mu, iterate.outer)
            yield iterate

    def _bound(self, local: LocalScaling, iterate: Iterate, gradient: Array | None = None) -> Bound | None:
        if gradient is None:
            gradient = local.smoothed_gradient(iterate.step.point, iterate.mu).gradient
            self._context.count(iterate.step._replace(accepted=False), self._track or iterate.track)
        return dual_bound(local, gradient, self.trace)

    def _round(self, local: LocalScaling) -> float:
        """Returns the share of the way that e can advance."""
        log_n = log_degree(local.cone.degree)
        effort = self._stepping.effort
        outer = 1
        taken = 0
        latest: dict[str, Iterate] = {}
        for iterate in self.ascend(local, (_SMOOTHING[0] / log_n, _SMOOTHING[1] / log_n), effort * _FINE_DELAY):
            outer, taken = iterate.outer, taken + 1 if iterate.outer == outer else 1
            if self._has_low_degree and _has_converged(latest.get(COARSE), iterate):
                self.outcome.bound = self._bound(local, iterate, local.latest_gradients[iterate.mu])
                return _LONG_ADVANCE
            if iterate.step.accepted:
                latest[iterate.track] = iterate
            if taken >= effort * _ITERATES or outer > _MOST_RESTARTS:
                break
        # The coarse track is nearer to convergence, which matters more to the bound than a small mu.
        self.outcome.bound = self._bound(local, latest[COARSE]) if COARSE in latest else None
        return _ADVANCE

    def __iter__(self) -> Iterator[Outcome]:
        """Yield after each MainAlgo. The caller may widen the trace bound before the next."""
        without_bound = 0
        try:
            while True:
                if self._track is None:
                    self._context.new_round()
                needs_centring = self.program.needs_witnesses and without_bound >= _ROUNDS_WITHOUT_BOUND
                local = self.local(_MOST_CENTRINGS, CENTRAL) if needs_centring else self.local()
                advance = self._round(local)
                without_bound = without_bound + 1 if self.outcome.bound is None else 0
                yield self.outcome
                self._centre(local, advance * (self.outcome.x - local.x), (1 - advance) ** -2)
        except LinAlgError as error:
            raise Stalled.by_rounding(error) from error
