"""The normal matrix `tr(F_i P F_j Q)` of one block, where most F_i touch only a few of its rows."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, first_rows, group_by, join, rank_within, row_of_entries, sparse
from hfsolve.linalg.schur.metric import Cliques
from hfsolve.linalg.symmetric import SymmetricPattern
from hfsolve.runtime.workers import Workers

# An F that touches more rows is multiplied out. The others are sums of a few squares `+- v v'`.
_MOST_ROWS = 24
# Against the largest: an eigenvalue that is only rounding.
_ZERO_EIGENVALUE = 1e-14
# Squares are paired with so many others at a time, which keeps the work arrays in cache.
_CHUNK = 48


class RankGram:
    """`terms` has a row for each of the positions, and a column for each variable."""

    def __init__(self, terms: Sparse, rows: Array, columns: Array, order: int) -> None:
        self._variables = np.flatnonzero(np.bincount(terms.indices))
        self._terms = terms = sp.csr_array(terms[:, self._variables].T)
        self._ends = rows, columns
        self._pattern = SymmetricPattern(rows, columns, order)
        count = len(self._variables)
        variable = row_of_entries(terms)
        keys, place = np.unique(
            np.r_[rows[terms.indices], columns[terms.indices]] + np.tile(variable, 2) * np.int64(order),
            return_inverse=True,
        )
        owner, touched = np.divmod(keys, order)
        sizes = np.bincount(owner, minlength=count)
        self._wide = np.flatnonzero(sizes > _MOST_ROWS)
        first, second = rank_within(owner)[place].reshape(2, -1)

        vectors, owners, weights = [sp.csr_array((0, order))], [], []
        for size, entries in enumerate(group_by(np.minimum(sizes, _MOST_ROWS + 1)[variable], _MOST_ROWS + 2)[:-1]):
            if not len(members := np.flatnonzero(sizes == size)):
                continue
            small = np.zeros((len(members), size, size))
            slot = np.searchsorted(members, variable[entries])
            small[slot, first[entries], second[entries]] = terms.data[entries]
            small[slot, second[entries], first[entries]] = terms.data[entries]
            values, axes = np.linalg.eigh(small)
            member, axis = np.nonzero(np.abs(values) > _ZERO_EIGENVALUE * np.abs(values).max(axis=1, keepdims=True))
            places = touched[sizes[owner] == size].reshape(-1, size)[member].ravel()
            square = np.repeat(np.arange(len(member)), size)
            vectors.append(sparse(axes[member, :, axis].ravel(), square, places, (len(member), order)))
            owners.append(members[member])
            weights.append(values[member, axis])
        owner = join(owners, np.int64)
        ranking = np.argsort(owner, kind="stable")
        squares = sp.vstack(vectors, format="csr")[ranking]
        squares.eliminate_zeros()
        sums = sparse(join(weights)[ranking], owner[ranking], np.arange(len(owner)), (count, len(owner)))
        cuts = np.unique(np.r_[0, owner[ranking][::_CHUNK], count])
        self._chunks = [_Chunk(squares, sums, start, stop) for start, stop in pairwise(cuts)]

    def at(self, P: Array, Q: Array, workers: Workers) -> Cliques:
        gram = np.empty((len(self._variables),) * 2)
        workers.for_each(lambda chunk: chunk.fill(gram, P, Q), self._chunks)
        rows, columns = self._ends
        for variable in self._wide:
            product = P @ (self._pattern.fill(self._terms[[variable]].toarray()[0]) @ Q)
            sampled = product[rows, columns] + product[columns, rows] * (rows != columns)
            gram[variable] = gram[:, variable] = self._terms @ sampled
        return Cliques(self._variables[None], gram[None])


class _Chunk:
    """Some variables, against themselves and all before them."""

    def __init__(self, squares: Sparse, sums: Sparse, start: int, stop: int) -> None:
        first, last = sums.indptr[[start, stop]]
        self._own = slice(start, stop)
        self._squares = squares[first:last]
        self._sums = sums[start:stop, first:last].toarray()
        self._earlier_squares = first_rows(squares, last, squares.shape[1])
        self._earlier_sums = first_rows(sums, stop, last)

    def fill(self, gram: Array, P: Array, Q: Array) -> None:
        pairs = self._earlier_squares @ (self._squares @ P).T
        pairs *= self._earlier_squares @ (self._squares @ Q).T
        columns = (self._earlier_sums @ pairs) @ self._sums.T
        gram[: self._own.stop, self._own] = columns
        gram[self._own, : self._own.stop] = columns.T
