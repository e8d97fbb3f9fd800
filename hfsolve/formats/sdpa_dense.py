"""The matrices of SDPA's dense format: each block of each matrix in full, and a diagonal block as a vector."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hfsolve.formats.numbers import Table, number
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, ranges, starts_of

# Two mirrored entries may differ by this share, from the rounding of their digits.
_ASYMMETRY = 1e-5


class DenseBody:
    def __init__(
        self, source: Source, lines: range, split: Callable[[str], list[str]], variables: int, sizes: Array
    ) -> None:
        self._source = source
        self._lines = lines
        self._split = split
        self._sizes = sizes
        self._areas = np.where(sizes < 0, -sizes, sizes**2)
        self._needed = (variables + 1) * int(self._areas.sum())

    @cached_property
    def _words(self) -> list[list[str]]:
        return [self._split(self._source.lines[index]) for index in self._lines]

    @property
    def fits(self) -> bool:
        return sum(map(len, self._words)) == self._needed

    @property
    def has_braces(self) -> bool:
        """Whether the first entry stands in braces, and is no sparse one."""
        filled = ((index, words) for index in self._lines if (words := self._split(self._source.lines[index])))
        index, words = next(filled, (None, []))
        return index is not None and "{" in self._source.lines[index] and len(words) != 5

    def table(self) -> Table:
        """The upper triangles' nonzeros, as the sparse format would list them."""
        source = self._source
        counts = [len(words) for words in self._words]
        if sum(counts) < self._needed:
            raise source.truncated(f"the last of the dense matrices' {self._needed:,} numbers")
        lines = np.repeat(self._lines, counts)
        if len(lines) > self._needed:
            raise source.error(lines[self._needed], f"the dense matrices need {self._needed:,} numbers; more follow")
        numbered = zip(self._lines, self._words, strict=True)
        values = np.array([number(source, index, word) for index, words in numbered for word in words])

        area = int(self._areas.sum())
        matrix, place = np.divmod(np.arange(len(values)), area)
        block = np.repeat(np.arange(len(self._sizes)), self._areas)[place]
        within = ranges(0 * self._areas, self._areas)[place]
        size = self._sizes[block]
        row, column = np.where(size < 0, within, np.divmod(within, np.abs(size)))
        mirror = matrix * area + starts_of(self._areas)[block] + np.where(size < 0, within, column * size + row)
        table = Table(source, np.c_[matrix, block + 1, row + 1, column + 1, values], lines)
        table.refuse(
            np.abs(values - values[mirror]) > _ASYMMETRY * np.abs(values + values[mirror]),
            lambda k: f"block {block[k] + 1} of matrix {matrix[k]} is not symmetric in row {row[k] + 1}",
        )
        if len(unequal := np.flatnonzero(values != values[mirror])):
            where = f"block {block[unequal[0]] + 1} of matrix {matrix[unequal[0]]}"
            source.warn(lines[unequal[0]], f"the triangles of {where} differ; the upper ones are taken")
            source.unprovable = "the triangles of a matrix differ"
        kept = (row <= column) & (values != 0)
        return Table(source, table.values[kept], lines[kept])
