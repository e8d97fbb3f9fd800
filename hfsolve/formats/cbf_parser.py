"""The sections of a CBF file, in any order, checked against each other."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from hfsolve.cones.svec import triangle_order
from hfsolve.formats.numbers import Table, integer, number, shown
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.errors import InputError

# Those that name their weights come as `@k:POW`. All but the first seven have a dual, with a star.
_WEIGHTED = ("POW", "POWH")
CONES: tuple[str, ...] = ("F", "L+", "L-", "L=", "Q", "QR", "SVECPSD")
CONES += tuple(
    name + star for name in ("EXP", *_WEIGHTED, "GMEAN", "GMEANABS", "ONENORM", "INFNORM") for star in ("", "*")
)
_CONE_CODES = {name: code for code, name in enumerate(CONES)}
_LEAST_SIZES = {"QR": 2, "GMEAN": 2, "GMEANABS": 2, "ONENORM": 1, "INFNORM": 1}
# For each data section, what its indices count. `i` and `j` lie within the matrix that an earlier index names.
_DATA = {
    "OBJACOORD": ("variable",),
    "BCOORD": ("row",),
    "ACOORD": ("row", "variable"),
    "OBJFCOORD": ("PSDVAR", "i", "j"),
    "FCOORD": ("row", "PSDVAR", "i", "j"),
    "HCOORD": ("PSDCON", "variable", "i", "j"),
    "DCOORD": ("PSDCON", "i", "j"),
}


@dataclass
class CbfModel:
    """`cones[VAR or CON]` has a row (index into CONES, size, index of its weights) per cone.

    `data` holds index arrays, then the values. `weights` holds the tables POWCONES and POW*CONES.
    """

    maximise: bool = False
    offset: float = 0.0
    cones: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(("VAR", "CON"), np.zeros((0, 3), np.int64)))
    orders: dict[str, Array] = field(default_factory=lambda: dict.fromkeys(("PSDVAR", "PSDCON"), np.zeros(0, np.int64)))
    data: dict[str, list[Array]] = field(default_factory=dict)
    weights: dict[str, list[list[float]]] = field(default_factory=dict)

    def size(self, section: str) -> int:
        return int(self.cones[section][:, 1].sum())


def table_of(name: str) -> str:
    """The section that holds a power cone's weights."""
    return "POW*CONES" if name.endswith("*") else "POWCONES"


def _words(line: str) -> list[str]:
    return line.partition("#")[0].split()


def parse_cbf(source: Source) -> CbfModel:
    return _Parser(source).parse()


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.model = CbfModel()
        self.position = 0
        self._tables: dict[str, list[Table]] = {keyword: [] for keyword in _DATA}
        # Each distinct line that names weights: its index, the cone, the weights' index and the size.
        self._weighted: list[tuple[int, str, int, int]] = []

    def _next(self, wanted: str, count: int | None = None) -> list[str]:
        """The words of the next line that has any. Its index is then `position - 1`."""
        source = self.source
        while self.position < len(source.lines):
            self.position += 1
            if words := _words(source.lines[self.position - 1]):
                if count not in (None, len(words)):
                    raise self._error(f"expected {wanted}, found {shown(' '.join(words))}")
                return words
        if count is None:
            return []
        raise source.truncated(wanted)

    def _error(self, cause: str) -> InputError:
        return self.source.error(self.position - 1, cause)

    def _integer(self, what: str, least: int = 0) -> int:
        word = self._next(what, 1)[0]
        return integer(self.source, self.position - 1, word, what, least)

    def parse(self) -> CbfModel:
        source = self.source
        seen = set[str]()
        instance = 1
        while words := self._next("a keyword"):
            keyword = words[0]
            if len(words) > 1 or not keyword[0].isalpha():
                raise self._error(f"expected a keyword, found {shown(' '.join(words))}; is an earlier count too small?")
            if not seen and keyword != "VER":
                raise self._error(f"a CBF file begins with VER, not {shown(keyword)}")
            if keyword == "CHANGE":
                if instance == (source.instance or 1):
                    if source.instance is None:
                        source.warn(self.position - 1, "CHANGE begins another instance; --instance 2 solves that one")
                    break
                instance = instance + 1
                seen = seen - {*_DATA, "OBJBCOORD"}
            elif keyword in seen:
                raise self._error(f"a duplicate {keyword} section")
            else:
                seen.add(keyword)
                self._section(keyword)
        if instance < (source.instance or 1):
            raise source.error(None, f"holds {instance} instance(s), so there is no instance {source.instance}")
        self._check_weights()
        if "OBJSENSE" not in seen:
            raise source.truncated("OBJSENSE")
        if self.model.size("VAR") + len(self.model.orders["PSDVAR"]) == 0:
            raise source.truncated("any variable is declared")
        self.model.data = {keyword: self._resolve(keyword) for keyword in _DATA}
        return self.model

    def _section(self, keyword: str) -> None:
        source = self.source
        model = self.model
        line = self.position - 1
        if keyword == "VER":
            if not 1 <= (version := self._integer("the version")) <= 4:
                raise self._error(f"CBF version {version} is not supported; 1 to 4 are")
        elif keyword == "OBJSENSE":
            if (sense := self._next("MIN or MAX", 1)[0].upper()) not in ("MIN", "MAX"):
                raise self._error(f"the objective sense is MIN or MAX, not {shown(sense)}")
            model.maximise = sense == "MAX"
        elif keyword == "OBJBCOORD":
            word = self._next("the objective's constant", 1)[0]
            model.offset = number(source, self.position - 1, word)
        elif keyword in model.cones:
            model.cones[keyword] = self._cones(keyword)
        elif keyword in model.orders:
            orders = [self._integer("a matrix order", 1) for _ in range(self._integer(f"the {keyword} count"))]
            declared = sum(order * (order + 1) // 2 if keyword == "PSDVAR" else order for order in orders)
            source.check_size(self.position - 1, f"the size of {keyword}", declared)
            model.orders[keyword] = np.array(orders, np.int64)
        elif keyword in ("INT", "PSDVARRANK1", "PSDCONRANK1"):
            if [self._integer("an index") for _ in range(self._integer(f"the {keyword} count"))]:
                source.drop_integrality(line, "integer variables" if keyword == "INT" else "rank-one constraints")
        elif keyword in ("POWCONES", "POW*CONES"):
            model.weights[keyword] = self._weights(keyword)
        elif keyword in _DATA:
            self._tables[keyword].append(self._table(keyword))
        else:
            raise self._error(f"{shown(keyword)} is no CBF keyword")

    def _cones(self, keyword: str) -> Array:
        source = self.source
        words = self._next(f"the size and cone count of {keyword}", 2)
        header = self.position - 1
        total, count = (integer(source, header, word, f"a size of {keyword}") for word in words)
        cones = []
        known = dict[str, tuple[int, int, int]]()
        for _ in range(count):
            # Large models repeat a few lines many thousand times.
            if (cone := known.get(source.lines[self.position] if self.position < len(source.lines) else "")) is None:
                cone = self._cone(*self._next("a cone and its size", 2))
                known[source.lines[self.position - 1]] = cone
            else:
                self.position += 1
            cones.append(cone)
        table = np.array(cones, np.int64).reshape(-1, 3)
        if table[:, 1].sum() != total:
            raise source.error(
                header, f"{keyword} declares {total} in all, but its cones add up to {table[:, 1].sum()}"
            )
        return table[table[:, 1] > 0]

    def _weights(self, keyword: str) -> list[list[float]]:
        source = self.source
        words = self._next(f"the two counts of {keyword}", 2)
        header = self.position - 1
        count, total = (integer(source, header, word, "a count") for word in words)
        table = [[self._weight() for _ in range(self._integer("a number of weights", 1))] for _ in range(count)]
        if sum(map(len, table)) != total:
            raise source.error(header, f"{keyword} declares {total} weights, but lists {sum(map(len, table))}")
        return table

    def _weight(self) -> float:
        word = self._next("a power cone's weight", 1)[0]
        if (weight := number(self.source, self.position - 1, word)) <= 0:
            raise self._error(f"a power cone's weight must be positive, not {shown(word)}")
        return weight

    def _check_weights(self) -> None:
        for line, name, index, size in self._weighted:
            table = self.model.weights.get(table_of(name), [])
            if index >= len(table):
                raise self.source.error(line, f"{table_of(name)} has no entry {index} for this power cone")
            if size < len(table[index]) or (name.startswith("POWH") and size != len(table[index]) + 1):
                raise self.source.error(line, f"a {name} cone with {len(table[index])} weights cannot have size {size}")

    def _cone(self, written: str, word: str) -> tuple[int, int, int]:
        reference = re.fullmatch(r"@(\d{1,9}):(.*)", written)
        name = reference[2] if reference else written
        if name not in _CONE_CODES or bool(reference) != (name.rstrip("*") in _WEIGHTED):
            hint = (
                f"; write '@0:{name}' for the first entry of {table_of(name)}"
                if name in _CONE_CODES and not reference
                else ""
            )
            raise self._error(f"{shown(written)} is no cone{hint}")
        least = _LEAST_SIZES.get(name.rstrip("*"), 0)
        size = integer(self.source, self.position - 1, word, f"the size of a {name} cone", least)
        if name.startswith("EXP") and size != 3:
            raise self._error(f"an exponential cone has size 3, not {size}")
        if name == "SVECPSD":
            try:
                triangle_order(size)
            except InputError as error:
                raise self._error(str(error)) from None
        index = int(reference[1]) if reference else 0
        if reference:
            self._weighted.append((self.position - 1, name, index, size))
        is_sign = size == 1 and name.rstrip("*") in ("Q", "ONENORM", "INFNORM")
        return _CONE_CODES["L+" if is_sign else name], size, index

    def _table(self, keyword: str) -> Table:
        source = self.source
        count = self._integer(f"the {keyword} count")
        start = self.position
        fields = (*_DATA[keyword], "value")
        table = Table.read(source, range(start, min(start + count, len(source.lines))), fields, _words)
        if len(table.lines) == count:
            self.position += count
            return table
        for entry in range(count):  # comments or blank lines stand among the entries, or some are missing
            self._next(f"entry {entry + 1} of the {count} in {keyword}", len(fields))
        return Table.read(source, range(start, self.position), fields, _words)

    def _resolve(self, keyword: str) -> list[Array]:
        """Check the indices, order each matrix position as i <= j, and let a later instance overwrite an earlier."""
        model = self.model
        meanings = _DATA[keyword]
        counts = {"variable": model.size("VAR"), "row": model.size("CON")} | {
            k: len(v) for k, v in model.orders.items()
        }
        instances = [[*(np.zeros(0, np.int64) for _ in meanings), np.zeros(0)]]
        for table in self._tables[keyword]:
            indices = [
                table.indices(k, f"{what} index", 0, counts[what]) for k, what in enumerate(meanings) if what in counts
            ]
            if meanings[-1] == "j":
                k, section = next((k, what) for k, what in enumerate(meanings) if what in model.orders)
                orders = model.orders[section][indices[k]]
                indices += list(np.sort([table.indices(k, "matrix index", 0, orders) for k in (-3, -2)], axis=0))
            kept = table.distinct(*indices)
            instances.append([column[kept] for column in (*indices, table.values[:, -1])])
        if len(instances) <= 2:
            return instances[-1]
        merged = [np.concatenate(columns) for columns in zip(*reversed(instances), strict=True)]
        latest = np.unique(np.array(merged[:-1]), axis=1, return_index=True)[1]
        return [column[latest] for column in merged]
