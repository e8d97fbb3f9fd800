"""A solver for the Newton system. With the scaling W and the program's operator G, that is

    (P + G'W'WG) x + A' multipliers = G'W' rhs_z + rhs_x,    A x = rhs_y,    residual = rhs_z - W G x.

So x minimises `|W G x - rhs_z|^2 / 2 + x'Px / 2 - rhs_x.x` subject to `A x = rhs_y`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

from hfsolve.linalg.arrays import Array


class Solution:
    """Few callers want the residual, so it is computed when it is asked for, which must be before the next update."""

    def __init__(self, x: Array, multipliers: Array, residual: Callable[[], Array]) -> None:
        self.x, self.multipliers, self._residual = x, multipliers, residual

    @cached_property
    def residual(self) -> Array:
        return self._residual()


class Factorisation(Protocol):
    def solve(
        self,
        rhs_z: Array | None = None,
        rhs_x: Array | None = None,
        rhs_y: Array | None = None,
        accurate: bool = False,
        tolerance: float = 0.0,
    ) -> Solution:
        """None stands for zero. An iterative solver may leave errors up to `tolerance` in the first equations."""

    def contradictions(self) -> tuple[Array | None, Array | None]:
        """A y with `A'y = 0 < b.y`, and an x that no constraint sees with `c.x < 0`, where there seem to be such."""


class NewtonSystem(Protocol):
    def update(self, scaling: Any) -> Factorisation:
        """For this scaling. An earlier factorisation must no longer be used."""
