"""A route's one contact with the outside. It speaks in the terms of the route's own problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hfsolve.linalg.arrays import Array
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point, Result
from hfsolve.paper.track import Step
from hfsolve.presolve.chain import Chain
from hfsolve.presolve.rewrite import Rewrite
from hfsolve.runtime.workers import Workers
from hfsolve.termination.outcomes import Finished
from hfsolve.termination.supervisor import Supervisor


@dataclass(frozen=True, eq=False)
class SolverContext:
    """`chain` leads from the user's problem to `problem`."""

    _supervisor: Supervisor
    chain: Chain

    def through(self, rewrites: Rewrite | Iterable[Rewrite]) -> SolverContext:
        return SolverContext(self._supervisor, self.chain.then(rewrites))

    @property
    def problem(self) -> Problem:
        return self.chain.problem

    @property
    def options(self) -> Options:
        return self._supervisor.options

    @property
    def workers(self) -> Workers:
        return self._supervisor.workers

    @property
    def is_solved(self) -> bool:
        """Whether an answer is in hand, and further work only sharpens it."""
        return self._supervisor.incumbent.is_almost_solved

    def begin(self, method: str, start: Result | None) -> Point | None:
        """Announce a route, and give it the start in its own terms."""
        self._supervisor.reporter.begin(method)
        return None if start is None else self.chain.apply(Point(start.x, start.dual))

    def new_round(self) -> None:
        self._supervisor.reporter.round += 1

    def check_limits(self) -> None:
        self._supervisor.watchdog.check()
        self._supervisor.limits.check()

    def expect(self, gradients: float) -> None:
        """The route needs about so many more. Raises OverBudget if its budget will not last that long."""
        self._supervisor.limits.expect(gradients)

    def count(self, step: Step, track: str, mu: float | None = None, outer: int = 1) -> None:
        """Record one gradient."""
        self._supervisor.limits.gradients += 1
        self._supervisor.reporter.iterate(step, track, mu, outer)
        self.check_limits()

    def count_work(self, seconds: float) -> None:
        """Nominal seconds beyond the plan's for each gradient, for a route whose gradients differ in cost."""
        self._supervisor.limits.count_work(seconds)

    def preview(self, objective: float | None = None, bound: float | None = None) -> None:
        """Values that the route has reached, to be shown before the verifier has seen their points."""
        reporter = self._supervisor.reporter
        if self.chain.swaps_sides:
            objective, bound = bound, objective
        if objective is not None:
            reporter.objective = self.chain.invert_value(objective)
        if bound is not None:
            reporter.bound = self.chain.invert_value(bound)

    def allowed_gap(self, objective: float) -> float:
        value = self.chain.invert_value(objective)
        return self._supervisor.incumbent.allowed_gap(value, value) / abs(self.chain.invert_value(1.0))

    def measure_gap_from(self, objective: float) -> None:
        """Take the paper's ratio (2.4) as the gap, with this as the objective of e."""
        self._supervisor.incumbent.rule.reference = self.chain.invert_value(objective)

    def note_nonzero_optimum(self) -> None:
        """The gap is then relative, however small the objective is."""
        self._supervisor.incumbent.rule.is_nonzero = True

    def submit(self, point: Point, only_exact: bool = False, may_be_interior: bool = False) -> bool:
        """Whether the point has an exactly feasible x. Raises Finished if it settles the problem."""
        exact = self._supervisor.submit(self.chain.invert(point), only_exact)
        self._supervisor.incumbent.has_interior |= exact and may_be_interior and not self.chain.swaps_sides
        return exact

    def checkpoint(self, submit_points: Callable[[SolverContext], object]) -> None:
        """If one is due, it holds what the function submits to its argument. The function must change no state."""
        self._supervisor.checkpoint(lambda aside: submit_points(SolverContext(aside, self.chain)))

    def note_lack_of_interior(self) -> None:
        self._supervisor.incumbent.doubt_exact_points()

    def mark_centre(self, x: Array) -> None:
        self._supervisor.incumbent.centre = self.chain.invert(Point(x)).x

    def settle(self, only_if_almost_solved: bool = False) -> None:
        """No other route would do better: raise Finished if the points so far meet the tolerances."""
        incumbent = self._supervisor.incumbent
        if (incumbent.is_almost_solved or not only_if_almost_solved) and (
            verdict := incumbent.verdict(is_last=True)
        ) is not None:
            raise Finished(verdict)
