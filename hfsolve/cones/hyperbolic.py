"""The cone of any hyperbolic polynomial. It is not self-dual, so its dual points come with witnesses."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.central_path import LENGTH_ACCURACY, ConeScaling, step_to_boundary
from hfsolve.cones.hessians import Hessian, estimated_diagonal, estimated_root
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.witness import find_witness
from hfsolve.linalg.arrays import Array, Sparse, largest
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.linalg.dense.hessian_roots import DenseRoot, DiagonalRoot, Root, UpdatedRoot
from hfsolve.linalg.schur.metric import Cliques, LowRankTerm, RowMetric
from hfsolve.paper.smoothing import Smoothed
from hfsolve.polynomials import eigenvalues
from hfsolve.polynomials.oracle import Jet, Oracle
from hfsolve.runtime.workers import Workers

# The most rows on which a Hessian is ever held as a dense matrix.
MOST_ROWS = 10_000
# Of the solves that tell whether a point is in the dual cone; its witness has the last word.
_LIFT_ACCURACY = 3e-3
# Of lambda_min a step away from the direction, where the eigenvalues are about 1.
_STEP_ACCURACY = 1e-9
# Nearer to its own central path than this, the second secant is all rounding.
_CENTRAL = 1e-6
# The third derivative comes from a step of this length in the Hessian's norm.
_DIFFERENCE = 1e-3
_SOLVE_ACCURACY = 1e-3
# The search for a centre: its limits, and the Newton decrement that ends it.
_MOST_CENTRING_STEPS, _MOST_CENTRING_PRODUCTS, _CENTRED = 200, 30, 0.3


class HyperbolicCone(Constraint):
    name = "hyperbolic"
    # Whether scalings only estimate the Hessian, by a diagonal and a term of rank two.
    is_hessian_free = False
    # The barrier is this multiple of ln p, and so is the Hessian that scalings stand for.
    weight = 1.0

    def __init__(self, oracle: Oracle, direction: Array, degree: int) -> None:
        self.oracle = oracle
        self._direction = direction
        self.size = len(direction)
        self.degree = degree

    @cached_property
    def _at_direction(self) -> Jet:
        return self.oracle.jet(self._direction)

    def with_barrier(self, weight: float = 1.0, hessian_free: bool = False) -> Self:
        """The same cone. Without the Hessian, scalings take time and memory in proportion to the polynomial's size."""
        cone = copy.copy(self)
        cone.weight, cone.is_hessian_free = weight, hessian_free
        return cone

    @property
    def hessian_rank(self) -> int | None:
        """If the Hessian is a diagonal plus a term of low rank, about that rank."""
        return None

    @property
    def has_low_rank_metric(self) -> bool:
        return self.is_hessian_free or self.hessian_rank is not None

    def group_sizes(self) -> Array:
        return np.array([self.size])

    def row_scales(self, sizes: Array) -> Array:
        return np.full(self.size, sizes.max())

    @cached_property
    def own_units(self) -> Array:
        """The sizes that the polynomial and its direction suggest for the rows."""
        return self.units_at(self._direction)

    def units_at(self, point: Array) -> Array:
        return self.oracle.units_at(point)

    def implied_sizes(self, sizes: Array) -> Array:
        """Those that the data give the rows, raised where one row's size says how large another may be."""
        return sizes

    def centre_within(self, sizes: Array) -> Array:
        """About the maximum of `ln p(s) - |s / sizes|^2 / 2`, whatever the direction. It is always interior."""

        def merit(point: Array) -> float:
            jet = self.jet(point)
            return jet.log_value - float(np.sum((point / sizes) ** 2)) / 2 if jet else -np.inf

        point = self._direction / largest(self._direction / sizes)
        for _ in range(_MOST_CENTRING_STEPS):
            jet = self.oracle.jet(point)
            slope, diagonal = jet.gradient - point / sizes**2, jet.gradient**2 + sizes**-2.0
            step = conjugate_gradients(
                lambda vector, jet=jet: jet.hessian_times(vector) + vector / sizes**2,  # type: ignore[misc]
                slope,
                _LIFT_ACCURACY,
                _MOST_CENTRING_PRODUCTS,
                lambda residual, diagonal=diagonal: residual / diagonal,  # type: ignore[misc]
            )
            if not (decrement := abs(step @ slope) ** 0.5) > _CENTRED:
                break
            # Far from the centre, a Newton step would only double an entry.
            length, best = 0.0, merit(point)
            for trial in 4.0 ** np.arange(20) / (1 + decrement):
                if not (value := merit(point + trial * step)) > best:
                    break
                length, best = trial, value
            if not length:
                break
            point = point + length * step
        return point

    def violation(self, point: Array) -> Array:
        return np.array([0.0 if self.is_interior(point) else max(-self.least(point), 0.0) * largest(self._direction)])

    def _eigenvalues(self, point: Array) -> Array:
        from hfsolve.polynomials.spectrum import all_eigenvalues  # no solve needs it

        return all_eigenvalues(self.oracle, point, self._direction, self.degree)

    def is_interior(self, point: Array) -> bool:
        if (quick := self.oracle.contains(point)) is not None:
            return quick
        return eigenvalues.bracket_least(self.oracle, point, self._direction, 0.0, sign_only=True) > 0

    def jet(self, point: Array) -> Jet | None:
        """None unless the point is interior."""
        jet = self.oracle.interior_jet(point)
        if jet is None and self.is_interior(point):
            jet = self.oracle.jet(point)
        return jet if isinstance(jet, Jet) and np.isfinite(jet.log_value + jet.gradient.sum()) else None

    def identity(self) -> Array:
        return self._direction

    def interior_point(self) -> Array:
        return self._direction

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        return HyperbolicScaling(self, s, z)

    def least_along(self, point: Array, direction: Array, accuracy: float = 0.0) -> float:
        """From below, to within `accuracy` times its size or times 1."""
        return eigenvalues.least_roots(self.oracle, self.degree, point, direction, accuracy, accuracy).first

    def smooth_along(self, point: Array, direction: Array, mu: float, trace: Array | None = None) -> Smoothed:
        """`trace` is the gradient of ln p at the direction, if that is at hand."""
        return eigenvalues.smooth(self.oracle, point, direction, mu, self.degree, trace)

    def least(self, point: Array) -> float:
        return self.least_along(point, self._direction)

    def smooth(self, point: Array, mu: float) -> Smoothed:
        return self.smooth_along(point, self._direction, mu, self._at_direction.gradient)

    def barrier(self, point: Array) -> Smoothed | None:
        jet = self.jet(point)
        return jet and self._weighted(jet.log_value - self._at_direction.log_value, jet.gradient)

    def _weighted(self, value: float, gradient: Array) -> Smoothed:
        return Smoothed(np.nan, self.weight * value, self.weight * gradient)

    def hessian(self, point: Array) -> Array:
        return self.oracle.hessian(point)

    def hessian_root(self, point: Array, jet: Jet) -> Root:
        second = jet.second(np.eye(self.size))
        second += second.T
        second /= 2
        return DenseRoot(jet.gradient, second)

    def curvature_diagonal(self, point: Array, jet: Jet) -> Array:
        """The diagonal of an estimate of the Hessian."""
        return estimated_diagonal(jet, self._direction)

    def hessian_at(self, point: Array, jet: Jet | None = None) -> Hessian:
        """Raises LinAlgError unless the point is interior."""
        if (jet := jet or self.jet(point)) is None:
            raise LinAlgError(f"not interior to a {self.name} cone")
        if self.is_hessian_free:
            return Hessian(point, jet, estimated_root(point, jet, self.curvature_diagonal(point, jet)), exact=False)
        return Hessian(point, jet, self.hessian_root(point, jet))

    def scaling(self, direction: Array) -> HessianScaling:
        return HessianScaling(self, direction)

    def lift(self, point: Array, interior: Array) -> float:
        scaling = self.scaling(self._direction)
        return scaling.cone.lift(scaling.undo_adjoint(point), scaling.undo_adjoint(interior))

    def gram_builder(self, operator: Sparse, workers: Workers | None = None) -> Callable[[RootScaling], list[Cliques]]:
        variables = np.unique(operator.indices)
        columns = operator[:, variables]
        return lambda scaling: [Cliques(variables[None], scaling.root.gram(columns)[None])]

    def dual_point(self, witness: Array) -> Array | None:
        if not witness.any():
            return witness
        jet = self.jet(witness)
        return jet and jet.gradient

    def witness(self, dual: Array, near: Array, accuracy: float = 0.0) -> Array:
        if not dual @ near > 0:
            return np.zeros(self.size)
        cone = self.with_barrier(hessian_free=True) if self.size > MOST_ROWS and not self.has_low_rank_metric else self
        return find_witness(dual, near * (self.degree / (dual @ near)), self.jet, cone.hessian_at, accuracy)


class RootScaling:
    """W is `root`."""

    def __init__(self, cone: HyperbolicCone, root: Root) -> None:
        self.cone = cone
        self.root = root
        self.apply, self.adjoint, self.undo, self.undo_adjoint = root.apply, root.adjoint, root.undo, root.undo_adjoint

    def low_rank_metric(self) -> tuple[RowMetric, LowRankTerm]:
        """For a cone that has one."""
        root = UpdatedRoot.of(self.root, self.cone.size)
        assert isinstance(root.base, DiagonalRoot)
        return RowMetric.diagonal(root.factor * root.base.factors), LowRankTerm(*root.update())


class HessianScaling(RootScaling):
    """W'W is the Hessian of -ln p at the direction, or the cone's estimate of it."""

    def __init__(self, original: HyperbolicCone, direction: Array) -> None:
        hessian = original.hessian_at(direction)
        root = hessian.root
        if original.weight != 1:
            root = replace(UpdatedRoot.of(root, original.size), factor=original.weight**0.5)
        super().__init__(_ScaledCone(original, hessian, root), root)
        self._original = original
        self._hessian = hessian

    def least_after(self, step: Array) -> float:
        return self._original.least_along(self._hessian.point + step, self._hessian.point, _STEP_ACCURACY)

    def smooth_after(self, step: Array, mu: float) -> Smoothed:
        direction = self._hessian.point
        smoothed = self._original.smooth_along(direction + step, direction, mu, self._hessian.jet.gradient)
        return smoothed._replace(gradient=self.undo_adjoint(smoothed.gradient))


class _ScaledCone(HyperbolicCone):
    """The image of a cone under a scaling. Each question goes back to the original's coordinates."""

    def __init__(self, original: HyperbolicCone, hessian: Hessian, root: Root) -> None:
        self._original = original
        self._hessian = hessian
        self._root = root
        self.weight = original.weight
        self._direction = self._root.apply(hessian.point)
        self.size = original.size
        self.degree = original.degree

    def _unscaled(self, point: Array) -> Array:
        return self._hessian.point if point is self._direction else self._root.undo(point)

    def is_interior(self, point: Array) -> bool:
        return self._original.is_interior(self._unscaled(point))

    def least_along(self, point: Array, direction: Array, accuracy: float = 0.0) -> float:
        return self._original.least_along(self._unscaled(point), self._unscaled(direction), accuracy)

    def smooth_along(self, point: Array, direction: Array, mu: float, trace: Array | None = None) -> Smoothed:
        trace = self._hessian.jet.gradient if direction is self._direction else None
        smoothed = self._original.smooth_along(self._unscaled(point), self._unscaled(direction), mu, trace)
        return smoothed._replace(gradient=self._root.undo_adjoint(smoothed.gradient))

    def smooth(self, point: Array, mu: float) -> Smoothed:
        return self.smooth_along(point, self._direction, mu)

    def hessian(self, point: Array) -> Array:
        return self._root.undo_adjoint(self._root.undo_adjoint(self._original.hessian(self._unscaled(point))).T)

    def barrier(self, point: Array) -> Smoothed | None:
        jet = self._original.jet(self._unscaled(point))
        value = jet.log_value - self._hessian.jet.log_value if jet else np.nan
        return jet and self._weighted(value, self._root.undo_adjoint(jet.gradient))

    def lift(self, point: Array, interior: Array) -> float:
        """The Hessian of a hyperbolic barrier maps the cone into its dual."""

        def preimage(covector: Array) -> Array:
            if self._hessian.exact:
                return self._root.undo(covector)
            return self._hessian.solve(self._root.adjoint(covector), _LIFT_ACCURACY)

        if not self._original.is_interior(direction := preimage(interior)):
            raise LinAlgError("not seen to be interior to the dual cone")
        return -self._original.least_along(preimage(point), direction, _LIFT_ACCURACY)


class HyperbolicScaling(ConeScaling):
    """W'W takes s to z, and the point whose gradient z is to the gradient at s, as in `NonsymmetricScaling`.

    The dual cone has no closed form. But the barrier's Hessian H at s maps the cone into its dual, so z is held to be
    `H v` for an interior v. The eigenvalues of v relative to s then stand for the products of slack and multiplier, and
    `H^-1 grad ln p(v)` for the point whose gradient is z. Both are exact in a symmetric cone.
    """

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
