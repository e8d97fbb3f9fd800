"""The central path of exponential and power cones, in the scaling of Dahl and Andersen (2022)."""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.triples import Triples, TripleScaling, times
from hfsolve.linalg.arrays import Array
from hfsolve.linalg.symmetric import triangular_root
from hfsolve.routes.primal_dual.scalings.protocol import ConeScaling

# Nearer to its own central path than this, a cone's second secant is all rounding.
_CENTRAL = 1e-7
_COMPLEX_STEP = 1e-30
# A step's length is sought up to this, with so many halvings.
_LONGEST, _HALVINGS = 1.25, 12


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ki,ki->k", left, right)[:, None]


class NonsymmetricScaling(ConeScaling):
    """W'W takes s to z, and the point whose gradient z is to the gradient at s."""

    def __init__(self, cone: Triples, s: Array, z: Array) -> None:
        self.cone = cone
        self._s = s = s.reshape(-1, 3)
        self._z = z = z.reshape(-1, 3)
        if not (cone.is_interior(s) & cone.is_interior(z, dual=True)).all():
            raise LinAlgError(f"not interior to the {cone.name} cone")
        self._gradient = cone.log_barrier(s)[1]
        shadow = cone.conjugate(z)
        mu = _dot(s, z) / 3
        self._hessian = cone.scaling(s)
        first = z / np.sqrt(3 * mu)
        off_s = s - mu * shadow
        off_z = z - mu * self._gradient
        across = np.cross(s, off_s)
        lengths = np.linalg.norm(self._hessian.undo_adjoint(across).reshape(-1, 3), axis=1, keepdims=True)
        matrices = np.stack([first, off_z / np.sqrt(_dot(off_s, off_z)), across * np.sqrt(mu) / lengths], axis=1)
        central = ~(_dot(off_s, off_z) > _CENTRAL * mu).ravel()
        if central.any():
            roots = self._hessian.matrices[central]
            rest = roots - times(roots, s[central])[:, :, None] * self._gradient[central][:, None, :] / 3
            rows = np.concatenate([first[central][:, None, :], np.sqrt(mu[central])[:, :, None] * rest], axis=1)
            matrices[central] = triangular_root(rows)
        self.W = TripleScaling(cone, matrices)
        self.point = self.W.apply(s)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        """The second-order term is half the barrier's third derivative, taken by a complex step."""
        step = self.W.undo(ds).reshape(-1, 3)
        other = self._hessian.undo(self._hessian.undo_adjoint(self.W.adjoint(dz)))
        roots = self.cone.hessian_roots(self._s + 1j * _COMPLEX_STEP * step)
        third = times(roots.mT, times(roots, other)).imag / _COMPLEX_STEP
        return self.W.undo_adjoint(mu * self._gradient + third / 2)

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        return self._length(self._s, self.W.undo(ds), False), self._length(self._z, self.W.adjoint(dz), True)

    def _length(self, points: Array, step: Array, dual: bool) -> float:
        def is_inside(length: float) -> bool:
            return bool(self.cone.is_interior(points + length * step.reshape(-1, 3), dual).all())

        low = 0.0
        high = _LONGEST
        if is_inside(high):
            return high
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_inside(middle) else (low, middle)
        return low
