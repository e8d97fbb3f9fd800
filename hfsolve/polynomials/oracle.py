"""What the solver needs of a polynomial."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, largest

# Against the point's size. Nothing is subtracted, so the step can be far below rounding.
_COMPLEX_STEP = 1e-40
# The most that the Hessian may take, for the variables' units.
_UNIT_OPERATIONS = 3e6


class Jet(NamedTuple):
    """The derivatives at one real point. `second` multiplies each row of its argument by the Hessian of p, over p."""

    log_value: float
    gradient: Array
    second: Callable[[Array], Array]

    def hessian_times(self, vector: Array) -> Array:
        """For the Hessian of -ln p."""
        return self.gradient * (self.gradient @ vector) - self.second(vector[None])[0]


class Oracle(ABC):
    """A homogeneous polynomial in `size` variables. Only `log_evaluate` is needed; the rest can be had from it."""

    size: int

    @abstractmethod
    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        """`ln |p|` and `grad ln p` at each row of `points`, which may be complex."""

    @property
    def operations(self) -> float:
        """About how many arithmetic operations a value takes. A call into Python counts as thousands."""
        return 5000.0 + 100.0 * self.size

    def jet(self, point: Array) -> Jet:
        logs, gradients = self.log_evaluate(point[None])

        def second(vectors: Array) -> Array:
            steps = _COMPLEX_STEP * largest(point) / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-200)
            changes = self.log_evaluate(point + 1j * steps * vectors)[1].imag / steps
            return changes + np.outer(vectors @ gradients[0], gradients[0])

        return Jet(float(logs[0]), gradients[0], second)

    def interior_jet(self, point: Array) -> Jet | bool | None:
        """The jet at an interior point; elsewhere what `contains` says."""
        return self.contains(point) and self.jet(point)

    def hessian(self, point: Array) -> Array:
        """Of `-ln p`."""
        jet = self.jet(point)
        hessian = np.outer(jet.gradient, jet.gradient) - jet.second(np.eye(self.size))
        return (hessian + hessian.T) / 2

    def units_at(self, point: Array) -> Array:
        """For each variable, a size that changes with its unit: its own, or the step that the barrier's Hessian allows.

        Where that costs too much, or a variable is not used, it is the largest entry's.
        """
        units = np.full(self.size, largest(point))
        if self.size * self.operations > _UNIT_OPERATIONS:
            return units
        with np.errstate(all="ignore"):
            steps = np.maximum(np.abs(point), np.abs(self.hessian(point).diagonal()) ** -0.5)
        is_known = np.isfinite(steps) & (steps > 0)
        return np.where(is_known, steps, steps[is_known].max(initial=0.0) or units)

    def contains(self, point: Array) -> bool | None:
        """Whether a point is interior to the cone, where there is a quicker test than the eigenvalues; else None."""
        return None

    def power_sums(self, point: Array, direction: Array, shift: float) -> tuple[float, float] | None:
        """The sums of `1 / (lambda_j + shift)` and of their squares, where they are cheap and accurate; else None."""
        return None

    def contour_sum(self, point: Array, direction: Array, shifts: Array, weights: Array) -> Array | None:
        """The real part of the sum of `weight grad ln p(point + shift direction)`; None if that costs too much."""
        return (weights @ self.log_evaluate(point + shifts[:, None] * direction)[1]).real


def logarithmic(values: Array, gradients: Array) -> tuple[Array, Array]:
    """From p and its gradient, in any precision, to what `log_evaluate` returns."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = gradients / values[:, None]
        return np.log(np.abs(values)).astype(float), ratio.astype(complex if np.iscomplexobj(ratio) else float)
