"""Drop empty and duplicate linear rows, and turn two that pinch their expression into an equation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.linalg.arrays import Array, stack
from hfsolve.linalg.sparse.parallel_rows import parallel_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.presolve.standardise import linear_rows, with_linear_rows


def merge_rows(problem: Problem) -> MergeRows | None:
    """A row that can never hold stays, so that the solver finds the proof."""
    count = linear_rows(problem)
    family, lead = parallel_rows(problem.G if count == len(problem.h) else problem.G[:count])
    limits = problem.h[:count] / np.where(lead != 0, np.abs(lead), 1.0)
    order = np.lexsort((limits, lead > 0, family))
    tightest = order[np.r_[True, (np.diff(family[order]) != 0) | np.diff(lead[order] > 0)][:count]]
    tightest = tightest[(lead[tightest] != 0) | (limits[tightest] < 0)]
    upper = tightest[:-1]
    lower = tightest[1:]
    pinched = (family[upper] == family[lower]) & (
        np.abs(limits[upper] + limits[lower]) <= 1e-15 * np.abs(limits[upper])
    )
    upper, lower = upper[pinched], lower[pinched]
    kept = np.setdiff1d(tightest, np.r_[upper, lower], assume_unique=True)
    return None if len(kept) == count else MergeRows(problem, np.sort(kept), lower, upper, -lead[lower] / lead[upper])


def drop_empty_rows(problem: Problem) -> MergeRows | None:
    """Of a problem in dense arrays. Such a row leaves no interior, and its multiplier would be arbitrary."""
    count = linear_rows(problem)
    kept = (problem.G[:count].any(axis=1) | (problem.h[:count] != 0)).nonzero()[0]
    return None if len(kept) == count else MergeRows(problem, kept, kept[:0], kept[:0], np.zeros(0))


class MergeRows(SideBySideRewrite):
    """Each row of `lower` is `-ratio` times the row of `upper`, and becomes an equation."""

    def __init__(self, original: Problem, kept: Array, lower: Array, upper: Array, ratio: Array) -> None:
        self.original = original
        self._lower = lower
        self._upper = upper
        self._ratio = ratio
        self._kept = np.r_[kept, np.arange(linear_rows(original), len(original.h))]
        self.problem = original.rewritten(
            A=stack([original.A, original.G[lower]]),
            b=np.r_[original.b, -original.h[lower]],
            G=original.G[self._kept],
            h=original.h[self._kept],
            cones=tuple(with_linear_rows(original, len(kept))),
        )

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        (y, pinch) = np.split(dual.y, [len(self.original.b)])
        z = np.zeros(len(self.original.h))
        z[self._kept] = dual.z
        z[self._lower] = np.maximum(pinch, 0)
        z[self._upper] = np.maximum(-pinch, 0) * self._ratio
        return replace(dual, y=y, z=z)

    def apply_dual(self, dual: Dual) -> Dual:
        pinch = dual.z[self._lower] - dual.z[self._upper] / self._ratio
        return replace(dual, y=np.r_[dual.y, pinch], z=dual.z[self._kept])
