"""The symbolic analysis of a sparse Cholesky factor with SciPy alone: an order, its tree and its column counts."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spilu

from hfsolve.linalg.arrays import Array, row_of_entries, sparse


def analyse(triangle: sp.csc_matrix) -> tuple[Array, Array, Array]:
    """The order; each step's parent, or -1; and the entries of each column of the factor, with its pivot."""
    size = triangle.shape[0]
    ends = np.array(sp.coo_array(triangle).coords)
    ends = ends[:, ends[0] != ends[1]]
    step = _minimum_degree(ends, size)
    parent = _elimination_tree(np.sort(step[ends], axis=0), size)
    label, subtree = _postorder(parent)
    by_label = np.argsort(label)
    parent = np.r_[label, size][parent[by_label]]
    counts = _column_counts(np.sort(label[step[ends]], axis=0), parent, subtree[by_label])
    return np.argsort(label[step]), np.where(parent == size, -1, parent), counts


def _with_diagonal(rows: Array, columns: Array, size: int, diagonal: float) -> sp.csr_array:
    steps = np.arange(size)
    values = np.r_[np.ones(len(rows)), np.full(size, diagonal)]
    return sparse(values, np.r_[rows, steps], np.r_[columns, steps], (size, size))


def _minimum_degree(ends: Array, size: int) -> Array:
    """Each row's step. SuperLU gives its order only with a factor, so it gets one that drops every entry."""
    matrix = _with_diagonal(ends[0], ends[1], size, 1e9).tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    settings = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.asarray(spilu(matrix, drop_tol=1.0, fill_factor=1, **settings).perm_c, np.int64)


def _elimination_tree(ends: Array, size: int) -> Array:
    """Liu's algorithm, with `size` as the parent of a root.

    A spanning forest that prefers early edges has the graph's tree, and leaves the loop one edge for each step.
    """
    earlier, later = ends.astype(np.intc)
    forest = minimum_spanning_tree(sp.csr_matrix((later, (later, earlier)), shape=(size, size), dtype=float)).tocsr()
    parent, ancestor = [size] * size, list(range(size))
    for step, root in zip(row_of_entries(forest).tolist(), forest.indices.tolist(), strict=True):
        while (above := ancestor[root]) != root:
            ancestor[root], root = step, above
        parent[root] = ancestor[root] = step
    return np.array(parent)


def _postorder(parent: Array) -> tuple[Array, Array]:
    """Each step's place in a postorder, and the size of its subtree."""
    parents = parent.tolist()
    subtree, first, free = [1] * (len(parents) + 1), [0] * len(parents), [0] * (len(parents) + 1)
    for step, above in enumerate(parents):
        subtree[above] += subtree[step]
    for step in reversed(range(len(parents))):
        first[step] = free[step] = free[parents[step]]
        free[parents[step]] += subtree[step]
    sizes = np.array(subtree[:-1])
    return np.array(first) + sizes - 1, sizes


def _column_counts(ends: Array, parent: Array, subtree: Array) -> Array:
    """By the row subtrees of Gilbert, Ng and Peyton (1994), for a tree in postorder."""
    size = len(parent)
    lower = _with_diagonal(ends[1], ends[0], size, 1.0)
    is_pair = np.diff(row_of_entries(lower)) == 0
    meetings = _common_ancestors(parent, lower.indices[:-1][is_pair], lower.indices[1:][is_pair])
    weights = np.bincount(lower.indices) - np.bincount(np.r_[meetings, parent], minlength=size + 1)[:size]
    sums = np.r_[0, weights.cumsum()]
    return sums[1:] - sums[np.arange(1, size + 1) - subtree]


def _common_ancestors(parent: Array, first: Array, second: Array) -> Array:
    """In postorder that is `max(parent[first:second])`, which two windows of a power of two cover."""
    levels = np.frexp(second - first)[1] - 1
    found, maxima = np.empty(len(first), np.int64), parent
    for level in range(levels.max(initial=-1) + 1):
        at, width = levels == level, 1 << level
        found[at] = np.maximum(maxima[first[at]], maxima[second[at] - width])
        maxima = np.maximum(maxima[:-width], maxima[width:])
    return found
