"""A first point of the polytope at which the criterion has a value."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hfsolve.criteria.criterion import Criterion, Tangent
from hfsolve.feasibility.polytope import NoProjection, Polytope
from hfsolve.linalg.arrays import Array

# A first sample has so many variables for each degree of the criterion, and is taken if that is this share of all.
_PER_DEGREE, _LEAST_SAMPLE, _MOST_SHARE = 12, 100, 0.4


def centre(polytope: Polytope) -> Array:
    """Like shares of all ranges, as far as the rows allow. Raises NoProjection."""
    ranges, share = polytope.ranges, 0.5
    if polytope.budget is not None and (whole := float(polytope.budget.prices @ ranges)) > 0:
        share = min(share, polytope.free_budget / whole)
    lengths = ranges**2 + np.finfo(float).tiny
    return polytope.step(polytope.lower + share * ranges, None, lengths, polytope.limits)[0]


def nearest(polytope: Polytope, x: Array) -> Array:
    return (
        x if polytope.has(x) else polytope.step(x, None, polytope.ranges**2 + np.finfo(float).tiny, polytope.limits)[0]
    )


def _sampled_points(criterion: Criterion, polytope: Polytope) -> Iterator[Array]:
    """Few candidates get a weight in the end, and a pass skips those that have none."""
    size = criterion.variables
    if not all(term.saves_by_rows for term, _ in criterion.parts):
        return
    count = max(_PER_DEGREE * max(term.degree for term, _ in criterion.parts), _LEAST_SAMPLE)
    if polytope.budget is not None and polytope.upper is not None:
        count = max(count, int(3 * polytope.free_budget / ((polytope.budget.prices * polytope.ranges).mean() or 1.0)))
    if count < _MOST_SHARE * size:
        columns = np.unique(np.random.default_rng(0).integers(size, size=count))
        x = polytope.lower.copy()
        with suppress(NoProjection):
            x[columns] = centre(polytope.on_columns(columns, x))
            yield x


def first_tangent(criterion: Criterion, polytope: Polytope, given: Array | None) -> Tangent | None:
    """Raises NoProjection if the polytope seems empty."""
    points = _sampled_points(criterion, polytope) if given is None else [nearest(polytope, given)]
    return next(filter(None, map(criterion.at, points)), None) or criterion.at(centre(polytope))
