"""The penalty's curvature in each row of the factor, as one small matrix for each."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array
from hfsolve.routes.low_rank.factored import FactorEquations

# Against a block's mean eigenvalue: the least one.
_FLOOR = 1e-3


class RowBlocks:
    """A diagonal cannot see that `F U` all but vanishes for some constraints, as it does at a degenerate dual."""

    def __init__(self, program: FactorEquations) -> None:
        self._framed = [stiefel_blocks.rows.ravel() for stiefel_blocks in program.stiefel_blocks]
        terms = sp.coo_array(program.terms @ sp.diags_array(program.penalised / np.sqrt(program.squares)))
        terms.eliminate_zeros()
        mirrored = np.flatnonzero(~program.on_diagonal[terms.coords[0]])
        entries, variables, values = (np.r_[part, part[mirrored]] for part in (*terms.coords, terms.data))
        ends = np.array([program.rows[entries], program.columns[entries]], np.int64)
        rows, columns = np.where(np.arange(len(entries)) < terms.nnz, ends, ends[::-1])
        pairs, place = np.unique(rows * program.problem.variables + variables, return_inverse=True)
        # Times U, this lists row i of `F U` for each F that has one, in the order of i.
        self._rows_of_terms = sp.csr_array((values, (place, columns)), (len(pairs), program.order))
        self._starts = np.searchsorted(pairs // program.problem.variables, np.arange(program.order + 1)).tolist()

    def inverses(self, factor: Array, penalty: float, shifts: Array) -> Array:
        slopes = self._rows_of_terms @ factor
        blocks = 2 * penalty * np.array([slopes[i:j].T @ slopes[i:j] for i, j in pairwise(self._starts)])
        identity = np.eye(factor.shape[1])
        sizes = shifts + np.trace(blocks, axis1=1, axis2=2) / len(identity)
        blocks += (shifts + _FLOOR * sizes)[:, None, None] * identity
        for rows in self._framed:
            # A row of fixed length cannot move along itself.
            unit = factor[rows] / np.linalg.norm(factor[rows], axis=1, keepdims=True)
            along = unit[:, :, None] * unit[:, None, :]
            blocks[rows] = (identity - along) @ blocks[rows] @ (identity - along) + sizes[rows, None, None] * along
        return np.linalg.inv(blocks)
