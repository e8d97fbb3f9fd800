"""Rewrites that add variables to give the routes cones that they take."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonsymmetric import ClosedFormCone, Lifting
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.linalg.arrays import Array, Sparse, join, row_of_entries, scale_rows, selection, stack, widened
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point
from hfsolve.presolve.rewrite import Rewrite

# A longer row in a cone of three would fill the normal matrix.
_LONGEST_ROW = 4


def with_more_variables(problem: Problem, count: int, **fields: object) -> Problem:
    """They appear only where `fields` say so."""
    matrices = problem.matrices
    padded: dict[str, object] = {
        "c": np.r_[problem.c, np.zeros(count)],
        "P": None if problem.P is None else sp.block_diag([problem.P, sp.csr_array((count, count))]),
        "A": widened(problem.A, count),
        "G": widened(problem.G, count),
        "matrices": matrices.with_terms(widened(matrices.coefficients, count), matrices.constant),
    }
    return problem.rewritten(**padded | fields)


def without_more_variables(original: Problem, point: Point) -> Point:
    dual = point.dual
    variables = original.variables
    if dual is not None:
        dual = replace(
            dual, y=dual.y[: len(original.b)], tangent=None if dual.tangent is None else dual.tangent[:variables]
        )
    return Point(None if point.x is None else point.x[:variables], dual, point.ray)


def lift(problem: Problem) -> Lift | None:
    liftings = [cone.lifting() if isinstance(cone, ClosedFormCone) else None for cone in problem.cones]
    return Lift(problem, liftings) if any(liftings) else None


class Lift(Rewrite):
    """Dual exponential, power and norm cones become linear rows, second-order cones and cones of three."""

    def __init__(self, original: Problem, found: list[Lifting | None]) -> None:
        self.original = original
        liftings = [
            lifting or Lifting(sp.eye_array(cone.size, format="csr"), sp.csr_array((cone.size, 0)), [cone])
            for cone, lifting in zip(original.cones, found, strict=True)
        ]
        self._rows: Sparse = sp.csr_array(sp.block_diag([lifting.rows for lifting in liftings]))
        extra = sp.block_diag([lifting.extra for lifting in liftings])
        G = sp.hstack([self._rows @ original.G, extra], format="csr")
        cones = [cone for lifting in liftings for cone in lifting.cones]
        self.problem = with_more_variables(original, extra.shape[1], G=G, h=self._rows @ original.h, cones=cones)

    def invert(self, point: Point) -> Point:
        point = without_more_variables(self.original, point)
        return point if point.dual is None else replace(point, dual=replace(point.dual, z=point.dual.z @ self._rows))

    def apply(self, point: Point) -> Point:
        """A point does not tell the new variables, but where there are none and no new rows it carries over."""
        if self.problem.variables > self.original.variables or point.dual is None:
            return Point()
        if self._rows.nnz > len(self.original.h):
            return Point(point.x)
        return Point(point.x, replace(point.dual, z=self._rows.power(-1.0) @ point.dual.z))


def shorten(problem: Problem) -> Shorten | None:
    in_3d_cones = join([np.full(cone.size, isinstance(cone, Cones3d)) for cone in problem.cones], bool)
    long = np.flatnonzero(
        in_3d_cones & (np.bincount(row_of_entries(problem.G), minlength=len(problem.h)) > _LONGEST_ROW)
    )
    return Shorten(problem, long) if len(long) else None


class Shorten(Rewrite):
    """Each long row of a cone of three gets a variable, and an equation for it."""

    def __init__(self, original: Problem, rows: Array) -> None:
        self.original = original
        self._rows = rows
        count = len(rows)
        short = np.ones(len(original.h))
        short[rows] = 0.0
        self.problem = with_more_variables(
            original,
            count,
            A=stack([widened(original.A, count), sp.hstack([original.G[rows], -sp.eye_array(count)])]),
            b=np.r_[original.b, np.zeros(count)],
            G=sp.hstack([scale_rows(original.G, short), selection(rows, len(short)).T]),
        )

    def invert(self, point: Point) -> Point:
        return without_more_variables(self.original, point)

    def apply(self, point: Point) -> Point:
        if point.x is None or point.dual is None:
            return Point()
        x = np.r_[point.x, self.original.G[self._rows] @ point.x]
        return Point(x, replace(point.dual, y=np.r_[point.dual.y, point.dual.z[self._rows]], tangent=x))
