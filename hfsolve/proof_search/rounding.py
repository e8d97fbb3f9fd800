"""Turn a solver's point into an `ExactPoint`. This needs no interior, and no independent equations.

Rows that the point meets with equality, or nearly so, are held at zero, and a matrix is held on its face. The point
then moves in rationals until these and the equations hold exactly.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonsymmetric import ClosedFormCone
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.faces.kernels import integer_kernel
from hfsolve.linalg.arrays import Array, Sparse, join, largest, max_by, selection, sparse, stack, starts_of
from hfsolve.linalg.spectra.definiteness import is_definite
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.result import Dual
from hfsolve.proof_check import integers
from hfsolve.proof_check.balls import CountWork, require
from hfsolve.proof_check.check import ExactPoint
from hfsolve.proof_check.integers import Rationals, exact
from hfsolve.proof_check.sides import Side, side_of
from hfsolve.proof_search.elimination import Row, solve_exactly
from hfsolve.proof_search.margins import margins_of, step_bounds
from hfsolve.proof_search.near import Equations, flattened, power_of_two
from hfsolve.runtime.costs import DENSE_FLOP, FRACTION_OPERATION

# How often the rows that a step has violated are added to those that are held.
_MOST_PASSES, _MOST_FLOAT_PASSES = 6, 8
# Against the largest: an eigenvalue that is zero.
_ZERO_EIGENVALUE = 1e-12
# A variable with no margin still has this share of its size as its weight, since some equation may need it.
_LEAST_WEIGHT = 1e-12


def whole(matrices: MatrixInequalities) -> MatrixInequalities:
    """With every entry of each upper triangle as a position."""
    triangles = [np.triu_indices(order) for order in matrices.orders.tolist()]
    counts = matrices.orders * (matrices.orders + 1) // 2
    places = _places(matrices)
    spread = selection(places, int(counts.sum())).T
    rows, columns = (join([triangle[side] for triangle in triangles], np.int64) for side in (0, 1))
    block = np.repeat(np.arange(len(counts)), counts)
    return MatrixInequalities(
        sp.csr_array(spread @ matrices.coefficients), spread @ matrices.constant, matrices.orders, block, rows, columns
    )


def _places(matrices: MatrixInequalities) -> Array:
    """Of the positions among those of `whole`."""
    first = starts_of(matrices.orders * (matrices.orders + 1) // 2)[matrices.block]
    return (
        first
        + matrices.row * matrices.orders[matrices.block]
        - matrices.row * (matrices.row + 1) // 2
        + matrices.column
    )


class Rounding:
    """A dual is rounded with the whole of each Y as its variables."""

    def __init__(self, side: Side, count_work: CountWork) -> None:
        self._given = side
        self._count_work = count_work
        problem = side.problem
        count_work(FRACTION_OPERATION * (problem.nonzeros + side.is_dual * float((problem.matrices.orders**2.0).sum())))
        if side.is_dual and len(problem.matrices):
            spread = problem.rewritten(matrices=whole(problem.matrices))
            side = side_of(replace(side.given, problem=spread), True, side.is_ray)
        self.side = side
        variables = len(side.g)
        self._rows = (
            selection(np.arange(variables)[side.in_cones], variables) if side.is_dual else sp.csr_array(side.rows)
        )
        self._constant = np.zeros(self._rows.shape[0]) if side.is_dual else side.constant
        self._exact = cache(lambda value: exact(value, side.is_decimal))
        self._is_linear = problem.is_linear_row

    def point_of(self, point: Array | Dual) -> Array:
        return flattened(self.side, point) if isinstance(point, Dual) else point

    def _tight_rows(self, w: Array, share: float) -> Array:
        """Linear rows, entries of cones that are judged one by one, and whole other cones, that are about zero."""
        problem = self.side.problem
        rows = len(problem.h)
        slack = (self._rows @ w + self._constant)[:rows]
        sizes = np.maximum(np.abs(w), margins_of(self.side, w)[1])
        sizes = np.maximum(sizes, np.median(sizes[sizes > 0]) if sizes.any() else 0.0)
        terms = (abs(self._rows) @ sizes + np.abs(self._constant))[:rows]
        is_small = np.where(self._is_linear, slack, np.abs(slack)) <= share * terms
        group = np.repeat(np.arange(len(problem.group_sizes)), problem.group_sizes)
        tight = max_by(group, 1.0 * ~is_small, len(problem.group_sizes))[group] == 0
        for cone, span in problem.cone_rows():
            tight[span] |= is_small[span] & isinstance(cone, ClosedFormCone)
        return tight

    def _faces(self, w: Array) -> tuple[tuple[Array | None, ...], Sparse]:
        """Each matrix's kernel V, and the integer combinations of the cones' rows that are the entries of `S V`."""
        problem, matrices = self.side.problem, self.side.problem.matrices
        self._count_work(30 * DENSE_FLOP * float((matrices.orders**3.0).sum()) + 2e-4 * len(matrices))
        # A dual's rows count twice off the diagonal.
        factors = 3 - matrices.multiplicity if self.side.is_dual else np.ones(len(matrices.constant))
        entries = (self._rows @ w + self._constant)[len(problem.h) :] * factors
        kernels, combinations = [], [sp.csr_array((0, self._rows.shape[0]))]
        for block, span in enumerate(matrices.spans):
            assembled = matrices.assemble(block, entries)
            matrix = assembled if isinstance(assembled, np.ndarray) else assembled.toarray()
            kernels.append(kernel := integer_kernel(matrix, _ZERO_EIGENVALUE))
            require(kernel is not None or is_definite(matrix), "a matrix is singular, on no face with small integers")
            row, column, places = matrices.row[span], matrices.column[span], np.arange(span.start, span.stop)
            for vector in () if kernel is None else kernel.T.astype(float):
                values = np.r_[vector[column] * factors[span], vector[row] * factors[span] * (row != column)]
                shape = len(vector), self._rows.shape[0]
                combinations.append(sparse(values, np.r_[row, column], len(problem.h) + np.tile(places, 2), shape))
        joined = stack(combinations)
        joined.eliminate_zeros()
        return tuple(kernels), joined

    def _weights(self, w: Array, held: Array) -> Array:
        """Rows that are held limit no step."""
        margin, sizes = margins_of(self.side, w)
        if not self.side.is_dual and held.any():
            slack = np.abs(self._rows @ w + self._constant)
            free = np.flatnonzero(self._is_linear & ~held)
            sizes = np.maximum(sizes, np.abs(w))
            sizes = np.maximum(sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
            margin = np.minimum(step_bounds(self._rows[free], slack[free]), sizes)
        return np.maximum(margin, _LEAST_WEIGHT * np.maximum(sizes, largest(sizes) * _LEAST_WEIGHT or 1.0))

    def _settled(self, w: Array, held: Array, on_faces: Sparse, share: float) -> tuple[Array, Array]:
        """In floating point first, where a pass is cheap, and the whole point shares the change."""
        side = self.side
        for _ in range(_MOST_FLOAT_PASSES):
            picks = stack([selection(np.flatnonzero(held), self._rows.shape[0]), on_faces])
            E, f = stack([sp.csr_array(side.E), picks @ self._rows]), np.r_[side.f, picks @ self._constant]
            weights = np.sqrt(self._weights(w, held))
            if side.is_dual:
                fixed = side.in_cones.start + np.flatnonzero(held)
                w = w.copy()
                w[fixed] = weights[fixed] = 0.0
            w = Equations(replace(side, E=E, f=f), power_of_two(weights), self._count_work).projected(w)
            if not (violated := self._tight_rows(w, min(share, 1e-14)) & self._is_linear & ~held).any():
                break
            held = held | violated
        return w, held

    def _require_curved_cones(self, w: Array, held: Array) -> None:
        """Rounding cannot bring a point back into these, so it is not begun."""
        side = self.side
        slack = (self._rows @ w + self._constant)[: len(held)] * ~held
        for cone, rows in side.problem.cone_rows():
            if isinstance(cone, ClosedFormCone | SecondOrder | RotatedSecondOrder):
                tested = cone.dual() if side.is_dual else cone
                outside = tested.violation(slack[rows]) > _ZERO_EIGENVALUE * largest(slack[rows])
                require(~outside, f"the point is not seen to lie in its {cone.name} cone")

    def _exact_rows(self, matrix: Sparse) -> list[Row]:
        self._count_work(FRACTION_OPERATION * matrix.nnz / 4)
        columns, values, ends = (
            matrix.indices.tolist(),
            list(map(self._exact, matrix.data.tolist())),
            matrix.indptr.tolist(),
        )
        return [{j: v for j, v in zip(columns[a:b], values[a:b], strict=True) if v} for a, b in pairwise(ends)]

    def _corrected(self, point: Rationals, picks: Sparse, weights: Array) -> tuple[Rationals, Rationals]:
        """With its slack. `picks` combines the cones' rows into those that must be zero."""
        side = self.side
        residual = integers.affine(side.E, point, side.f, side.is_decimal)
        slack = integers.affine(self._rows, point, self._constant, side.is_decimal)
        rows, cone_rows = self._exact_rows(sp.csr_array(side.E)), self._exact_rows(self._rows)
        right = [Fraction(-value, residual.denominator) for value in residual.numerators]
        for pick in self._exact_rows(picks):
            combined: Row = {}
            for index, factor in pick.items():
                for column, value in cone_rows[index].items():
                    combined[column] = combined.get(column, 0) + factor * value
            rows.append({column: value for column, value in combined.items() if value})
            right.append(
                -sum((factor * slack.numerators[index] for index, factor in pick.items()), Fraction())
                / slack.denominator
            )
        solution = solve_exactly(rows, right, weights.tolist(), self._count_work)
        changes = Rationals.of([Fraction(1, point.denominator), *solution.values()])
        self._count_work(1e-10 * changes.denominator.bit_length() * len(weights))
        numerators = point.numerators * changes.numerators[0]
        numerators[list(solution)] += changes.numerators[1:]
        point = Rationals(numerators, changes.denominator)
        return point, integers.affine(self._rows, point, self._constant, side.is_decimal)

    def of_floats(self, w: Array, share: float) -> ExactPoint:
        """Rows below this share of their terms are held at zero."""
        kernels, on_faces = self._faces(w)
        w, held = self._settled(w, self._tight_rows(w, share), on_faces, share)
        require(np.isfinite(w), "the projection onto the equations broke down")
        self._require_curved_cones(w, held)
        return self._rounded(Rationals.of_data(w), held, on_faces, kernels)

    def of_rationals(self, point: Rationals) -> ExactPoint:
        """For an interior point that meets the equations to many digits."""
        return self._rounded(
            point, np.zeros(len(self._is_linear), bool), self._rows[:0, :0].reshape(0, self._rows.shape[0]), ()
        )

    def _rounded(
        self, start: Rationals, held: Array, on_faces: Sparse, kernels: tuple[Array | None, ...]
    ) -> ExactPoint:
        w = start.ball().centre
        for _ in range(_MOST_PASSES):
            picks = stack([selection(np.flatnonzero(held), self._rows.shape[0]), on_faces])
            point, slack = self._corrected(start, picks, self._weights(w, held))
            if not (violated := self._is_linear & (slack.numerators[: len(held)] < 0)).any():
                break
            held = held | violated
        return self._certificate(point, kernels)

    def _certificate(self, point: Rationals, kernels: tuple[Array | None, ...]) -> ExactPoint:
        if self.side is self._given:
            return ExactPoint(point, (), kernels)
        matrices = self.side.problem.matrices
        last = self.side.curved.start
        first = last - len(matrices.constant)
        entries = point.numerators[first:last] * (3 - matrices.multiplicity).astype(int).astype(object)
        blocks = [np.zeros((order, order), object) for order in matrices.orders.tolist()]
        for block, span in zip(blocks, matrices.spans, strict=True):
            block[matrices.row[span], matrices.column[span]] = block[matrices.column[span], matrices.row[span]] = (
                entries[span]
            )
        blank = np.zeros(len(self._given.problem.matrices.constant), object)
        values = np.concatenate([2 * point.numerators[:first], blank, 2 * point.numerators[last:]])
        return ExactPoint(Rationals(values, 2 * point.denominator), tuple(blocks), kernels)
