"""Large sparse blocks whose dual has low rank. Nothing of the blocks' order squared is formed.

It climbs on the dual's factor, or on the paper's smoothing of the slack's lowest eigenvalues, whose eigenvectors are
such a factor. Either way the radial step makes x feasible.
"""

from __future__ import annotations

from contextlib import suppress

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.model.options import Options
from hfsolve.routes.common import costs
from hfsolve.routes.common.stepping import LBFGS, choose_stepping
from hfsolve.routes.low_rank.climb import Climb
from hfsolve.routes.low_rank.factored import Factored
from hfsolve.routes.low_rank.lagrangian import Lagrangian
from hfsolve.routes.low_rank.penalise import penalise
from hfsolve.routes.low_rank.program import has_faces, spectral_program
from hfsolve.routes.low_rank.unit_rows import UnitRows
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape
from hfsolve.supervision.link import Link
from hfsolve.supervision.outcomes import Inapplicable

# At an eps of 1e-3: where only the diagonal varies, and otherwise. The counts grow like these powers of 1 / eps.
_DIAGONAL_GRADIENTS, _GRADIENTS = 150, 1500
_DIAGONAL_GROWTH, _GROWTH = 0.3, 0.5
# The factor's typical width.
_WIDTH = 32
# Below this order dense arithmetic is quick, and the rounds get far more out of it.
_LEAST_ORDER = 100
# A dense block with more variables than this for each row has a dual of high rank.
_HIGH_RANK_VARIABLES = 3
# With fewer variables than this for each row, the smoothing is the quicker climb.
_FEW_VARIABLES = 0.5
# Other cones beside the largest block make the penalty ill conditioned: the count grows like this power of their share.
_DILUTION = 3
_PATIENCE, _DIAGONAL_PATIENCE = 1, 40


def assess(shape: Shape, options: Options) -> Estimate | str:
    if not shape.blocks:
        return "there is no semidefinite block"
    if shape.hyperbolic_rows or shape.triple_rows or shape.quadratic_nonzeros:
        return "it takes only linear, second-order and semidefinite cones, and a linear objective"
    if shape.largest_order < _LEAST_ORDER and options.method == "auto":
        return f"no block has order {_LEAST_ORDER} or more"
    order = sum(blocks.number * blocks.order for blocks in shape.blocks) + shape.rows
    products = sum(min(costs.STREAM * b.entries, 2 * costs.DENSE_FLOP * b.order**2) * b.number for b in shape.blocks)
    seconds = 3 * costs.OVERHEAD + _WIDTH * (products + 2 * costs.STREAM * order)
    peak = 200 * _WIDTH * order + 500 * shape.variables + 60 * shape.nonzeros
    tightness = 1e-3 / options.accuracy
    if shape.only_diagonal and shape.lone_variables == shape.variables:
        return Estimate(_DIAGONAL_GRADIENTS * tightness**_DIAGONAL_GROWTH, seconds, peak / 3, _DIAGONAL_PATIENCE)
    seconds += 20 * _WIDTH * costs.STREAM * order + 8 * costs.STREAM * shape.nonzeros
    is_dense = shape.nonzeros > costs.DENSE_SHARE * shape.area
    crowding = max(shape.variables / (_HIGH_RANK_VARIABLES * shape.largest_order), 1.0) ** 2 if is_dense else 1.0
    gradients = _GRADIENTS if shape.variables > shape.largest_order + 1 else 2 * _DIAGONAL_GRADIENTS
    dilution = 1.0 if shape.only_diagonal else (order / shape.largest_order) ** _DILUTION
    return Estimate(gradients * tightness**_GROWTH * crowding * dilution, seconds, peak, _PATIENCE)


def solve(task: Task) -> None:
    link, shape = task.forms.presolved, task.forms.shape
    link = link.through(Equilibrate(link.problem, rows=False))
    if link.options.method == "partial-spectrum":
        return _smooth(link, task)
    if link.options.method == "auto" and (
        shape.variables < _FEW_VARIABLES * shape.largest_order or has_faces(link.problem)
    ):
        with suppress(Inapplicable):
            _smooth(link, task)
    program = Factored(link.problem)
    climber = UnitRows(program, link) if program.has_only_unit_rows else Lagrangian(program, link)
    climber.solve(link.begin(f"low-rank ({'sor' if program.has_only_unit_rows else 'lbfgs'})", task.start))


def _smooth(link: Link, task: Task) -> None:
    program = spectral_program(link.problem)
    found = program.normalised(link.workers) if program else None
    if found is None and (rewrite := penalise(link.problem, link.workers)) is not None:
        link = link.through(rewrite)
        program = spectral_program(link.problem)
        found = program.along(rewrite.direction) if program else None
    if found is None:
        raise Inapplicable("it needs only inequalities, and a costly direction that adds a diagonal to the slack")
    # These steps keep their curvature from one mu to the next. AGM has none to keep, and gives up on graph bisection.
    stepping = LBFGS if link.options.stepper == "auto" else choose_stepping(link.options)
    start = link.begin(f"partial-spectrum ({stepping.name})", task.start)
    Climb(*found, link, stepping).solve(start, task.has_successor)


ROUTE = Route("low-rank", assess, solve, follows_paper=True)
