"""lambda_min and the smoothing of any hyperbolic polynomial, without finding roots or their multiplicities.

Everything rests on `grad ln p(x - z e) = sum_j grad lambda_j / (lambda_j - z)`, for complex z.
"""

from __future__ import annotations

import math

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.paper.smoothing import Smoothed
from hfsolve.polynomials import laguerre
from hfsolve.polynomials.laguerre import LeastRoots
from hfsolve.polynomials.oracle import Oracle

# Each pass probes this many points, at this height above the real axis against their distance from the root.
_PROBES, _HEIGHT, _MOST_PASSES = 6, 0.02, 200

# Trefethen, Weideman and Schmelzer's parabola for exp on the negative axis; conjugates spare the lower half.
_NODES = 24
_ANGLES = np.pi * (2 * np.arange(_NODES // 2) + 1) / _NODES
_CONTOUR = _NODES * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = 2 * np.exp(_CONTOUR) * (-2 * 0.1194 * _ANGLES + 0.25j) / 1j
# Against mu: the accuracy of lambda_min. Against the eigenvalues' size: how far inside the root the normal is taken.
_ROOT_ACCURACY, _ROOT_OFFSET = 1e-4, 1e-11
# The error that the mean of the other eigenvalues may leave. From so many operations on, the contour is most of a step.
_TOLERATED_ERROR, _TOLERATED_ERROR_IF_LARGE, _LARGE_POLYNOMIAL = 1e-10, 3e-2, 1e4
# Against mu: nearer to the next root than this, the normal is mostly rounding.
_SIMPLE_ROOT = 1e-2


def spectral_radius(oracle: Oracle, point: Array, direction: Array) -> float:
    """An upper bound, from `Im <grad ln p(e + i t x), x> = -t sum lambda^2 / (1 + t^2 lambda^2)`."""
    step = 1e-4 * largest(direction) / largest(point)
    for _ in range(20):
        squares = abs(float((oracle.log_evaluate((direction + 1j * step * point)[None])[1][0] @ point).imag)) / step
        if step * step * squares < 0.1:
            return 1.1 * np.sqrt(squares) + 1e-17 / step
        step *= 1e-3
    return np.inf


def bracket_least(oracle: Oracle, point: Array, direction: Array, tolerance: float, sign_only: bool = False) -> float:
    """A lower bound on lambda_min within `tolerance`, or as near as rounding allows.

    At z = t + i y, the sum `phi = sum 1 / (lambda_j - z)` gives an interval around t that is free of roots. A chain of
    such intervals from the left raises the bound, and `Re phi / Im phi` there bounds lambda_min from above.
    """
    if not np.isfinite(point).all():
        return -np.inf
    if not point.any():
        return 0.0
    high = spectral_radius(oracle, point, direction)
    low = -high
    clear_share = 0.3
    tolerance = max(tolerance, 1e-15 * high)
    for _ in range(_MOST_PASSES if np.isfinite(high) else 0):
        if high - low <= tolerance or (sign_only and (low > 0 or high <= 0)):
            break
        distances = (high - low) * max((1 - 0.8 * clear_share) / (1 + 0.8 * clear_share), 0.1) ** np.arange(_PROBES)
        places = high - distances
        heights = _HEIGHT * distances
        sums = oracle.log_evaluate(point - (places + 1j * heights)[:, None] * direction)[1] @ direction
        before = low
        for place, height, phi in zip(places.tolist(), heights.tolist(), sums.tolist(), strict=True):
            if not phi.imag > 0:
                break
            clear = max(height / phi.imag - height * height, 0.0) ** 0.5
            if place - clear > low + 1e-3 * clear or place > high:
                break
            ahead = max(height * phi.real / phi.imag, clear)
            high = min(high, place + ahead)
            clear_share = clear / ahead if ahead else 1.0
            low = min(max(low, place + clear), high)
        if low == before:
            break
    return float(low)


def least_roots(
    oracle: Oracle, degree: int, point: Array, direction: Array, tolerance: float, share: float = 0.0
) -> LeastRoots:
    """By Laguerre's method where the oracle allows it."""
    if (found := laguerre.least_roots(oracle, degree, point, direction, tolerance, share)) is not None:
        return found
    least = bracket_least(oracle, point, direction, tolerance)
    return LeastRoots(least, least)


def smooth(
    oracle: Oracle, point: Array, direction: Array, mu: float, degree: int | None = None, trace: Array | None = None
) -> Smoothed:
    """The sum of `exp(-lambda_j / mu) grad lambda_j` is a contour integral, whatever the multiplicities.

    Where the other eigenvalues carry little weight, or lie close together, the normal at the least root and their mean
    give it, for a twelfth of the work. `trace` is the gradient of ln p at the direction.
    """
    trace = oracle.jet(direction).gradient if trace is None else trace
    degree = degree or round(float(trace @ direction))
    least, second, mean = least_roots(oracle, degree, point, direction, _ROOT_ACCURACY * mu)
    if degree == 1:
        return Smoothed(least, least, trace)
    error = (degree - 1) * math.exp(min((least - second) / mu, 0.0)) * min(abs(mean - second) / mu, 1.0)
    tolerated = _TOLERATED_ERROR if oracle.operations < _LARGE_POLYNOMIAL else _TOLERATED_ERROR_IF_LARGE
    if not (error < tolerated and second - least > _SIMPLE_ROOT * mu):
        weighted = oracle.contour_sum(point, direction, mu * _CONTOUR - least, mu * _WEIGHTS)
        if weighted is not None:
            total = float(weighted @ direction)
            return Smoothed(least, least - mu * float(np.log(total)), weighted / total)
    offset = _ROOT_OFFSET * max(mu, abs(least), abs(mean) if math.isfinite(mean) else 0.0)
    normal = oracle.jet(point - (least - offset) * direction).gradient
    each = math.exp(min((least - mean) / mu, 0.0))
    total = 1 + (degree - 1) * each
    gradient = normal * ((1 - each) / (total * (normal @ direction)))
    gradient += each / total * trace
    return Smoothed(least, least - mu * math.log(total), gradient)
