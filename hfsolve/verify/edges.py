"""Second-order cones that are rotated ones in disguise, such as `(t + 1, t - 1, 2 x)` for `x^2 <= t`.

Such a cone's first two rows are the sum and the difference of its two edges. The edges may differ in size by any
factor, and only in their own coordinates does the smaller one keep its digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import SQRT2, Array, Sparse, join, ranges, row_of_entries, scale_rows, sparse, sum_by
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

# Two numbers this close, relatively, differ by rounding alone.
_SAME = 1e-14


def _partners(cone: SecondOrder, G: Sparse, h: Array) -> Array:
    """For each cone, the tail row that cancels most of the head's coefficients; the head itself if none cancels any."""
    head_of_row = cone.spread(cone.heads)
    rows = row_of_entries(G)
    keys = rows * np.int64(G.shape[1]) + G.indices
    order = np.argsort(keys, kind="stable")
    in_head = head_of_row[rows] * G.shape[1] + G.indices
    twin = order[np.minimum(np.searchsorted(keys, in_head, sorter=order), len(keys) - 1)]
    sizes = np.abs(G.data)
    cancels = (keys[twin] == in_head) & (np.abs(sizes[twin] - sizes) <= _SAME * sizes)
    score = sum_by(rows, cancels.astype(float), cone.size)
    # Where the head is a constant, so is its partner.
    constant = (np.diff(G.indptr) == 0) & (h != 0)
    score += constant & constant[head_of_row]
    score[cone.heads] = 0.0
    return np.lexsort((-score, head_of_row))[cone.heads]


class Edges:
    """`problem` is `original` with each such cone as a rotated one. The map between their rows is orthogonal."""

    def __init__(self, original: Problem) -> None:
        self.problem = original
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
        self._pairs = np.c_[first, first + 1]
        if len(first):
            self.problem = original.changed(G=self._turn_rows(original.G), h=self._turn(original.h), cones=tuple(cones))

    def __len__(self) -> int:
        return len(self._pairs)

    def _turn_rows(self, G: Sparse) -> Sparse:
        """Sums come before the factor, so that what cancels does so exactly."""
        size = len(self._order)
        first, second = self._pairs.T
        signs, factors = np.ones((2, size))
        signs[second] = -1.0
        factors[self._pairs] = 1 / SQRT2
        columns = self._order[np.r_[np.arange(size), second, first]]
        sums = sparse(
            np.r_[signs, np.ones(2 * len(self))], np.r_[np.arange(size), first, second], columns, (size, size)
        )
        return scale_rows(sp.csr_array(sums @ G), factors)

    def _mix(self, values: Array) -> Array:
        first, second = values[self._pairs.T]
        mixed = values.copy()
        mixed[self._pairs] = np.c_[first + second, first - second] / SQRT2
        return mixed

    def _turn(self, values: Array) -> Array:
        return self._mix(values[self._order])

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
        z[self._order] = self._mix(dual.z)
        return replace(dual, z=z, edges=dual.z[self._pairs])
