"""Measure points that meet their constraints up to rounding.

No estimate of sizes could change the verdict on those, and on millions of candidates the estimates would cost more than
the solve. Each function gives None where it cannot tell.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, Sparse, largest, row_view
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.verify.checks import DualCheck, PrimalCheck
from hfsolve.verify.rows import with_witnessed

# Against a row's terms, which count up to so many times its constant.
_ROUNDING, _MOST_TERMS = 2e-12, 1e6


def _relative(errors: Array, rows: Sparse, x: Array, constants: Array) -> float:
    constants = np.abs(constants)
    terms = np.minimum(abs(rows) @ np.abs(x) + constants, np.where(constants > 0, _MOST_TERMS * constants, np.inf))
    return largest(errors / np.where(terms > 0, terms, 1.0))


def primal(problem: Problem, x: Array, objective: float) -> PrimalCheck | None:
    """The objective is finite, so x lies inside every cone with terms."""
    if len(problem.matrices):
        return None
    outside = 0.0
    for cone, rows in problem.cone_rows():
        if cone.has_terms and not (isinstance(cone, Nonnegative) and np.min(cone.log_weight) == 0):
            continue
        G, h = row_view(problem.G, rows), problem.h[rows]
        slack = G @ x + h
        if not isinstance(cone, Nonnegative):
            if not (cone.is_interior(slack) if cone.name == "determinant" else not cone.violation(slack).any()):  # type: ignore[attr-defined]
                return None
        elif len(violated := np.flatnonzero(slack < 0)):
            outside = max(outside, _relative(slack[violated], G[violated], x, h[violated]))
    residual = max(outside, _relative(problem.A @ x - problem.b, problem.A, x, problem.b))
    return PrimalCheck(x, objective, residual, outside, residual, np.zeros(0)) if residual <= _ROUNDING else None


def tangent_plane(problem: Problem, x: Array | None) -> tuple[Array, float] | None:
    """The objective's gradient at x, and the constant of its plane; None where it has none."""
    if not problem.has_terms and (problem.P is None or x is None):
        return problem.c, problem.offset
    if x is None or not np.isfinite(x).all() or (tangent := problem.terms.at(x)) is None:
        return None
    slope, constant = -problem.sign * tangent.gradient, problem.offset - problem.sign * tangent.value
    constant -= float(slope @ x)
    if problem.P is not None:
        slope += (image := problem.P @ x)
        constant -= float(x @ image) / 2
    slope += problem.c
    return slope, constant


def dual(problem: Problem, given: Dual, weights_of: Callable[[Dual], Array]) -> DualCheck | None:
    if len(problem.matrices) or (plane := tangent_plane(problem, given.tangent)) is None:
        return None
    if (found := with_witnessed(problem, given)) is None:
        return None
    errors = found.y @ problem.A - problem.sign * plane[0]
    terms = np.abs(found.y) @ abs(problem.A) + np.abs(plane[0])
    for cone, rows in problem.cone_rows():
        if not (z := found.z[rows]).any():
            continue
        if not isinstance(cone, Witnessed) and cone.dual().violation(z).max() > _ROUNDING * largest(z) * (
            cone.name == "semidefinite"
        ):
            return None
        G = row_view(problem.G, rows)
        errors += z @ G
        terms += np.abs(z) @ abs(G)
    np.abs(errors, out=errors)
    if not (residual := largest(errors / (terms + np.finfo(float).tiny))) <= _ROUNDING:
        return None
    bound = plane[1] + problem.sign * float(problem.b @ found.y - problem.h @ found.z)
    return DualCheck(found, bound, residual, residual, errors, lambda: weights_of(found))
