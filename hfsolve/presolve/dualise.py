"""Solve the dual of a problem over matrix variables: it has a variable per constraint, not per matrix entry."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonsymmetric import ClosedFormCone
from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, join, scale_rows, stack
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import Rewrite

# Below this many variables either side is solved at once, and the user's own keeps its points exactly feasible.
_LEAST_VARIABLES = 200


def has_matrix_variables(problem: Problem) -> bool:
    """Whether there are matrices, and each entry of each is a variable of its own."""
    matrices = problem.matrices
    terms = matrices.coefficients
    entries = int((matrices.orders * (matrices.orders + 1) // 2).sum())
    own_variables = len(matrices.constant) == entries == terms.nnz == len(np.unique(terms.indices))
    return bool(entries and own_variables and (np.diff(terms.indptr) == 1).all())


def dualise(problem: Problem) -> Dualise | None:
    """For problems over matrix variables whose dual is clearly smaller."""
    if problem.P is not None or not has_matrix_variables(problem):
        return None
    entries = len(problem.matrices.constant)
    smaller = problem.variables >= _LEAST_VARIABLES and len(problem.h) < entries and len(problem.b) < entries
    return (
        Dualise(problem)
        if smaller and not any(isinstance(cone, Witnessed | ClosedFormCone) for cone in problem.cones)
        else None
    )


class Dualise(Rewrite):
    """The variables are (y, z). Each matrix variable's dual equation defines an entry of Y; the others stay."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        matrices = original.matrices
        self._entries, self._slopes = matrices.coefficients.indices, matrices.coefficients.data
        self._scalars = np.delete(np.arange(original.variables), self._entries)
        columns = stack([original.A, original.G]).T.tocsr()
        weights = 1 / (self._slopes * matrices.multiplicity)
        dual_matrices = matrices.with_terms(
            scale_rows(columns[self._entries], -weights), original.c[self._entries] * weights
        )
        constant = matrices.multiplicity * matrices.constant
        self.problem = Problem(
            np.r_[-original.b, original.h] + constant @ dual_matrices.coefficients,
            columns[self._scalars],
            original.c[self._scalars],
            sp.eye_array(len(original.h), columns.shape[1], k=len(original.b)),
            cones=original.cones,
            matrices=dual_matrices.without_zeros(),
            offset=constant @ dual_matrices.constant - original.offset,
            no_bound=np.inf,
        )

    def invert_value(self, value: float) -> float:
        return -value

    def invert(self, point: Point) -> Point:
        x = dual = None
        if point.x is not None:
            y, z = np.split(point.x, [len(self.original.b)])
            dual = Dual(y, z, self._factors(self.problem, point.x, point.ray))
        if point.dual is not None:
            matrices = self.original.matrices
            x = np.zeros(self.original.variables)
            constant = 0.0 if point.ray else matrices.constant
            x[self._entries] = (matrices.sample(point.dual.factors) - constant) / self._slopes
            x[self._scalars] = -point.dual.y
        return Point(x, dual, point.ray)

    def apply(self, point: Point) -> Point:
        x = None if point.dual is None else join([point.dual.y, point.dual.z])
        if point.x is None:
            return Point(x)
        slack = self.original.G @ point.x + self.original.h
        return Point(x, Dual(-point.x[self._scalars], slack, self._factors(self.original, point.x, False)))

    @staticmethod
    def _factors(problem: Problem, x: Array, ray: bool) -> tuple[Array, ...]:
        matrices = problem.matrices
        entries = matrices.coefficients @ x if ray else matrices.entries(x)
        return matrices.factors(matrices.assemble_batch(*batch, entries) for batch in matrices.batches)
