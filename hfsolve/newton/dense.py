"""The Newton system of a small program, in dense arrays. It needs no presolve: dependent rows and columns drop out.

The variables are turned so that the last of them span the null space of A. There the system is least squares with
`B = W G`: by Cholesky's method on `B'B` while that keeps enough digits, and from then on by the QR factors of B.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.cones.product import Product
from hfsolve.linalg.arrays import SQRT2, Array, largest, least_entry
from hfsolve.newton.protocol import Solution
from hfsolve.programs.conic import HyperbolicProgram

# On equilibrated data: a column that the others reach to within this depends on them.
_DEPENDENT = 1e-11
# A Cholesky pivot below this share of its diagonal entry has lost half of its digits.
_LEAST_PIVOT = 1e-8


def _independent_columns(matrix: Array, with_basis: bool) -> tuple[Array, Array, Array]:
    """Q if wanted, R and the order of the columns, by pivoting. R has a row for each independent one."""
    rows, columns = matrix.shape
    if not matrix.size:
        return np.eye(rows), np.zeros((0, columns)), np.arange(columns)
    lapack, work_size = scipy.linalg.lapack, 64 * (rows + columns)
    packed, order, reflectors, _, _ = lapack.dgeqp3(matrix, work_size)
    sizes = np.abs(packed.diagonal())
    rank = np.count_nonzero(sizes > _DEPENDENT * max(sizes[0], 1.0))
    R = packed[:rank] * (np.arange(rank)[:, None] <= np.arange(columns))
    Q = np.zeros((rows, rows * with_basis), order="F")
    if with_basis:
        Q[:, : len(sizes)] = packed[:, : len(sizes)]
        Q = lapack.dorgqr(Q, reflectors, work_size, True)[0]
    return Q, R, order - 1


def _solve_triangle(upper: Array, right: Array, transposed: bool = False) -> Array:
    return scipy.linalg.lapack.dtrtrs(upper, right, trans=transposed)[0] if right.size else right


def _cholesky(normal: Array) -> Array | None:
    """The upper factor, unless it is inaccurate."""
    upper, failure = scipy.linalg.lapack.dpotrf(normal.T)
    return upper if not failure and least_entry(upper.diagonal() ** 2 / normal.diagonal()) > _LEAST_PIVOT else None


class _Triangles:
    """Keeps one of each two mirrored entries of the matrices, and all inner products. That halves a QR's work."""

    def __init__(self, cone: Product) -> None:
        own = np.arange(cone.size)
        # Symmetrising averages each place with that of its mirror image.
        mirror = (2 * cone.symmetrised(own.astype(float)) - own).astype(np.int64)
        self._kept, self._place = np.unique(np.minimum(own, mirror), return_inverse=True)
        self._mirror = mirror[self._kept]
        self._weights = np.where(self._kept == self._mirror, 1.0, SQRT2)

    def packed(self, points: Array) -> Array:
        return (points.take(self._kept, axis=1) + points.take(self._mirror, axis=1)) * (self._weights / 2)

    def unpacked(self, points: Array) -> Array:
        """Further columns are dropped."""
        return (points[:, : len(self._kept)] / self._weights).take(self._place, axis=1)


class DenseSystem:
    def __init__(self, program: HyperbolicProgram, P: Array | None) -> None:
        self._program = program
        self._P = P
        # The rows of `basis` are the turned variables. The equations set the first `rank` of them.
        self.basis, self.rank = np.eye(len(program.c)), 0
        self.from_rhs_y = np.zeros((0, len(program.b)))
        if len(program.b):
            Q, R, order = _independent_columns(program.A.T, with_basis=True)
            self.basis, self.rank = Q.T, len(R)
            self.from_rhs_y = np.zeros((self.rank, len(program.b)))
            self.from_rhs_y[:, order[: self.rank]] = _solve_triangle(R[:, : self.rank], np.eye(self.rank), True)
        images = self.basis @ program.operator.T if self.rank else program.operator.T
        images, self._unconstrained = self._without_unconstrained(images)
        self._images = [np.ascontiguousarray(images[:, rows]) for rows in program.cone.slices]
        self.P = None if P is None else self.basis @ P @ self.basis.T
        self.needs_qr = False

    def _without_unconstrained(self, images: Array) -> tuple[Array, Array]:
        """Drops the directions that no cone and no quadratic term sees, and returns them as rows."""
        free = self.basis[self.rank :]
        seen = images[self.rank :] if self._P is None else np.hstack([images[self.rank :], free @ self._P])
        normal = seen @ seen.T
        if not len(free) or (normal.diagonal().min() > _DEPENDENT and _cholesky(normal) is not None):
            return images, free[:0]
        _, R, order = _independent_columns(seen.T, with_basis=False)
        kept, dropped = order[: len(R)], order[len(R) :]
        rows = np.concatenate([np.arange(self.rank), self.rank + kept])
        self.basis = self.basis[rows]
        return images[rows], free[dropped] - _solve_triangle(R[:, : len(R)], R[:, len(R) :]).T @ free[kept]

    @cached_property
    def root_of_P(self) -> Array:
        """Of its part on the null space of A."""
        assert self.P is not None
        values, vectors = np.linalg.eigh(self.P[self.rank :, self.rank :])
        return vectors * np.sqrt(np.maximum(values, 0.0))

    @cached_property
    def triangles(self) -> _Triangles:
        return _Triangles(self._program.cone)

    def contradictions(self) -> tuple[Array | None, Array | None]:
        program = self._program
        if self.rank == len(program.b) and not len(self._unconstrained):
            return None, None
        solve = self.basis[: self.rank].T @ self.from_rhs_y
        residual = program.b - program.A @ (solve @ program.b)
        slopes = self._unconstrained @ program.c
        return (
            residual - (residual @ program.A) @ solve if largest(residual) > _DEPENDENT * largest(program.b) else None,
            -slopes @ self._unconstrained if largest(slopes) > _DEPENDENT * largest(program.c) else None,
        )

    def update(self, scaling: Any) -> _Factored:
        parts = [W.apply_each(images) for W, images in zip(scaling.scalings, self._images, strict=True)]
        return _Factored(self, parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))


class _Factored:
    def __init__(self, system: DenseSystem, scaled: Array) -> None:
        """`scaled` is B', with a row for each turned variable."""
        self._system = system
        self.contradictions = system.contradictions
        rank = system.rank
        self._fixed, self._free = scaled[:rank], scaled[rank:]
        self._Q: Array | None = None
        self._R = np.zeros((0, 0))
        if not len(self._free):
            return
        if not system.needs_qr:
            normal = self._free.dot(self._free.T)
            if (upper := _cholesky(normal if system.P is None else normal + system.P[rank:, rank:])) is not None:
                self._R = upper
                return
        system.needs_qr = True
        tall = system.triangles.packed(self._free)
        tall = tall if system.P is None else np.hstack([tall, system.root_of_P])
        lapack, work_size = scipy.linalg.lapack, 64 * len(tall)
        packed, reflectors, _, _ = lapack.dgeqrf(tall.T, lwork=work_size)
        self._R = np.asfortranarray(packed[: len(tall)].copy())
        if not (np.isfinite(self._R).all() and self._R.diagonal().all()):
            raise LinAlgError("the Newton system is singular")
        self._Q = system.triangles.unpacked(lapack.dorgqr(packed, reflectors, lwork=work_size, overwrite_a=True)[0].T).T

    def solve(
        self,
        rhs_z: Array | None = None,
        rhs_x: Array | None = None,
        rhs_y: Array | None = None,
        accurate: bool = False,
        tolerance: float = 0.0,
    ) -> Solution:
        system, rank = self._system, self._system.rank
        rhs_x = np.zeros(len(system.basis)) if rhs_x is None else system.basis.dot(rhs_x)
        rhs_z = np.zeros(self._free.shape[1]) if rhs_z is None else rhs_z
        if not rank:
            free, residual = self._solve_free(rhs_z, rhs_x)
            return Solution(free.dot(system.basis), np.zeros(system.from_rhs_y.shape[1]), lambda: residual)
        fixed = np.zeros(rank) if rhs_y is None else system.from_rhs_y.dot(rhs_y)
        if system.P is not None:
            rhs_x -= fixed.dot(system.P[:rank])
        free, residual = self._solve_free(rhs_z - fixed.dot(self._fixed), rhs_x[rank:])
        pull = self._fixed.dot(residual) + rhs_x[:rank]
        if system.P is not None:
            pull -= system.P[:rank, rank:].dot(free)
        return Solution(np.concatenate([fixed, free]).dot(system.basis), pull.dot(system.from_rhs_y), lambda: residual)

    def _solve_free(self, rhs_z: Array, rhs_x: Array) -> tuple[Array, Array]:
        """The variables on the null space of A, and the residual."""
        if not len(rhs_x):
            return rhs_x, rhs_z
        if self._Q is None:
            free = scipy.linalg.lapack.dpotrs(self._R, self._free.dot(rhs_z) + rhs_x)[0]
            return free, rhs_z - free.dot(self._free)
        # Taken from Q, the residual meets the dual equations however ill conditioned R is.
        along = rhs_z.dot(self._Q) + _solve_triangle(self._R, rhs_x, True)
        return _solve_triangle(self._R, along), rhs_z - self._Q.dot(along)
