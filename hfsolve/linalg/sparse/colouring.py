"""Sort the rows of a symmetric sparse matrix into few classes, so that no two rows of a class meet."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, ranges

# The table of a batch's rows against the colours holds at most so many entries.
_MOST_TABLE = 1 << 24


def colour_rows(matrix: Sparse) -> Array:
    """Greedily, long rows first. Rows choose in batches; of two neighbours that chose alike, the later tries again."""
    order = matrix.shape[0]
    lengths = np.diff(matrix.indptr)
    priority = lengths + np.random.default_rng(0).random(order)
    waiting = np.argsort(-priority)
    colours = np.zeros(order, np.int32)  # 0 stands for none
    used = 0
    size = 1
    while len(waiting):
        batch = waiting[:size]
        owners = np.repeat(np.arange(len(batch)), lengths[batch])
        neighbours = matrix.indices[ranges(matrix.indptr[batch], lengths[batch])]
        taken = np.zeros((len(batch), used + 2), bool)
        taken[:, 0] = taken[owners, colours[neighbours]] = True
        colours[batch] = chosen = taken.argmin(axis=1)
        alike = np.flatnonzero(colours[neighbours] == chosen[owners])
        rows = batch[owners[alike]]
        losers = np.unique(rows[priority[neighbours[alike]] > priority[rows]])
        colours[losers] = 0
        used = max(used, int(chosen.max()))
        waiting = waiting[len(batch) - len(losers) :]
        waiting[: len(losers)] = losers
        size = max(min(size // 2 if 3 * len(losers) > size else 2 * size, _MOST_TABLE // used), 1)
    return colours - 1
