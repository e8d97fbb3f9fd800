"""An interior-point method on the primal-dual central path. It gets the most out of each factorisation.

`iteration.py` is the loop, over `scalings/` for the cones and `systems/` for the linear algebra. `attempts.py` lists
the forms of a problem on which it runs.
"""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.primal_dual import attempts
from hfsolve.routes.primal_dual.estimates import Solver, choices, iterative
from hfsolve.routes.primal_dual.setup import iterate
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape
from hfsolve.supervision.outcomes import Stalled


def assess(shape: Shape, options: Options) -> Estimate | str:
    if options.method == "auto" and options.stepper != "auto" and not shape.triple_rows:
        return "a stepper was chosen, and it takes none"
    return choices(shape, options)[0].estimate


def solve(task: Task) -> None:
    solvers = [choice.solver for choice in choices(task.forms.shape, task.forms.root.options)]
    # After an exact solver has stalled, another would only stall more slowly.
    exact = next((place for place, solver in enumerate(solvers) if solver.is_exact), len(solvers))
    context = attempts.Context(task.forms, None if task.handed_over else task.start, solvers[: exact + 1])
    for attempt in attempts.ATTEMPTS:
        attempt(context)
    raise context.stall or Stalled("no attempt applies")


def assess_iterative(shape: Shape, options: Options) -> Estimate | str:
    return refusal if isinstance(refusal := assess(shape, options), str) else iterative(shape, options)


def solve_iteratively(task: Task) -> None:
    """A route of its own, so that after a stall the planner's next choice comes before any direct solve."""
    raise iterate(task.forms.native, Solver.ITERATIVE, homogeneous=False)


ROUTE = Route("primal-dual", assess, solve)
ITERATIVE_ROUTE = Route(Solver.ITERATIVE.method, assess_iterative, solve_iteratively)
