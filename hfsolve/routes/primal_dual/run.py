"""Put the route's parts together, and run them."""

from __future__ import annotations

from hfsolve.routes.primal_dual import attempts
from hfsolve.routes.primal_dual.estimates import Solver, choices
from hfsolve.routes.primal_dual.setup import iterate
from hfsolve.routes.route import Task
from hfsolve.termination.outcomes import Stalled


def solve(task: Task) -> None:
    solvers = [choice.solver for choice in choices(task.forms.shape, task.forms.root.options)]
    # After an exact solver has stalled, another would only stall more slowly.
    exact = next((place for place, solver in enumerate(solvers) if solver.is_exact), len(solvers))
    state = attempts.Attempts(task.forms, None if task.handed_over else task.start, solvers[: exact + 1])
    for attempt in attempts.ATTEMPTS:
        attempt(state)
    raise state.stall or Stalled("no attempt applies")


def solve_iteratively(task: Task) -> None:
    """A route of its own, so that after a stall the planner's next choice comes before any direct solve."""
    raise iterate(task.forms.native.presolved, Solver.ITERATIVE, homogeneous=False)
