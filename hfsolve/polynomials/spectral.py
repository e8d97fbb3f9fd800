"""e_k of a symmetric matrix's eigenvalues."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.elementary import Elementary
from hfsolve.polynomials.oracle import Jet, Oracle
from hfsolve.polynomials.power_traces import SparseLine

# A complex matrix's eigenvectors take thirty times as long as a real one's. Beyond this order no contour is summed.
_MOST_CONTOUR_ORDER = 60
# From this order on, and up to this degree, a sparse matrix does without its eigenvalues.
_LARGE_ORDER, _MOST_TRACE_DEGREE = 80, 40


class Triangle(Protocol):
    """Rows that stand for a symmetric matrix."""

    order: int
    size: int
    rows: Array
    columns: Array
    weights: Array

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
        self._remembered: tuple[Array, Spectrum] | None = None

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

    def remembered(self, point: Array) -> Spectrum:
        """Of a point that is asked about again and again, as the distinguished direction is."""
        kept = self._remembered
        if kept is None or not np.array_equal(kept[0], point):
            kept = self._remembered = point.copy(), self.spectrum(point)
        return kept[1]

    def _sparse_line(self, point: Array, direction: Array | None = None) -> SparseLine | None:
        """None unless that is both quicker than an eigendecomposition and about as accurate."""
        layout, degree = self._layout, self.symmetric.degree
        if layout.order < _LARGE_ORDER or degree > _MOST_TRACE_DEGREE:
            return None
        used = point != 0 if direction is None else (point != 0) | (direction != 0)
        if np.count_nonzero(used) * degree > layout.size:
            return None
        places = np.flatnonzero(used)
        entries = (point[places] + 1j * (0.0 if direction is None else direction[places])) / layout.weights[places]
        line = SparseLine(layout.order, layout.rows[places], layout.columns[places], entries, degree)
        return line if line.is_accurate and line.sums[-1, 0] else None

    def _sparse_jet(self, point: Array, line: SparseLine) -> Jet:
        log_value = float(np.log(abs(line.sums[-1, 0])) - self.symmetric.degree * np.log(line.scale))
        return Jet(log_value, self._layout.vector(line.log_gradient()), lambda vectors: self.remembered(point)(vectors))

    def jet(self, point: Array) -> Jet:
        line = self._sparse_line(point)
        return self.spectrum(point).jet() if line is None else self._sparse_jet(point, line)

    def interior_jet(self, point: Array) -> Jet | bool:
        if not np.isfinite(point).all():
            return False
        if (line := self._sparse_line(point)) is not None:
            return bool((line.sums[:, 0] > 0).all()) and self._sparse_jet(point, line)
        spectrum = self.spectrum(point)
        return self.symmetric.contains(spectrum.values) and spectrum.jet()

    def contains(self, point: Array) -> bool:
        if not np.isfinite(point).all():
            return False
        if (line := self._sparse_line(point)) is not None:
            return bool((line.sums[:, 0] > 0).all())
        return self.symmetric.contains(np.linalg.eigvalsh(self._layout.matrix(point)))

    def power_sums(self, point: Array, direction: Array, shift: float) -> tuple[float, float]:
        if not np.isfinite(shift + point.sum() + direction.sum()):
            return np.nan, np.nan
        shifted = point + shift * direction
        if (line := self._sparse_line(shifted, direction)) is not None:
            first, second = (line.sums[-1, 1:] / line.sums[-1, 0]).tolist()
            return first, first * first - 2 * second
        spectrum = self.spectrum(shifted) if shift else self.remembered(point)
        turned = spectrum.turned(direction)
        first = float(spectrum.of_values.gradient @ turned.diagonal())
        return first, first * first - float(np.vdot(spectrum.turned_second(turned), turned))

    def contour_sum(self, point: Array, direction: Array, shifts: Array, weights: Array) -> Array | None:
        if self._layout.order > _MOST_CONTOUR_ORDER:
            return None
        return super().contour_sum(point, direction, shifts, weights)
