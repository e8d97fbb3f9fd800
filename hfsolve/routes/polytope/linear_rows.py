"""A problem's equations and linear rows as a polytope, and the polytope's multipliers as theirs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.criteria.affine import leading_diagonal
from hfsolve.criteria.choice import rows_with_terms
from hfsolve.feasibility.polytope import Budget, Polytope, Support, held
from hfsolve.linalg.arrays import Array, Matrix, Sparse, join, row_lengths, row_view, stack
from hfsolve.model.problem import Problem


class _Bounds(NamedTuple):
    """Rows `factor x + h >= 0` of one sign, with no variable twice."""

    rows: Array | slice
    columns: Array | slice
    factors: Array
    values: Array
    is_lower: bool


def _bounds(G: Sparse, h: Array, first: int, variables: int) -> list[_Bounds]:
    """From the rows with one entry."""
    factors = leading_diagonal(G)
    if factors is not None and len(factors) and (factors.min() > 0 or factors.max() < 0):
        own = slice(len(factors))
        return [_Bounds(slice(first, first + len(factors)), own, factors, 0.0 - h[own] / factors, factors[0] > 0)]
    single = np.flatnonzero(row_lengths(G) == 1)
    found = []
    for sign in (1.0, -1.0):
        rows = single[sign * G.data[G.indptr[single]] > 0]
        columns, factors = G.indices[G.indptr[rows]], G.data[G.indptr[rows]]
        values = 0.0 - h[rows] / factors
        order = np.lexsort((-sign * values, columns))
        kept = order[np.unique(columns[order], return_index=True)[1]]
        found.append(_Bounds(first + rows[kept], columns[kept], factors[kept], values[kept], sign > 0))
    return found


def _budget(rows: Matrix, limits: Array, equations: int, lower: Array, is_open: Array) -> Budget | None:
    """One row with no negative coefficient that prices every variable; else the sum of all such rows."""
    if not len(limits):
        return None
    least, most = (
        np.ravel(end if isinstance(end, np.ndarray) else end.toarray()) for end in (rows.min(1), rows.max(1))
    )
    signs = np.where(least >= 0, 1.0 * (most > 0), -1.0 * ((most <= 0) & (np.arange(len(limits)) < equations)))
    if not signs.any():
        return None
    if len(whole := np.flatnonzero((least > 0) | ((most < 0) & (signs < 0)))):
        signs = signs * (np.arange(len(limits)) == whole[0])
    else:
        signs = signs / np.maximum(np.abs(limits - rows @ lower), 1e-9 * np.maximum(most, -least) + 1e-300)
    prices = rows[0] if signs.tolist() == [1.0] else signs @ rows
    return Budget(signs, prices) if (prices[is_open] > 0).all() else None


class LinearRows:
    """`refusal` says why there is no polytope."""

    def __init__(self, problem: Problem, G: Sparse, A: Sparse) -> None:
        """G and A are the problem's, on the variables that the polytope has."""
        self._problem, variables = problem, G.shape[1]
        self._bounds: list[_Bounds] = []
        general = []
        for cone, rows in problem.cone_rows():
            if isinstance(cone, Nonnegative):
                own, h = row_view(G, rows), problem.h[rows]
                self._bounds += _bounds(own, h, rows.start, variables)
                lengths = row_lengths(own)
                is_general = (lengths > 1) | ((lengths == 0) & (h < 0))
                general.append(
                    rows.start + np.flatnonzero(is_general & ~rows_with_terms(cone) if cone.has_terms else is_general)
                )
        self._general = join(general, np.int64)
        lower, upper = np.full(variables, -np.inf), np.full(variables, np.inf)
        for bounds in self._bounds:
            side, tighter = (lower, np.maximum) if bounds.is_lower else (upper, np.minimum)
            side[bounds.columns] = tighter(side[bounds.columns], bounds.values)
        self.refusal = "" if lower.min(initial=0.0) > -np.inf else "a variable has no lower bound"
        if self.refusal:
            return
        matrix = stack([A, -G[self._general]]) if len(self._general) else A
        rows = held(matrix)
        limits, is_open = np.r_[problem.b, problem.h[self._general]], upper == np.inf
        budget = _budget(rows, limits, len(problem.b), lower, is_open)
        self.polytope = Polytope(lower, None if is_open.all() else upper, rows, limits, len(problem.b), budget)
        if budget is None and is_open.any():
            self.refusal = "a variable has no cap, and no row is a budget for it"
        elif (lower > upper).any():
            self.refusal = "a variable's bounds contradict each other"

    def multipliers(self, support: Support, margin: float) -> tuple[Array, Array]:
        """y and z. Those of the bounds are kept off zero, at this cost to the bound, so that a proof has room."""
        polytope, y, reduced = self.polytope, support.y, support.reduced
        if polytope.budget is not None and polytope.free_budget > 0:
            shift = margin / polytope.free_budget
            y, reduced = y + shift * polytope.budget.combination, reduced - shift * polytope.budget.prices
        z = np.zeros(len(self._problem.h))
        z[self._general] = y[polytope.equations :]
        pulls = {True: np.maximum(-reduced, 0.0)}
        if polytope.upper is not None:
            widths = polytope.upper - polytope.lower
            both = np.where(widths > 0, margin / len(widths) / widths, np.abs(reduced))
            pulls = {True: pulls[True] + both, False: np.maximum(reduced, 0.0) + both}
        for bounds in self._bounds:
            if len(bounds.factors):
                side = polytope.lower if bounds.is_lower else polytope.upper
                taken = pulls[bounds.is_lower][bounds.columns] * (side[bounds.columns] == bounds.values)  # type: ignore[index]
                z[bounds.rows] = taken / np.abs(bounds.factors)
                pulls[bounds.is_lower][bounds.columns] -= taken
        return -y[: polytope.equations], z
