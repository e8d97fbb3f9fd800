"""A polynomial as an array of instructions with two operands each. It is data for the kernels, and never code."""

from __future__ import annotations

import copy
from functools import cached_property, reduce

import numpy as np

from hfsolve.kernels import call
from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.compiled import CompiledOracle, contiguous
from hfsolve.polynomials.oracle import Jet
from hfsolve.runtime.errors import InputError

MOST_DEGREE = 1000
# As in kernels/evaluate.hpp. An operand that an operation does not use is 0.
ADD, SUBTRACT, MULTIPLY, SCALE, CONSTANT = range(5)
NODE = np.dtype([("operation", "i4"), ("left", "i4"), ("right", "i4"), ("degree", "i4"), ("number", "f8")])
# Operands are 32-bit indices.
MOST_NODES = 2**31 - 1
# Up to this many nodes, double-double numbers cost less than the calls around them.
_SMALL_PROGRAM = 1000
# Terms of another degree count as cancelled below this share of their absolute sum.
_CANCELLED = 1e-9


def analysed(size: int, nodes: Array) -> tuple[Array, Array]:
    """Fill in the nodes' degrees. Returns each value's lowest degree, and whether the last value needs it."""
    if size + len(nodes) > MOST_NODES:
        raise InputError(f"the polynomial takes more than {MOST_NODES:,} operations")
    lowest, needed = np.empty(size + len(nodes), np.int32), np.zeros(size + len(nodes), bool)
    call("analyse", size, len(nodes), nodes, MOST_DEGREE + 1, lowest, needed)
    return lowest, needed


class Program(CompiledOracle):
    """The variables are values 0 to size - 1. Each node defines the next value, and the last is p.

    The oracle is that of p's `derivative` along the direction, up to a positive factor.
    """

    def __init__(self, nodes: Array, direction: Array, derivative: int = 0) -> None:
        self.size = len(direction)
        self._direction = contiguous(direction)
        if derivative:
            whole = Program(nodes, direction)
            nodes = _differentiated(nodes, direction, derivative, whole._unit(whole.jet(self._direction).log_value))
        lowest, needed = analysed(self.size, nodes)
        if not needed.all():
            places = np.cumsum(needed) - 1
            nodes = nodes[needed[self.size :]]
            nodes["left"], nodes["right"] = places[nodes["left"]], places[nodes["right"]]
        self.nodes = nodes
        self.degree = int(nodes["degree"][-1])
        if self.degree > MOST_DEGREE:
            raise InputError(f"the degree exceeds {MOST_DEGREE}")
        if lowest[-1] != self.degree:
            self.degree = self._degree_after_cancellation()
        if self.degree == 0:
            raise InputError("the polynomial is constant")

    def _degree_after_cancellation(self) -> int:
        """The coefficients of `p(t x)` are p's parts of each degree."""
        point = np.random.default_rng(0).uniform(0.5, 1.0, self.size)
        absolute = self.nodes.copy()
        absolute["number"] = np.abs(absolute["number"])
        absolute["operation"][absolute["operation"] == SUBTRACT] = ADD
        parts, sizes = (self._line(nodes, 0 * point, point, True) for nodes in (self.nodes, absolute))
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(np.abs(parts) / sizes)
        # The polynomial's own terms may cancel too, so the part that cancels least is the measure.
        degrees = np.flatnonzero(shares > _CANCELLED * shares.max())
        if len(degrees) > 1:
            raise InputError(
                f"the polynomial is not homogeneous: it has terms of degree {degrees[0]} and {degrees[-1]}"
            )
        return int(degrees[0]) if len(degrees) else 0

    def descriptor(self) -> Array:
        return np.array([self.size, self.degree, len(self.nodes), 0, self.nodes.ctypes.data], np.int64)

    @property
    def workspace(self) -> int:
        return 2 * (self.size + len(self.nodes))

    @property
    def operations(self) -> float:
        return 3.0 * len(self.nodes)

    @property
    def finds_roots_precisely(self) -> bool:
        return len(self.nodes) <= _SMALL_PROGRAM

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(np.r_[0, np.full(self.size, 2), self.nodes["degree"] + 1], dtype=np.int64)

    def _line(self, nodes: Array, point: Array, direction: Array, precise: bool) -> Array:
        result, work = np.empty(nodes["degree"][-1] + 1), np.empty(self._starts[-1] * (1 + precise))
        descriptor = np.array([self.size, 0, len(nodes), 0, nodes.ctypes.data], np.int64)
        call("line_coefficients", descriptor, precise, work, self._starts, point, direction, result)
        return result

    def _unit(self, log_value: float) -> float:
        """The power of two that brings p nearest to 1."""
        return 2.0 ** -round(min(max(log_value / np.log(2) / self.degree, -1000), 1000))

    @cached_property
    def _unit_direction(self) -> Array:
        return self._direction * self._unit(self.jet(self._direction).log_value)

    def line_coefficients(self, point: Array, direction: Array, precise: bool) -> Array:
        """Of `p(point + t direction)`, up to a positive factor."""
        return self.coefficients_of_lines(point[None], direction, precise)[0]

    def coefficients_of_lines(self, points: Array, direction: Array, precise: bool) -> Array:
        unit = self._unit(self.jet(direction).log_value)
        step = unit * direction
        return np.array([self._line(self.nodes, point, step, precise)[: self.degree + 1] for point in unit * points])

    def perturbed(self, share: float) -> Program:
        """With each number that is not whole changed by up to that share."""
        other = copy.copy(self)
        other.nodes = self.nodes.copy()
        numbers = other.nodes["number"]
        numbers *= 1 + share * np.random.default_rng(0).uniform(-1, 1, len(numbers)) * (numbers % 1 != 0)
        return other

    def interior_jet(self, point: Array) -> Jet | bool | None:
        """With real roots, a point is interior exactly when the coefficients of `p(point + t e)` all have one sign."""
        jet, precise = self.precise_jet(point)
        if not np.isfinite(jet.log_value):
            return False
        line = self._unit(jet.log_value) * point, self._unit_direction
        coefficients = self._line(self.nodes, *line, precise)[: self.degree + 1]
        if not (np.isfinite(coefficients).all() and coefficients[0] and coefficients[-1]):
            return None
        return bool((np.sign(coefficients) == np.sign(coefficients[-1])).all()) and jet

    def contains(self, point: Array) -> bool | None:
        found = self.interior_jet(point)
        return None if found is None else bool(found)


def _differentiated(nodes: Array, direction: Array, order: int, unit: float) -> Array:
    """The program for the coefficient of `t^order` in `p(x + t unit direction)`.

    The unit keeps the direction's powers in range. It stays a factor apart, so that a proof sees the numbers as given.
    """
    size = len(direction)
    built: list[tuple[int, int, int, int, float]] = []

    def put(operation: int, left: int = 0, right: int = 0, number: float = 0.0) -> int:
        built.append((operation, left, right, 0, number))
        return size + len(built) - 1

    def total(values: list[int]) -> int:
        return reduce(lambda left, right: put(ADD, left, right), values)

    def scaled(step: float) -> int:
        return put(CONSTANT, number=step) if unit == 1 else put(SCALE, put(CONSTANT, number=step), number=unit)

    # For each value, the nodes of its coefficients by power; those left out are zero.
    series = [{0: i} | ({1: scaled(step)} if step else {}) for i, step in enumerate(direction.tolist())]
    for operation, left, right, _, number in nodes.tolist():
        terms: dict[int, list[int]] = {}
        if operation == CONSTANT:
            terms[0] = [put(CONSTANT, number=number)]
        elif operation == MULTIPLY:
            for r, a in series[left].items():
                for s, b in series[right].items():
                    if r + s <= order:
                        terms.setdefault(r + s, []).append(put(MULTIPLY, a, b))
        elif operation == SCALE:
            terms = {r: [put(SCALE, a, number=number)] for r, a in series[left].items()}
        else:
            terms = {r: [a] for r, a in series[left].items()}
            for s, b in series[right].items():
                terms.setdefault(s, []).append(b if operation == ADD else put(SCALE, b, number=-1.0))
        series.append({power: total(values) for power, values in terms.items()})
    put(SCALE, series[-1].get(order, 0), number=float(order in series[-1]))
    return np.array(built, NODE)
