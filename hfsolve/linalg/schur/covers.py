"""Symmetric matrices F, each written as `B + B'` with few nonzero rows in B: one, for an arrow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, group_by, rank_within


class CoverChunk(NamedTuple):
    """For each of some variables, the indices of B's rows and those rows, padded to a common number."""

    variables: Array
    cover: Array
    halves: Array

    def sandwiched(self, Q: Array) -> Array:
        """The stack of `Q F Q`."""
        left = Q[self.cover]
        right = (self.halves.reshape(-1, len(Q)) @ Q).reshape(self.halves.shape)
        return np.hstack([left, right]).mT @ np.hstack([right, left])


class Covers:
    """Each F is given by its upper triangle. The nonzero rows of all B are numbered: `owner` and `row` place them."""

    def __init__(self, variable: Array, row: Array, column: Array, value: Array, order: int) -> None:
        first = variable * np.int64(order)
        _, end, degrees = np.unique(np.r_[first + row, first + column], return_inverse=True, return_counts=True)
        flip = degrees[end[len(row) :]] > degrees[end[: len(row)]]
        keys, self._number = np.unique(first + np.where(flip, column, row), return_inverse=True)
        self.owner, self.row = np.divmod(keys, order)
        self.order = order
        self._column = np.where(flip, row, column)
        self._value = np.where(row == column, value / 2, value)

    def scattered(self, places: Array, count: int) -> Array:
        """`count` dense rows, with each numbered row in its place."""
        rows = np.zeros((count, self.order))
        rows[places[self._number], self._column] = self._value
        return rows

    def chunks(self, step: int) -> list[CoverChunk]:
        """Of `step` variables each, with similar numbers of rows."""
        slot = rank_within(self.owner)
        sizes = np.bincount(self.owner)
        ranking = np.argsort(sizes, kind="stable")
        ranking = ranking[sizes[ranking] > 0]
        chunk, place = np.zeros((2, len(sizes)), np.int64)
        chunk[ranking], place[ranking] = np.divmod(np.arange(len(ranking)), step)
        count = -(-len(ranking) // step)
        chunk, place = chunk[self.owner], place[self.owner]
        chunks = []
        for index, (rows, entries) in enumerate(
            zip(group_by(chunk, count), group_by(chunk[self._number], count), strict=True)
        ):
            members = ranking[index * step : (index + 1) * step]
            cover = np.zeros((len(members), sizes[members].max()), np.int64)
            halves = np.zeros((*cover.shape, self.order))
            cover[place[rows], slot[rows]] = self.row[rows]
            numbers = self._number[entries]
            halves[place[numbers], slot[numbers], self._column[entries]] = self._value[entries]
            chunks.append(CoverChunk(members, cover, halves))
        return chunks
