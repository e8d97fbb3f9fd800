"""The feasible points of each side, and the radial step that makes more of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.feasibility.inward import radial_point
from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.programs.packed import PackedAssembly
from hfsolve.routes.splitting.iteration import Iterate

# The radial step goes this much further inside, relatively and absolutely, which keeps its point clear of rounding.
_FURTHER, _LEAST_STEP = 1.01, 1e-9


class Candidate(NamedTuple):
    """A point on one side's equations: its part in the cones, unweighted, and the unknowns that go with that."""

    in_cones: Array
    x: Array
    y: Array


class Side(ABC):
    """`best` is feasible, and `interior` strictly so. `value` is that of `best`, with the sign of a cost."""

    is_dual = False

    def __init__(self, assembly: PackedAssembly) -> None:
        self._assembly, self._program = assembly, assembly.program
        self.interior: Candidate | None = None
        self.best: Candidate | None = None
        self.value = np.inf

    @abstractmethod
    def of(self, iterate: Iterate, weights: Array) -> Candidate: ...

    @abstractmethod
    def cost(self, candidate: Candidate) -> float: ...

    @abstractmethod
    def point(self, candidate: Candidate) -> Point: ...

    def keep(self, candidate: Candidate) -> None:
        """For a feasible point."""
        if (cost := self.cost(candidate)) < self.value:
            self.best = candidate
            self.value = cost

    def keep_interior(self, candidate: Candidate) -> None:
        self.interior = candidate
        self.keep(candidate)

    def forget_best(self) -> None:
        self.best = None
        self.value = np.inf

    def pull_inside(self, candidate: Candidate) -> None:
        """Keep the radial projection of a point that may lie outside the cones."""
        if (e := self.interior) is None:
            return
        try:
            least = -self._program.cone.lift(candidate.in_cones, e.in_cones, self.is_dual)
        except LinAlgError:
            self.interior = None
            return
        least = _FURTHER * min(least, 0.0) - _LEAST_STEP
        self.keep(Candidate(*(radial_point(given, own, least) for given, own in zip(candidate, e, strict=True))))


class PrimalSide(Side):
    def of(self, iterate: Iterate, weights: Array) -> Candidate:
        return Candidate(iterate.slack / weights, iterate.x, np.zeros(0))

    def cost(self, candidate: Candidate) -> float:
        return self._program.objective(candidate.x)

    def point(self, candidate: Candidate) -> Point:
        return Point(candidate.x)


class DualSide(Side):
    """Its x is the tangent point of a quadratic objective."""

    is_dual = True

    def of(self, iterate: Iterate, weights: Array) -> Candidate:
        return Candidate(iterate.z * weights, iterate.x, iterate.y)

    def cost(self, candidate: Candidate) -> float:
        program = self._program
        (z, x, y) = candidate
        curvature = 0.0 if program.P is None else float(x @ (program.P @ x)) / 2
        return float(program.constant @ z - program.b @ y) + curvature - program.offset

    def point(self, candidate: Candidate) -> Point:
        return Point(dual=self._assembly.dual(candidate.y, candidate.in_cones, candidate.x))
