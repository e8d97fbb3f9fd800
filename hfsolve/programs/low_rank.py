"""A problem's cones as one sparse block-diagonal matrix, whose dual is one thin factor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hfsolve.faces.exposing import RankOneFace, rank_one_faces
from hfsolve.linalg.arrays import Array, Sparse, largest, rank_within, scale_rows, selection, stack, starts_of
from hfsolve.linalg.symmetric import sample_product, triangular_root
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.standardise import linear_rows


@dataclass(frozen=True, eq=False)
class LowRankProgram:
    """Minimise `c.x + offset` with `matrices` semidefinite on the complement of the faces' vectors.

    The first blocks stand for rows of G: `from_rows` has the map from those to their entries, and the entries' places
    in the whole matrix. The faces' variables are left out of x.
    """

    c: Array
    offset: float
    matrices: MatrixInequalities
    from_rows: tuple[Sparse, Array, Array]
    row_blocks: int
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

    def along(self, d: Array) -> tuple[LowRankProgram, Array] | None:
        """If d is costly and adds a positive diagonal to the slack: the congruent program where that is I, and d."""
        added = self.matrices.coefficients @ d
        diagonal = self.matrices.diagonal(added)
        rest = added[self.matrices.row != self.matrices.column]
        costly = self.c @ d > 1e-9 * (np.abs(self.c) @ np.abs(d))
        if costly and diagonal.min() > 1e-6 * diagonal.max() and largest(rest) < 1e-11 * diagonal.min():
            return self._congruent(diagonal**-0.5), d
        return None

    def _congruent(self, scale: Array) -> LowRankProgram:
        matrices = self.matrices
        factors = scale[matrices.ends[0]] * scale[matrices.ends[1]]
        return replace(
            self,
            matrices=matrices.with_terms(scale_rows(matrices.coefficients, factors), matrices.constant * factors),
            faces=[face._replace(vector=face.vector * scale[self.rows(face.block)]) for face in self.faces],
            row_scale=self.row_scale * scale,
        )

    def whole_factor(self, dual: Dual, most_columns: float = np.inf) -> Array:
        """Roughly the inverse of `dual`."""
        pick, rows, columns = self.from_rows
        parts = [np.sqrt(np.maximum((pick @ dual.z)[rows == columns], 0.0))[:, None], *dual.factors]
        for index, part in enumerate(parts):
            if part.shape[1] > most_columns:
                parts[index] = part @ np.linalg.eigh(part.T @ part)[1][:, -int(most_columns) :]
        width = max(part.shape[1] for part in parts)
        whole = np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])
        return whole / self.row_scale[:, None]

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
        factor = factor if (self.row_scale == 1).all() else factor * self.row_scale[:, None]
        pick, rows, columns = self.from_rows
        z = ((1 + (rows != columns)) * sample_product(factor, factor, rows, columns)) @ pick
        blocks = (factor[self.rows(k)] for k in range(self.row_blocks, len(self.matrices)))
        return Dual(np.zeros(0), z, tuple(u if len(u) >= u.shape[1] else triangular_root(u.T).T for u in blocks))


def block_diagonal(problem: Problem, linear: Array) -> LowRankProgram:
    """These `linear` rows as blocks of order 1, each second-order cone as its arrow matrix, and then the matrices."""
    sizes = np.r_[np.ones(len(linear), np.int64), problem.group_sizes[linear_rows(problem) :]]
    sources = np.r_[linear, np.arange(linear_rows(problem), len(problem.h))]
    block = np.repeat(np.arange(len(sizes)), sizes)
    place = rank_within(block)
    is_tail = place > 0
    # The first row of each arrow, and then the rest of its diagonal.
    order = np.argsort(np.r_[block, block[is_tail]], kind="stable")
    sources = np.r_[sources, sources[starts_of(sizes)[block[is_tail]]]][order]
    block, row, column = (
        np.r_[first, rest[is_tail]][order] for first, rest in ((block, block), (0 * place, place), (place, place))
    )
    pick, matrices = selection(sources, len(problem.h)), problem.matrices
    if len(sizes):
        matrices = MatrixInequalities(
            stack([pick @ problem.G, matrices.coefficients]),
            np.r_[pick @ problem.h, matrices.constant],
            np.r_[sizes, matrices.orders],
            np.r_[block, matrices.block + len(sizes)],
            np.r_[row, matrices.row],
            np.r_[column, matrices.column],
        )
    from_rows = pick, starts_of(sizes)[block] + row, starts_of(sizes)[block] + column
    kept, row_scale = np.ones(problem.variables, bool), np.ones(matrices.orders.sum())
    return LowRankProgram(problem.c, problem.offset, matrices, from_rows, len(sizes), [], kept, row_scale)


def spectral_program(problem: Problem) -> LowRankProgram | None:
    """With its faces taken out. None unless the problem has only linear and semidefinite inequalities."""
    if len(problem.b) or linear_rows(problem) < len(problem.h):
        return None
    program = block_diagonal(problem, np.arange(len(problem.h)))
    if not (faces := rank_one_faces(problem.c, whole := program.matrices)):
        return program
    kept = ~np.isin(np.arange(problem.variables), [face.variable for face in faces])
    whole = whole.with_terms(whole.coefficients[:, np.flatnonzero(kept)], whole.constant).without_zeros()
    return replace(program, c=problem.c[kept], matrices=whole, faces=faces, kept=kept)
