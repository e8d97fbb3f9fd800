"""How far each variable of a side can move."""

from __future__ import annotations

from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array, entries_of, join, max_by
from hfsolve.proof_check.sides import Side

# Of an entry's size: the margin that is assumed in a matrix.
_ASSUMED_SHARE = 1e-3


def step_bounds(matrix: Any, allowed: Array) -> Array:
    """For each column, the longest step that changes no row by more than is `allowed`."""
    rows, columns, values = entries_of(matrix)
    return 1 / max_by(columns, np.abs(values) / allowed[rows], matrix.shape[1])


def margins_of(side: Side, w: Array) -> tuple[Array, Array]:
    """For each variable: how far its cones let it move, roughly; and its size, by the equations' terms."""
    problem, matrices = side.problem, side.problem.matrices
    sizes = step_bounds(side.E, abs(side.E) @ np.abs(w) + np.abs(side.f))
    sizes[np.isinf(sizes)] = 0.0
    slack = w[side.in_cones] if side.is_dual else side.rows @ w + side.constant
    parts = [cone.entry_margins(slack[rows]) for cone, rows in problem.cone_rows()]
    if len(matrices):
        parts.append(_ASSUMED_SHARE * matrices.row_scales(np.abs(matrices.diagonal(slack[len(problem.h) :]))))
    margin = np.full(len(w), np.inf)
    if side.is_dual:
        margin[side.in_cones] = join(parts)
    elif parts:
        margin = step_bounds(side.rows, join(parts))
    return np.minimum(margin, sizes), sizes
