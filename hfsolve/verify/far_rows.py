"""Linear rows whose constant is 1e20 or more. Most stand for no bound, and would swamp every other number.

So a problem is solved and measured without each, until an answer meets it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.linalg.arrays import Array, max_by, row_of_entries
from hfsolve.model.problem import NO_BOUND, Problem, without_rows
from hfsolve.model.result import Result

# A row whose coefficients come within this factor of its constant is an ordinary one, in large units.
_FAR = 1e10


def far_rows(problem: Problem) -> Array:
    """As a mask."""
    if not (is_far := problem.h >= NO_BOUND).any():
        return is_far
    for cone, rows in problem.cone_rows():
        is_far[rows] &= not cone.has_terms
    norms = max_by(row_of_entries(problem.G), np.abs(problem.G.data), len(problem.h))
    return is_far & problem.is_linear_row & (problem.h >= _FAR * norms)


def relaxed(problem: Problem, rows: Array) -> Problem:
    if not rows.any():
        return problem
    G, h = without_rows(problem.G, problem.h, rows)
    return problem.rewritten(G=G, h=h)


def violated_rows(problem: Problem, rows: Array, result: Result) -> Array:
    """Those of the mask that the result's point or ray leaves."""
    points = [(result.x, problem.h), (result.ray, 0.0)] if rows.any() else []
    return rows & np.any([problem.G @ x + h < 0 for x, h in points if x is not None], axis=0)


def without_multipliers(result: Result, rows: Array) -> Result:
    """That of a row `0 >= 0` may be anything."""
    if result.dual is None or not rows.any():
        return result
    return replace(result, dual=replace(result.dual, z=result.dual.z * ~rows))
