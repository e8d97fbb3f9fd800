"""A cone's matrix M(s) under a congruence, in balls: for determinant cones, and semidefinite ones with terms.

Any upper triangular U will do, so the solver's own code may choose it. What is proved rests on `U'M U` alone.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hfsolve.linalg.arrays import SQRT2, Array, row_lengths
from hfsolve.linalg.outer import dense
from hfsolve.proof_check.balls import DATA_ROUNDINGS, TINY, Ball, CountWork, gamma, norm_above, require
from hfsolve.proof_check.cones import matrix_entries
from hfsolve.runtime.costs import DENSE_FLOP, STREAM

# Rows are turned so many numbers at a time.
_PIECE = 500_000


class MatrixBall(NamedTuple):
    """The true matrix lies within `error` of `centre`, in the Frobenius norm."""

    centre: Array
    error: float

    @property
    def distance_from_identity(self) -> float:
        return (1 + gamma(1)) * (norm_above((self.centre - np.eye(len(self.centre))).ravel()) + self.error)

    @property
    def trace(self) -> Ball:
        diagonal = self.centre.diagonal()
        radius = gamma(len(diagonal)) * np.abs(diagonal).sum() + 1.01 * len(diagonal) ** 0.5 * self.error
        return Ball(np.array(diagonal.sum()), np.array(radius))


def _lengths(rows: Array) -> Array:
    """From above."""
    return np.sqrt((1 + gamma(rows.shape[1] + 2)) * np.einsum("ij,ij->i", rows, rows) + TINY * rows.any(axis=1))


def _turned(vectors: Any, U: Array) -> tuple[Array, Array, Array]:
    """The rows `a_i' U`, their lengths, and bounds on the lengths of their errors."""
    terms = vectors.shape[1] if isinstance(vectors, np.ndarray) else row_lengths(vectors)
    errors = 1.01 * gamma(terms + DATA_ROUNDINGS) * (abs(vectors) @ (_lengths(U) + TINY))
    return (rows := vectors @ U), _lengths(rows), errors


def _pieces(cone: Any, count: int, width: int, count_work: CountWork) -> list[slice]:
    count_work(count * width * (8 * STREAM + 4 * DENSE_FLOP * cone.order))
    length = max(_PIECE // width, 1)
    return [slice(first, first + length) for first in range(0, count, length)]


def _whole(cone: Any, point: Ball) -> tuple[Array, Array]:
    """A semidefinite cone's matrix, and its radii."""
    centre, radius = np.zeros((2, cone.order, cone.order))
    for matrix, part in zip((centre, radius), matrix_entries(cone, point), strict=True):
        matrix[cone.rows, cone.columns] = matrix[cone.columns, cone.rows] = part
    return centre, radius


def congruence(cone: Any, point: Array, count_work: CountWork) -> Array:
    """A U that takes M(point) near to the identity."""
    count_work(DENSE_FLOP * cone.order**3 + 10 * STREAM * cone.order**2)
    if isinstance(getattr(cone, "vectors", None), np.ndarray):
        found = dense.whitening(cone.vectors, point)
    else:
        matrix = cone.matrix(point)
        found = dense.cholesky_whitening(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    require(found is not None, f"the point is not seen to lie inside its {cone.name} cone")
    return np.triu(found.transform)  # type: ignore[union-attr]


def turned_matrix(cone: Any, point: Ball, U: Array, count_work: CountWork) -> MatrixBall:
    """`U'M U` for every point of the ball."""
    if cone.name != "determinant":
        count_work(8 * DENSE_FLOP * cone.order**3)
        centre, radius = _whole(cone, point)
        errors = np.abs(U.T) @ (radius + gamma(2 * cone.order) * np.abs(centre)) @ np.abs(U)
        return MatrixBall(U.T @ centre @ U, 1.01 * norm_above(errors.ravel()) + TINY)
    used = np.flatnonzero((point.centre != 0) | (point.radius != 0))
    total, error = np.zeros((cone.order, cone.order)), TINY
    for piece in _pieces(cone, len(used), cone.order, count_work):
        count_work(0.0)
        weights, radii = point.part(used[piece])
        rows, lengths, errors = _turned(cone.vectors[used[piece]], U)
        total += rows.T @ (weights[:, None] * rows)
        error += np.abs(weights) @ (errors * (2 * lengths + errors) + gamma(2 * len(used)) * lengths**2)
        error += radii @ (lengths + errors) ** 2
    return MatrixBall(total, 1.01 * float(error))


def whitened(cone: Any, point: Ball, count_work: CountWork) -> tuple[Array, MatrixBall]:
    """U and `U'M U`. Raises Unproved unless that lies within 1/2 of the identity, so that M is definite."""
    U = congruence(cone, point.centre, count_work)
    turned = turned_matrix(cone, point, U, count_work)
    require(turned.distance_from_identity < 0.5, f"the point is not seen to lie inside its {cone.name} cone")
    return U, turned


def forms(cone: Any, U: Array, middle: MatrixBall | None, count_work: CountWork) -> Ball:
    """The g with `g.s = <U middle U', M(s)>`. Without a `middle` it is the identity, and U may have any width."""
    size = 1.0 if middle is None else norm_above(middle.centre.ravel())
    spread = 0.0 if middle is None else middle.error
    rounding = gamma(2 * U.shape[1] + 4) * size
    if cone.name != "determinant":
        matrix, lengths = U @ (U.T if middle is None else middle.centre @ U.T), _lengths(U)
        radius = 1.01 * SQRT2 * (rounding + spread) * lengths[cone.rows] * lengths[cone.columns]
        return Ball(cone.vector(matrix), radius + TINY)
    centre, radius = np.empty((2, cone.size))
    for piece in _pieces(cone, cone.size, U.shape[1], count_work):
        count_work(0.0)
        rows, lengths, errors = _turned(cone.vectors[piece], U)
        centre[piece] = np.einsum("ij,ij->i", rows, rows if middle is None else rows @ middle.centre)
        radius[piece] = (
            size * errors * (2 * lengths + errors) + rounding * lengths**2 + spread * (lengths + errors) ** 2
        )
    return Ball(centre, 1.01 * radius + TINY)


def triangle(cone: Any, point: Ball, count_work: CountWork) -> Ball:
    """A determinant cone's M, listed as in `Semidefinite`."""
    vectors, layout = cone.dense_vectors, cone.relaxation.layout
    count_work(vectors.size * (4 * STREAM + 4 * DENSE_FLOP * cone.order))
    sizes = point.radius + gamma(cone.size + 2 * DATA_ROUNDINGS + 4) * (np.abs(point.centre) + point.radius)
    centre, radius = (
        vectors.T @ (point.centre[:, None] * vectors),
        np.abs(vectors.T) @ (sizes[:, None] * np.abs(vectors)),
    )
    return Ball(layout.vector(centre), 1.01 * layout.vector(radius) + TINY)
