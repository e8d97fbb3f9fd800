"""The cone of any hyperbolic polynomial. It is not self-dual, so its dual points come with witnesses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from hfsolve.arrays import Array, Sparse, largest
from hfsolve.errors import InputError
from hfsolve.linalg.metric import Cliques
from hfsolve.paper.smoothing import Smoothed
from hfsolve.polynomials import eigenvalues
from hfsolve.polynomials.oracle import Oracle
from hfsolve.workers import Workers

# The inner product is a dense matrix of the cone's size.
MOST_ROWS = 10_000
# The Hessian is singular where the cone holds a line. In turn: a shift at unit diagonal, and the share of the trace
# below which a diagonal entry is only rounding.
_SHIFTS = ((1e-15, 1e-20), (1e-13, 1e-12), (1e-10, 1e-6), (1e-7, 1e-3))
_MOST_WITNESS_STEPS, _WITNESS_ACCURACY = 80, 1e-9


class HyperbolicCone:
    name = "hyperbolic"

    def __init__(self, oracle: Oracle, direction: Array, degree: int) -> None:
        if len(direction) > MOST_ROWS:
            raise InputError(f"a {self.name} cone can have at most {MOST_ROWS:,} rows, not {len(direction):,}")
        self.oracle = oracle
        self._direction = direction
        self.size = len(direction)
        self.degree = degree
        self._log_at_direction = float(oracle.log_evaluate(direction[None])[0][0])

    def group_sizes(self) -> Array:
        return np.array([self.size])

    def envelope(self, sizes: Array) -> Array:
        return np.full(self.size, sizes.max())

    def shortfall(self, point: Array) -> Array:
        return np.array([0.0 if self.contains(point) else max(-self.least(point), 0.0) * largest(self._direction)])

    def contains(self, point: Array) -> bool:
        """Whether the point is interior."""
        if (quick := self.oracle.contains(point)) is not None:
            return quick
        return eigenvalues.bracket_least(self.oracle, point, self._direction, 0.0, sign_only=True) > 0

    def identity(self) -> Array:
        return self._direction

    def least_along(self, point: Array, direction: Array) -> float:
        return eigenvalues.bracket_least(self.oracle, point, direction, 0.0)

    def smooth_along(self, point: Array, direction: Array, mu: float) -> Smoothed:
        return eigenvalues.smooth(self.oracle, point, direction, mu)

    def hessian(self, point: Array) -> Array:
        return self.oracle.hessian(point)

    def least(self, point: Array) -> float:
        return self.least_along(point, self._direction)

    def smooth(self, point: Array, mu: float) -> Smoothed:
        return self.smooth_along(point, self._direction, mu)

    def barrier(self, point: Array) -> Smoothed | None:
        if not self.contains(point):
            return None
        logs, gradients = self.oracle.log_evaluate(point[None])
        finite = np.isfinite(logs[0]) and np.isfinite(gradients).all()
        return Smoothed(np.nan, float(logs[0]) - self._log_at_direction, gradients[0]) if finite else None

    def scaling(self, direction: Array) -> HessianScaling:
        if not self.contains(direction):
            raise LinAlgError(f"not interior to a {self.name} cone")
        return HessianScaling(self, direction)

    def lift(self, point: Array, interior: Array) -> float:
        scaling = self.scaling(self._direction)
        return scaling.cone.lift(scaling.undo_adjoint(point), scaling.undo_adjoint(interior))

    def gram_builder(
        self, operator: Sparse, workers: Workers | None = None
    ) -> Callable[[HessianScaling], list[Cliques]]:
        variables = np.unique(operator.indices)
        columns = operator[:, variables].T

        def gram(scaling: HessianScaling) -> list[Cliques]:
            scaled = columns @ scaling.lower
            return [Cliques(variables[None], (scaled @ scaled.T)[None])]

        return gram

    def dual_point(self, witness: Array) -> Array | None:
        if not witness.any():
            return witness
        barrier = self.barrier(witness)
        return None if barrier is None else barrier.gradient

    def witness(self, dual: Array, near: Array) -> Array:
        """Newton's method on `<dual, w> - ln p(w)`, whose minimiser has the gradient `dual`."""
        point = near * self.degree / (dual @ near) if dual @ near > 0 else np.zeros(self.size)
        here = self.barrier(point) if point.any() else None
        previous = np.inf
        for _ in range(_MOST_WITNESS_STEPS):
            if here is None:
                return np.zeros(self.size)
            scaling = HessianScaling(self, point)
            miss = scaling.undo_adjoint(here.gradient - dual)
            decrement = float(np.linalg.norm(miss))
            step = scaling.undo(miss)
            length = 1.0
            if decrement < _WITNESS_ACCURACY or previous / 2 < decrement < 1e-3:
                break
            while (there := self.barrier(point + length * step)) is None or (
                length * (1 + decrement) > 1 and decrement > 0.3 and there.value - here.value < length * (dual @ step)
            ):
                if (length := length / 2) < 1e-12:
                    return point
            point = point + length * step
            here = there
            previous = decrement
        return point


class HessianScaling:
    """W = L', where L L' is the Hessian of -ln p at the direction."""

    def __init__(self, original: HyperbolicCone, direction: Array) -> None:
        hessian = original.hessian(direction)
        if not np.isfinite(hessian).all() or not hessian.trace() > 0:
            raise LinAlgError("the barrier's Hessian overflowed")
        for shift, floor in _SHIFTS:
            roots = np.sqrt(np.maximum(hessian.diagonal(), floor * hessian.trace()))
            lower, failure = lapack.dpotrf(hessian / roots / roots[:, None] + shift * np.eye(len(roots)), lower=True)
            if not failure:
                self.lower = np.asfortranarray(lower * roots[:, None])
                self.cone = _ScaledCone(original, direction, self)
                return
        raise LinAlgError("the barrier's Hessian is indefinite; is the polynomial hyperbolic?")

    def apply(self, point: Array) -> Array:
        return point @ self.lower

    def adjoint(self, covector: Array) -> Array:
        return self.lower @ covector

    def undo(self, point: Array) -> Array:
        return blas.dtrsv(self.lower, point, lower=True, trans=1)

    def undo_adjoint(self, covector: Array) -> Array:
        return blas.dtrsv(self.lower, covector, lower=True)


class _ScaledCone(HyperbolicCone):
    """The image of a cone under a scaling. Each question goes back to the original's coordinates."""

    def __init__(self, original: HyperbolicCone, direction: Array, scaling: HessianScaling) -> None:
        self._original = original
        self._scaling = scaling
        self._unscaled_direction = direction
        self._direction = scaling.apply(direction)
        self.size = original.size
        self.degree = original.degree

    def contains(self, point: Array) -> bool:
        return self._original.contains(self._scaling.undo(point))

    def least_along(self, point: Array, direction: Array) -> float:
        return self._original.least_along(self._scaling.undo(point), self._scaling.undo(direction))

    def smooth_along(self, point: Array, direction: Array, mu: float) -> Smoothed:
        smoothed = self._original.smooth_along(self._scaling.undo(point), self._scaling.undo(direction), mu)
        return smoothed._replace(gradient=self._scaling.undo_adjoint(smoothed.gradient))

    def hessian(self, point: Array) -> Array:
        half = blas.dtrsm(1.0, self._scaling.lower, self._original.hessian(self._scaling.undo(point)), lower=True)
        return blas.dtrsm(1.0, self._scaling.lower, half.T, lower=True)

    def barrier(self, point: Array) -> Smoothed | None:
        here = self._original.barrier(self._scaling.undo(point))
        centre = self._original.barrier(self._unscaled_direction)
        if here is None or centre is None:
            return None
        return Smoothed(np.nan, here.value - centre.value, self._scaling.undo_adjoint(here.gradient))

    def lift(self, point: Array, interior: Array) -> float:
        """The Hessian of a hyperbolic barrier maps the cone into its dual, so here the cone lies within its dual."""
        if not self.contains(interior):
            raise LinAlgError("not seen to be interior to the dual cone")
        return -self.least_along(point, interior)
