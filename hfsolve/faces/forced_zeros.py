"""Rows and columns of a matrix that the equations force to zero, as on a full basis of monomials. This is exact.

A zero on the diagonal empties its row and column, which may leave another equation with diagonal entries alone. For a
sum of squares, what remains in the end is the basis of its Newton polytope.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, join, scale_rows, selection, stack
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.proof_check.sides import Side


def _diagonal_rows(problem: Problem) -> tuple[Array, Array]:
    """For each row of G and each entry of the matrices, the two rows that bound it; -1 where none do.

    A linear row is its own, like a matrix of order 1.
    """
    matrices = problem.matrices
    ends = np.tile(np.where(problem.is_linear_row, np.arange(len(problem.h)), -1), (2, 1))
    for cone, rows in problem.cone_rows():
        if isinstance(cone, Semidefinite):
            ends[:, rows] = rows.start + np.flatnonzero(cone.rows == cone.columns)[[cone.rows, cone.columns]]
    diagonal = np.full(matrices.orders.sum(), -1)
    is_diagonal = matrices.row == matrices.column
    diagonal[matrices.ends[0][is_diagonal]] = len(problem.h) + np.flatnonzero(is_diagonal)
    return join([ends[0], diagonal[matrices.ends[0]]], np.int64), join([ends[1], diagonal[matrices.ends[1]]], np.int64)


class ForcedZeros:
    """`rows` of the cones and `variables` of one side are zero at each of its points."""

    def __init__(self, side: Side) -> None:
        self._side = side
        count = len(side.g)
        rows = selection(np.arange(count)[side.in_cones], count) if side.is_dual else sp.csr_array(side.rows)
        is_homogeneous = np.ones(rows.shape[0], bool) if side.is_dual else side.constant == 0
        left, right = _diagonal_rows(side.problem)
        self._is_diagonal = (left == right) & (left >= 0)
        is_signed = self._is_diagonal & is_homogeneous
        lone = rows[is_signed & (np.diff(rows.indptr) == 1)]
        signs = np.zeros(count)
        signs[lone.indices] = np.sign(lone.data)
        self.rows, self.variables = np.zeros(len(left), bool), np.zeros(count, bool)
        own = sp.csr_array(side.E)[side.f == 0]
        while True:
            equations = stack([own, rows[self.rows & is_homogeneous]]).sign()
            free = 1.0 * ~self.variables
            terms = abs(equations) @ free
            is_forcing = (terms == 1) | (np.abs(equations @ (signs * free)) == terms)
            variables = self.variables | (is_forcing @ abs(equations) > 0)
            is_zero = np.r_[is_signed & (abs(rows) @ (1.0 * ~variables) == 0), False]
            zero_rows = is_zero[left] | is_zero[right]
            if np.array_equal(variables, self.variables) and np.array_equal(zero_rows, self.rows):
                break
            self.rows, self.variables = zero_rows, variables

    @property
    def touches_a_matrix(self) -> bool:
        return bool((self.rows & ~self._is_diagonal).any())

    def reduced(self, problem: Problem) -> Problem:
        """Each such row and column becomes the identity's. `problem` has the rows and variables of the side's own."""
        matrices, in_G = problem.matrices, len(problem.h)
        rows, constant = stack([problem.G, matrices.coefficients]), np.r_[problem.h, matrices.constant]
        kept = scale_rows(rows, ~self.rows)
        A, b = problem.A, problem.b
        columns = np.arange(problem.variables)
        if not self._side.is_dual:
            A, b, columns = stack([A, rows[self.rows]]), np.r_[b, -constant[self.rows]], columns[~self.variables]
        constant = np.where(self.rows, 1.0 * self._is_diagonal, constant)
        A, kept = A[:, columns], kept[:, columns]
        is_used = (np.diff(A.indptr) > 0) | (b != 0) | self._side.is_dual
        return problem.rewritten(
            c=problem.c[columns],
            P=None if problem.P is None else problem.P[columns][:, columns],
            A=A[is_used],
            b=b[is_used],
            G=kept[:in_G],
            h=constant[:in_G],
            matrices=matrices.with_terms(kept[in_G:], constant[in_G:]).without_zeros(),
            layout=None,
        )

    def x_of(self, x: Array) -> Array:
        """From a point of the reduced problem."""
        whole = np.zeros(len(self.variables))
        whole[~self.variables] = x
        return whole

    def dual_of(self, dual: Dual) -> Dual:
        matrices = self._side.problem.matrices
        in_G, in_matrices = np.split(self.rows, [len(dual.z)])
        is_kept = np.split(matrices.diagonal(1.0 * in_matrices) == 0, np.cumsum(matrices.orders)[:-1])
        factors = tuple(factor * kept[:, None] for factor, kept in zip(dual.factors, is_kept, strict=False))
        return replace(dual, z=dual.z * ~in_G, factors=factors)
