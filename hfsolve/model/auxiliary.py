"""Conic problems whose certificates give the verdicts of a problem with terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Witnessed
from hfsolve.criteria.choice import rows_with_terms, term_of
from hfsolve.linalg.arrays import Array, Sparse, join, largest, max_by, row_lengths, row_of_entries, selection, stack
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

# Against its terms: a number that is more than what a solve leaves of zero.
_CLEARLY = 1e-6


def _with_column(matrix: Sparse, column: Array) -> Sparse:
    return sp.csr_array(sp.hstack([matrix, sp.csr_array(column[:, None])]))


def _margins(problem: Problem) -> Array:
    """An interior point of each term's domain, in the units of its rows; zero elsewhere."""
    sizes = np.maximum(max_by(row_of_entries(problem.G), np.abs(problem.G.data), len(problem.h)), np.abs(problem.h))
    margins = np.zeros(len(sizes))
    for cone, rows in problem.cone_rows():
        if not cone.has_terms:
            continue
        if isinstance(cone, Nonnegative):
            margins[rows] = np.where(sizes[rows] > 0, sizes[rows], 1.0) * rows_with_terms(cone)
        elif cone.name == "determinant":
            margins[rows] = sizes[rows]
        else:
            margins[rows] = cone.interior_point() * ((largest(sizes[rows]) or 1.0) / largest(cone.interior_point()))
    return margins


def interior_problem(problem: Problem) -> Problem:
    """The least `tau >= 1` with `x / tau` feasible, and `1 / tau` inside the cones that have terms.

    It is infeasible exactly if no feasible point has a finite objective.
    """
    bare, matrices, count = problem.without_terms(), problem.matrices, problem.variables
    return bare.rewritten(
        c=np.r_[np.zeros(count), 1.0],
        P=None,
        offset=0.0,
        sense="min",
        A=_with_column(problem.A, -problem.b),
        b=0 * problem.b,
        G=stack([_with_column(problem.G, problem.h), selection(np.array([count]), count + 1)]),
        h=np.r_[-_margins(problem), -1.0],
        cones=(*bare.cones, Nonnegative(1)),
        matrices=matrices.with_terms(_with_column(matrices.coefficients, matrices.constant), 0 * matrices.constant),
    )


def for_interior_problem(problem: Problem, dual: Dual) -> Dual:
    """With the multiplier of `tau >= 1`, which the others determine."""
    matrices = problem.matrices
    in_matrices = matrices.constant @ (matrices.multiplicity * matrices.sample(dual.factors))
    return replace(dual, z=np.r_[dual.z, max(problem.b @ dual.y - problem.h @ dual.z - in_matrices, 0.0)])


def growth_problem(problem: Problem) -> Problem:
    """Its rays cost nothing, and either gain or make some ln p grow. It is unbounded if the problem has such a ray."""
    traces = [np.zeros(cone.size) if not np.any(cone.log_weight) else _trace(cone) for cone in problem.cones]
    cost, bare, matrices = problem.sign * problem.c, problem.without_terms(), problem.matrices
    A = problem.A if problem.P is None else stack([problem.A, problem.P])
    return bare.rewritten(
        c=cost - join(traces) @ problem.G,
        P=None,
        offset=0.0,
        sense="min",
        A=A,
        b=np.zeros(A.shape[0]),
        G=stack([problem.G, sp.csr_array(-cost[None])]),
        h=np.zeros(len(problem.h) + 1),
        cones=(*bare.cones, Nonnegative(1)),
        matrices=matrices.with_terms(matrices.coefficients, 0 * matrices.constant),
    )


def _trace(cone: Any) -> Array:
    """A linear function that is positive on the cone, wherever ln p grows along the ray."""
    centre = term_of(cone, cone.log_weight, None).at(cone.interior_point(), 0.0)
    return np.zeros(cone.size) if centre is None else centre.gradient


def bounds_problem(problem: Problem) -> Problem:
    """The linear rows alone, with a logarithm on each bound. Its certificates show bounds that are always tight."""
    G, h = problem.G[problem.is_linear_row], problem.h[problem.is_linear_row]
    cones = [Nonnegative(len(h), log_weight=1.0 * (row_lengths(G) == 1))] if len(h) else []
    return problem.rewritten(G=G, h=h, cones=cones, matrices=None, P=None)


def on_linear_rows(problem: Problem, linear: Dual | None = None) -> Dual:
    """The multipliers of the bounds' problem as the problem's own; or none at all."""
    z = np.zeros(len(problem.h))
    z[problem.is_linear_row] = 0.0 if linear is None else linear.z
    witnesses = tuple(np.zeros(cone.size) for cone in problem.cones if isinstance(cone, Witnessed))
    factors = tuple(np.zeros((order, 1)) for order in problem.matrices.orders)
    return Dual(0 * problem.b if linear is None else linear.y, z, factors, witnesses)


def rank_deficiency(problem: Problem, dual: Dual) -> str:
    """If a determinant cone with terms has too few independent vectors that can get a weight, a sentence on that.

    The dual is a certificate of the bounds' problem, or zero. A bound with a clear multiplier holds its variable.
    """
    G, is_free, x = problem.G, np.ones(problem.variables), np.zeros(problem.variables)
    if dual.z.any():
        if for_interior_problem(problem, dual).z[-1] > _CLEARLY * (
            np.abs(problem.b) @ np.abs(dual.y) + np.abs(problem.h) @ dual.z
        ):
            return ""  # there is no feasible point at all
        terms = np.abs(dual.y) @ abs(problem.A) + np.abs(dual.z) @ abs(G)
        rows = np.flatnonzero(problem.is_linear_row & (row_lengths(G) == 1))
        columns, factors = G.indices[G.indptr[rows]], G.data[G.indptr[rows]]
        is_tight = dual.z[rows] * np.abs(factors) > _CLEARLY**0.5 * np.maximum(
            terms[columns], _CLEARLY * largest(terms)
        )
        is_free[columns[is_tight]], x[columns[is_tight]] = 0.0, -(problem.h[rows] / factors)[is_tight]
    can_weigh = (abs(G) @ is_free > 0) | (G @ x + problem.h != 0)
    for place, (cone, own) in enumerate(_cone_rows(problem)):
        if cone.name == "determinant" and cone.has_terms and (rank := cone.rank(can_weigh[own])) < cone.degree:
            return _singular(place, cone, rank)
    return ""


def _singular(place: int, cone: Any, rank: int) -> str:
    order = cone.order
    return (
        f"the matrix of cones[{place}] has rank at most {rank} of {order} at every feasible x, so its term has no value"
    )


def lack_of_interior(problem: Problem, dual: Dual) -> str:
    """What a certificate of the interior problem says, unless it shows that there is no feasible point at all."""
    terms = np.abs(problem.b) @ np.abs(dual.y) + np.abs(problem.h) @ np.abs(dual.z)
    if for_interior_problem(problem, dual).z[-1] > _CLEARLY * terms:
        return ""
    margins, witnesses = _margins(problem), iter(dual.witnesses)
    weights = [float(margins[rows] @ dual.z[rows]) for _, rows in problem.cone_rows()]
    for place, (cone, rows) in enumerate(_cone_rows(problem)):
        witness = next(witnesses) if isinstance(cone, Witnessed) else None
        if weights[place] < max(weights):
            continue
        if cone.name == "semidefinite":
            witness = cone.matrix(dual.z[rows])
        if witness is None or witness.ndim == 1 or getattr(cone, "is_relaxed", False):
            return f"no feasible x lies inside cones[{place}], where its term has a value"
        values = np.linalg.svd(witness, compute_uv=False)
        return _singular(place, cone, len(witness) - int(np.count_nonzero(values > _CLEARLY**0.5 * values[0])))
    return ""


def _cone_rows(problem: Problem) -> Iterator[tuple[Any, slice]]:
    return problem.cone_rows()
