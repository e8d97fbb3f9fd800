"""Projection onto the cone of e_k: directly, and through the semidefinite lift of Saunderson and Parrilo (2015).

python scripts/lift.py EPS THREADS SOLVER SIZE DEGREE
"""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import hfsolve
from hfsolve.linalg.arrays import Array


def projection_problem(point: Array, degree: int) -> hfsolve.Problem:
    size = len(point)
    identity = sp.eye_array(len(point) + 1, format="csr")
    cones: list[Any] = [hfsolve.cones.SecondOrder(size + 1), hfsolve.cones.ElementarySymmetric(size, degree)]
    G = sp.vstack([identity, identity[1:]])
    h = np.r_[0, -point, np.zeros(size)]
    return hfsolve.Problem(np.eye(1, size + 1)[0], G=G, h=h, cones=cones)


def _in_cone(x: Any, degree: int) -> list[Any]:
    """For degree 3 or more: diag(x) dominates a matrix on the complement of (1, .., 1), whose eigenvalues lie in the
    cone of one degree less. That is a second-order cone at degree 2, and a majorisation above it."""
    import cvxpy as cp

    order = x.size - 1
    basis = scipy.linalg.helmert(order + 1).T
    matrix = cp.Variable((order, order), symmetric=True)
    constraints = [cp.diag(x) >> basis @ matrix @ basis.T]
    if degree == 3:
        return [*constraints, cp.norm(matrix, "fro") <= cp.trace(matrix)]
    z = cp.Variable(order)
    constraints += [z[:-1] >= z[1:], cp.trace(matrix) == cp.sum(z)]
    constraints += [cp.lambda_sum_largest(matrix, k) <= cp.sum(z[:k]) for k in range(1, order)]
    return constraints + _in_cone(z, degree - 1)


def project_by_lift(point: Array, degree: int, eps: float, threads: int) -> tuple[float, float]:
    """The distance, and Clarabel's own seconds, which leave out the building of the model."""
    import cvxpy as cp

    x = cp.Variable(len(point))
    problem = cp.Problem(cp.Minimize(cp.norm(x - point)), _in_cone(x, degree))
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=eps, tol_gap_rel=eps, tol_feas=1e-6, max_threads=threads)
    return float(problem.value), float(problem.solver_stats.solve_time)


def main(eps: str, threads: str, solver: str, size: str, degree: str) -> None:
    """Projects a Gaussian point, and prints the result as JSON."""
    point = np.random.default_rng(0).standard_normal(int(size))
    if solver == "hfsolve":
        result = hfsolve.solve(projection_problem(point, int(degree)), float(eps), threads=int(threads))
        fields = {"solved": result.status == "optimal", "objective": result.objective, "seconds": result.seconds}
    else:
        distance, seconds = project_by_lift(point, int(degree), float(eps), int(threads))
        fields = {"objective": distance, "seconds": seconds}
    print(json.dumps(fields))


if __name__ == "__main__":
    main(*sys.argv[1:])
