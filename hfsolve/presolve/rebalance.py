"""Move cones by their own automorphisms, so that a known point lies far from all of their spectral values.

A constraint such as `|x|^2 <= t` with a large t is thin in plain coordinates, and its scaling runs out of digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.rotated import RotatedSecondOrder, sums_and_differences
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, Sparse, join, scale_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.verify.spectral_coordinates import SpectralCoordinates

# A cone is moved when its two spectral value coordinates differ by this factor.
_ILL_CONDITIONED = 1e3
# A point in plain coordinates cannot show a larger one.
_MOST_CONDITION = 1e24


class ToSpectralCoordinates(SideBySideRewrite):
    """Squares in disguise become rotated cones, whose small spectral value keeps its digits."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        self._coordinates = SpectralCoordinates(original)
        self.problem = self._coordinates.problem

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return self._coordinates.restored(dual)

    def apply_dual(self, dual: Dual) -> Dual:
        return self._coordinates.turned(dual)


def _log_ratio(cone: SecondOrder, point: Array, first: Array, second: Array) -> Array:
    """Of the first spectral value to the second. An spectral value counts as at least what the cone demands of it."""
    sizes = np.abs(point)
    u, v = sizes[first], sizes[second]
    sizes[first] = sizes[second] = 0.0
    product = np.maximum(u * v, cone.tail_dot(sizes, sizes) / 2)
    ratio = np.where(product > 0, np.maximum(u, v) ** 2 / np.where(product > 0, product, 1.0), 1.0)
    return np.log(np.clip(ratio, 1.0, _MOST_CONDITION)) * np.sign(u - v)


def rebalance(problem: Problem, point: Point) -> Rebalance | None:
    """Slack and multiplier are ill-conditioned in opposite ways. Where only one side is given, it speaks for both."""
    sides = [] if point.x is None else [(problem.G @ point.x + problem.h, 1.0)]
    sides += [] if point.dual is None else [(point.dual.z, -1.0)]
    turns = []
    stretches = []
    for cone, rows in problem.cone_rows():
        turn = sp.eye_array(cone.size, format="csr")
        stretch = np.ones(cone.size)
        if isinstance(cone, SecondOrder | RotatedSecondOrder) and sides:
            plain = cone if isinstance(cone, SecondOrder) else cone.plain
            first = plain.heads
            second = plain.dominant(sides[0][0][rows]) if cone is plain else first + 1
            turn = sums_and_differences(cone.size, first, second) if cone is plain else turn
            logs = np.mean([sign * _log_ratio(plain, turn @ side[rows], first, second) for side, sign in sides], axis=0)
            factor = 2.0 ** np.round(np.where(np.abs(logs) > np.log(_ILL_CONDITIONED), logs, 0.0) / np.log(4))
            stretch[first] = 1 / factor
            stretch[second] = factor
        turns.append(turn)
        stretches.append(stretch)
    stretch = join(stretches)
    if (stretch == 1).all() or not np.isfinite(stretch).all():
        return None
    return Rebalance(problem, sp.csr_array(sp.block_diag(turns)), stretch)


class Rebalance(SideBySideRewrite):
    """The rows are multiplied by `turn stretch turn`, one factor at a time so that exact cancellations stay exact."""

    def __init__(self, original: Problem, turn: Sparse, stretch: Array) -> None:
        self.original = original
        self._turn = turn
        self._stretch = stretch
        G = turn @ scale_rows(sp.csr_array(turn @ original.G), stretch)
        self.problem = original.rewritten(G=G, h=turn @ (stretch * (turn @ original.h)))

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, z=self._turn @ (self._stretch * (self._turn @ dual.z)))

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, z=self._turn @ (self._turn @ dual.z / self._stretch))
