"""An order of elimination for a sparse symmetric matrix, and what its factor will cost, before any is computed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array

# A row is set aside for the end if it is this many times as long as the root of the order, and there are few such.
_LONG_ROW, _MOST_LONG_ROWS = 10, 200
# From this share of a triangle on, no order saves much.
_FULL = 0.2


class Elimination(NamedTuple):
    """Step k eliminates `order[k]`, has `below[k]` entries under its pivot, and first meets step `parent[k]`, or -1."""

    order: Array
    parent: Array
    below: Array

    @property
    def entries(self) -> float:
        return float(self.below.sum() + len(self.below))

    @property
    def flops(self) -> float:
        return float((self.below.astype(float) ** 2).sum())


def long_rows(upper: sp.csc_matrix, most: float = _MOST_LONG_ROWS) -> Array:
    """Which rows are so long that they are best eliminated last; none, if there are more than `most`."""
    size = upper.shape[0]
    lengths = np.diff(upper.indptr) + np.bincount(upper.indices, minlength=size)
    long: Array = lengths > _LONG_ROW * np.sqrt(size)
    return long & (long.sum() <= most)


def _analyse(lower: sp.csc_matrix) -> tuple[Array, Array, Array]:
    """The `fast` extra's approximate degrees take a tenth of the time of SuperLU's exact ones where fill is heavy."""
    try:
        import feral
    except ImportError:
        from hfsolve.linalg.sparse.symbolic import analyse

        return analyse(lower)
    lower.sort_indices()
    pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    # Unless the diagonal dominates, feral pairs rows for pivots of order 2, which can add half to the fill.
    identity = 1.0 * (lower.indices == np.arange(lower.shape[0]).repeat(np.diff(lower.indptr)))
    found = feral.analyze(feral.CscMatrix(lower.shape[0], *pattern, identity), ordering="amd")
    return found.perm, found.etree_parent, found.col_counts


def eliminate(upper: sp.csc_matrix) -> Elimination:
    """By minimum degree. `upper` is the upper triangle, with its diagonal."""
    size = upper.shape[0]
    last = long_rows(upper)
    last |= upper.nnz > _FULL * size * size / 2
    first = np.flatnonzero(~last)
    count = int(last.sum())
    order, parent, below = np.arange(len(first)), np.full(len(first), -1), np.full(len(first), count)
    if np.count_nonzero(~last[upper.indices] & ~last.repeat(np.diff(upper.indptr))) > len(first):
        lower = sp.csc_matrix((upper[first][:, first] if count else upper).T)
        order, parent, counts = (np.asarray(part, np.int64) for part in _analyse(lower))
        below = counts - 1 + count
    parent = np.r_[np.where(parent < 0, len(first), parent), len(first) + 1 + np.arange(count)]
    parent[parent == size] = -1
    return Elimination(np.r_[first[order], np.flatnonzero(last)], parent, np.r_[below, np.arange(count)[::-1]])


def merge_steps(elimination: Elimination, free_zeros: float, zeros_per_update: float) -> Array:
    """For each step, the last step of its supernode.

    A supernode joins its parent if that adds few zeros: a fixed number, and a share of the update that it saves.
    """
    parents, below = elimination.parent.tolist(), elimination.below.tolist()
    widths = [1] * len(parents)
    joined = list(range(len(parents)))
    for step, parent in enumerate(parents):
        zeros = widths[step] * (widths[parent] + below[parent] - below[step])
        if parent >= 0 and zeros <= free_zeros + zeros_per_update * below[step] ** 2:
            widths[parent] += widths[step]
            joined[step] = parent
    last = np.array(joined)
    while ((further := last[last]) != last).any():
        last = further
    return last
