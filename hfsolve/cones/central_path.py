"""A cone's part of the Newton equations.

A scaling W takes the slack s to a `point` that W' takes on to the multiplier z. In those coordinates, with
`ds = W (step of s)` and `W' dz = step of z`, the linearised central path is `point + ds + dz = centring`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array

# Of an estimated least eigenvalue, relative to the point, from which a step's length follows.
LENGTH_ACCURACY = 0.01
# Products within this factor of mu count as central.
_BAND = 10.0


def step_to_boundary(least: float) -> float:
    """How far the identity can move along a direction with this least eigenvalue."""
    return -1 / least if least < 0 else np.inf


class ConeScaling(ABC):
    """Made from `(cone, s, z)`. That raises LinAlgError unless both are seen to be interior."""

    cone: Any
    W: Any
    point: Array

    @abstractmethod
    def centring(self, mu: float, ds: Array, dz: Array) -> Array:
        """For the path's point at mu, with the second-order term of these predicted steps."""

    @abstractmethod
    def step_limits(self, ds: Array, dz: Array) -> tuple[float, float]:
        """How far each side can go."""

    def recentring(self, mu: float, ds: Array, dz: Array) -> Array:
        """Gondzio's addition to `centring`, which ends these steps nearer to the path. It needs a Jordan product."""
        return np.zeros(len(ds))

    def inner(self, primal: Array, dual: Array) -> float:
        """That of the unscaled vectors."""
        return float(primal @ dual)

    def moved(self, s: Array, z: Array, dz: Array, step_length: float) -> ConeScaling:
        """At the next point, whose z came from so long a step along dz."""
        return type(self)(self.cone, s, z)  # type: ignore[call-arg]


def into_band(products: Array, mu: float) -> Array:
    """Gondzio's correction, which moves outlying eigenvalues of the complementary product towards mu."""
    return np.maximum(np.clip(products, mu / _BAND, mu * _BAND) - products, -mu * _BAND)
