"""Put the route's parts together, and run them."""

from __future__ import annotations

from dataclasses import replace

from hfsolve.model.result import Point, Result
from hfsolve.presolve.equilibrate import Equilibrate
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common import costs, general_costs
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.rounds.auxiliary import loosened
from hfsolve.routes.rounds.descent import solve_by_rounds
from hfsolve.routes.rounds.interior import NoInterior, find_interior
from hfsolve.routes.rounds.printed import solve_by_paper
from hfsolve.routes.route import Task
from hfsolve.verify import FEASIBILITY


def _best_start(task: Task, as_printed: bool) -> Result | None:
    """A point on the boundary stalls the rounds, so of another route's points only a central one is taken."""
    start = task.start
    if start is not None and start.centre is not None and not as_printed:
        return replace(start, x=start.centre)
    return None if task.handed_over else start


def solve(task: Task) -> None:
    # Beside such a cone's eigendecompositions, little else takes time.
    is_spectral = any(cone.order >= costs.THREADED_ORDER for cone in task.forms.shape.general)
    with task.forms.root.workers.all_blas(is_spectral):
        _solve(task)


def _solve(task: Task) -> None:
    context = task.forms.linear.presolved
    context = context.through(Equilibrate(context.problem, rows=False))
    stepping = choose_stepping(context.options)
    as_printed = context.options.method == "paper"
    start = context.begin(f"{'paper' if as_printed else 'rounds'} ({stepping.name})", _best_start(task, as_printed))
    assembly = Assembly(context.problem, general_costs.large_cones(task.forms.shape))
    try:
        interior = find_interior(assembly, context, stepping, start.x if start else None)
    except NoInterior as failure:
        if assembly.program.self_dual or as_printed:
            raise
        # These cones have no embedding to turn to. A cone that is wider by less than the tolerance may have room.
        assembly.program = loosened(assembly.program, FEASIBILITY / 4)
        interior = find_interior(assembly, context, stepping, failure.x)
    context.submit(Point(interior), may_be_interior=True)
    (solve_by_paper if as_printed else solve_by_rounds)(assembly, context, stepping, interior)
