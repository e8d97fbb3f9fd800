"""What the solver needs of a polynomial."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from hfsolve.arrays import Array, largest

# Against the point's size. Nothing is subtracted, so the step can be far below rounding.
_COMPLEX_STEP = 1e-40


class Oracle(ABC):
    """A homogeneous polynomial in `size` variables."""

    size: int

    @abstractmethod
    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        """`ln |p|` and `grad ln p` at each row of `points`, which may be complex."""

    def hessian(self, point: Array) -> Array:
        """Of `-ln p`, by complex steps."""
        step = _COMPLEX_STEP * largest(point)
        hessian = -self.log_evaluate(point + 1j * step * np.eye(self.size))[1].imag / step
        return (hessian + hessian.T) / 2

    def contains(self, point: Array) -> bool | None:
        """Whether a point is interior to the cone, where there is a quicker test than the eigenvalues; else None."""
        return None


def logarithmic(values: Array, gradients: Array) -> tuple[Array, Array]:
    """From p and its gradient, in any precision, to what `log_evaluate` returns."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = gradients / values[:, None]
        return np.log(np.abs(values)).astype(float), ratio.astype(complex if np.iscomplexobj(ratio) else float)
