"""A polynomial as a sum of monomials."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hfsolve.arrays import Array
from hfsolve.errors import InputError
from hfsolve.polynomials.series import SeriesOracle, multiply, one_like
from hfsolve.polynomials.validation import MOST_DEGREE

Term = tuple[float, Sequence[int]]


class Monomials(SeriesOracle):
    """Each term is a coefficient and one exponent for each variable."""

    def __init__(self, terms: Sequence[Term], direction: Array, derivative: int) -> None:
        factors = []
        coefficients = []
        first = 0
        for index, (coefficient, exponents) in enumerate(terms):
            if len(exponents) != len(direction):
                raise InputError(
                    f"term {index} has {len(exponents)} exponents, but there are {len(direction)} variables"
                )
            if any(power < 0 or power != int(power) for power in exponents) or sum(exponents) > MOST_DEGREE:
                raise InputError(f"term {index} needs whole exponents from 0 that add up to at most {MOST_DEGREE}")
            if coefficient == 0:
                continue
            factors.append(np.repeat(np.arange(len(direction)), np.array(exponents, int)))
            coefficients.append(coefficient)
            first = index if len(factors) == 1 else first
            if len(factors[-1]) != len(factors[0]):
                degrees = f"term {first} has degree {len(factors[0])}, but term {index} has {len(factors[-1])}"
                raise InputError(f"the polynomial is not homogeneous: {degrees}")
        if not factors or len(factors[0]) == 0:
            raise InputError("the polynomial is constant")
        self._factors = np.array(factors).T
        self._coefficients = np.array(coefficients, float)[:, None]
        self._order = np.argsort(self._factors.ravel(), kind="stable")
        self._used, self._starts = np.unique(self._factors.ravel()[self._order], return_index=True)
        super().__init__(direction, derivative, self._factors.size)

    def expand(self, variables: Array) -> tuple[Array, Array]:
        factors = [variables[:, column] for column in self._factors]
        before = [one_like(factors[0]) * self._coefficients]
        for factor in factors:
            before.append(multiply(before[-1], factor))
        after = one_like(factors[0])
        partials = []
        for factor, earlier in zip(factors[::-1], before[-2::-1], strict=True):
            partials.append(multiply(earlier, after))
            after = multiply(after, factor)
        gradient = np.zeros_like(variables)
        gradient[:, self._used] = np.add.reduceat(np.concatenate(partials[::-1], 1)[:, self._order], self._starts, 1)
        return before[-1].sum(axis=1), gradient
