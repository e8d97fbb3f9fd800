"""The system `[N A'; A 0]` in a sparse quasi-definite form, for N = G'W'WG.

Short groups of rows are folded into N. A long row or a large cone would make N dense, so it keeps its rows as
unknowns; a cone's rank-two term then takes two unknowns more.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, join, ranges, row_of_entries, starts_of, sum_by
from hfsolve.linalg.kkt.quasi_definite import QuasiDefinite, SparseFactor
from hfsolve.linalg.schur.metric import Cliques, RowMetric

# A group is folded while it has at most this many entries per row, and in all.
_FOLD_PER_ROW, _FOLD_TOTAL = 4, 32


class KktSettings(NamedTuple):
    """If it `keeps_rows`, no linear row but a bound is folded, since folding squares the rows' condition number."""

    may_pivot: bool = True
    keeps_rows: bool = False


class SparseSystem:
    def __init__(
        self,
        equations: Sparse,
        rows: Sparse,
        group_sizes: Array,
        always_refine: bool,
        P: Sparse | None,
        kkt_settings: KktSettings,
    ) -> None:
        self._may_pivot = kkt_settings.may_pivot
        self._P = sp.triu(sp.coo_array((0, 0)) if P is None else P, format="coo")
        self._always_refine = always_refine
        self._equations = sp.coo_array(equations)
        self._variables = rows.shape[1]
        self._owner = owner = np.repeat(np.arange(len(group_sizes)), group_sizes)
        entries = np.bincount(owner[row_of_entries(rows)], minlength=len(group_sizes))
        folded = (entries <= np.minimum(_FOLD_PER_ROW * group_sizes, _FOLD_TOTAL)) & (group_sizes <= _FOLD_TOTAL)
        if kkt_settings.keeps_rows:
            folded &= (group_sizes > 1) | (entries <= 1)
        self.kept_rows = np.flatnonzero(~folded[owner])
        self._kept = sp.coo_array(rows[self.kept_rows])
        self._cones = np.flatnonzero(~folded & (group_sizes > 1))
        self._cone_nodes = np.flatnonzero(group_sizes[owner[self.kept_rows]] > 1)

        folded_rows = np.flatnonzero(folded[owner])
        part = rows[folded_rows]
        self._row = folded_rows[row_of_entries(part)]
        self._column = part.indices
        self._value = part.data
        counts = entries[folded]
        partners = np.repeat(counts, counts)
        left = np.repeat(np.arange(part.nnz), partners)
        right = ranges(np.repeat(starts_of(counts), counts), partners)
        upper = self._column[left] <= self._column[right]
        self._left, self._right = left[upper], right[upper]
        self._plain = self._value[self._left] * self._value[self._right]
        self._plain *= self._row[self._left] == self._row[self._right]
        self._matrix: QuasiDefinite | None = None

    def _pattern(self, cliques: list[Cliques]) -> QuasiDefinite:
        """The places of the values that `factor` lists, in the same order."""
        first_row = self._variables + self._equations.shape[0]
        first_cone = first_row + len(self.kept_rows)
        size = first_cone + 2 * len(self._cones)
        cone = first_cone + 2 * np.searchsorted(self._cones, self._owner[self.kept_rows[self._cone_nodes]])
        nodes = np.arange(first_row, size)
        places: list[tuple[Array, ...]] = [
            (self._column[self._left], self._column[self._right]),
            (self._equations.coords[1], self._variables + self._equations.coords[0]),
            (self._kept.coords[1], first_row + self._kept.coords[0]),
            (first_row + self._cone_nodes, cone),
            (first_row + self._cone_nodes, cone + 1),
            (nodes, nodes),
            self._P.coords,
        ]
        for part in cliques:
            places.append(tuple(part.variables[:, side].ravel() for side in np.triu_indices(part.gram.shape[1])))
        rows, columns = (join([place[side] for place in places], np.int64) for side in (0, 1))
        return QuasiDefinite(rows, columns, self._variables, self._equations.shape[0], size, self._may_pivot)

    def factor(self, metric: RowMetric, cliques: list[Cliques]) -> SparseFactor:
        if self._matrix is None:
            self._matrix = self._pattern(cliques)
        grow = np.sqrt(metric.ratio**2 - 1)[self._owner]
        fall = np.sqrt(1 - metric.ratio**-2)[self._owner]
        folded = self._plain * metric.factor[self._row[self._left]] ** 2
        if grow.any():
            for sign, unit in ((1.0, grow * metric.stretched), (-1.0, fall * metric.shrunk)):
                along = (unit * metric.factor)[self._row] * self._value
                folded += sign * along[self._left] * along[self._right]
        kept = metric.factor[self.kept_rows][self._kept.coords[0]] * self._kept.data
        cone_rows = self.kept_rows[self._cone_nodes]
        values = [
            folded,
            self._equations.data,
            kept,
            (grow * metric.shrunk)[cone_rows],
            (fall * metric.stretched)[cone_rows],
            np.r_[np.full(len(self.kept_rows), -1.0), np.tile([1.0, -1.0], len(self._cones))],
            self._P.data,
        ]
        values += [part.gram[:, *np.triu_indices(part.gram.shape[1])].ravel() for part in cliques]
        return self._matrix.factor(
            join(values), sum_by(self._kept.coords[1], kept**2, self._variables), self._always_refine
        )
