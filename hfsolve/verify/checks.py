"""What the verifier finds at a point of either side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Dual

FEASIBILITY = 1e-6


@dataclass(frozen=True, eq=False)
class PrimalCheck:
    """`outside` is the cones' part of the residual. `absolute` is the residual with nothing allowed for rounding.

    `violations` tells for each scaling group how much must be added to it to bring its group into the cone.
    It is empty where there is only rounding.
    """

    x: Array
    objective: float
    residual: float
    outside: float
    absolute: float
    violations: Array
    # False if Lanczos's method, and no factorisation, decided that a block is semidefinite.
    proved: bool = True
    # Whether no linear row is violated by much more than its own constant and the rounding of its terms can excuse.
    is_plainly_feasible: bool = True

    @property
    def feasible(self) -> bool:
        return self.residual <= FEASIBILITY


@dataclass(frozen=True, eq=False)
class DualCheck:
    """`equations` holds the absolute errors, and `weights` the multipliers' `sizes` on each scaling group."""

    dual: Dual
    bound: float
    residual: float
    absolute: float
    equations: Array
    sizes: Array | Callable[[], Array]

    @property
    def weights(self) -> Array:
        return self.sizes() if callable(self.sizes) else self.sizes

    @property
    def feasible(self) -> bool:
        return self.residual <= FEASIBILITY
