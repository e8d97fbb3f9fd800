"""All eigenvalues of a point, for any hyperbolic polynomial. The solver itself needs only the least."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.complex_roots import root_sums
from hfsolve.polynomials.eigenvalues import spectral_radius
from hfsolve.polynomials.oracle import Oracle

# Against the spectral radius: roots this near are one.
_RESOLUTION = 1e-9
_NODES = 48
_CIRCLE = np.exp(1j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
# A contour is trusted if its count is this near to a whole number.
_WHOLE = 1e-5
_MOST_ABERTH_STEPS = 300


def _guesses(oracle: Oracle, point: Array, direction: Array, degree: int) -> tuple[Array, Array]:
    """By Aberth's method, each with its last step. A root of multiplicity m shows as m guesses on a small circle."""
    roots = np.cos(np.pi * (np.arange(degree) + 0.5) / degree) + 0.05j * (-1.0) ** np.arange(degree)
    steps, moving = np.ones(degree, complex), np.arange(degree)
    for _ in range(_MOST_ABERTH_STEPS):
        gaps = roots - roots[moving, None]
        gaps[np.arange(len(moving)), moving] = np.inf
        sums = root_sums(oracle, point[None], direction, roots[None, moving])[0]
        steps[moving] = np.nan_to_num(1 / (sums - (1 / gaps).sum(axis=1)), posinf=0.0, neginf=0.0)
        roots[moving] += steps[moving]
        if not len(moving := moving[np.abs(steps[moving]) > _RESOLUTION**1.5]):
            break
    order = np.argsort(roots.real)
    return roots[order], np.abs(steps[order])


def _mean_inside(oracle: Oracle, point: Array, direction: Array, centre: float, radius: float, count: int) -> float:
    """By a contour integral, which stays clear of the rounding near a repeated root. NaN if it counts otherwise."""
    offsets = radius * _CIRCLE
    terms = -offsets * root_sums(oracle, point[None], direction, centre + offsets[None])[0]
    is_trusted = abs(terms.real.mean() - count) < _WHOLE
    return centre + float((terms * offsets).real.mean()) / count if is_trusted else np.nan


def all_eigenvalues(oracle: Oracle, point: Array, direction: Array, degree: int) -> Array:
    """Ascending. Roots that rounding cannot tell apart are given as their mean."""
    mean = float(oracle.jet(direction).gradient @ point) / degree
    centred = point - mean * direction
    if degree == 1 or largest(centred) <= np.finfo(float).eps * largest(point):
        return np.full(degree, mean)
    radius = spectral_radius(oracle, centred, direction)
    centred = centred / radius
    roots, steps = _guesses(oracle, centred, direction, degree)
    errors = 3 * (np.abs(roots.imag) + steps) + _RESOLUTION
    highs, lows = np.maximum.accumulate(roots.real + errors), np.minimum.accumulate((roots.real - errors)[::-1])[::-1]
    values = roots.real.copy()
    for cluster in np.split(np.arange(degree), 1 + np.flatnonzero(highs[:-1] < lows[1:])):
        if len(cluster) > 1:
            centre = float(values[cluster].mean())
            clearance = np.abs(np.delete(roots, cluster) - centre).min(initial=4.0)
            refined = _mean_inside(oracle, centred, direction, centre, clearance / 2, len(cluster))
            values[cluster] = centre if np.isnan(refined) else refined
    return mean + radius * np.sort(values)
