"""MainAlgo from an interior point, in the barrier's inner product: in rounds that move that point, or as printed."""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.common import costs, general_costs
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.routes.shape import Shape
from hfsolve.runtime.costs import OVERHEAD

_GRADIENTS_PER_DIGIT = 130
# Without dense cones the search for e and the bound on the trace make it this much slower than the embedding.
_SPARSE_HANDICAP = 5
# The rounds notice a stall themselves, and are the most reliable route while they make progress.
_PATIENCE = 30
# With general cones: the passes over the polynomials for a gradient, and the count at the lowest degree. An estimate of
# the Hessian can be poor, and the rounds should then soon give way.
_PASSES, _LEAST_GRADIENTS_PER_DIGIT, _GENERAL_PATIENCE = 6, 10, 4


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.rows_in_3d_cones:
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
    seconds += _PASSES * (general_costs.passes(shape) + OVERHEAD / 2) + hessians.seconds / costs.GRADIENTS_PER_ROUND
    per_digit = min(_LEAST_GRADIENTS_PER_DIGIT + general_costs.total_degree(shape) / 2, _GRADIENTS_PER_DIGIT / 2)
    return Estimate(per_digit * digits, seconds, peak + hessians.peak_bytes, _GENERAL_PATIENCE)


ROUTE = Route("rounds", assess, loaded_later("rounds"), follows_paper=True)
