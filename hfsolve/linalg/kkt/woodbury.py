"""A factored system with a term of low rank added, by the identity of Sherman, Morrison and Woodbury."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, starts_of
from hfsolve.linalg.schur.metric import LowRankTerm, RowMetric

# So many of the second-order cones with at least so many rows are large.
_MOST_LARGE_CONES, _LARGE_CONE = 8, 32


class Factor(Protocol):
    def solve(self, right: Array, accurate: bool) -> Array: ...


class WoodburyFactor:
    def __init__(self, base: Factor, terms: Sequence[LowRankTerm], size: int) -> None:
        """The terms act on the first unknowns. A right side has `size` entries."""
        self._base = base
        self._rows = rows = np.vstack([term.rows for term in terms])
        self._weights = weights = scipy.linalg.block_diag(*(term.weights for term in terms))
        self._solved = np.empty((len(rows), size))
        padded = np.zeros(size)
        for solved, row in zip(self._solved, rows, strict=True):
            padded[: len(row)] = row
            solved[:] = base.solve(padded, True)[:size]
        self._capacitance = np.eye(len(rows)) + weights @ (rows @ self._solved[:, : rows.shape[1]].T)
        if not np.isfinite(self._capacitance).all():
            raise LinAlgError("the normal matrix overflowed")
        # The weights may differ by many orders, which pivoting must not take for the rows' importance.
        self._balance = 1 / np.abs(self._capacitance).max(axis=1)
        self._factors = scipy.linalg.lu_factor(self._balance[:, None] * self._capacitance, check_finite=False)

    def solve(self, right: Array, accurate: bool) -> Array:
        solution = self._base.solve(right, accurate)[: len(right)]
        forces = np.zeros(len(self._rows))
        # The second pass takes out what cancellation left along the heavy rows.
        for _ in range(1 + accurate):
            residual = self._weights @ (self._rows @ solution[: self._rows.shape[1]]) - forces
            # A copy, since the wrapper renumbers the pivots in place and the two tracks share them.
            factors = self._factors[0], self._factors[1].copy()
            change = scipy.linalg.lu_solve(factors, self._balance * residual, check_finite=False)
            solution = solution - change @ self._solved
            forces += change
        return solution


class LargeCones:
    """Takes the rank-two terms of the largest second-order cones out of a metric, which leaves their rows apart."""

    def __init__(self, rows: Sparse, group_sizes: Array) -> None:
        largest = np.argsort(group_sizes, kind="stable")[-_MOST_LARGE_CONES:]
        self._groups = largest[group_sizes[largest] >= _LARGE_CONE].tolist()
        starts = starts_of(group_sizes)
        self._spans = [slice(starts[group], starts[group] + group_sizes[group]) for group in self._groups]
        self._columns = [rows[span].T for span in self._spans]
        self._repeats = np.ones(len(group_sizes), np.int64)
        self._repeats[self._groups] = group_sizes[self._groups]
        self.group_sizes = np.repeat(group_sizes // self._repeats, self._repeats)

    def split(self, metric: RowMetric) -> tuple[RowMetric, list[LowRankTerm]]:
        terms = []
        ratios = metric.ratio.copy()
        for group, span, columns in zip(self._groups, self._spans, self._columns, strict=True):
            rows = [columns @ (unit[span] * metric.factor[span]) for unit in (metric.stretched, metric.shrunk)]
            terms.append(LowRankTerm(np.array(rows), np.diag(ratios[group] ** np.array([2, -2]) - 1)))
            ratios[group] = 1.0
        return metric._replace(ratio=np.repeat(ratios, self._repeats)), terms
