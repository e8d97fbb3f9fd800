"""The cone of a polynomial that the user's own code evaluates."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Protocol, cast

import numpy as np

from hfsolve.cones.polynomial import UsersCone, as_direction, traced_program
from hfsolve.cones.protocol import Weights
from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.oracle import Oracle, logarithmic
from hfsolve.polynomials.program import MOST_DEGREE, Program
from hfsolve.polynomials.straight_line import instructions
from hfsolve.polynomials.symbolic import function_of, is_expression
from hfsolve.polynomials.tracing import Function, Untraceable
from hfsolve.polynomials.validation import checked_degree
from hfsolve.runtime.errors import InputError

# Interpolation along a line loses about half a digit for each degree.
_MOST_INTERPOLATED_DEGREE = 16
# Differences reach this share of the point's size.
_DIFFERENCE_SHARE = 0.01
# A polynomial's values on a line fit its degree to this share of the largest. So many lines are tried.
_MISFIT, _FITTED_LINES = 1e-7, 8
_METHODS = ("value", "gradient")


class UserPolynomial(Protocol):
    def value(self, x: Array) -> Any: ...

    def gradient(self, x: Array) -> Any: ...


class Custom(UsersCone):
    """`polynomial.value(x)` and `polynomial.gradient(x)` take one NumPy vector. A plain function may stand for both.

    If the value can be traced, its compiled `program` does the work. If not, the methods are called with complex
    vectors if they give the polynomial's values there, as plain arithmetic does. Otherwise those values are
    interpolated from real ones, which is slower and limited to degree 16.
    """

    name = "custom"

    def __init__(
        self,
        polynomial: UserPolynomial | Function,
        direction: Array | Sequence[float],
        *,
        log_weight: Weights = 0.0,
        inverse_weights: Weights = None,
    ) -> None:
        vector = as_direction(direction)
        polynomial = function_of(polynomial, None, len(vector)) if is_expression(polynomial) else polynomial
        if not (callable(polynomial) or all(callable(getattr(polynomial, name, None)) for name in _METHODS)):
            raise InputError(
                f"expected a function, or an object with the methods value and gradient, not {polynomial!r}"
            )
        methods = cast(UserPolynomial, polynomial) if all(hasattr(polynomial, name) for name in _METHODS) else None
        function = methods.value if methods else cast(Function, polynomial)
        oracle: Oracle
        try:
            oracle = traced_program(function, vector)
        except Untraceable:
            _require_polynomial(function, vector)
            oracle = _UserOracle(methods or _Differentiated(function, vector), vector)
        else:
            if methods:
                _require_true_gradient(methods, vector)
        super().__init__(oracle, vector, checked_degree(oracle, vector))
        self._take_terms(log_weight, inverse_weights)

    @property
    def program(self) -> list[list[Any]] | None:
        """As `.hyp.json` holds it; None if the polynomial could not be traced."""
        return instructions(self.oracle.nodes) if isinstance(self.oracle, Program) else None


def _number(function: Function, point: Array) -> float:
    value = function(point.copy())
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biufc":
        raise InputError(f"the function must return one number, not {value!r:.60}")
    return float(np.asarray(value).real.item())


def _require_polynomial(function: Function, direction: Array) -> None:
    """On lines through the cone and beyond it, where a kink or a root would show."""
    with np.errstate(all="ignore"):
        degree = np.log2(np.abs(np.divide(_number(function, 2 * direction), _number(function, direction))))
        if not (0.5 < degree < MOST_DEGREE and abs(degree - round(degree)) < 1e-6):
            return  # the tests of homogeneity name this fault
        nodes = np.polynomial.chebyshev.chebpts1(round(degree) + 6)
        units = np.where(direction != 0, np.abs(direction), largest(direction))
        for start, step in np.random.default_rng(0).standard_normal((_FITTED_LINES, 2, len(direction))) * units:
            values = np.array([_number(function, direction / 2 + start / 2 + 2 * node * step) for node in nodes])
            if np.isinf(values).any():
                continue
            terms = values @ np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1) / len(nodes)
            if not largest(terms[round(degree) + 1 :]) <= _MISFIT * largest(values):
                raise InputError(
                    f"the function is no polynomial: on a line, its values fit none of degree {degree:.0f}"
                )


class _Differentiated:
    """Along each axis a polynomial is its own interpolant, so differences of a high enough order are exact."""

    def __init__(self, function: Function, direction: Array) -> None:
        self.value = function
        with np.errstate(all="ignore"):
            degree = np.log2(np.abs(np.divide(function(2 * direction), function(direction.copy()))))
        if degree > _MOST_INTERPOLATED_DEGREE + 0.5:
            raise InputError(
                f"above degree {_MOST_INTERPOLATED_DEGREE}, a function that cannot be traced needs a gradient"
            )
        count = round(degree) + 1 if degree >= 1 else 2
        self._nodes = np.polynomial.chebyshev.chebpts1(count + count % 2)
        self._weights = np.linalg.inv(np.vander(self._nodes, increasing=True))[1]

    def gradient(self, x: Array) -> Array:
        step = _DIFFERENCE_SHARE * largest(x)
        values = [[self.value(x + step * node * axis) for node in self._nodes] for axis in np.eye(len(x))]
        return np.array(values) @ self._weights / step


def _call(polynomial: UserPolynomial, point: Array) -> Array:
    """The value, and then the gradient."""
    return np.r_[polynomial.value(point.copy()), polynomial.gradient(point.copy())]


def _require_true_gradient(polynomial: UserPolynomial, direction: Array) -> tuple[Array, Array, Array]:
    """Returns the point and the offset that were tried, and the slopes of `_call` there."""
    point, offset = np.random.default_rng(0).standard_normal((2, len(direction))) * largest(direction)
    point = direction + 0.1 * point
    if np.shape(polynomial.gradient(point.copy())) != point.shape:
        raise InputError(f"the gradient must have {len(direction)} entries, as the direction has")
    gradient = _call(polynomial, point)[1:]
    slopes = (_call(polynomial, point + 1e-6 * offset) - _call(polynomial, point - 1e-6 * offset)) / 2e-6
    if not abs(slopes[0] - gradient @ offset) <= 1e-4 * (np.abs(gradient) @ np.abs(offset)):
        raise InputError("the gradient does not agree with finite differences of the value")
    return point, offset, slopes


class _UserOracle(Oracle):
    def __init__(self, polynomial: UserPolynomial, direction: Array) -> None:
        self.size = len(direction)
        self._polynomial = polynomial
        point, offset, slopes = _require_true_gradient(polynomial, direction)
        at_point = self._call(point)
        self._takes_complex = self._follows_complex_step(point, offset, slopes)
        degree = round(float(at_point[1:] @ point / at_point[0])) if at_point[0] else 0
        if not self._takes_complex and degree > _MOST_INTERPOLATED_DEGREE:
            raise InputError(
                f"above degree {_MOST_INTERPOLATED_DEGREE}, value and gradient must accept complex vectors"
            )
        self._nodes = np.polynomial.chebyshev.chebpts1(min(max(degree, 1), _MOST_INTERPOLATED_DEGREE) + 1)

    def _call(self, point: Array) -> Array:
        return _call(self._polynomial, point)

    def _follows_complex_step(self, point: Array, offset: Array, slopes: Array) -> bool:
        try:
            with warnings.catch_warnings(action="error"):
                stepped = self._call(point + 1e-40j * offset).imag * 1e40
        except (TypeError, ValueError, RuntimeWarning):
            return False
        return all(
            largest((stepped - slopes)[part]) <= 1e-4 * largest(slopes[part]) for part in (slice(1), slice(1, None))
        )

    def _interpolate(self, point: Array) -> Array:
        height = largest(point.imag)
        width = max(height, 1e-3 * largest(point.real))
        samples = [self._call(point.real + node * width / (height or 1.0) * point.imag) for node in self._nodes]
        coefficients = np.polynomial.polynomial.polyfit(self._nodes, samples, len(self._nodes) - 1)
        return (1j * height / width) ** np.arange(len(coefficients)) @ coefficients

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        evaluate = self._interpolate if np.iscomplexobj(points) and not self._takes_complex else self._call
        table = np.array([evaluate(point) for point in points])
        return logarithmic(table[:, 0], table[:, 1:])
