"""The problem as the solver sees it: one affine map into one product cone."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from hfsolve.cones.nonsymmetric import ClosedFormCone
from hfsolve.cones.product import Product
from hfsolve.cones.protocol import Cone, Witnessed
from hfsolve.cones.psd import PsdBatch
from hfsolve.linalg.arrays import Array, Sparse, join, sparse, stack, transposed
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.model.structure import by_structure

# The product of the cones.
K = TypeVar("K", bound=Any)


@dataclass(frozen=True, eq=False)
class ConicProgram(Generic[K]):
    """Minimise `c.x + x'Px / 2 + offset` subject to `A x = b` and `operator x + constant` in `cone`."""

    c: Array
    offset: float
    A: Sparse
    b: Array
    operator: Sparse
    constant: Array
    cone: K
    P: Sparse | None = None

    @cached_property
    def adjoint(self) -> Sparse:
        return transposed(self.operator)

    @cached_property
    def transposed_A(self) -> Sparse:
        return transposed(self.A)

    @cached_property
    def self_dual(self) -> bool:
        return not any(isinstance(cone, Witnessed | ClosedFormCone) for cone in self.cone.cones)

    @cached_property
    def needs_witnesses(self) -> bool:
        return any(isinstance(cone, Witnessed) for cone in self.cone.cones)

    @cached_property
    def barrier_degree(self) -> float:
        return sum(cone.degree * getattr(cone, "weight", 1) for cone in self.cone.cones)

    def slack(self, x: Array) -> Array:
        return self.operator @ x + self.constant

    def gradient(self, x: Array) -> Array:
        return self.c if self.P is None else self.c + self.P @ x

    def objective(self, x: Array) -> float:
        return float(self.c @ x) + (0.0 if self.P is None else float(x @ (self.P @ x)) / 2) + self.offset


HyperbolicProgram = ConicProgram[Product]


def _with_barriers(problem: Problem, hessian_free: Collection[int]) -> list[Cone]:
    """Beside many other cones, the central path would press a general cone of low degree against its boundary."""
    cones: list[Any] = list(problem.cones)
    if general := [index for index, cone in enumerate(cones) if isinstance(cone, Witnessed)]:
        total = sum(cone.degree for cone in cones) + int(problem.matrices.orders.sum())
        for place, index in enumerate(general):
            cone = cones[index]
            weight = max(min(cone.size, total - cone.degree) / cone.degree, 1.0)
            cones[index] = cone.with_barrier(weight, place in hessian_free)
    return cones


@by_structure
def _batch_places(problem: Problem) -> list[tuple[PsdBatch, Array, Array]]:
    """For the blocks of each order: their cone, its rows that have an entry, and that entry's position."""
    matrices, found = problem.matrices, []
    for blocks, positions in matrices.batches:
        batch = PsdBatch(len(blocks), int(matrices.orders[blocks[0]]))
        first = np.searchsorted(blocks, matrices.block[positions]) * batch.order**2
        row, column = matrices.row[positions], matrices.column[positions]
        places = join([first + row * batch.order + column, first + column * batch.order + row], np.int64)
        found.append((batch, places, np.tile(positions, 2)))
    return found


class Assembly:
    """The program of a standardised problem, and the passage of dual points between the two."""

    def __init__(self, problem: Problem, hessian_free: Collection[int] = ()) -> None:
        """`hessian_free` holds places among the general cones."""
        self._problem = problem
        parts = list(self._matrix_parts())
        cone = Product([*_with_barriers(problem, hessian_free), *(part for part, _, _ in parts)])
        operator = stack([problem.G, *(terms for _, terms, _ in parts)]) if parts else problem.G
        constant = join([problem.h, *(constant for _, _, constant in parts)])
        self.program = ConicProgram(
            problem.c, problem.offset, problem.A, problem.b, operator, constant, cone, problem.P
        )

    def _matrix_parts(self) -> Iterator[tuple[Any, Sparse, Array]]:
        """The cones of the matrix inequalities, each with its rows and their constants."""
        matrices = self._problem.matrices
        for batch, places, sources in _batch_places(self._problem):
            constant = np.zeros(batch.size)
            constant[places] = matrices.constant[sources]
            if self._problem.is_dense:
                terms = np.zeros((batch.size, self._problem.variables))
                terms[places] = matrices.coefficients[sources]
            else:
                halves = matrices.multiplicity[sources] / 2
                terms = sparse(halves, places, sources, (batch.size, len(matrices.constant))) @ matrices.coefficients
            yield batch, terms, constant

    def _batches(self) -> zip[tuple[tuple[Array, Array], tuple[Cone, slice]]]:
        parts = list(self.program.cone.parts())[len(self._problem.cones) :]
        return zip(self._problem.matrices.batches, parts, strict=True)

    def _factors(self, z: Array) -> tuple[Array, ...]:
        return self._problem.matrices.factors(
            cast(PsdBatch, cone).matrices(z[rows]) for _, (cone, rows) in self._batches()
        )

    def dual(
        self,
        y: Array,
        z: Array,
        slack: Array,
        tangent: Array | None = None,
        accuracy: float = 0.0,
        factors: tuple[Array, ...] | None = None,
    ) -> Dual:
        """`slack` is an interior point that is roughly complementary to z. `accuracy` is that of the witnesses."""
        witnessed = [(cone, rows) for cone, rows in self.program.cone.parts() if isinstance(cone, Witnessed)]
        witnesses = tuple(cone.witness(z[rows], slack[rows], accuracy) for cone, rows in witnessed)
        return Dual(
            y,
            z[: len(self._problem.h)],
            factors or self._factors(z),
            witnesses,
            tangent=None if self._problem.P is None else tangent,
        )

    def flatten(self, dual: Dual) -> Array:
        """The z of `dual`, for the whole product."""
        batches = [[dual.factors[k] @ dual.factors[k].T for k in blocks] for (blocks, _), _ in self._batches()]
        return join([dual.z, *(np.ravel(batch) for batch in batches)])


class SparseAssembly(Assembly):
    """With each matrix inequality as a `SparseBlock`. A dual's factors come from its scalings, or else are zero."""

    def _matrix_parts(self) -> Iterator[tuple[Any, Sparse, Array]]:
        from hfsolve.cones.psd_sparse import SparseBlock  # few solves need it

        matrices = self._problem.matrices
        for order, span in zip(matrices.orders.tolist(), matrices.spans, strict=True):
            own = matrices.row, matrices.column, matrices.coefficients, matrices.constant
            block = SparseBlock(order, *(part[span] for part in own))
            yield block, block.operator, block.constant

    def _factors(self, z: Array) -> tuple[Array, ...]:
        return tuple(np.zeros((order, 1)) for order in self._problem.matrices.orders)
