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

from hfsolve.linalg.arrays import Array, largest
from hfsolve.routes.common.least_squares import Fit
from hfsolve.routes.common.program import HyperbolicProgram

# On equilibrated data: a column that the others reach to within this depends on them.
_DEPENDENT = 1e-11
# A Cholesky pivot below this share of its diagonal entry has lost half of its digits.
_LEAST_PIVOT = 1e-8


def _independent_columns(matrix: Array, whole_basis: bool) -> tuple[Array, Array, Array]:
    """Q, R and the order of the columns, by pivoting. R has a row for each independent one."""
    Q, R, order = scipy.linalg.qr(matrix, mode="full" if whole_basis else "economic", pivoting=True, check_finite=False)
    return Q, R[: np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT * max(largest(R), 1.0))], order


def _solve_triangle(upper: Array, right: Array, transposed: bool = False) -> Array:
    return scipy.linalg.lapack.dtrtrs(upper, right, trans=transposed)[0] if right.size else right


def _cholesky(normal: Array) -> Array | None:
    """The upper factor, unless it is inaccurate."""
    upper, failure = scipy.linalg.lapack.dpotrf(normal.T)
    return None if failure or not (upper.diagonal() ** 2 > _LEAST_PIVOT * normal.diagonal()).all() else upper


class DenseSystem:
    def __init__(self, program: HyperbolicProgram, P: Array | None) -> None:
        self._program = program
        self._P = P
        # The rows of `basis` are the turned variables. A shift sets the first `rank` of them.
        self.basis, self.rank = np.eye(len(program.c)), 0
        self.from_shift = np.zeros((0, len(program.b)))
        if len(program.b):
            Q, R, order = _independent_columns(program.A.T, whole_basis=True)
            self.basis, self.rank = Q.T, len(R)
            self.from_shift = np.zeros((self.rank, len(program.b)))
            self.from_shift[:, order[: self.rank]] = _solve_triangle(R[:, : self.rank], np.eye(self.rank), True)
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
        _, R, order = _independent_columns(seen.T, whole_basis=False)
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

    def contradictions(self) -> tuple[Array | None, Array | None]:
        program = self._program
        solve = self.basis[: self.rank].T @ self.from_shift
        residual = program.b - program.A @ (solve @ program.b)
        slopes = self._unconstrained @ program.c
        return (
            residual - (residual @ program.A) @ solve if largest(residual) > _DEPENDENT * largest(program.b) else None,
            -slopes @ self._unconstrained if largest(slopes) > _DEPENDENT * largest(program.c) else None,
        )

    def at(self, scaling: Any) -> _Factored:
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
            normal = self._free @ self._free.T
            if (upper := _cholesky(normal if system.P is None else normal + system.P[rank:, rank:])) is not None:
                self._R = upper
                return
        system.needs_qr = True
        tall = self._free if system.P is None else np.hstack([self._free, system.root_of_P])
        lapack, room = scipy.linalg.lapack, 64 * len(tall)
        packed, reflectors, _, _ = lapack.dgeqrf(tall.T, lwork=room)
        self._R = np.asfortranarray(packed[: len(tall)].copy())
        if not (np.isfinite(self._R).all() and self._R.diagonal().all()):
            raise LinAlgError("the Newton system is singular")
        self._Q = lapack.dorgqr(packed, reflectors, lwork=room, overwrite_a=True)[0][: scaled.shape[1]]

    def fit(self, target: Array | None, gain: Array | None, shift: Array | None, tolerance: float = 0.0) -> Fit:
        system, rank = self._system, self._system.rank
        turned = np.zeros(len(system.basis))
        gain = turned.copy() if gain is None else system.basis @ gain
        target = np.zeros(self._free.shape[1]) if target is None else target
        right = gain[rank:]
        if rank and shift is not None:
            turned[:rank] = system.from_shift @ shift
            target = target - turned[:rank] @ self._fixed
            right = right if system.P is None else right - system.P[rank:] @ turned
        if self._Q is None:
            turned[rank:] = _solve_triangle(self._R, _solve_triangle(self._R, self._free @ target + right, True))
            remainder = target - turned[rank:] @ self._free
        else:
            # Taken from Q, the remainder meets the dual equations however ill conditioned R is.
            along = target @ self._Q + _solve_triangle(self._R, right, True)
            turned[rank:] = _solve_triangle(self._R, along)
            remainder = target - self._Q @ along
        pull = self._fixed @ remainder + gain[:rank]
        pull = pull if system.P is None else pull - system.P[:rank] @ turned
        return Fit(turned @ system.basis, pull @ system.from_shift, remainder)
