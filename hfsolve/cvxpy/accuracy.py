"""The gap for a model whose user has named none: eight digits where they are cheap, and three in any case."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from typing import Any

from hfsolve.api import solve_with
from hfsolve.model.options import DEFAULT_EPS, Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.routes.driver import plan_for
from hfsolve.routes.primal_dual.estimates import goes_before_presolve
from hfsolve.runtime.clock import Stopwatch

FINE_EPS = 1e-8
# Users of CVXPY expect about this gap or a smaller one, so a default solve that ends above it warns.
EXPECTED_GAP = 1e-6
# On a nominal core. What the planner expects to take no longer is cheap. The attempt may take that much work, and so
# many times its estimate.
_CHEAP_SECONDS, _OVERRUN = 3.0, 3


def _best(stages: Stages, estimate: float) -> Result:
    """Beyond a few seconds, the fine solve is tried only if it should take no more work than the rough one did."""
    allowance = _CHEAP_SECONDS + _OVERRUN * estimate
    best = None
    if estimate > min(_CHEAP_SECONDS, stages.clock.limit / 2 / _OVERRUN):
        best = stages.run(DEFAULT_EPS)
        allowance = max(_CHEAP_SECONDS, best.work)
        if best.status != Status.OPTIMAL or estimate > min(allowance, stages.clock.limit / 2):
            return best
    # Half of the user's time is kept for the rough solve.
    fine = stages.run(FINE_EPS, best, work_limit=allowance, time_limit=stages.clock.seconds_left / 2)
    if fine.status not in (Status.LIMIT, Status.STALLED):
        return fine
    is_near = fine.feasible and fine.gap is not None and fine.gap <= DEFAULT_EPS
    if stages.gradients_left == 0 and not is_near:
        return best or fine
    # From a point that is near enough, this only verifies it.
    return stages.run(DEFAULT_EPS, fine if is_near else best)


def _expected_seconds(problem: Problem, settings: Options) -> float:
    if goes_before_presolve(problem, settings):
        return 0.0
    return min((stage.seconds for stage in plan_for(problem, settings).stages), default=math.inf)


class Stages:
    """Solves that share the user's limits."""

    def __init__(self, problem: Problem, arguments: dict[str, Any]) -> None:
        """`arguments` are those of `solve`."""
        own = {field.name for field in fields(Options)}
        self._problem = problem
        self._options = Options(**{name: value for name, value in arguments.items() if name in own})
        self._hooks = {name: value for name, value in arguments.items() if name not in own}
        self._gradients = 0
        self.clock = Stopwatch(self._options.time_limit)
        self.is_default = self._options.eps is None and self._options.eps_abs is None

    @property
    def tolerances(self) -> tuple[float, float]:
        """The relative gap and the absolute one that an answer must keep, to pass without a word."""
        return (EXPECTED_GAP, 0.0) if self.is_default else self._options.tolerances

    @property
    def gradients_left(self) -> int | None:
        limit = self._options.max_gradients
        return None if limit is None else max(limit - self._gradients, 0)

    def answer(self) -> Result:
        options = self._options
        if not self.is_default or options.method == "paper":  # its eps is no gap
            return self._solve(self._problem, self._hooks)
        best = _best(self, _expected_seconds(self._problem, replace(options, eps=FINE_EPS)))
        # A thorough proof comes last, so that no stage's allowance cuts it short.
        return self.run(DEFAULT_EPS, best if best.feasible else None, prove=True) if options.prove else best

    def answer_to(self, problem: Problem) -> Result:
        """Another form of the problem, within what is left of the limits."""
        self._problem, self._hooks = problem, self._hooks | {"start": None}
        return self.answer()

    def related(self, problem: Problem) -> Result:
        """Another problem of about this one's size, to the gap that this one must keep."""
        eps, eps_abs = (tolerance or None for tolerance in self.tolerances)
        hooks = {"interrupt": self._hooks.get("interrupt")}
        return self._solve(problem, hooks, eps=eps, eps_abs=eps_abs, method="auto", stepper="auto", prove=False)

    def run(self, eps: float, start: Result | None = None, prove: bool = False, **limits: float) -> Result:
        hooks = self._hooks | ({"start": start} if start else {})
        result = self._solve(self._problem, hooks, eps=eps, prove=prove, **limits)
        return replace(result, method=start.method) if start and not result.gradients else result

    def with_totals(self, result: Result) -> Result:
        return replace(result, gradients=self._gradients, seconds=self.clock.seconds)

    def _solve(self, problem: Problem, hooks: dict[str, Any], **changes: Any) -> Result:
        left: dict[str, Any] = {"time_limit": self.clock.seconds_left, "max_gradients": self.gradients_left}
        result = solve_with(problem, replace(self._options, **left | changes), **hooks)
        self._gradients += result.gradients
        return result
