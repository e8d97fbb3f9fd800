"""Newton's steps, for a working set whose columns are so nearly parallel that AGM crawls."""

from __future__ import annotations

from collections.abc import Iterator

from hfsolve.criteria.criterion import Criterion
from hfsolve.feasibility.polytope import Polytope
from hfsolve.feasibility.quadratic_step import FACTORISATIONS, quadratic_step
from hfsolve.routes.polytope.agm import Iterate
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD, STREAM

# Of the gap at its start: how well a step's quadratic program is solved.
_ACCURACY = 1e-3
# For each entry of the Hessian.
BYTES = 48


def step_seconds(criterion: Criterion, columns: int, rows: int) -> float:
    each = OVERHEAD + columns**2 * (STREAM + DENSE_FLOP * (columns / 3 + 2 * rows)) + DENSE_FLOP * rows**3
    return criterion.curvature_seconds(columns) + FACTORISATIONS * each


def projected_newton(start: Iterate, polytope: Polytope) -> Iterator[Iterate]:
    """It ends where no step gains."""
    here, y, lipschitz, _ = start
    while (gap := polytope.support(here.gradient, here.x, y).rise) > 0:
        goal, y = quadratic_step(polytope, here.x, here.gradient, here.curvature(), y, gap, _ACCURACY * gap)
        here, length = here.towards(goal)
        if not length:
            return
        yield Iterate(here, y, lipschitz)
