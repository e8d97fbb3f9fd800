"""The one interior-point iteration: Mehrotra's predictor and corrector, with Gondzio's corrections."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, largest, least_entry
from hfsolve.model.result import Point
from hfsolve.newton.protocol import NewtonSystem
from hfsolve.paper.track import plain_step
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.attempts import HARMLESS_VIOLATION, InsufficientProgress, violations_add_up
from hfsolve.routes.common.start import RAY_RATIO, Embedded
from hfsolve.routes.primal_dual.newton import Newton
from hfsolve.routes.primal_dual.scalings import Scalings
from hfsolve.routes.primal_dual.start import initial_point
from hfsolve.routes.primal_dual.termination import SHORT_STEP, Statistics, decide
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop
from hfsolve.verify import FEASIBILITY

_TRACK = "newton"
# A step goes between these shares of the way to the boundary: the further, the longer the step can be.
_LEAST_FRACTION, _MOST_FRACTION, _LEAST_MARGIN = 0.9, 0.99, 1e-6
_BACKTRACK, _MOST_BACKTRACKS = 0.8, 20
# While a solved program, or one with other than symmetric cones, is not exactly feasible, its gap falls only so slowly
# below this share of the allowed one.
_LEAST_GAP_SHARE, _MOST_SIGMA = 0.03, 0.8
# On equilibrated data: a violation that nobody would take for feasible.
_PLAIN_VIOLATION = 1e-4
# The error left in the dual equations: by a step; and by witnesses, or a step that only sharpens an answer.
_REFINED, _SHARP = 1e-10, 1e-12
# Shares of a side's first residual: from the first on it may lack an interior, and at the second it surely does.
_NEARLY_FEASIBLE, _FEASIBLE = 1e-5, 1e-14
# A side diverges once it has grown by this factor.
_DIVERGENCE = 10.0


class Settings(NamedTuple):
    """A step may spend `corrections` more solves on getting longer, and `rescues` if it is under half of a full one.

    A `superlinear` step may end far nearer to the boundary, which only accurate solves allow.
    """

    homogeneous: bool
    corrections: int = 0
    rescues: int = 0
    verify_every: int | None = None
    most_short_steps: int | None = None
    cones_on_threads: bool = False
    inexact: bool = False
    superlinear: bool = False


class InteriorPoint:
    def __init__(self, context: SolverContext, assembly: Assembly, system: NewtonSystem, settings: Settings) -> None:
        self._context, self._assembly, self._system, self._settings = context, assembly, system, settings
        self._program = assembly.program
        self._iterate: Embedded | None = None
        # The share of each side's first residual that is left.
        self._residuals = np.ones(2)
        self._shrinks_with_mu = [settings.homogeneous] * 2
        self._least_sizes = [math.inf, math.inf]

    def solve(self, start: Point | None) -> NoReturn:
        """Ends by raising Finished, Stop or InsufficientProgress."""
        reason = "Newton's steps no longer close the gap"
        try:
            self._iterate_until_stalled(start)
        except (LinAlgError, ArithmeticError) as error:
            reason = str(Stalled.by_rounding(error))
        except Stop:
            self._submit(self._context, is_last=True)
            raise
        last = self._submit(self._context, is_last=self._settings.homogeneous)
        raise InsufficientProgress(reason, last and self._context.chain.invert(last))

    def _iterate_until_stalled(self, start: Point | None) -> None:
        context, settings = self._context, self._settings
        first, is_feasible = initial_point(self._assembly, self._system, context, settings.homogeneous, start)
        workers = context.workers if settings.cones_on_threads else None
        self._scalings = Scalings.at(self._program.cone, first.s, first.z, workers)
        self._iterate = first
        self._residuals[0] = not is_feasible
        history: list[Statistics] = []
        while True:
            context.new_round()
            context.check_limits()
            history.append(self._step(self._iterate))
            decision = decide(history, settings.verify_every, settings.most_short_steps)
            if decision.stalled:
                return
            if decision.verify:
                self._submit(context, is_last=False)
            context.checkpoint(partial(self._submit, is_last=True))

    def _step(self, now: Embedded) -> Statistics:
        context, program, homogeneous = self._context, self._program, self._settings.homogeneous
        if not homogeneous and program.self_dual:
            self._watch_divergence(now)
        is_feasible = not self._residuals[0]
        newton = Newton(
            program,
            self._system,
            now,
            self._scalings,
            homogeneous,
            is_feasible,
            self._shrinks_with_mu,
            self._harmless_residual(now),
        )
        predicted = newton.direction(0.0, None)
        context.count(plain_step(now.x, accepted=False), _TRACK)
        sigma, predicted_share = self._centring_parameter(newton, predicted, now)
        step = newton.direction(sigma, predicted)
        limits = newton.step_limits(step)
        if not program.self_dual and min(limits) < SHORT_STEP / 2:
            # The second-order term has misled, so this step only centres.
            sigma, predicted = max(sigma, 1 - SHORT_STEP / 2), step.times(0.0)
            step = newton.direction(sigma, predicted)
            limits = newton.step_limits(step)
        step, limits = self._corrected(newton, sigma, predicted, step, limits)
        del predicted
        # An expensive factorisation is worth more solves.
        refined, unscaled_z = newton.refined(step, sigma, 5 + 4 * self._settings.corrections)
        limits = limits if refined is step else newton.step_limits(refined)
        limit = min(least_entry(limits), 1.0)
        fraction = _LEAST_FRACTION + (_MOST_FRACTION - _LEAST_FRACTION) * limit
        if self._settings.superlinear and limit > _MOST_FRACTION:
            fraction = max(fraction, 1 - max(predicted_share / 10, _LEAST_MARGIN))
        lengths = self._move(newton, refined, unscaled_z, np.minimum(fraction * limits, 1.0), sigma)
        self._residuals *= 1 - lengths * newton.shares(sigma)
        return self._report(newton.mu_after(refined, lengths), lengths)

    def _watch_divergence(self, now: Embedded) -> None:
        """If a side has no interior, the other grows like `mu / residual`. That residual then keeps pace with mu."""
        for side, (residual, other) in enumerate(zip(self._residuals.tolist(), (now.z, now.s), strict=True)):
            is_nearly_feasible = 0 < residual < _NEARLY_FEASIBLE
            # Earlier growth may be that from the start's size to the solution's. Linear rows often hide equations, so
            # there it counts too. On a curved cone, a false alarm would cost the exactly feasible point of a proof.
            if is_nearly_feasible or not self._context.problem.is_curved:
                self._least_sizes[side] = least = min(self._least_sizes[side], size := largest(other))
                self._shrinks_with_mu[side] |= is_nearly_feasible and size > _DIVERGENCE * least

    def _harmless_residual(self, now: Embedded) -> float:
        """Of the dual equations. For inexact solves it falls with the gap, and moves the bound by a tenth of that."""
        least = (_SHARP if self._context.is_solved else _REFINED) * now.tau
        if not self._settings.inexact:
            return least
        gap, allowed = float(now.s @ now.z), self._context.allowed_gap(self._context.problem.objective(now.x))
        return max(least, min(gap / (10 * np.abs(now.x).sum() + 1), FEASIBILITY / 100 * max(gap / allowed, 1.0)))

    def _centring_parameter(self, newton: Newton, predicted: Embedded, now: Embedded) -> tuple[float, float]:
        """Mehrotra's sigma, which is larger after a short predictor; and the share of mu that the predictor leaves."""
        context = self._context
        lengths = np.minimum(newton.step_limits(predicted), 1.0)
        share = min(max(newton.mu_after(predicted, lengths) / newton.mu, 0.0), 1.0)
        sigma = share ** max(2.0, 3 * least_entry(lengths) ** 2)
        if (context.is_solved or not self._program.self_dual) and self._awaits_full_step:
            # Only a full step makes a side exactly feasible, and those come when mu stops falling.
            least_gap = _LEAST_GAP_SHARE * context.allowed_gap(context.problem.objective(now.x))
            return max(sigma, min(least_gap / float(now.s @ now.z), _MOST_SIGMA)), share
        return sigma, share

    @property
    def _awaits_full_step(self) -> bool:
        return any(self._residuals[side] > _FEASIBLE and not self._shrinks_with_mu[side] for side in (0, 1))

    def _corrected(
        self, newton: Newton, sigma: float, predicted: Embedded, step: Embedded, limits: Array
    ) -> tuple[Embedded, Array]:
        """First with the step's own second-order term, then with Gondzio's corrections while they lengthen it."""
        settings = self._settings
        recentring: Array | None = None
        for count in range(max(settings.corrections, settings.rescues)):
            lengths = np.minimum(limits, 1.0)
            if least_entry(lengths) >= (0.5 if count >= settings.corrections else _LEAST_FRACTION if count else 1.0):
                break
            terms: tuple[Embedded, Array | None] = step.times(lengths.max() ** 0.5), None
            if count:
                primal, dual = np.minimum(1.3 * lengths + 0.15, 1.0)  # the lengths to aim at
                more = self._scalings.recentring(sigma * newton.mu, primal * step.s, dual * step.z)
                terms = predicted, more if recentring is None else recentring + more
            better = newton.direction(sigma, *terms)
            if np.minimum(longer := newton.step_limits(better), 1.0).prod() > lengths.prod():
                (predicted, recentring), step, limits = terms, better, longer
            elif count:
                break
        return step, limits

    def _move(self, newton: Newton, step: Embedded, unscaled_z: Array, lengths: Array, sigma: float) -> Array:
        """Some step limits are only estimates, so a step ends where the next scaling can be formed."""
        if not math.isfinite(largest(step.x) + largest(unscaled_z)):
            raise LinAlgError("a step overflowed")
        for _ in range(_MOST_BACKTRACKS):
            with suppress(LinAlgError):
                self._iterate, self._scalings = newton.moved(step, unscaled_z, lengths, sigma)
                return lengths
            self._context.check_limits()
            lengths = lengths * _BACKTRACK
        raise LinAlgError("no step stays inside the cones")

    def _report(self, mu: float, lengths: Array) -> Statistics:
        context, now = self._context, self._iterate
        assert now is not None
        objective = context.problem.objective(now.x / now.tau)
        primal, dual = self._residuals.tolist()
        if not primal:
            context.preview(objective=objective)
        context.count(plain_step(now.x), _TRACK, mu)
        gap = now.s.dot(now.z) / (context.allowed_gap(objective) * now.tau**2)
        return Statistics(mu, primal, dual, gap, now.tau / now.kappa if now.kappa else np.inf, largest(lengths))

    def _submit(self, context: SolverContext, is_last: bool) -> Point | None:
        if (now := self._iterate) is None:
            return None
        x, factors = now.x / now.tau, self._scalings.dual_factors()
        point = Point(x, self._assembly.dual(now.y / now.tau, now.z / now.tau, now.s, x, _SHARP, factors))
        context.submit(point, only_exact=not is_last and self._violations_may_matter(x))
        if now.tau < RAY_RATIO * now.kappa:
            context.submit(Point(now.x, self._assembly.dual(now.y, now.z, now.s), ray=True))
        return point

    def _violations_may_matter(self, x: Array) -> bool:
        """Whether x may pass as feasible, though a few further steps would leave it far nearer to its rows."""
        if not violations_add_up(self._context.problem, self._program.self_dual):
            return False
        return HARMLESS_VIOLATION < -self._program.cone.least(self._program.slack(x)) < _PLAIN_VIOLATION
