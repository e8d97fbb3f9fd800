"""The homogeneous self-dual embedding, which needs no interior point and yields certificates."""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.common import costs
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.routes.shape import Shape

_GRADIENTS_PER_DIGIT = 110
# Each gradient is for both sides, and L-BFGS remembers both in the cones' own coordinates.
_TIME_FACTOR, _BYTES_PER_COORDINATE = 2.0, 800
# The embedding notices a stall itself.
_PATIENCE = 30


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.hyperbolic_rows or shape.rows_in_3d_cones:
        return "a cone is not self-dual"
    gradients = _GRADIENTS_PER_DIGIT * costs.digits(options.accuracy) * choose_stepping(options).effort
    seconds, peak = costs.barrier_gradient(shape, costs.GRADIENTS_PER_ROUND)
    return Estimate(
        gradients, _TIME_FACTOR * seconds, peak + _BYTES_PER_COORDINATE * (shape.area + shape.rows), _PATIENCE
    )


ROUTE = Route("embedding", assess, loaded_later("embedding"), follows_paper=True)
