"""General hyperbolic cones, in exact arithmetic: their terms cancel far beyond what a ball of doubles can hold."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import SQRT2, Array
from hfsolve.polynomials.program import ADD, CONSTANT, MULTIPLY, SCALE
from hfsolve.proof_check.balls import TINY, Ball, CountWork, Unproved, gamma, require
from hfsolve.proof_check.cones import matrix_entries
from hfsolve.proof_check.definite import is_semidefinite
from hfsolve.proof_check.integers import Rationals, exact

# Seconds for a product of two integers, for each degree; and for a node of a program, for each degree too.
_PRODUCT, _NODE = 5e-8, 3e-6
# The same for a product of two long integers, for each pair of their 30-bit digits.
_DIGIT_PRODUCT = 1e-9


def contains(cone: Any, point: Ball | Rationals, is_decimal: bool, count_work: CountWork) -> bool:
    """The first two kinds of cone hold the orthant and the semidefinite cone, so a point below the ball decides."""
    ball = point.ball() if isinstance(point, Rationals) else point
    if not (ball.centre.any() or ball.radius.any()):
        return True
    if cone.name == "elementary symmetric":
        entries = point if isinstance(point, Rationals) else Rationals.of_data(ball.low)
        return all(row[-1] >= 0 for row in _prefixes(entries.numerators, cone.degree, count_work))
    if cone.name == "semidefinite derivative":
        return min(spectral_sums(cone, ball, count_work)[0]) >= 0
    require(isinstance(point, Rationals), "the cone of a program takes only exact points")
    return _is_interior(cone, point[0], is_decimal, count_work)


def normal(cone: Any, witness: Array, is_decimal: bool, count_work: CountWork) -> Ball:
    """A point of the dual cone: the gradient of p at an interior point, scaled to a largest entry of 1."""
    point = Rationals.of_data(witness).numerators
    if cone.name == "elementary symmetric":
        before, after = _prefixes(point, cone.degree, count_work), _prefixes(point[::-1], cone.degree - 1, count_work)
        is_interior = all(row[-1] > 0 for row in before)
        gradient = np.sum([a[:-1] * b[-2::-1] for a, b in zip(before, after[::-1], strict=False)], axis=0)
    elif cone.name == "semidefinite derivative":
        sums, matrix, _ = spectral_sums(cone, Ball(witness, np.zeros(cone.size)), count_work)
        is_interior, gradient = min(sums) > 0, matrix[cone.layout.rows, cone.layout.columns]
    else:
        is_interior = _is_interior(cone, point, is_decimal, count_work)
        gradient = Rationals.of(_log_gradient(_nodes(cone, is_decimal), point.tolist(), count_work)).numerators
    require(is_interior, f"the witness for the {cone.name} cone is not interior")
    centre, radius = Rationals(gradient, np.abs(gradient).max()).ball()
    if cone.name == "semidefinite derivative":
        centre = np.where(cone.layout.rows == cone.layout.columns, centre, SQRT2 * centre)
    return Ball(centre, 2 * radius + gamma(2) * np.abs(centre))


def dual_interior(cone: Any, is_decimal: bool, count_work: CountWork) -> Ball:
    """A point of the dual cone with the unit ball around it.

    From degree 2 on, the points of e_k's cones have `<e, s> >= |s|`. For any p, the dual holds `g + t` if
    `t' H^-1 t <= 1`, where g and H are the barrier's gradient and Hessian at e.
    """
    require(cone.degree > 1, "the dual of a half-space has no interior")
    if cone.name in ("elementary symmetric", "semidefinite derivative"):
        return Ball(cone.identity(), np.zeros(cone.size))
    count_work(_NODE * cone.oracle.operations * (3 + cone.size / 10) + _PRODUCT * 100 * cone.size**2)
    direction, unit = Rationals.of_data(cone.identity(), is_decimal)
    axes = np.eye(cone.size, dtype=int).astype(object)
    slopes = _log_gradient(_nodes(cone, is_decimal), list(map(_Linear, direction, axes)), count_work)
    first = np.array([_Linear.of(slope, axes).value for slope in slopes], object)
    second = np.array([_Linear.of(slope, axes).slopes for slope in slopes], object)
    value = Fraction(first @ direction) / cone.degree  # Euler's identity
    rows, columns = np.triu_indices(cone.size)
    hessian = (np.outer(first, first) - value * second)[rows, columns] * (unit / value) ** 2
    matrix = np.zeros((cone.size, cone.size))
    matrix[rows, columns] = hessian.astype(float)
    radius = Fraction(max(np.linalg.eigvalsh(matrix, "U")[0] / 2, 0.0) ** 0.5)
    shifted = Rationals.of((hessian - radius**2 * (rows == columns).astype(object)).tolist()).ball()
    require(radius > 0 and is_semidefinite(rows, columns, shifted, count_work), "the polynomial's cone holds a line")
    return Rationals.of((first * (unit / value / radius)).tolist()).ball()


@dataclass
class _Linear:
    """A value with its derivatives by each variable."""

    value: Any
    slopes: Array

    @staticmethod
    def of(number: Any, like: Array) -> _Linear:
        return number if isinstance(number, _Linear) else _Linear(number, np.zeros(len(like), object))

    def __add__(self, other: Any) -> _Linear:
        other = _Linear.of(other, self.slopes)
        return _Linear(self.value + other.value, self.slopes + other.slopes)

    def __mul__(self, other: Any) -> _Linear:
        other = _Linear.of(other, self.slopes)
        return _Linear(self.value * other.value, self.slopes * other.value + other.slopes * self.value)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> _Linear:
        return self * -1

    def __gt__(self, number: Any) -> bool:
        return bool(self.value > number)


def _prefixes(point: Array, degree: int, count_work: CountWork) -> list[Array]:
    """Entry i of row j is e_j of the first i numbers."""
    count_work(_PRODUCT * len(point) * degree * (degree + 8))
    rows = [np.ones(len(point) + 1, object)]
    for _ in range(degree):
        count_work(0.0)
        rows.append(np.concatenate([np.zeros(1, object), np.cumsum(point * rows[-1][:-1])]))
    return rows


def spectral_sums(cone: Any, point: Ball, count_work: CountWork) -> tuple[list[int], Array, int]:
    """e_1 to e_k and e_k's gradient, at a whole multiple of a matrix below the ball; and that multiple.

    They come from the recurrence of Faddeev and LeVerrier.
    """
    layout = cone.layout
    count_work(_PRODUCT * layout.order**3 * cone.degree * (1 + cone.degree / 8))
    entries = matrix_entries(layout, point)
    centre, radius = np.zeros((2, layout.order, layout.order))
    for matrix, part in zip((centre, radius), entries, strict=True):
        matrix[layout.rows, layout.columns] = matrix[layout.columns, layout.rows] = part
    row_radii = (1 + gamma(layout.order)) * radius.sum(axis=1) + TINY * radius.any(axis=1)
    np.fill_diagonal(centre, Ball(centre.diagonal().copy(), row_radii).low)
    numerators, multiple = Rationals.of_data(centre.ravel())
    matrix = numerators.reshape(centre.shape)
    identity = np.eye(layout.order, dtype=int).astype(object)
    sums, following = [], identity
    for j in range(1, cone.degree + 1):
        gradient, product = following, np.empty_like(following)
        for row, entries in zip(product, matrix, strict=True):
            count_work(0.0)
            row[:] = entries @ following
        sums.append(np.trace(product) // j)  # the characteristic polynomial has integer coefficients
        following = sums[-1] * identity - product
    return sums, gradient, multiple


def _nodes(cone: Any, is_decimal: bool) -> list[tuple[int, int, int, Fraction | int]]:
    if not hasattr(cone.oracle, "nodes"):
        raise Unproved("the polynomial is code that cannot be traced")
    numbers = {value: exact(value, is_decimal) for value in np.unique(cone.oracle.nodes["number"]).tolist()}
    plain = {value: int(number) if number.denominator == 1 else number for value, number in numbers.items()}
    return [(operation, i, j, plain[number]) for operation, i, j, _, number in cone.oracle.nodes.tolist()]


def _is_interior(cone: Any, point: Array, is_decimal: bool, count_work: CountWork) -> bool:
    """With real roots, it is exactly when all coefficients of `p(point + t e)` have one sign."""
    count_work(_NODE * cone.oracle.operations * cone.degree / 3)
    nodes = _nodes(cone, is_decimal)
    direction = Rationals.of_data(cone.identity(), is_decimal).numerators
    lines: list[Any] = list(np.stack([point, direction], axis=1))
    last_use = {operand: k for k, (_, i, j, _) in enumerate(nodes) for operand in (i, j)}
    for k, (operation, i, j, number) in enumerate(nodes):
        count_work(0.0)
        left, right = lines[i], lines[j]
        if operation == MULTIPLY:
            lines.append(_product(left, right, count_work))
        elif operation in (SCALE, CONSTANT):
            lines.append(left * number if operation == SCALE else np.array([number], object))
        else:
            lines.append(total := np.zeros(max(len(left), len(right)), object))
            total[: len(left)] = left
            total[: len(right)] += right if operation == ADD else -right
        for operand in (i, j):
            lines[operand] = None if last_use[operand] == k else lines[operand]
    coefficients, beyond = lines[-1][: cone.degree + 1], lines[-1][cone.degree + 1 :]
    return not beyond.any() and bool((coefficients > 0).all() or (coefficients < 0).all())


def _digits(number: Fraction | int) -> float:
    """A fraction costs several times as much, for its common divisors."""
    return 1 + (number.numerator.bit_length() + 4 * number.denominator.bit_length()) / 30


def _product(left: Array, right: Array, count_work: CountWork) -> Array:
    """Of two polynomials in t, in pieces between which the work can stop."""
    short, long = sorted((left, right), key=len)
    seconds = _DIGIT_PRODUCT * len(long) * _digits(short[0]) * _digits(long[0])
    total = np.zeros(len(left) + len(right) - 1, object)
    for power, coefficient in enumerate(short):
        count_work(seconds)
        total[power : power + len(long)] += coefficient * long
    return total


def _log_gradient(
    nodes: list[tuple[int, int, int, Fraction | int]], point: list[Any], count_work: CountWork
) -> list[Fraction | int]:
    """Up to a positive factor, by reverse-mode differentiation."""
    values = list(point)
    for operation, i, j, number in nodes:
        count_work(0.0)
        if operation in (SCALE, CONSTANT):
            values.append(number * (values[i] if operation == SCALE else 1))
        else:
            right = values[j]
            values.append(
                values[i] * right if operation == MULTIPLY else values[i] + (right if operation == ADD else -right)
            )
    slopes: list[Any] = [0] * (len(values) - 1) + [1 if values[-1] > 0 else -1]
    for operation, i, j, number in reversed(nodes):
        count_work(0.0)
        slope = slopes.pop()
        if operation == MULTIPLY:
            slopes[i] += slope * values[j]
            slopes[j] += slope * values[i]
        elif operation == SCALE:
            slopes[i] += slope * number
        elif operation != CONSTANT:
            slopes[i] += slope
            slopes[j] += slope if operation == ADD else -slope
    return slopes
