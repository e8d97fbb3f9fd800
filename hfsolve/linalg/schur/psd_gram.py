"""The normal matrix `<T F_i T', T F_j T'>` of semidefinite blocks, by whichever formula their sparsity favours."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, first_rows, join, rank_within, row_of_entries, sparse
from hfsolve.linalg.schur.covers import CoverChunk, Covers
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.runtime.workers import Workers

# Small blocks are scaled as one dense stack while it has at most this many numbers per block, and in all.
_STACK_PER_BLOCK, _STACK_TOTAL = 30_000, 30_000_000
# Work arrays of this many numbers stay in cache.
_CHUNK, _PAIR_CHUNK = 1 << 18, 1 << 16
# A pair of positions costs about as much as this many entries of a dense product.
_PAIR_COST = 3.0
# Rows are multiplied as dense ones if they hold so many entries on average, and padding adds at most this factor.
_FULL_ROW, _MOST_PADDING = 12, 1.5


def psd_gram_builder(
    operator: Sparse, count: int, order: int, workers: Workers | None = None
) -> Callable[[Array], list[Cliques]]:
    """`operator` has a row for each entry of each block. The result maps the stack of T to the normal matrix."""
    area = order * order
    block, entry = np.divmod(row_of_entries(operator), area)
    widest = np.count_nonzero(np.bincount(operator.indices)) if count == 1 else 0
    if widest * area > _STACK_PER_BLOCK:
        return _block_by_block(operator, count, order, workers)
    pairs, pair_of_entry = np.unique(block * operator.shape[1] + operator.indices, return_inverse=True)
    pair_block, pair_variable = np.divmod(pairs, operator.shape[1])
    slot = rank_within(pair_block)
    width = int(slot.max(initial=0)) + 1
    if width * area > _STACK_PER_BLOCK or count * width * (area + width) > _STACK_TOTAL:
        return _block_by_block(operator, count, order, workers)

    variables = np.zeros((count, width), np.int64)
    stacked = np.zeros((count, width, area))
    variables[pair_block, slot] = pair_variable
    stacked[block, slot[pair_of_entry], entry] = operator.data

    def gram(transforms: Array) -> list[Cliques]:
        half = (stacked.reshape(count, width * order, order) @ transforms.mT).reshape(count, width, order, order)
        scaled = (transforms[:, None] @ half).reshape(count, width, area)
        return [Cliques(variables, scaled @ scaled.mT)]

    return gram


def _block_by_block(
    operator: Sparse, count: int, order: int, workers: Workers | None
) -> Callable[[Array], list[Cliques]]:
    for_each = workers.for_each if workers else lambda job, items: list(map(job, items))
    blocks = [_block(operator[k * order**2 : (k + 1) * order**2], order, for_each) for k in range(count)]
    return lambda transforms: [block.gram(t) for block, t in zip(blocks, transforms, strict=True)]


class _Entries(NamedTuple):
    """The upper triangles of a block's F_i. The variables that it uses are numbered from 0."""

    variable: Array
    row: Array
    column: Array
    value: Array


def _block(operator: Sparse, order: int, for_each: Callable[..., object]) -> _FullRows | _Block:
    variables = np.flatnonzero(np.bincount(operator.indices))
    stored = sp.coo_array(operator[:, variables])
    row, column = np.divmod(stored.coords[0], order)
    upper = row <= column
    entries = _Entries(stored.coords[1][upper], row[upper], column[upper], stored.data[upper])
    if len(entries.value) > _FULL_ROW * len(variables):
        covers = Covers(*entries, order)
        padded = order * order * np.bincount(covers.row).max()
        if len(entries.value) >= max(_FULL_ROW * len(covers.row), padded / _MOST_PADDING):
            return _FullRows(variables, covers, for_each)
    return _Block(variables, entries, order, for_each)


class _FullRows:
    """Each F_i fills a few rows, as in `A'P + PA`. All that fill the same row meet `Q F_j Q` in one dense product."""

    def __init__(self, variables: Array, covers: Covers, for_each: Callable[..., object]) -> None:
        self._variables = variables
        self._for_each = for_each
        order = covers.order
        depth = np.bincount(covers.row).max()
        places = covers.row * depth + rank_within(covers.row)
        self._rows = covers.scattered(places, order * depth).reshape(order, depth, order)
        self._sums = sparse(np.full(len(places), 2.0), covers.owner, places, (len(variables), order * depth))
        self._chunks = covers.chunks(max(min(_CHUNK // order**2, 8 * _CHUNK // (order * depth)), 1))

    def gram(self, transform: Array) -> Cliques:
        inverse = transform.T @ transform
        gram = np.empty((len(self._variables),) * 2)

        def add_chunk(chunk: CoverChunk) -> None:
            by_row = self._rows @ chunk.sandwiched(inverse).transpose(1, 2, 0)
            gram[chunk.variables] = (self._sums @ by_row.reshape(-1, len(chunk.variables))).T

        self._for_each(add_chunk, self._chunks)
        return Cliques(self._variables[None], gram[None])


class _Block:
    """With Q = T'T, a light F_i is paired position by position, and a heavy one through `Q F_i Q`."""

    def __init__(self, variables: Array, entries: _Entries, order: int, for_each: Callable[..., object]) -> None:
        self._for_each = for_each
        self._variables = variables
        variable, row, column, value = entries
        self._positions, position = np.unique(row * order + column, return_inverse=True)
        weighted = value * np.where(row == column, 1.0, 2.0)
        self._terms = sparse(weighted, variable, position, (len(variables), len(self._positions)))

        heavy = self._choose_heavy(order)
        self._light = np.flatnonzero(~heavy)
        light_terms = self._terms[self._light]
        used = np.flatnonzero(np.bincount(light_terms.indices))
        self._light_terms = light_terms[:, used]
        self._light_ends = np.divmod(self._positions[used], order)
        taken = heavy[variable]
        covers = Covers(variable[taken], row[taken], column[taken], value[taken], order)
        self._heavy = covers.chunks(max(_CHUNK // order**2, 1))
        self._order_by_chunk()

    def _choose_heavy(self, order: int) -> Array:
        """Split the variables, sorted by their number of entries, where the estimated cost is least."""
        terms = self._terms
        count = len(self._variables)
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

    def _order_by_chunk(self) -> None:
        """The light variables come first, then each chunk. So a chunk needs only the terms up to its own."""
        ranking = join([self._light, *(chunk.variables for chunk in self._heavy)], np.int64)
        terms = self._terms[ranking]
        ends = len(self._light) + np.cumsum([len(chunk.variables) for chunk in self._heavy])
        self._places = np.argsort(ranking)
        self._earlier_terms = [first_rows(terms, end, terms.shape[1]) for end in ends]

    def gram(self, transform: Array) -> Cliques:
        inverse = transform.T @ transform
        count, light = len(self._variables), len(self._light)
        if light == count:
            return Cliques(self._variables[None], self._light_gram(inverse)[None])
        gram = np.empty((count, count))
        if light:
            gram[:light, :light] = self._light_gram(inverse)

        def add_chunk(index: int) -> None:
            products = self._heavy[index].sandwiched(inverse).reshape(-1, inverse.size)
            columns = self._earlier_terms[index] @ products.take(self._positions, axis=1).T
            own = slice(len(columns) - len(products), len(columns))
            gram[: own.stop, own] = columns
            gram[own, : own.stop] = columns.T

        self._for_each(add_chunk, range(len(self._heavy)))
        ordered = np.empty_like(gram)
        step = max(_CHUNK // count, 1)

        def reorder(start: int) -> None:
            gram[self._places[start : start + step]].take(self._places, 1, ordered[start : start + step], "clip")

        self._for_each(reorder, range(0, count, step))
        return Cliques(self._variables[None], ordered[None])

    def _light_gram(self, inverse: Array) -> Array:
        (rows, columns) = self._light_ends
        terms = self._light_terms
        by_row, by_column = inverse.take(rows, axis=1), inverse.take(columns, axis=1)
        half = np.empty((len(rows), terms.shape[0]))
        step = max(_PAIR_CHUNK // max(len(rows), 1), 16)

        def add_rows(start: int) -> None:
            r, c = rows[start : start + step], columns[start : start + step]
            pairs = by_row[r] * by_column[c]
            pairs += by_column[r] * by_row[c]
            half[start : start + step] = (terms @ pairs.T).T

        self._for_each(add_rows, range(0, len(rows), step))
        return (terms / 2) @ half
