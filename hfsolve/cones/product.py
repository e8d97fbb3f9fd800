"""The Cartesian product of cones, whose polynomial is the product of theirs (Proposition 3.2)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np

from hfsolve.cones.central_path import ConeScaling
from hfsolve.cones.protocol import Cone, Scaling, SymmetricCone
from hfsolve.cones.psd import PsdBatch
from hfsolve.linalg.arrays import Array, concatenated
from hfsolve.paper.smoothing import Smoothed, soft_minimum


def _sum(barriers: Iterator[Smoothed | None]) -> Smoothed | None:
    parts = []
    for part in barriers:
        if part is None:
            return None
        parts.append(part)
    return Smoothed(np.nan, sum(part.value for part in parts), concatenated([part.gradient for part in parts]))


def _smoothed_together(parts: list[Smoothed], mu: float) -> Smoothed:
    if len(parts) == 1:
        return parts[0]
    # exp(-value / mu) is a factor's sum of exponentials, its weight in (3.3).
    _, value, shares = soft_minimum(np.array([part.value for part in parts]), mu)
    gradient = concatenated([share * part.gradient for share, part in zip(shares, parts, strict=True)])
    return Smoothed(min(part.least for part in parts), value, gradient)


class Product:
    def __init__(self, cones: Sequence[Cone]) -> None:
        self.cones = list(cones)
        ends = accumulate(int(cone.size) for cone in cones)
        self.slices = [slice(end - cone.size, end) for cone, end in zip(cones, ends, strict=True)]
        self.size = sum(cone.size for cone in cones)
        self.degree = sum(cone.degree for cone in cones)

    def parts(self) -> Iterator[tuple[Cone, slice]]:
        return zip(self.cones, self.slices, strict=True)

    def identity(self) -> Array:
        return concatenated([cone.identity() for cone in self.cones])

    def least(self, point: Array) -> float:
        return min(cone.least(point[rows]) for cone, rows in self.parts())

    def smooth(self, point: Array, mu: float) -> Smoothed:
        return _smoothed_together([cone.smooth(point[rows], mu) for cone, rows in self.parts()], mu)

    def barrier(self, point: Array) -> Smoothed | None:
        return _sum(cone.barrier(point[rows]) for cone, rows in self.parts())

    def weighted_barrier(self, point: Array) -> Smoothed | None:
        return _sum(cast(SymmetricCone, cone).weighted_barrier(point[rows]) for cone, rows in self.parts())

    def scaling(self, direction: Array) -> ProductScaling:
        return ProductScaling([cone.scaling(direction[rows]) for cone, rows in self.parts()])

    def balance(self, primal: Array, dual: Array) -> ProductScaling:
        return ProductScaling([cast(SymmetricCone, cone).balance(primal[at], dual[at]) for cone, at in self.parts()])

    def symmetrised(self, point: Array) -> Array:
        """Without the asymmetry that rounding leaves in its matrices."""
        for cone, rows in self.parts():
            if isinstance(cone, PsdBatch):
                point[rows] = cone.symmetrised(point[rows])
        return point

    def primal_dual_scaling(self, s: Array, z: Array) -> list[ConeScaling]:
        """Of each cone."""
        return [cone.primal_dual_scaling(s[rows], z[rows]) for cone, rows in self.parts()]

    def lift(self, point: Array, interior: Array) -> float:
        return max(cone.lift(point[rows], interior[rows]) for cone, rows in self.parts())


class _ThroughScaling(NamedTuple):
    scaling: Scaling

    def least_after(self, step: Array) -> float:
        return self.scaling.cone.least(self.scaling.cone.identity() + self.scaling.apply(step))

    def smooth_after(self, step: Array, mu: float) -> Smoothed:
        return self.scaling.cone.smooth(self.scaling.cone.identity() + self.scaling.apply(step), mu)


def _stepping(scaling: Any) -> Any:
    """A general cone takes the step as it is: scaling it there and back would cost time, and fill in its zeros."""
    return scaling if hasattr(scaling, "smooth_after") else _ThroughScaling(scaling)


class ProductScaling:
    def __init__(self, scalings: Sequence[Scaling]) -> None:
        self.scalings = list(scalings)
        self.cone = Product([scaling.cone for scaling in scalings])
        self._parts = list(zip(scalings, self.cone.slices, strict=True))

    def least_after(self, step: Array) -> float:
        """lambda_min of the direction plus an unscaled step."""
        return min(_stepping(scaling).least_after(step[rows]) for scaling, rows in self._parts)

    def smooth_after(self, step: Array, mu: float) -> Smoothed:
        """The smoothing there, with a scaled gradient."""
        return _smoothed_together([_stepping(part).smooth_after(step[rows], mu) for part, rows in self._parts], mu)

    def apply(self, point: Array) -> Array:
        return concatenated([scaling.apply(point[rows]) for scaling, rows in self._parts])

    def adjoint(self, covector: Array) -> Array:
        return concatenated([scaling.adjoint(covector[rows]) for scaling, rows in self._parts])

    def undo(self, point: Array) -> Array:
        return concatenated([scaling.undo(point[rows]) for scaling, rows in self._parts])

    def undo_adjoint(self, covector: Array) -> Array:
        return concatenated([scaling.undo_adjoint(covector[rows]) for scaling, rows in self._parts])
