"""The dual as a problem in one thin factor U: the least `<H, U U'>` with `F*(U U') = c`. Its multipliers are x."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, scale_rows, stack
from hfsolve.linalg.sparse.ldl import factorised
from hfsolve.linalg.symmetric import SymmetricPattern, sample_product
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.merge_columns import Bounds
from hfsolve.presolve.split_blocks import components
from hfsolve.presolve.standardise import linear_rows
from hfsolve.programs.low_rank import block_diagonal

# Identity blocks up to this order are kept exactly, as Stiefel blocks.
_LARGEST_STIEFEL_BLOCK = 8
# Against the diagonal: the shift that lets dependent equations be factored.
_SHIFT = 1e-12


class StiefelBlocks(NamedTuple):
    """Groups of rows of U that the equations make orthogonal, with fixed `lengths`. A row alone is a Stiefel block too.

    `variables[k, i, j]` multiplies entry (i, j) of Stiefel block k, with the coefficient in `slopes`.
    """

    rows: Array
    lengths: Array
    variables: Array
    slopes: Array


class FactorEquations:
    """The equations on the factor of `whole`. That leaves out plain bounds: those, and `A x = b`, restrict x itself."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        bounds = Bounds(problem)
        in_equations = np.bincount(problem.A.indices, minlength=problem.variables) > 0
        boxed = bounds.plain & ~in_equations
        self.lower = np.where(boxed, bounds.lower, -np.inf)
        self.upper = np.where(boxed, bounds.upper, np.inf)
        chosen = boxed[bounds.columns]
        self._bounds = bounds.rows[chosen], bounds.columns[chosen], bounds.slopes[chosen]
        self.whole = block_diagonal(problem, np.delete(np.arange(linear_rows(problem)), self._bounds[0]))
        matrices = self.whole.matrices
        self.order = int(matrices.orders.sum())
        rows, columns = matrices.ends
        # Every diagonal entry gets a place, so that shifts keep the pattern.
        missing = np.flatnonzero(np.bincount(rows[rows == columns], minlength=self.order) == 0)
        self.rows, self.columns = np.r_[rows, missing], np.r_[columns, missing]
        self.terms = stack([matrices.coefficients, sp.csr_array((len(missing), problem.variables))])
        self.constant = np.r_[matrices.constant, np.zeros(len(missing))]
        self.on_diagonal = self.rows == self.columns
        self.multiplicity = np.where(self.on_diagonal, 1.0, 2.0)
        self.pattern = SymmetricPattern(self.rows, self.columns, self.order)
        self.adjoint: Sparse = scale_rows(self.terms, self.multiplicity).T.tocsr()
        squares = self.multiplicity @ self.terms.power(2)
        # The squared Frobenius norm of each variable's matrix.
        self.squares = np.where(squares > 0, squares, 1.0)
        self.stiefel_blocks = self._find_stiefel_blocks(~in_equations & np.isinf(self.lower) & np.isinf(self.upper))
        self.penalised = np.ones(problem.variables, bool)
        for stiefel_blocks in self.stiefel_blocks:
            self.penalised[stiefel_blocks.variables] = False
        self._sampled = np.flatnonzero(abs(self.terms) @ self.penalised.astype(float))
        self._sampled_adjoint = scale_rows(self.adjoint[:, self._sampled], self.penalised)
        if len(problem.b):
            gram = problem.A @ scale_rows(problem.A.T.tocsr(), 1 / self.squares)
            self._solve_gram = factorised(gram + sp.diags_array(_SHIFT * gram.diagonal() + (gram.diagonal() == 0)))

    def _find_stiefel_blocks(self, free: Array) -> list[StiefelBlocks]:
        adjoint = self.adjoint
        c = self.problem.c
        variables = np.flatnonzero(free & (np.diff(adjoint.indptr) == 1))
        positions, first = np.unique(adjoint.indices[adjoint.indptr[variables]], return_index=True)
        variables = variables[first]
        slopes = adjoint.data[adjoint.indptr[variables]] / self.multiplicity[positions]
        rows, columns = self.rows[positions], self.columns[positions]
        fixes = (rows == columns) & (c[variables] * slopes > 0)
        lengths = np.zeros(self.order)
        lengths[rows[fixes]] = np.sqrt(c[variables[fixes]] / slopes[fixes])
        ties = (rows != columns) & (c[variables] == 0) & (lengths[rows] > 0) & (lengths[columns] > 0)
        label = components(self.order, rows[ties], columns[ties])
        sizes = np.bincount(label, minlength=self.order)
        whole = (2 * np.bincount(label[rows[ties]], minlength=self.order) == sizes * (sizes - 1)) & (
            sizes <= _LARGEST_STIEFEL_BLOCK
        )
        ties &= whole[label[rows]]
        label = np.where(whole[label], label, np.arange(self.order))
        size = np.bincount(label, minlength=self.order)[label] * (lengths > 0)
        found = []
        for order in np.flatnonzero(np.bincount(size)[1:]) + 1:
            members = np.flatnonzero(size == order)
            members = members[np.argsort(label[members], kind="stable")]
            place = np.zeros(self.order, np.int64)
            place[members] = np.arange(len(members))
            own = (fixes | ties) & (size[rows] == order)
            (block, i) = np.divmod(place[rows[own]], order)
            j = place[columns[own]] % order
            tables = np.zeros((2, len(members) // order, order, order))
            tables[:, block, i, j] = tables[:, block, j, i] = variables[own], slopes[own]
            table = members.reshape(-1, order)
            found.append(StiefelBlocks(table, lengths[table], tables[0].astype(np.int64), tables[1]))
        return found

    @property
    def has_only_unit_rows(self) -> bool:
        """Whether the equations fix the length of every row, and nothing else."""
        return not self.penalised.any() and [stiefel_blocks.rows.shape for stiefel_blocks in self.stiefel_blocks] == [
            (self.order, 1)
        ]

    def entries(self, x: Array) -> Array:
        return self.terms @ x + self.constant

    def residuals(self, factor: Array) -> Array:
        """`F*(U U') - c`, with zeros for the Stiefel blocks' equations."""
        sampled = sample_product(factor, factor, self.rows[self._sampled], self.columns[self._sampled])
        return self._sampled_adjoint @ sampled - self.problem.c * self.penalised

    def _equation_multipliers(self, residual: Array) -> Array:
        return self._solve_gram(residual) if len(residual) else residual

    def restricted(self, x: Array) -> Array:
        """The nearest x, in the matrices' norms, that meets the bounds and the equations."""
        A = self.problem.A
        return (
            np.clip(x, self.lower, self.upper) - A.T @ self._equation_multipliers(A @ x - self.problem.b) / self.squares
        )

    def other_multipliers(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Those of the equations and of the bounds that best make up for the residuals, and what is left of these."""
        A = self.problem.A
        (_, columns, slopes) = self._bounds
        y = self._equation_multipliers(-(A @ (residuals / self.squares)))
        on_bounds = np.maximum(-residuals[columns] / slopes, 0.0)
        return y, on_bounds, residuals + A.T @ y + np.bincount(columns, on_bounds * slopes, len(residuals))

    def bound(self, factor: Array) -> float:
        problem = self.problem
        (y, on_bounds, _) = self.other_multipliers(self.residuals(factor))
        on_blocks = np.vdot(factor, self.pattern.fill(self.constant) @ factor)
        return float(problem.b @ y - problem.h[self._bounds[0]] @ on_bounds - on_blocks) + problem.offset

    def dual(self, factor: Array) -> Dual:
        y, on_bounds, _ = self.other_multipliers(self.residuals(factor))
        dual = self.whole.dual(factor)
        dual.z[self._bounds[0]] = on_bounds
        return replace(dual, y=y)
