"""Preconditioners for the ascent on the factor: sparse factors of the slack, where they are cheap."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, sum_by
from hfsolve.linalg.sparse.ldl import Ldl, upper_triangle
from hfsolve.linalg.spectra.definiteness import has_thin_factor
from hfsolve.routes.low_rank.factored import FactorEquations
from hfsolve.routes.low_rank.row_blocks import RowBlocks

# The least shift against the slack's row sums, and the factor between two tries.
_LEAST_SHIFT, _SHIFT_STEP = 1e-8, 5.0
# Blocks for the rows may hold so many numbers. They take this share of the slack's row sums for its curvature.
_MOST_BLOCK_ENTRIES, _BLOCK_SHIFT = 1e7, 0.03

Operator = Callable[[Array], Array]


def _definite_inverse(solver: Ldl, matrix: Sparse) -> Operator | None:
    with suppress(LinAlgError):
        solve = solver.factor(upper_triangle(matrix))
        if solver.pivots.min() > 0:
            return solve if solver.takes_columns else lambda right: np.column_stack(list(map(solve, right.T.copy())))
    return None


class Preconditioner:
    def __init__(self, program: FactorEquations) -> None:
        self._program = program
        structure = program.pattern.fill(np.ones(len(program.rows)))
        is_thin = sp.issparse(structure) and has_thin_factor(structure, cheap=True)
        self._solver = Ldl(upper_triangle(structure)) if is_thin else None
        self._stiffness = program.multiplicity * (program.terms.power(2) @ (program.penalised / program.squares))
        self._shift = _LEAST_SHIFT
        self._operator: Operator | None = None
        self._blocks: RowBlocks | None = None
        self._idle_solve: Operator | None = None
        touched = np.diff(program.terms.indptr) > 0
        self.idle = np.flatnonzero(self._by_row(touched.astype(float)) == 0)
        if is_thin and len(self.idle):
            constant = program.pattern.fill(program.constant)[self.idle]
            own = constant[:, self.idle]
            self._coupling = constant @ sp.diags_array(np.isin(np.arange(program.order), self.idle, invert=True) * 1.0)
            self._idle_solve = _definite_inverse(Ldl(upper_triangle(own)), own)

    def _by_row(self, values: Array) -> Array:
        program = self._program
        return sum_by(program.rows, values, program.order) + sum_by(program.columns, values, program.order)

    def settled(self, factor: Array) -> Array:
        """With the best values in the rows that no variable touches, such as a pose graph's translations."""
        if self._idle_solve is not None:
            factor[self.idle] = -self._idle_solve(self._coupling @ factor)
        return factor

    @property
    def is_sharp(self) -> bool:
        """Whether the last operator is the inverse of a slack that needed next to no shift."""
        return self._solver is not None and self._shift == _LEAST_SHIFT

    def _blocks_fit(self, factor: Array) -> bool:
        return factor.size * factor.shape[1] <= _MOST_BLOCK_ENTRIES

    def take_blocks(self, factor: Array) -> bool:
        """Whether blocks now replace a mere diagonal. They are more expensive, and pay only near the end."""
        if self._solver is not None or self._blocks is not None or not self._blocks_fit(factor):
            return False
        self._blocks = RowBlocks(self._program)
        return True

    def at(self, centre: Array, factor: Array, penalty: float) -> Operator:
        """The inverse of: the slack, shifted until it is definite, plus the diagonal of the penalty's curvature."""
        if self._operator is None or self._program.penalised.any():
            self._operator = self._inverse(centre, factor, penalty)
        return self._operator

    def _inverse(self, centre: Array, factor: Array, penalty: float) -> Operator:
        program = self._program
        squares = penalty * np.einsum("ij,ij->i", factor, factor) / factor.shape[1]
        curvatures = sum_by(program.rows, self._stiffness * squares[program.columns], program.order)
        curvatures += sum_by(program.columns, self._stiffness * squares[program.rows], program.order)
        entries = program.entries(centre)
        sums = self._by_row(np.abs(entries)) / 2
        sums += _LEAST_SHIFT * (sums.mean() or 1.0)
        self._shift = max(self._shift / _SHIFT_STEP**2, _LEAST_SHIFT)
        while self._solver is not None and self._shift < 1:
            added = (curvatures + self._shift * sums)[program.rows] * program.on_diagonal
            # Twice the least shift keeps the matrix away from singular.
            inverses = (_definite_inverse(self._solver, program.pattern.fill(entries + k * added)) for k in (1, 2))
            if next(inverses) is not None and (inverse := next(inverses)) is not None:
                return inverse
            self._shift *= _SHIFT_STEP
        if self._blocks is not None and self._blocks_fit(factor):
            blocks = self._blocks.inverses(factor, penalty, _BLOCK_SHIFT * sums)
            return lambda right: (blocks @ right[:, :, None])[:, :, 0]
        diagonal = (sums + curvatures)[:, None]
        return lambda right: right / diagonal
