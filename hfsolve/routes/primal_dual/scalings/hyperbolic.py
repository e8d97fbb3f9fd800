"""The central path of a general hyperbolic cone, whose dual has no closed form.

The barrier's Hessian H at s maps the cone into its dual, so z is held to be `H v` for an interior v. The eigenvalues of
v relative to s then stand for the products of slack and multiplier, and `H^-1 grad ln p(v)` for the point whose
gradient is z. Both are exact in a symmetric cone.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.hyperbolic import HyperbolicCone, RootScaling
from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.hessian_roots import UpdatedRoot
from hfsolve.routes.primal_dual.scalings.protocol import LENGTH_ACCURACY, ConeScaling, step_to_boundary

# Nearer to its own central path than this, the second secant is all rounding.
_CENTRAL = 1e-6
# The third derivative comes from a step of this length in the Hessian's norm.
_DIFFERENCE = 1e-3
_SOLVE_ACCURACY = 1e-3


class HyperbolicScaling(ConeScaling):
    """W'W takes s to z, and the point whose gradient z is to the gradient at s, as in `NonsymmetricScaling`."""

    def __init__(self, cone: HyperbolicCone, s: Array, z: Array) -> None:
        self.cone = cone
        self._hessian = hessian = cone.hessian_at(s)
        root = hessian.root
        scaled_s, scaled_z = root.apply(s), root.undo_adjoint(z)
        self._v = hessian.solve(z, _SOLVE_ACCURACY)
        mu = float(scaled_s @ scaled_z) / cone.degree
        if not mu > 0 or (at_v := cone.jet(self._v)) is None:
            raise LinAlgError(f"not seen to be interior to the dual of a {cone.name} cone")
        gradient, shadow = root.undo_adjoint(hessian.jet.gradient), root.undo_adjoint(at_v.gradient)
        off_s, off_z = scaled_s - mu * shadow, scaled_z - mu * gradient
        # Rounding must not spoil that the two secants are conjugate.
        off_s -= scaled_s * (off_s @ scaled_z) / (scaled_s @ scaled_z)
        off_z -= scaled_z * (off_z @ scaled_s) / (scaled_s @ scaled_z)
        count = 2 if off_s @ off_z > _CENTRAL * mu else 1
        steps, images = np.array([scaled_s, off_s])[:count], np.array([scaled_z, off_z])[:count]
        self.W = RootScaling(cone, UpdatedRoot.of(root, cone.size).with_secants(steps, images, mu))
        self.point = self.W.apply(s)

    def _unscaled(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        """The steps of s and of v."""
        return self.W.undo(ds), self._hessian.solve(self.W.adjoint(dz), _SOLVE_ACCURACY)

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        """The second-order term is half the barrier's third derivative."""
        hessian = self._hessian
        target = mu * self.cone.weight * hessian.jet.gradient
        step, other = self._unscaled(ds, dz)
        if (size := float(np.linalg.norm(hessian.root.apply(step)))) > 0:
            moved = self.cone.oracle.jet(hessian.point + _DIFFERENCE / size * step)
            target += (moved.hessian_times(other) - hessian.jet.hessian_times(other)) * size / (2 * _DIFFERENCE)
        return self.W.undo_adjoint(target)

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        sides = zip(self._unscaled(ds, dz), (self._hessian.point, self._v), strict=True)
        primal, dual = (step_to_boundary(self.cone.least_along(step, point, LENGTH_ACCURACY)) for step, point in sides)
        return primal, dual
