"""Exact arithmetic, on arrays of Python's integers over one denominator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array
from hfsolve.model.provenance import SHORT, significant_digits
from hfsolve.proof_check.balls import TINY, UNIT, Ball, require


def exact(value: float, is_decimal: bool) -> Fraction:
    """The number that a datum stands for."""
    if not is_decimal:
        return Fraction(value)
    text = repr(value)
    require(significant_digits(text) <= SHORT, "the reader has rounded a number")
    return Fraction(Decimal(text))  # no arithmetic, so the caller's context plays no part


class Rationals(NamedTuple):
    """The denominator is positive."""

    numerators: Array
    denominator: int

    @staticmethod
    def of(fractions: Sequence[Fraction | int]) -> Rationals:
        common = math.lcm(*{value.denominator for value in fractions})
        return Rationals(np.array([v.numerator * (common // v.denominator) for v in fractions], object), common)

    @staticmethod
    def of_data(values: Array, is_decimal: bool = False) -> Rationals:
        distinct, places = np.unique(values, return_inverse=True)
        numerators, denominator = Rationals.of([exact(value, is_decimal) for value in distinct.tolist()])
        return Rationals(numerators[places], denominator)

    def part(self, places: Any) -> Rationals:
        return Rationals(self.numerators[places], self.denominator)

    def dot(self, other: Rationals) -> Fraction:
        return Fraction(int(self.numerators @ other.numerators), self.denominator * other.denominator)

    def ball(self) -> Ball:
        """Python rounds a quotient of integers correctly."""
        require(np.abs(self.numerators).max(initial=0) < self.denominator << 1000, "a value overflows")
        centre = (self.numerators / self.denominator).astype(float)
        return Ball(centre, 2 * UNIT * np.abs(centre) + TINY * (self.numerators != 0))


def affine(matrix: Any, point: Rationals, constant: Array, is_decimal: bool) -> Rationals:
    """`matrix point + constant`."""
    rows = sp.csr_array(matrix)
    data, denominator = Rationals.of_data(np.r_[rows.data, constant], is_decimal)
    totals = data[rows.nnz :] * point.denominator
    if rows.nnz:
        used = np.flatnonzero(np.diff(rows.indptr))
        totals[used] += np.add.reduceat(data[: rows.nnz] * point.numerators[rows.indices], rows.indptr[used])
    return Rationals(totals, denominator * point.denominator)


def rounded_up(value: Fraction) -> float:
    require(abs(value) < 1e300, "a value overflows")
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)
