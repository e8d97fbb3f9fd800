"""Newton's equations for the central path, at one iterate.

A direction removes all of these residuals, or the share `1 - sigma` on a side where they keep pace with mu:

    dual        P x + c tau - A'y - G'z
    equations   A x - b tau
    slack       G x + h tau - s
    gap         kappa + c.x + x'Px / tau - b.y + h.z

and meets each cone's `point + ds + dz = centring(sigma mu)`. Its s and z are scaled. Off the embedding, tau stays 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hfsolve.cones.central_path import step_to_boundary
from hfsolve.linalg.arrays import Array, largest
from hfsolve.linalg.refinement import refined
from hfsolve.newton.protocol import NewtonSystem
from hfsolve.programs.conic import HyperbolicProgram
from hfsolve.routes.common.start import Embedded
from hfsolve.routes.primal_dual.scalings import Scalings

# A direction may leave this share of the dual residual.
_REFINED_SHARE = 0.01


class Residuals(NamedTuple):
    dual: Array
    equations: Array
    slack: Array


class Newton:
    def __init__(
        self,
        program: HyperbolicProgram,
        system: NewtonSystem,
        iterate: Embedded,
        scalings: Scalings,
        homogeneous: bool,
        is_feasible: bool,
        shrinks_with_mu: Sequence[bool],
        harmless_residual: float,
    ) -> None:
        """A direction may leave a dual residual of `harmless_residual`."""
        self._program, self._P, self._iterate, self._scalings = program, program.P, iterate, scalings
        x, y, s, z, tau, kappa = iterate
        slope = self._times_P(x)
        self.residuals = r = Residuals(
            slope + program.c * tau - program.transposed_A.dot(y) - program.adjoint.dot(z),
            program.A.dot(x) - program.b * tau,
            program.operator.dot(x) + program.constant * tau - s,
        )
        self._shrinks_with_mu = shrinks_with_mu
        self._tolerance = max(_REFINED_SHARE * largest(r.dual), harmless_residual)
        self._solver = system.update(scalings)
        self._degree = program.barrier_degree + homogeneous
        self._products = scalings.inner(scalings.point, scalings.point)
        self.mu = (self._products + tau * kappa) / self._degree
        self._scaled_slack = None if is_feasible else scalings.apply(r.slack)
        self._per_tau: tuple[Array, Array, Array] | None = None
        if homogeneous:
            curvature = 0.0 if self._P is None else float(slope @ x) / tau
            self._gap = kappa + curvature + float(program.c @ x - program.b @ y + program.constant @ z)
            self._scaled_constant = scalings.apply(program.constant)
            # Solved as a correction to the iterate itself, which stays small however extreme the scaling is.
            dx, dy, dz = self._solve(-2 * scalings.point, (1.0, 1.0))
            self._gradient = program.c if self._P is None else program.c + 2 / tau * slope
            self._per_tau = unit = (dx + x) / tau, (dy + y) / tau, (dz + scalings.point) / tau
            self._gap_per_tau = np.float64((kappa + curvature) / tau - self._gap_change(*unit))

    def _times_P(self, x: Array) -> Array:
        return np.zeros(len(x)) if self._P is None else self._P @ x

    def shares(self, sigma: float) -> tuple[float, float]:
        """Of the primal residuals and of the dual one, which a full step removes."""
        return 1 - sigma * self._shrinks_with_mu[0], 1 - sigma * self._shrinks_with_mu[1]

    def _gap_change(self, x: Array, y: Array, z: Array) -> float:
        return float(self._gradient @ x - self._program.b @ y) + self._scalings.inner(self._scaled_constant, z)

    def _solve(self, target: Array, shares: tuple[float, float], is_rough: bool = False) -> tuple[Array, Array, Array]:
        """dx, dy and dz, for `ds + dz = target` at a fixed tau."""
        r = self.residuals
        tolerance = np.inf if is_rough else self._tolerance
        wanted = target if self._scaled_slack is None else target - shares[0] * self._scaled_slack
        found = self._solver.solve(wanted, -shares[1] * r.dual, -shares[0] * r.equations, True, tolerance)
        return found.x, -found.multipliers, found.residual

    def direction(self, sigma: float, predicted: Embedded | None, recentring: Array | None = None) -> Embedded:
        """Towards the path at `sigma mu`, with the second-order term of a `predicted` direction."""
        now, scalings = self._iterate, self._scalings
        pair_target = -now.tau * now.kappa
        if predicted is None:
            target = -scalings.point
        else:
            target = scalings.centring(sigma * self.mu, predicted.s, predicted.z)
            target -= scalings.point
            pair_target += sigma * self.mu - predicted.tau * predicted.kappa
        target = target if recentring is None else target + recentring
        x, y, z = self._solve(target, self.shares(sigma), is_rough=predicted is None)
        if (unit := self._per_tau) is None:
            return Embedded(x, y, target - z, z, 0.0, 0.0)
        tau = ((1 - sigma) * self._gap + pair_target / now.tau + self._gap_change(x, y, z)) / self._gap_per_tau
        kappa = (pair_target - now.kappa * tau) / now.tau
        z = z + tau * unit[2]
        return Embedded(x + tau * unit[0], y + tau * unit[1], target - z, z, tau, kappa)

    def refined(self, step: Embedded, sigma: float, most: int) -> tuple[Embedded, Array]:
        """The step and its unscaled z, corrected for what the solver's error did to the dual equations."""
        program = self._program
        unscaled_z = self._scalings.adjoint(step.z)
        residual = -self.shares(sigma)[1] * self.residuals.dual - program.c * step.tau
        residual -= self._dual_effect(step.x, step.y, unscaled_z)

        def is_small(residual: Array) -> bool:
            return not largest(residual) > self._tolerance

        def correction(residual: Array) -> tuple[Array, Array]:
            found = self._solver.solve(rhs_x=residual, accurate=True, tolerance=self._tolerance)
            x, y, unscaled = found.x, -found.multipliers, self._scalings.adjoint(found.residual)
            return np.concatenate([x, y, found.residual, unscaled]), self._dual_effect(x, y, unscaled)

        if not is_small(residual):
            whole = refined(np.concatenate([step.x, step.y, step.z, unscaled_z]), residual, correction, is_small, most)[
                0
            ]
            x, y, z, unscaled_z = np.split(whole, np.cumsum([len(step.x), len(step.y), len(step.z)]))
            step = step._replace(x=x, y=y, s=step.s - (z - step.z), z=z)
        return step, program.cone.symmetrised(unscaled_z)

    def _dual_effect(self, x: Array, y: Array, unscaled_z: Array) -> Array:
        return self._times_P(x) - self._program.transposed_A.dot(y) - self._program.adjoint.dot(unscaled_z)

    def step_limits(self, step: Embedded) -> Array:
        """To the boundary, for each side. The embedding and a quadratic term tie the two together."""
        primal, dual = self._scalings.step_limits(step.s, step.z)
        if self._per_tau is not None or self._P is not None:
            now = self._iterate
            for_tau_and_kappa = step_to_boundary(min(step.tau / now.tau, step.kappa / (now.kappa or 1.0)))
            primal = dual = min(primal, dual, for_tau_and_kappa)
        return np.array([primal, dual])

    def mu_after(self, step: Embedded, lengths: Array) -> float:
        (primal, dual), now = lengths.tolist(), self._iterate
        inner, point = self._scalings.inner, self._scalings.point
        products = self._products + primal * inner(step.s, point) + dual * inner(point, step.z)
        products += primal * dual * inner(step.s, step.z)
        return float(products + (now.tau + primal * step.tau) * (now.kappa + dual * step.kappa)) / self._degree

    def moved(self, step: Embedded, unscaled_z: Array, lengths: Array, sigma: float) -> tuple[Embedded, Scalings]:
        """Raises LinAlgError unless that point is seen to be interior."""
        (primal, dual), now, program = lengths.tolist(), self._iterate, self._program
        ds = program.operator.dot(step.x) + program.constant * step.tau + self.shares(sigma)[0] * self.residuals.slack
        s, z = now.s + primal * ds, now.z + dual * unscaled_z
        x, y = now.x + primal * step.x, now.y + dual * step.y
        moved = Embedded(x, y, s, z, now.tau + primal * step.tau, now.kappa + dual * step.kappa)
        return moved, self._scalings.moved(s, z, step.z, dual)
