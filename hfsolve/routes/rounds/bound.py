"""Exactly feasible dual points, from the gradient of the smoothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.product import Product
from hfsolve.linalg.arrays import Array
from hfsolve.routes.rounds.local_scaling import LocalScaling, Normal

# The dual point stays inside its cone by about this share of the gap: clear of rounding, or so far that the point
# whose gradient it is can be found accurately.
_MARGIN, _WITNESSED_MARGIN = 0.001, 0.05


class Bound(NamedTuple):
    """A dual point of the program without its trace bound, and a lower bound on the program with it.

    Unless it is `exact`, the point misses its equations by `trace_price` times the trace's coefficients.
    """

    value: float
    y: Array
    z: Array
    slack: Array
    exact: bool
    trace_price: float


def dual_bound(local: LocalScaling, gradient: Array, trace: Array, gap_share: float = 1.0) -> Bound | None:
    """Add to the gradient's normal part the least multiple of the central one that puts it in the dual cone.

    The program's last row bounds `<trace, slack>`. Its multiplier is moved onto the other cones where they allow it.
    `gap_share` is how much of the gap at e the caller hopes to be left with.
    """
    normal = local.normal(gradient)
    central = local.central_normal
    margin = gap_share * (_MARGIN if local.program.self_dual else _WITNESSED_MARGIN)
    price_scale = 1 / local.slack[-1]
    scaled_trace = local.scaling.undo_adjoint(np.r_[trace, 0.0])[:-1] * price_scale
    unpriced = [Normal(part.z[:-1] - part.z[-1] * scaled_trace, part.y, part.weight) for part in (normal, central)]
    found = _least_blend(Product(local.cone.cones[:-1]), unpriced[0], unpriced[1], margin)
    if found is not None:
        z = local.scaling.adjoint(np.r_[found.z, 0.0])[:-1]
        value = local.program.objective(local.x) - float(local.identity[:-1] @ found.z)
        return Bound(value, found.y, z, local.slack[:-1], True, 0.0)
    found = _least_blend(local.cone, normal, central, margin)
    if found is None:
        return None
    z = local.scaling.adjoint(found.z)
    value = local.program.objective(local.x) - float(local.identity @ found.z)
    return Bound(value, found.y, z[:-1], local.slack[:-1], False, float(z[-1]))


def _least_blend(cone: Product, normal: Normal, central: Normal, margin: float) -> Normal | None:
    try:
        multiple = cone.lift(normal.z, central.z)
    except LinAlgError:
        return None
    blend = normal.plus(multiple + margin * (abs(multiple) + 1 / cone.degree), central)
    identity = cone.identity()
    candidates = [part for part in (blend, central) if part.weight > 0]
    best = min(candidates, key=lambda part: identity @ part.z / part.weight, default=None)
    return best and Normal(best.z / best.weight, best.y / best.weight, 1.0)
