"""Chordal decomposition: a sparse matrix is semidefinite when it is a sum of semidefinite ones on its cliques."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, group_by, join, sparse
from hfsolve.linalg.sparse.ldl import upper_triangle
from hfsolve.linalg.sparse.ordering import eliminate, merge_steps
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point
from hfsolve.presolve.lift import with_more_variables, without_more_variables
from hfsolve.presolve.rewrite import Rewrite

# A block is tried between these orders, if at most this share of its triangle is filled.
_LEAST_ORDER, _MOST_ORDER, _MOST_FILL = 100, 100_000, 0.1
# A clique joins its parent if that adds at most so many entries, and this share of the square of their overlap.
_FREE_ENTRIES, _ENTRIES_PER_OVERLAP = 30, 0.5
# A pattern is that of a complex matrix if laying its quarters on one another leaves at most this share of it.
_FOLDED_SHARE = 0.4


class CliqueTree(NamedTuple):
    """Clique k is the first to hold the rows with `owner == k`, and shares `overlaps[k]` rows with a later one."""

    block: int
    owner: Array
    widths: Array
    overlaps: Array
    parents: Array


def clique_trees(matrices: MatrixInequalities) -> list[CliqueTree]:
    """Of the blocks that are sparse enough to try."""
    trees = []
    for block in np.flatnonzero((matrices.orders >= _LEAST_ORDER) & (matrices.orders <= _MOST_ORDER)).tolist():
        span = matrices.spans[block]
        order = int(matrices.orders[block])
        if span.stop - span.start > _MOST_FILL * order**2 / 2:
            continue
        pattern, copies = _graph(matrices.row[span], matrices.column[span], order)
        elimination = eliminate(upper_triangle(pattern))
        lasts, node, widths = np.unique(
            merge_steps(elimination, _FREE_ENTRIES / copies**2, _ENTRIES_PER_OVERLAP),
            return_inverse=True,
            return_counts=True,
        )
        owner = np.empty(order // copies, np.int64)
        owner[elimination.order] = node
        above = elimination.parent[lasts]
        parents = np.where(above < 0, -1, node[above])
        overlaps = copies * elimination.below[lasts]
        trees.append(CliqueTree(block, np.tile(owner, copies), copies * widths, overlaps, parents))
    return trees


def _graph(rows: Array, columns: Array, order: int) -> tuple[Sparse, int]:
    """The block's pattern, and the rows for which each of its nodes stands.

    In the real form of a complex matrix, a variable touches both copies of an entry. If they fell into distant
    cliques, the normal matrix would fill up.
    """

    def of_order(size: int) -> Sparse:
        half = sparse(np.ones(len(rows)), rows % size, columns % size, (size, size))
        return sp.csr_array(half + half.T + sp.eye_array(size))

    whole = of_order(order)
    if order % 2 == 0 and (folded := of_order(order // 2)).nnz <= _FOLDED_SHARE * whole.nnz:
        return folded, 2
    return whole, 1


class _Clique(NamedTuple):
    """Its `rows` are sorted, and those that are `shared` belong to its parent too."""

    rows: Array
    shared: Array
    parent: int


def _cliques(matrices: MatrixInequalities, tree: CliqueTree) -> tuple[list[_Clique], list[Array]]:
    """And for each, the positions of `matrices` that it takes."""
    span = matrices.spans[tree.block]
    count = len(tree.widths)
    row, column = matrices.row[span], matrices.column[span]
    positions = group_by(np.minimum(tree.owner[row], tree.owner[column]), count)
    inherited: list[list[Array]] = [[own] for own in group_by(tree.owner, count)]
    cliques = []
    for index, own in enumerate(positions):
        rows = np.unique(join([*inherited[index], row[own], column[own]], np.int64))
        shared = tree.owner[rows] != index
        parent = int(tree.owner[rows[shared]].min()) if shared.any() else -1
        if parent >= 0:
            inherited[parent].append(rows[shared])
        cliques.append(_Clique(rows, shared, parent))
    return cliques, [span.start + own for own in positions]


class Decompose(Rewrite):
    """A new variable for each entry that two cliques share moves any part of it from one to the other.

    The blocks that stay whole come first.
    """

    def __init__(self, original: Problem, trees: list[CliqueTree]) -> None:
        self.original = original
        matrices = original.matrices
        self._whole = np.delete(np.arange(len(matrices)), [tree.block for tree in trees])
        kept = np.flatnonzero(np.isin(matrices.block, self._whole))
        # Each part lists block, row, column, source and value. A source is an old position, or then a new variable.
        parts: list[tuple[Array | int, ...]] = [
            (np.searchsorted(self._whole, matrices.block[kept]), matrices.row[kept], matrices.column[kept], kept, 1)
        ]
        orders = matrices.orders[self._whole].tolist()
        sources = len(matrices.constant)
        self._trees: list[tuple[int, int, list[_Clique]]] = []
        for tree in trees:
            (cliques, positions) = _cliques(matrices, tree)
            first = len(orders)
            self._trees.append((tree.block, first, cliques))
            for index, ((rows, shared, parent), own) in enumerate(zip(cliques, positions, strict=True), first):
                orders.append(len(rows))
                parts.append((index, *np.searchsorted(rows, [matrices.row[own], matrices.column[own]]), own, 1))
                if parent >= 0:
                    pairs = rows[shared][np.array(np.triu_indices(shared.sum()))]
                    new = sources + np.arange(pairs.shape[1])
                    sources += len(new)
                    parts.append((index, *np.searchsorted(rows, pairs), new, 1))
                    parts.append((first + parent, *np.searchsorted(cliques[parent].rows, pairs), new, -1))
        block, row, column, source, value = np.hstack([np.broadcast_arrays(*part) for part in parts]).astype(np.int64)
        placed = MatrixInequalities.from_entries(
            sources, np.array(orders), block, source, row, column, value.astype(float)
        )
        added = sources - len(matrices.constant)
        terms = sp.block_diag([matrices.coefficients, sp.eye_array(added)], format="csr")

        constant = placed.coefficients @ np.r_[matrices.constant, np.zeros(added)]
        self.problem = with_more_variables(
            original, added, matrices=placed.with_terms(placed.coefficients @ terms, constant)
        )

    def invert(self, point: Point) -> Point:
        point = without_more_variables(self.original, point)
        dual = point.dual
        if dual is not None:
            factors = dict(zip(self._whole.tolist(), dual.factors, strict=False))
            for block, first, cliques in self._trees:
                factors[block] = _completed(
                    cliques, dual.factors[first : first + len(cliques)], self.original.matrices.orders[block]
                )
            dual = replace(dual, factors=tuple(factors[k] for k in range(len(factors))))
        return replace(point, dual=dual)

    def apply(self, point: Point) -> Point:
        """A point does not tell how its entries are shared out."""
        return Point()


def _completed(cliques: list[_Clique], factors: tuple[Array, ...], order: int) -> Array:
    """One factor that agrees with each clique's, which is turned to match the rows that are already there."""
    whole = np.zeros((order, max(len(clique.rows) for clique in cliques)))
    for (rows, shared, _), factor in zip(reversed(cliques), reversed(factors), strict=True):
        left, _, right = np.linalg.svd(factor[shared].T @ whole[rows[shared]], full_matrices=False)
        whole[rows[~shared]] = factor[~shared] @ left @ right
    return whole
