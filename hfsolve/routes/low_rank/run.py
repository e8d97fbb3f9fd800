"""Put the route's parts together, and run them."""

from __future__ import annotations

from contextlib import suppress

from hfsolve.faces.exposing import has_rank_one_faces
from hfsolve.feasibility.directions import with_identity_direction
from hfsolve.presolve.equilibrate import Equilibrate
from hfsolve.programs.low_rank import spectral_program
from hfsolve.routes.common.stepping import LBFGS, choose_stepping
from hfsolve.routes.low_rank.factored import FactorEquations
from hfsolve.routes.low_rank.lagrangian import Lagrangian
from hfsolve.routes.low_rank.smoothed_ascent import SmoothedAscent
from hfsolve.routes.low_rank.unit_rows import UnitRows
from hfsolve.routes.route import Task
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Inapplicable

# With fewer variables than this for each row, the smoothing is the quicker ascent.
_FEW_VARIABLES = 0.5


def solve(task: Task) -> None:
    context, shape = task.forms.linear.presolved, task.forms.shape
    context = context.through(Equilibrate(context.problem, rows=False))
    method = context.options.method
    # Rows that the smoothing's direction does not loosen, such as bounds, are left to the factor.
    if method == "partial-spectrum" and not shape.linear_rows:
        return _smooth(context, task)
    has_few_variables = shape.variables < _FEW_VARIABLES * shape.largest_order
    if method == "partial-spectrum" or (
        method == "auto" and (has_few_variables or has_rank_one_faces(context.problem))
    ):
        with suppress(Inapplicable):
            _smooth(context, task)
    program = FactorEquations(context.problem)
    ascent = UnitRows(program, context) if program.has_only_unit_rows else Lagrangian(program, context)
    ascent.solve(context.begin(f"low-rank ({'sor' if program.has_only_unit_rows else 'lbfgs'})", task.start))


def _smooth(context: SolverContext, task: Task) -> None:
    program = spectral_program(context.problem)
    found = with_identity_direction(program, context.workers) if program else None
    if found is None:
        raise Inapplicable("it needs only inequalities, and a costly direction that adds a diagonal to the slack")
    # These steps keep their curvature from one mu to the next. AGM has none to keep, and gives up on graph bisection.
    stepping = LBFGS if context.options.stepper == "auto" else choose_stepping(context.options)
    start = context.begin(f"partial-spectrum ({stepping.name})", task.start)
    SmoothedAscent(*found, context, stepping).solve(start, task.has_successor)
