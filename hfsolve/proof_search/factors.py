"""Change a dual's factors U, so that `U U'` plus a margin on its diagonal meets the equations to rounding."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, join, starts_of
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.linalg.symmetric import SymmetricPattern, sample_product
from hfsolve.proof_check.balls import CountWork
from hfsolve.proof_check.check import NearPoint
from hfsolve.runtime.costs import DENSE_FLOP

if TYPE_CHECKING:
    from hfsolve.proof_search.near import Equations

_MOST_STEPS, _MOST_PRODUCTS, _STEP_ACCURACY = 6, 1500, 1e-4
# The residual may use this share of the margin.
_GOAL = 0.1


def with_margin(equations: Equations, claim: NearPoint, count_work: CountWork) -> NearPoint:
    if all(len(factor) <= factor.shape[1] for factor in claim.factors):
        try:
            return _by_projection(equations, claim, count_work)
        except LinAlgError:
            pass
    return _GaussNewton(equations, claim, count_work).solve()


def _block_roots(equations: Equations, claim: NearPoint) -> list[Array]:
    assert claim.roots is not None
    return np.split(claim.roots, starts_of(equations.side.problem.matrices.orders)[1:])


def _by_projection(equations: Equations, claim: NearPoint, count_work: CountWork) -> NearPoint:
    """A dual of full rank moves as a matrix, and is factored again without its margin."""
    side, matrices = equations.side, equations.side.problem.matrices
    count_work(3 * DENSE_FLOP * float((matrices.orders**3.0).sum()) + 3e-5 * len(matrices))
    w = equations.projected(claim.values)
    changes = (w - claim.values)[side.curved.start - len(matrices.constant) : side.curved.start] / matrices.multiplicity
    factors = []
    for factor, roots, span in zip(claim.factors, _block_roots(equations, claim), matrices.spans, strict=True):
        matrix = factor @ factor.T - np.diag(claim.margin * roots**2)
        matrix[matrices.column[span], matrices.row[span]] += changes[span]
        factors.append(np.linalg.cholesky(matrix))
    return replace(claim, values=w, factors=tuple(factors))


class _GaussNewton:
    """A thin factor has no room to move as a matrix, so the steps are on U itself, by conjugate gradients."""

    def __init__(self, equations: Equations, claim: NearPoint, count_work: CountWork) -> None:
        side, matrices = equations.side, equations.side.problem.matrices
        self._equations, self._claim, self._count_work = equations, claim, count_work
        first = side.curved.start - len(matrices.constant)
        used = np.flatnonzero(np.diff(matrices.coefficients.indptr))
        self._places, self._multiplicity = first + used, matrices.multiplicity[used]
        # All blocks as one block-diagonal matrix, with their factors stacked.
        self._ends = matrices.ends[0][used], matrices.ends[1][used]
        assert claim.roots is not None
        self._squares = claim.roots**2
        self._pattern = SymmetricPattern(*self._ends, len(self._squares))
        width = max(factor.shape[1] for factor in claim.factors)
        self._seconds = 2e-4 + 4e-9 * width * (2 * len(used) + len(self._squares))
        count_work(self._seconds)
        self._U = np.vstack([np.pad(factor, ((0, 0), (0, width - factor.shape[1]))) for factor in claim.factors])
        self._w = claim.values.copy()
        self._other_squares = equations.weights**2
        self._other_squares[first : side.curved.start] = 0.0

    def _step(self, multipliers: Array) -> tuple[Array, Array]:
        """Of U and of the other variables."""
        equations = self._equations
        spread = np.zeros(len(equations.side.f))
        spread[equations.reached] = multipliers * equations.scale
        pull = spread @ equations.side.E
        return self._squares[:, None] * (self._pattern.fill(pull[self._places]) @ self._U), self._other_squares * pull

    def _normal_product(self, multipliers: Array) -> Array:
        self._count_work(self._seconds)
        V, change = self._step(multipliers)
        change[self._places] = self._multiplicity * sample_product(V, self._U, *self._ends, symmetrised=True)
        return (self._equations.side.E @ change)[self._equations.reached] * self._equations.scale

    def solve(self) -> NearPoint:
        claim, (rows, columns) = self._claim, self._ends
        margins = claim.margin * self._squares[rows] * (rows == columns)
        previous = np.inf
        for _ in range(_MOST_STEPS):
            self._w[self._places] = self._multiplicity * (sample_product(self._U, self._U, rows, columns) + margins)
            residual = self._equations.scaled_residual(self._w)
            size = float(np.linalg.norm(residual))
            if not _GOAL * claim.margin * claim.least**0.5 < size < previous / 2:
                break
            previous = size
            solve = self._equations.solve
            V, change = self._step(
                conjugate_gradients(self._normal_product, residual, _STEP_ACCURACY, _MOST_PRODUCTS, solve)
            )
            self._U, self._w = self._U - V, self._w - change
        factors = np.split(self._U, np.cumsum(join([[len(factor)] for factor in claim.factors], np.int64))[:-1])  # type: ignore[misc]
        return replace(claim, values=self._w, factors=tuple(factors))
