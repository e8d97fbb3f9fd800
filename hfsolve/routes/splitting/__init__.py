"""Splitting inside a margin: a step costs one eigendecomposition of each block, and one sparse solve."""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.common import costs
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.routes.shape import Shape
from hfsolve.runtime.costs import OVERHEAD, STREAM

# A cautious count at an eps of 1e-3: easy problems take a fifth of it. It grows like this power of 1 / eps.
_GRADIENTS, _GROWTH = 500, 0.3
# From this many variables in each entry on, the blocks are a dense map of the variables. Such a map is seldom well
# conditioned, and takes this many times the iterations.
_DENSE_MAP, _DENSE_MAP_HANDICAP = 10, 30
# It is slower on problems without blocks, and with fewer variables than this many for each row of the largest.
_SLOW_HANDICAP, _FEW_VARIABLES = 4, 3
# A quadratic term makes it faster. Without blocks, that pays only where a factor takes so many seconds: else the
# interior-point route is as quick, and is seldom left with a second try.
_QUADRATIC_SHARE, _EXPENSIVE_FACTOR = 0.3, 0.05
# Single precision and the smaller side of the spectrum cost this share of a full eigendecomposition.
_PROJECTION_SHARE = 0.5


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.hyperbolic_rows:
        return "a cone has no cheap projection"
    if options.method == "auto" and options.stepper != "auto" and not shape.rows_in_3d_cones:
        return "a stepper was chosen, and it takes none"
    gradients = _GRADIENTS * (1e-3 / options.accuracy) ** _GROWTH
    if shape.quadratic_nonzeros and (shape.blocks or shape.seconds_to_factor > _EXPENSIVE_FACTOR):
        gradients *= _QUADRATIC_SHARE
    elif not shape.blocks or shape.variables < _FEW_VARIABLES * shape.largest_order:
        gradients *= _SLOW_HANDICAP
    elif shape.block_nonzeros > _DENSE_MAP * shape.area / 2:
        gradients *= _DENSE_MAP_HANDICAP
    coordinates = shape.area / 2 + shape.rows
    seconds = 3 * OVERHEAD + _PROJECTION_SHARE * costs.eigendecompositions(shape)
    seconds += STREAM * (25 * coordinates + 3 * shape.nonzeros)
    return Estimate(gradients, seconds, 500 * coordinates + 100 * shape.nonzeros + 300 * shape.variables)


ROUTE = Route("splitting", assess, loaded_later("splitting"))
