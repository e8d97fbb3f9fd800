"""The derivative relaxations of the semidefinite cone: p is e_k of the matrix's eigenvalues."""

from __future__ import annotations

import numpy as np

from hfsolve.arrays import Array
from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.svec import Semidefinite
from hfsolve.errors import InputError
from hfsolve.polynomials.elementary import Elementary
from hfsolve.polynomials.oracle import Oracle


class PsdDerivative(HyperbolicCone):
    """The cone of the determinant's derivative of `order` along the identity, on rows as in `Semidefinite`."""

    name = "semidefinite derivative"

    def __init__(self, matrix_order: int, order: int) -> None:
        if not 0 <= order < matrix_order:
            raise InputError(f"the order counts derivatives, from 0 to {matrix_order - 1} for this matrix; not {order}")
        layout = Semidefinite(matrix_order)
        degree = matrix_order - order
        super().__init__(_OfEigenvalues(layout, degree), layout.vector(np.eye(matrix_order)), degree)


class _OfEigenvalues(Oracle):
    def __init__(self, layout: Semidefinite, degree: int) -> None:
        self.size = layout.size
        self._layout = layout
        self._symmetric = Elementary(layout.order, degree)

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        matrices = self._layout.matrix(points)
        if np.iscomplexobj(points):  # symmetric, but not Hermitian
            values, vectors = np.linalg.eig(matrices)
            inverse = np.linalg.inv(vectors)
        else:
            values, vectors = np.linalg.eigh(matrices)
            inverse = vectors.mT
        logs, slopes = self._symmetric.log_evaluate(values)
        return logs, self._layout.vector((vectors * slopes[:, None, :]) @ inverse)

    def contains(self, point: Array) -> bool:
        return bool(np.isfinite(point).all()) and self._symmetric.contains(
            np.linalg.eigvalsh(self._layout.matrix(point))
        )

    def hessian(self, point: Array) -> Array:
        """In the eigenbasis, the diagonal has e_k's Hessian, and each other entry a weight of its own."""
        layout = self._layout
        values, vectors = np.linalg.eigh(layout.matrix(point))
        turned = layout.vector(vectors.T @ layout.matrix(np.eye(self.size)) @ vectors)
        diagonal = turned[:, layout.rows == layout.columns]
        weights = self._symmetric.second_derivatives(values)
        return (
            diagonal @ self._symmetric.hessian(values) @ diagonal.T
            + (turned * weights[layout.rows, layout.columns]) @ turned.T
        )
