"""The derivative relaxations of the semidefinite cone: p is e_k of the matrix's eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from hfsolve.cones.elementary_symmetric import ElementarySymmetric
from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.protocol import Weights
from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, Sparse, largest
from hfsolve.linalg.dense.hessian_roots import DenseRoot, Root, floored
from hfsolve.paper.smoothing import Smoothed
from hfsolve.polynomials.oracle import Jet
from hfsolve.polynomials.spectral import OfEigenvalues, Spectrum
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError

# The Gram matrix is summed over pieces of about this many numbers.
_PIECE = 4_000_000
# Streaming a number through NumPy takes as long as this many operations of a matrix product.
_STREAM_COST = 60


class PsdDerivative(HyperbolicCone):
    """The cone of the determinant's derivative of `order` along the identity, on rows as in `Semidefinite`."""

    name = "semidefinite derivative"
    oracle: OfEigenvalues

    def __init__(
        self, matrix_order: int, order: int, *, log_weight: Weights = 0.0, inverse_weights: Weights = None
    ) -> None:
        matrix_order, order = whole_number("the matrix's order", matrix_order), whole_number("the order", order)
        if not 0 <= order < matrix_order:
            raise InputError(f"the order counts derivatives, from 0 to {matrix_order - 1} for this matrix; not {order}")
        self.layout = layout = Semidefinite(matrix_order)
        degree = matrix_order - order
        self._of_values = ElementarySymmetric(matrix_order, degree)
        super().__init__(OfEigenvalues(layout, degree), (layout.rows == layout.columns).astype(float), degree)
        self._take_terms(log_weight, inverse_weights)

    @property
    def plain_cone(self) -> Semidefinite | None:
        """The same cone, if no derivative is taken."""
        return self.layout if self.degree == self.layout.order else None

    def units_at(self, point: Array) -> Array:
        return np.full(self.size, largest(point))

    def implied_sizes(self, sizes: Array) -> Array:
        """Among many constants one is always small, which is no small unit.

        At degree k, a diagonal entry can fall to about minus the k-th largest. The diagonal bounds the other entries.
        """
        rows, columns = self.layout.rows, self.layout.columns
        diagonal = sizes[rows == columns]
        roots = np.sqrt(np.maximum(diagonal, np.sort(diagonal)[-self.degree]))
        return np.maximum(sizes, roots[rows] * roots[columns])

    def centre_within(self, sizes: Array) -> Array:
        return sizes * self.identity()

    def _eigenvalues(self, point: Array) -> Array:
        return self._of_values.eigenvalues(np.linalg.eigvalsh(self.layout.matrix(point)))

    def _nearest(self, point: Array) -> Array:
        values, vectors = np.linalg.eigh(self.layout.matrix(point))
        return self.layout.vector((vectors * self._of_values.project(values)) @ vectors.T)

    def least(self, point: Array) -> float:
        if not np.isfinite(point).all():
            return -np.inf
        return self._of_values.least(np.linalg.eigvalsh(self.layout.matrix(point)))

    def smooth(self, point: Array, mu: float) -> Smoothed:
        values, vectors = np.linalg.eigh(self.layout.matrix(point))
        smoothed = self._of_values.smooth(values, mu)
        return smoothed._replace(gradient=self.layout.vector((vectors * smoothed.gradient) @ vectors.T))

    def curvature_diagonal(self, point: Array, jet: Jet) -> Array:
        """Entry (i, j) has about the mean of the eigenbasis's weights, under the squares of the eigenvectors' rows."""
        spectrum = self._spectrum(point, jet)
        squares = spectrum.vectors**2
        weights = np.sqrt(np.maximum(spectrum.second_derivatives.sum(axis=1), 0.0) / len(squares))
        return (squares @ weights)[self.layout.rows] * (squares @ weights)[self.layout.columns]

    def _spectrum(self, point: Array, jet: Jet) -> Spectrum:
        return jet.second if isinstance(jet.second, Spectrum) else self.oracle.remembered(point)

    def hessian_root(self, point: Array, jet: Jet) -> Root:
        return _EigenbasisRoot(self.layout, self._spectrum(point, jet))

    def witness(self, dual: Array, near: Array, accuracy: float = 0.0) -> Array:
        """It has the dual's eigenvectors. The diagonal of an interior point, in any basis, is interior for e_k."""
        if not np.isfinite(dual).all():
            return np.zeros(self.size)
        values, vectors = np.linalg.eigh(self.layout.matrix(dual))
        diagonal = np.einsum("ij,ij->j", self.layout.matrix(near) @ vectors, vectors)
        return self.layout.vector((vectors * self._of_values.witness(values, diagonal, accuracy)) @ vectors.T)


class _EigenbasisRoot:
    """Turns a matrix into the eigenbasis. There the diagonal takes e_k's root, and each other entry a factor."""

    def __init__(self, layout: Semidefinite, spectrum: Spectrum) -> None:
        self._layout = layout
        self._spectrum = spectrum
        gradient, second = spectrum.of_values.gradient, spectrum.second_derivatives
        self._on_diagonal = np.flatnonzero(layout.rows == layout.columns)
        self._diagonal_root = DenseRoot(gradient, second)
        weights = np.maximum(second, 1e-16 * np.outer(gradient, gradient))
        self._factors = np.sqrt(floored(weights[layout.rows, layout.columns]))

    def _scaled(self, rows: Array, factors: Array, on_diagonal: Callable[[Array], Array]) -> Array:
        scaled = rows * factors
        scaled[..., self._on_diagonal] = on_diagonal(rows[..., self._on_diagonal])
        return scaled

    def _turned(self, points: Array) -> Array:
        return self._layout.vector(self._spectrum.turned(points))

    def _turned_back(self, points: Array) -> Array:
        return self._spectrum.turned_back(self._layout.matrix(points))

    def apply(self, point: Array) -> Array:
        return self._scaled(self._turned(point), self._factors, self._diagonal_root.apply)

    def adjoint(self, covector: Array) -> Array:
        return self._turned_back(self._scaled(covector, self._factors, self._diagonal_root.adjoint))

    def undo(self, point: Array) -> Array:
        return self._turned_back(self._scaled(point, 1 / self._factors, self._diagonal_root.undo))

    def undo_adjoint(self, covector: Array) -> Array:
        return self._scaled(self._turned(covector), 1 / self._factors, self._diagonal_root.undo_adjoint)

    def gram(self, operator: Sparse) -> Array:
        touched = np.flatnonzero(np.diff(operator.indptr))
        variables = operator.shape[1]
        if _STREAM_COST * len(touched) > 4 * variables * self._layout.order:
            scaled = self.apply(operator.T.toarray())
            return scaled @ scaled.T
        gram = np.zeros((variables, variables))
        for piece in self._scaled_pieces(operator[touched].T.tocsr(), touched):
            gram += piece @ piece.T
        return gram

    def _scaled_pieces(self, columns: Sparse, touched: Array) -> Iterator[Array]:
        """Some rows of `W operator` at a time, from the outer products of the eigenvectors' rows that it touches."""
        layout = self._layout
        rows, others = (self._spectrum.vectors[ends[touched]] for ends in (layout.rows, layout.columns))
        rows = rows * (layout.weights[touched] / 2)[:, None]
        yield self._diagonal_root.apply(columns @ (2 * rows * others))
        waiting: list[Array] = []
        for first, start in enumerate(self._on_diagonal[:-1].tolist()):
            entries = rows[:, first, None] * others[:, first + 1 :] + others[:, first, None] * rows[:, first + 1 :]
            waiting.append(columns @ entries * (2**0.5 * self._factors[start + 1 : start + layout.order - first]))
            if sum(part.size for part in waiting) > _PIECE or first == layout.order - 2:
                yield np.hstack(waiting)
                waiting = []
