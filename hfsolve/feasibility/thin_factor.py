"""Make `Y = U U'` meet the dual equations by moving U, so that Y stays semidefinite and keeps its low rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, largest, row_of_entries, scale_rows
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.linalg.symmetric import SymmetricPattern, sample_product
from hfsolve.newton.direct import entry_projector
from hfsolve.programs.low_rank import LowRankProgram
from hfsolve.runtime.workers import Workers

# Well inside the verifier's tolerance, so that the residual moves the bound by next to nothing.
_ACCURACY = 1e-8
_MOST_SLOW_STEPS = 3
# CG ends at this share of its first residual.
_CG_SHARE = 0.1
# How far the masses of U's columns are kept above the residual when they are evened out.
_CAUTION = 300.0
_PADDING_COLUMNS = 16


class Effort(NamedTuple):
    newton_steps: int
    cg_steps: int


# To estimate the gap; to give a bound without keeping the user waiting; and to end the solve.
ESTIMATE, QUICK, THOROUGH = Effort(1, 20), Effort(12, 30), Effort(25, 200)


class DualEquations:
    """`F*(Y) = c`, on the positions that some variable touches."""

    def __init__(self, program: LowRankProgram, workers: Workers) -> None:
        self._program = program
        matrices = program.matrices
        active = np.diff(matrices.coefficients.indptr) > 0
        self._rows, self._columns = (end[active] for end in matrices.ends)
        self._forward: Sparse = matrices.coefficients[active]
        self._adjoint: Sparse = scale_rows(self._forward, matrices.multiplicity[active]).T.tocsr()
        self._pattern = SymmetricPattern(self._rows, self._columns, int(matrices.orders.sum()))
        self._faces = [(program.rows(face.block), program.excluded(face.block)) for face in program.faces]
        self._multiplicity = matrices.multiplicity[active]
        self._weighted = entry_projector(self._forward, workers)
        self._find_row_sums()

    def _find_row_sums(self) -> None:
        """The equations that fix a positive sum of squared rows of U, for rows that no other such equation has."""
        variable = row_of_entries(self._adjoint)
        position = self._adjoint.indices
        c = self._program.c
        unfit = (self._rows != self._columns)[position] | (self._adjoint.data * c[variable] <= 0)
        fit = (np.bincount(variable, unfit, len(c)) == 0)[variable]
        shared = np.bincount(position[fit], minlength=len(self._rows))[position] > 1
        fit &= (np.bincount(variable, shared, len(c)) == 0)[variable]
        self._summed_rows = self._rows[position[fit]]
        self._summing_variables = variable[fit]

    def image(self, factor: Array) -> Array:
        return self._adjoint @ sample_product(factor, factor, self._rows, self._columns)

    def _on_faces(self, factor: Array) -> Array:
        for rows, basis in self._faces:
            factor[rows] -= basis @ (basis.T @ factor[rows])
        return factor

    def _rescale_rows(self, factor: Array) -> Array:
        sums = self.image(factor)[self._summing_variables]
        scale = np.ones(len(factor))
        scale[self._summed_rows] = np.sqrt(self._program.c[self._summing_variables] / np.where(sums != 0, sums, np.inf))
        return self._on_faces(factor * scale[:, None])

    def repair(self, factor: Array, effort: Effort, between: Callable[[], None] | None = None) -> tuple[Array, float]:
        """Gauss-Newton steps. Returns the factor, and the share of its residual that is left: 0 if it is feasible."""
        c = self._program.c
        tolerance = _ACCURACY * (1 + min(largest(c), 100 * np.abs(c).min()))
        factor = self._rescale_rows(factor)
        residual = c - self.image(factor)
        error = first_error = np.linalg.norm(residual)
        slow_steps = 0
        for _ in range(effort.newton_steps):
            if between is not None:
                between()
            if error <= tolerance or slow_steps == _MOST_SLOW_STEPS:
                break
            step = self._newton_step(factor, residual, _CAUTION * 5**slow_steps, effort.cg_steps)
            for length in (1.0, 0.5, 0.2, 0.05):
                trial = self._rescale_rows(factor + length * step)
                trial_residual = c - self.image(trial)
                if (trial_error := np.linalg.norm(trial_residual)) < (1 - length / 10) * error:
                    break
            else:
                break
            slow_steps += trial_error > error / 2
            factor = trial
            residual = trial_residual
            error = trial_error
        return factor, 0.0 if error <= tolerance else float(error / first_error)

    def padded(self, factor: Array, slack: Array, gap_budget: float) -> Array:
        """With faint random columns that cost about `gap_budget`. At a low rank the equations are degenerate."""
        noise = self._on_faces(np.random.default_rng(0).standard_normal((len(factor), _PADDING_COLUMNS)))
        noise *= np.linalg.norm(factor, axis=1)[:, None]
        cost = self.complementarity(noise, slack)
        return np.hstack([factor, noise * np.sqrt(gap_budget / cost)]) if cost > 0 and gap_budget > 0 else factor

    def complementarity(self, factor: Array, entries: Array) -> float:
        matrices = self._program.matrices
        return float((entries * matrices.multiplicity) @ sample_product(factor, factor, *matrices.ends))

    def gap_and_bound(self, factor: Array, slack: Array) -> tuple[float, float]:
        """The complementarity, and the dual objective."""
        matrices = self._program.matrices
        entries = matrices.multiplicity * sample_product(factor, factor, *matrices.ends)
        return float(slack @ entries), self._program.offset - float(matrices.constant @ entries)

    def _newton_step(self, factor: Array, residual: Array, caution: float, most_steps: int) -> Array:
        """A small change of U that cancels the residual to first order, by preconditioned CG.

        The least change would be as ill-conditioned as Y is. So light columns of U may move more, as far as the
        second-order term allows.
        """
        masses, axes = np.linalg.eigh(factor.T @ factor)
        floor = (
            caution * masses.sum() * np.linalg.norm(residual) / np.linalg.norm(self._program.c) / np.sqrt(len(factor))
        )
        flatten = axes / np.sqrt(np.maximum(masses, 0.0) + floor)
        factor = (factor @ flatten).astype(np.float32)

        def move(weights: Array) -> Array:
            return self._on_faces(self._pattern.fill((self._forward @ weights).astype(np.float32)) @ factor)

        def effect(change: Array) -> Array:
            return self._adjoint @ sample_product(change, factor, self._rows, self._columns, symmetrised=True)

        squares = np.einsum("ij,ij->i", factor, factor).astype(float)
        squares += 1e-12 * squares.max()
        metric = self._weighted(
            np.sqrt(self._multiplicity * (squares[self._rows] + squares[self._columns]) / squares.mean())
        )
        weights = conjugate_gradients(
            lambda weights: effect(move(weights)),
            residual / np.linalg.norm(residual),
            _CG_SHARE,
            most_steps,
            lambda right: metric.solve(rhs_x=right).x,
        )
        return np.linalg.norm(residual) * move(weights) @ flatten.T
