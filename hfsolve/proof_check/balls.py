"""Floating-point arithmetic with bounds on its error. It assumes IEEE doubles that round to nearest, in any order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, row_lengths

UNIT = 2.0**-53
# More than underflow can take from any sum here.
TINY = 1e-290
# The data may be this many roundings away from the user's: one for a file's decimals, and some for its reader.
DATA_ROUNDINGS = 8

# Called with the seconds, on a nominal core, that the next piece of work will take. It may raise Unproved.
CountWork = Callable[[float], None]


class Unproved(Exception):
    """With the reason."""


def require(holds: Any, reason: str) -> None:
    if not (np.count_nonzero(holds) == holds.size if isinstance(holds, np.ndarray) else holds):
        raise Unproved(reason)


def gamma(roundings: Any) -> Any:
    """Bounds the relative error of so many roundings, with a hundredth to spare for those of the bound itself."""
    return (roundings + 2) * (1.01 * UNIT)


class Ball(NamedTuple):
    """Each true value lies within `radius` of `centre`. A radius of zero means exactly that."""

    centre: Array
    radius: Array

    @property
    def low(self) -> Array:
        return np.where(self.radius == 0, self.centre, np.nextafter(self.centre - self.radius, -np.inf))

    @property
    def high(self) -> Array:
        return np.where(self.radius == 0, self.centre, np.nextafter(self.centre + self.radius, np.inf))

    def part(self, places: Any) -> Ball:
        return Ball(self.centre[places], self.radius[places])


def affine(matrix: Any, point: Ball, constant: Any = 0.0) -> Ball:
    """`matrix point + constant`, for data that are dense or stored by rows."""
    sizes, magnitudes = abs(matrix), np.abs(point.centre) + point.radius
    error, constant_sizes = gamma(row_lengths(matrix) + DATA_ROUNDINGS), abs(constant)
    radius = error * (sizes.dot(magnitudes) + constant_sizes) + (1 + error) * sizes.dot(point.radius)
    has_terms = np.sign(sizes.dot(np.sign(magnitudes)) + constant_sizes)
    result = Ball(matrix.dot(point.centre) + constant, radius + TINY * has_terms)
    require(np.isfinite(result), "a value overflows")
    return result


def dot(left: Ball, right: Ball) -> Ball:
    """Of one entry. `left` stands for the data here, so its own radius is added."""
    product = affine(left.centre[None], right)
    spread = left.radius @ (np.abs(right.centre) + right.radius)
    return Ball(product.centre, product.radius + (1 + gamma(len(left.radius))) * spread + TINY * left.radius.any())


def norm_above(sizes: Array) -> float:
    return float(np.sqrt((1 + gamma(len(sizes))) * (sizes @ sizes) + TINY * sizes.any()) * (1 + gamma(1)))


def log(values: Array) -> Ball:
    """Of positive numbers, by the series of artanh: NumPy promises no accuracy for its own."""
    fraction, exponent = np.frexp(values)
    is_small = fraction < 0.7
    fraction, exponent = fraction * (1 + is_small), exponent - is_small
    ratio = (fraction - 1) / (fraction + 1)
    series = np.zeros(np.shape(values))
    for odd in range(25, 0, -2):  # the ratio is below 0.18, so the rest is below 1e-20 of the sum
        series = series * (ratio * ratio) + 1 / odd
    whole, part = exponent * 0.6931471805599453, 2 * ratio * series
    return Ball(whole + part, gamma(12) * (np.abs(whole) + np.abs(part)))
