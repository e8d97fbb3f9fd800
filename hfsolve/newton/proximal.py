"""The Newton system under a weight for each row, for thousands of solves in a row, as the splitting takes them.

The direct solver refines its regularisation away, at several substitutions a solve. Here it is a proximal term instead,
which fades from one solve to the next, so that one substitution does.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, scale_rows, stack, transposed
from hfsolve.linalg.refinement import below, refined
from hfsolve.linalg.sparse.ldl import Ldl, Substitution, upper_triangle
from hfsolve.newton.protocol import Solution

# A longer row would fill the normal matrix, so it keeps an unknown of its own, unless such rows outnumber the columns.
_LONGEST_FOLDED = 12
# Rows that are fuller than this multiply faster as a dense array.
_DENSE_ROWS = 0.1
# Against the diagonal: the shifts that keep the pivots clear of zero. Each is tried in turn.
_SHIFTS = (1e-10, 1e-7, 1e-4)
_REFINEMENTS, _ACCURACY = 12, 1e-14


class ProximalSystem:
    """Its scaling is the weights, and it is its own factorisation."""

    def __init__(self, P: Sparse | None, A: Sparse, G: Sparse, weights: Array) -> None:
        self._P = P
        self._A = A
        self._G, self._adjoint = G, transposed(G)
        long = np.diff(G.indptr) > _LONGEST_FOLDED
        self._kept = np.flatnonzero(long & (long.sum() < G.shape[1]))
        self._solver: Ldl | None = None
        self._pattern: sp.csc_matrix | None = None
        self._factor(weights)
        self._latest_weights, self._last = weights, np.zeros(len(self._shift))

    @property
    def seconds_to_factor(self) -> float:
        return 0.0 if self._solver is None else self._solver.seconds

    def update(self, weights: Array) -> ProximalSystem:
        """Without P, a common factor needs no new factorisation."""
        ratios = weights / self._weights
        if self._P is None and ratios.max() <= (1 + 1e-12) * ratios.min():
            self._common = float(ratios[0]) ** 2
        else:
            self._factor(weights)
        self._latest_weights, self._last = weights, np.zeros(len(self._shift))
        return self

    def _system(self, G: Sparse) -> Sparse:
        folded = np.ones(G.shape[0])
        folded[self._kept] = 0.0
        short = scale_rows(G, folded).copy()
        short.eliminate_zeros()
        full = np.diff(short.indptr) > max(_DENSE_ROWS * G.shape[1], _LONGEST_FOLDED)
        normal = short[~full].T @ short[~full]
        if full.any():
            dense = short[full].toarray()
            normal = normal + sp.csr_array(dense.T @ dense)
        border = stack([self._A, G[self._kept]])
        corner = sp.diags_array(np.r_[np.zeros(self._A.shape[0]), -np.ones(len(self._kept))])
        normal = normal if self._P is None else normal + self._P
        return (
            sp.block_array([[normal, border.T], [border, corner]], format="csr")
            if border.shape[0]
            else sp.csr_array(normal)
        )

    def _factor(self, weights: Array) -> None:
        self._weights = weights
        self._common = 1.0
        self._matrix = matrix = self._system(scale_rows(self._G, weights))
        variables = self._G.shape[1]
        equations = self._A.shape[0]
        own = matrix.diagonal()[:variables]
        squares = matrix[variables:, :variables].power(2)
        sizes = own + squares[equations:].sum(axis=0)
        sizes[sizes == 0] = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        schur_diagonal = squares[:equations] @ (1 / sizes)
        # A variable that only the border holds may be eliminated with nothing but its shift for a pivot.
        unit_shift = np.r_[
            sizes * np.where(own > 0, 1e-3, 1e3),
            -10 * np.where(schur_diagonal > 0, schur_diagonal, 1.0),
            np.zeros(len(self._kept)),
        ]
        for shift in _SHIFTS:
            self._shift = shift * unit_shift
            try:
                self._substitute = self._substitution(upper_triangle(matrix + sp.diags_array(self._shift)))
                return
            except LinAlgError:
                if shift == _SHIFTS[-1]:
                    raise

    def _substitution(self, upper: sp.csc_matrix) -> Substitution:
        if upper.nnz == upper.shape[0]:
            inverse = 1 / upper.diagonal()
            return lambda right: inverse * right
        known = self._pattern
        # Entries that cancel exactly come and go with the weights.
        if (
            self._solver is None
            or known is None
            or not all(map(np.array_equal, (known.indptr, known.indices), (upper.indptr, upper.indices)))
        ):
            self._solver = Ldl(upper)
            self._pattern = upper
        return self._solver.factor(upper)

    def solve(self, rhs_z: Array, rhs_x: Array | float, rhs_y: Array, accurate: bool = False) -> Solution:
        weights, variables = self._latest_weights, self._G.shape[1]
        right = np.r_[(self._adjoint @ (weights * rhs_z) + rhs_x) / self._common, rhs_y, np.zeros(len(self._kept))]
        solution = self._substitute(right + self._shift * self._last)
        if accurate:
            is_small = below(_ACCURACY * float(np.linalg.norm(right)))
            solution = refined(solution, right - self._matrix @ solution, self._correction, is_small, _REFINEMENTS)[0]
        self._last = solution
        x, multipliers = solution[:variables], self._common * solution[variables : variables + len(rhs_y)]
        return Solution(x, multipliers, lambda: rhs_z - weights * (self._G @ x))

    def _correction(self, residual: Array) -> tuple[Array, Array]:
        return (step := self._substitute(residual)), self._matrix @ step
