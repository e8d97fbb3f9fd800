"""lambda_min by Laguerre's method, which rises to the least root of a real-rooted polynomial and never passes it."""

from __future__ import annotations

import math
from typing import NamedTuple

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.oracle import Oracle

_MOST_PASSES = 200
# Against the spectral radius: the accuracy that rounding allows, and the error of a variance's root.
_FINEST, _VARIANCE_ERROR = 1e-14, 2e-7
# A repeated root slows the method, so from this pass on it tries to jump this share of the way across its bracket.
_FIRST_JUMP, _JUMP = 3, 0.9


class LeastRoots(NamedTuple):
    """Lower bounds on the two least eigenvalues, and the `mean` of all but the least, where that is known."""

    first: float
    second: float
    mean: float = math.inf


def least_of(count: int, total: float, squares: float, error: float = 0.0) -> float:
    """The least of `count` numbers with this sum and this sum of squares, at the least (Laguerre and Samuelson)."""
    mean = total / count
    return mean - math.sqrt((count - 1) * (max(squares / count - mean * mean, 0.0) + error * error))


def least_roots(
    oracle: Oracle, degree: int, point: Array, direction: Array, tolerance: float, share: float = 0.0
) -> LeastRoots | None:
    """The first is within `tolerance`, or within `share` of itself. None if the oracle has no power sums.

    With `u_j = 1 / (lambda_j - t)`, the greatest u_j lies between `sum u^2 / sum u` and the bound of `least_of`.
    """
    # The roots of `p(direction + t point)` are the negative reciprocals of the eigenvalues.
    if (moments := oracle.power_sums(direction, point, 0.0)) is None:
        return None
    total, squares = moments
    if not math.isfinite(total + squares):
        return LeastRoots(-math.inf, -math.inf)
    radius = max(math.sqrt(abs(squares)), abs(total) / degree)
    if degree == 1 or radius == 0:
        return LeastRoots(total, math.inf if degree == 1 else 0.0)
    error = _VARIANCE_ERROR * radius
    low, high = least_of(degree, total, squares, error), total / degree
    passed = low
    for attempt in range(_MOST_PASSES):
        if high - low <= max(tolerance, share * abs(low), _FINEST * radius):
            break
        jump = low + _JUMP * (high - low)
        if attempt >= _FIRST_JUMP and oracle.contains(point - jump * direction):
            low = jump
        first, second = oracle.power_sums(point, direction, -low) or (math.nan, math.nan)
        if not 0 < first < math.inf or not second > 0:
            # Rounding has carried the step onto the root, or just past it.
            low = max(low + 1 / first, passed) if first < 0 else low
            break
        passed = low
        low, high = low - 1 / least_of(degree, -first, second), min(high, low + first / second)
    return LeastRoots(
        low, max(low, least_of(degree - 1, total - low, squares - low * low, error)), (total - low) / (degree - 1)
    )
