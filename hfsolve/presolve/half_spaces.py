"""A general cone of degree 1 is one linear row. As a cone its Hessian is singular, and its dual has no interior."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite


def _is_half_space(cone: Any) -> bool:
    return getattr(cone, "degree", 0) == 1 and isinstance(cone, Witnessed)


def flatten_half_spaces(problem: Problem) -> FlattenHalfSpaces | None:
    return FlattenHalfSpaces(problem) if any(map(_is_half_space, problem.cones)) else None


class FlattenHalfSpaces(SideBySideRewrite):
    def __init__(self, original: Problem) -> None:
        self.original = original
        cones: list[Any] = list(original.cones)
        maps = [
            sp.csr_array(c.dual_point(c.identity())[None]) if _is_half_space(c) else sp.eye_array(c.size) for c in cones
        ]
        self._map = sp.csr_array(sp.block_diag(maps))
        flat = [Nonnegative(1) if _is_half_space(cone) else cone for cone in cones]
        self.problem = original.rewritten(G=self._map @ original.G, h=self._map @ original.h, cones=flat)
        # Each general cone, with the first of its new rows.
        self._general = [
            (cone, rows.start)
            for cone, (_, rows) in zip(cones, self.problem.cone_rows(), strict=True)
            if isinstance(cone, Witnessed)
        ]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        others = iter(dual.witnesses)

        def witness(cone: Any, multiplier: float) -> Array:
            if _is_half_space(cone):
                return cone.identity() * (1 / multiplier if multiplier > 1e-300 else 0.0)
            return next(others, np.zeros(cone.size))

        witnesses = tuple(witness(cone, dual.z[row]) for cone, row in self._general)
        return replace(dual, z=self._map.T @ dual.z, witnesses=witnesses)

    def apply_dual(self, dual: Dual) -> Dual:
        pairs = zip(self._general, dual.witnesses, strict=False)
        kept = tuple(witness for (cone, _), witness in pairs if not _is_half_space(cone))
        return replace(dual, z=self._map @ dual.z / self._map.power(2).sum(axis=1), witnesses=kept)
