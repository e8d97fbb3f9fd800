"""A problem with terms as the most of one concave criterion, and that criterion's multipliers as a dual."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.criteria.criterion import Criterion, Part, Tangent
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem


def whole_criterion(problem: Problem, parts: Sequence[Part], kept: Array | None = None) -> Criterion:
    """With the rest of the objective, on the `kept` variables or all. A minimum's is its negative."""
    sign, c, P = problem.sign, problem.c, problem.P
    if kept is not None:
        c, P = c[kept], None if P is None else P[kept][:, kept]
    linear, Q = -sign * c if c.any() else None, None if P is None else sign * P
    return Criterion(tuple(parts), len(c), linear, Q, -sign * problem.offset)


def with_smoothed_cones(
    problem: Problem, tangent: Tangent, owners: Sequence[int], z: Array, others: Sequence[Array] = ()
) -> tuple[Array, ...]:
    """Adds the gradients of the smoothed terms to z, and gives the witnesses.

    `owners` has the place of each part's cone. `others` are the witnesses of the cones that have no part.
    """
    cones, given = list(problem.cone_rows()), iter(others)
    witnesses = {}
    for owner, part, evaluation in zip(owners, tangent.criterion.parts, tangent.evaluations, strict=True):
        if part.term.is_smoothed and tangent.softness:
            z[cones[owner][1]] += evaluation.gradient
            witnesses[owner] = evaluation.witness

    def witness(place: int) -> Array:
        found = witnesses.get(place) if place in owners else next(given, None)
        return np.zeros(cones[place][0].size) if found is None else found

    return tuple(witness(place) for place, (cone, _) in enumerate(cones) if isinstance(cone, Witnessed))
