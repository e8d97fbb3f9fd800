"""Concave functions of a dense symmetric matrix M.

Each has a gradient `W W'`. In a basis Q, with `E = Q' dM Q`, its negative second derivative is

    sum over j != k of pairs_jk E_jk^2  +  diag(E)' block diag(E).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.outer.dense import Whitening, upper_factor
from hfsolve.paper.smoothing import soft_minimum

# An eigenvector this light changes no gradient.
NEGLIGIBLE_WEIGHT = 1e-12


class Curvature(NamedTuple):
    """The diagonal of `pairs` is free, and is chosen to give it a low rank."""

    basis: Array
    pairs: Array
    block: Array


class Derivatives(NamedTuple):
    """`root` is W. The last two are those of an `Evaluation`."""

    value: float
    root: Array
    curvature: Callable[[], Curvature]
    smoothing_error: float = 0.0
    plane_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class LogAndInverse:
    """`w ln det M - trace(C' M^-1 C) + constant`."""

    weight: float
    C: Array | None
    constant: float = 0.0

    def whitened(self, by: Whitening) -> LogAndInverse:
        """As a function of `U'M U`."""
        C = None if self.C is None else by.transform.T @ self.C
        return LogAndInverse(self.weight, C, self.constant + self.weight * by.log_determinant)

    def at(self, whitening: Whitening, softness: float) -> Derivatives:
        U, weight = whitening.transform, self.weight
        value = self.constant + weight * whitening.log_determinant
        if self.C is None:
            return Derivatives(value, weight**0.5 * U, lambda: self._curvature(U, np.zeros(len(U))))
        C = U.T @ self.C
        root = upper_factor(np.vstack([weight**0.5 * np.eye(len(U)), C.T])).T if weight else C

        def curvature() -> Curvature:
            values, axes = np.linalg.eigh(C @ C.T)
            return self._curvature(U @ axes, np.maximum(values, 0.0))

        return Derivatives(value - float(np.vdot(C, C)), U @ root, curvature)

    def _curvature(self, basis: Array, values: Array) -> Curvature:
        pairs = self.weight + values + values[:, None]
        return Curvature(basis, pairs, np.diag(pairs.diagonal()))


def smoothing_curvature(values: Array, weights: Array, mu: float) -> tuple[Array, Array]:
    """The pairs and the block of (3.8), for eigenvalues with these weights."""
    distances = np.maximum(np.abs(values - values[:, None]) / mu, 1e-100)
    pairs = np.maximum(weights, weights[:, None]) / mu * -np.expm1(-distances) / distances
    return pairs, (np.diag(weights) - np.outer(weights, weights)) / mu


@dataclass(frozen=True, eq=False)
class LeastEigenvalue:
    """The paper's smoothing (3.8) of the most t with `M - t C C'` semidefinite, for a definite M.

    It takes the eigenvalues of the inverse, whose largest keep their digits whatever the units.
    """

    C: Array

    def whitened(self, by: Whitening) -> LeastEigenvalue:
        return replace(self, C=by.transform.T @ self.C)

    def at(self, whitening: Whitening, softness: float) -> Derivatives:
        C = whitening.transform.T @ self.C
        inverses, axes = np.linalg.eigh(C @ C.T)
        values = 1 / np.maximum(inverses, np.finfo(float).eps * inverses[-1])
        mu = max(softness, np.finfo(float).eps * values[-1])
        least, value, weights = soft_minimum(values, mu)
        basis, counts = whitening.transform @ axes * np.sqrt(values), weights > NEGLIGIBLE_WEIGHT
        weights = weights * counts / (weights @ counts)

        def curvature() -> Curvature:
            pairs, block = smoothing_curvature(values, weights, mu)
            units = np.outer(values, values)
            return Curvature(whitening.transform @ axes, pairs * units, block * units)

        root = basis[:, counts] * np.sqrt(weights[counts])
        return Derivatives(value, root, curvature, least - value, float(weights @ values) - value)


class LogElementary:
    """`w ln e_k` of M's eigenvalues. No congruence leaves that as it is."""

    def __init__(self, order: int, degree: int, weight: float) -> None:
        from hfsolve.polynomials.elementary import Elementary  # the other functions need no kernel

        self._polynomial, self._weight = Elementary(order, degree), weight

    def of_matrix(self, matrix: Array) -> Derivatives | None:
        if not np.isfinite(matrix).all():
            return None
        values, axes = np.linalg.eigh(matrix)
        if not self._polynomial.contains(values):
            return None
        jet, weight = self._polynomial.jet(values), self._weight

        def curvature() -> Curvature:
            second = jet.second(np.eye(len(values)))
            second = weight * (second + second.T) / 2
            return Curvature(axes, second, weight * np.outer(jet.gradient, jet.gradient) - second)

        return Derivatives(weight * jet.log_value, axes * np.sqrt(weight * np.maximum(jet.gradient, 0.0)), curvature)


MatrixFunction = LogAndInverse | LeastEigenvalue | LogElementary
