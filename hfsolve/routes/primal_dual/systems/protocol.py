"""A solver for the Newton system. With the scaling W and the program's operator G, that is

    (P + G'W'WG) x + A' multipliers = G'W' target + gain,    A x = shift,    remainder = target - W G x.

The dense, the arrow-shaped and the iterative one are in this folder. The direct solver for sparse rows and for
sparse blocks is `common/projection.py`, which MainAlgo's routes use too.
"""

from __future__ import annotations

from typing import Any, Protocol

from hfsolve.routes.common.least_squares import LeastSquares


class NewtonSystem(Protocol):
    def at(self, scaling: Any) -> LeastSquares:
        """Factored for this scaling. An earlier result must no longer be used."""
