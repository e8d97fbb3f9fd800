"""e_k of a symmetric matrix's eigenvalues."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from hfsolve.arrays import Array
from hfsolve.polynomials.elementary import Elementary
from hfsolve.polynomials.oracle import Jet, Oracle

# A complex matrix's eigenvectors take thirty times as long as a real one's. Beyond this order no contour is summed.
_MOST_CONTOUR_ORDER = 60


class Triangle(Protocol):
    """Rows that stand for a symmetric matrix."""

    order: int
    size: int

    def matrix(self, points: Array) -> Array: ...

    def vector(self, matrices: Array) -> Array: ...


class Spectrum:
    """A point in its eigenbasis. There the Hessian of p is e_k's on the diagonal, and a weight on each other entry."""

    def __init__(self, layout: Triangle, symmetric: Elementary, point: Array) -> None:
        self._layout = layout
        self.values, self.vectors = np.linalg.eigh(layout.matrix(point))
        self.of_values = symmetric.jet(self.values)

    @cached_property
    def second_derivatives(self) -> Array:
        """Of e_k at the eigenvalues, over e_k."""
        second = self.of_values.second(np.eye(len(self.values)))
        return (second + second.T) / 2

    def turned(self, points: Array) -> Array:
        return self.vectors.T @ self._layout.matrix(points) @ self.vectors

    def turned_back(self, matrices: Array) -> Array:
        return self._layout.vector(self.vectors @ matrices @ self.vectors.T)

    def turned_second(self, matrices: Array) -> Array:
        images = matrices * -self.second_derivatives
        places = np.arange(len(self.values))
        images[..., places, places] = matrices[..., places, places] @ self.second_derivatives
        return images

    def __call__(self, vectors: Array) -> Array:
        """A jet's `second`."""
        return np.array([self.turned_back(self.turned_second(self.turned(vector))) for vector in vectors])

    def jet(self) -> Jet:
        gradient = self._layout.vector((self.vectors * self.of_values.gradient) @ self.vectors.T)
        return Jet(self.of_values.log_value, gradient, self)


class OfEigenvalues(Oracle):
    def __init__(self, layout: Triangle, degree: int) -> None:
        self.size = layout.size
        self._layout = layout
        self.symmetric = Elementary(layout.order, degree)

    @property
    def operations(self) -> float:
        return float(self._layout.order) ** 2 * (100 + self._layout.order / 8)

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        matrices = self._layout.matrix(points)
        if np.iscomplexobj(points):  # symmetric, but not Hermitian
            values, vectors = np.linalg.eig(matrices)
            inverse = np.linalg.inv(vectors)
        else:
            values, vectors = np.linalg.eigh(matrices)
            inverse = vectors.mT
        logs, slopes = self.symmetric.log_evaluate(values)
        return logs, self._layout.vector((vectors * slopes[:, None, :]) @ inverse)

    def spectrum(self, point: Array) -> Spectrum:
        return Spectrum(self._layout, self.symmetric, point)

    def jet(self, point: Array) -> Jet:
        return self.spectrum(point).jet()

    def interior_jet(self, point: Array) -> Jet | bool:
        if not np.isfinite(point).all():
            return False
        spectrum = self.spectrum(point)
        return self.symmetric.contains(spectrum.values) and spectrum.jet()

    def contains(self, point: Array) -> bool:
        return bool(np.isfinite(point).all()) and self.symmetric.contains(
            np.linalg.eigvalsh(self._layout.matrix(point))
        )

    def power_sums(self, point: Array, direction: Array, shift: float) -> tuple[float, float]:
        if not np.isfinite(shift + point.sum() + direction.sum()):
            return np.nan, np.nan
        spectrum = self.spectrum(point + shift * direction)
        turned = spectrum.turned(direction)
        first = float(spectrum.of_values.gradient @ turned.diagonal())
        return first, first * first - float(np.vdot(spectrum.turned_second(turned), turned))

    def contour_sum(self, point: Array, direction: Array, shifts: Array, weights: Array) -> Array | None:
        if self._layout.order > _MOST_CONTOUR_ORDER:
            return None
        return super().contour_sum(point, direction, shifts, weights)
