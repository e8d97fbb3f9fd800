"""Large sparse blocks whose dual has low rank. Nothing of the blocks' order squared is formed.

It ascends on the dual's factor, or on the paper's smoothing of the slack's lowest eigenvalues, whose eigenvectors are
such a factor. Either way the radial step makes x feasible.
"""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.common import costs
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.routes.shape import Shape
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD, STREAM

# At an eps of 1e-3: where only the diagonal varies, and otherwise. The counts grow like these powers of 1 / eps.
_DIAGONAL_GRADIENTS, _GRADIENTS = 150, 1500
_DIAGONAL_GROWTH, _GROWTH = 0.3, 0.5
# The factor's typical width.
_WIDTH = 32
# Below this order dense arithmetic is quick, and the rounds get far more out of it.
_LEAST_ORDER = 100
# A dense block with more variables than this for each row has a dual of high rank.
_HIGH_RANK_VARIABLES = 3
# Other cones beside the largest block make the penalty ill conditioned: the count grows like this power of their share.
_DILUTION = 3
_PATIENCE, _DIAGONAL_PATIENCE = 1, 40


def assess(shape: Shape, options: Options) -> Estimate | str:
    if not shape.blocks:
        return "there is no semidefinite block"
    if shape.hyperbolic_rows or shape.rows_in_3d_cones or shape.quadratic_nonzeros:
        return "it takes only linear, second-order and semidefinite cones, and a linear objective"
    if shape.largest_order < _LEAST_ORDER and options.method == "auto":
        return f"no block has order {_LEAST_ORDER} or more"
    order = sum(blocks.number * blocks.order for blocks in shape.blocks) + shape.rows
    products = sum(min(STREAM * b.entries, 2 * DENSE_FLOP * b.order**2) * b.number for b in shape.blocks)
    seconds = 3 * OVERHEAD + _WIDTH * (products + 2 * STREAM * order)
    peak = 200 * _WIDTH * order + 500 * shape.variables + 60 * shape.nonzeros
    tightness = 1e-3 / options.accuracy
    if shape.only_diagonal and shape.lone_variables == shape.variables:
        return Estimate(_DIAGONAL_GRADIENTS * tightness**_DIAGONAL_GROWTH, seconds, peak / 3, _DIAGONAL_PATIENCE)
    seconds += 20 * _WIDTH * STREAM * order + 8 * STREAM * shape.nonzeros
    is_dense = shape.nonzeros > costs.DENSE_SHARE * shape.area
    crowding = max(shape.variables / (_HIGH_RANK_VARIABLES * shape.largest_order), 1.0) ** 2 if is_dense else 1.0
    gradients = _GRADIENTS if shape.variables > shape.largest_order + 1 else 2 * _DIAGONAL_GRADIENTS
    dilution = 1.0 if shape.only_diagonal else (order / shape.largest_order) ** _DILUTION
    return Estimate(gradients * tightness**_GROWTH * crowding * dilution, seconds, peak, _PATIENCE)


ROUTE = Route("low-rank", assess, loaded_later("low_rank"), follows_paper=True)
