"""The most of a concave quadratic over a small polytope: a projection in a dense metric.

It takes Mehrotra's steps with the bounds on the diagonal. The primal-dual route would hold them as dense rows, and
verify and presolve each of these many small problems.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.criteria.protocol import as_array
from hfsolve.feasibility.polytope import NoProjection, Polytope
from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.lapack import cholesky_in_place

_MOST_STEPS, _FRACTION = 40, 0.995
# Against the diagonal: shifts for a curvature that rounding has left indefinite, and for dependent rows.
_SHIFTS, _ROW_SHIFT = (1e-14, 1e-11, 1e-8, 1e-5), 1e-13
# Against the gain: the gap that may be left. The gain is taken to be at least this share of its bound.
_ACCURACY, _LEAST_GAIN = 1e-3, 1e-11
# The share of the first residuals that may be left.
_RESIDUAL = 1e-6
# Against its range: how near to a bound a variable may be put onto it.
_TIGHT = 1e-4
# What the steps cost, in factorisations.
FACTORISATIONS = 10


def _factor(curvature: Array, diagonal: Array) -> Array:
    for shift in _SHIFTS:
        matrix = curvature.copy()
        matrix.flat[:: len(matrix) + 1] += diagonal + shift * curvature.diagonal()
        if cholesky_in_place(matrix):
            return matrix.T
    raise LinAlgError("the criterion's Hessian is indefinite")


def quadratic_step(
    polytope: Polytope, x: Array, gradient: Array, curvature: Array, y: Array, gap: float
) -> tuple[Array, Array]:
    """About the most of `gradient.d - d' curvature d / 2` with `x + d` in the polytope: that point and its multipliers.

    y estimates those, and `gap` bounds the gain. A variable that is all but at a bound ends on it.
    """
    size, equations, rows = len(x), polytope.equations, as_array(polytope.rows)
    upper = np.full(size, np.inf) if polytope.upper is None else polytope.upper
    capped = np.flatnonzero(upper < np.inf)
    ends = [size, size + len(capped)]

    def moves(d: Array) -> Array:
        """Of the slacks: above the lower bounds, below the caps, and within the inequalities."""
        return np.concatenate([d, -d[capped], -rows[equations:] @ d])

    def on_variables(of_slacks: Array, sign: float = -1.0) -> Array:
        total = of_slacks[:size].copy()
        total[capped] += sign * of_slacks[size : ends[1]]
        return total

    residual = polytope.limits - rows @ x
    first = np.concatenate([x - polytope.lower, (upper - x)[capped], residual[equations:]])
    mu = gap / len(first)
    radius = np.minimum(np.sqrt(mu / (np.abs(curvature.diagonal()) + 1e-300)), polytope.ranges / 2) + 1e-150
    slack = np.maximum(
        first, np.concatenate([radius, radius[capped], np.sqrt(rows[equations:] ** 2 @ radius**2) + 1e-150])
    )
    reduced = gradient - y @ rows
    z = mu / slack + np.maximum(np.concatenate([-reduced, reduced[capped], y[equations:]]), 0.0)
    d, y, left = np.zeros(size), y.copy(), 1.0
    for _ in range(_MOST_STEPS):
        y[equations:] = z[ends[1] :]
        image = curvature @ d
        accuracy = _ACCURACY * min(
            gap, max(float((gradient - image / 2) @ d) if left <= _RESIDUAL else 0.0, _LEAST_GAIN * gap)
        )
        if slack @ z <= accuracy and left <= _RESIDUAL:
            break
        dual = gradient - image - y @ rows + on_variables(z)
        primal, weights = first + moves(d) - slack, z / slack
        lower = _factor(curvature, on_variables(weights, 1.0))
        solved = scipy.linalg.lapack.dpotrs(lower, rows.T, lower=1)[0] if len(rows) else rows.T
        schur = rows @ solved
        schur += np.diag(_ROW_SHIFT * schur.diagonal() + np.r_[np.full(equations, 1e-300), 1 / weights[ends[1] :]])
        target = np.zeros(len(z))
        for is_corrector in (False, True):
            push = target / slack - z - weights * primal
            free = scipy.linalg.lapack.dpotrs(lower, dual + on_variables(push), lower=1)[0]
            wanted = np.r_[(residual - rows @ d)[:equations], -(push / weights)[ends[1] :]]
            dy = np.linalg.solve(schur, rows @ free - wanted)
            dd = free - solved @ dy
            ds, dz = primal + moves(dd), push - weights * moves(dd)
            dz[ends[1] :] = dy[equations:]
            length = 1 / max(1.0, -min((ds / slack).min(), (dz / z).min()) / _FRACTION)
            if not is_corrector:
                share = ((slack + length * ds) @ (z + length * dz) / (slack @ z)) ** 3
                target = max(share * (slack @ z), accuracy / 4) / len(z) - length * ds * dz
        if not np.isfinite(length + dd.sum()):
            break
        d, y, slack, z, left = (
            d + length * dd,
            y + length * dy,
            slack + length * ds,
            z + length * dz,
            left * (1 - length),
        )
    y[equations:] = z[ends[1] :]
    is_tight = (slack[: ends[1]] * np.abs(curvature.diagonal())[np.r_[:size, capped]] < z[: ends[1]]) & (
        slack[: ends[1]] < _TIGHT * polytope.ranges[np.r_[:size, capped]]
    )
    goal = polytope.clipped(x + d)
    goal[capped[is_tight[size:]]] = upper[capped[is_tight[size:]]]
    goal = np.where(is_tight[:size], polytope.lower, goal)
    # The others make up for that in proportion to their own margins.
    margins = np.minimum(goal - polytope.lower, upper - goal)
    with suppress(NoProjection):
        if len(free := np.flatnonzero(margins > 0)):
            goal[free] = polytope.on_columns(free, goal).step(goal[free], None, (margins * polytope.ranges)[free], y)[0]
            return goal, y
    return polytope.step(x + d, None, polytope.ranges**2 + 1e-300, y)[0], y
