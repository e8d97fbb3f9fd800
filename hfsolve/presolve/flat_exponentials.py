"""An exponential cone whose first row must be zero is the flat face `s_1 = 0, s_2 <= 0`.

As a cone it has no interior, and a contradiction with it has no certificate.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.cones.exponential import Exponential
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Constraint
from hfsolve.linalg.arrays import scale_rows, stack
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite


def flatten_exponentials(problem: Problem) -> FlattenExponentials | None:
    return FlattenExponentials(problem) if len(problem.flat_exponentials) else None


class FlattenExponentials(SideBySideRewrite):
    def __init__(self, original: Problem) -> None:
        self.original = original
        first = original.flat_exponentials
        is_kept = np.ones(len(original.h), bool)
        is_kept[first[:, None] + np.arange(3)] = False
        cones: list[Constraint] = []
        for cone, rows in original.cone_rows():
            if (size := int(is_kept[rows].sum())) > 0:
                cones.append(cone if size == cone.size else Exponential(size // 3))
        self._rows = np.r_[np.flatnonzero(is_kept), first, first + 2]
        self._signs = np.r_[np.ones(len(self._rows) - len(first)), -np.ones(len(first))]
        self.problem = original.rewritten(
            A=stack([original.A, original.G[first + 1]]),
            b=np.r_[original.b, -original.h[first + 1]],
            G=scale_rows(original.G[self._rows], self._signs),
            h=original.h[self._rows] * self._signs,
            cones=[*cones, Nonnegative(2 * len(first))],
        )

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        y, on_middles = np.split(dual.y, [len(self.original.b)])
        z = np.empty(len(self.original.h))
        z[self._rows], z[self.original.flat_exponentials + 1] = dual.z * self._signs, on_middles
        return replace(dual, y=y, z=z)

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(
            dual, y=np.r_[dual.y, dual.z[self.original.flat_exponentials + 1]], z=dual.z[self._rows] * self._signs
        )
