"""Newton's steps, for a working set whose columns are so nearly parallel that AGM crawls."""

from __future__ import annotations

from collections.abc import Iterator

from hfsolve.criteria.criterion import Criterion
from hfsolve.feasibility.polytope import Polytope
from hfsolve.feasibility.quadratic_step import FACTORISATIONS, quadratic_step
from hfsolve.routes.polytope.agm import Iterate
from hfsolve.routes.polytope.start import centre
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD, STREAM

# A gap of this many times the slope along x shows rows that are all but zero.
_STARVED = 0.5
# For each entry of the Hessian.
BYTES = 48


def step_seconds(criterion: Criterion, columns: int, rows: int) -> float:
    each = OVERHEAD + columns**2 * (STREAM + DENSE_FLOP * (columns / 3 + 2 * rows)) + DENSE_FLOP * rows**3
    return criterion.curvature_seconds(columns) + FACTORISATIONS * each


def projected_newton(start: Iterate, polytope: Polytope) -> Iterator[Iterate]:
    """It ends where no step gains."""
    here, y, lipschitz, _ = start
    while (gap := polytope.support(here.gradient, here.x, y).rise) > 0:
        if gap > _STARVED * abs(here.gradient @ here.x) and not here.softness:
            # A row of little weight that is all but zero would only double in a step. A share of the centre mends it.
            here = here.towards(centre(polytope))[0]
            gap = polytope.support(here.gradient, here.x, y).rise
        goal, y = quadratic_step(polytope, here.x, here.gradient, here.curvature(), y, gap)
        here, length = here.towards(goal)
        if not length:
            return
        yield Iterate(here, y, lipschitz)
