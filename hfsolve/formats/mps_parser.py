"""The sections of an MPS file, fixed or free, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from hfsolve.formats.numbers import number, shown, to_float
from hfsolve.formats.text import Source
from hfsolve.model.problem import NO_BOUND
from hfsolve.runtime.errors import FormatError

OBJECTIVE = -1
_FREE_ROW = -2
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = (3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION", "LAZYCONS", "USERCUTS")
_UNSUPPORTED = ("SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON")
_CONE_TYPES = ("QUAD", "RQUAD", "ZERO", "PEXP", "DEXP", "PPOW", "DPOW")
_VALUED_BOUNDS, _BARE_BOUNDS = ("LO", "UP", "FX", "LI", "UI", "SC", "SI"), ("FR", "MI", "PL", "BV")

Handler = Callable[[int, list[str]], None]


@dataclass
class Quadratic:
    """The entries of one quadratic section. With `triangle`, each is added at its mirror image too."""

    section: str
    line: int
    triangle: bool
    entries: dict[tuple[int, int], float] = field(default_factory=dict)


@dataclass
class ConeSection:
    line: int
    kind: str
    exponent: float
    members: list[int] = field(default_factory=list)
    name: str = ""


@dataclass
class MpsModel:
    """Keys of rows are their positions, or OBJECTIVE."""

    maximise: bool = False
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    entries: dict[tuple[int, int], float] = field(default_factory=dict)
    right: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    quadratics: dict[int, Quadratic] = field(default_factory=dict)
    cones: list[ConeSection] = field(default_factory=list)
    name: str = ""
    # For each row with a range, its right-hand side and its range as they are written.
    range_words: dict[int, tuple[str, str]] = field(default_factory=dict)


class _Undeclared(FormatError):
    """It may also mean that a name holds a blank, so it is passed over only when both formats have been tried."""


def parse_mps(source: Source) -> MpsModel:
    """Free format first. Only if that fails can names hold blanks; then the fault that comes later is the real one."""
    faults = []
    for fixed in (False, True):
        try:
            return _Parser(source, fixed).parse()
        except FormatError as fault:
            faults.append(fault)
            source.warnings.clear()
    fixed = (faults[1].line or 0) > (faults[0].line or 0)
    if isinstance(faults[fixed], _Undeclared):
        return _Parser(source, fixed, allow_undeclared=True).parse()
    raise faults[fixed]


class _Parser:
    def __init__(self, source: Source, fixed: bool, allow_undeclared: bool = False) -> None:
        self._allow_undeclared = allow_undeclared
        self.source = source
        self.fixed = fixed
        self.model = MpsModel()
        self._section = ""
        self._objective_name = ""
        self._last_column = ""
        self._in_marker = False
        self._marked = set[int]()
        self._semi_continuous = set[int]()
        self._binary: set[int] = set()
        self._has_sense = False
        self._set_names: dict[str, str] = {}
        self._warned: set[str] = set()
        self._negative_uppers: dict[int, int] = {}
        self._words: dict[str, dict[int, str]] = {"RHS": {}, "RANGES": {}}
        self._handlers: dict[str, Handler] = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._name_objective,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda index, words: self._row_values(index, words, self.model.right),
            "RANGES": lambda index, words: self._row_values(index, words, self.model.ranges),
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), self._quadratic_entry),
            "CSECTION": self._cone_member,
        }

    def parse(self) -> MpsModel:
        source = self.source
        for index, line in enumerate(source.lines):
            words = line.split()
            if not words or line[0] == "*":
                continue
            keyword = words[0].upper()
            if self._is_header(line, keyword, len(words)):
                if keyword == "ENDATA":
                    return self._finish(index)
                self._open(index, keyword, words[1:], line.strip()[len(keyword) :].strip())
            elif self._section in self._handlers:
                self._handlers[self._section](index, self._fixed_words(index, line) if self.fixed else words)
            elif self._section != "NAME" or not line[0].isspace():
                raise source.error(index, f"expected a section such as NAME or ROWS, found {shown(words[0])}")
        raise source.truncated("ENDATA")

    def _is_header(self, line: str, keyword: str, count: int) -> bool:
        """A name may equal a keyword, and some writers indent headers or do not indent data."""
        if not (keyword in self._handlers or keyword in ("NAME", "ENDATA") or keyword in _UNSUPPORTED):
            return False
        if line[0].isspace() and self._section not in ("", "NAME"):
            return count == 1 and self._section not in ("CSECTION", "OBJNAME")
        if keyword in ("QSECTION", "QCMATRIX", "CSECTION"):
            return not line[0].isspace()
        return count == 1 or self._section in ("", "NAME") or (keyword in _WITH_ARGUMENT and count == 2)

    def _fixed_words(self, index: int, line: str) -> list[str]:
        if self._section in ("OBJSENSE", "OBJSENS", "OBJNAME", "CSECTION"):
            return [line.strip()]
        comment = next((start for start in (14, 39) if line[start : start + 1] == "$"), 61)
        line = line[:comment]
        if "\t" in line or any(line[gap : gap + 1].strip() for gap in _FIXED_GAPS):
            raise self.source.error(index, "the fields are not in the columns of fixed MPS")
        fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
        if self._section == "COLUMNS" and not fields[1]:
            fields[1] = self._last_column
        return [text for text in fields if text] or line.split() or ["$"]

    def _warn_once(self, index: int, cause: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            self.source.warn(index, cause)

    def _open(self, index: int, keyword: str, arguments: list[str], rest: str) -> None:
        if keyword in _UNSUPPORTED:
            raise self.source.error(index, f"the {keyword} section is not convex, and not supported")
        self._section = keyword
        if keyword == "NAME":
            self.model.name = rest
        elif keyword in ("OBJSENSE", "OBJSENS", "OBJNAME") and arguments:
            self._handlers[keyword](index, [rest])
        elif keyword in ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"):
            row = self._row_index(index, rest) if keyword in ("QSECTION", "QCMATRIX") and rest else OBJECTIVE
            if keyword == "QCMATRIX" and not rest:
                raise self.source.error(index, "QCMATRIX needs the name of its row")
            if row in self.model.quadratics and row != _FREE_ROW:
                raise self.source.error(index, "a second quadratic section for the same row")
            self._quadratic = Quadratic(keyword, index, keyword in ("QUADOBJ", "QSECTION"))
            if row != _FREE_ROW:
                self.model.quadratics[row] = self._quadratic
        elif keyword == "CSECTION":
            kind = arguments[-1].upper() if arguments else ""
            if kind not in _CONE_TYPES:
                raise self.source.error(index, f"the cone type {shown(kind)} is none of {', '.join(_CONE_TYPES)}")
            exponent = (to_float(arguments[-2]) or 0.0) if len(arguments) > 1 else 0.0
            if kind.endswith("POW") and not 0 < exponent < 1:
                raise self.source.error(index, f"a {kind} cone needs an exponent between 0 and 1 before its type")
            name = arguments[0] if len(arguments) > 1 else f"k{len(self.model.cones)}"
            self._cone = None if kind == "ZERO" else ConeSection(index, kind, exponent, name=name)
            self.model.cones += [self._cone] if self._cone else []

    def _row_index(self, index: int, name: str) -> int:
        if (row := self.model.rows.get(name)) is not None:
            return row
        self._undeclared(index, f"the row {shown(name)} is not declared in ROWS", "its entries are ignored")
        return _FREE_ROW

    def _undeclared(self, index: int, cause: str, remedy: str) -> None:
        if not self._allow_undeclared:
            raise _Undeclared(self.source.name, index + 1, cause)
        self._warn_once(index, f"{cause}; {remedy}")

    def _column_index(self, index: int, name: str) -> int:
        if (column := self.model.columns.get(name)) is None:
            raise self.source.error(index, f"the column {shown(name)} is not declared in COLUMNS")
        return column

    def _limit(self, index: int, word: str) -> float:
        value = number(self.source, index, word, infinite=True)
        return value if abs(value) < NO_BOUND else value * inf

    def _store(self, index: int, table: dict, key: object, value: float, what: str) -> None:
        if key in table:
            if table[key] != value:
                raise self.source.error(
                    index, f"a duplicate {what}: {value:g} conflicts with the earlier {table[key]:g}"
                )
            self._warn_once(index, f"a repeated {what} is counted once")
        table[key] = value

    def _without_comment(self, words: list[str], starts: tuple[int, ...], names: dict[str, int]) -> list[str]:
        """`$` opens a comment where a name would stand, unless it is a name."""
        for k in starts:
            if len(words) > k and words[k][0] == "$" and words[k] not in names:
                return words[:k]
        return words

    def _malformed(self, index: int, expected: str) -> FormatError:
        hint = "; is the file truncated?" if index == len(self.source.lines) - 1 else ""
        found = shown(" ".join(self.source.lines[index].split()))
        return self.source.error(index, f"expected '{expected}' in {self._section}, found {found}{hint}")

    def _sense(self, index: int, words: list[str]) -> None:
        sense = words[0].upper()
        if sense not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
            raise self.source.error(index, f"the objective sense is MIN or MAX, not {shown(words[0])}")
        self.model.maximise = sense.startswith("MAX")
        self._has_sense = True

    def _sense_from_comment(self) -> None:
        """PuLP states a maximum nowhere else."""
        for index, line in enumerate(self.source.lines):
            if line.strip() and line[0] != "*":
                return
            if line.replace(" ", "").upper().startswith("*SENSE:MAX"):
                self.model.maximise = True
                self.source.warn(index, "there is no OBJSENSE, so this comment is followed: the objective is maximised")
                return

    def _name_objective(self, index: int, words: list[str]) -> None:
        if self.model.rows:
            raise self.source.error(index, "OBJNAME must come before ROWS")
        self._objective_name = " ".join(words)

    def _row(self, index: int, words: list[str]) -> None:
        model = self.model
        words = self._without_comment(words, (2,), {})
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise self._malformed(index, "N|E|L|G name")
        kind = words[0].upper()
        name = words[1]
        if name in model.rows:
            raise self.source.error(index, f"a duplicate row name, {shown(name)}")
        if kind != "N":
            model.rows[name] = len(model.row_types)
            model.row_types.append(kind)
        elif self._objective_name in ("", name):
            model.rows[name] = OBJECTIVE
            self._objective_name = name
        else:
            model.rows[name] = _FREE_ROW
            self._warn_once(index, "N rows other than the objective are dropped")

    def _column(self, index: int, words: list[str]) -> None:
        model = self.model
        if len(words) == 3 and words[1].upper() in ("'MARKER'", "MARKER") and to_float(words[2]) is None:
            marker = words[2].strip("'").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.source.error(index, f"the marker {shown(marker)} is not supported")
            self._in_marker = marker == "INTORG"
            return
        if len(words) != 3:
            words = self._without_comment(words, (1, 3, 5), model.rows)
            if len(words) not in (1, 3, 5) or (len(words) == 1 and "$" not in self.source.lines[index]):
                raise self._malformed(index, "column row value [row value]")
        self._last_column = words[0]
        column = model.columns.setdefault(words[0], len(model.columns))
        if self._in_marker:
            self.source.drop_integrality(index, "integer variables")
            self._marked.add(column)
        for k in range(1, len(words), 2):
            row = self._row_index(index, words[k])
            value = number(self.source, index, words[k + 1])
            if row != _FREE_ROW:
                self._store(index, model.entries, (row, column), value, "entry")

    def _note_set(self, index: int, name: str) -> None:
        if self._set_names.setdefault(self._section, name) != name:
            self._warn_once(index, f"{self._section} has several sets; they are merged")

    def _row_values(self, index: int, words: list[str], table: dict[int, float]) -> None:
        words = self._without_comment(words, (2, 3, 4, 5), self.model.rows)
        if not 2 <= len(words) <= 5:
            raise self._malformed(index, "[set] row value [row value]")
        if len(words) % 2:
            self._note_set(index, words[0])
        for k in range(len(words) % 2, len(words), 2):
            row = self._row_index(index, words[k])
            value = self._limit(index, words[k + 1])
            kind = self.model.row_types[row] if row >= 0 else "N"
            if table is self.model.right and abs(value) == inf and kind != ("L" if value > 0 else "G"):
                raise self.source.error(index, f"an infinite right-hand side on the {kind} row {shown(words[k])}")
            if row != _FREE_ROW:
                self._store(index, table, row, value, f"{self._section} value")
                self._words[self._section][row] = words[k + 1] if value else "0"

    def _bound(self, index: int, words: list[str]) -> None:
        model = self.model
        kind = words[0].upper()
        words = self._without_comment(words, (3, 4), model.columns)
        if kind not in _VALUED_BOUNDS + _BARE_BOUNDS:
            raise self.source.error(index, f"{shown(words[0])} is no bound type")
        if not 2 <= len(words) <= 4 or (len(words) == 2 and kind in _VALUED_BOUNDS and kind not in ("SC", "SI")):
            raise self._malformed(index, "type [set] column value")
        optional = kind in (*_BARE_BOUNDS, "SC", "SI")
        names_column = len(words) == 3 and (words[2] in model.columns or words[1] not in model.columns)
        has_set = len(words) == 4 or (len(words) == 3 and (to_float(words[2]) is None or (optional and names_column)))
        if has_set:
            self._note_set(index, words[1])
            if len(words) == 3 and not optional:
                raise self._malformed(index, "type [set] column value")
        if words[1 + has_set] not in model.columns:
            self._undeclared(index, "a column appears first in BOUNDS", "it is added, with no entries")
        column = model.columns.setdefault(words[1 + has_set], len(model.columns))
        value = self._limit(index, words[2 + has_set]) if len(words) > 2 + has_set else inf
        if kind in ("BV", "LI", "UI", "SI"):
            self.source.drop_integrality(index, "integer variables")
        if kind in ("SC", "SI"):
            self.source.drop_integrality(index, "semi-continuous variables")
            self._semi_continuous.add(column)
        if kind == "BV":
            self._binary.add(column)
            return
        lower = {"LO": value, "LI": value, "FX": value, "FR": -inf, "MI": -inf}.get(kind)
        upper = {"LO": None, "LI": None, "MI": None, "FR": inf, "PL": inf}.get(kind, value)
        if lower == inf or upper == -inf:
            raise self.source.error(index, "an infinite bound on the wrong side")
        if lower is not None:
            self._store(index, model.lower, column, lower, "lower bound")
        if upper is not None:
            self._store(index, model.upper, column, upper, "upper bound")
            if upper < 0:
                self._negative_uppers[column] = index

    def _quadratic_entry(self, index: int, words: list[str]) -> None:
        if len(words) not in (3, 5):
            raise self._malformed(index, "column column value")
        for k in range(1, len(words), 2):
            i = self._column_index(index, words[0])
            j = self._column_index(index, words[k])
            value = number(self.source, index, words[k + 1])
            entries = self._quadratic.entries
            if self._quadratic.triangle and i != j and (j, i) in entries:
                self._warn_once(index, f"{self._section} lists both triangles; an entry and its mirror image are added")
            self._store(index, entries, (i, j), value, "quadratic entry")

    def _cone_member(self, index: int, words: list[str]) -> None:
        column = self._column_index(index, " ".join(words))
        if self._cone is not None:
            self._cone.members.append(column)
        else:
            self.model.lower[column] = max(self.model.lower.get(column, 0.0), 0.0)
            self.model.upper[column] = min(self.model.upper.get(column, 0.0), 0.0)

    def _finish(self, index: int) -> MpsModel:
        model = self.model
        source = self.source
        if self._objective_name and model.rows.get(self._objective_name) != OBJECTIVE:
            raise source.error(index, f"OBJNAME's {shown(self._objective_name)} is no N row")
        if not self._has_sense:
            self._sense_from_comment()
        if not model.columns:
            raise source.error(index, "the model has no columns")
        for later in range(index + 1, len(source.lines)):
            if source.lines[later].strip() and source.lines[later][0] != "*":
                if source.lines[later].split()[0].upper() in ("NAME", *self._handlers):
                    raise source.error(later, "another section follows ENDATA; a file holds one model")
                source.warn(later, "the text after ENDATA is ignored")
                break
        source.check_size(index, "the number of entries", max(len(model.entries), len(model.rows), len(model.columns)))
        for column in self._binary:
            model.lower[column] = max(model.lower.get(column, 0.0), 0.0)
            model.upper[column] = min(model.upper.get(column, 1.0), 1.0)
        for column in self._marked - model.lower.keys() - model.upper.keys():
            model.upper[column] = 1.0
        if (self._marked & model.lower.keys()) - model.upper.keys():
            source.warn(None, "an integer column with only a lower bound has no upper bound; GLPK would keep 1")
        for column, line in self._negative_uppers.items():
            if column not in model.lower:
                model.lower[column] = -inf
                self._warn_once(line, "a negative upper bound with no lower bound sets the lower bound to -inf")
        for column in self._semi_continuous:
            model.lower[column] = min(model.lower.get(column, 0), 0)
            model.upper[column] = max(model.upper[column], 0)
        model.range_words = {
            row: (self._words["RHS"].get(row, "0"), word) for row, word in self._words["RANGES"].items()
        }
        if model.right.get(OBJECTIVE):
            source.warn(None, "the right-hand side of the objective row is taken as minus the objective's constant")
        return model
