"""The gap for a model whose user has named none: eight digits where they are cheap, and three in any case."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from hfsolve.model.options import DEFAULT_EPS, Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.routes.driver import plan_for
from hfsolve.routes.primal_dual.estimates import goes_before_presolve

FINE_EPS = 1e-8
# Users of CVXPY expect about this gap or a smaller one, so a default solve that ends above it warns.
EXPECTED_GAP = 1e-6
# What the planner expects to take no longer is cheap. The attempt may take that, and so many times its estimate.
_CHEAP_SECONDS, _OVERRUN = 3.0, 3


def _best(stages: Stages, estimate: float) -> Result:
    """Beyond a few seconds, the fine solve is tried only if it should take no longer than the rough one did."""
    allowance = _CHEAP_SECONDS + _OVERRUN * estimate
    best = None
    if estimate > min(_CHEAP_SECONDS, stages.seconds_left / 2 / _OVERRUN):
        best = stages.run(DEFAULT_EPS)
        allowance = max(_CHEAP_SECONDS, best.seconds)
        if best.status != Status.OPTIMAL or estimate > min(allowance, stages.seconds_left / 2):
            return best
    fine = stages.run(FINE_EPS, best, min(allowance, stages.seconds_left / 2))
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
    return min((leg.seconds for leg in plan_for(problem, settings).legs), default=math.inf)


class Stages:
    """Solves that share the user's limits."""

    def __init__(self, solve: Callable[..., Result], problem: Problem, options: dict[str, Any]) -> None:
        self._solve, self._problem, self._options = solve, problem, options
        self._started = time.perf_counter()
        self._gradients = 0
        self._settings = Options(
            **{field.name: options[field.name] for field in fields(Options) if field.name in options}
        )
        self.is_default = options.get("eps") is None and options.get("eps_abs") is None

    @property
    def tolerances(self) -> tuple[float, float]:
        """The relative gap and the absolute one that an answer must keep, to pass without a word."""
        return (EXPECTED_GAP, 0.0) if self.is_default else self._settings.tolerances

    def answer(self) -> Result:
        settings = self._settings
        if not self.is_default or settings.method == "paper":  # its eps is no gap
            result = self._solve(self._problem, **self._options)
            self._gradients += result.gradients
            return result
        best = _best(self, _expected_seconds(self._problem, replace(settings, eps=FINE_EPS)))
        # A thorough proof comes last, so that no stage's allowance cuts it short.
        return self.run(DEFAULT_EPS, best if best.feasible else None, prove=True) if settings.prove else best

    def related(self, problem: Problem) -> Result:
        """Another problem of about this one's size, to the gap that this one must keep."""
        eps, eps_abs = self.tolerances
        options = {
            name: self._options[name] for name in ("threads", "memory_limit", "interrupt") if name in self._options
        }
        result = self._solve(problem, eps=eps or None, eps_abs=eps_abs or None, **options, **self._limits(math.inf))
        self._gradients += result.gradients
        return result

    def with_totals(self, result: Result) -> Result:
        return replace(result, gradients=self._gradients, seconds=time.perf_counter() - self._started)

    def _limits(self, seconds: float) -> dict[str, Any]:
        seconds = min(seconds, self.seconds_left)
        return {"time_limit": None if seconds == math.inf else seconds, "max_gradients": self.gradients_left}

    @property
    def seconds_left(self) -> float:
        limit = self._options.get("time_limit")
        return math.inf if limit is None else max(limit - (time.perf_counter() - self._started), 0.0)

    @property
    def gradients_left(self) -> int | None:
        limit = self._options.get("max_gradients")
        return None if limit is None else max(limit - self._gradients, 0)

    def run(self, eps: float, start: Result | None = None, seconds: float = math.inf, prove: bool = False) -> Result:
        options = (
            self._options | self._limits(seconds) | {"eps": eps, "prove": prove} | ({"start": start} if start else {})
        )
        result = self._solve(self._problem, **options)
        self._gradients += result.gradients
        method = start.method if start and not result.gradients else result.method
        return self.with_totals(replace(result, method=method))
