"""What a first-order method maximises, and what it reports."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import nan
from typing import NamedTuple

from hfsolve.linalg.arrays import Array
from hfsolve.paper.smoothing import Smoothed


class Objective(NamedTuple):
    """A concave function on an affine set.

    `evaluate` gives None outside the function's domain. `ascent` turns its gradient, a covector, into the projected
    gradient of the computational inner product. A point may carry trailing coordinates that the covector lacks.
    """

    evaluate: Callable[[Array], Smoothed | None]
    ascent: Callable[[Array], Array]


class Step(NamedTuple):
    """One computed gradient. It is `accepted` if its point is an iterate, and not just a trial."""

    point: Array
    least: float
    value: float
    lipschitz: float
    accepted: bool
    # AGM's a. Gradients averaged with these weights vanish faster than the last one does.
    weight: float = 0.0


def plain_step(point: Array, accepted: bool = True) -> Step:
    """For a method that maximises no smoothing."""
    return Step(point, nan, nan, nan, accepted)


# From an objective, a start and an estimate of L, to the steps; they end where no progress is possible.
Stepper = Callable[[Objective, Array, float], Iterator[Step]]


def pair(covector: Array, vector: Array) -> float:
    return float(covector @ vector[: len(covector)])
