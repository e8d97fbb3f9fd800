"""The solver's one contact with the outside: it counts gradients, keeps the limits, and passes points on."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from threading import Event

from hfsolve.arrays import Array
from hfsolve.builder.rewrite import Rewrite
from hfsolve.options import Options
from hfsolve.problem import Problem
from hfsolve.result import Point, Result
from hfsolve.solver.events import Progress
from hfsolve.solver.incumbent import Incumbent
from hfsolve.solver.track import Step
from hfsolve.status import Status
from hfsolve.workers import Workers

# The objective of a point that is less feasible than this says nothing about progress.
_WORTH_SHOWING = 1e-2
# Telling a small optimum from zero may take as many gradients as the solve did, and this many more.
_EXTRA_GRADIENTS = 400


class Stop(Exception):
    """The solve ends without a verdict. A route may catch this to offer its last point, and must raise it again."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Stalled(Exception):
    """A route can get no further; another one may."""

    @staticmethod
    def by_rounding(error: Exception) -> Stalled:
        return Stalled(f"the arithmetic ran out of precision ({error})")


class RayFound(Exception):
    """An improving ray is verified, but no feasible point is known yet."""


class Finished(Exception):
    """The verifier has granted a verdict."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.status)
        self.result = result


class Hooks:
    """How a caller follows and steers a solve. A true value from `callback` stops it, as does `interrupt`."""

    def __init__(
        self,
        callback: Callable[[Progress], object] | None = None,
        interrupt: Event | None = None,
        checkpoint: Callable[[Result], object] | None = None,
        checkpoint_interval: float = math.inf,
    ) -> None:
        self.callback, self.interrupt = callback, interrupt or Event()
        self.checkpoint, self.checkpoint_interval = checkpoint, checkpoint_interval


class Monitor:
    def __init__(self, problem: Problem, options: Options, workers: Workers, hooks: Hooks, started: float) -> None:
        self.options, self.workers, self._hooks, self._started = options, workers, hooks, started
        self.incumbent = Incumbent(problem, *options.tolerances)
        # From the original problem to the one that the current route solves.
        self.rewrites: list[Rewrite] = []
        self.gradients = self.round = 0
        self._methods: list[str] = []
        self._saved = started
        self._enough = math.inf
        self.last: Point | None = None
        # For progress reports: what the route believes it has, ahead of the verifier.
        self._estimate: float | None = None
        self._bound_estimate: float | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def begin(self, method: str) -> None:
        self._estimate = self._bound_estimate = None
        if method not in self._methods:
            self._methods.append(method)

    def push(self, rewrite: Rewrite) -> Problem:
        self.rewrites.append(rewrite)
        return rewrite.problem

    def preview_bound(self, bound: float) -> None:
        self._preview(bound, primal=False)

    def _preview(self, value: float, primal: bool) -> None:
        """Dualising turns the route's objective into the problem's bound, and its bound into the objective."""
        swapped = self.original_value(1.0) * self.incumbent.problem.sign < 0
        if primal != swapped:
            self._estimate = self.original_value(value)
        else:
            self._bound_estimate = self.original_value(value)

    def check_limits(self) -> None:
        options = self.options
        if self._hooks.interrupt.is_set():
            raise Stop(Status.INTERRUPTED, "on request")
        if self.gradients >= self._enough:
            raise Stop(Status.LIMIT, "the optimum is zero on the objective's scale")
        if options.max_gradients is not None and self.gradients >= options.max_gradients:
            raise Stop(Status.LIMIT, "the gradient limit was reached")
        if options.time_limit is not None and self.seconds >= options.time_limit:
            raise Stop(Status.LIMIT, "the time limit was reached")

    def count(
        self, step: Step, track: str, mu: float | None = None, outer: int = 1, value: float | None = None
    ) -> None:
        """Record one gradient. `value` is the objective of a feasible point that the step has shown."""
        self.gradients += 1
        callback = self._hooks.callback
        if callback is not None and value is not None:
            self._preview(value, primal=True)
        if callback is not None and step.accepted:
            primal, dual = self.incumbent.primal, self.incumbent.dual
            objective = primal.objective if primal is not None and primal.residual <= _WORTH_SHOWING else None
            if self._estimate is not None:
                known = [self._estimate, primal.objective] if primal and primal.feasible else [self._estimate]
                objective = min(known, key=lambda value: self.incumbent.problem.sign * value)
            bound = dual.bound if dual else None
            bound = bound if self._bound_estimate is None else self._bound_estimate
            gap = None if objective is None or bound is None else self.incumbent.rule.gap(objective, bound)
            track_state = self.round, outer, track, mu, step.lipschitz, None if mu is None else step.least
            if callback(Progress(*track_state, objective, bound, gap, self.gradients, self.seconds)):
                raise Stop(Status.INTERRUPTED, "stopped by the callback")
        self.check_limits()

    def original_value(self, value: float) -> float:
        for rewrite in reversed(self.rewrites):
            value = rewrite.invert_value(value)
        return value

    def allowed_gap(self, objective: float, bound: float) -> float:
        """In the units of the current route."""
        unit = abs(self.original_value(1.0))
        return self.incumbent.allowed_gap(self.original_value(objective), self.original_value(bound)) / unit

    def _invert(self, point: Point) -> Point:
        for rewrite in reversed(self.rewrites):
            point = rewrite.invert(point)
        return point

    def apply(self, point: Point) -> Point:
        for rewrite in self.rewrites:
            point = rewrite.apply(point)
        return point

    def offer_interior(self, x: Array) -> None:
        self.incumbent.has_interior |= self.offer(Point(x))

    def mark_centre(self, x: Array) -> None:
        self.incumbent.centre = self._invert(Point(x)).x

    def offer(self, point: Point, only_exact: bool = False) -> bool:
        """Pass a point of the current route to `Incumbent.offer`. Raises Finished if that settles the problem."""
        had_ray = self.incumbent.ray is not None
        original = self._invert(point)
        exact = self.incumbent.offer(original, only_exact)
        if original.x is not None and original.dual is not None and not point.ray:
            self.last = original
        if (verdict := self.incumbent.verdict()) is not None:
            raise Finished(verdict)
        if self.incumbent.has_sound_reserve:
            self._enough = min(self._enough, 2 * self.gradients + _EXTRA_GRADIENTS)
        if self.incumbent.ray is not None and not had_ray:
            raise RayFound
        is_news = original.x is not None and not point.ray and (exact or not only_exact)
        if is_news and self.checkpoint_due and self._hooks.checkpoint is not None:
            self._hooks.checkpoint(self._complete(self.incumbent.best(Status.LIMIT), "a checkpoint"))
            self._saved = time.perf_counter()
        return exact

    @property
    def checkpoint_due(self) -> bool:
        return time.perf_counter() - self._saved >= self._hooks.checkpoint_interval

    def _complete(self, result: Result, message: str = "") -> Result:
        method = ", then ".join(self._methods) or "none needed"
        return replace(
            result, gradients=self.gradients, seconds=self.seconds, method=method, message=message or result.message
        )

    def finish(self, result: Result, message: str = "") -> Result:
        result = self._complete(result, message)
        if self._hooks.callback is not None:
            measures = result.objective, result.bound, result.gap, result.gradients, result.seconds
            self._hooks.callback(Progress(self.round, 1, "final", None, None, None, *measures))
        return result
