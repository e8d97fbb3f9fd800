"""L-BFGS in the computational inner product: a track's other step, and the one for centring."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.paper.track import Objective, Step, pair

_MEMORY = 12
_MOST_TRIALS = 12
_SUFFICIENT_INCREASE, _LEAST_SLOPE = 1e-4, 1e-15


class Curvature:
    """The latest steps and gradient changes, applied in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, memory: int = _MEMORY) -> None:
        self.scale = 1.0
        self._memory = memory
        self._stored = 0
        # The inverse of the triangle of each step's products with the changes since, and that triangle's diagonal.
        self._inverse = np.zeros((memory, memory))
        self._curvatures = np.zeros(memory)

    def forget(self) -> None:
        self._stored = 0
        self._inverse[:] = 0.0

    def learn(self, step: Array, change: Array, ascent_change: Array) -> None:
        curvature, size = pair(change, step), pair(change, ascent_change)
        if not (curvature > 0 and size > 0):
            self.scale *= 4
            return
        if self._stored == 0:
            self._steps, self._ascent_changes = np.empty((2, self._memory, len(step)))
            self._changes = np.empty((self._memory, len(change)))
        slot = self._stored % self._memory
        self._stored = self._stored + 1
        self._steps[slot] = step
        self._changes[slot] = change
        self._ascent_changes[slot] = ascent_change
        count = min(self._stored, self._memory)
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse @ (self._steps[:count, : len(change)] @ change) / -curvature
        inverse[slot, slot] = 1 / curvature
        self._curvatures[slot] = curvature
        self.scale = curvature / size

    def direction(self, gradient: Array, ascent: Array) -> Array:
        count = min(self._stored, self._memory)
        if count == 0:
            return self.scale * ascent
        steps = self._steps[:count]
        inverse = self._inverse[:count, :count]
        first = inverse @ (steps[:, : len(gradient)] @ gradient)
        direction = self.scale * (ascent - first @ self._ascent_changes[:count])
        missing = self._curvatures[:count] * first - self._changes[:count] @ direction[: len(gradient)]
        return direction + (missing @ inverse) @ steps


def lbfgs(function: Objective, start: Array, lipschitz: float, curvature: Curvature | None = None) -> Iterator[Step]:
    """Yield every gradient. `1 / lipschitz` scales the first step. A `curvature` carries over from a similar run."""
    point = start
    here = function.evaluate(start)
    if here is None:
        return
    yield Step(start, here.least, here.value, lipschitz, True)
    ascent = function.ascent(here.gradient)
    curvature = curvature or Curvature()
    curvature.scale = 1 / lipschitz

    while True:
        direction = curvature.direction(here.gradient, ascent)
        slope = pair(here.gradient, direction)
        length = 1.0
        # Below rounding, the direction is noise and would lead off the affine set.
        if not slope > _LEAST_SLOPE * abs(here.value):
            break
        for _ in range(_MOST_TRIALS):
            trial = point + length * direction
            there = function.evaluate(trial)
            if there is None:
                length *= 0.3
                continue
            increase = there.value - here.value
            # By concavity a slope that is still upward proves a gain, even where values are too noisy to show it.
            accepted = increase >= _SUFFICIENT_INCREASE * length * slope or pair(there.gradient, direction) >= 0
            yield Step(trial, there.least, there.value, 1 / curvature.scale, accepted)
            if accepted:
                break
            length *= min(0.5, max(0.1, slope * length / (2 * (slope * length - increase))))
        else:
            break
        new_ascent = function.ascent(there.gradient)
        curvature.learn(trial - point, here.gradient - there.gradient, ascent - new_ascent)
        point = trial
        here = there
        ascent = new_ascent
    curvature.forget()
