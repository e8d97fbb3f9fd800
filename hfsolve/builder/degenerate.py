"""Two small rewrites for problems with a part missing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.arrays import Array, Sparse, sparse, stack
from hfsolve.builder.rewrite import Rewrite, SideBySideRewrite
from hfsolve.builder.standardise import linear_rows, with_linear_rows
from hfsolve.problem import Problem
from hfsolve.result import Dual, Point


def widened(matrix: Sparse) -> Sparse:
    """With one more column, of zeros."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], matrix.shape[1] + 1))


class AddNonnegativeVariable(SideBySideRewrite):
    """A last variable with a first row that keeps it nonnegative, for a problem that has no variable or no cone."""

    def __init__(self, original: Problem) -> None:
        self.original, variables, matrices = original, original.variables, original.matrices
        row = sparse(np.ones(1), np.zeros(1, int), np.array([variables]), (1, variables + 1))
        self.problem = replace(
            original,
            c=np.r_[original.c, 0.0],
            A=widened(original.A),
            G=stack([row, widened(original.G)]),
            h=np.r_[0.0, original.h],
            cones=tuple(with_linear_rows(original, linear_rows(original) + 1)),
            matrices=matrices.with_terms(widened(matrices.coefficients), matrices.constant),
        )

    def invert_x(self, x: Array, ray: bool) -> Array:
        return x[:-1]

    def apply_x(self, x: Array) -> Array:
        return np.r_[x, 0.0]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, z=dual.z[1:])

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, z=np.r_[0.0, dual.z])


class DropObjective(Rewrite):
    """Only feasibility is asked: with an improving ray in hand, that decides between unbounded and infeasible."""

    def __init__(self, original: Problem) -> None:
        self.original, self.problem = original, replace(original, c=np.zeros(original.variables))

    def invert(self, point: Point) -> Point:
        return Point(dual=point.dual, ray=True) if point.ray else Point(point.x)

    def apply(self, point: Point) -> Point:
        return Point(point.x)
