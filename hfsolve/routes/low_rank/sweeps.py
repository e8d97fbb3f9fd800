"""Gauss-Seidel sweeps over a factor with unit rows, with an over-relaxation that grows like AGM's momentum."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.linalg.sparse.colouring import colour_rows
from hfsolve.runtime.workers import Workers

# Rows of this many numbers stay in cache through all passes of a sweep.
_CHUNK = 1 << 17
# A factor of more bytes is read from memory. There NumPy's gather waits for several rows at once, and SciPy's does not.
_CACHED_BYTES = 8e6
# New columns start this faint.
_FAINT = 0.02
# The momentum after k sweeps is `(k + head start) / (k + head start + friction)`.
_HEAD_START, _FRICTION = 40, 6


class _Chunk(NamedTuple):
    """With `gathered`, the matrix's columns stand for those rows of the factor."""

    rows: slice
    matrix: Sparse
    gathered: Array | None

    def times(self, factor: Array) -> Array:
        return self.matrix @ (factor if self.gathered is None else factor.take(self.gathered, axis=0))


def _row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


class Sweeps:
    """Maximises `<W, U U'>`. Each row turns to its row of `W U` and past it, by less than it came, so the value rises.

    W has a symmetric pattern, an empty diagonal, and may have any positive scale in each row. Rows that do not meet
    turn at once, so they are kept together.
    """

    def __init__(self, pulls: Sparse, workers: Workers) -> None:
        self._workers = workers
        self._random = np.random.default_rng(0)
        colours = colour_rows(pulls)
        self._order = np.argsort(colours, kind="stable")
        self._place = np.argsort(self._order)
        self._edges = np.r_[0, np.cumsum(np.bincount(colours))].tolist()
        rows = pulls[self._order]
        self._pulls = sp.csr_array((rows.data, self._place[rows.indices].astype(np.int32), rows.indptr), rows.shape)

    @property
    def width(self) -> int:
        return int(self._factor.shape[1])

    @property
    def precision(self) -> type:
        return self._factor.dtype.type

    def factor(self) -> Array:
        return self._factor[self._place]

    def begin(self, factor: Array, width: int, precision: type) -> None:
        """With faint random columns up to this width."""
        order, known = factor.shape
        self._factor: Array = np.empty((order, max(width, known)), precision)
        self._taken = _HEAD_START
        step = max(_CHUNK // self.width, 1)
        self._classes = [
            [self._chunk(slice(first, min(first + step, stop))) for first in range(start, stop, step)]
            for start, stop in pairwise(self._edges)
        ]
        for chunk in self._chunks():
            rows = self._factor[chunk.rows]
            rows[:, :known] = factor[self._order[chunk.rows]]
            rows[:, known:] = self._random.random((len(rows), self.width - known), np.float32) - 0.5
            rows[:, known:] *= _FAINT * np.sqrt(12 / width)
            rows *= (_row_dots(rows, rows) + 1e-30)[:, None] ** -0.5

    def _chunks(self) -> list[_Chunk]:
        return [chunk for chunks in self._classes for chunk in chunks]

    def _chunk(self, rows: slice) -> _Chunk:
        pointers = self._pulls.indptr[rows.start : rows.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        values = self._pulls.data[entries].astype(self.precision)
        columns = self._pulls.indices[entries]
        height = len(pointers) - 1
        if self._factor.nbytes <= _CACHED_BYTES or len(values) * self.width > 16 * _CHUNK:
            return _Chunk(
                rows, sp.csr_array((values, columns, pointers - pointers[0]), (height, len(self._order))), None
            )
        own = np.arange(len(values), dtype=np.int32)
        return _Chunk(rows, sp.csr_array((values, own, pointers - pointers[0]), (height, len(values))), columns)

    def _turn(self, momentum: float, chunk: _Chunk) -> None:
        rows = self._factor[chunk.rows]
        pull = chunk.times(self._factor)
        pull *= ((1 + 1 / momentum) / np.sqrt(_row_dots(pull, pull) + 1e-30))[:, None]
        pull -= rows
        np.multiply(pull, 1 / np.sqrt(_row_dots(pull, pull) + 1e-30)[:, None], out=rows)

    def sweep(self) -> Array:
        """Returns one row, as a token of the factor."""
        self._taken += 1
        turn = partial(self._turn, self._taken / (self._taken + _FRICTION))
        for chunks in self._classes:
            self._workers.for_each(turn, chunks)
        return self._factor[0]

    def alignments(self) -> Array:
        """The diagonal of `W U U'`."""
        along = np.empty(len(self._order))

        def measure(chunk: _Chunk) -> None:
            along[chunk.rows] = _row_dots(chunk.times(self._factor), self._factor[chunk.rows])

        self._workers.for_each(measure, self._chunks())
        return along[self._place]
