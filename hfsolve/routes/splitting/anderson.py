"""Anderson's acceleration of a fixed-point iteration, with a safeguard."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array

_MEMORY = 10
# Against the mean of its diagonal: the shift that keeps the small system solvable in the history's precision.
_SHIFT = 1e-6
# Against the step's squared length: the shift that keeps a steady drift, whose changes are noise, from being followed.
_DRIFT_SHIFT = 1e-3
# An extrapolation is undone if it multiplies the step by more than this.
_MOST_GROWTH = 2.0


class Anderson:
    """The history holds only differences, so single precision serves at any accuracy."""

    def __init__(self, size: int) -> None:
        self._step_changes, self._image_changes = np.empty((2, _MEMORY, size), np.float32)
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self.forget()

    def forget(self) -> None:
        self._stored = 0
        self.skip()

    def skip(self) -> None:
        """The map has moved a little: its slopes still hold, but no difference may span the move."""
        self._last: tuple[Array, Array, float] | None = None

    def next_point(self, point: Array, step: Array) -> Array:
        """From a point, and the step that the plain iteration would take there."""
        length = float(np.linalg.norm(step))
        last = self._last
        if last is not None and self._stored and length > _MOST_GROWTH * last[2]:
            self.forget()
            return last[0]
        image = point + step
        step = step.astype(np.float32)
        self._last = image, step, length
        if last is not None:
            slot = self._stored % _MEMORY
            self._stored += 1
            np.subtract(image, last[0], out=self._image_changes[slot], casting="same_kind")
            np.subtract(step, last[1], out=self._step_changes[slot])
        if (count := min(self._stored, _MEMORY)) == 0:
            return image
        changes = self._step_changes[:count]
        if last is not None:
            self._gram[slot, :count] = self._gram[:count, slot] = changes @ changes[slot]
        gram = self._gram[:count, :count]
        shift = _SHIFT * gram.trace() / count + _DRIFT_SHIFT * length**2
        if not 0 < shift < np.inf:
            return image
        weights = np.linalg.solve(gram + shift * np.eye(count), changes @ step)
        return image - weights.astype(np.float32) @ self._image_changes[:count]
