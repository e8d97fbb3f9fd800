"""Drop equations that follow from others, and free columns that others can stand in for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.linalg.arrays import Array, selection, stack
from hfsolve.linalg.sparse.dependence import redundant_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite


def drop_dependent(problem: Problem) -> DropDependent | None:
    rows = redundant_rows(problem.A, problem.b)
    # A column is an equation of the dual.
    columns = redundant_rows(stack([problem.A, problem.G, problem.matrices.coefficients]).T.tocsr(), problem.c)
    return DropDependent(problem, rows, columns) if len(rows) + len(columns) else None


class DropDependent(SideBySideRewrite):
    def __init__(self, original: Problem, rows: Array, columns: Array) -> None:
        self.original = original
        matrices = original.matrices
        self._rows = selection(np.delete(np.arange(len(original.b)), rows), len(original.b))
        self._columns = selection(np.delete(np.arange(original.variables), columns), original.variables).T
        self.problem = replace(
            original,
            c=original.c @ self._columns,
            A=self._rows @ original.A @ self._columns,
            b=self._rows @ original.b,
            G=original.G @ self._columns,
            matrices=matrices.with_terms(matrices.coefficients @ self._columns, matrices.constant),
        )

    def invert_x(self, x: Array, ray: bool) -> Array:
        return self._columns @ x

    def apply_x(self, x: Array) -> Array:
        return x @ self._columns

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, y=dual.y @ self._rows)

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, y=self._rows @ dual.y)
