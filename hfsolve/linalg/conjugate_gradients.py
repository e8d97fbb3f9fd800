"""Preconditioned conjugate gradients."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hfsolve.linalg.arrays import Array, largest

Map = Callable[[Array], Array]


def conjugate_gradients(
    multiply: Map,
    right: Array,
    accuracy: float,
    most: int,
    precondition: Map | None = None,
    tolerance: float = math.inf,
) -> Array:
    """From zero, until the preconditioned residual is `accuracy` times the first, or `most` products are spent.

    It also goes on while an entry of the plain residual exceeds `tolerance`.
    """
    solution = np.zeros(len(right))
    residual = right.copy()
    direction = residual.copy() if precondition is None else precondition(residual)
    square = residual @ direction
    goal = accuracy**2 * square
    for _ in range(most if square > 0 else 0):
        image = multiply(direction)
        if not (curvature := direction @ image) > 0:
            break
        solution += square / curvature * direction
        residual -= square / curvature * image
        preconditioned = residual if precondition is None else precondition(residual)
        previous, square = square, residual @ preconditioned
        if not square > goal and (tolerance == math.inf or not largest(residual) > tolerance):
            break
        direction *= square / previous
        direction += preconditioned
    return solution
