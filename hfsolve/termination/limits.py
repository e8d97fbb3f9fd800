"""Count the work of a solve, and keep its limits."""

from __future__ import annotations

import math
from threading import Event

from hfsolve.model.options import Options
from hfsolve.model.status import Status
from hfsolve.runtime.clock import Stopwatch
from hfsolve.termination.outcomes import OverBudget, Stop

# Sharpening an answer may take as many gradients as the solve did, and this many more, within so many nominal seconds.
_EXTRA_GRADIENTS, _EXTRA_SECONDS = 400, 0.5
_GRACE_SECONDS = 0.5


class Limits:
    def __init__(self, options: Options, interrupt: Event | None) -> None:
        self._options = options
        self.interrupt = interrupt or Event()
        self.clock = Stopwatch(options.time_limit)
        self.gradients = self._first_gradient = 0
        self._earlier_work = self._seconds_per_gradient = 0.0
        self._budget_end = math.inf
        self._extra_end = math.inf

    @property
    def work(self) -> float:
        """The seconds that the gradients would have taken on a nominal core."""
        return self._earlier_work + (self.gradients - self._first_gradient) * self._seconds_per_gradient

    def grant(self, gradients: float, seconds_per_gradient: float = 0.0) -> None:
        """The budget of the route that begins now."""
        self._earlier_work, self._first_gradient = self.work, self.gradients
        self._seconds_per_gradient = seconds_per_gradient
        self._budget_end = self.gradients + gradients

    def count_work(self, seconds: float) -> None:
        self._earlier_work += seconds

    def mark_solved(self, is_solved: bool = True) -> None:
        """From now on, work only sharpens an answer that is there."""
        extra = min(_EXTRA_GRADIENTS, _EXTRA_SECONDS / (self._seconds_per_gradient or 1e-9))
        self._extra_end = min(self._extra_end, 2 * self.gradients + extra) if is_solved else math.inf

    def outside_stop(self, grace: float = 0.0) -> Stop | None:
        """A reason to stop that can arise at any moment."""
        if self.interrupt.is_set():
            return Stop(Status.INTERRUPTED, "on request")
        return Stop(Status.LIMIT, "the time limit was reached") if self.clock.is_up(grace) else None

    def overdue(self) -> Stop | None:
        """The same, with a moment's grace after the time limit: a stopped solve's points deserve a quick proof too."""
        return self.outside_stop(_GRACE_SECONDS)

    def check(self) -> None:
        if (stop := self.outside_stop()) is not None:
            raise stop
        if self.work >= self._options.work_limit:
            raise Stop(Status.LIMIT, "the work limit was reached")
        if self._options.max_gradients is not None and self.gradients >= self._options.max_gradients:
            raise Stop(Status.LIMIT, "the gradient limit was reached")
        if self.gradients >= self._extra_end:
            raise Stop(Status.LIMIT, "the answer could not be sharpened")
        self.expect(0)

    def expect(self, gradients: float) -> None:
        if self.gradients + gradients >= self._budget_end and self._extra_end == math.inf:
            raise OverBudget
