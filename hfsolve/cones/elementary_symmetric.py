"""The derivative relaxations of the orthant: p = e_k."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.errors import InputError
from hfsolve.polynomials.elementary import Elementary


class ElementarySymmetric(HyperbolicCone):
    """`size` rows with `e_1, .., e_degree >= 0`. Degree 1 is a half-space, and degree `size` the orthant."""

    name = "elementary symmetric"

    def __init__(self, size: int, degree: int) -> None:
        if not 1 <= degree <= size:
            raise InputError(f"the degree must lie between 1 and the {size} rows, not {degree}")
        super().__init__(Elementary(size, degree), np.ones(size), degree)
