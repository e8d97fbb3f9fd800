"""Polynomials that are evaluated on truncated power series, which gives their directional derivatives too.

The solver uses the compiled kernels instead. This is the interface of release 0.1, for oracles written against it.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.oracle import Oracle, logarithmic
from hfsolve.polynomials.program import ADD, CONSTANT, MULTIPLY, SCALE, Program

# Points are evaluated in batches of about this many intermediate numbers.
_BATCH_NUMBERS = 2_000_000


def multiply(left: Array, right: Array) -> Array:
    """The first axis holds the coefficients."""
    product = left[0] * right
    for power in range(1, len(left)):
        product[power:] += left[power] * right[:-power]
    return product


def one_like(series: Array) -> Array:
    one = np.zeros_like(series)
    one[0] = 1
    return one


class ExpandableProgram(Program):
    def __init__(self, nodes: Array, direction: Array, derivative: int = 0) -> None:
        super().__init__(nodes, direction, derivative)
        self._whole = nodes

    def expand(self, variables: Array) -> tuple[Array, Array]:
        """As `SeriesOracle.expand`."""
        nodes, one = self._whole.tolist(), one_like(variables[:, 0])
        values = list(variables.swapaxes(0, 1))

        def partials(operation: int, i: int, j: int, number: float) -> list[tuple[int, Array]]:
            if operation == MULTIPLY:
                return [(i, values[j]), (j, values[i])]
            if operation in (SCALE, CONSTANT):
                return [(i, number * one)] if operation == SCALE else []
            return [(i, one), (j, one if operation == ADD else -one)]

        for operation, i, j, _, number in nodes:
            terms = partials(operation, i, j, number)[: 1 if operation == MULTIPLY else 2]
            constant = number * one * (operation == CONSTANT)
            values.append(sum((multiply(values[k], factor) for k, factor in terms), constant))
        slopes = np.zeros((len(values), *one.shape), one.dtype)
        slopes[-1] = one
        for (operation, i, j, _, number), slope in zip(nodes[::-1], slopes[::-1], strict=False):
            for k, factor in partials(operation, i, j, number):
                slopes[k] += multiply(slope, factor)
        return values[-1], slopes[: self.size].swapaxes(0, 1)


class SeriesOracle(Oracle):
    """The coefficient of `t^derivative` in `p(x + t direction)`.

    It works in long double where the platform has one, since sums of terms cancel near the cone's boundary.
    """

    def __init__(self, direction: Array, derivative: int, intermediates: int) -> None:
        self.size = len(direction)
        self._direction = direction
        self._derivative = derivative
        self._batch = max(_BATCH_NUMBERS // (intermediates * (derivative + 1)), 1)

    @abstractmethod
    def expand(self, variables: Array) -> tuple[Array, Array]:
        """From series of shape (coefficients, variables, points) to those of p and of its gradient."""

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        values = []
        gradients = []
        for start in range(0, len(points), self._batch):
            batch = points[start : start + self._batch].T
            variables = np.zeros((self._derivative + 1, *batch.shape), np.result_type(batch, np.longdouble))
            variables[0] = batch
            variables[1:2] = self._direction[:, None]
            value, gradient = self.expand(variables)
            values.append(value[-1])
            gradients.append(gradient[-1].T)
        return logarithmic(np.concatenate(values), np.concatenate(gradients))
