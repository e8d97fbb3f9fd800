"""Newton's equations for the central path, at one point."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hfsolve.cones.exponential import Exponential
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.power_triples import PowerTriples
from hfsolve.cones.product import ProductScaling
from hfsolve.cones.protocol import Scaling
from hfsolve.cones.psd import PsdBatch
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, Sparse, largest
from hfsolve.routes.common.program import HyperbolicProgram
from hfsolve.routes.common.projection import Projector
from hfsolve.routes.common.start import Embedded
from hfsolve.routes.primal_dual.nonsymmetric import TriplesPath
from hfsolve.routes.primal_dual.rules import refinement_goal
from hfsolve.routes.primal_dual.symmetric import LinearPath, SecondOrderPath, SemidefinitePath

# Refining goes on while so many rounds cut the miss to this share.
_REFINING_WINDOW, _REFINING_PROGRESS = 3, 0.7


class Path(Protocol):
    """One cone's part, in coordinates where the slack and the multiplier are both `point`."""

    point: Array

    @property
    def scaling(self) -> Scaling: ...

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        """What `ds + dz + point` must be to reach the path at mu, with the second-order term of these steps."""

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        """What to add to that, so that these steps would end nearer to the path."""

    def lengths(self, ds: Array, dz: Array) -> tuple[float, float]:
        """How far each side can go."""


_PATHS: dict[type, Callable[[Any, Array, Array], Path]] = {
    Nonnegative: LinearPath,
    SecondOrder: SecondOrderPath,
    PsdBatch: SemidefinitePath,
    Exponential: TriplesPath,
    PowerTriples: TriplesPath,
}


class Residuals(NamedTuple):
    dual: Array
    equations: Array
    slack: Array
    gap: float


class _Change(NamedTuple):
    """`effect` is that on the dual equations."""

    x: Array
    y: Array
    z: Array
    unscaled_z: Array
    effect: Array

    def plus(self, other: _Change, times: float) -> _Change:
        return _Change(*(own + times * added for own, added in zip(self, other, strict=True)))


def paths_at(program: HyperbolicProgram, e: Embedded) -> list[Path]:
    """Raises LinAlgError unless both sides are seen to be interior."""
    return [_PATHS.get(type(cone), _hyperbolic_path)(cone, e.s[at], e.z[at]) for cone, at in program.cone.parts()]


def _hyperbolic_path(cone: Any, s: Array, z: Array) -> Path:
    from hfsolve.routes.primal_dual.hyperbolic import HyperbolicPath  # other problems need not load it

    return HyperbolicPath(cone, s, z)


def residuals(projector: Projector, e: Embedded) -> Residuals:
    program = projector.program
    slope = _slope(projector.P, e.x)
    return Residuals(
        slope + program.c * e.tau - program.A.T @ e.y - program.adjoint @ e.z,
        program.A @ e.x - program.b * e.tau,
        program.operator @ e.x + program.constant * e.tau - e.s,
        e.kappa + program.c @ e.x + slope @ e.x / e.tau - program.b @ e.y + program.constant @ e.z,
    )


def _slope(P: Sparse | None, x: Array) -> Array:
    return np.zeros(len(x)) if P is None else P @ x


class Newton:
    """A direction is an `Embedded` whose s and z are scaled. Unless the system is `homogeneous`, tau stays 1."""

    def __init__(
        self,
        projector: Projector,
        e: Embedded,
        homogeneous: bool,
        primal_feasible: bool,
        paths: list[Path] | None = None,
    ) -> None:
        self._program = program = projector.program
        self._P = projector.P
        self._e = e
        self.residuals = residuals(projector, e)
        self._paths = paths or paths_at(program, e)
        self._scaling = ProductScaling([path.scaling for path in self._paths])
        self._projection = projector.at(self._scaling)
        self.point = np.concatenate([path.point for path in self._paths])
        self.mu = (self.point @ self.point + e.tau * e.kappa) / (program.barrier_degree + homogeneous)
        self._slack_miss = 0 * e.s if primal_feasible else self._scaling.apply(self.residuals.slack)
        self._per_tau: Embedded | None = None
        if homogeneous:
            # Solved as a correction to the point itself, which stays small however extreme the scaling is.
            r = self.residuals
            x, y, s, z = self._solve(-2 * self.point, self._slack_miss, r.dual, r.equations)
            self._per_tau = Embedded(
                (x + e.x) / e.tau, (y + e.y) / e.tau, (s + self.point) / e.tau, (z + self.point) / e.tau, 1.0, 0.0
            )

    def _solve(self, target: Array, slack_miss: Array, dual_miss: Array, equation_miss: Array) -> tuple[Array, ...]:
        projection = self._projection
        wanted = target - slack_miss
        solution = projection.solve(wanted, -dual_miss, -equation_miss, accurate=True)
        z = projection.remainder(wanted, solution)
        return solution.x, -solution.multipliers, target - z, z

    def direction(self, sigma: float, predicted: Embedded | None, extra: Array | float = 0.0) -> Embedded:
        """Towards the path at `sigma mu`, with the second-order term of a `predicted` direction and an `extra` one."""
        e = self._e
        r = self.residuals
        mu = sigma * self.mu
        target = extra - self.point
        pair_target = -e.tau * e.kappa
        if predicted is not None:
            parts = zip(self._paths, self._program.cone.slices, strict=True)
            target = target + np.concatenate(
                [path.centring(mu, predicted.s[at], predicted.z[at]) for path, at in parts]
            )
            pair_target += mu - predicted.tau * predicted.kappa
        share = 1.0 if self._per_tau is None else 1 - sigma
        x, y, s, z = self._solve(target, share * self._slack_miss, share * r.dual, share * r.equations)
        if (unit := self._per_tau) is None:
            return Embedded(x, y, s, z, 0.0, 0.0)

        def gap_change(x: Array, y: Array, z: Array) -> float:
            return float((self._program.c + 2 * slope) @ x - self._program.b @ y + constant @ z)

        slope = _slope(self._P, e.x) / e.tau
        constant = self._scaled_constant
        tau = (share * r.gap + pair_target / e.tau + gap_change(x, y, z)) / (
            e.kappa / e.tau + slope @ e.x / e.tau - gap_change(unit.x, unit.y, unit.z)
        )
        kappa = (pair_target - e.kappa * tau) / e.tau
        return Embedded(
            x + tau * unit.x, y + tau * unit.y, s + tau * unit.s, z + tau * unit.z, float(tau), float(kappa)
        )

    def recentring(self, sigma: float, step: Embedded, lengths: Array) -> Array:
        """The extra term that would let the step go so far."""
        parts = zip(self._paths, self._program.cone.slices, strict=True)
        return np.concatenate(
            [path.recentring(sigma * self.mu, lengths[0] * step.s[at], lengths[1] * step.z[at]) for path, at in parts]
        )

    @cached_property
    def _scaled_constant(self) -> Array:
        return self._scaling.apply(self._program.constant)

    def refined(self, step: Embedded, sigma: float, most: int) -> tuple[Embedded, Array]:
        """The step and its unscaled z, corrected for what the normal matrix's rounding did to the dual equations.

        By conjugate residuals, which still converge where the factor has lost all digits in a few directions.
        """
        program = self._program
        share = 1.0 if self._per_tau is None else 1 - sigma
        goal = refinement_goal(self.residuals.dual, self._e.tau)
        whole = self._change(step.x, step.y, step.z)
        miss = share * self.residuals.dual + program.c * step.tau + whole.effect
        searched: list[_Change] = []
        sizes = [np.linalg.norm(miss)]
        while largest(miss) > goal and len(searched) < most:
            solution = self._projection.solve(gain=-miss, accurate=True)
            z = self._projection.remainder(np.zeros(len(step.z)), solution)
            change = self._change(solution.x, -solution.multipliers, z)
            for old in searched:
                change = change.plus(old, -(old.effect @ change.effect) / (old.effect @ old.effect))
            if not 0 < (square := change.effect @ change.effect) < np.inf:
                break
            searched.append(change)
            length = -(change.effect @ miss) / square
            whole = whole.plus(change, length)
            miss = miss + length * change.effect
            sizes.append(np.linalg.norm(miss))
            if len(sizes) > _REFINING_WINDOW and sizes[-1] > _REFINING_PROGRESS * sizes[-1 - _REFINING_WINDOW]:
                break
        if searched:
            step = step._replace(x=whole.x, y=whole.y, s=step.s - (whole.z - step.z), z=whole.z)
        return step, program.cone.symmetrised(whole.unscaled_z)

    def _change(self, x: Array, y: Array, z: Array) -> _Change:
        program = self._program
        unscaled = self._scaling.adjoint(z)
        return _Change(x, y, z, unscaled, _slope(self._P, x) - program.A.T @ y - program.adjoint @ unscaled)

    def lengths(self, step: Embedded) -> Array:
        """To the boundary, for each side."""
        parts = zip(self._paths, self._program.cone.slices, strict=True)
        lengths = np.min([path.lengths(step.s[rows], step.z[rows]) for path, rows in parts], axis=0)
        if self._per_tau is None and self._P is None:
            return lengths
        pair = [-now / change for now, change in ((self._e.tau, step.tau), (self._e.kappa, step.kappa)) if change < 0]
        return np.full(2, min([*lengths, *pair]))

    def mu_after(self, step: Embedded, lengths: Array) -> float:
        e = self._e
        (primal, dual) = lengths
        pair = (e.tau + primal * step.tau) * (e.kappa + dual * step.kappa)
        products = (self.point + primal * step.s) @ (self.point + dual * step.z) + pair
        return float(products / (self._program.barrier_degree + (self._per_tau is not None)))

    def moved(self, step: Embedded, dz: Array, lengths: Array, sigma: float) -> Embedded:
        e = self._e
        program = self._program
        (primal, dual) = lengths
        share = 1.0 if self._per_tau is None else 1 - sigma
        ds = program.operator @ step.x + program.constant * step.tau + share * self.residuals.slack
        return Embedded(
            e.x + primal * step.x,
            e.y + dual * step.y,
            e.s + primal * ds,
            e.z + dual * dz,
            e.tau + primal * step.tau,
            e.kappa + dual * step.kappa,
        )
