"""The large route: one fixed direction, the identity, and only the low end of the spectrum.

With e far out along the identity, the radial projection of x is `x - lambda_min d`, and every level of (2.3) is the
same problem. So there are no outer iterations, and one track runs while mu falls.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from hfsolve.arrays import Array
from hfsolve.builder.spectral import SpectralProgram
from hfsolve.cones.protocol import Smoothed
from hfsolve.result import Point
from hfsolve.solver.low_spectrum import LowSpectrum
from hfsolve.solver.main_algo import FINE
from hfsolve.solver.monitor import Monitor, Stalled, Stop
from hfsolve.solver.repair import ESTIMATE, QUICK, THOROUGH, DualEquations
from hfsolve.solver.stepping import Stepping
from hfsolve.solver.track import Landscape, Step

# Iterates between two looks at the gap, and the steps that L-BFGS remembers across them.
_STAGE, _MEMORY = 8, 30
# The first mu against a typical eigenvalue, and the first L against 1 / (mu n).
_FIRST_MU, _FIRST_L = 0.03, 0.3
# The smoothing costs about mu times the trace, and gets this share of the gap.
_GAP_SHARE = 0.28
# A change of mu costs a gradient, so it is made only outside this range.
_HELD = 0.7, 1.5
# The solve ends within this share of the allowed gap; most of the rest keeps x provably interior.
_FINISH, _MARGIN_SHARE = 0.9, 0.7
# A block widens when it holds mu below this share of the allowed gap, or of the present one.
_CRAMPED, _CRAMPED_EARLY = 0.3, 0.04
# It also widens when it holds mu back at all, and the gap has hardly fallen in this many stages.
_SLOW_STAGES = 4
# The route has stalled when this many stages fail to take a tenth off the gap.
_PATIENCE = 30
# Where rounds can take over, they do when this many stages fail to halve it; more where a round is dear.
_HANDOVER_STAGES = 10
# A repair that leaves more than this share of the residual says little about the gap.
_TRUSTED_REPAIR = 0.9
# The share of the gap that is spent on making the repair well posed.
_PADDING_SHARE = 0.15


class LargeRoute:
    def __init__(self, program: SpectralProgram, direction: Array, monitor: Monitor, stepping: Stepping) -> None:
        """`direction` is the d that adds the identity to the slack."""
        self._program, self._direction, self._monitor = program, direction, monitor
        self._stepper, self._stage_length = stepping.continuing(_MEMORY), stepping.effort * _STAGE
        self._metric = program.metric(monitor.workers)
        self._spectrum, self._equations = LowSpectrum(program, monitor.workers), DualEquations(program, monitor.workers)
        # Every dual feasible Y has this trace.
        self._trace = float(program.c @ direction)
        self._x = self._metric.solve(-program.matrices.constant * np.sqrt(program.matrices.multiplicity)).x
        self._least, self._factor = np.inf, np.zeros((0, 0))
        self._bound, self._dual = -np.inf, np.zeros((0, 0))
        self._lipschitz_1: float = _FIRST_L / program.matrices.orders.sum()
        self._steps: Iterator[Step] | None = None
        # A full repair is dear, so one that has failed is not tried again at about the same gap.
        self._hopeless_gap = np.inf

    @property
    def _objective(self) -> float:
        """Of the radial projection, if the Ritz values can be believed."""
        return float(self._program.c @ self._x) + self._program.offset - self._trace * self._least

    def _landscape(self, mu: float) -> Landscape:
        """Minus the objective of the smoothed radial projection, over the trace. Its gradient is the dual residual."""
        program = self._program

        def evaluate(x: Array) -> Smoothed:
            least, value, self._trial_factor = self._spectrum.weigh(program.matrices.entries(x), mu)
            gradient = self._equations.image(self._trial_factor) - program.c / self._trace
            return Smoothed(least, value - program.c @ x / self._trace, gradient)

        return Landscape(evaluate, lambda gradient: self._metric.solve(gain=gradient).x)

    def _stage(self, mu: float) -> None:
        self._steps = self._steps or self._stepper(self._landscape(mu), self._x, self._lipschitz_1 / mu)
        taken = 0
        for step in islice(self._steps, self._stage_length):
            taken += 1
            if step.accepted:
                self._x, self._least, self._factor = step.point, step.least, self._trial_factor
                self._lipschitz_1 = step.lipschitz * mu
            self._monitor.count(step, FINE, mu, value=self._objective)
        if taken < self._stage_length:
            self._steps = None

    def _renew_bound(self, allowed: float, needed: bool) -> float:
        """Estimate the gap from a partly repaired dual. Finish the repair if that is `allowed`, or a bound `needed`."""
        slack = self._program.matrices.entries(self._x - self._least * self._direction)
        equations, factor = self._equations, self._factor * np.sqrt(self._trace)
        self._smoothing_gap = equations.complementarity(factor, slack)
        factor, left = equations.repair(factor, ESTIMATE)
        gap = equations.complementarity(factor, slack)
        if left > _TRUSTED_REPAIR:
            gap = max(gap, abs(self._objective - equations.bound(factor)))
        if left and gap <= min(allowed, 0.8 * self._hopeless_gap):
            padded = equations.padded(factor, slack, _PADDING_SHARE * allowed)
            factor, left = equations.repair(padded, THOROUGH, between=self._monitor.check_limits)
            self._hopeless_gap = gap if left else np.inf
            gap = max(gap, equations.complementarity(factor, slack))
        elif left and needed:
            factor, left = equations.repair(equations.padded(factor, slack, _PADDING_SHARE * gap), QUICK)
        if not left and (bound := equations.bound(factor)) > self._bound:
            self._bound, self._dual = bound, factor
            self._monitor.preview_bound(bound)
        return min(gap, self._objective - self._bound)

    def _offer(self, room: float) -> None:
        """Shift x until the verifier proves it interior, giving up about `room` of the objective."""
        program, margin = self._program, room / self._trace
        if np.isfinite(self._bound):
            self._monitor.offer(Point(dual=program.dual(self._dual)))
        least = min(self._least, self._spectrum.confirm(program.matrices.entries(self._x), margin / 8))
        for _ in range(40):
            x = program.full_x(self._x + (margin - least) * self._direction, margin / 2)
            if self._monitor.offer(Point(x), only_exact=True):
                return
            margin *= 4

    def _next_mu(self, mu: float, gaps: list[float], allowed: float) -> float:
        """mu follows the gap, but stays so small that the eigenvalues beyond each block carry no weight."""
        gap = min(gaps[-_SLOW_STAGES:])
        wanted = min(_GAP_SHARE * max(gap, allowed) / self._trace, 2 * mu)
        if self._smoothing_gap > max(gap, allowed) / 2:  # at a high rank it costs several times as much
            wanted = min(wanted, 0.6 * mu)
        cramped = max(_CRAMPED * allowed, _CRAMPED_EARLY * min(gap, 200 * allowed) * (len(gaps) > 3)) / self._trace
        if len(gaps) > _SLOW_STAGES and gap > 0.7 * gaps[-_SLOW_STAGES]:
            cramped = max(cramped, wanted)
        for block in self._spectrum.large:
            if block.reach(self._least) < cramped and block.widen():
                self._steps = None
            else:
                wanted = min(wanted, max(block.reach(self._least), mu / 30))
        if self._steps is not None and _HELD[0] < wanted / mu < _HELD[1]:
            return mu
        self._steps = None
        return wanted

    def _first_mu(self, start: Point | None) -> float:
        program, matrices = self._program, self._program.matrices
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
        monitor, mu, gaps = self._monitor, self._first_mu(start), [np.inf]
        order = int(self._program.matrices.orders.max())
        dearness = max(1.0, (order / 1000) ** 2, len(self._x) / (5 * order))
        patience, progress = (int(_HANDOVER_STAGES * dearness), 0.5) if has_fallback else (_PATIENCE, 0.9)
        try:
            while len(gaps) <= patience or min(gaps[-patience:]) < progress * min(gaps[:-patience]):
                monitor.round += 1
                monitor.check_limits()
                self._stage(mu)
                allowed = monitor.allowed_gap(self._objective, self._objective)
                gap = self._renew_bound(allowed, needed=monitor.checkpoint_due)
                certain = self._objective - self._bound
                if certain < _FINISH * allowed:
                    self._offer(_MARGIN_SHARE * (allowed - max(certain, 0.0)))
                elif monitor.checkpoint_due:
                    self._offer(max(allowed, gap) / 10)
                gaps.append(gap)
                if self._hopeless_gap < np.inf and has_fallback:
                    break
                mu = self._next_mu(mu, gaps, allowed)
            # Rounds may take over, and want a point that is as far inside as it is from the optimum.
            depth = max(gaps[-1], allowed) / self._trace
            monitor.mark_centre(self._program.full_x(self._x + (depth - self._least) * self._direction, depth / 2))
            raise Stalled("the partial spectrum no longer closes the gap")
        except (Stop, Stalled):
            room = mu * self._trace / 4
            if np.isfinite(self._least):
                self._renew_bound(-np.inf, needed=True)
            self._offer(room)
            raise
