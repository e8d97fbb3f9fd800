"""A semidefinite program whose slack can be shifted by the identity, as one sparse block-diagonal matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hfsolve.builder.standardise import linear_rows
from hfsolve.faces.exposing import RankOneFace, rank_one_faces
from hfsolve.linalg.arrays import Array, largest, scale_rows, stack, starts_of, sum_by
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.newton.direct import Projection, entry_projector
from hfsolve.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class SpectralProgram:
    """Minimise `c.x + offset` with `matrices` semidefinite on the complement of the faces' vectors.

    The first `linear` blocks have order 1. The faces' variables are left out of x.
    """

    c: Array
    offset: float
    matrices: MatrixInequalities
    linear: int
    faces: list[RankOneFace]
    kept: Array
    # The congruence that has been applied, one factor for each row.
    row_scale: Array

    @cached_property
    def first_rows(self) -> Array:
        return starts_of(self.matrices.orders)

    def rows(self, block: int) -> slice:
        return slice(self.first_rows[block], self.first_rows[block] + self.matrices.orders[block])

    def excluded(self, block: int) -> Array:
        """An orthonormal basis of the block's face vectors."""
        vectors = [face.vector for face in self.faces if face.block == block]
        return np.linalg.qr(np.array(vectors).T)[0] if vectors else np.zeros((self.matrices.orders[block], 0))

    def metric(self, workers: Workers) -> Projection:
        """Least squares in the Frobenius norm, on entries times the root of their multiplicity."""
        return entry_projector(self.matrices.coefficients, workers)(np.sqrt(self.matrices.multiplicity))

    @property
    def has_diagonal_terms(self) -> bool:
        """Whether the variables touch only the diagonal."""
        matrices = self.matrices
        return not np.diff(matrices.coefficients.indptr)[matrices.row != matrices.column].any()

    def normalised(self, workers: Workers) -> tuple[SpectralProgram, Array] | None:
        """The same program in a diagonal congruence, with a costly d that adds the identity to its slack; or None."""
        metric = self.metric(workers)
        matrices = self.matrices
        on_diagonal = matrices.row == matrices.column
        for wanted in (self._row_weights(), np.ones(len(self.row_scale))):
            target = wanted[matrices.ends[0]] * on_diagonal
            d = metric.solve(target, accurate=True).x
            d += metric.solve(target - metric.image(d), accurate=True).x
            if (found := self.along(d)) is not None:
                return found
        return None

    def along(self, d: Array) -> tuple[SpectralProgram, Array] | None:
        """As `normalised`, for a given d."""
        added = self.matrices.coefficients @ d
        diagonal = self.matrices.diagonal(added)
        rest = added[self.matrices.row != self.matrices.column]
        costly = self.c @ d > 1e-9 * (np.abs(self.c) @ np.abs(d))
        if costly and diagonal.min() > 1e-6 * diagonal.max() and largest(rest) < 1e-11 * diagonal.min():
            return self._congruent(diagonal**-0.5), d
        return None

    def _row_weights(self) -> Array:
        """A row's slack grows like its constant's absolute sum. With the root of that as the direction, the Frobenius
        inner product follows the curvature, which takes a third of the gradients on irregular graphs."""
        matrices = self.matrices
        order = len(self.row_scale)
        sizes = np.abs(matrices.constant) * (matrices.row != matrices.column)
        sums = sum_by(matrices.ends[0], sizes, order) + sum_by(matrices.ends[1], sizes, order)
        return np.sqrt(np.maximum(sums / sums.mean(), 0.1)) if sums.any() else np.ones(order)

    def _congruent(self, scale: Array) -> SpectralProgram:
        matrices = self.matrices
        factors = scale[matrices.ends[0]] * scale[matrices.ends[1]]
        return replace(
            self,
            matrices=matrices.with_terms(scale_rows(matrices.coefficients, factors), matrices.constant * factors),
            faces=[face._replace(vector=face.vector * scale[self.rows(face.block)]) for face in self.faces],
            row_scale=self.row_scale * scale,
        )

    def whole_factor(self, dual: Dual) -> Array:
        """The inverse of `dual`."""
        parts = [np.sqrt(np.maximum(dual.z, 0.0))[:, None], *dual.factors]
        width = max(part.shape[1] for part in parts)
        return (
            np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]) / self.row_scale[:, None]
        )

    def full_x(self, x: Array, margin: float) -> Array:
        """With the faces' variables large enough, given that the slack is at least `margin` away from the faces."""
        full = np.zeros(len(self.kept))
        full[self.kept] = x
        for block in {face.block for face in self.faces}:
            own = [face for face in self.faces if face.block == block]
            basis = self.excluded(block)
            image = self.matrices.assemble(block, self.matrices.entries(x)) @ basis
            needed = np.linalg.norm(image) ** 2 / margin + np.linalg.norm(image) + margin
            weakest = np.linalg.svd(np.array([face.vector for face in own]), compute_uv=False)[-1]
            for face in own:
                full[face.variable] = face.sign * 2 * needed / weakest**2
        return full

    def dual(self, factor: Array) -> Dual:
        """From one factor of the whole matrix."""
        factor = factor * self.row_scale[:, None]
        z = np.einsum("ij,ij->i", factor[: self.linear], factor[: self.linear])
        return Dual(np.zeros(0), z, tuple(factor[self.rows(k)] for k in range(self.linear, len(self.matrices))))


def spectral_program(problem: Problem) -> SpectralProgram | None:
    """None unless the problem has only linear and semidefinite inequalities."""
    linear = linear_rows(problem)
    matrices = problem.matrices
    if len(problem.b) or linear < len(problem.h):
        return None
    zeros = np.zeros(linear, np.int64)
    whole = MatrixInequalities(
        stack([problem.G, matrices.coefficients]),
        np.r_[problem.h, matrices.constant],
        np.r_[zeros + 1, matrices.orders],
        np.r_[np.arange(linear), matrices.block + linear],
        np.r_[zeros, matrices.row],
        np.r_[zeros, matrices.column],
    )
    faces = rank_one_faces(problem.c, whole)
    kept = np.ones(problem.variables, bool)
    if faces:
        kept[[face.variable for face in faces]] = False
        whole = whole.with_terms(whole.coefficients[:, np.flatnonzero(kept)], whole.constant).without_zeros()
    return SpectralProgram(problem.c[kept], problem.offset, whole, linear, faces, kept, np.ones(whole.orders.sum()))
