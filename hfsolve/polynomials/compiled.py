"""An oracle on the compiled kernels."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from hfsolve.kernels import call
from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.oracle import Jet, Oracle
from hfsolve.runtime.workers import THREADS, side_by_side

# Values are kept within this many decades of 1, so that their squares are still numbers.
_DECADES, _MOST_RESCALINGS = 140, 24
# Up to this degree a power of two, which adds no rounding, always brings p within those decades.
_EXACT_SCALE_DEGREE = 400
# Double-double numbers take over once rounding in the polynomial's terms has cost p this share of its value, and that
# many times what rounding the point itself would.
_TOLERATED_ERROR, _CANCELLATION = 1e-10, 100.0
# The kernels' lanes: for complex shifts, and for Hessian products.
_SHIFT_LANES, _VECTOR_LANES = 4, 8


def contiguous(values: Array) -> Array:
    return np.ascontiguousarray(values, complex if np.iscomplexobj(values) else float)


def in_range(attempt: Callable[[Array], Array], degree: int, count: int = 1) -> Array:
    """The scales for `count` points at which `attempt`, which gives p there, was last called.

    A value that is zero at every scale is left at a scale where nothing overflows.
    """
    scales = np.ones(count)
    underflowed = np.zeros(count)
    settled = np.zeros(count, bool)
    for _ in range(_MOST_RESCALINGS):
        sizes = np.abs(attempt(scales))
        settled |= (sizes > 10.0**-_DECADES) & (sizes < 10.0**_DECADES)
        if settled.all():
            break
        is_finite = np.isfinite(sizes)
        bits = np.where(sizes == 0, -1000, np.where(is_finite, np.log2(np.maximum(sizes, 5e-324)), 1000)) / degree
        factors = 2.0 ** -(np.round(bits) if degree <= _EXACT_SCALE_DEGREE else bits)
        is_zero = ~settled & ~is_finite & (underflowed > 0)
        underflowed = np.where((sizes == 0) & (underflowed == 0), scales, underflowed)
        scales = np.where(is_zero, underflowed, np.where(settled, scales, np.clip(scales * factors, 1e-300, 1e300)))
        settled |= is_zero
    return scales


class CompiledOracle(Oracle):
    degree: int

    @abstractmethod
    def descriptor(self) -> Array:
        """The kernels' `Polynomial`, as 64-bit words."""

    @property
    @abstractmethod
    def workspace(self) -> int:
        """How many numbers, of whatever type, a gradient needs."""

    @property
    def finds_roots_precisely(self) -> bool:
        """Whether eigenvalues are sought in double-double numbers."""
        return False

    def _run(self, kernel: str, precise: bool, doubles: int, values: Array, *arguments: Array | int) -> Array:
        """The scales at which it ran. One number of the kernel takes so many `doubles`."""
        descriptor, work = self.descriptor(), np.empty(self.workspace * doubles * (1 + precise))

        def attempt(scales: Array) -> Array:
            call(kernel, descriptor, precise, work, scales, values, *arguments)
            return values

        with np.errstate(all="ignore"):
            return in_range(attempt, self.degree, len(values))

    def _log(self, value: Array, scale: Array) -> float:
        size = abs(value[0])
        return (math.log(size) if size else -math.inf) - self.degree * math.log(scale[0])

    def _gradient(self, point: Array) -> tuple[float, Array, bool]:
        """`ln |p|`, its gradient, and whether they needed double-double numbers."""
        value, gradient, rounding = np.empty(1), np.empty(self.size), np.empty(1)
        scale = self._run("log_gradient", False, 1, value, point, gradient, rounding)
        amplification = math.sqrt(rounding[0])
        precise = not (
            amplification * 2.0**-53 <= _TOLERATED_ERROR
            or amplification <= _CANCELLATION * float(np.abs(gradient) @ np.abs(point)) < math.inf
        )
        if precise:
            scale = self._run("log_gradient", True, 1, value, point, gradient, rounding)
        return self._log(value, scale), gradient, precise

    def _complex_gradient(self, point: Array) -> tuple[float, Array]:
        value, gradient = np.empty(1, complex), np.empty(self.size, complex)
        scale = self._run("complex_log_gradient", self.finds_roots_precisely, 2, value, point, gradient)
        return self._log(value, scale), gradient

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        evaluate = self._complex_gradient if np.iscomplexobj(points) else self._gradient
        found = [evaluate(point) for point in contiguous(points)]
        return np.array([row[0] for row in found]), np.array([row[1] for row in found])

    def precise_jet(self, point: Array) -> tuple[Jet, bool]:
        """With whether the point needs double-double numbers."""
        point = np.array(point, float)
        log_value, gradient, precise = self._gradient(point)
        return Jet(log_value, gradient, partial(self._second_products, point, precise)), precise

    def jet(self, point: Array) -> Jet:
        return self.precise_jet(point)[0]

    def _second_products(self, point: Array, precise: bool, vectors: Array) -> Array:
        vectors = contiguous(vectors)
        result = np.empty(vectors.shape)
        doubles = 2 if precise or len(vectors) < 3 else 1 + _VECTOR_LANES

        def run(rows: slice) -> None:
            part = vectors[rows]
            self._run("second_products", precise, doubles, np.ones(1), point, part, len(part), result[rows])

        share = _VECTOR_LANES * max(math.ceil(len(vectors) / _VECTOR_LANES / THREADS.get()), 1)
        jobs = [partial(run, slice(first, first + share)) for first in range(0, len(vectors), share)]
        side_by_side(jobs or [int], len(vectors) * self.operations)
        return result

    def power_sums(self, point: Array, direction: Array, shift: float) -> tuple[float, float]:
        value, terms = np.empty(1), np.empty(2)
        line = contiguous(point), contiguous(direction), np.array([shift], float)
        self._run("taylor_terms", self.finds_roots_precisely, 3, value, *line, terms)
        if not value[0]:
            return math.inf, math.inf
        first, second = (term / float(value[0]) for term in terms.tolist())
        return first, first * first - 2 * second

    def contour_sum(self, point: Array, direction: Array, shifts: Array, weights: Array) -> Array:
        precise = self.finds_roots_precisely
        lanes = 1 if precise else _SHIFT_LANES
        padding = -len(shifts) % lanes
        shifts, weights = np.r_[shifts, shifts[:1].repeat(padding)] + 0j, np.r_[weights, np.zeros(padding)] + 0j
        line = contiguous(point), contiguous(direction)

        def run(batch: slice) -> Array:
            result = np.empty(self.size)
            values = np.empty(lanes, complex)
            self._run("contour_sum", precise, 2 * lanes, values, *line, shifts[batch], weights[batch], result)
            return result

        jobs = [partial(run, slice(first, first + lanes)) for first in range(0, len(shifts), lanes)]
        return np.sum(side_by_side(jobs, len(shifts) * self.operations), axis=0)
