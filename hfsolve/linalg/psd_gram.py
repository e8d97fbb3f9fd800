"""The normal matrix `<T F_i T', T F_j T'>` of semidefinite blocks, by whichever formula their sparsity favours."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from hfsolve.arrays import Array, Sparse, rank_within, row_of_entries, sparse
from hfsolve.linalg.metric import Cliques

# Small blocks are scaled as one dense stack while it has at most this many numbers per block, and in all.
_STACK_PER_BLOCK, _STACK_TOTAL = 30_000, 30_000_000
# Work arrays of this many numbers stay in cache.
_CHUNK = 1 << 18
# A pair of positions costs about as much as this many entries of a dense product.
_PAIR_COST = 3.0


def psd_gram_builder(operator: Sparse, count: int, order: int) -> Callable[[Array], list[Cliques]]:
    """`operator` has a row for each entry of each block. The result maps the stack of T to the normal matrix."""
    area = order * order
    block, entry = np.divmod(row_of_entries(operator), area)
    pairs, pair_of_entry = np.unique(block * operator.shape[1] + operator.indices, return_inverse=True)
    pair_block, pair_variable = np.divmod(pairs, operator.shape[1])
    slot = rank_within(pair_block)
    width = int(slot.max(initial=0)) + 1
    if width * area > _STACK_PER_BLOCK or count * width * (area + width) > _STACK_TOTAL:
        blocks = [_Block(operator[k * area : (k + 1) * area], order) for k in range(count)]
        return lambda transforms: [block.gram(t) for block, t in zip(blocks, transforms, strict=True)]

    variables, stacked = np.zeros((count, width), np.int64), np.zeros((count, width, area))
    variables[pair_block, slot] = pair_variable
    stacked[block, slot[pair_of_entry], entry] = operator.data

    def gram(transforms: Array) -> list[Cliques]:
        half = (stacked.reshape(count, width * order, order) @ transforms.mT).reshape(count, width, order, order)
        scaled = (transforms[:, None] @ half).reshape(count, width, area)
        return [Cliques(variables, scaled @ scaled.mT)]

    return gram


class _Block:
    """With Q = T'T, a light F_i is paired position by position, and a heavy one through `Q F_i Q`."""

    def __init__(self, operator: Sparse, order: int) -> None:
        self._variables = np.unique(operator.indices)
        entries = sp.coo_array(operator[:, self._variables])
        (row, column), variable = np.divmod(entries.coords[0], order), entries.coords[1]
        upper = row <= column
        self._positions, position = np.unique(entries.coords[0][upper], return_inverse=True)
        weighted = entries.data[upper] * np.where(row == column, 1.0, 2.0)[upper]
        self._terms = sparse(weighted, variable[upper], position, (len(self._variables), len(self._positions)))

        heavy = self._choose_heavy(order)
        self._light = np.flatnonzero(~heavy)
        light_terms = self._terms[self._light]
        used = np.unique(light_terms.indices)
        self._light_terms, self._light_ends = light_terms[:, used], np.divmod(self._positions[used], order)
        taken = heavy[variable]
        self._heavy = _by_support(variable[taken], row[taken], column[taken], entries.data[taken], order)

    def _choose_heavy(self, order: int) -> Array:
        """Split the variables, sorted by their number of entries, where the estimated cost is least."""
        terms, count = self._terms, len(self._variables)
        ranking = np.argsort(np.diff(terms.indptr), kind="stable")
        first_user = np.full(terms.shape[1], count)
        np.minimum.at(first_user, terms.indices, np.argsort(ranking)[row_of_entries(terms)])
        positions = np.r_[0, np.cumsum(np.bincount(first_user, minlength=count))].astype(float)
        stored = np.r_[0, np.cumsum(np.diff(terms.indptr)[ranking])]
        light_cost = positions * (_PAIR_COST * positions + stored / 2)
        heavy_cost = (count - np.arange(count + 1)) * (order * order + terms.shape[1] + terms.nnz / 2)
        heavy = np.zeros(count, bool)
        heavy[ranking[int(np.argmin(light_cost + heavy_cost)) :]] = True
        return heavy

    def gram(self, transform: Array) -> Cliques:
        inverse, count = transform.T @ transform, len(self._variables)
        if len(self._light) == count:
            return Cliques(self._variables[None], self._light_gram(inverse)[None])
        gram = np.empty((count, count))
        if len(self._light):
            gram[np.ix_(self._light, self._light)] = self._light_gram(inverse)
        for variables, supports, cores in self._heavy:
            rows = inverse[supports]
            products = (rows.mT @ (cores @ rows)).reshape(len(variables), -1)
            columns = self._terms @ products.take(self._positions, axis=1).T
            gram[variables] = columns.T
            gram[self._light[:, None], variables] = columns[self._light]
        return Cliques(self._variables[None], gram[None])

    def _light_gram(self, inverse: Array) -> Array:
        (rows, columns), terms = self._light_ends, self._light_terms
        by_row, by_column = inverse[:, rows], inverse[:, columns]
        half = np.empty((len(rows), terms.shape[0]))
        step = max(_CHUNK // max(len(rows), 1), 1)
        for start in range(0, len(rows), step):
            r, c = rows[start : start + step], columns[start : start + step]
            pairs = by_row[r] * by_column[c]
            pairs += by_column[r] * by_row[c]
            half[start : start + step] = (terms @ pairs.T).T
        return (terms / 2) @ half


def _by_support(
    variable: Array, row: Array, column: Array, value: Array, order: int
) -> list[tuple[Array, Array, Array]]:
    """Chunks of (variables, the rows that each F touches, F on those rows), padded to a common size in each chunk."""
    keys = np.unique(variable * np.int64(order) + row)
    owner, support = np.divmod(keys, order)
    slot, sizes = rank_within(owner), np.bincount(owner)
    row_slot, column_slot = (slot[np.searchsorted(keys, variable * np.int64(order) + end)] for end in (row, column))
    ranking = np.argsort(sizes, kind="stable")
    ranking = ranking[sizes[ranking] > 0]
    chunks, step = [], max(_CHUNK // (order * order), 1)
    for start in range(0, len(ranking), step):
        members = np.sort(ranking[start : start + step])
        width, place = sizes[members].max(), np.full(len(sizes), -1)
        place[members] = np.arange(len(members))
        supports, cores = np.zeros((len(members), width), np.int64), np.zeros((len(members), width, width))
        own_rows, own_entries = place[owner] >= 0, place[variable] >= 0
        supports[place[owner[own_rows]], slot[own_rows]] = support[own_rows]
        cores[place[variable[own_entries]], row_slot[own_entries], column_slot[own_entries]] = value[own_entries]
        chunks.append((members, supports, cores))
    return chunks
