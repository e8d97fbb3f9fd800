"""Whether a symmetric matrix is positive definite, decided afresh in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, ranges, row_of_entries, scale_rows
from hfsolve.linalg.dense.lapack import cholesky_in_place
from hfsolve.linalg.sparse.ldl import Ldl, upper_triangle
from hfsolve.linalg.sparse.ordering import eliminate
from hfsolve.linalg.spectra.lanczos import estimate_least, is_surely_definite

# Up to this order dense arithmetic is the quickest.
DENSE_ORDER = 400
# The largest Schur complement that is factored densely: 72 MB, and a fraction of a second.
_CORE_ORDER = 3000
# Sparse elimination ends when a pass removes less than this share of the rows, or the rest is this full.
_LEAST_PROGRESS, _MOST_DENSITY = 0.02, 0.04
# Beyond this order, peeling a graph that is no mesh never reaches such a core.
_MOST_PEELED_ORDER = 40_000
# A graph is a mesh if no level of a search holds more rows than these, or than this fraction of all.
_WIDEST_CUT, _WIDEST_CHEAP_CUT, _CUTS_PER_ORDER, _MOST_SEARCHES = 5000, 2000, 6, 20
# The largest sparse factor: a minute, and a gigabyte.
_MOST_FLOPS, _MOST_ENTRIES = 3e11, 1e8


class Definiteness(NamedTuple):
    """A verdict is `proved` if a factorisation gave it, and not Lanczos's method."""

    definite: bool
    proved: bool = True


def is_definite(matrix: Sparse | Array, shift: float = 0.0) -> bool:
    """Whether `matrix + shift I` is positive definite."""
    return definiteness(matrix, shift).definite


def definiteness(matrix: Sparse | Array, shift: float = 0.0) -> Definiteness:
    """Cholesky's method proves it, unless the factor would fill in beyond memory. Then Lanczos's method decides."""
    if isinstance(matrix, np.ndarray):
        return Definiteness(cholesky_in_place(matrix + shift * np.eye(len(matrix))))
    core = shifted = sp.csr_array(matrix + shift * sp.eye_array(matrix.shape[0]))
    if not shifted.diagonal().min() > 0:
        return Definiteness(False)
    if has_thin_factor(shifted) and (verdict := _by_sparse_factor(shifted)) is not None:
        return Definiteness(verdict)
    while _MOST_PEELED_ORDER > core.shape[0] > DENSE_ORDER and core.nnz < _MOST_DENSITY * core.shape[0] ** 2:
        diagonal = core.diagonal()
        pivots = _independent_rows(core)
        if not diagonal.min() > 0 or pivots.all():
            return Definiteness(bool(diagonal.min() > 0))
        if pivots.mean() < _LEAST_PROGRESS:
            break
        rest = core[~pivots][:, ~pivots]
        coupling = core[pivots][:, ~pivots]
        core = sp.csr_array(rest - coupling.T @ scale_rows(coupling, 1 / diagonal[pivots]))
    if core.shape[0] <= _CORE_ORDER or 3 * matrix.nnz > core.shape[0] ** 2:
        return Definiteness(cholesky_in_place(core.toarray()))
    return Definiteness(is_surely_definite(shifted), proved=False)


def has_thin_factor(matrix: Sparse, cheap: bool = False) -> bool:
    """Whether small sets of rows cut the graph apart, as in a mesh. Ordering any other large graph takes very long.

    The levels of a breadth-first search are such cuts. A `cheap` factor can be computed again and again.
    """
    order = matrix.shape[0]
    widest = min(_WIDEST_CHEAP_CUT if cheap else _WIDEST_CUT, order / _CUTS_PER_ORDER)
    unseen = np.diff(matrix.indptr) < widest
    for _ in range(_MOST_SEARCHES):
        level = np.flatnonzero(unseen)[:1]
        while len(level):
            if len(level) > widest:
                return False
            unseen[level] = False
            reached = matrix.indices[ranges(matrix.indptr[level], matrix.indptr[level + 1] - matrix.indptr[level])]
            level = np.unique(reached[unseen[reached]])
        if 2 * unseen.sum() < order:
            break
    return bool(2 * unseen.sum() < order)


def _by_sparse_factor(matrix: Sparse) -> bool | None:
    """None if the factor is too large after all."""
    upper = upper_triangle(matrix)
    elimination = eliminate(upper)
    if elimination.flops > _MOST_FLOPS or elimination.entries > _MOST_ENTRIES:
        return None
    try:
        solver = Ldl(upper, elimination)
        solver.factor(upper, keep=False)
    except LinAlgError:
        return False
    except MemoryError:
        return None
    return bool(solver.pivots.min() > 0)


def _independent_rows(matrix: Sparse) -> Array:
    """Short rows of which no two meet, so that they can be eliminated at once."""
    order = matrix.shape[0]
    lengths = np.diff(matrix.indptr)
    priority = lengths + np.random.default_rng(0).random(order)
    rows = row_of_entries(matrix)
    columns = matrix.indices
    chosen = np.zeros(order, bool)
    open_rows = lengths <= np.quantile(lengths, 0.6)
    for _ in range(3):
        live = open_rows[rows] & open_rows[columns]
        rows, columns = rows[live], columns[live]
        winners = open_rows.copy()
        winners[rows[priority[columns] < priority[rows]]] = False
        chosen |= winners
        open_rows &= ~winners
        open_rows[rows[winners[columns]]] = False
    return chosen


def violation(matrix: Sparse | Array, only_whether: bool = False) -> tuple[float, bool]:
    """An upper bound on `max(0, -lambda_min)`, and whether it is proved. With `only_whether`, it is 0 or infinite."""
    # A row with no entry off the diagonal often holds an exact zero, which would hide the margin of all others.
    diagonal = matrix.diagonal()
    coupled = (matrix != 0).sum(axis=1) > (diagonal != 0)
    lone = max(-float(diagonal[~coupled].min(initial=0.0)), 0.0)
    matrix = matrix if coupled.all() else matrix[coupled][:, coupled]
    verdict = definiteness(matrix) if coupled.any() else Definiteness(True)
    if verdict.definite or only_whether:
        return lone if verdict.definite else np.inf, verdict.proved
    margin = 1e-13 * float(abs(matrix).max())
    estimate = max(-estimate_least(matrix, 1e3 * margin), 0.0)
    margin += 1e-3 * estimate
    while not (verdict := definiteness(matrix, estimate + margin)).definite:
        margin *= 30
    return max(estimate + margin, lone), verdict.proved
