"""The scalings of all cones of a program at one iterate, on whole vectors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise, starmap
from typing import TypeVar

from hfsolve.cones.central_path import ConeScaling
from hfsolve.cones.product import Product
from hfsolve.linalg.arrays import Array, concatenated
from hfsolve.runtime.workers import Workers

T = TypeVar("T")


class Scalings:
    """With `workers`, the cones are dealt out to their threads."""

    def __init__(self, cone: Product, parts: list[ConeScaling], workers: Workers | None) -> None:
        self.cone = cone
        self.parts = parts
        self.scalings = [part.W for part in parts]
        self.point = concatenated([part.point for part in parts])
        self._workers = workers
        self._scaled = cone.slices
        if len(self.point) != cone.size:  # a sparse block is longer once it is scaled
            self._scaled = list(starmap(slice, pairwise(accumulate((len(part.point) for part in parts), initial=0))))

    @staticmethod
    def at(cone: Product, s: Array, z: Array, workers: Workers | None = None) -> Scalings:
        """Raises LinAlgError unless both sides are seen to be interior."""
        return Scalings(cone, cone.primal_dual_scaling(s, z), workers)

    def _each(self, job: Callable[[ConeScaling, slice, slice], T]) -> Sequence[T]:
        """The job is given a part, its rows, and its scaled rows."""
        if self._workers is None:
            return list(map(job, self.parts, self.cone.slices, self._scaled))
        jobs = [partial(job, *own) for own in zip(self.parts, self.cone.slices, self._scaled, strict=True)]
        # The blocks come last, and the calling thread should take one.
        return self._workers.run(jobs[::-1], threaded=True)[::-1]

    def apply(self, point: Array) -> Array:
        return concatenated(self._each(lambda part, rows, _: part.W.apply(point[rows])))

    def adjoint(self, covector: Array) -> Array:
        return concatenated(self._each(lambda part, _, rows: part.W.adjoint(covector[rows])))

    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        return concatenated(self._each(lambda part, _, rows: part.centring(mu, ds[rows], dz[rows])))

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        return concatenated(self._each(lambda part, _, rows: part.recentring(mu, ds[rows], dz[rows])))

    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        primal, dual = zip(*self._each(lambda part, _, rows: part.step_limits(ds[rows], dz[rows])), strict=True)
        return min(primal), min(dual)

    def inner(self, primal: Array, dual: Array) -> float:
        if self._scaled is self.cone.slices:
            return float(primal.dot(dual))
        return sum(part.inner(primal[rows], dual[rows]) for part, rows in zip(self.parts, self._scaled, strict=True))

    def moved(self, s: Array, z: Array, dz: Array, step_length: float) -> Scalings:
        parts = self._each(lambda part, rows, scaled: part.moved(s[rows], z[rows], dz[scaled], step_length))
        return Scalings(self.cone, list(parts), self._workers)

    def dual_factors(self) -> tuple[Array, ...] | None:
        """Of sparse blocks, whose z holds only some of the multiplier's entries."""
        return tuple(part.dual_factor() for part in self.parts if hasattr(part, "dual_factor")) or None
