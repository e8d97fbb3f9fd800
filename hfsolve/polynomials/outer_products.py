"""e_k of the eigenvalues of `M(s) = sum s_i a_i a_i'`."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.outer.dense import gram
from hfsolve.polynomials.oracle import Jet
from hfsolve.polynomials.spectral import OfEigenvalues, Triangle


class OuterProducts:
    """Rows that stand for a symmetric matrix. `vector` is the adjoint of `matrix`."""

    def __init__(self, vectors: Array) -> None:
        self.vectors = vectors
        self.size, self.order = vectors.shape

    def matrix(self, points: Array) -> Array:
        return gram(self.vectors, points) if points.ndim == 1 else np.array(list(map(self.matrix, points)))

    def vector(self, matrices: Array) -> Array:
        if matrices.ndim > 2:
            return np.array(list(map(self.vector, matrices)))
        forms: Array = np.einsum("ij,ij->i", self.vectors @ matrices, self.vectors)
        return forms


class OfOuterProducts(OfEigenvalues):
    """`log_factor` is added to ln p, for vectors that have been whitened."""

    def __init__(self, vectors: Array, degree: int, log_factor: float = 0.0) -> None:
        self.layout = OuterProducts(vectors)
        self._log_factor = log_factor
        super().__init__(cast(Triangle, self.layout), degree)

    @property
    def operations(self) -> float:
        return super().operations + self.size * self.layout.order**2 / 8

    def _sparse_line(self, point: Array, direction: Array | None = None) -> None:
        return None

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        logs, gradients = super().log_evaluate(points)
        return logs + self._log_factor, gradients

    def _with_factor(self, jet: Any) -> Any:
        return jet._replace(log_value=jet.log_value + self._log_factor) if isinstance(jet, Jet) else jet

    def jet(self, point: Array) -> Jet:
        return cast(Jet, self._with_factor(super().jet(point)))

    def interior_jet(self, point: Array) -> Jet | bool:
        return cast(Jet | bool, self._with_factor(super().interior_jet(point)))
