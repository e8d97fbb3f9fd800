"""What general hyperbolic cones add to the routes' costs, on one nominal core."""

from __future__ import annotations

from typing import NamedTuple

from hfsolve.routes.shape import GeneralCone, Shape
from hfsolve.runtime.costs import DENSE_FLOP, KERNEL_CALL, KERNEL_OPERATION, STREAM

# A Hessian of up to so many numbers costs less than the steps that its estimate would add.
_SMALL_HESSIAN = 30_000
# Products with the Hessian that go into its estimate.
_PROBES = 8


class Cost(NamedTuple):
    seconds: float
    peak_bytes: float


def passes(shape: Shape) -> float:
    """Seconds for one pass over every polynomial."""
    return sum(_pass(cone) for cone in shape.general)


def _pass(cone: GeneralCone) -> float:
    return KERNEL_CALL + KERNEL_OPERATION * cone.operations


def _hessian(cone: GeneralCone, is_estimate: bool) -> Cost:
    rows = float(cone.rows)
    if is_estimate or cone.rank:
        width = _PROBES if is_estimate else cone.rank + 4
        workspace = 0.0 if cone.rank or cone.order else 60 * cone.operations
        return Cost(width * (_pass(cone) / 2 + 25 * STREAM * rows), 70 * width * rows + workspace)
    if cone.order:
        return Cost(20 * _pass(cone) + rows * cone.users * (15 * STREAM + cone.users * DENSE_FLOP), 200 * rows + 1e8)
    products = rows * KERNEL_OPERATION * cone.operations / 2
    return Cost(products + DENSE_FLOP * rows**3 / 3 + 15 * STREAM * rows**2, 60 * rows**2 + 100 * cone.operations)


def hessians(shape: Shape, hessian_free: frozenset[int]) -> Cost:
    """For one scaling of every cone."""
    costs = [_hessian(cone, place in hessian_free) for place, cone in enumerate(shape.general)]
    return Cost(sum(cost.seconds for cost in costs), sum(cost.peak_bytes for cost in costs))


def large_cones(shape: Shape) -> frozenset[int]:
    """The places of those whose Hessian is worth avoiding."""
    sizes = (cone.rows * (cone.rank or cone.rows) for cone in shape.general)
    return frozenset(place for place, size in enumerate(sizes) if size > _SMALL_HESSIAN)


def total_degree(shape: Shape) -> float:
    """With all second-order cones as one, since their number is not known."""
    orders = sum(blocks.number * blocks.order for blocks in shape.blocks)
    others = shape.linear_rows + shape.rows_in_3d_cones + orders + 2 * bool(shape.second_order_rows)
    return others + sum(cone.degree for cone in shape.general)
