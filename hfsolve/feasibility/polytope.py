"""A feasible set of bounds and general rows: its nearest point in a metric, and the most of a plane over it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Matrix
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD, STREAM

# Against a row's terms: the residual that a projection leaves, and one that still counts as met.
_ACCURACY, _MET = 1e-14, 1e-12
_MOST_ROOT_STEPS, _MOST_NEWTON_STEPS = 100, 200
# Against its diagonal with every variable free: the shift of the multipliers' Newton matrix. Rows may be dependent.
_SHIFT = 1e-10
# Rows are held in an array if they are so few, or their products take so few operations, or this share is nonzero.
_FEW_ROWS, _SMALL_PRODUCT, _FULL_SHARE = 4, 5e7, 0.2
# The interpreter's share of a step's projections. Sparse rows are sliced and analysed anew for each Newton step.
_DENSE_OVERHEADS, _SPARSE_OVERHEADS = 2, 30


class NoProjection(LinAlgError):
    """The set is empty, or the multipliers did not settle."""


def held(rows: Matrix) -> Matrix:
    """As an array, unless they are many and sparse."""
    if isinstance(rows, np.ndarray):
        return rows
    count, size = rows.shape[0], rows.shape[0] * rows.shape[1]
    is_dense = count <= _FEW_ROWS or count * size <= _SMALL_PRODUCT or rows.nnz >= _FULL_SHARE * size
    return rows.toarray() if is_dense else sp.csc_array(rows)


class Budget(NamedTuple):
    """A combination of the rows that says `prices.x <= total`, with a price on every variable without a cap."""

    combination: Array
    prices: Array


class Support(NamedTuple):
    """`g.(x' - x) <= rise` for every x' of the set, by multipliers y. `reduced` is `g - rows' y`."""

    rise: float
    y: Array
    reduced: Array


@dataclass(frozen=True, eq=False)
class Polytope:
    """`lower <= x <= upper` and `rows x <= limits`, of which the first `equations` hold with equality.

    Every lower bound is finite. `upper` is None where no cap is. The rows are an array if they are few.
    """

    lower: Array
    upper: Array | None
    rows: Matrix
    limits: Array
    equations: int
    budget: Budget | None

    @cached_property
    def _absolute(self) -> Matrix:
        return abs(self.rows)

    @property
    def seconds(self) -> float:
        """For the projections of one step, on a nominal core."""
        rows = len(self.limits)
        calls = _DENSE_OVERHEADS if isinstance(self.rows, np.ndarray) else _SPARSE_OVERHEADS
        return 0.0 if rows < 2 else calls * OVERHEAD + 10 * STREAM * self.rows.size + DENSE_FLOP * min(rows, 300) ** 3

    def clipped(self, point: Array) -> Array:
        x = np.maximum(point, self.lower)
        return x if self.upper is None else np.minimum(x, self.upper, out=x)

    def is_free(self, x: Array) -> Array:
        return x > self.lower if self.upper is None else (x > self.lower) & (x < self.upper)

    def has(self, x: Array) -> bool:
        """Up to rounding."""
        excess = self.rows @ x - self.limits
        excess[: self.equations] = np.abs(excess[: self.equations])
        return bool(np.array_equal(self.clipped(x), x) and (excess <= _MET * self._terms(x)).all())

    def _terms(self, x: Array) -> Array:
        return self._absolute @ np.abs(x) + np.abs(self.limits)

    @cached_property
    def ranges(self) -> Array:
        """How far each variable can rise above its lower bound, at most."""
        own = np.inf if self.upper is None else self.upper - self.lower
        if self.budget is None:
            return np.broadcast_to(own, len(self.lower))
        return np.fmin(own, max(self.free_budget, 0.0) / self.budget.prices)

    @cached_property
    def free_budget(self) -> float:
        """What the lower bounds leave of the budget."""
        assert self.budget is not None
        return float(self.budget.combination @ (self.limits - self.rows @ self.lower))

    def on_columns(self, columns: Array, x: Array) -> Polytope:
        """With the other variables held as in x."""
        others = x.copy()
        others[columns] = 0.0
        return replace(
            self,
            lower=self.lower[columns],
            upper=None if self.upper is None else self.upper[columns],
            rows=held(self.rows[:, columns]),
            limits=self.limits - self.rows @ others,
            budget=self.budget and self.budget._replace(prices=self.budget.prices[columns]),
        )

    def support(self, gradient: Array, x: Array, y: Array) -> Support:
        """From any estimate of the multipliers. They move along the budget to the best place, as in a knapsack."""
        reduced = gradient - np.dot(y, self.rows) if isinstance(self.rows, np.ndarray) else gradient - y @ self.rows
        if self.budget is not None:
            combination, prices = self.budget
            used = self.equations + np.flatnonzero(combination[self.equations :])
            shift = max(self._marginal_ratio(reduced / prices, x), (-y[used] / combination[used]).max(initial=-np.inf))
            shift = shift if np.isfinite(shift) else 0.0
            y = y + shift * combination
            y[used] = np.maximum(y[used], 0.0)
            reduced -= shift * prices
        rise = float(y @ (self.limits - self.rows @ x) + reduced @ (self.lower - x))
        if self.upper is not None:
            rising = np.flatnonzero((reduced > 0) & (self.upper < np.inf))
            rise += float(reduced[rising] @ (self.upper[rising] - self.lower[rising]))
        return Support(rise, y, reduced)

    def _marginal_ratio(self, ratios: Array, x: Array) -> float:
        """That of the variable which exhausts the budget, if the best are filled first."""
        assert self.budget is not None
        if self.upper is None:
            return float(ratios.max())
        is_priced = self.budget.prices > 0
        for least in (ratios[is_priced & (x > self.lower)].min(initial=np.inf), -np.inf):
            order = np.flatnonzero(is_priced & (ratios >= least))
            order = order[np.argsort(-ratios[order])]
            spent = np.cumsum(self.budget.prices[order] * (self.upper[order] - self.lower[order]))
            if (place := np.searchsorted(spent, self.free_budget * (1 - _MET))) < len(order):
                return float(ratios[order[place]])
        return -np.inf

    def step(self, point: Array, gradient: Array | None, lengths: Array, y: Array) -> tuple[Array, Array]:
        """The x of the set with the most `gradient.(x - point) - sum (x - point)^2 / (2 lengths)`, and its multipliers.

        y is an estimate of those. Raises NoProjection.
        """
        if gradient is None:
            y = np.zeros(len(y))
        else:
            pull = np.dot(y, self.rows) if isinstance(self.rows, np.ndarray) else y @ self.rows
            point = point + lengths * (gradient - pull)
        if len(y) != 1:
            return self._projected(point, lengths, y)
        row = self.rows[0]
        shift, x = self._root(point, row, lengths * row, float(self.limits[0]), -np.inf if self.equations else -y[0])
        return x, y + shift

    def _root(
        self, point: Array, row: Array, rates: Array, limit: float, low: float, high: float = np.inf
    ) -> tuple[float, Array]:
        """The t of an interval at which `row . clipped(point - t rates)` falls to the limit, with that point.

        Newton's method ends on the right linear piece, within a bracket.
        """
        slopes, t, ends = row * rates, 0.0, (low, high)
        has_low = has_high = False
        x = self.clipped(point)
        accuracy = _ACCURACY * (abs(limit) or float(np.abs(row) @ np.abs(x)))
        for _ in range(_MOST_ROOT_STEPS):
            excess = float(row @ x) - limit
            if abs(excess) <= accuracy or t == ends[excess > 0]:
                return t, x
            low, high, has_low, has_high = (t, high, True, has_high) if excess > 0 else (low, t, has_low, True)
            if (slope := float(slopes @ self.is_free(x))) > 0:
                following = t + excess / slope
            else:
                following = t + self._to_next_piece(point - t * rates, rates, slopes, excess)
            if not low < following < high:
                following = (low + high) / 2 if has_low and has_high else min(max(following, low), high)
            if not np.isfinite(following) or following == t or (has_low and has_high and following in (low, high)):
                break
            t, x = following, self.clipped(point - following * rates)
        return t, self._mended(x, row, rates, limit)

    def _to_next_piece(self, point: Array, rates: Array, slopes: Array, excess: float) -> float:
        """Where every variable is at a bound: past the first one that comes free."""
        sign = 1.0 if excess > 0 else -1.0
        x = self.clipped(point)
        leaves = np.where(sign * rates < 0, x <= self.lower, x > self.lower)
        if self.upper is not None:
            leaves &= self.lower < self.upper
        distances = np.where(leaves & (slopes > 0), np.abs((point - x) / rates), np.inf)
        first = distances.argmin()
        return float(sign * distances[first] + (excess / slopes[first] if distances[first] < np.inf else 0.0))

    def _mended(self, x: Array, row: Array, rates: Array, limit: float) -> Array:
        """A long step leaves the rounding of its own size, which a short one from x removes."""
        free = rates * self.is_free(x)
        if (slope := float(row @ free)) > 0:
            x = self.clipped(x - free * ((row @ x - limit) / slope))
        if len(self.limits) == 1 and not abs(row @ x - limit) <= _MET * self._terms(x)[0]:
            raise NoProjection("no point meets the constraints")
        return x

    def _projected(self, point: Array, lengths: Array, y: Array) -> tuple[Array, Array]:
        """Semismooth Newton steps on the multipliers, each with an exact line search."""
        rows, is_inequality = self.rows, np.arange(len(y)) >= self.equations
        x = self.clipped(point)
        shifts = _SHIFT * ((rows * rows) @ lengths) + np.finfo(float).tiny
        worst = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            excess = rows @ x - self.limits
            moving = ~is_inequality | (y > 0) | (excess > 0)
            before, worst = worst, (np.abs(excess) / (self._terms(x) + np.finfo(float).tiny))[moving].max(initial=0.0)
            if worst <= _ACCURACY or before / 2 < worst <= _MET / 10:
                return x, y
            direction = self._newton_direction(np.flatnonzero(self.is_free(x)), lengths, shifts, excess, moving, y)
            falling = is_inequality & (direction < 0)
            if (longest := (y[falling] / -direction[falling]).min(initial=np.inf)) < 1:
                # Many multipliers may reach zero in one step, if the path that they then take still ascends.
                bent = np.where(falling, np.maximum(direction, -y), direction)
                if bent @ excess > direction @ excess / 2:
                    direction, longest = bent, 1.0
            row = direction @ rows
            length = self._root(point, row, lengths * row, float(direction @ self.limits), 0.0, longest)[0]
            if not length:
                break
            y = y + length * direction
            y[falling & (y <= -_MET * length * direction)] = 0.0
            point = point - length * lengths * row
            x = self.clipped(point)
        if not self.has(x):
            raise NoProjection("no point meets the constraints")
        return x, y

    def _newton_direction(
        self, free: Array, lengths: Array, shifts: Array, excess: Array, moving: Array, y: Array
    ) -> Array:
        part = self.rows[:, free]
        is_dense = isinstance(part, np.ndarray)
        normal = (part * lengths[free]) @ part.T + (np.diag(shifts) if is_dense else sp.diags_array(shifts))
        while True:
            chosen, direction = np.flatnonzero(moving), np.zeros(len(y))
            if is_dense:
                direction[chosen] = np.linalg.solve(normal[chosen][:, chosen], excess[chosen])
            else:
                from hfsolve.linalg.sparse.ldl import factorised  # few rows need no sparse factor

                direction[chosen] = factorised(sp.csr_array(normal)[chosen][:, chosen])(excess[chosen])
            if not (is_stuck := (y == 0) & (direction < 0) & (np.arange(len(y)) >= self.equations)).any():
                return direction
            moving = moving & ~is_stuck
