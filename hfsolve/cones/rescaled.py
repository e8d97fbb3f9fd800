"""A general cone with a unit for each row, and a direction that suits those units."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.linalg.arrays import Array, Sparse, scale_rows
from hfsolve.linalg.dense.hessian_roots import DiagonalRoot, Root, UpdatedRoot
from hfsolve.polynomials.oracle import Jet, Oracle


class Rescaled(HyperbolicCone):
    """The points s with `units * s` in the original. `centre` is interior to the original."""

    def __init__(self, original: HyperbolicCone, units: Array, centre: Array) -> None:
        super().__init__(_RescaledOracle(original.oracle, units), centre / units, original.degree)
        self.name = original.name
        self.original, self._units = original, units

    @property
    def hessian_rank(self) -> int | None:
        return self.original.hessian_rank

    def curvature_diagonal(self, point: Array, jet: Jet) -> Array:
        if self.hessian_rank is None:
            return super().curvature_diagonal(point, jet)
        return self._units**2 * self.original.curvature_diagonal(*self._in_original(point))

    def hessian_root(self, point: Array, jet: Jet) -> Root:
        if type(self.original).hessian_root is HyperbolicCone.hessian_root:
            return super().hessian_root(point, jet)
        root = self.original.hessian_root(*self._in_original(point))
        if isinstance(root, UpdatedRoot) and isinstance(root.base, DiagonalRoot):
            return replace(root, base=DiagonalRoot(root.base.factors * self._units))
        return _RescaledRoot(root, self._units)

    def _in_original(self, point: Array) -> tuple[Array, Jet]:
        return self._units * point, self.original.oracle.jet(self._units * point)


@dataclass
class _RescaledRoot:
    root: Root
    units: Array

    def apply(self, point: Array) -> Array:
        return self.root.apply(self.units * point)

    def adjoint(self, covector: Array) -> Array:
        return self.units * self.root.adjoint(covector)

    def undo(self, point: Array) -> Array:
        return self.root.undo(point) / self.units

    def undo_adjoint(self, covector: Array) -> Array:
        return self.root.undo_adjoint(covector / self.units)

    def gram(self, operator: Sparse) -> Array:
        return self.root.gram(scale_rows(operator, self.units))


class _RescaledOracle(Oracle):
    def __init__(self, oracle: Oracle, units: Array) -> None:
        self._oracle, self._units = oracle, units
        self.size = oracle.size

    @property
    def operations(self) -> float:
        return self._oracle.operations

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        logs, gradients = self._oracle.log_evaluate(self._units * points)
        return logs, self._units * gradients

    def _rescaled(self, jet: Jet) -> Jet:
        units = self._units
        return Jet(jet.log_value, units * jet.gradient, lambda vectors: units * jet.second(units * vectors))

    def jet(self, point: Array) -> Jet:
        return self._rescaled(self._oracle.jet(self._units * point))

    def interior_jet(self, point: Array) -> Jet | bool | None:
        found = self._oracle.interior_jet(self._units * point)
        return self._rescaled(found) if isinstance(found, Jet) else found

    def contains(self, point: Array) -> bool | None:
        return self._oracle.contains(self._units * point)

    def power_sums(self, point: Array, direction: Array, shift: float) -> tuple[float, float] | None:
        return self._oracle.power_sums(self._units * point, self._units * direction, shift)

    def contour_sum(self, point: Array, direction: Array, shifts: Array, weights: Array) -> Array | None:
        total = self._oracle.contour_sum(self._units * point, self._units * direction, shifts, weights)
        return None if total is None else self._units * total
