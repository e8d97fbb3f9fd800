"""The log-sum-exp of (3.8), for any list of eigenvalues."""

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array

# Weights below exp(-60) change no sum, and subnormal ones slow every product that they enter.
_LEAST_EXPONENT = -60.0


class Smoothed(NamedTuple):
    """A concave function of a point, with lambda_min there where that came for free."""

    least: float
    value: float
    gradient: Array


def soft_minimum(eigenvalues: Array, mu: float) -> tuple[float, float, Array]:
    """Return the minimum, its smoothing, and the weights of (3.4), which add up to 1."""
    least = float(eigenvalues.min())
    weights = np.exp(np.maximum((least - eigenvalues) / mu, _LEAST_EXPONENT))
    total = float(weights.sum())
    weights /= total
    return least, least - mu * float(np.log(total)), weights
