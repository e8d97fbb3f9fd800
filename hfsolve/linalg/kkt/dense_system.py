"""The system `[N A'; A 0]` with a dense normal matrix N."""

from __future__ import annotations

import numpy as np
import scipy
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, scale_rows, sparse
from hfsolve.linalg.dense.lapack import cholesky_in_place
from hfsolve.linalg.refinement import below, refined
from hfsolve.linalg.schur.metric import Cliques, RowMetric

# Added to a unit diagonal, in turn, until the factorisation succeeds.
_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
# Rows that are fuller than this multiply faster as a dense array.
_DENSE_ROWS = 0.05
# A clique with more variables than this is added a row at a time, which needs no index for each entry.
_ROW_BY_ROW = 300


class DenseSystem:
    def __init__(self, equations: Sparse, rows: Sparse, group_sizes: Array, P: Sparse | None = None) -> None:
        self._P = P
        self.kept_rows = np.zeros(0, np.int64)
        self._equations = equations.toarray()
        self._rows = rows
        self._owner = np.repeat(np.arange(len(group_sizes)), group_sizes)
        self._is_full = np.diff(rows.indptr) > _DENSE_ROWS * rows.shape[1]
        self._full = rows[self._is_full].toarray()
        self._thin = rows[~self._is_full]

    def factor(self, metric: RowMetric, cliques: list[Cliques]) -> DenseFactor:
        return DenseFactor(self._normal(metric, cliques), self._equations)

    def _normal(self, metric: RowMetric, cliques: list[Cliques]) -> Array:
        size = self._rows.shape[1]
        whole = next((part for part in cliques if _covers(part, size)), None)
        normal = np.zeros((size, size)) if whole is None else whole.gram[0]
        for part in cliques:
            if part is not whole:
                _add_cliques(normal, part)
        if self._P is not None:
            _add_sparse(normal, self._P)
        if len(self._full):
            scaled = self._full * metric.factor[self._is_full, None]
            normal += scaled.T @ scaled
        if self._thin.nnz:
            thin = scale_rows(self._thin, metric.factor[~self._is_full])
            _add_sparse(normal, thin.T @ thin)
        if metric.ratio.max(initial=1.0) > 1:
            shape = (len(metric.ratio), len(self._owner))
            for unit, weight in ((metric.stretched, metric.ratio**2 - 1), (metric.shrunk, metric.ratio**-2 - 1)):
                along = sparse(unit * metric.factor, self._owner, np.arange(shape[1]), shape) @ self._rows
                _add_sparse(normal, along.T @ scale_rows(along, weight))
        return normal


def _covers(part: Cliques, size: int) -> bool:
    return part.variables.shape == (1, size) and bool((part.variables[0] == np.arange(size)).all())


def _add_cliques(normal: Array, part: Cliques) -> None:
    if len(part.variables) == 1 and part.variables.shape[1] > _ROW_BY_ROW and (np.diff(part.variables[0]) > 0).all():
        variables = part.variables[0]
        columns = slice(variables[0], variables[-1] + 1) if variables[-1] - variables[0] < len(variables) else variables
        for variable, row in zip(variables.tolist(), part.gram[0], strict=True):
            normal[variable][columns] += row
        return
    places = part.variables[:, :, None] * len(normal) + part.variables[:, None, :]
    np.add.at(normal.reshape(-1), places.ravel(), part.gram.ravel())


def _add_sparse(normal: Array, term: Sparse) -> None:
    entries = sp.coo_array(term)
    normal[entries.coords] += entries.data


class DenseFactor:
    """Cholesky at unit diagonal, or LU of the bordered matrix where there are equations."""

    def __init__(self, normal: Array, equations: Array) -> None:
        diagonal = normal.diagonal()
        if not np.isfinite(diagonal).all():
            raise LinAlgError("the normal matrix overflowed")
        positive = diagonal[diagonal > 0]
        scale = np.where(diagonal > 0, diagonal, positive.min() if len(positive) else 1.0) ** -0.5
        normal *= scale
        normal *= scale[:, None]
        self._pivots: Array | None = None
        if len(equations):
            lengths = np.linalg.norm(equations * scale, axis=1)
            row_scale = 1 / np.where(lengths > 0, lengths, 1.0)
            border = equations * scale * row_scale[:, None]
            normal = np.block([[normal, border.T], [border, np.zeros((len(border), len(border)))]])
            scale = np.r_[scale, row_scale]
        self._matrix = normal
        self._scale = scale
        for shift in _SHIFTS:
            shifted = normal.copy().T
            shifted[np.diag_indices(len(scale))] += np.where(np.arange(len(scale)) < len(diagonal), shift, -shift)
            if len(equations):
                self._factor, self._pivots, failure = scipy.linalg.lapack.dgetrf(shifted, overwrite_a=True)
            else:
                self._factor = shifted
                failure = not cholesky_in_place(shifted)
            if not failure:
                return
        raise LinAlgError("the normal matrix is not positive definite")

    def solve(self, right: Array, accurate: bool) -> Array:
        right = self._scale * right
        solution = self._substitute(right)
        if accurate or self._pivots is not None:
            solution = refined(solution, right - self._matrix @ solution, self._correction, below(0.0), 1)[0]
        return self._scale * solution

    def _correction(self, residual: Array) -> tuple[Array, Array]:
        return (step := self._substitute(residual)), self._matrix @ step

    def _substitute(self, right: Array) -> Array:
        if self._pivots is not None:
            # A copy, since the wrapper renumbers the pivots in place and the two tracks share them.
            return scipy.linalg.lapack.dgetrs(self._factor, self._pivots.copy(), right)[0]
        blas = scipy.linalg.blas
        return blas.dtrsv(self._factor, blas.dtrsv(self._factor, right, lower=True), lower=True, trans=1)
