"""A derivative of order 0 is the semidefinite cone or the orthant itself, for which every route has quicker ways."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Constraint, Witnessed
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import SideBySideRewrite

# Against the largest: a multiplier's least eigenvalue. Its witness is its inverse, whose rounding grows as this falls.
_LEAST_EIGENVALUE = 1e-10


def _plain(cone: Constraint) -> Constraint | None:
    return getattr(cone, "plain_cone", None)


def _witness(cone: Any, z: Array) -> Array:
    if isinstance(cone, Nonnegative):
        return 1 / np.maximum(z, _LEAST_EIGENVALUE**2 * z.max()) if z.max() > 0 else 0 * z
    if not np.isfinite(z).all():
        return np.zeros(len(z))
    values, vectors = np.linalg.eigh(cone.matrix(z))
    if not values[-1] > 0:
        return 0 * z
    witness: Array = cone.vector((vectors / np.maximum(values, _LEAST_EIGENVALUE * values[-1])) @ vectors.T)
    return witness


def plain_cones(problem: Problem) -> PlainCones | None:
    return PlainCones(problem) if any(map(_plain, problem.cones)) else None


class PlainCones(SideBySideRewrite):
    def __init__(self, original: Problem) -> None:
        self.original = original
        self.problem = original.rewritten(cones=[_plain(cone) or cone for cone in original.cones])

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        others = iter(dual.witnesses)
        witnesses = (
            next(others, 0 * dual.z[rows]) if plain is cone else _witness(plain, dual.z[rows])
            for (cone, rows), plain in zip(self.original.cone_rows(), self.problem.cones, strict=True)
            if isinstance(cone, Witnessed)
        )
        return replace(dual, witnesses=tuple(witnesses))

    def apply(self, point: Point) -> Point:
        if point.dual is None:
            return point
        general = (cone for cone in self.original.cones if isinstance(cone, Witnessed))
        kept = tuple(witness for cone, witness in zip(general, point.dual.witnesses, strict=False) if not _plain(cone))
        return Point(point.x, replace(point.dual, witnesses=kept))
