"""A polynomial as a straight-line program. It is data for a small interpreter, and never code."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hfsolve.arrays import Array
from hfsolve.errors import InputError
from hfsolve.polynomials.series import SeriesOracle, multiply, one_like
from hfsolve.polynomials.validation import MOST_DEGREE

_FORMS = "['add', i, j, ..], ['sub', i, j], ['mul', i, j, ..], ['scale', number, i], ['pow', i, k] or ['const', number]"


class _Node(NamedTuple):
    """`constant + sum weight * argument`; or, with no weights, the product of two arguments."""

    arguments: tuple[int, ...]
    weights: tuple[float, ...] | None = None
    constant: float = 0.0


class StraightLine(SeriesOracle):
    """The variables are values 0 to size - 1. Each instruction defines the next value, and the last is p."""

    def __init__(self, program: Sequence[Sequence[Any]], direction: Array, derivative: int) -> None:
        self._nodes: list[_Node] = []
        self._degrees = [1] * len(direction)
        self._places = list(range(len(direction)))
        if len(program) == 0:
            raise InputError("the program is empty")
        for index, instruction in enumerate(program):
            try:
                self._places.append(self._compile(*instruction))
            except (TypeError, ValueError, OverflowError) as error:
                cause = error if isinstance(error, InputError) else f"it is none of {_FORMS}"
                raise InputError(f"instruction {index} of the program: {cause}") from None
        super().__init__(direction, derivative, len(self._degrees))

    def _place(self, value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value < len(self._places):
            raise InputError(f"{value!r} is not one of the values 0 to {len(self._places) - 1} defined so far")
        return self._places[value]

    def _add(self, node: _Node) -> int:
        degrees = [self._degrees[argument] for argument in node.arguments]
        self._degrees.append(sum(degrees) if node.weights is None else max(degrees, default=0))
        if self._degrees[-1] > MOST_DEGREE:
            raise InputError(f"the degree exceeds {MOST_DEGREE}")
        self._nodes.append(node)
        return len(self._degrees) - 1

    def _compile(self, operation: str, *operands: Any) -> int:
        match operation, operands:
            case "add", (_, *_):
                return self._add(_Node(tuple(map(self._place, operands)), (1.0,) * len(operands)))
            case "sub", (left, right):
                return self._add(_Node((self._place(left), self._place(right)), (1.0, -1.0)))
            case "scale", (int() | float() as factor, value) if math.isfinite(factor):
                return self._add(_Node((self._place(value),), (float(factor),)))
            case "const", (int() | float() as constant,) if math.isfinite(constant):
                return self._add(_Node((), (), float(constant)))
            case "pow", (value, int() as power) if 1 <= power <= MOST_DEGREE:
                return self._compile("mul", *[value] * power)
            case "mul", (first, *others):
                product = self._place(first)
                for other in others:
                    product = self._add(_Node((product, self._place(other))))
                return product
        raise ValueError

    def expand(self, variables: Array) -> tuple[Array, Array]:
        values = list(variables.swapaxes(0, 1))
        one = one_like(variables[:, 0])
        for node in self._nodes:
            inputs = [values[argument] for argument in node.arguments]
            if node.weights is None:
                values.append(multiply(*inputs))
            else:
                values.append(
                    sum((w * value for w, value in zip(node.weights, inputs, strict=True)), node.constant * one)
                )
        # Reverse-mode differentiation.
        slopes = np.zeros((len(values), *one.shape), one.dtype)
        slopes[self._places[-1]] = one
        for node, slope in zip(self._nodes[::-1], slopes[::-1], strict=False):
            for k, argument in enumerate(node.arguments):
                if node.weights is None:
                    slopes[argument] += multiply(slope, values[node.arguments[1 - k]])
                else:
                    slopes[argument] += node.weights[k] * slope
        return values[self._places[-1]], slopes[: self.size].swapaxes(0, 1)
