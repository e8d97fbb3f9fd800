"""The paper's smoothing along one fixed direction, from only the low end of a sparse block's spectrum."""

from __future__ import annotations

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.options import Options
from hfsolve.routes.common import costs
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape
from hfsolve.routes.spectrum.climb import Climb
from hfsolve.routes.spectrum.penalise import penalise
from hfsolve.routes.spectrum.program import spectral_program
from hfsolve.supervision.outcomes import Inapplicable

# At an eps of 1e-3. The count grows like this power of 1 / eps.
_GRADIENTS, _GROWTH = 60, 0.75
# Where variables touch more than the diagonal, repairing the dual makes it this much slower, and more so where they
# outnumber the rows, since its rank is then high.
_REPAIR_HANDICAP = 4
# A gradient multiplies the slack by this many vectors, this often.
_WIDTH, _PRODUCTS = 48, 12
# Full eigendecompositions serve below this order, and the rounds get far more out of each.
_LEAST_ORDER = 100
_PATIENCE = 10


def assess(shape: Shape, options: Options) -> Estimate | str:
    if not shape.blocks:
        return "there is no semidefinite block"
    if shape.equations or shape.second_order_rows or shape.hyperbolic_rows or shape.quadratic_nonzeros:
        return "it takes only linear and semidefinite inequalities, and a linear objective"
    if not shape.covers_diagonal:
        return "no combination of the variables adds a positive diagonal to the blocks"
    if shape.largest_order < _LEAST_ORDER and options.method == "auto":
        return f"no block has order {_LEAST_ORDER} or more"
    order = sum(blocks.number * blocks.order for blocks in shape.blocks) + shape.linear_rows
    products = sum(min(0.2 * costs.STREAM * b.entries, costs.DENSE_FLOP * b.order**2) * b.number for b in shape.blocks)
    seconds = 5 * costs.OVERHEAD + _WIDTH * (_PRODUCTS * products + 10 * costs.STREAM * order)
    gradients = _GRADIENTS * (1e-3 / options.accuracy) ** _GROWTH * choose_stepping(options).effort
    gradients *= 1 if shape.only_diagonal else _REPAIR_HANDICAP * max(shape.variables / order, 1.0)
    peak = 150 * _WIDTH * order + 800 * shape.variables + 100 * shape.nonzeros
    return Estimate(gradients, seconds + 10 * costs.STREAM * shape.nonzeros, peak, _PATIENCE)


def solve(task: Task) -> None:
    link = task.forms.presolved
    link = link.through(Equilibrate(link.problem, rows=False))
    program = spectral_program(link.problem)
    found = program.normalised(link.workers) if program else None
    if found is None and (rewrite := penalise(link.problem, link.workers)) is not None:
        link = link.through(rewrite)
        program = spectral_program(link.problem)
        found = program.along(rewrite.direction) if program else None
    if found is None:
        raise Inapplicable("no costly combination of the variables adds a positive diagonal to the slack")
    stepping = choose_stepping(link.options)
    start = link.begin(f"partial-spectrum ({stepping.name})", task.start)
    Climb(*found, link, stepping).solve(start, task.has_successor)


ROUTE = Route("partial-spectrum", assess, solve)
