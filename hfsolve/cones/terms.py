"""The two terms that a hyperbolic cone can add to the objective. Both are convex for every hyperbolic p."""

from __future__ import annotations

from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.runtime.errors import InputError

# Against the largest weight: how far outside their cone rounding may have left the inverse weights.
_ROUNDING = 1e-9


def _numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if isinstance(values, str | bool) or not np.isfinite(numbers).all():
        raise InputError(f"{name} must consist of finite numbers")
    numbers.flags.writeable = False
    return numbers


def checked_log_weight(cone: Any, weight: Any) -> float | Array:
    weights = _numbers("log_weight", 0.0 if weight is None else weight)
    if weights.ndim and not (cone.name == "nonnegative" and weights.shape == (cone.size,)):
        listed = f", or a list of {cone.size}" * (cone.name == "nonnegative")
        raise InputError(f"log_weight must be one number{listed}")
    if (weights < 0).any():
        raise InputError("log_weight must not be negative, or the problem would not be convex")
    return weights if weights.ndim and weights.any() else float(weights.max())


def checked_inverse_weights(cone: Any, weights: Any) -> Array | None:
    if weights is None:
        return None
    numbers = _numbers("inverse_weights", weights)
    if numbers.shape != (cone.size,):
        raise InputError(f"inverse_weights must be a list of {cone.size} numbers, one for each row")
    if not numbers.any():
        return None
    with np.errstate(all="ignore"):
        outside = largest(cone.violation(numbers))
    if not outside <= _ROUNDING * largest(numbers) * (cone.name != "nonnegative"):
        raise InputError(f"inverse_weights must lie in the {cone.name} cone, or the problem would not be convex")
    return numbers
