"""L-BFGS in the computational inner product: a track's other step, and the one for centring."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from hfsolve.arrays import Array
from hfsolve.solver.track import Landscape, Step, pair

_MEMORY = 12
_MOST_TRIALS = 12
_SUFFICIENT_GAIN, _ROUNDING = 1e-4, 1e-15


class Curvature:
    """The latest steps and gradient changes, applied in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, memory: int = _MEMORY) -> None:
        self.scale, self._memory, self._stored = 1.0, memory, 0
        self._products = np.zeros((memory, memory))

    def forget(self) -> None:
        self._stored = 0

    def learn(self, step: Array, change: Array, ascent_change: Array) -> None:
        bend, size = pair(change, step), pair(change, ascent_change)
        if not (bend > 0 and size > 0):
            self.scale *= 4
            return
        if self._stored == 0:
            self._steps, self._ascent_changes = np.empty((2, self._memory, len(step)))
            self._changes = np.empty((self._memory, len(change)))
        slot, self._stored = self._stored % self._memory, self._stored + 1
        self._steps[slot], self._changes[slot], self._ascent_changes[slot] = step, change, ascent_change
        count = min(self._stored, self._memory)
        self._products[:count, slot] = self._steps[:count, : len(change)] @ change
        self.scale = bend / size

    def direction(self, gradient: Array, ascent: Array) -> Array:
        count = min(self._stored, self._memory)
        if count == 0:
            return self.scale * ascent
        by_age = (np.arange(count) + self._stored) % count
        steps, products = self._steps[:count], self._products[by_age][:, by_age]
        first, second = np.empty((2, count))
        first[by_age] = blas.dtrsv(products, (steps[:, : len(gradient)] @ gradient)[by_age])
        direction = self.scale * (ascent - first @ self._ascent_changes[:count])
        missing = products.diagonal() * first[by_age] - (self._changes[:count] @ direction[: len(gradient)])[by_age]
        second[by_age] = blas.dtrsv(products, missing, trans=1)
        return direction + second @ steps


def lbfgs(landscape: Landscape, start: Array, lipschitz: float, curvature: Curvature | None = None) -> Iterator[Step]:
    """Yield every gradient. `1 / lipschitz` scales the first step. A `curvature` carries over from a similar run."""
    point, here = start, landscape.evaluate(start)
    if here is None:
        return
    yield Step(start, here.least, here.value, lipschitz, True)
    ascent = landscape.ascent(here.gradient)
    curvature = curvature or Curvature()
    curvature.scale = 1 / lipschitz

    while True:
        direction = curvature.direction(here.gradient, ascent)
        slope, length = pair(here.gradient, direction), 1.0
        # Below rounding, the direction is noise and would lead off the affine set.
        if not slope > _ROUNDING * abs(here.value):
            break
        for _ in range(_MOST_TRIALS):
            trial = point + length * direction
            there = landscape.evaluate(trial)
            if there is None:
                length *= 0.3
                continue
            gain = there.value - here.value
            # By concavity a slope that is still upward proves a gain, even where values are too noisy to show it.
            accepted = gain >= _SUFFICIENT_GAIN * length * slope or pair(there.gradient, direction) >= 0
            yield Step(trial, there.least, there.value, 1 / curvature.scale, accepted)
            if accepted:
                break
            length *= min(0.5, max(0.1, slope * length / (2 * (slope * length - gain))))
        else:
            break
        new_ascent = landscape.ascent(there.gradient)
        curvature.learn(trial - point, here.gradient - there.gradient, ascent - new_ascent)
        point, here, ascent = trial, there, new_ascent
    curvature.forget()
