"""Tell the caller of each iterate."""

from __future__ import annotations

import math
from collections.abc import Callable

from hfsolve.model.progress import Progress
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.paper.track import Step
from hfsolve.termination.incumbent import Incumbent
from hfsolve.termination.limits import Limits
from hfsolve.termination.outcomes import Stop


class Reporter:
    """`objective` and `bound` are what the present route believes it has, ahead of the verifier."""

    def __init__(
        self, callback: Callable[[Progress], object] | None, incumbent: Incumbent, limits: Limits, interval: float = 0.0
    ) -> None:
        self._interval = interval
        self._next_call = 0.0
        self._callback = callback
        self._incumbent = incumbent
        self._limits = limits
        self._methods: list[str] = []
        self.round = 0
        self.objective: float | None = None
        self.bound: float | None = None

    @property
    def method(self) -> str:
        return ", then ".join(self._methods) or "none needed"

    def begin(self, method: str) -> None:
        self.objective = self.bound = None
        if method not in self._methods:
            self._methods.append(method)

    def _best_objective(self) -> float | None:
        primal = self._incumbent.primal
        sign = self._incumbent.problem.sign
        if self.objective is None:
            return self._incumbent.objective
        if primal is not None and primal.feasible and sign * primal.objective < sign * self.objective:
            return primal.objective
        return self.objective

    def iterate(self, step: Step, track: str, mu: float | None, outer: int) -> None:
        if self._callback is None or not step.accepted or self._limits.clock.seconds < self._next_call:
            return
        self._next_call = self._limits.clock.seconds + self._interval
        objective = self._best_objective()
        bound = self.bound
        if bound is None and self._incumbent.dual is not None:
            bound = self._incumbent.dual.bound
        gap = None if objective is None or bound is None else self._incumbent.rule.gap(objective, bound)
        least = None if mu is None or math.isnan(step.least) else step.least
        state = self.round, outer, track, mu, None if math.isnan(step.lipschitz) else step.lipschitz, least
        if self._callback(Progress(*state, objective, bound, gap, self._limits.gradients, self._limits.clock.seconds)):
            raise Stop(Status.INTERRUPTED, "stopped by the callback")

    def final(self, result: Result) -> Progress:
        measures = result.objective, result.bound, result.gap, result.gradients, result.seconds
        return Progress(self.round, 1, "final", None, None, None, *measures)
