"""Rewrites in a row, as a value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from hfsolve.model.problem import Problem
from hfsolve.model.result import Point
from hfsolve.presolve.rewrite import Rewrite


@dataclass(frozen=True, eq=False)
class Chain:
    """Each rewrite takes the problem of the one before, and the first takes `original`."""

    original: Problem
    rewrites: tuple[Rewrite, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.rewrites[-1].problem if self.rewrites else self.original

    def then(self, rewrites: Rewrite | Iterable[Rewrite]) -> Chain:
        more = (rewrites,) if isinstance(rewrites, Rewrite) else tuple(rewrites)
        return Chain(self.original, self.rewrites + more)

    def invert(self, point: Point) -> Point:
        for rewrite in reversed(self.rewrites):
            point = rewrite.invert(point)
        return point

    def apply(self, point: Point) -> Point:
        for rewrite in self.rewrites:
            point = rewrite.apply(point)
        return point

    def invert_value(self, value: float) -> float:
        for rewrite in reversed(self.rewrites):
            value = rewrite.invert_value(value)
        return value

    @property
    def swaps_sides(self) -> bool:
        """Whether the last problem's objective is the original's bound, and its bound the objective."""
        return self.invert_value(1.0) * self.original.sign * self.problem.sign < 0
