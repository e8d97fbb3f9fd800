"""Step a point into its cones: by the paper's radial step, or as far as a given cost in the objective allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hfsolve.linalg.arrays import Array, join
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.paper.radial import radial_projection
from hfsolve.proof_check.balls import CountWork, require
from hfsolve.proof_check.sides import Side

# The shares of the allowed gap that a step may cost.
_COSTS = (0.005, 0.2)
_MOST_PRODUCTS, _FIT_ACCURACY = 100, 1e-6
# In the fit, an equation weighs this much more than a cone's row.
_EQUATION_WEIGHT = 1e3


def radial_point(point: Array, centre: Array, least: float) -> Array:
    """Where the segment from the point to an interior `centre` enters the cone, given lambda_min along the centre."""
    return centre + radial_projection(point - centre, least)


def step_at_cost(x: Array, way: Array, price: float, cost: float, longest: float) -> Array:
    """Along a `way` inwards, of which a unit costs `price`."""
    return x + way * (min(cost / price, longest) if price > 0 else longest)


def _fitted(side: Side, x: Array, count_work: CountWork) -> Array:
    """The direction whose image is nearest to the cones' interior points, with each matrix at its diagonal's size."""
    problem, matrices = side.problem, side.problem.matrices
    entries = np.abs((side.rows @ x + side.constant)[len(problem.h) :])
    target = join(
        [
            *(cone.interior_point() for cone in problem.cones),
            (matrices.row == matrices.column) * (entries + entries.sum() / max(len(entries), 1)),
        ]
    )
    rows, E = side.rows, side.E * _EQUATION_WEIGHT
    diagonal = (rows * rows).sum(axis=0) + (E * E).sum(axis=0)
    diagonal[diagonal == 0] = 1.0

    def multiply(vector: Array) -> Array:
        count_work(1e-4 + 4e-9 * problem.nonzeros)
        return (rows @ vector) @ rows + (E @ vector) @ E

    return conjugate_gradients(multiply, target @ rows, _FIT_ACCURACY, _MOST_PRODUCTS, lambda r: r / diagonal)


def inward_points(
    side: Side, x: Array, centre: Array | None, allowed: float, thorough: bool
) -> Iterator[Callable[[CountWork], Array]]:
    """Towards the solve's centre, and along a fitted direction."""
    slope = side.g if side.Q is None else side.g + side.Q @ x

    def stepped(towards_centre: bool, cost: float, count_work: CountWork) -> Array:
        direction = centre - x if towards_centre and centre is not None else _fitted(side, x, count_work)
        require(direction.any(), "there is no direction into the cones")
        longest = 0.5 if towards_centre else 1e-3 * np.abs(x).max() / np.abs(direction).max() or 1.0
        return step_at_cost(x, direction, abs(slope @ direction), cost * allowed, longest)

    for cost in _COSTS[: None if thorough else 1]:
        for towards_centre in (True, False)[centre is None :]:
            yield partial(stepped, towards_centre, cost)
