"""LDL' of a quasi-definite matrix with heavy fill, by dense LAPACK on the fronts of its elimination tree."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, group_by, join
from hfsolve.linalg.dense.lapack import cholesky_in_place, inverse_of_lower
from hfsolve.linalg.sparse.ordering import Elimination

# Panels below this many entries share one sparse matrix for each level, so that a solve takes few calls.
_OWN_PANEL = 20_000
_LARGE_UPDATE, _LONG_RUN = 100, 12


class _Front(NamedTuple):
    """Its first rows are its own: the positive ones, then the negative ones. `places` are its entries' flat indices."""

    rows: Array
    widths: tuple[int, int]
    level: int
    entries: Array
    places: Array
    children: list[tuple[int, Array]]


class _Panel(NamedTuple):
    """The columns of L's inverse for some pivots, on `rows`. Those begin with the pivots' own."""

    rows: Array
    transposed: Array | sp.csr_array


class Multifrontal:
    """The symbolic part, for one pattern and one sign of each pivot. `supernode` is that of `merge_steps`."""

    def __init__(self, upper: sp.csc_matrix, elimination: Elimination, supernode: Array, positive: Array) -> None:
        self._size = size = upper.shape[0]
        lasts, node = np.unique(supernode, return_inverse=True)
        ranking = np.lexsort((~positive[elimination.order], node))
        self._order = elimination.order[ranking]
        node = node[ranking]
        self._signs = np.where(positive[self._order], 1.0, -1.0)
        place = np.empty(size, np.int64)
        place[self._order] = np.arange(size)
        ends = place[upper.indices], np.repeat(place, np.diff(upper.indptr))
        early, late = np.minimum(*ends), np.maximum(*ends)
        starts = np.searchsorted(node, np.arange(len(lasts) + 1))

        self._fronts: list[_Front] = []
        children: list[list[int]] = [[] for _ in lasts]
        for index, entries in enumerate(group_by(node[early], len(lasts))):
            start, stop = starts[index : index + 2]
            borders = [self._fronts[child].rows[sum(self._fronts[child].widths) :] for child in children[index]]
            rows = np.sort(join([np.arange(start, stop), late[entries], *borders], np.int64))
            rows = rows[np.diff(rows, prepend=-1) > 0]
            if len(rows) > stop - start:
                children[node[rows[stop - start]]].append(index)
            column = early[entries] - start
            row = np.searchsorted(rows, late[entries])
            plus = int((self._signs[start:stop] > 0).sum())
            self._fronts.append(
                _Front(
                    rows,
                    (plus, stop - start - plus),
                    max((self._fronts[child].level + 2 for child in children[index]), default=0),
                    entries,
                    column * len(rows) + row,
                    [(child, np.searchsorted(rows, at)) for child, at in zip(children[index], borders, strict=True)],
                )
            )

    def factor(self, values: Array, keep: bool = True) -> MultifrontalFactor:
        """From the values of `upper`. Raises LinAlgError at a pivot of the wrong sign. To solve, `keep` it."""
        updates: dict[int, Array] = {}
        levels: dict[int, list[_Panel]] = {}
        pivots = np.empty(self._size)
        for index, front in enumerate(self._fronts):
            # Only the upper triangle is kept right.
            rows = front.rows
            matrix = np.zeros((len(front.rows), len(front.rows)))
            matrix.ravel()[front.places] = values[front.entries]
            for child, at in front.children:
                _add_update(matrix, at, updates.pop(child))
            for level, (width, sign) in enumerate(zip(front.widths, (1.0, -1.0), strict=True), front.level):
                if width == 0:
                    continue
                lower = _cholesky(sign * matrix[:width, :width])
                pivots[self._order[rows[:width]]] = sign * lower.diagonal() ** 2
                if not keep and width == len(rows):
                    break
                inverse = 1 / lower if width == 1 else inverse_of_lower(np.triu(lower).T)
                scaled = inverse @ matrix[:width, width:]
                matrix = (np.subtract if sign > 0 else np.add)(matrix[width:, width:], scaled.T @ scaled)
                if keep:
                    levels.setdefault(level, []).append(
                        _Panel(rows, np.hstack([inverse.T, -sign * inverse.T @ scaled]))
                    )
                rows = rows[width:]
            updates[index] = matrix
        panels = [panel for level in sorted(levels) for panel in _gathered(levels.pop(level))]
        return MultifrontalFactor(self._order, self._signs, panels, pivots)


def _cholesky(matrix: Array) -> Array:
    """The factor's transpose, in the upper triangle."""
    if len(matrix) == 1 and matrix[0, 0] > 0:
        return np.sqrt(matrix)
    if not cholesky_in_place(matrix):
        raise LinAlgError("a pivot has the wrong sign")
    return matrix


def _add_update(matrix: Array, at: Array, update: Array) -> None:
    """A large update mostly falls on a few runs of consecutive rows, which slices add far faster than indices."""
    if len(at) >= _LARGE_UPDATE:
        edges = [0, *(np.flatnonzero(np.diff(at) > 1) + 1).tolist(), len(at)]
        if len(edges) < len(at) / _LONG_RUN:
            for start, stop in pairwise(edges):
                matrix[at[:stop], at[start] : at[start] + stop - start] += update[:stop, start:stop]
            return
    np.add.at(matrix.ravel(), (at[:, None] * len(matrix) + at).ravel(), update.ravel())


def _gathered(panels: list[_Panel]) -> list[_Panel]:
    """The panels of one level, of which none touches another's pivots."""
    small = [panel for panel in panels if panel.transposed.size < _OWN_PANEL]
    if len(small) < 2:
        return panels
    widths = [len(panel.transposed) for panel in small]
    own = join([panel.rows[:width] for panel, width in zip(small, widths, strict=True)], np.int64)
    rows = np.r_[own, np.unique(join([p.rows[width:] for p, width in zip(small, widths, strict=True)], np.int64))]
    place = np.empty(rows.max() + 1, np.int32)
    place[rows] = np.arange(len(rows))
    columns = join([np.tile(place[p.rows], width) for p, width in zip(small, widths, strict=True)], np.int32)
    pointers = np.r_[0, np.cumsum(np.repeat([len(panel.rows) for panel in small], widths))].astype(np.int32)
    values = join([panel.transposed.ravel() for panel in small])
    matrix = sp.csr_array((values, columns, pointers), shape=(len(own), len(rows)))
    matrix.eliminate_zeros()
    return [_Panel(rows, matrix), *(panel for panel in panels if panel.transposed.size >= _OWN_PANEL)]


class MultifrontalFactor:
    def __init__(self, order: Array, signs: Array, panels: list[_Panel], pivots: Array) -> None:
        self._order = order
        self._signs = signs
        self._panels = [(rows, rows[: transposed.shape[0]], transposed.T, transposed) for rows, transposed in panels]
        self.pivots = pivots

    def solve(self, right: Array) -> Array:
        """For a vector, or for each column of a matrix."""
        x = right[self._order]
        for rows, own, panel, _ in self._panels:
            change = panel @ x[own]
            x[own] = 0.0
            x[rows] += change
        x = (x.T * self._signs).T
        for rows, own, _, transposed in reversed(self._panels):
            x[own] = transposed @ x[rows]
        solution = np.empty_like(x)
        solution[self._order] = x
        return solution
