"""The elementary symmetric polynomial e_k, as a coefficient of the product of all `1 + x_i t`."""

from __future__ import annotations

import math
from itertools import count

import numpy as np

from hfsolve.kernels import call
from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.compiled import CompiledOracle, contiguous, in_range

_GOLDEN_SHARE = (5**0.5 - 1) / 2
# The variables between two checkpoints of the product.
_BLOCK = 128


class Elementary(CompiledOracle):
    """The factors are taken in steps of the golden ratio, so that each prefix is an even sample of sorted entries too.

    That keeps positive and negative entries from building up large terms that cancel only at the end.
    """

    def __init__(self, size: int, degree: int) -> None:
        self.size = size
        self.degree = degree
        self._stride = next(step for step in count(round(_GOLDEN_SHARE * size)) if math.gcd(step, size) == 1) % size

    def descriptor(self) -> Array:
        return np.array([self.size, self.degree, min(_BLOCK, self.size), self._stride, 0], np.int64)

    @property
    def workspace(self) -> int:
        return (self.degree + 2) * (_BLOCK + 3 + self.size // _BLOCK) + _BLOCK

    @property
    def operations(self) -> float:
        return 2.0 * self.degree * (self.size - self.degree + 1)

    def sums(self, point: Array) -> tuple[Array, float]:
        """e_0 to e_k of a positive multiple of the point, and that multiple."""
        work, descriptor, point = np.empty(self.degree + 2 + _BLOCK), self.descriptor(), contiguous(point)
        sums = work[: self.degree + 1]

        def attempt(scale: Array) -> Array:
            call("elementary_sums", descriptor, work, scale, point)
            return sums[-1:]

        with np.errstate(all="ignore"):
            return sums, float(in_range(attempt, self.degree)[0])

    def contains(self, point: Array) -> bool:
        return bool((self.sums(point)[0] > 0).all())

    def second_derivatives(self, point: Array) -> Array:
        """The Hessian of p, over p."""
        second = self.jet(point).second(np.eye(self.size))
        return (second + second.T) / 2
