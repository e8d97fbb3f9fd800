"""A polynomial as a straight-line program, in the instructions of docs/formats.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array, starts_of
from hfsolve.polynomials.program import (
    ADD,
    CONSTANT,
    MOST_DEGREE,
    MOST_NODES,
    MULTIPLY,
    NODE,
    SCALE,
    SUBTRACT,
    analysed,
)
from hfsolve.polynomials.series import ExpandableProgram
from hfsolve.runtime.arguments import wrong_type
from hfsolve.runtime.errors import InputError

Instructions = Sequence[Sequence[Any]]

_FORMS = "['add', i, j, ..], ['sub', i, j], ['mul', i, j, ..], ['scale', number, i], ['pow', i, k] or ['const', number]"
_POWER = 5
_CODES = {"add": ADD, "sub": SUBTRACT, "mul": MULTIPLY, "scale": SCALE, "const": CONSTANT, "pow": _POWER}
# By code: how many operands an instruction has; 0 for any number.
_OPERANDS = np.array([0, 2, 0, 2, 1, 2])


class StraightLine(ExpandableProgram):
    """The variables are values 0 to size - 1. Each instruction defines the next value, and the last is p."""

    def __init__(self, program: Instructions, direction: Array, derivative: int) -> None:
        super().__init__(flattened(program, len(direction)), direction, derivative)


def flattened(program: Instructions, size: int) -> Array:
    """The nodes. A long sum or product becomes a chain, and so does a power, by repeated squaring."""
    if isinstance(program, str) or not isinstance(program, Sequence | np.ndarray):
        raise wrong_type("the program", "a list of instructions", program)
    if len(program) == 0:
        raise InputError("the program is empty")
    if (arrays := _as_arrays(program, size)) is None:
        # Only now is each instruction looked at alone, which is several times slower.
        checked = [_checked(instruction, index, size) for index, instruction in enumerate(program)]
        arrays = _as_arrays(checked, size)
        assert arrays is not None
    codes, counts, operands = arrays
    firsts = starts_of(counts)
    is_power = codes == _POWER
    factors = np.where(codes == SCALE, 1, np.where(is_power, operands[firsts + counts - 1], counts)).astype(np.int64)
    lengths = np.maximum(factors - 1, 1)
    squarings = _squarings()[factors * is_power] if is_power.any() else np.zeros(len(codes), np.int64)
    lengths = np.where(squarings > 0, np.frexp(squarings)[1] - 1, lengths)
    if lengths.sum() > MOST_NODES:
        raise InputError(f"the polynomial takes more than {MOST_NODES:,} operations")
    places = np.r_[np.arange(size), size + np.cumsum(lengths) - 1]
    owner = np.repeat(np.arange(len(codes)), lengths)
    context = np.arange(len(owner)) - starts_of(lengths)[owner]
    code, first, is_unary = codes[owner], firsts[owner], factors[owner] == 1
    has_number = (code == SCALE) | (code == CONSTANT)

    def value_at(position: Array, is_used: Array) -> Array:
        return places[(operands[position] * is_used).astype(np.int64)]

    nodes = np.zeros(len(owner), NODE)
    nodes["operation"] = np.where(is_unary & ~has_number, SCALE, np.where(code == _POWER, MULTIPLY, code))
    previous = size + np.arange(len(owner)) - 1
    nodes["left"] = np.where(context > 0, previous, value_at(first + (code == SCALE), code != CONSTANT))
    nodes["right"] = value_at(np.where(is_unary | (code == _POWER), first, first + context + 1), ~is_unary)
    is_square = (code == _POWER) & ~is_unary & (squarings[owner] >> np.minimum(context, 62) & 1 == 0)
    nodes["right"] = np.where(is_square, nodes["left"], nodes["right"])
    nodes["number"] = np.where(has_number, operands[first], 1.0)
    analysed(size, nodes)
    if len(excessive := owner[nodes["degree"] > MOST_DEGREE]):
        raise InputError(f"instruction {excessive[0]} of the program: the degree exceeds {MOST_DEGREE}")
    return nodes


@cache
def _squarings() -> Array:
    """For each exponent, a bit for each product from the lowest on: 0 squares, and 1 multiplies by the base.

    A leading 1 marks the end. The exponents 0 and 1 need no product.
    """
    steps = ("".join("01" if digit == "1" else "0" for digit in f"{power:b}"[1:]) for power in range(MOST_DEGREE + 1))
    return np.array([int("1" + own[::-1], 2) if own else 0 for own in steps])


def _as_arrays(program: Instructions, size: int) -> tuple[Array, Array, Array] | None:
    """Each instruction's code and number of operands, and all operands; None unless all are plain and right."""
    if not set(map(type, program)) <= {list, tuple}:
        return None
    try:
        codes = np.fromiter(map(_CODES.__getitem__, map(itemgetter(0), program)), np.int64, len(program))
        counts = np.fromiter(map(len, program), np.int64, len(program)) - 1
        items = np.fromiter(chain.from_iterable(program), object, len(program) + counts.sum())
        items = np.delete(items, starts_of(counts + 1))
        if not counts.all() or ((_OPERANDS[codes] > 0) & (_OPERANDS[codes] != counts)).any():
            return None
        is_number = np.zeros(len(items), bool)
        is_number[starts_of(counts)[(codes == SCALE) | (codes == CONSTANT)]] = True
        if not (set(map(type, items[is_number])) <= {int, float} and set(map(type, items[~is_number])) <= {int}):
            return None
        operands = items.astype(float)
    except (KeyError, IndexError, TypeError, OverflowError):
        return None
    lowest, highest = np.zeros(len(items)), np.repeat(size - 1.0 + np.arange(len(codes)), counts)
    exponents = starts_of(counts)[codes == _POWER] + 1
    lowest[exponents], highest[exponents] = 1, MOST_DEGREE
    is_right = np.where(is_number, np.isfinite(operands), (lowest <= operands) & (operands <= highest))
    return (codes, counts, operands) if is_right.all() else None


def _checked(instruction: Any, index: int, size: int) -> list[Any]:
    """In plain types and lower case."""

    def value(operand: Any) -> int:
        if isinstance(operand, bool) or not isinstance(operand, int | np.integer) or not 0 <= operand < size + index:
            raise InputError(f"{operand!r} is not one of the values 0 to {size + index - 1} defined so far")
        return int(operand)

    try:
        name, *operands = instruction
        match name.lower() if isinstance(name, str) else None, operands:
            case ("add" | "mul" as known, [_, *_]) | ("sub" as known, [_, _]):
                return [known, *map(value, operands)]
            case "scale", [int() | float() as factor, operand] if math.isfinite(factor):
                return ["scale", float(factor), value(operand)]
            case "const", [int() | float() as constant] if math.isfinite(constant):
                return ["const", float(constant)]
            case "pow", [operand, int() as power] if 1 <= power <= MOST_DEGREE:
                return ["pow", value(operand), int(power)]
        raise ValueError
    except (TypeError, ValueError, OverflowError) as error:
        cause = error if isinstance(error, InputError) else f"it is none of {_FORMS}"
        raise InputError(f"instruction {index} of the program: {cause}") from None


def instructions(nodes: Array) -> list[list[Any]]:
    """The inverse of `flattened`."""
    names = {code: name for name, code in _CODES.items()}
    return [
        ["const", number]
        if code == CONSTANT
        else ["scale", number, left]
        if code == SCALE
        else [names[code], left, right]
        for code, left, right, _, number in nodes.tolist()
    ]
