"""MainAlgo from an interior point, in the barrier's inner product: in rounds that move that point, or as printed."""

from __future__ import annotations

from dataclasses import replace

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.options import Options
from hfsolve.result import Point, Result
from hfsolve.routes.common import costs
from hfsolve.routes.common.program import Assembly
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.rounds.auxiliary import loosened
from hfsolve.routes.rounds.descent import solve_by_rounds
from hfsolve.routes.rounds.interior import NoInterior, find_interior
from hfsolve.routes.rounds.printed import solve_by_paper
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape, shape_of
from hfsolve.verify import FEASIBILITY

_GRADIENTS_PER_ROUND, _GRADIENTS_PER_DIGIT = 22, 130
# Without dense cones the search for e and the bound on the trace make it this much slower than the embedding.
_SPARSE_HANDICAP = 5
# The rounds notice a stall themselves, and are the most reliable route while they make progress.
_PATIENCE = 30


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.triple_rows:
        return "exponential and power cones are not hyperbolic"
    if shape.forced_face and options.method == "auto" and not shape.hyperbolic_rows:
        return "the data force a block to be singular, so there is no interior point"
    gradients = _GRADIENTS_PER_DIGIT * costs.digits(options.accuracy) * choose_stepping(options).effort
    shape = replace(shape, general_cones=())
    if not (shape.blocks or shape.hyperbolic_rows):
        gradients *= _SPARSE_HANDICAP
    return Estimate(gradients, *costs.barrier_gradient(shape, _GRADIENTS_PER_ROUND), _PATIENCE)


def _best_start(task: Task, as_printed: bool) -> Result | None:
    """A point on the boundary jams the rounds, so of another route's points only a central one is taken."""
    start = task.start
    if start is not None and start.centre is not None and not as_printed:
        return replace(start, x=start.centre)
    return None if task.handed_over else start


def solve(task: Task) -> None:
    link = task.forms.presolved
    link = link.through(Equilibrate(link.problem, rows=False))
    stepping = choose_stepping(link.options)
    as_printed = link.options.method == "paper"
    start = link.begin(f"{'paper' if as_printed else 'rounds'} ({stepping.name})", _best_start(task, as_printed))
    assembly = Assembly(link.problem, range(int(__import__('os').environ.get('HF', 9))))
    try:
        interior = find_interior(assembly, link, stepping, start.x if start else None)
    except NoInterior as failure:
        if assembly.program.self_dual or as_printed:
            raise
        # These cones have no embedding to turn to. A cone that is wider by less than the tolerance may have room.
        assembly.program = loosened(assembly.program, FEASIBILITY / 4)
        interior = find_interior(assembly, link, stepping, failure.x)
    link.offer(Point(interior), may_be_interior=True)
    (solve_by_paper if as_printed else solve_by_rounds)(assembly, link, stepping, interior)


ROUTE = Route("rounds", assess, solve)
