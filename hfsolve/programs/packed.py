"""The conic program with its matrices packed, for the splitting, whose steps are projections."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from hfsolve.cones.protocol import Projectable
from hfsolve.cones.psd_packed import OWN_CALL_ORDER, PackedBlocks
from hfsolve.linalg.arrays import Array, Sparse, join, largest, sparse, stack, starts_of
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.programs.conic import ConicProgram
from hfsolve.runtime.costs import EIGEN_CUBE
from hfsolve.runtime.workers import Workers

T = TypeVar("T")

# Below this order, complex arithmetic saves nothing.
_LEAST_HERMITIAN_ORDER = 8
# Work counts in `EIGEN_CUBE`. A stack of small blocks is cut into pieces of this much, which threads can share.
_PIECE_WORK = 2e7
# From this much work on threads pay, and from this much in a single piece those of BLAS do.
_THREADED_WORK, _BLAS_WORK = 1e7, 1e8
# An eigenvalue counts as positive from this share of the largest entry on.
_CLEAR = 1e-9


def is_hermitian(matrices: MatrixInequalities, blocks: Array, positions: Array) -> Array:
    """Which blocks of one order have the form `[R I; -I R]` whatever x is."""
    order = int(matrices.orders[blocks[0]])
    if order % 2 or order < _LEAST_HERMITIAN_ORDER:
        return np.zeros(len(blocks), bool)
    x = np.random.default_rng(0).uniform(1, 2, matrices.coefficients.shape[1])
    found = np.ones(len(blocks), bool)
    half = order // 2
    for entries in (matrices.coefficients @ x, matrices.constant):
        whole = matrices.assemble_batch(blocks, positions, entries)
        for first, second in (
            (whole[:, :half, :half], whole[:, half:, half:]),
            (whole[:, :half, half:], -whole[:, half:, :half]),
        ):
            found &= np.abs(first - second).max(axis=(1, 2)) <= 1e-14 * largest(whole)
    return found


def _packing(matrices: MatrixInequalities, piece: PackedBlocks, blocks: Array) -> Sparse:
    """The map from the entries of `matrices` to the piece's vector."""
    positions = join([np.arange(matrices.spans[block].start, matrices.spans[block].stop) for block in blocks], np.int64)
    order = piece.order
    row = matrices.row[positions]
    column = matrices.column[positions]
    imaginary = column >= order
    column = column - order * imaginary
    kept = (row < order) & (row + imaginary <= column)
    place = row * order - row * (row + 1) // 2 + column + imaginary * (order * (order + 1) // 2 - row - 1)
    place += np.searchsorted(blocks, matrices.block[positions]) * (piece.size // piece.count)
    weights = np.sqrt(matrices.multiplicity[positions])
    return sparse(weights[kept], place[kept], positions[kept], (piece.size, len(matrices.constant)))


class PackedProduct:
    """A product whose cones are the *pieces* that share a margin, and that threads share out."""

    def __init__(self, cones: list[Projectable], workers: Workers) -> None:
        self._workers = workers
        self.cones = cones
        self.sizes = np.array([piece.size for piece in cones])
        self.starts = starts_of(self.sizes)
        self.slices = [slice(start, start + size) for start, size in zip(self.starts, self.sizes, strict=True)]
        self.identity = join([piece.identity() for piece in cones])
        self.work = float(sum(piece.projection_work for piece in cones))
        self._shares = self._share_out()

    def _share_out(self) -> list[list[int]]:
        """The pieces of each thread, dealt out by work alone; one list where threads would not pay."""
        works = [piece.projection_work for piece in self.cones]
        if self.work < _THREADED_WORK or max(works) > 0.8 * self.work:
            return [list(range(len(works)))]
        shares: list[list[int]] = [[] for _ in range(self._workers.threads)]
        loads = np.zeros(len(shares))
        for index in np.argsort(works, kind="stable")[::-1].tolist():
            shares[lightest := int(loads.argmin())].append(index)
            loads[lightest] += works[index]
        return [share for share in shares if share]

    def each(self, job: Callable[[int, Projectable, slice], T], owner: str = "scipy") -> list[T]:
        """`owner` is the library whose BLAS does the job's work."""

        def run(share: list[int]) -> dict[int, T]:
            return {index: job(index, self.cones[index], self.slices[index]) for index in share}

        alone = len(self._shares) == 1
        with self._workers.all_blas(alone and self.work >= _BLAS_WORK, owner=owner):
            parts = self._workers.run([partial(run, share) for share in self._shares], threaded=not alone)
        results = {index: result for part in parts for index, result in part.items()}
        return [results[index] for index in range(len(self.cones))]

    def project(self, point: Array, tolerances: Array) -> Array:
        parts = self.each(lambda index, piece, rows: piece.project(point[rows], tolerances[index]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def multiplier(self, point: Array) -> Callable[[Array], Array]:
        """The Jordan product with a point, where the cones are their own duals: `(P Q + Q P) / 2` for matrices."""

        own = [cast(Any, piece).multiplier(point[rows]) for piece, rows in zip(self.cones, self.slices, strict=True)]
        return lambda other: np.concatenate(self.each(lambda index, _, rows: own[index](other[rows]), owner="numpy"))

    def least(self, point: Array, tolerances: Array, dual: bool) -> Array:
        return np.array(self.each(lambda index, piece, rows: piece.least_on_side(point[rows], tolerances[index], dual)))

    def is_interior(self, point: Array, dual: bool) -> bool:
        """Whether it lies clear of the boundary."""
        inner = point - _CLEAR * largest(point) * self.identity
        return all(self.each(lambda _, piece, rows: piece.is_inside(inner[rows], dual)))

    @property
    def seconds(self) -> float:
        """For one iteration, by the model."""
        return EIGEN_CUBE * self.work + 2e-8 * len(self.identity) + 2e-4

    def lift(self, point: Array, interior: Array, dual: bool) -> float:
        return max(self.each(lambda _, piece, rows: piece.lift_on_side(point[rows], interior[rows], dual)))

    def typical_eigenvalues(self, point: Array) -> Array:
        """The root of the mean square, in each piece."""
        return np.sqrt(self.totals(point**2) / [piece.degree for piece in self.cones])

    def totals(self, values: Array) -> Array:
        """For each piece."""
        return np.add.reduceat(values, self.starts)


class PackedAssembly:
    """As `Assembly`, with the matrices packed, and Hermitian ones at half their order."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem = problem
        matrices = problem.matrices
        self._blocks: list[tuple[PackedBlocks, Array]] = []
        for blocks, positions in matrices.batches:
            hermitian = is_hermitian(matrices, blocks, positions)
            for kind in np.unique(hermitian).tolist():
                members = blocks[hermitian == kind]
                order = int(matrices.orders[blocks[0]]) // (1 + kind)
                work = len(members) * PackedBlocks(1, order, kind).projection_work
                count = len(members) if order >= OWN_CALL_ORDER else min(len(members), 1 + int(work / _PIECE_WORK))
                self._blocks += [
                    (PackedBlocks(len(part), order, kind), part) for part in np.array_split(members, count)
                ]
        packings = [_packing(matrices, piece, blocks) for piece, blocks in self._blocks]
        cone = PackedProduct([*cast(list[Projectable], problem.cones), *(piece for piece, _ in self._blocks)], workers)
        operator = stack([problem.G, *(packing @ matrices.coefficients for packing in packings)])
        constant = join([problem.h, *(packing @ matrices.constant for packing in packings)])
        self.program = ConicProgram(
            problem.c, problem.offset, problem.A, problem.b, operator, constant, cone, problem.P
        )

    def dual(self, y: Array, z: Array, tangent: Array | None) -> Dual:
        def part_of(_: int, piece: Projectable, rows: slice) -> Any:
            return piece.factors(z[rows]) if isinstance(piece, PackedBlocks) else z[rows] + piece.project(-z[rows])

        own = len(self._problem.cones)
        parts = self.program.cone.each(part_of)
        factors = {
            k: u
            for (_, blocks), part in zip(self._blocks, parts[own:], strict=True)
            for k, u in zip(blocks.tolist(), part, strict=True)
        }
        tangent = None if self._problem.P is None else tangent
        return Dual(y, join(parts[:own]), tuple(factors[k] for k in range(len(factors))), tangent=tangent)

    def flatten(self, dual: Dual) -> Array:
        return join([dual.z, *(piece.of_factors([dual.factors[k] for k in blocks]) for piece, blocks in self._blocks)])


PackedProgram = ConicProgram[PackedProduct]
