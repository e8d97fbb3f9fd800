"""Candidates as named columns, from wherever the user has them."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.model.options import DEFAULT_SIZE_LIMIT
from hfsolve.runtime.errors import InputError

# A range without a number of levels gets so many, or fewer where the grid would have more than so many points.
_LEVELS, _ROOMY_GRID = (21, 11, 5, 3), 20_000
_RANGE = re.compile(r"([^:]+):([^:]+)(?::(\d+))?")
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d*)?"
_CURRENCIES = "$€£¥ "


def parsed_number(text: str, decimal: str = ".") -> float:
    """As a spreadsheet shows it, with groups of digits, a currency or a per cent sign. NaN if it is none."""
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        return -abs(parsed_number(text[1:-1], decimal))
    if text.endswith("%"):
        return parsed_number(text[:-1], decimal) / 100
    text = text[0] + text[1:].strip(_CURRENCIES) if text[:1] in ("-", "+") else text.strip(_CURRENCIES)
    group = "[,' ]" if decimal == "." else "[.' ]"
    if re.fullmatch(_GROUPED % (group, re.escape(decimal)), text):
        text = re.sub(group, "", text)
    elif decimal == "," and "." in text:
        return math.nan
    try:
        value = float(text.replace(decimal, ".")) if "_" not in text else math.nan
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


@dataclass
class Table:
    """Each column holds numbers, or text as it was written. `lines` has each row's line in the file `name`."""

    columns: dict[str, Array]
    name: str = ""
    lines: Sequence[int] = ()
    decimal: str = "."
    delimiter: str = ","
    warnings: list[str] = field(default_factory=list)
    _numbers: dict[str, Array] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}" if len(self.lines) else f"row {row}"

    def find(self, name: str) -> str | None:
        """The column of that name, in any letter case."""
        alike = [own for own in self.columns if own.casefold() == name.casefold()]
        return name if name in self.columns else alike[0] if len(alike) == 1 else None

    def named(self, name: Any, role: str) -> str:
        if (found := self.find(str(name).strip())) is None:
            hint = "".join(f" Did you mean {word!r}?" for word in get_close_matches(str(name), list(self.columns), 1))
            raise InputError(
                f"there is no column {name!r} for {role}; the columns are {listed(list(self.columns))}.{hint}"
            )
        return found

    def values(self, name: str) -> Array:
        """As numbers, with NaN for a cell that is none."""
        if name not in self._numbers:
            self._numbers[name] = self._parsed(self.columns[name])
        return self._numbers[name]

    def _parsed(self, cells: Array) -> Array:
        if cells.dtype.kind in "biuf":
            return np.where(np.isfinite(cells), cells, np.nan)
        texts = list(map(str, cells))
        if self.decimal == "." and "_" not in "".join(texts):
            try:
                values = np.array(texts, float)
                return np.where(np.isfinite(values), values, np.nan)
            except ValueError:
                pass
        known = {text: parsed_number(text, self.decimal) for text in set(texts)}
        return np.array([known[text] for text in texts])

    def is_numeric(self, name: str) -> bool:
        """Whether most cells that are not empty are numbers. The others are then taken for mistakes."""
        count = np.count_nonzero(~np.isnan(self.values(name)))
        return bool(count == len(self) or 2 * count > sum(map(bool, self.texts(name))))

    def texts(self, name: str) -> list[str]:
        """Letters that look alike are alike."""
        return [unicodedata.normalize("NFKC", cell_text(cell)) for cell in self.columns[name].tolist()]

    def numbers(self, name: str, empty: float | None = None) -> Array:
        """Raises InputError at a cell that is no number. Where a cell may be `empty`, it may be yes or no too."""
        values = self.values(name)
        if np.isnan(values).any():
            values, texts = values.copy(), self.texts(name)
            words = {} if empty is None else _TRUTHS | {"": empty}
            for row in np.flatnonzero(np.isnan(values)).tolist():
                if (word := texts[row].lower()) not in words:
                    fault = f"holds {texts[row]!r}, which is not a number" if word else "is empty"
                    raise InputError(f"{self.place(row)}: the cell in the column {name!r} {fault}")
                values[row] = words[word]
        return values

    def levels(self, name: str) -> tuple[list[str], Array]:
        """The distinct cells in the order of their first rows, and each row's place among them."""
        texts = self.texts(name)
        if "" in texts:
            raise InputError(f"{self.place(texts.index(''))}: the cell in the column {name!r} is empty")
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        spellings: dict[str, str] = {}
        for text in places:
            if (first := spellings.setdefault(text.casefold().rstrip(".,;:!"), text)) != text:
                warning = f"the column {name!r} has both {first!r} and {text!r}, which count as different"
                self.warnings += [warning] * (warning not in self.warnings)
                break
        return list(places), np.array([places[text] for text in texts])


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell).strip()


def listed(names: Sequence[str], most: int = 12) -> str:
    words = [repr(name) for name in names[:most]] + [f"{len(names) - most:,} more"] * (len(names) > most)
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def table_of(columns: Any) -> Table:
    """From a mapping of columns, or anything with `columns` that gives each by its name, as data frames do."""
    names = list(columns if isinstance(columns, Mapping) else columns.columns)
    arrays = {str(name): np.asarray(columns[name]) for name in names}
    if not arrays or len({cells.shape for cells in arrays.values()}) > 1 or next(iter(arrays.values())).ndim != 1:
        raise InputError("the candidates need columns of one length, each with a name of its own")
    if any(cells.dtype.kind == "c" for cells in arrays.values()):
        raise InputError("the candidates must be real, not complex")
    table = Table(arrays)
    if not len(table):
        raise InputError("there are no candidates")
    return table


def _range_of(name: str, values: Any) -> tuple[float, float, int | None] | None:
    if isinstance(values, tuple) and len(values) == 2 and not any(isinstance(end, str) for end in values):
        ends, count = tuple(map(float, values)), None
    elif isinstance(values, str) and (match := _RANGE.fullmatch(values)) and "," not in values:
        ends, count = (parsed_number(match[1]), parsed_number(match[2])), int(match[3]) if match[3] else None
    else:
        return None
    if not (ends[0] < ends[1] and math.isfinite(ends[1] - ends[0])) or count in (0, 1):
        raise InputError(f"the factor {name!r} needs a low end, a higher one and at least two levels, as in 150:200:5")
    return ends[0], ends[1], count


def grid(factors: Mapping[str, Any]) -> Table:
    """Each factor is a list of levels, a range `(low, high)`, or text: `a,b,c`, `low:high` or `low:high:levels`."""
    if not isinstance(factors, Mapping) or not factors:
        raise InputError("the factors must map each name to its levels or its range")
    ranges = {name: _range_of(name, values) for name, values in factors.items()}
    axes: dict[str, Any] = {}
    for name, values in factors.items():
        if (span := ranges[name]) is None:
            levels = [word.strip() for word in values.split(",")] if isinstance(values, str) else values
            if (
                not np.iterable(levels)
                or len(axes.setdefault(name, list(dict.fromkeys(levels)))) < 2
                or "" in axes[name]
            ):
                raise InputError(f"the factor {name!r} needs a range such as 150:200, or levels such as a,b,c")
        elif span[2] is not None:
            axes[name] = range(span[2])
    known, opened = math.prod(map(len, axes.values())), len(factors) - len(axes)
    count = next((count for count in _LEVELS if known * count**opened <= _ROOMY_GRID), _LEVELS[-1])
    if (points := known * count**opened) > DEFAULT_SIZE_LIMIT // 10:
        raise InputError(f"the grid would have {points:,} points; give fewer levels, or a table of candidates")
    for name, span in ranges.items():
        if span is not None:
            axes[name] = [float(f"{level:.12g}") for level in np.linspace(span[0], span[1], span[2] or count)]
    rows = zip(*itertools.product(*(axes[name] for name in factors)), strict=True)
    return Table({str(name): np.array(cells) for name, cells in zip(factors, rows, strict=True)})
