"""One fixed direction, the identity, and only the low end of the spectrum.

With e far out along the identity, the radial projection of x is `x - lambda_min d`, and every level of (2.3) is the
same problem. So there are no outer iterations, and one track runs while mu falls.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from hfsolve.feasibility.directions import frobenius_metric
from hfsolve.feasibility.thin_factor import ESTIMATE, QUICK, THOROUGH, DualEquations
from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.paper.main_algo import FINE
from hfsolve.paper.smoothing import Smoothed
from hfsolve.paper.track import Objective, Step
from hfsolve.programs.low_rank import LowRankProgram
from hfsolve.routes.common.adaptive_agm import FIRST_L
from hfsolve.routes.common.stepping import Stepping
from hfsolve.routes.low_rank.low_spectrum import LowSpectrum
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop

# Iterates between two checks of the gap, and the steps that L-BFGS remembers across them.
_STAGE, _MEMORY = 8, 30
# The first mu against a typical eigenvalue.
_FIRST_MU = 0.03
# The smoothing costs about mu times the trace, and gets this share of the gap.
_GAP_SHARE = 0.28
# A change of mu costs a gradient, so it is made only outside this range.
_HELD = 0.7, 1.5
# The solve ends within this share of the allowed gap; most of the rest keeps x provably interior.
_FINISH, _MARGIN_SHARE = 0.9, 0.7
# A block widens when it holds mu below this share of the allowed gap, or of the present one.
_TOO_NARROW, _TOO_NARROW_EARLY = 0.3, 0.04
# It also widens when it holds mu back at all, and the gap has hardly fallen in this many stages.
_SLOW_STAGES, _SLOW_SHARE = 4, 0.7
# The first gaps, and any beyond this many allowed ones, say little about the rank that will be needed.
_WARM_UP_STAGES, _FAR = 3, 200
# One noisy gap may raise mu by at most this factor, and one crowded block lower it by at most that.
_MOST_GROWTH, _MOST_FALL = 2, 30
# At a high rank the smoothing costs several times mu times the trace. Beyond this share of the gap, mu shrinks by that.
_MOST_SMOOTHING_SHARE, _SHRINKING = 0.5, 0.6
# A repair that has failed is tried again at this share of the gap.
_RETRY_SHARE = 0.8
# The route has stalled when this many stages fail to take a tenth off the gap.
_PATIENCE = 30
# Where rounds can take over, they do when this many stages fail to halve it; more where a round is expensive.
_HANDOVER_STAGES = 10
# A repair that leaves more than this share of the residual says little about the gap.
_TRUSTED_REPAIR = 0.9
# The share of the gap that is spent on making the repair well posed.
_PADDING_SHARE = 0.15


class SmoothedAscent:
    def __init__(self, program: LowRankProgram, direction: Array, context: SolverContext, stepping: Stepping) -> None:
        """`direction` is the d that adds the identity to the slack."""
        self._program = program
        self._direction = direction
        self._context = context
        self._stepper = stepping.continuing(_MEMORY)
        self._stage_length = stepping.effort * _STAGE
        self._metric = frobenius_metric(program, context.workers)
        self._spectrum, self._equations = LowSpectrum(program, context.workers), DualEquations(program, context.workers)
        # Every dual feasible Y has this trace.
        self._trace = float(program.c @ direction)
        self._x = self._metric.solve(-program.matrices.constant * np.sqrt(program.matrices.multiplicity)).x
        self._least = np.inf
        self._factor = np.zeros((0, 0))
        self._bound = -np.inf
        self._dual = np.zeros((0, 0))
        self._lipschitz_1: float = FIRST_L / program.matrices.orders.sum()
        self._steps: Iterator[Step] | None = None
        # A full repair is expensive, so one that has failed is not tried again at about the same gap.
        self._hopeless_gap = np.inf

    @property
    def _objective(self) -> float:
        """Of the radial projection, if the Ritz values can be believed."""
        return float(self._program.c @ self._x) + self._program.offset - self._trace * self._least

    def _smoothed_objective(self, mu: float) -> Objective:
        """Minus the objective of the smoothed radial projection, over the trace. Its gradient is the dual residual."""
        program = self._program

        def evaluate(x: Array) -> Smoothed:
            least, value, self._trial_factor = self._spectrum.weigh(program.matrices.entries(x), mu)
            gradient = self._equations.image(self._trial_factor) - program.c / self._trace
            return Smoothed(least, value - program.c @ x / self._trace, gradient)

        return Objective(evaluate, lambda gradient: self._metric.solve(rhs_x=gradient).x)

    def _stage(self, mu: float) -> None:
        self._steps = self._steps or self._stepper(self._smoothed_objective(mu), self._x, self._lipschitz_1 / mu)
        taken = 0
        for step in islice(self._steps, self._stage_length):
            taken += 1
            if step.accepted:
                self._x = step.point
                self._least = step.least
                self._factor = self._trial_factor
                self._lipschitz_1 = step.lipschitz * mu
            self._context.preview(objective=self._objective)
            self._context.count(step, FINE, mu)
        if taken < self._stage_length:
            self._steps = None

    def _renew_bound(self, allowed: float, needed: bool) -> float:
        """Estimate the gap from a partly repaired dual. Finish the repair if that is `allowed`, or a bound `needed`."""
        slack = self._program.matrices.entries(self._x - self._least * self._direction)
        equations = self._equations
        factor = self._factor * np.sqrt(self._trace)
        self._smoothing_gap = equations.complementarity(factor, slack)
        factor, left = equations.repair(factor, ESTIMATE)
        gap, bound = equations.gap_and_bound(factor, slack)
        if left > _TRUSTED_REPAIR:
            gap = max(gap, abs(self._objective - bound))
        if left and gap <= min(allowed, _RETRY_SHARE * self._hopeless_gap):
            padded = equations.padded(factor, slack, _PADDING_SHARE * allowed)
            factor, left = equations.repair(padded, THOROUGH, between=self._context.check_limits)
            self._hopeless_gap = gap if left else np.inf
            repaired_gap, bound = equations.gap_and_bound(factor, slack)
            gap = max(gap, repaired_gap)
        elif left and needed:
            factor, left = equations.repair(equations.padded(factor, slack, _PADDING_SHARE * gap), QUICK)
            bound = equations.gap_and_bound(factor, slack)[1]
        if not left and bound > self._bound:
            self._bound = bound
            self._dual = factor
            self._context.preview(bound=bound)
        return min(gap, self._objective - self._bound)

    def _submit(self, gap_budget: float) -> None:
        """Shift x until the verifier proves it interior, giving up about `gap_budget` of the objective."""
        program = self._program
        margin = gap_budget / self._trace
        if np.isfinite(self._bound):
            self._context.submit(Point(dual=program.dual(self._dual)))
        least = min(self._least, self._spectrum.confirm(program.matrices.entries(self._x), margin / 8))
        for _ in range(40):
            x = program.full_x(self._x + (margin - least) * self._direction, margin / 2)
            if self._context.submit(Point(x), only_exact=True) or self._context.chain.swaps_sides:
                return
            margin *= 4

    def _submit_aside(self, gap_budget: float, context: SolverContext) -> None:
        """From a copy, whose bound this ascent never sees."""
        twin = copy.copy(self)
        twin._context = context
        twin._renew_bound(-np.inf, needed=True)
        twin._submit(gap_budget)

    def _next_mu(self, mu: float, gaps: list[float], allowed: float) -> float:
        """mu follows the gap, but stays so small that the eigenvalues beyond each block carry no weight."""
        gap = min(gaps[-_SLOW_STAGES:])
        wanted = min(_GAP_SHARE * max(gap, allowed) / self._trace, _MOST_GROWTH * mu)
        if self._smoothing_gap > _MOST_SMOOTHING_SHARE * max(gap, allowed):
            wanted = min(wanted, _SHRINKING * mu)
        trusted_gap = min(gap, _FAR * allowed) if len(gaps) > _WARM_UP_STAGES else 0.0
        needed_mu = max(_TOO_NARROW * allowed, _TOO_NARROW_EARLY * trusted_gap) / self._trace
        if len(gaps) > _SLOW_STAGES and gap > _SLOW_SHARE * gaps[-_SLOW_STAGES]:
            needed_mu = max(needed_mu, wanted)
        for block in self._spectrum.large:
            if block.greatest_mu(self._least) < needed_mu and block.widen():
                self._steps = None
            else:
                wanted = min(wanted, max(block.greatest_mu(self._least), mu / _MOST_FALL))
        if self._steps is not None and _HELD[0] < wanted / mu < _HELD[1]:
            return mu
        self._steps = None
        return wanted

    def _first_mu(self, start: Point | None) -> float:
        program = self._program
        matrices = self._program.matrices
        order = matrices.orders.sum()
        mu = _FIRST_MU * (float(np.sqrt(matrices.multiplicity @ matrices.entries(self._x) ** 2 / order)) or 1.0)
        if start is not None and start.x is not None:
            self._x = start.x[program.kept]
            if start.dual is not None:
                factor = program.whole_factor(start.dual)
                self._spectrum.guess(factor)
                gap = abs(self._equations.complementarity(factor, matrices.entries(self._x)))
                mu = min(mu, max(_GAP_SHARE * gap / self._trace, 1e-4 * mu))
        return mu

    def solve(self, start: Point | None, has_fallback: bool) -> None:
        """Returns only by raising Finished, Stop or Stalled."""
        context = self._context
        mu = self._first_mu(start)
        gaps = [np.inf]
        order = int(self._program.matrices.orders.max())
        expense = max(1.0, (order / 1000) ** 2, len(self._x) / (5 * order))
        patience, progress = (int(_HANDOVER_STAGES * expense), 0.5) if has_fallback else (_PATIENCE, 0.9)
        try:
            while len(gaps) <= patience or min(gaps[-patience:]) < progress * min(gaps[:-patience]):
                context.new_round()
                context.check_limits()
                self._stage(mu)
                allowed = context.allowed_gap(self._objective)
                gap = self._renew_bound(allowed, needed=False)
                certain = self._objective - self._bound
                if certain < _FINISH * allowed:
                    self._submit(_MARGIN_SHARE * (allowed - max(certain, 0.0)))
                context.checkpoint(partial(self._submit_aside, max(allowed, gap) / 10))
                gaps.append(gap)
                if self._hopeless_gap < np.inf and has_fallback:
                    break
                mu = self._next_mu(mu, gaps, allowed)
            # Rounds may take over, and want a point that is as far inside as it is from the optimum.
            depth = max(gaps[-1], allowed) / self._trace
            context.mark_centre(self._program.full_x(self._x + (depth - self._least) * self._direction, depth / 2))
            raise Stalled("the partial spectrum no longer closes the gap", hands_over=True)
        except (Stop, Stalled):
            gap_budget = mu * self._trace / 4
            if np.isfinite(self._least):
                self._renew_bound(-np.inf, needed=True)
            self._submit(gap_budget)
            raise
