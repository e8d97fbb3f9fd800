"""What a least eigenvalue would cost as a semidefinite program, which the driver turns to if this route gives way."""

from __future__ import annotations

import math
from typing import Any

import scipy.sparse as sp

from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.runtime.costs import DENSE_FLOP, EIGEN_CUBE, OVERHEAD, STREAM

# Interior-point steps; the eigendecompositions that each block's share of one is worth; and the interpreter's share.
_STEPS, _DECOMPOSITIONS, _OVERHEADS = 25, 8, 8
# The paper's method goes first, and goes on, unless that loses more than so many nominal seconds.
DELAY_ALLOWED = 0.45


def seconds_as_matrices(problem: Problem, options: Options) -> float:
    """From the sizes alone, since the matrices may be far too large to form. Infinite where they are no choice."""
    if problem.has_terms or options.method != "auto":
        return math.inf
    variables = float(problem.variables)
    step = _OVERHEADS * OVERHEAD + DENSE_FLOP * variables**3 / 3 + 3 * STREAM * variables**2
    cones: tuple[Any, ...] = problem.cones
    for cone in cones:
        if cone.name == "determinant":
            step += _DECOMPOSITIONS * EIGEN_CUBE * cone.order**3
            if not sp.issparse(cone.vectors):  # each variable then has a full matrix, to be scaled and paired
                step += variables * cone.order**2 * (STREAM + DENSE_FLOP * (4 * cone.order + variables))
    return _STEPS * step
