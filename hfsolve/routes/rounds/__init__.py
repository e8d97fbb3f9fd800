"""MainAlgo from an interior point, in the barrier's inner product: in rounds that move that point, or as printed."""

from __future__ import annotations

from dataclasses import replace

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.model.options import Options
from hfsolve.model.result import Point, Result
from hfsolve.routes.common import costs, general_costs
from hfsolve.routes.common.program import Assembly
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.rounds.auxiliary import loosened
from hfsolve.routes.rounds.descent import solve_by_rounds
from hfsolve.routes.rounds.interior import NoInterior, find_interior
from hfsolve.routes.rounds.printed import solve_by_paper
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape
from hfsolve.verify import FEASIBILITY

_GRADIENTS_PER_DIGIT = 130
# Without dense cones the search for e and the bound on the trace make it this much slower than the embedding.
_SPARSE_HANDICAP = 5
# The rounds notice a stall themselves, and are the most reliable route while they make progress.
_PATIENCE = 30
# With general cones: the passes over the polynomials for a gradient, and the count at the lowest degree. An estimate of
# the Hessian can be poor, and the rounds should then soon give way.
_PASSES, _LEAST_GRADIENTS_PER_DIGIT, _GENERAL_PATIENCE = 6, 10, 4


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.triple_rows:
        return "exponential and power cones are not hyperbolic"
    if shape.forced_face and options.method == "auto" and not shape.hyperbolic_rows:
        return "the data force a block to be singular, so there is no interior point"
    digits = costs.digits(options.accuracy) * choose_stepping(options).effort
    if shape.hyperbolic_rows:
        return _general_estimate(shape, digits)
    gradients = _GRADIENTS_PER_DIGIT * digits * (1 if shape.blocks else _SPARSE_HANDICAP)
    return Estimate(gradients, *costs.barrier_gradient(shape, costs.GRADIENTS_PER_ROUND), _PATIENCE)


def _general_estimate(shape: Shape, digits: float) -> Estimate:
    large = general_costs.large_cones(shape)
    seconds, peak = costs.barrier_gradient(shape, costs.GRADIENTS_PER_ROUND, large)
    hessians = general_costs.hessians(shape, large)
    seconds += (
        _PASSES * (general_costs.passes(shape) + costs.OVERHEAD / 2) + hessians.seconds / costs.GRADIENTS_PER_ROUND
    )
    per_digit = min(_LEAST_GRADIENTS_PER_DIGIT + general_costs.total_degree(shape) / 2, _GRADIENTS_PER_DIGIT / 2)
    return Estimate(per_digit * digits, seconds, peak + hessians.peak_bytes, _GENERAL_PATIENCE)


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
    link = task.forms.presolved
    link = link.through(Equilibrate(link.problem, rows=False))
    stepping = choose_stepping(link.options)
    as_printed = link.options.method == "paper"
    start = link.begin(f"{'paper' if as_printed else 'rounds'} ({stepping.name})", _best_start(task, as_printed))
    assembly = Assembly(link.problem, general_costs.large_cones(task.forms.shape))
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


ROUTE = Route("rounds", assess, solve, follows_paper=True)
