"""Sparse symmetric saddle-point matrices of one pattern, factored again and again.

A regularised LDL' without pivoting is quick, and as a preconditioner it nearly always gives accurate solves. Where it
does not, LU with pivoting takes over.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, sum_by, with_values
from hfsolve.linalg.refinement import below, refined
from hfsolve.linalg.sparse.ldl import Ldl, Substitution

# A pivot that the ordering leaves with nothing but its shift needs a strong one to be stable; the others a weak one.
_STRONG_VARIABLE_SHIFT, _STRONG_EQUATION_SHIFT, _WEAK_SHIFT = 1e-9, 1e-6, 1e-11
# Stability needs only the product of the two sides' shifts. Once a first solve is rougher than the first number, the
# equations' shifts shrink against the variables', by steps of the second, as far as the third.
_ROUGH_FOR_RATIO, _RATIO_STEP, _LEAST_RATIO = 1e-5, 10.0, 1e-4
# Against a row's size: the shift that outweighs rounding.
_ROUNDING_SHIFT = 1e-14
# Against the diagonal: the shift for a second try, once rounding has spoilt a pivot.
_RESCUING_SHIFT = 1e-10
# Refinement aims at this relative residual, with at most this many more solves.
_ACCURACY, _MOST_SOLVES = 1e-10, 8
# If a first solve is rougher than this, quick solves are refined too. If a refined one is, pivoting takes over.
_ROUGH, _FAILED = 1e-3, 1e-8
# Pivoting can take a thousand times as long as an LDL' with heavy fill. Its limits: the size, and that LDL's seconds.
_MOST_PIVOTED_SIZE, _MOST_PIVOTED_SECONDS = 30_000, 0.05


class QuasiDefinite:
    """The unknowns are `variables` with a semidefinite block, `equations` with a zero block, and then any others."""

    def __init__(
        self, rows: Array, columns: Array, variables: int, equations: int, size: int, may_pivot: bool = True
    ) -> None:
        """Unless it `may_pivot`, pivoting takes over only where there is no LDL' at all."""
        diagonal = np.arange(size)
        keys = np.r_[np.maximum(rows, columns) * size + np.minimum(rows, columns), diagonal * (size + 1)]
        keys, place = np.unique(keys, return_inverse=True)
        self._place = place[:-size]
        self._diagonal = place[-size:]
        self._columns, self._rows = np.divmod(keys, size)
        pointers = np.searchsorted(self._columns, np.arange(size + 1))
        self._pattern = sp.csc_matrix((np.zeros(len(keys)), self._rows, pointers), shape=(size, size))
        self._variables = slice(0, variables)
        self._equations = slice(variables, variables + equations)
        self._border = np.flatnonzero((self._columns >= variables) & (self._columns < variables + equations))
        self._solver: Ldl | None = None
        self._regularisation_ratio = 1.0
        self.pivoting = False
        self.may_pivot = may_pivot and size <= _MOST_PIVOTED_SIZE

    def upper(self, values: Array, diagonal: Array) -> sp.csc_matrix:
        values = values.copy()
        values[self._diagonal] = diagonal
        return with_values(self._pattern, values)

    def factor(self, values: Array, hidden_diagonal: Array, always_refine: bool) -> SparseFactor:
        """`hidden_diagonal` is what the last unknowns add to the variables' diagonal. An earlier factor dies."""
        values = sum_by(self._place, values, len(self._rows))
        if not np.isfinite(values).all():
            raise LinAlgError("the normal matrix overflowed")
        diagonal = values[self._diagonal]
        border = self._border
        # The diagonal that each unknown has once it is its turn in the normal equations.
        sizes = np.ones(len(diagonal))
        sizes[self._variables] = np.abs(diagonal[self._variables]) + hidden_diagonal + _STRONG_VARIABLE_SHIFT
        schur_diagonal = sum_by(self._columns[border], values[border] ** 2 / sizes[self._rows[border]], len(sizes))
        sizes[self._equations] = np.where(schur_diagonal > 0, schur_diagonal, 1.0)[self._equations]
        signs = np.zeros(len(diagonal))
        signs[self._variables] = 1.0
        signs[self._equations] = -1.0

        def pivoted() -> Substitution:
            from scipy.sparse.linalg import splu  # slow to import, and seldom needed

            scale = sp.diags_array(sizes**-0.5)
            for shift in (_ROUNDING_SHIFT * np.minimum(sizes, 1.0), _ROUNDING_SHIFT * sizes, _RESCUING_SHIFT * sizes):
                half = scale @ self.upper(values, (diagonal + signs * shift) / 2) @ scale
                with suppress(RuntimeError):
                    lu = splu(sp.csc_array(half + half.T), diag_pivot_thresh=0.1)
                    break
            else:
                raise LinAlgError("the normal matrix is singular")
            self.pivoting = True
            return lambda right: scale @ lu.solve(scale @ right)

        half = self.upper(values, diagonal / 2)
        if not self.pivoting:
            try:
                substitute, shift = self._ldl(values, diagonal + _ROUNDING_SHIFT * sizes * (signs > 0), signs)
                review = partial(self._review_ratio, shift * sizes**-0.5)
                is_affordable = self._solver is not None and self._solver.seconds <= _MOST_PIVOTED_SECONDS
                stronger = pivoted if self.may_pivot and is_affordable else None
                return SparseFactor(half, sizes**-0.5, substitute, always_refine, stronger, review)
            except LinAlgError:
                pass
        return SparseFactor(half, sizes**-0.5, pivoted(), always_refine)

    def _ldl(self, values: Array, diagonal: Array, signs: Array) -> tuple[Substitution, Array]:
        """With the shift that the factor holds."""
        strong = np.where(signs > 0, _STRONG_VARIABLE_SHIFT, _STRONG_EQUATION_SHIFT) * signs
        if self._solver is None:
            upper = self.upper(values, diagonal + strong)
            solver = Ldl(upper)
            substitute = solver.factor(upper)
            self._solver = solver
            self._shift = np.where(np.abs(solver.pivots) < 100 * np.abs(strong), strong, _WEAK_SHIFT * signs)
            return substitute, strong
        ratios = self._regularisation_ratio**-signs
        try:
            return self._solver.factor(self.upper(values, diagonal + self._shift * ratios)), self._shift * ratios
        except LinAlgError:
            shift = diagonal * _RESCUING_SHIFT + strong * ratios
            return self._solver.factor(self.upper(values, diagonal + shift)), shift

    def _review_ratio(self, weighted_shift: Array, solution: Array, residual: Array) -> None:
        """The equations' shifts leave the residual `shift * solution`, which is large where the multipliers are."""
        explained = np.zeros(len(residual))
        explained[self._equations] = (weighted_shift * solution)[self._equations]
        own, rest = np.linalg.norm(explained), np.linalg.norm(residual - explained)
        if own > _RATIO_STEP**2 * rest:
            self._regularisation_ratio = max(self._regularisation_ratio / _RATIO_STEP, _LEAST_RATIO)
        elif rest > _RATIO_STEP * own:
            self._regularisation_ratio = min(self._regularisation_ratio * _RATIO_STEP, 1.0)


class SparseFactor:
    """An accurate solve also finds out how good the factor is, so it must not run beside another solve."""

    def __init__(
        self,
        half: sp.csc_matrix,
        weights: Array,
        substitute: Substitution,
        always_refine: bool,
        stronger: Callable[[], Substitution] | None = None,
        review: Callable[[Array, Array], None] | None = None,
    ) -> None:
        """`review` is shown the first accurate solve that begins rough, and its weighted residual."""
        self._review = review
        self._half = half
        self._half_transposed = half.T
        self._weights = weights
        self._substitute = substitute
        self._stronger = stronger
        self._goal = _ACCURACY if always_refine else None

    def _multiply(self, vector: Array) -> Array:
        return self._weights * (self._half @ vector + self._half_transposed @ vector)

    def solve(self, right: Array, accurate: bool) -> Array:
        """The unknowns that `right` leaves out have zero right-hand sides."""
        right = np.concatenate([right, np.zeros(len(self._weights) - len(right))])
        if not accurate:
            return self._substitute(right) if self._goal is None else self._refine(right, self._goal)[0]
        solution, first_error, error = self._refine(right, _ACCURACY, may_review=True)
        if not error <= _FAILED and self._stronger is not None:
            self._substitute = self._stronger()
            self._stronger = None
            return self.solve(right, accurate)
        if not first_error <= _ROUGH:
            self._goal = self._goal or _ROUGH
        return solution

    def _refine(self, right: Array, goal: float, may_review: bool = False) -> tuple[Array, float, float]:
        """The solution, and its relative error at first and at last."""
        size = float(np.linalg.norm(self._weights * right))
        if size == 0:
            return np.zeros(len(right)), 0.0, 0.0
        solution = self._substitute(right)
        residual = self._weights * right - self._multiply(solution)
        first_error = float(np.linalg.norm(residual)) / size
        if may_review and self._review is not None and first_error > _ROUGH_FOR_RATIO:
            self._review(solution, residual)
            self._review = None

        def correction(residual: Array) -> tuple[Array, Array]:
            return (step := self._substitute(residual / self._weights)), self._multiply(step)

        solution, residual = refined(solution, residual, correction, below(goal * size), _MOST_SOLVES)
        return solution, first_error, float(np.linalg.norm(residual)) / size
