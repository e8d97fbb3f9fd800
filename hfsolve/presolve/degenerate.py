"""Two small rewrites for problems with a part missing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, stack, widened
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import Rewrite, SideBySideRewrite
from hfsolve.presolve.standardise import linear_rows, with_linear_rows


class AddNonnegativeVariable(SideBySideRewrite):
    """A last variable with a first row that keeps it nonnegative, for a problem that has no variable or no cone."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        variables = original.variables
        matrices = original.matrices
        row = np.eye(1, variables + 1, variables)
        P = original.P
        self.problem = original.rewritten(
            P=None if P is None else np.pad(P, (0, 1)) if original.is_dense else sp.block_diag([P, [[0.0]]]),
            c=np.concatenate([original.c, [0.0]]),
            A=widened(original.A),
            G=stack([row if original.is_dense else sp.csr_array(row), widened(original.G)]),
            h=np.concatenate([[0.0], original.h]),
            cones=tuple(with_linear_rows(original, linear_rows(original) + 1)),
            matrices=matrices.with_terms(widened(matrices.coefficients), matrices.constant),
        )

    def invert_x(self, x: Array, ray: bool) -> Array:
        return x[:-1]

    def apply_x(self, x: Array) -> Array:
        return np.r_[x, 0.0]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, z=dual.z[1:], tangent=None if dual.tangent is None else dual.tangent[:-1])

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, z=np.r_[0.0, dual.z], tangent=None if dual.tangent is None else np.r_[dual.tangent, 0.0])


class DropObjective(Rewrite):
    """Only feasibility is asked: with an improving ray in hand, that decides between unbounded and infeasible."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        self.problem = original.rewritten(c=np.zeros(original.variables), P=None)

    def invert(self, point: Point) -> Point:
        return Point(dual=point.dual, ray=True) if point.ray else Point(point.x)

    def apply(self, point: Point) -> Point:
        return Point(point.x)
