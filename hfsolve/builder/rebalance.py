"""Move second-order cones by their own automorphisms, so that a known point lies far from both of their edges.

A constraint such as `|x|^2 <= t` with a large t is thin in plain coordinates, and its scaling runs out of digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.arrays import Array, Sparse
from hfsolve.builder.rewrite import SideBySideRewrite
from hfsolve.cones.rotated import RotatedSecondOrder, sums_and_differences
from hfsolve.cones.second_order import SecondOrder
from hfsolve.problem import Problem
from hfsolve.result import Dual

# A cone is moved when its two edge coordinates differ by this factor.
_LOPSIDED = 1e3


def rebalance(problem: Problem, x: Array) -> Rebalance | None:
    slack = problem.G @ x + problem.h
    turns, stretches = [], []
    for cone, rows in problem.cone_rows():
        turn, stretch = sp.eye_array(cone.size, format="csr"), np.ones(cone.size)
        if isinstance(cone, SecondOrder | RotatedSecondOrder):
            plain = cone if isinstance(cone, SecondOrder) else cone.plain
            first = plain.heads
            second = _largest_tails(plain, slack[rows]) if cone is plain else first + 1
            turn = sums_and_differences(cone.size, first, second) if cone is plain else turn
            edges = np.abs(turn @ slack[rows])
            u, v = edges[first], edges[second]
            edges[first] = edges[second] = 0.0
            product = np.maximum(u * v, plain.tail_dot(edges, edges) / 2)
            ratio = np.where(product > 0, np.maximum(u, v) ** 2 / np.where(product > 0, product, 1.0), 1.0)
            factor = np.where(ratio > _LOPSIDED, np.minimum(ratio, 1e24), 1.0) ** np.where(u > v, -0.5, 0.5)
            stretch[first], stretch[second] = factor, 1 / factor
        turns.append(turn)
        stretches.append(stretch)
    if all((stretch == 1).all() for stretch in stretches):
        return None
    return Rebalance(problem, sp.csr_array(sp.block_diag(turns)), np.concatenate(stretches))


def _largest_tails(cone: SecondOrder, slack: Array) -> Array:
    sizes = np.abs(slack)
    sizes[cone.heads] = -1.0
    return np.lexsort((-sizes, cone.spread(cone.heads)))[cone.heads]


class Rebalance(SideBySideRewrite):
    """The rows are multiplied by `turn stretch turn`, one factor at a time so that exact cancellations stay exact."""

    def __init__(self, original: Problem, turn: Sparse, stretch: Array) -> None:
        self.original, self._turn, self._stretch = original, turn, stretch
        G = turn @ (sp.diags_array(stretch) @ (turn @ original.G))
        self.problem = replace(original, G=G, h=turn @ (stretch * (turn @ original.h)))

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, z=self._turn @ (self._stretch * (self._turn @ dual.z)))

    def apply_dual(self, dual: Dual) -> Dual:
        return replace(dual, z=self._turn @ (self._turn @ dual.z / self._stretch))
