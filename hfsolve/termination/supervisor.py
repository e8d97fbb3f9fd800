"""One solve's supervision, from its first point to its result."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event
from typing import NamedTuple, Protocol

from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.progress import Progress
from hfsolve.model.result import Point, Result, notes
from hfsolve.model.status import Status
from hfsolve.runtime.workers import Workers
from hfsolve.termination.checkpoints import Checkpoints
from hfsolve.termination.incumbent import Incumbent
from hfsolve.termination.limits import Limits
from hfsolve.termination.outcomes import Finished, RayFound, Stalled, Stop
from hfsolve.termination.reporter import Reporter
from hfsolve.termination.watchdog import Watchdog
from hfsolve.verify import GapRule
from hfsolve.verify.hyperbolicity import require_hyperbolic_near

# Below this many nonzeros, rows and matrix entries, no kernel can outlast the grace of a limit.
_WATCHED_SIZE = 50_000


class Finish(Protocol):
    """What follows the routes."""

    def __call__(self, result: Result, work: float, rule: GapRule) -> Result:
        """The result to report. `work` is what the routes took, in the seconds of a nominal core."""

    def rescue(self) -> Result | None:
        """A verdict that makes further routes needless, once one has stalled."""

    def so_far(self) -> Result:
        """The same, while that call is still under way."""


class Hooks(NamedTuple):
    """How a caller follows and steers a solve. A true value from `callback` stops it, as does `interrupt`."""

    callback: Callable[[Progress], object] | None = None
    interrupt: Event | None = None
    checkpoints: Checkpoints | None = None
    callback_interval: float = 0.0


def _has_long_kernels(problem: Problem) -> bool:
    if problem.has_criteria:
        return problem.nonzeros + sum(getattr(cone, "order", 0) * cone.size for cone in problem.cones) > _WATCHED_SIZE
    orders, groups = problem.matrices.orders, problem.group_sizes
    dense = orders @ orders + (groups @ groups + problem.variables**2) / 100
    return bool(problem.nonzeros + dense > _WATCHED_SIZE)


class Supervisor:
    def __init__(self, problem: Problem, options: Options, workers: Workers, hooks: Hooks) -> None:
        self.options = options
        self.workers = workers
        self.limits = Limits(options, hooks.interrupt)
        self.watchdog = Watchdog(self.limits.outside_stop)
        self.incumbent = Incumbent(problem, *options.tolerances)
        self._is_aside = False
        self._is_watched = _has_long_kernels(problem)
        self._callback, self._checkpoints = hooks.callback, hooks.checkpoints
        self.reporter = Reporter(
            hooks.callback and self._call_back, self.incumbent, self.limits, hooks.callback_interval
        )

    def _call_back(self, progress: Progress) -> object:
        return self.watchdog.on_caller(lambda: self._callback and self._callback(progress))

    def checkpoint(self, submit_points: Callable[[Supervisor], object]) -> None:
        """If one is due, save the best of the points so far and of those that are now submitted.

        They go to a copy, which ends nothing, so that the answer does not depend on when this happens.
        """
        if (checkpoints := self._checkpoints) is None or not checkpoints.due:
            return
        aside = copy.copy(self)
        aside.incumbent, aside.reporter, aside._is_aside = self.incumbent.copy(), copy.copy(self.reporter), True
        submit_points(aside)
        result = self._completed(replace(aside.incumbent.best(Status.LIMIT), message="a checkpoint"))
        self.watchdog.on_caller(lambda: checkpoints.save(result))

    def submit(self, point: Point, only_exact: bool = False) -> bool:
        """Pass a point of the original problem to `Incumbent.submit`. Raises Finished if that settles the problem."""
        self.watchdog.check()
        incumbent = self.incumbent
        had_ray = incumbent.ray is not None
        exact = incumbent.submit(point, only_exact)
        if self._is_aside:
            return exact
        if (verdict := incumbent.verdict()) is not None:
            raise Finished(verdict)
        self.limits.mark_solved(incumbent.is_almost_solved)
        if incumbent.ray is not None and not had_ray:
            raise RayFound
        if point.x is not None and not point.ray and (exact or not only_exact):
            self.checkpoint(lambda _: None)
        return exact

    def conclude(self, result: Result, finish: Finish | None = None) -> Result:
        require_hyperbolic_near(self.incumbent.problem, result)
        result = self._completed(result if finish is None else self._finished(result, finish))
        if self._callback is not None:
            self._callback(self.reporter.final(result))
        if self._checkpoints is not None:
            self._checkpoints.save(result)
        return result

    def _finished(self, result: Result, finish: Finish) -> Result:
        job = partial(finish, result, self.limits.work, self.incumbent.rule)
        # Exact arithmetic can be slow on a problem of any size.
        if not (self._is_watched or self.options.prove):
            return job()
        try:
            return Watchdog(self.limits.outside_stop, is_brief=True).run(job)
        except Stop:
            return finish.so_far()

    def outcome(self, work: Callable[[], None]) -> Result:
        """Of `work`, which ends by raising Finished, Stop or Stalled."""
        try:
            self.watchdog.run(work) if self._is_watched else work()
        except Finished as finished:
            return finished.result
        except Stop as stop:
            return self._without_verdict(stop.status, str(stop))
        except Stalled as stall:
            return self._without_verdict(Status.STALLED, str(stall))
        except MemoryError:
            return self._without_verdict(Status.STALLED, "the memory ran out")
        raise AssertionError("the routes returned")

    def _without_verdict(self, status: Status, reason: str) -> Result:
        if status != Status.INTERRUPTED and (verdict := self.incumbent.verdict(is_last=True)) is not None:
            return verdict
        if self.incumbent.ray is not None:
            reason += "; an improving ray exists, so the problem is unbounded or infeasible"
        best = self.incumbent.best(status)
        return replace(best, message=notes(reason, best.message))

    def _completed(self, result: Result) -> Result:
        """A result that has a method already is that of a second solve."""
        limits = self.limits
        method = ", then ".join(
            dict.fromkeys(filter(None, f"{self.reporter.method}, then {result.method}".split(", then ")))
        )
        gradients, work = limits.gradients + result.gradients, limits.work + result.work
        return replace(result, gradients=gradients, work=work, seconds=limits.clock.seconds, method=method)
