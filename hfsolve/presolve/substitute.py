"""Use equations to eliminate variables where that adds no entries: fixed variables, singleton columns, doubletons."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, compose, max_by, row_of_entries, scale_rows, selection
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite

# A pivot is at least this share of its row's largest entry.
_PIVOT_SHARE = 0.01
# A sum this small against its terms is an exact cancellation, blurred by the rounding of earlier passes.
_CANCELLATION = 1e-12


def substitute(problem: Problem) -> Substitute | None:
    A = problem.A
    row = row_of_entries(A)
    column = A.indices
    size = np.abs(A.data)
    others = np.diff(A.indptr)[row] - 1
    uses = np.bincount(np.r_[column, problem.G.indices, problem.matrices.coefficients.indices], minlength=A.shape[1])
    growth = others * (uses[column] - 1) - others - uses[column]
    eligible = np.flatnonzero((growth < 0) & (size >= _PIVOT_SHARE * max_by(row, size, A.shape[0])[row]))
    if len(eligible) == 0:
        return None
    in_equations = np.bincount(column, minlength=A.shape[1])[column]
    eligible = eligible[np.lexsort((-size[eligible], in_equations[eligible], row[eligible]))]
    pivots = eligible[np.r_[True, np.diff(row[eligible]) > 0]]

    # No chosen row may hold another's pivot column. Of two that clash, the one ranked first stays.
    rank = np.full(A.shape[0], np.inf)
    rank[row[pivots]] = others[pivots] + np.random.default_rng(0).random(len(pivots))
    first_claim, first_user = np.full((2, A.shape[1]), np.inf)
    np.minimum.at(first_claim, column[pivots], rank[row[pivots]])
    np.minimum.at(first_user, column, rank[row])
    beaten = np.bincount(row, first_claim[column] < rank[row], A.shape[0]) > 0
    pivots = pivots[~beaten[row[pivots]] & (first_user[column[pivots]] == rank[row[pivots]])]
    return Substitute(problem, row[pivots], column[pivots], A.data[pivots])


class Substitute(SideBySideRewrite):
    """`x = map x' + shift`."""

    def __init__(self, original: Problem, rows: Array, columns: Array, pivots: Array) -> None:
        self.original = original
        self._rows = rows
        self._columns = columns
        self._pivots = pivots
        equations, variables = original.A.shape
        self._other_rows = np.delete(np.arange(equations), rows)
        self._other_columns = np.delete(np.arange(variables), columns)
        keep = selection(self._other_columns, variables).T
        place = selection(columns, variables).T
        self._map: Sparse = sp.csr_array(keep - place @ scale_rows(original.A[rows], 1 / pivots) @ keep)
        self._shift = place @ (original.b[rows] / pivots)
        A, minus_b = self._compose(original.A[self._other_rows], -original.b[self._other_rows])
        G, h = self._compose(original.G, original.h)
        c, offset = self._compose(sp.csr_array(original.c[None]), np.array([original.offset]))
        matrices = original.matrices.with_terms(
            *self._compose(original.matrices.coefficients, original.matrices.constant)
        )
        self.problem = replace(
            original, c=c.toarray()[0], offset=offset[0], A=A, b=-minus_b, G=G, h=h, matrices=matrices
        )
        self._terms = [part[:, columns].T for part in (original.A, original.G, original.matrices.coefficients)]

    def _compose(self, matrix: Sparse, constant: Array) -> tuple[Sparse, Array]:
        shifted = constant + matrix @ self._shift
        terms = np.abs(constant) + abs(matrix) @ np.abs(self._shift)
        return compose(matrix, self._map, _CANCELLATION), shifted * (np.abs(shifted) > _CANCELLATION * terms)

    def invert_x(self, x: Array, ray: bool) -> Array:
        return self._map @ x + (0.0 if ray else self._shift)

    def apply_x(self, x: Array) -> Array:
        return x[self._other_columns]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        matrices = self.original.matrices
        y = np.zeros(len(self.original.b))
        y[self._other_rows] = dual.y
        entries = matrices.multiplicity * matrices.sample(dual.factors)
        covered = sum(terms @ values for terms, values in zip(self._terms, (y, dual.z, entries), strict=True))
        y[self._rows] = ((0.0 if ray else self.original.c[self._columns]) - covered) / self._pivots
        return replace(dual, y=y)

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, y=dual.y[self._other_rows])
