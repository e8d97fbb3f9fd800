"""Columns seen apart from their bounds: settle the empty ones, and merge duplicates such as a split free variable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, selection, sparse, stack, sum_by
from hfsolve.linalg.sparse.parallel_rows import parallel_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.presolve.standardise import linear_rows, with_linear_rows


class Bounds:
    """The linear rows with one entry, and the interval that they leave each variable."""

    def __init__(self, problem: Problem) -> None:
        G = problem.G
        self.rows = np.flatnonzero(np.diff(G.indptr)[: linear_rows(problem)] == 1)
        self.columns, self.slopes = G.indices[G.indptr[self.rows]], G.data[G.indptr[self.rows]]
        self.values = -problem.h[self.rows] / self.slopes
        rising = self.slopes > 0
        self.lower = np.full(problem.variables, -np.inf)
        self.upper = np.full(problem.variables, np.inf)
        np.maximum.at(self.lower, self.columns[rising], self.values[rising])
        np.minimum.at(self.upper, self.columns[~rising], self.values[~rising])
        # With two bounds on one side, it would be open which of them takes a multiplier.
        sides = np.bincount(2 * self.columns + rising, minlength=2 * problem.variables).reshape(-1, 2)
        self.plain = (sides.max(axis=1, initial=0) <= 1) & (self.lower <= self.upper)


def merge_columns(problem: Problem) -> MergeColumns | None:
    bounds = Bounds(problem)
    c = problem.c
    inner_rows = np.delete(np.arange(len(problem.h)), bounds.rows)
    body = stack([problem.A, problem.G[inner_rows], problem.matrices.coefficients, sp.csr_array(c[None])]).T.tocsr()
    empty = np.diff(body.indptr) == (c != 0)
    best = np.where(c > 0, bounds.lower, np.where(c < 0, bounds.upper, np.clip(0.0, bounds.lower, bounds.upper)))
    settled = np.flatnonzero(empty & bounds.plain & np.isfinite(best))

    family, lead = parallel_rows(body)
    candidates = np.flatnonzero(bounds.plain & ~empty)
    candidates = candidates[np.argsort(family[candidates], kind="stable")]
    first = np.flatnonzero(family[candidates[:-1]] == family[candidates[1:]])
    first = first[(first - np.searchsorted(family[candidates], family[candidates[first]])) % 2 == 0]
    stays = candidates[first]
    goes = candidates[first + 1]
    if len(settled) + len(goes) == 0:
        return None
    return MergeColumns(problem, bounds, settled, best[settled], stays, goes, lead[goes] / lead[stays])


class MergeColumns(SideBySideRewrite):
    """Each of `stays` comes to stand for `x[stays] + ratio x[goes]`, with new bounds in the first rows."""

    def __init__(
        self, original: Problem, bounds: Bounds, settled: Array, values: Array, stays: Array, goes: Array, ratio: Array
    ) -> None:
        self.original = original
        self._bounds = bounds
        self._settled = settled
        self._values = values
        self._stays = stays
        self._goes = goes
        self._ratio = ratio
        variables = original.variables
        self._kept = np.delete(np.arange(variables), np.r_[settled, goes])
        self._replaced = np.isin(bounds.columns, np.r_[settled, stays, goes])
        self._kept_rows = np.delete(np.arange(len(original.h)), bounds.rows[self._replaced])

        ends = np.sort([ratio * bounds.lower[goes], ratio * bounds.upper[goes]], axis=0)
        limits = np.r_[bounds.lower[stays] + ends[0], bounds.upper[stays] + ends[1]]
        finite = np.isfinite(limits)
        self._signs = np.repeat([1.0, -1.0], len(stays))[finite]
        self._pairs = np.tile(np.arange(len(stays)), 2)[finite]
        new_rows = sparse(self._signs, np.arange(finite.sum()), stays[self._pairs], (finite.sum(), variables))
        keep = selection(self._kept, variables).T
        matrices = original.matrices
        self.problem = replace(
            original,
            c=original.c[self._kept],
            offset=original.offset + original.c[settled] @ values,
            A=original.A @ keep,
            G=stack([new_rows, original.G[self._kept_rows]]) @ keep,
            h=np.r_[-self._signs * limits[finite], original.h[self._kept_rows]],
            cones=tuple(with_linear_rows(original, linear_rows(original) - self._replaced.sum() + finite.sum())),
            matrices=matrices.with_terms(matrices.coefficients @ keep, matrices.constant),
        )

    def invert_x(self, x: Array, ray: bool) -> Array:
        stays = self._stays
        goes = self._goes
        ratio = self._ratio
        lower = self._bounds.lower
        upper = self._bounds.upper
        if ray:
            lower, upper = (np.where(np.isfinite(limit), 0.0, limit) for limit in (lower, upper))
        full = np.zeros(self.original.variables)
        full[self._kept] = x
        full[self._settled] = 0.0 if ray else self._values
        total = full[stays]
        resting = np.clip(0.0, lower[goes], upper[goes])
        own = np.clip(total - ratio * resting, lower[stays], upper[stays])
        partner = np.where(own == total - ratio * resting, resting, (total - own) / ratio)
        full[goes] = np.clip(partner, lower[goes], upper[goes])
        full[stays] = np.where(full[goes] == partner, own, total - ratio * full[goes])
        return full

    def apply_x(self, x: Array) -> Array:
        merged = x.copy()
        merged[self._stays] += self._ratio * x[self._goes]
        return merged[self._kept]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        bounds = self._bounds
        (on_new, on_kept) = np.split(dual.z, [len(self._signs)])
        reduced = np.zeros(self.original.variables)
        z = np.zeros(len(self.original.h))
        reduced[self._stays] = sum_by(self._pairs, self._signs * on_new, len(self._stays))
        reduced[self._goes] = self._ratio * reduced[self._stays]
        reduced[self._settled] = 0.0 if ray else self.original.c[self._settled]
        z[bounds.rows] = np.maximum(reduced[bounds.columns] / bounds.slopes, 0.0)
        z[self._kept_rows] = on_kept
        return replace(dual, z=z)

    def apply_dual(self, dual: Dual) -> Dual:
        bounds = self._bounds
        reduced = sum_by(bounds.columns, bounds.slopes * dual.z[bounds.rows], self.original.variables)
        on_new = np.maximum(self._signs * reduced[self._stays[self._pairs]], 0.0)
        return replace(dual, z=np.r_[on_new, dual.z[self._kept_rows]])
