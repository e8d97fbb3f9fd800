"""Follow the central path with Mehrotra's predictor and corrector."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from itertools import count
from typing import NoReturn, cast

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, largest
from hfsolve.linalg.kkt.sparse_system import Care
from hfsolve.model.result import Point
from hfsolve.paper.smoothing import Smoothed
from hfsolve.paper.track import plain_step
from hfsolve.routes.common.attempts import HARMLESS_VIOLATION, Jammed, violations_add_up
from hfsolve.routes.common.guess import guess_interior
from hfsolve.routes.common.least_squares import offer_contradictions
from hfsolve.routes.common.program import Assembly
from hfsolve.routes.common.projection import Projector
from hfsolve.routes.common.start import Embedded, cold_start, warm_start
from hfsolve.routes.primal_dual import rules
from hfsolve.routes.primal_dual.direction import Newton, Path, paths_at
from hfsolve.supervision.link import Link
from hfsolve.supervision.outcomes import Stalled, Stop

# Rays are tried once tau is this small against kappa.
_RAY_RATIO = 1e-3
_LEAST_COLD_SHARE = 0.01
# After a step this short, the second-order term misleads, and the step only centres.
_SHORT = 0.05
_MOST_TINY_STEPS = 2
# On equilibrated data: a violation that nobody would take for feasible.
_PLAIN_VIOLATION = 1e-4
# A step shorter than the first is corrected, aiming at this multiple of its length and so much more.
_LONG, _BOLDER, _FURTHER = 0.9, 1.3, 0.15
# A step shorter than this gets so many corrections, however cheap the factorisation is.
_POOR, _POOR_CORRECTIONS = 0.5, 3
# Solves that may go into the dual equations of one step. A dear factorisation is worth more.
_REFINEMENTS, _REFINEMENTS_PER_CORRECTION = 5, 4
_BACKTRACK, _MOST_BACKTRACKS = 0.75, 16
# A start with cones that are not self-dual is this many times the least that could be central.
_START_ROOM = 3.0
# While such a program, or one that is solved, is not exactly feasible, its gap falls only so slowly below this share of
# the allowed one.
_LEAST_GAP_SHARE, _MOST_CENTRING = 0.03, 0.8
# So that a dual which meets its equations still does once it is recomputed from its witnesses.
_WITNESS_ACCURACY = 1e-12


class Follower:
    def __init__(self, link: Link, homogeneous: bool, corrections: int, hessian_free: Collection[int] = ()) -> None:
        """A step may spend `corrections` more solves on getting longer."""
        self._link = link
        self._homogeneous = homogeneous
        self._corrections = corrections
        self._assembly = Assembly(link.problem, hessian_free)
        self._program = self._assembly.program
        # Pivoting can cost twenty plain factorisations, so such care is left to the surer attempt.
        care = Care(may_pivot=homogeneous, keeps_rows=homogeneous and self._program.self_dual)
        self._projector = Projector(self._program, link.workers, keep_equations=False, P=link.problem.P, care=care)
        self._tiny_steps = 0
        self._paths: list[Path] | None = None
        # The share of each side's first residual that is left.
        self._left = np.ones(2)

    def solve(self, start: Point | None) -> NoReturn:
        """Ends by raising Finished, Stop or Jammed."""
        e = None
        reason = rules.NO_PROGRESS
        try:
            e = self._start(start)
            progress = rules.Progress()
            while True:
                self._link.new_round()
                e, mu = self._step(e)
                if (progress.is_due and not self._program.needs_witnesses) or self._is_worth_offering(e):
                    self._offer(e, is_last=False)
                if not progress.goes_on(mu, self._left) or self._is_jammed():
                    break
        except LinAlgError as error:
            reason = str(Stalled.by_rounding(error))
        except Stop:
            if e is not None:
                self._offer(e, is_last=True)
            raise
        raise Jammed(reason, None if e is None else self._link.chain.invert(self._offer(e, self._homogeneous)))

    def _start(self, start: Point | None) -> Embedded:
        if self._program.needs_witnesses or not (self._program.self_dual or self._homogeneous):
            return self._guessed_start(start)
        if not self._program.self_dual:
            return self._central_start(start)
        e = cold_start(self._assembly, self._projector, self._link)
        if start is not None and start.x is not None and start.dual is not None:
            e = warm_start(
                self._program, e, start.x, start.dual.y, self._assembly.flatten(start.dual), self._link.problem.P
            )
        elif not self._homogeneous:
            e = self._made_feasible(e._replace(s=rules.START_FACTOR * e.s, z=rules.START_FACTOR * e.z))
        return e if self._homogeneous else e._replace(kappa=0.0)

    def _central_start(self, start: Point | None) -> Embedded:
        """The identity is central for both sides. A given point takes as little of it as makes it interior."""
        program = self._program
        identity = self._program.cone.identity()
        offer_contradictions(self._assembly, self._projector.at(program.cone.scaling(identity)), self._link)
        cold = Embedded(np.zeros(len(program.c)), np.zeros(len(program.b)), identity, identity, 1.0, 1.0)
        if start is None or start.x is None or start.dual is None:
            return cold
        warm = Embedded(start.x, start.dual.y, program.slack(start.x), self._assembly.flatten(start.dual), 1.0, 0.0)
        outside = max(-program.cone.least(warm.s), program.cone.lift(warm.z, identity), 0.0)
        share = min(_LEAST_COLD_SHARE + 3 * outside, 1.0)
        return warm.times(1 - share).plus(cold.times(share))

    def _guessed_start(self, start: Point | None) -> Embedded:
        """The multipliers are central for the slack, which is that of an interior x where one can be guessed."""
        program = self._program

        def central(slack: Array) -> Array:
            return cast(Smoothed, program.cone.barrier(slack)).gradient

        x, y, s = np.zeros(len(program.c)), np.zeros(len(program.b)), program.cone.identity()
        if self._homogeneous:
            return Embedded(x, y, s, central(s), 1.0, 1.0)
        x, is_interior = guess_interior(self._assembly, self._link, start.x if start else None)
        if is_interior:
            self._link.offer(Point(x), may_be_interior=True)
            self._left[0] = 0.0
            s = program.slack(x)
            if start is not None and start.dual is not None:
                with suppress(LinAlgError):
                    warm = Embedded(x, start.dual.y, s, self._assembly.flatten(start.dual), 1.0, 0.0)
                    self._paths = paths_at(program, warm)
                    return warm
        else:
            slack = program.slack(x)
            s = slack + s * _START_ROOM * (max(-program.cone.least(slack), 0.0) + largest(slack) or 1.0)
        projection = self._projector.at(program.cone.scaling(s))
        slope = program.c if self._projector.P is None else program.c + self._projector.P @ x
        mu = _START_ROOM * abs(float(slope @ projection.solve(gain=slope).x)) ** 0.5 or 1.0
        return Embedded(x, y, s, mu * central(s), 1.0, 0.0)

    def _made_feasible(self, e: Embedded) -> Embedded:
        """Where some direction adds an interior point to the slack, x starts feasible and every stop is."""
        program = self._program
        if not len(self._link.problem.matrices):
            return e
        identity = program.cone.identity()
        direction = self._projector.latest.solve(identity, accurate=True).x
        if (rate := program.cone.least(program.operator @ direction)) < rules.USEFUL_RECESSION:
            return e
        x = e.x + direction * largest(e.s) / rate
        if not self._link.offer(Point(x), may_be_interior=True) or not program.cone.least(program.slack(x)) > 0:
            return e
        self._left[0] = 0.0
        return e._replace(x=x, s=program.slack(x))

    def _step(self, e: Embedded) -> tuple[Embedded, float]:
        link = self._link
        link.check_limits()
        newton = Newton(self._projector, e, self._homogeneous, not self._left[0], self._paths)
        predicted = newton.direction(0.0, None)
        link.count(plain_step(e.x, accepted=False), rules.TRACK)
        lengths = np.minimum(newton.lengths(predicted), 1.0)
        sigma = rules.centring_share(newton.mu_after(predicted, lengths) / newton.mu, lengths)
        if (link.is_solved or not self._program.self_dual) and not self._homogeneous and self._left.any():
            # Only a full step makes a side exactly feasible, and those come when mu stops falling.
            least_gap = _LEAST_GAP_SHARE * link.allowed_gap(link.problem.objective(e.x))
            sigma = max(sigma, min(least_gap / float(e.s @ e.z), _MOST_CENTRING))
        step = newton.direction(sigma, predicted)
        lengths = newton.lengths(step)
        if lengths.min() < _SHORT and not self._program.self_dual:
            sigma = max(sigma, 1 - _SHORT)
            predicted = step.times(0.0)
            step = newton.direction(sigma, predicted)
            lengths = newton.lengths(step)
        step, lengths = self._corrected(newton, sigma, predicted, step, lengths)
        refined, dz = newton.refined(step, sigma, _REFINEMENTS + _REFINEMENTS_PER_CORRECTION * self._corrections)
        if refined is not step:
            step = refined
            lengths = newton.lengths(step)
        lengths = rules.shortened(lengths)
        self._tiny_steps += bool(lengths.max() < 2 * _SHORT)
        if self._program.needs_witnesses:
            lengths = self._backtracked(newton, step, dz, lengths, sigma)
        moved = newton.moved(step, dz, lengths, sigma)
        if not np.isfinite(mu := newton.mu_after(step, lengths)):
            raise LinAlgError("a step overflowed")
        self._left *= 1 - lengths * (1 - sigma * self._homogeneous)
        if not self._left[0]:
            link.preview(objective=link.problem.objective(moved.x))
        link.count(plain_step(moved.x), rules.TRACK, mu)
        return moved, mu

    def _backtracked(self, newton: Newton, step: Embedded, dz: Array, lengths: Array, sigma: float) -> Array:
        """A general cone's dual is known only near the path, so a step ends where the next one can begin."""
        for _ in range(_MOST_BACKTRACKS):
            with suppress(LinAlgError):
                self._paths = paths_at(self._program, newton.moved(step, dz, lengths, sigma))
                return lengths
            self._link.check_limits()
            lengths = lengths * _BACKTRACK
        raise LinAlgError("no step stays near the central path")

    def _corrected(
        self, newton: Newton, sigma: float, predicted: Embedded, step: Embedded, lengths: Array
    ) -> tuple[Embedded, Array]:
        """First with the step's own second-order term, then with Gondzio's corrections while they lengthen it."""
        extra: Array | float = 0.0
        for attempt in count():
            reach = np.minimum(lengths, 1.0)
            is_poor = reach.min() < _POOR and self._program.self_dual
            if attempt >= max(self._corrections, _POOR_CORRECTIONS * is_poor) or reach.min() >= (
                _LONG if attempt else 1
            ):
                break
            terms: tuple[Embedded, Array | float]
            if attempt:
                terms = predicted, extra + newton.recentring(sigma, step, np.minimum(_BOLDER * reach + _FURTHER, 1.0))
            else:
                terms = step.times(reach.max() ** 0.5), extra
            better = newton.direction(sigma, *terms)
            longer = newton.lengths(better)
            if np.minimum(longer, 1.0).prod() > reach.prod():
                predicted, extra = terms
                step = better
                lengths = longer
            elif attempt:
                break
        return step, lengths

    def _is_jammed(self) -> bool:
        """Without matrices the embedding costs little more, so the quick attempt soon gives way to it."""
        return (
            self._tiny_steps >= _MOST_TINY_STEPS
            and not self._homogeneous
            and not len(self._link.problem.matrices)
            and self._program.self_dual
        )

    def _may_flatter(self, e: Embedded) -> bool:
        """Whether x may pass as feasible, though a few further steps would leave it far nearer to its rows."""
        if not violations_add_up(self._link.problem, self._program.self_dual):
            return False
        return HARMLESS_VIOLATION < -self._program.cone.least(self._program.slack(e.x / e.tau)) < _PLAIN_VIOLATION

    def _is_worth_offering(self, e: Embedded) -> bool:
        allowed = self._link.allowed_gap(self._link.problem.objective(e.x / e.tau))
        return bool(
            e.s @ e.z <= rules.OFFER_FROM * allowed * e.tau**2
            or e.tau < _RAY_RATIO * e.kappa
            or self._link.checkpoint_due
        )

    def _offer(self, e: Embedded, is_last: bool) -> Point:
        assembly = self._assembly
        x = e.x / e.tau
        point = Point(x, assembly.dual(e.y / e.tau, e.z / e.tau, e.s, x, _WITNESS_ACCURACY))
        self._link.offer(point, only_exact=not is_last and self._may_flatter(e))
        if e.tau < _RAY_RATIO * e.kappa:
            self._link.offer(Point(e.x, assembly.dual(e.y, e.z, e.s), ray=True))
        return point
