"""The cone of a polynomial that is given as monomials or as a straight-line program."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hfsolve.arrays import Array
from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.errors import InputError
from hfsolve.polynomials.monomials import Monomials, Term
from hfsolve.polynomials.oracle import Oracle
from hfsolve.polynomials.straight_line import StraightLine
from hfsolve.polynomials.validation import checked_degree


def as_direction(direction: Array | Sequence[float]) -> Array:
    vector = np.array(direction, float)
    if vector.ndim != 1 or len(vector) == 0 or not np.isfinite(vector).all():
        raise InputError("the direction must be a list of finite numbers")
    return vector


class Polynomial(HyperbolicCone):
    """The component around `direction` of the set where p is not zero; or that of p's `derivative` along it.

    `terms` are pairs of a coefficient and one exponent for each row. For `program`, see docs/formats.md.
    """

    name = "polynomial"

    def __init__(
        self,
        direction: Array | Sequence[float],
        *,
        terms: Sequence[Term] | None = None,
        program: Sequence[Sequence[Any]] | None = None,
        derivative: int = 0,
    ) -> None:
        vector = as_direction(direction)
        if (terms is None) == (program is None):
            raise InputError("a polynomial has either terms or a program")

        def oracle(order: int) -> Oracle:
            return Monomials(terms, vector, order) if terms is not None else StraightLine(program or (), vector, order)

        degree = checked_degree(oracle(0), vector)
        if not 0 <= derivative < degree:
            raise InputError(f"the derivative's order must lie between 0 and {degree - 1}, not {derivative}")
        super().__init__(oracle(derivative), vector, degree - derivative)
