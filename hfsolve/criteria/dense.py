"""A function of a dense matrix as a term: of weights on outer products, or of the matrix's own rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hfsolve.cones.svec import Semidefinite
from hfsolve.criteria.protocol import Evaluation, Term, as_array, between
from hfsolve.criteria.spectral import Curvature, Derivatives, LeastEigenvalue, LogElementary, MatrixFunction
from hfsolve.linalg.arrays import SQRT2, Array, Matrix
from hfsolve.linalg.outer import dense
from hfsolve.linalg.outer.dense import Whitening
from hfsolve.runtime.costs import DENSE_FLOP, EIGEN_CUBE, STREAM

# From so many operations in a pass on, single precision pays for its conversions.
_SINGLE_OPERATIONS = 1e6
# Against the largest: an eigenvalue of the pairs' weights that changes no Newton step.
_NEGLIGIBLE = 1e-11


def _of_matrix(function: MatrixFunction, matrix: Array, softness: float) -> tuple[Derivatives, Whitening | None] | None:
    if isinstance(function, LogElementary):
        return (found := function.of_matrix(matrix)) and (found, None)
    return (whitening := dense.cholesky_whitening(matrix)) and (function.at(whitening, softness), whitening)


class _OnMatrix(Evaluation):
    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives
        self.value, self.smoothing_error, self.plane_offset = (
            derivatives.value,
            derivatives.smoothing_error,
            derivatives.plane_offset,
        )

    @cached_property
    def _curvature(self) -> Curvature:
        return self._derivatives.curvature()

    def _diagonal_of(self, turned: Array, others: Array | None = None) -> Array:
        """For the outer products of these rows in the curvature's basis, or between those of two sets."""
        _, pairs, block = self._curvature
        squares = turned**2
        images = squares @ (pairs + block - np.diag(pairs.diagonal()))
        return np.einsum("ij,ij->i", images, squares) if others is None else images @ (others**2).T

    def _root_of(self, diagonals: Array, entries: Array) -> Array:
        """From each change's diagonal and its entries above that, in rows."""
        _, pairs, block = self._curvature
        weights = SQRT2 * np.sqrt(np.maximum(pairs[np.triu_indices(len(pairs), 1)], 0.0))
        return np.hstack([diagonals @ dense.semidefinite_root(block)[0], entries * weights]).T


class OuterProductTerm(Term):
    """Of `M = held + sum s_i a_i a_i'`. Where a matrix is held, the vectors have been whitened already."""

    saves_by_rows = True

    def __init__(self, vectors: Array, function: MatrixFunction, degree: int, held: Array | None = None) -> None:
        self.vectors, self.function, self.degree, self.held = vectors, function, degree, held
        self.is_smoothed = isinstance(function, LeastEigenvalue)
        order = vectors.shape[1]
        self.seconds = vectors.size * (STREAM + 2 * DENSE_FLOP * order) * vectors.itemsize / 8 + EIGEN_CUBE * order**3

    def at(self, s: Array, softness: float) -> Evaluation | None:
        found: tuple[Derivatives, Whitening | None] | None
        if self.held is None and not isinstance(self.function, LogElementary):
            whitening = dense.whitening(self.vectors, s)
            found = whitening and (self.function.at(whitening, softness), whitening)
        else:
            matrix = dense.gram(self.vectors, s)
            found = _of_matrix(self.function, matrix if self.held is None else matrix + self.held, softness)
        return found and _OnOuterProducts(self, s, *found)

    def curvature_seconds(self, columns: int) -> float:
        order = self.vectors.shape[1]
        return columns**2 * (STREAM + DENSE_FLOP * order) * (2 + self.is_smoothed * order / 2)


class _OnOuterProducts(_OnMatrix):
    def __init__(self, term: OuterProductTerm, s: Array, derivatives: Derivatives, whitening: Whitening | None) -> None:
        super().__init__(derivatives)
        self._term, self._s, self._whitening = term, s, whitening

    @property
    def witness(self) -> Array:
        return self._derivatives.root

    @cached_property
    def gradient(self) -> Array:
        return dense.squared_norms(self._term.vectors, self._derivatives.root)

    def diagonal(self) -> Array:
        function, vectors = self._term.function, self._term.vectors
        if getattr(function, "C", 0) is None:
            return self.gradient**2 / function.weight  # type: ignore[union-attr]
        basis = self._curvature.basis
        flops = 4.0 * vectors.size * len(basis)
        return np.concatenate(
            dense.in_pieces(lambda rows: self._diagonal_of(vectors[rows] @ basis), len(vectors), len(basis), flops)
        )

    def _reached(self, columns: Matrix) -> tuple[Array, Matrix]:
        """The vectors that the columns reach, in the curvature's basis; and those rows of the columns."""
        rows = np.flatnonzero(abs(columns).sum(axis=1))
        return self._term.vectors[rows] @ self._curvature.basis, columns if len(rows) == columns.shape[0] else columns[
            rows
        ]

    def curvature(self, columns: Matrix) -> Matrix:
        turned, columns = self._reached(columns)
        _, pairs, block = self._curvature
        if len(turned) > len(pairs) ** 2 / 2:
            root = self._root(turned, columns)
            return root.T @ root
        squares = turned**2
        form = squares @ (block - np.diag(pairs.diagonal())) @ squares.T
        lengths = np.sqrt(np.abs(pairs).max(axis=1))
        weights, axes = np.linalg.eigh(pairs / lengths / lengths[:, None])
        for place in np.flatnonzero(np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max()):
            products = (turned * (lengths * axes[:, place])) @ turned.T
            products *= products
            products *= weights[place]
            form += products
        return between(columns, form)

    def _root(self, turned: Array, columns: Matrix) -> Array:
        entries = [columns.T @ (turned[:, row, None] * turned[:, row + 1 :]) for row in range(turned.shape[1])]
        return self._root_of(columns.T @ turned**2, np.hstack(entries))

    def curvature_root(self, columns: Matrix) -> Matrix | None:
        order = self._term.vectors.shape[1]
        return self._root(*self._reached(columns)) if order * (order + 1) < columns.shape[1] else None

    def on_rows(self, rows: Array, is_rough: bool) -> Term:
        term, by = self._term, self._whitening
        vectors, function, order = term.vectors, term.function, term.vectors.shape[1]
        transform = np.eye(order) if by is None else by.transform
        others = self._s.copy()
        others[rows] = 0.0
        held = dense.gram(vectors, others, transform) if others.any() else np.zeros((order, order))
        if term.held is not None:
            held += transform.T @ term.held @ transform
        is_single = is_rough and by is not None and not term.is_smoothed and len(rows) * order**2 > _SINGLE_OPERATIONS
        chosen = dense.product(vectors[rows], transform, np.float32 if is_single else float)
        if by is not None and not isinstance(function, LogElementary):
            function = function.whitened(by)
        return OuterProductTerm(chosen, function, term.degree, held)


class TriangleTerm(Term):
    """Of the matrix that the rows list, as in `Semidefinite`."""

    def __init__(self, layout: Semidefinite, function: MatrixFunction, degree: int) -> None:
        self.layout, self.function, self.degree = layout, function, degree
        self.is_smoothed = isinstance(function, LeastEigenvalue)
        self.seconds = EIGEN_CUBE * layout.order**3 + 10 * STREAM * layout.size

    def at(self, s: Array, softness: float) -> Evaluation | None:
        found = _of_matrix(self.function, self.layout.matrix(s), softness)
        return found and _OnTriangle(self.layout, found[0])

    def curvature_seconds(self, columns: int) -> float:
        return columns * (self.seconds + DENSE_FLOP * columns * self.layout.size)


class _OnTriangle(_OnMatrix):
    def __init__(self, layout: Semidefinite, derivatives: Derivatives) -> None:
        super().__init__(derivatives)
        self._layout = layout

    @cached_property
    def gradient(self) -> Array:
        return self._layout.vector(self._derivatives.root @ self._derivatives.root.T)

    def diagonal(self) -> Array:
        basis = self._curvature.basis
        return np.abs(self._diagonal_of(basis, basis))[self._layout.rows, self._layout.columns]

    def _root(self, columns: Matrix) -> Array:
        basis, above = self._curvature.basis, np.triu_indices(self._layout.order, 1)

        def part(piece: slice) -> Array:
            turned = basis.T @ self._layout.matrix(as_array(columns[:, piece]).T) @ basis
            return self._root_of(turned.diagonal(axis1=1, axis2=2), turned[:, *above])

        return np.hstack(dense.in_pieces(part, columns.shape[1], basis.size, 0.0))

    def curvature(self, columns: Matrix) -> Matrix:
        root = self._root(columns)
        return root.T @ root

    def curvature_root(self, columns: Matrix) -> Matrix | None:
        return self._root(columns) if 2 * columns.shape[0] < columns.shape[1] else None
