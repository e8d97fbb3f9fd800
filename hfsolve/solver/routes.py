"""Which route takes a problem, and which one follows when it stalls."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.builder.auxiliary import loosened
from hfsolve.builder.degenerate import DropObjective
from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.builder.faces import reduce_dual, reduce_slack
from hfsolve.builder.penalise import penalise
from hfsolve.builder.presolve import presolve, reductions, standard_form
from hfsolve.builder.program import Assembly
from hfsolve.builder.rebalance import TurnToEdges, rebalance
from hfsolve.builder.rewrite import Rewrite
from hfsolve.builder.spectral import spectral_program
from hfsolve.errors import InputError
from hfsolve.options import Options
from hfsolve.problem import Problem
from hfsolve.result import Point, Result
from hfsolve.solver.embedding_route import solve_by_embedding
from hfsolve.solver.interior import NoInterior, find_interior
from hfsolve.solver.large_route import LargeRoute
from hfsolve.solver.monitor import Finished, Hooks, Monitor, RayFound, Stalled, Stop
from hfsolve.solver.paper_route import solve_by_paper
from hfsolve.solver.rounds_route import solve_by_rounds
from hfsolve.solver.stepping import choose_stepping
from hfsolve.status import Status
from hfsolve.verify import FEASIBILITY, Witnessed
from hfsolve.workers import Workers

# The large route is cheaper from this order on if rescaling rows repairs its dual; else from this order, or this many
# variables.
_LARGE_ORDER, _LARGE_ORDER_WITH_REPAIR, _LARGE_VARIABLES = 100, 500, 1000
# Below this eps its O(1 / eps) loses to the rounds, as long as those stay cheap.
_LARGE_EPS, _CHEAP_ORDER, _CHEAP_VARIABLES = 1e-4, 1000, 5000
# Dense blocks, or a dense normal matrix, beyond these orders would take tens of gigabytes.
_MOST_DENSE_ORDER, _MOST_DENSE_VARIABLES = 5000, 20_000
_MOST_REBALANCINGS = 4


def run(problem: Problem, options: Options, hooks: Hooks | None = None, start: Result | None = None) -> Result:
    # Overflow in a trial point is routine. What matters is checked, and the verifier accepts no NaN.
    with Workers.start(options.threads) as workers, np.errstate(all="ignore"):
        monitor = Monitor(problem, options, workers, hooks or Hooks(), time.perf_counter())
        try:
            try:
                if start is not None:
                    monitor.offer(Point(start.x, start.dual))
                _Routes(monitor, start).solve(problem)
            except RayFound:
                monitor.rewrites[:] = [DropObjective(problem)]
                _Routes(monitor, None).solve(monitor.rewrites[0].problem)
        except Finished as finished:
            return monitor.finish(finished.result)
        except Stop as stop:
            status, reason = stop.status, str(stop)
        except Stalled as stall:
            status, reason = Status.STALLED, str(stall)
        except MemoryError:
            status, reason = Status.STALLED, "the memory ran out"
        if status != Status.INTERRUPTED and (verdict := monitor.incumbent.last_verdict()) is not None:
            return monitor.finish(verdict)
        if monitor.incumbent.ray is not None:
            reason += "; an improving ray exists, so the problem is unbounded or infeasible"
        return monitor.finish(monitor.incumbent.best(status), reason)


class _Routes:
    """Every route ends by raising Finished, Stop or Stalled; one that does not apply returns."""

    def __init__(self, monitor: Monitor, start: Result | None) -> None:
        self._monitor, self._start, self._method = monitor, start, monitor.options.method
        self._stepping, self._depth = choose_stepping(monitor.options), len(monitor.rewrites)

    def solve(self, original: Problem) -> None:
        self._original, self._problem = original, self._presolve(original)
        self._standard = len(list(standard_form(original, self._method != "paper")))
        self._self_dual = not any(isinstance(cone, Witnessed) for cone in original.cones)
        embedding = [self._embedding, self._rebalanced, self._unreduced] if self._self_dual else []
        routes: list[Callable[[], None]] = list(embedding)
        if self._method in ("rounds", "paper") or len(self._problem.matrices) or not self._self_dual:
            routes.insert(0, self._rounds)
        if self._self_dual:
            routes.insert(0, lambda: self._on_faces(reduce_slack))
            routes.insert(2, lambda: self._on_faces(reduce_dual))
        routes = {
            "auto": [self._large, *routes],
            "paper": [self._rounds],
            "rounds": [self._rounds],
            "embedding": embedding,
            "partial-spectrum": [self._large],
        }[self._method]
        stall, depth = None, len(self._monitor.rewrites)
        for route in routes:
            del self._monitor.rewrites[depth:]
            try:
                route()
            except Stalled as error:
                stall = error
                if self._monitor.incumbent.has_sound_reserve:
                    break
            except LinAlgError as error:
                stall = Stalled.by_rounding(error)
        raise stall or InputError(f"the method {self._method!r} does not apply to this problem; 'auto' always does")

    def _presolve(self, problem: Problem, may_reduce: bool = True) -> Problem:
        for rewrite in presolve(problem, self._method != "paper", may_reduce):
            problem = self._monitor.push(rewrite)
        return problem

    def _begin(self, name: str) -> Point | None:
        """Announce a route, and give it the user's start."""
        self._monitor.begin(f"{name} ({self._stepping.name})")
        start, self._start = self._start, None
        return None if start is None else self._monitor.apply(Point(start.x, start.dual))

    @property
    def _fits_dense(self) -> bool:
        matrices = self._problem.matrices
        users = [
            len(np.unique(matrices.coefficients[matrices.spans[k]].indices)) for k in matrices.orders.argsort()[-1:]
        ]
        return bool(matrices.orders.max(initial=0) <= _MOST_DENSE_ORDER and sum(users) <= _MOST_DENSE_VARIABLES)

    def _assemble(self, problem: Problem) -> Assembly:
        if not self._fits_dense:
            raise Stalled("the problem is too large for dense rounds, and beyond the partial-spectrum route")
        return Assembly(problem)

    def _large(self) -> None:
        problem, monitor, forced = self._problem, self._monitor, self._method != "auto"
        order = problem.matrices.orders.max(initial=0)
        cheap = order <= _CHEAP_ORDER and problem.variables <= _CHEAP_VARIABLES
        if order == 0 or (not forced and (order < _LARGE_ORDER or (cheap and monitor.options.accuracy < _LARGE_EPS))):
            return
        hard = order < _LARGE_ORDER_WITH_REPAIR and (problem.variables < _LARGE_VARIABLES or order < 1.5 * _LARGE_ORDER)
        program = spectral_program(monitor.push(Equilibrate(problem, rows=False)))
        if program is None or (hard and not forced and not program.has_diagonal_terms):
            return
        found = program.normalised(monitor.workers)
        if found is None and (rewrite := penalise(monitor.rewrites[-1].problem, monitor.workers)) is not None:
            program = spectral_program(monitor.push(rewrite))
            found = program.along(rewrite.direction) if program else None
        if found is None:
            return
        try:
            LargeRoute(*found, monitor, self._stepping).solve(
                self._begin("partial-spectrum"), self._fits_dense and not forced
            )
        except Stalled:
            self._start = monitor.incumbent.best(Status.STALLED)
            raise

    def _rounds(self) -> None:
        monitor, paper = self._monitor, self._method == "paper"
        assembly = self._assemble(monitor.push(Equilibrate(self._problem, rows=False)))
        if self._start is not None and self._start.centre is not None and not paper:
            self._start = replace(self._start, x=self._start.centre)
        start = self._begin("paper" if paper else "rounds")
        try:
            interior = find_interior(assembly, monitor, self._stepping, start.x if start else None)
        except NoInterior as failure:
            if self._self_dual or paper:
                raise
            # These cones have no embedding to turn to. A cone that is wider by less than the tolerance may have room.
            assembly.program = loosened(assembly.program, FEASIBILITY / 4)
            interior = find_interior(assembly, monitor, self._stepping, failure.x)
        monitor.offer_interior(interior)
        (solve_by_paper if paper else solve_by_rounds)(assembly, monitor, self._stepping, interior)

    def _embedding(self) -> None:
        assembly = self._assemble(self._monitor.push(Equilibrate(self._problem)))
        if (start := self._begin("embedding")) is not None:
            with suppress(Stalled):  # a start near the boundary can jam where a cold one does not
                solve_by_embedding(assembly, self._monitor, self._stepping, start)
        solve_by_embedding(assembly, self._monitor, self._stepping, None)

    def _on_faces(self, reduce: Callable[[Problem], Rewrite | None]) -> None:
        """The embedding keeps both sides central, which keeps the way back from the face short."""
        monitor, whole = self._monitor, self._problem
        standard = monitor.rewrites[: self._depth + self._standard]
        if self._fits_dense and (rewrite := reduce(standard[-1].problem)) is not None:
            before, monitor.rewrites[:] = monitor.rewrites[:], standard
            self._problem = monitor.push(rewrite)
            for reduction in reductions(self._problem, may_eliminate=False):
                self._problem = monitor.push(reduction)
            try:
                self._embedding()
            except Stalled:
                if (verdict := monitor.incumbent.last_verdict()) is not None:
                    raise Finished(verdict) from None
                raise
            finally:
                self._problem, monitor.rewrites[:] = whole, before

    def _rebalanced(self) -> None:
        """Again, in the coordinates that each stalled attempt has shown to be the right ones."""
        monitor = self._monitor
        del monitor.rewrites[self._depth :]
        problem = monitor.push(TurnToEdges(self._original))
        for _ in range(_MOST_REBALANCINGS):
            if monitor.last is None or (rewrite := rebalance(problem, monitor.apply(monitor.last))) is None:
                return
            problem, depth = monitor.push(rewrite), len(monitor.rewrites)
            self._problem = self._presolve(problem)
            with suppress(Stalled):
                self._embedding()
            del monitor.rewrites[depth:]

    def _unreduced(self) -> None:
        """Once more without eliminations, whose rounding can tip a problem that has no interior."""
        if len(self._original.b):
            del self._monitor.rewrites[self._depth :]
            self._problem = self._presolve(self._original, may_reduce=False)
            self._embedding()
