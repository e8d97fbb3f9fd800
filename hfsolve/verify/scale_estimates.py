"""The sizes that a model's data give its variables, rows and multipliers.

Sizes spread outwards from the constants, and for the dual from the costs. So they change with the model's units
exactly as the quantities themselves do.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, largest, max_by, with_values
from hfsolve.verify.rows import Rows

# Sizes spread for as many passes as visit this many entries, within these limits.
_ENTRY_VISITS, _LEAST_PASSES, _MOST_PASSES = 2_000_000, 8, 200
# Products of two sizes must not overflow.
_SMALLEST, _LARGEST = 1e-150, 1e150

# From the sizes on one side of the matrix to those on the other; 0 stands for unknown.
Transfer = Callable[[Array], Array]


class Side(NamedTuple):
    """For the primal: sizes of the variables and of the slack. For the dual: of the equations and the multipliers."""

    columns: Array
    scaling_groups: Array


def _log(sizes: Array) -> Array:
    """Zero for an unknown size."""
    return np.log(sizes + (sizes == 0))


def _typical_ratio(absolute: Sparse) -> Transfer:
    """For each row of `absolute`, the geometric mean of size over entry: what would balance each known size alone."""
    if isinstance(absolute, np.ndarray):
        pattern, logs = np.sign(absolute), _log(absolute)
    else:
        pattern, logs = with_values(absolute, np.sign(absolute.data)), with_values(absolute, _log(absolute.data))

    def transfer(sizes: Array) -> Array:
        known = np.sign(sizes)
        counts = pattern.dot(known)
        totals = pattern.dot(_log(sizes)) - logs.dot(known)
        return np.exp(totals / np.maximum(counts, 1.0)) * np.sign(counts)

    return transfer


def _filled(sizes: Array, more: Array) -> Array:
    is_known = sizes > 0
    return sizes if np.count_nonzero(is_known) == len(sizes) else np.where(is_known, sizes, np.minimum(more, _LARGEST))


def _completed(sizes: Array) -> Array:
    """What no constant reaches is taken to be like the rest."""
    known = sizes[sizes > 0]
    if len(known) < len(sizes):
        sizes = _filled(sizes, np.exp(np.log(known).sum(keepdims=True) / max(len(known), 1)))
    return np.maximum(sizes, _SMALLEST)


class ScaleEstimates:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._between = np.flatnonzero(rows.left != rows.right)

    @cached_property
    def reached(self) -> Side:
        """The primal's sizes as far as the constants reach, and zero beyond."""
        rows = self._rows
        columns = np.zeros(rows.problem.variables)
        return self._spread(np.abs(rows.constant), columns, rows.absolute.dot, _typical_ratio(rows.absolute_transposed))

    @cached_property
    def primal(self) -> Side:
        rows, side = self._rows, self.reached
        columns = side.columns
        if rows.problem.P is not None:
            # Where no constant reaches, a quadratic term may tell where it balances the cost.
            columns = _filled(columns, np.abs(rows.problem.c) / np.where(self._diagonal > 0, self._diagonal, np.inf))
        return Side(_completed(columns), _completed(side.scaling_groups))

    @cached_property
    def dual(self) -> Side:
        rows = self._rows
        multipliers = np.zeros(len(rows.constant))
        costs = np.abs(rows.problem.c)
        if rows.problem.P is not None:
            costs = _filled(costs, self.curvature @ self.primal.columns)
        side = self._spread(multipliers, costs, _typical_ratio(rows.absolute), rows.absolute_transposed.dot)
        return Side(_completed(side.columns), _completed(side.scaling_groups))

    @cached_property
    def curvature(self) -> Sparse:
        """The absolute values of P."""
        problem = self._rows.problem
        return sp.csr_array((problem.variables,) * 2) if problem.P is None else abs(problem.P)

    @cached_property
    def _diagonal(self) -> Array:
        problem = self._rows.problem
        return np.zeros(problem.variables) if problem.P is None else self.curvature.diagonal()

    @cached_property
    def objective(self) -> float:
        """Its largest term."""
        problem = self._rows.problem
        x = self.primal.columns
        return max(largest(problem.c * x), largest(self._diagonal * x * x) / 2, abs(problem.offset)) or 1.0

    def _spread(self, row_sizes: Array, columns: Array, to_rows: Transfer, to_columns: Transfer) -> Side:
        rows = self._rows
        scaling_groups = rows.on_scaling_groups(row_sizes)
        known = -1
        for _ in range(min(max(_ENTRY_VISITS // (rows.problem.nonzeros + 1), _LEAST_PASSES), _MOST_PASSES)):
            columns = _filled(columns, to_columns(_filled(rows.on_rows(scaling_groups), row_sizes)))
            row_sizes = _filled(row_sizes, to_rows(columns))
            scaling_groups = _filled(scaling_groups, rows.on_scaling_groups(row_sizes))
            known_before, known = known, int(np.count_nonzero(columns) + np.count_nonzero(scaling_groups))
            if known == len(columns) + len(scaling_groups):
                break
            if known == known_before:
                if (wider := self._across_cones(scaling_groups, row_sizes)) is None:
                    break
                scaling_groups = wider
        return Side(columns, scaling_groups)

    def _across_cones(self, scaling_groups: Array, row_sizes: Array) -> Array | None:
        """More scaling groups, from their own cones, where the matrix leads no further; None if there are no more."""
        rows = self._rows
        left, right, middles = rows.left[self._between], rows.right[self._between], row_sizes[self._between]
        if not len(middles):
            return None
        ends, others = np.concatenate([left, right]), scaling_groups[np.concatenate([right, left])]
        middles = np.concatenate([middles, middles])
        squares = middles**2 / np.where(others > 0, others, np.inf)
        for guesses in (squares, middles, others):
            wider = _filled(scaling_groups, max_by(ends, guesses, rows.scaling_groups))
            if np.count_nonzero(wider) > np.count_nonzero(scaling_groups):
                return wider
        return None
