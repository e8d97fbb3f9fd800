"""Numbers and tables of numbers, with the line and the cause of any fault."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import compress

import numpy as np

from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import NO_BOUND
from hfsolve.model.provenance import SHORT, significant_digits

# Beyond this, squares and sums of the data overflow.
LARGEST_NUMBER = 1e100


def shown(word: str) -> str:
    """A piece of a file, safe and short enough for a message."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


def digits(value: float) -> str:
    """The shortest decimal that gives the same double."""
    return repr(float(value) + 0.0).removesuffix(".0")


def table_lines(columns: Sequence[Array]) -> list[str]:
    """Lines of indices that each end in a value."""
    words = [map(str, column.tolist()) for column in columns[:-1]]
    return list(map(" ".join, zip(*words, map(digits, columns[-1].tolist()), strict=True)))


def to_float(word: str) -> float | None:
    """The value of a word, with Fortran's D exponent; None if it is no number."""
    if "_" in word or not word.isascii():
        return None
    try:
        return float(word)
    except ValueError:
        try:
            return float(word.replace("D", "e").replace("d", "e"))
        except ValueError:
            return None


def to_fraction(word: str) -> Fraction:
    """The exact value of a word for which `to_float` gives a finite number."""
    return Fraction(Decimal(word.lower().replace("d", "e")))


def number(source: Source, index: int, word: str, infinite: bool = False) -> float:
    value = to_float(word)
    if value is None:
        hint = "; the decimal mark is a point" if to_float(word.replace(",", ".")) is not None else ""
        raise source.error(index, f"{shown(word)} is not a number{hint}")
    if math.isnan(value) or (not infinite and abs(value) > LARGEST_NUMBER):
        raise source.error(index, f"{shown(word)} is {'too large' if math.isfinite(value) else 'not a finite number'}")
    if (len(word) > SHORT or abs(value) < sys.float_info.min) and not (infinite and abs(value) >= NO_BOUND):
        source.note_number(index, word, value)
    return value


def integer(source: Source, index: int, word: str, what: str, least: int | None = 0) -> int:
    """A whole number within the size limit."""
    value = to_float(word)
    if value is None or not value.is_integer():
        raise source.error(index, f"{what} must be a whole number, not {shown(word)}")
    if least is not None and value < least:
        raise source.error(index, f"{what} must be at least {least}, not {shown(word)}")
    source.check_size(index, what, abs(int(value)))
    return int(value)


def _note_values(source: Source, span: range, values: Array) -> None:
    """Of a table that was read at once. Each distinct word counts once, and only if it may be long or tiny."""
    lines = source.lines[span.start : span.stop]
    is_long = np.fromiter(map(len, lines), np.int64, len(lines)) > SHORT + 2 * (values.shape[1] - 1)
    is_tiny = np.abs(values[:, -1]) < sys.float_info.min
    tiny = {lines[row].rsplit(None, 1)[-1]: row for row in np.flatnonzero(is_tiny)[::-1].tolist()}
    for word, row in tiny.items():
        source.note_number(span.start + row, word, values[row, -1])
    words = (line.rsplit(None, 1)[-1] for line in compress(lines, is_long.tolist()))
    source.has_long_number = source.has_long_number or any(
        significant_digits(word) > SHORT for word in {word for word in words if len(word) > SHORT}
    )


class Table:
    """Lines of indices that each end in a value. `lines[k]` is the line of row k."""

    def __init__(self, source: Source, values: Array, lines: Array) -> None:
        self.source = source
        self.values = values
        self.lines = lines

    @staticmethod
    def read(source: Source, span: range, fields: Sequence[str], split: Callable[[str], list[str]]) -> Table:
        """`split` gives the words of a line, none for a comment; it runs only if the lines are not plain numbers."""
        lines = source.lines[span.start : span.stop]
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(lines, ndmin=2, comments=None)
            if values.shape == (len(lines), len(fields)) and (np.abs(values) <= LARGEST_NUMBER).all():
                _note_values(source, span, values)
                return Table(source, values, np.arange(span.start, span.stop))
        except ValueError:
            pass
        rows = []
        numbers = []
        for index, line in zip(span, lines, strict=True):
            if not (words := split(line)):
                continue
            if len(words) != len(fields):
                hint = "; is the file truncated?" if index == len(source.lines) - 1 and len(words) < len(fields) else ""
                raise source.error(index, f"expected '{' '.join(fields)}', found {shown(line.strip())}{hint}")
            rows.append([number(source, index, word) for word in words])
            numbers.append(index)
        return Table(source, np.array(rows).reshape(-1, len(fields)), np.array(numbers, np.int64))

    def refuse(self, faulty: Array, cause: Callable[[int], str]) -> None:
        if faulty.any():
            row = int(np.argmax(faulty))
            raise self.source.error(self.lines[row], cause(row))

    def indices(self, field: int, what: str, first: int, count: int | Array) -> Array:
        """A column that must lie in `first .. first + count - 1`, renumbered from 0."""
        column = self.values[:, field]
        last = np.broadcast_to(np.asarray(count) + first - 1, column.shape)
        self.refuse(column != np.floor(column), lambda k: f"the {what} {column[k]:g} is not a whole number")
        self.refuse(
            (column < first) | (column > last),
            lambda k: (
                f"the {what} {column[k]:.15g} is out of range"
                + (f" ({first} to {last[k]})" if last[k] >= first else " (none is declared)")
            ),
        )
        return column.astype(np.int64) - first

    def distinct(self, *keys: Array) -> Array:
        """The rows that count. A repeated coordinate counts once if its value is the same, and is an error if not."""
        extents = [int(key.max(initial=0)) + 1 for key in keys]
        if math.prod(extents) < 2**62:
            keys = (np.asarray(np.ravel_multi_index(keys, extents)),)
        order = np.lexsort(keys)
        repeated = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
        earlier = order[:-1][repeated]
        later = order[1:][repeated]
        conflicts = np.flatnonzero(self.values[earlier, -1] != self.values[later, -1])
        if len(conflicts):
            k = conflicts[np.argmin(later[conflicts])]
            cause = f"a duplicate of the entry on line {self.lines[earlier[k]] + 1}, with a different value"
            raise self.source.error(self.lines[later[k]], cause)
        if len(later):
            self.source.warn(self.lines[later.min()], f"{len(later)} repeated or mirrored entries are counted once")
        kept = np.ones(len(order), bool)
        kept[later] = False
        return kept
