"""Find linear equations that follow from the others."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, largest, row_of_entries, scale_rows

# Beyond these sizes the search would cost as much as several rounds, and the regularised projection copes without it.
_MOST_ROWS, _MOST_PRODUCTS = 10_000, 3_000_000
_SHIFT, _SUSPECT_PIVOT, _AGREEMENT = 1e-14, 1e-9, 1e-12


def redundant_rows(matrix: Sparse, right: Array) -> Array:
    """Rows of `matrix x = right` that every solution of the others satisfies. Contradictory rows are not among them."""
    empty = np.diff(matrix.indptr) == 0
    trivial = np.flatnonzero(empty & (right == 0))
    core = _core(matrix, ~empty)
    part = matrix[core]
    if not 1 < len(core) <= _MOST_ROWS or (np.bincount(part.indices).astype(float) ** 2).sum() > _MOST_PRODUCTS:
        return trivial
    scale = 1 / np.sqrt(part.multiply(part).sum(axis=1))
    part = scale_rows(part, scale)
    right = right[core] * scale
    try:
        _, pivots, order = _gram_solver(part).factors()
        suspect = np.zeros(len(core), bool)
        suspect[order] = pivots < _SUSPECT_PIVOT
        if not suspect.any():
            return trivial
        basis = part[~suspect]
        solver = _gram_solver(part[~suspect])
    except (RuntimeError, ValueError):
        return trivial
    # A small pivot only suggests dependence. A row that holds at a random solution of the others is implied by them.
    x = np.random.default_rng(0).standard_normal(matrix.shape[1]) * (largest(right) or 1.0)
    for _ in range(4):
        x += basis.T @ solver.solve(right[~suspect] - basis @ x)
    implied = suspect & (np.abs(part @ x - right) <= _AGREEMENT * largest(x))
    return np.r_[trivial, core[implied]]


def _core(matrix: Sparse, alive: Array) -> Array:
    """What is left once rows with a column of their own, which depend on nothing, are peeled off."""
    rows = row_of_entries(matrix)
    columns = matrix.indices
    for _ in range(20):
        independent = rows[np.bincount(columns, minlength=matrix.shape[1])[columns] == 1]
        if len(independent) == 0:
            break
        alive[independent] = False
        rows, columns = rows[alive[rows]], columns[alive[rows]]
    return np.flatnonzero(alive)


def _gram_solver(rows: Sparse) -> qdldl.Solver:
    return qdldl.Solver(sp.csc_matrix(rows @ rows.T + _SHIFT * sp.eye_array(rows.shape[0])))
