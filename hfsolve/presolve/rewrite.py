"""What every rewrite of a problem offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point


class Rewrite(ABC):
    """`problem` is equivalent to `original`, and points and certificates pass between the two."""

    original: Problem
    problem: Problem

    @abstractmethod
    def invert(self, point: Point) -> Point:
        """From a point of `problem` to one of `original`."""

    @abstractmethod
    def apply(self, point: Point) -> Point:
        """From a starting point of `original` to one of `problem`."""

    def invert_value(self, value: float) -> float:
        return value


class SideBySideRewrite(Rewrite):
    """A rewrite that maps x to x and the dual to the dual. Each map is the identity unless it is overridden."""

    def invert(self, point: Point) -> Point:
        x = None if point.x is None else self.invert_x(point.x, point.ray)
        return Point(x, None if point.dual is None else self.invert_dual(point.dual, point.ray), point.ray)

    def apply(self, point: Point) -> Point:
        x = None if point.x is None else self.apply_x(point.x)
        return Point(x, None if point.dual is None else self.apply_dual(point.dual))

    def invert_x(self, x: Array, ray: bool) -> Array:
        return x

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return dual

    def apply_x(self, x: Array) -> Array:
        return x

    def apply_dual(self, dual: Dual) -> Dual:
        return dual
