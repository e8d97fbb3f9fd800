"""The cone of a polynomial that the user's own class evaluates."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from hfsolve.arrays import Array, largest
from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.polynomial import as_direction
from hfsolve.errors import InputError
from hfsolve.polynomials.oracle import Oracle, logarithmic
from hfsolve.polynomials.validation import checked_degree

# Interpolation along a line loses about half a digit for each degree.
_MOST_INTERPOLATED_DEGREE = 16


class UserPolynomial(Protocol):
    def value(self, x: Array) -> Any: ...

    def gradient(self, x: Array) -> Any: ...


class Custom(HyperbolicCone):
    """`polynomial.value(x)` and `polynomial.gradient(x)` take one NumPy vector.

    They are called with complex vectors if they give the polynomial's values there, as plain arithmetic does. If not,
    those values are interpolated from real ones, which is slower and limited to degree 16.
    """

    name = "custom"

    def __init__(self, polynomial: UserPolynomial, direction: Array | Sequence[float]) -> None:
        vector = as_direction(direction)
        oracle = _UserOracle(polynomial, vector)
        super().__init__(oracle, vector, checked_degree(oracle, vector))


class _UserOracle(Oracle):
    def __init__(self, polynomial: UserPolynomial, direction: Array) -> None:
        self.size = len(direction)
        self._polynomial = polynomial
        point, offset = np.random.default_rng(0).standard_normal((2, self.size)) * largest(direction)
        point = direction + 0.1 * point
        if np.shape(polynomial.gradient(point.copy())) != point.shape:
            raise InputError(f"the gradient must have {self.size} entries, as the direction has")
        at_point = self._call(point)
        slopes = (self._call(point + 1e-6 * offset) - self._call(point - 1e-6 * offset)) / 2e-6
        if not abs(slopes[0] - at_point[1:] @ offset) <= 1e-4 * (np.abs(at_point[1:]) @ np.abs(offset)):
            raise InputError("the gradient does not agree with finite differences of the value")
        self._takes_complex = self._follows_complex_step(point, offset, slopes)
        degree = round(float(at_point[1:] @ point / at_point[0])) if at_point[0] else 0
        if not self._takes_complex and degree > _MOST_INTERPOLATED_DEGREE:
            raise InputError(
                f"above degree {_MOST_INTERPOLATED_DEGREE}, value and gradient must accept complex vectors"
            )
        self._nodes = np.polynomial.chebyshev.chebpts1(min(max(degree, 1), _MOST_INTERPOLATED_DEGREE) + 1)

    def _call(self, point: Array) -> Array:
        """The value, and then the gradient."""
        return np.r_[self._polynomial.value(point.copy()), self._polynomial.gradient(point.copy())]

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
