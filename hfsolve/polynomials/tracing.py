"""Turn a Python function of sums, products and powers into a straight-line program, by running it once on symbols."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.program import ADD, CONSTANT, MOST_DEGREE, MULTIPLY, NODE, SCALE, SUBTRACT
from hfsolve.runtime.errors import InputError

Function = Callable[[Array], Any]


class Untraceable(InputError):
    """The function does more with its argument than a program can."""


class _Tape:
    def __init__(self, size: int) -> None:
        self._size = size
        # Equal operations are recorded once.
        self.nodes: dict[tuple[int, int, int, int, float], int] = {}

    def put(self, operation: int, left: int = 0, right: int = 0, number: float = 0.0) -> Symbol:
        if not np.isfinite(number):
            raise InputError("a number in the function is infinite or NaN")
        if operation in (ADD, MULTIPLY) and left > right:
            left, right = right, left
        return Symbol(self, self.nodes.setdefault((operation, left, right, 0, number), self._size + len(self.nodes)))


class Symbol:
    """One value of the program."""

    __slots__ = ("_tape", "place")

    def __init__(self, tape: _Tape, place: int) -> None:
        self._tape = tape
        self.place = place

    def _sum(self, operation: int, other: object) -> Symbol:
        if isinstance(other, Real):
            if other == 0:
                return self
            other = self._tape.put(CONSTANT, number=float(other))
        return self._tape.put(operation, self.place, other.place) if isinstance(other, Symbol) else NotImplemented

    def __add__(self, other: object) -> Symbol:
        return self._sum(ADD, other)

    def __sub__(self, other: object) -> Symbol:
        return self._sum(SUBTRACT, other)

    def __rsub__(self, other: object) -> Symbol:
        return (-self)._sum(ADD, other)

    def __mul__(self, other: object) -> Symbol | float:
        if isinstance(other, Real | np.bool_):
            return 0.0 if other == 0 else self if other == 1 else self._tape.put(SCALE, self.place, number=float(other))
        return self._tape.put(MULTIPLY, self.place, other.place) if isinstance(other, Symbol) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Symbol | float:
        return self * (1 / float(other)) if isinstance(other, Real) else NotImplemented

    def __neg__(self) -> Symbol:
        return self._tape.put(SCALE, self.place, number=-1.0)

    def __pos__(self) -> Symbol:
        return self

    conjugate = __pos__

    def __pow__(self, exponent: Any) -> Symbol | float:
        if not (isinstance(exponent, Real) and 0 <= float(exponent) <= MOST_DEGREE and float(exponent).is_integer()):
            raise Untraceable(f"it takes a power whose exponent is no whole number from 0 to {MOST_DEGREE}")
        halves, odd = divmod(int(float(exponent)), 2)
        if halves == 0:
            return self if odd else 1.0
        half = self**halves
        return half * half * (self if odd else 1.0)

    def _refuse(self, *_: object) -> NoReturn:
        raise Untraceable("it compares or converts a value that depends on x")

    __bool__ = __float__ = __complex__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def traced(function: Function, size: int) -> Array:
    """The nodes of the function's program. It gets a NumPy vector of symbols."""
    tape = _Tape(size)
    symbols = np.empty(size, object)
    symbols[:] = [Symbol(tape, place) for place in range(size)]
    try:
        result = function(symbols)
        result = result.item() if isinstance(result, np.ndarray) else result
    except InputError:
        raise
    except Exception as error:  # whatever the user's code makes of a symbol
        raise Untraceable(f"{type(error).__name__}: {error}") from error
    if isinstance(result, Real):
        raise Untraceable("its result does not depend on x")
    if not isinstance(result, Symbol):
        raise Untraceable(f"it returns a {type(result).__name__}, not a number")
    nodes = list(tape.nodes)[: max(result.place - size + 1, 0)] or [(SCALE, result.place, 0, 0, 1.0)]
    return np.array(nodes, NODE)
