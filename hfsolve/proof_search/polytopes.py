"""Certificates for a point of a polytope with very many variables. Both need only passes, and no factorisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array, row_lengths, scale_rows, stack
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.proof_check.balls import CountWork, gamma, require
from hfsolve.proof_check.check import NearPoint, on_plane
from hfsolve.proof_check.sides import Side
from hfsolve.proof_search.near import Equations, flattened, power_of_two
from hfsolve.runtime.costs import DENSE_FLOP, STREAM

# A tight row is left by this many times the rounding of the longest row.
_CLEARANCE = 300.0
_MOST_PRODUCTS, _ACCURACY = 100, 1e-5
# Against its terms: what a dual equation's residual is taken to be, at least.
_RESIDUAL = 1e-13
# Below the diagonal of a Gram matrix whose rows have norms of at least 1/2.
_LEAST = 0.2


def least_seconds(problem: Problem) -> float:
    """What either side takes before its first check, so that a proof that is too expensive is not begun."""
    cones: list[Any] = [cone for cone in problem.cones if cone.name == "determinant"]
    passes = sum(cone.size * cone.order * (8 * STREAM + 4 * DENSE_FLOP * cone.order) for cone in cones)
    return float(40 * STREAM * problem.nonzeros + passes)


def _bound_rows(problem: Problem) -> tuple[Array, Array, Array]:
    """The linear rows with one entry, its column and its value."""
    G = problem.G
    rows = np.flatnonzero(problem.is_linear_row & (row_lengths(G) == 1))
    return rows, G.indices[G.indptr[rows]], G.data[G.indptr[rows]]


def off_tight_rows(side: Side, x: Array, keeps_zeros: bool, count_work: CountWork) -> NearPoint:
    """Rounding cannot show that a tight row holds, unless all its terms are zero. So x steps just inside the others."""
    problem = side.problem
    G, h, absolute = problem.G, problem.h, abs(problem.G)
    count_work(10 * STREAM * problem.nonzeros)
    share = _CLEARANCE * gamma(
        max(row_lengths(problem.A).max(initial=0), row_lengths(G)[problem.is_linear_row].max(initial=0))
    )
    wanted = share * (absolute @ np.abs(x) + np.abs(h)) * problem.is_linear_row
    rows, columns, factors = _bound_rows(problem)
    tight = factors * x[columns] + h[rows] < wanted[rows]
    x, weights = x.copy(), np.abs(x)
    x[columns[tight]] = ((wanted[rows] - h[rows]) / factors)[tight]
    if not keeps_zeros:
        weights += np.abs(x).mean()
    weights[columns[tight]] = 0.0
    wanted[rows] = 0.0
    general = np.flatnonzero((wanted > 0) & (G @ x + h < wanted))
    if tight.any() or len(general):
        held = stack([problem.A, G[general]])
        lengths = np.sqrt((held * held) @ weights)
        scale = 1 / np.where(lengths > 0, lengths, np.inf)
        misses, held = scale * (np.r_[problem.b, (wanted - h)[general]] - held @ x), scale_rows(held, scale)
        pulls = conjugate_gradients(lambda y: held @ (weights * (y @ held)), misses, _ACCURACY, _MOST_PRODUCTS)
        x += weights * (pulls @ held)
    if not len(side.f):
        return NearPoint(x, np.zeros(len(x)), 1.0)
    equations = Equations(side, power_of_two(np.where(weights > 0, np.abs(x), 0.0)), count_work)
    return NearPoint(equations.projected(x), equations.weights, equations.least())


def on_bound_multipliers(side: Side, dual: Dual, count_work: CountWork) -> NearPoint:
    """Each equation's residual goes to the multipliers of its own variable's bounds."""
    side, problem = on_plane(side, dual.tangent, count_work), side.problem
    require(not len(problem.matrices), "a matrix needs a margin")
    w = flattened(side, dual)
    residuals = np.abs(side.E @ w + side.f) + side.f_radius + _RESIDUAL * (abs(side.E) @ np.abs(w) + np.abs(side.f))
    rows, columns, factors = _bound_rows(problem)
    weights = np.zeros(len(w))
    weights[len(problem.b) + rows] = power_of_two(residuals[columns] / np.abs(factors)) * (dual.z[rows] > 0)
    tangent = dual.tangent if problem.has_terms else None
    return NearPoint(w, weights, _LEAST, (), np.zeros(0), dual.witnesses, 0.0, tangent)
