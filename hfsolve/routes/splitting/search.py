"""Steer the splitting: set its margins and weights, and turn its iterates into feasible points."""

from __future__ import annotations

import copy
from typing import NoReturn

import numpy as np

from hfsolve.feasibility.congruence import Repair
from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.paper.track import plain_step
from hfsolve.programs.packed import PackedAssembly
from hfsolve.routes.splitting.balance import Balance
from hfsolve.routes.splitting.first_points import fit_identity
from hfsolve.routes.splitting.iteration import Data, Iterate, Splitting
from hfsolve.routes.splitting.rays import seek_rays
from hfsolve.routes.splitting.sides import DualSide, PrimalSide
from hfsolve.routes.splitting.submission import FINISH, ResidualCheck, Submissions
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import OverBudget, Stalled, Stop

FINE, WIDE, REPAIR = "split", "wide", "repair"

# Iterations between two checks of the violations, and between two changes of the weights: at least so many, and at
# least this share of all so far.
_CHECK_INTERVAL, _CHECK_SHARE = 10, 0.03
_FIRST_BALANCE, _BALANCE_INTERVAL, _BALANCE_SHARE = 5, 5, 0.3
# Weights stay uniform where a factorisation costs more than this many iterations.
_EXPENSIVE_FACTOR = 15
# All in allowed gaps. Margins begin once the violations would cost less than the first, and then cost the second.
_MARGINS_FROM, _MARGIN_COST = 30.0, 0.6
# The margins move only by more than this, since each move disturbs the acceleration.
_LEAST_MOVE = 0.1
# The radial step is tried on a side whose violations cost less than this.
_RADIAL_FROM = 1.5
# The wide track's margins against the violations, and its most iterations.
_WIDE, _WIDE_STEPS = 4.0, 30
# A side gets its first wide track by this iteration, and gives up its margin after this many in vain.
_FIRST_WIDE, _WIDE_TRIES = 100, 1
# A repair is first tried at this iteration, and with violations that cost less than so many allowed gaps.
_FIRST_REPAIR, _REPAIR_FROM = 200, 20.0
# Against the iterations so far: the products that one step of a repair may take, and that all may.
_STEP_PRODUCTS, _REPAIR_PRODUCTS = 0.2, 1.5
# The next repair comes at twice the count, and so many iterations later for each product of this one.
_REST_PER_PRODUCT = 5
# Against the point: the violation at which a repaired one counts as feasible.
_REPAIRED = 1e-10
# The first review of the drift; each later one comes at twice the count.
_FIRST_REVIEW = 40
# A drift is measured over this many plain steps, and is steady if they change the residual by less than this share.
_DRIFT_STEPS, _STEADY = 3, 0.1
# From this iteration on, the error's trend tells whether the budget will do.
_FIRST_FORECAST = 150
# Without an interior point for the radial step, a side's violations must fall this much further.
_EXACTING = 300.0
# The route has stalled when its error has not halved since this share of its iterations, and this many.
_PATIENCE_SHARE, _PATIENCE = 0.25, 1000


def _forecast(errors: list[tuple[int, float]]) -> float:
    """The iterations that are still needed, if the error goes on falling as it has since a third of them."""
    steps = errors[-1][0]
    if steps < _FIRST_FORECAST:
        return 0.0
    earlier = min(error for step, error in errors if 3 * step <= steps)
    if (now := min(error for _, error in errors)) <= 1:
        return 0.0
    return steps * 2 / 3 * np.log(now) / np.log(max(earlier / now, 1 + 1e-9))


class Search:
    def __init__(self, assembly: PackedAssembly, context: SolverContext, has_successor: bool) -> None:
        self._assembly, program = assembly, assembly.program
        weights = np.ones(len(program.constant))
        self._program = program
        self._context = context
        self._system = ProximalSystem(program.P, program.A, program.operator, weights)
        self._data = Data(program.c, program.b, program.constant)
        self._splitting = Splitting(program, self._system, self._data, weights)
        self._balance = Balance(program, self._system.seconds_to_factor > _EXPENSIVE_FACTOR * program.cone.seconds)
        self._sides = PrimalSide(assembly), DualSide(assembly)
        self._steps = 0
        self._failed_tracks = np.zeros(2, np.int64)
        self._next_wide = 0
        self._submissions = Submissions(program, context, self._sides, has_successor)
        self._next_repair = _FIRST_REPAIR if program.self_dual and program.P is None else np.inf

    def solve(self, start: Point | None) -> NoReturn:
        """Ends by raising Finished, Stop or Stalled."""
        slack, z = fit_identity(self._program, self._system, self._data, self._sides)
        self._splitting.restart(0 * slack, 0 * z, self._balance.of_norms(slack, z))
        if start is not None and start.x is not None:
            self._start_from(start)
        self._latest = self._splitting.step(accurate=True), self._splitting.weights
        try:
            self._iterate()
        except (Stop, Stalled) as reason:
            self._submissions.is_safeguarded &= isinstance(reason, OverBudget | Stalled)
            self._submit_all()
            raise

    def _start_from(self, start: Point) -> None:
        assert start.x is not None
        slack = self._program.operator @ start.x + self._program.constant
        z = 0 * slack if start.dual is None else self._assembly.flatten(start.dual)
        self._splitting.restart(slack, z, self._balance.of_norms(slack, z))

    def _count(self, track: str = FINE) -> None:
        self._context.count(plain_step(self._latest[0].x), track)

    def _iterate(self) -> NoReturn:
        splitting = self._splitting
        next_check = _CHECK_INTERVAL
        next_balance = _FIRST_BALANCE
        next_review = _FIRST_REVIEW
        least_error = np.inf
        improved = 0
        errors: list[tuple[int, float]] = []
        self._context.check_limits()
        while self._steps * _PATIENCE_SHARE < improved or self._steps < improved + _PATIENCE:
            self._steps += 1
            checks = self._steps >= next_check
            iterate = splitting.step(accurate=checks)
            self._latest = iterate, splitting.weights
            self._count()
            if self._steps >= next_review:
                next_review *= 2
                self._review(iterate)
            if checks:
                next_check += max(_CHECK_INTERVAL, int(_CHECK_SHARE * self._steps))
                check = self._check_residuals(splitting, iterate)
                if not np.isfinite(error := abs(check.gap) + check.costs.sum()):
                    raise Stalled("the splitting overflowed")
                if error < least_error / 2:
                    least_error = error
                    improved = self._steps
                self._react(iterate, check)
                nearness = [_EXACTING if side.interior is None else 1.0 for side in self._sides]
                errors.append((self._steps, abs(check.gap) + float(check.costs @ nearness)))
                self._context.expect(_forecast(errors))
            if self._steps >= next_balance:
                next_balance += max(_BALANCE_INTERVAL, int(_BALANCE_SHARE * self._steps))
                self._rebalance(iterate)
        raise Stalled("the splitting no longer closes the gap")

    def _rebalance(self, iterate: Iterate) -> None:
        splitting = self._splitting
        program = self._program
        old = splitting.weights
        if (new := self._balance.renewed(iterate, old, bool(splitting.margins.any()))) is not None:
            self._context.new_round()
            growth = program.cone.totals(new / old * program.cone.identity) / program.cone.totals(program.cone.identity)
            splitting.set_margins(splitting.margins * [growth, 1 / growth])
            splitting.restart(iterate.slack / old, iterate.z * old, new)

    def _check_residuals(self, splitting: Splitting, iterate: Iterate) -> ResidualCheck:
        program = self._program
        splitting.renew_tolerances(iterate)
        allowed = self._context.allowed_gap(program.objective(iterate.x))
        least = np.array(
            [
                program.cone.least(iterate.z if dual else iterate.slack, splitting.tolerances, dual)
                for dual in (False, True)
            ]
        )
        prices = (
            np.abs([program.cone.totals(part * program.cone.identity) for part in (iterate.z, iterate.slack)]) / allowed
        )
        for side, own in zip(self._sides, least, strict=True):
            if own.min() >= 0:
                candidate = side.of(iterate, splitting.weights)
                is_deep = own.min() > 0 and (splitting is not self._splitting or side.interior is None)
                (side.keep_interior if is_deep else side.keep)(candidate)
        return ResidualCheck(least, prices, float(iterate.slack @ iterate.z) / allowed, allowed)

    def _react(self, iterate: Iterate, check: ResidualCheck) -> None:
        costs = check.costs
        is_near = abs(check.gap) + costs.sum() < 2 * _RADIAL_FROM
        candidates = [side.of(iterate, self._splitting.weights) for side in self._sides]
        for side, candidate, cost in zip(self._sides, candidates, costs, strict=True):
            if is_near and 0 < cost < _RADIAL_FROM:
                side.pull_inside(candidate)
        self._submissions.try_to_finish(candidates, check, self._steps)
        self._context.checkpoint(self._submit_copies)
        # How far each piece is from its margin. The residual's size stands in where nothing is violated.
        violations = np.maximum(self._splitting.margins - check.least, 1e-2 * self._splitting.tolerances)
        self._set_margins(violations, check)
        lacking = np.array([side.interior is None for side in self._sides])
        wanted = (costs > 0) & (is_near & self._splitting.margins.any(axis=1) | lacking & (self._steps >= _FIRST_WIDE))
        if wanted.any() and self._steps >= self._next_wide:
            self._next_wide = 2 * self._steps
            self._wide_track(iterate, check, violations, wanted)
            for side, candidate, own in zip(self._sides, candidates, wanted, strict=True):
                if own and is_near:
                    side.pull_inside(candidate)
            self._submissions.try_to_finish(candidates, check, self._steps)
        if self._steps >= self._next_repair and abs(check.gap) < FINISH and costs.sum() < _REPAIR_FROM:
            self._next_repair = 2 * self._steps
            self._repair(iterate, check)

    def _repair(self, iterate: Iterate, check: ResidualCheck) -> None:
        """Each side whose feasible point is far from its iterate, while that still promises to close the gap."""
        weights = self._splitting.weights
        values = [side.cost(side.of(iterate, weights)) for side in self._sides]
        goal = FINISH * check.allowed
        for index, side in enumerate(self._sides):
            repair = Repair(self._program, self._system, weights, side.is_dual, self._count_repair)
            steps = repair.steps(
                iterate.z if side.is_dual else iterate.slack, iterate.residual, int(_STEP_PRODUCTS * self._steps)
            )
            # The first side leaves half of the spare gap to the second.
            while side.value - values[index] > (goal - sum(values)) / (2 - index):
                if repair.products > _REPAIR_PRODUCTS * self._steps or (step := next(steps, None)) is None:
                    return
                found = iterate._replace(x=iterate.x + step.x_change, y=iterate.y + step.y_change)
                found = found._replace(z=step.point) if side.is_dual else found._replace(slack=step.point)
                candidate = side.of(found, weights)
                values[index] = side.cost(candidate)
                if sum(values) > goal:
                    return
                side.pull_inside(candidate)
                if side.interior is None:
                    if np.linalg.norm(step.residual) < _REPAIRED * np.linalg.norm(found.slack + found.z):
                        side.keep(candidate)
                    self._submissions.submit([candidate if own is side else own.best for own in self._sides])
            values[index] = side.value
        self._submissions.submit_best()

    def _count_repair(self) -> None:
        self._next_repair += _REST_PER_PRODUCT
        self._count(REPAIR)

    def _set_margins(self, violations: Array, check: ResidualCheck) -> None:
        """In proportion to the violations. A side that seems to have no interior gets none, or it would drift."""
        old = self._splitting.margins
        if not old.any() and abs(check.gap) + (violations * check.prices).sum() > _MARGINS_FROM:
            return
        margins = (
            np.where(old > 0, np.sqrt(violations * old), violations) * (self._failed_tracks < _WIDE_TRIES)[:, None]
        )
        margins *= _MARGIN_COST / ((margins * check.prices).sum() or 1.0)
        if (np.abs(margins - old) * check.prices).sum() > _LEAST_MOVE or (old.any(axis=1) != margins.any(axis=1)).any():
            self._splitting.set_margins(margins)

    def _wide_track(self, iterate: Iterate, check: ResidualCheck, violations: Array, wanted: Array) -> None:
        """A few iterations inside margins so wide that they soon give interior points, for the radial step."""
        weights = self._splitting.weights
        track = Splitting(self._program, self._system, self._data, weights)
        track.restart(iterate.slack / weights, iterate.z * weights, weights)
        track.tolerances = self._splitting.tolerances
        # No piece is left without: the first steps spread the violations about.
        spread = violations + (violations * check.prices).sum(axis=1, keepdims=True) / check.prices.sum(
            axis=1, keepdims=True
        )
        track.set_margins(np.where(wanted[:, None], _WIDE * spread / 2, self._splitting.margins))
        missing = wanted.copy()
        for taken in range(1, _WIDE_STEPS + 1):
            checks = taken % _CHECK_INTERVAL == 0
            found = track.step(accurate=checks)
            self._count(WIDE)
            if checks:
                missing &= self._check_residuals(track, found).least.min(axis=1) <= 0
                if not missing.any():
                    break
        lacking = np.array([side.interior is None for side in self._sides])
        is_late = abs(check.gap) + check.costs.sum() < _MARGINS_FROM
        self._failed_tracks = (self._failed_tracks + (missing & is_late)) * lacking

    def _submit_all(self) -> None:
        self._submissions.submit_all([side.of(*self._latest) for side in self._sides])

    def _submit_copies(self, context: SolverContext) -> None:
        primal, dual = map(copy.copy, self._sides)
        Submissions(self._program, context, (primal, dual), False).submit_all(
            [side.of(*self._latest) for side in self._sides]
        )

    def _review(self, iterate: Iterate) -> None:
        """A residual that stays as it is may mean that a side is infeasible."""
        if all(side.best is not None for side in self._sides):
            return
        splitting = self._splitting
        later = iterate
        for _ in range(_DRIFT_STEPS):
            later = splitting.step(accelerated=False)
            self._count()
        if np.linalg.norm(later.residual - iterate.residual) < _STEADY * np.linalg.norm(later.residual):
            seek_rays(
                self._context, self._assembly, splitting, (iterate, later), self._steps, lambda: self._count(WIDE)
            )
