"""Second-order cones that are rotated ones in disguise, such as `(t + 1, t - 1, 2 x)` for `x^2 <= t`.

Such a cone's first two rows are the sum and the difference of its two spectral values. These may differ by any
factor, and only in their own coordinates does the smaller one keep its digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder, rotated_pairs
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import (
    Array,
    Matrix,
    entries_of,
    join,
    ranges,
    row_lengths,
    sum_by,
)
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

# Two numbers this close, relatively, differ by rounding alone.
_SAME = 1e-14


def _partners(cone: SecondOrder, G: Matrix, h: Array) -> Array:
    """For each cone, the tail row that cancels most of the head's coefficients; the head itself if none cancels any."""
    head_of_row = cone.spread(cone.heads)
    rows, columns, values = entries_of(G)
    keys = rows * np.int64(G.shape[1]) + columns
    order = np.argsort(keys, kind="stable")
    in_head = head_of_row[rows] * G.shape[1] + columns
    twin = order[np.minimum(np.searchsorted(keys, in_head, sorter=order), len(keys) - 1)]
    sizes = np.abs(values)
    cancels = (keys[twin] == in_head) & (np.abs(sizes[twin] - sizes) <= _SAME * sizes)
    score = sum_by(rows, cancels.astype(float), cone.size)
    # Where the head is a constant, so is its partner.
    constant = (row_lengths(G) == 0) & (h != 0)
    score += constant & constant[head_of_row]
    score[cone.heads] = 0.0
    return np.lexsort((-score, head_of_row))[cone.heads]


class SpectralCoordinates:
    """`problem` is `original` with each such cone as a rotated one. The map between their rows is orthogonal."""

    def __init__(self, original: Problem) -> None:
        self.problem = original
        self._pairs = np.zeros((0, 2), np.int64)
        if not any(isinstance(cone, SecondOrder) for cone in original.cones):
            return
        cones: list[Constraint] = []
        orders = []
        firsts = []
        for cone, rows in original.cone_rows():
            if not isinstance(cone, SecondOrder):
                cones.append(cone)
                orders.append(np.arange(rows.start, rows.stop))
                continue
            partners = _partners(cone, original.G[rows], original.h[rows])
            hidden = partners > cone.heads
            order = np.arange(rows.start, rows.stop)
            seconds = cone.heads[hidden] + 1
            partners = partners[hidden]
            order[seconds], order[partners] = order[partners], order[seconds]
            for chosen in (~hidden, hidden):
                orders.append(order[ranges(cone.heads[chosen], cone.sizes[chosen])])
            if not hidden.all():
                cones.append(SecondOrder(cone.sizes[~hidden]))
            if hidden.any():
                cones.append(rotated := RotatedSecondOrder(cone.sizes[hidden]))
                firsts.append(rows.stop - rotated.size + rotated.plain.heads)
        self._order = join(orders, np.int64)
        first = join(firsts, np.int64)
        self._pairs = first[:, None] + np.arange(2)
        if len(first):
            self.problem = original.rewritten(G=self._turn(original.G), h=self._turn(original.h), cones=tuple(cones))

    def __len__(self) -> int:
        return len(self._pairs)

    def _turn(self, rows: Matrix) -> Matrix:
        return rotated_pairs(rows[self._order], self._pairs[:, 0])

    def turned(self, dual: Dual) -> Dual:
        """The same multipliers, for `problem`. A dual's own `edges` count where they agree with its z."""
        if not len(self):
            return dual
        z = self._turn(dual.z)
        if dual.edges is not None and dual.edges.shape == self._pairs.shape:
            rounded = z[self._pairs]
            agree = np.abs(dual.edges - rounded) <= _SAME * np.abs(rounded).max(axis=1, keepdims=True)
            z[self._pairs] = np.where(agree, dual.edges, rounded)
        return replace(dual, z=z, edges=None)

    def restored(self, dual: Dual) -> Dual:
        """The inverse of `turned`."""
        if not len(self):
            return dual
        z = np.empty(len(dual.z))
        z[self._order] = rotated_pairs(dual.z, self._pairs[:, 0])
        return replace(dual, z=z, edges=dual.z[self._pairs])
