"""A polynomial as a sum of monomials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.program import ADD, MOST_DEGREE, MULTIPLY, NODE, SCALE
from hfsolve.polynomials.series import ExpandableProgram
from hfsolve.runtime.arguments import wrong_type
from hfsolve.runtime.errors import InputError

Term = tuple[float, Sequence[int]]


class Factors(NamedTuple):
    """Terms whose size does not grow with the number of variables: each lists a variable once for each power."""

    coefficients: Array
    degrees: Array
    variables: Array


class Monomials(ExpandableProgram):
    """Each term is a coefficient and one exponent for each variable."""

    def __init__(self, terms: Sequence[Term] | Factors, direction: Array, derivative: int) -> None:
        super().__init__(term_nodes(terms, len(direction)), direction, derivative)


def factors_of(exponents: Sequence[int], size: int, index: int) -> Array:
    if len(exponents) != size:
        raise InputError(f"term {index} has {len(exponents)} exponents, but there are {size} variables")
    powers = np.asarray(exponents, float)
    if not ((powers >= 0) & (powers == np.floor(powers))).all() or powers.sum() > MOST_DEGREE:
        raise InputError(f"term {index} needs whole exponents from 0 that add up to at most {MOST_DEGREE}")
    return np.repeat(np.arange(size), powers.astype(np.int64))


def term_nodes(terms: Sequence[Term] | Factors, size: int) -> Array:
    if not isinstance(terms, Factors):
        try:
            lists = [factors_of(exponents, size, index) for index, (_, exponents) in enumerate(terms)]
            coefficients = np.array([coefficient for coefficient, _ in terms], float).reshape(len(lists))
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise wrong_type("the terms", "pairs of a coefficient and a list of exponents", terms) from None
        terms = Factors(coefficients, np.array([len(part) for part in lists], int), np.concatenate([[], *lists]))
    if not np.isfinite(terms.coefficients).all():
        raise InputError("a coefficient is infinite or NaN")
    used = np.flatnonzero(terms.coefficients)
    degrees = terms.degrees[used]
    if len(others := used[degrees != degrees[:1]]):
        found = f"term {used[0]} has degree {degrees[0]}, but term {others[0]} has {terms.degrees[others[0]]}"
        raise InputError(f"the polynomial is not homogeneous: {found}")
    if degrees.max(initial=0) > MOST_DEGREE:
        raise InputError(f"the degree exceeds {MOST_DEGREE}")
    if not degrees.any():
        raise InputError("the polynomial is constant")
    factors = terms.variables[np.repeat(terms.coefficients != 0, terms.degrees)].reshape(len(used), -1).astype(np.int64)
    return _shared_products(np.sort(factors, axis=1), terms.coefficients[used], size)


def _shared_products(factors: Array, coefficients: Array, size: int) -> Array:
    """Terms that begin alike share those products. The sum is taken in pairs, which keeps its rounding small."""
    levels: list[Array] = []

    def put(operation: int, left: Array, right: Array | int = 0, number: Array | float = 0.0) -> Array:
        first = size + sum(map(len, levels))
        levels.append(nodes := np.zeros(len(left), NODE))
        nodes["operation"], nodes["left"], nodes["right"], nodes["number"] = operation, left, right, number
        return first + np.arange(len(left))

    values = factors[:, 0]
    for column in factors.T[1:]:
        pairs, which = np.unique(values * size + column, return_inverse=True)
        values = put(MULTIPLY, *np.divmod(pairs, size))[which]
    is_scaled = (coefficients != 1) | (len(values) == 1)
    values = np.r_[values[~is_scaled], put(SCALE, values[is_scaled], number=coefficients[is_scaled])]
    while (half := len(values) // 2) > 0:
        values = np.r_[values[2 * half :], put(ADD, values[:half], values[half : 2 * half])]
    return np.concatenate(levels)
