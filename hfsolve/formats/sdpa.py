"""SDPA format, sparse or dense: minimise c.x with `sum x_i F_i - F_0` positive semidefinite."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.formats.layout import ANY_WIDTH, Fields, Labels, Layout, array_field, list_field
from hfsolve.formats.names import uncompressed_name
from hfsolve.formats.numbers import Table, integer, number, shown, to_float
from hfsolve.formats.sdpa_dense import DenseBody
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, join, sparse, starts_of
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.runtime.errors import FormatError

T = TypeVar("T")
_BLANKS = str.maketrans(",(){}", "     ")
_COMMENT = re.compile(r'["*=#]')


class SdpaLayout(Layout):
    """The diagonal blocks, which have negative `sizes`, are the rows of G."""

    format = "sdpa"

    def __init__(self, source: Source, sizes: Array) -> None:
        super().__init__(source)
        self.sizes = sizes

    def blocks(self, rows: Array, matrices: list[T] | tuple[T, ...]) -> list[Array | T]:
        """The rows of G and the matrix inequalities, interleaved in the file's order."""
        diagonals = iter(np.split(rows, np.cumsum(-self.sizes[self.sizes < 0])))
        others = iter(matrices)
        return [next(diagonals) if size < 0 else next(others) for size in self.sizes]

    def fits(self, problem: Problem) -> bool:
        """Whether the problem still has the file's blocks, and no other constraint."""
        is_linear = len(problem.group_sizes) == len(problem.h) == -self.sizes[self.sizes < 0].sum()
        return is_linear and not len(problem.b) and np.array_equal(problem.matrices.orders, self.sizes[self.sizes > 0])

    def labels(self, problem: Problem) -> Labels:
        if not self.fits(problem):
            return super().labels(problem)
        blocks = list(enumerate(self.sizes.tolist(), 1))
        return Labels(
            [f"x{column + 1}" for column in range(problem.variables)],
            [],
            [f"block {block} row {row + 1}" for block, size in blocks for row in range(-size)],
            [f"block {block}" for block, size in blocks if size > 0],
        )

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        blocks = zip(self.sizes, self.blocks(dual.z, dual.factors), strict=True)
        return {"Y": [{"diagonal" if size < 0 else "factor": block} for size, block in blocks]}

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        if fields.get("Y") is None:
            return None
        blocks = list(zip(self.sizes, list_field(fields, "Y", len(self.sizes)), strict=True))
        z = join([array_field(block, "diagonal", -size) for size, block in blocks if size < 0])
        return Dual(
            np.zeros(0), z, tuple(array_field(block, "factor", size, ANY_WIDTH) for size, block in blocks if size > 0)
        )


def _words(line: str) -> list[str]:
    return _COMMENT.split(line, maxsplit=1)[0].translate(_BLANKS).split()


def _entry_words(line: str) -> list[str]:
    """Text after an entry's five numbers is a remark."""
    words = _words(line)
    return words[:5] if len(words) > 5 and words[5][0].isalpha() else words


class _Header:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.next_line = 0

    def take(self, count: int, what: str, convert: Callable[[int, str], T]) -> list[T]:
        """The next `count` numbers, over as many lines as they need. Text after a line's numbers is a remark."""
        source = self.source
        values = list[T]()
        while len(values) < count:
            if self.next_line == len(source.lines):
                raise source.truncated(what)
            index = self.next_line
            self.next_line = self.next_line + 1
            words = _words(source.lines[index])
            numbers = list(takewhile(lambda word: not word[0].isalpha() or to_float(word) is not None, words))
            if words and not numbers:
                raise source.error(index, f"expected {what}, found {shown(words[0])}")
            missing = count - len(values)
            if len(numbers) > missing and to_float(numbers[missing]) is not None:
                raise source.error(index, f"expected {count} number(s) for {what}, found {len(values) + len(numbers)}")
            values += [convert(index, word) for word in numbers[:missing]]
        return values

    def count(self, what: str) -> int:
        return self.take(1, what, lambda index, word: integer(self.source, index, word, what, least=1))[0]


def read_sdpa(source: Source) -> Problem:
    header = _Header(source)
    variables = header.count("the number of variables")
    blocks = header.count("the number of blocks")
    sizes = np.array(header.take(blocks, "the block sizes", lambda i, w: integer(source, i, w, "a block size", None)))
    if not sizes.all():
        raise source.error(header.next_line - 1, "a block size is 0")
    source.check_size(header.next_line - 1, "the sum of the block sizes", int(np.abs(sizes).sum()))
    c = header.take(variables, "the objective", lambda index, word: number(source, index, word))

    end = len(source.lines)
    while end > header.next_line and not _words(source.lines[end - 1]):
        end -= 1
    body = range(header.next_line, end)
    dense = DenseBody(source, body, _words, variables, sizes)
    if uncompressed_name(source.name).lower().endswith(".dat") and dense.fits:
        return _problem(source, body, c, sizes, dense.table())
    try:
        table = Table.read(source, body, ("matrix", "block", "i", "j", "value"), _entry_words)
        if len(table.lines) == 0:
            raise source.truncated("the first matrix entry")
        return _problem(source, body, c, sizes, table)
    except FormatError:
        if not (dense.has_braces or dense.fits):
            raise
    return _problem(source, body, c, sizes, dense.table())


def _problem(source: Source, body: range, c: list[float], sizes: Array, table: Table) -> Problem:
    variables, blocks = len(c), len(sizes)
    distinct_lines = table.lines[np.diff(table.lines, prepend=-1) > 0]
    _read_extensions(source, np.setdiff1d(np.arange(body.start, len(source.lines)), distinct_lines, True))
    variable = table.indices(0, "matrix number", 0, variables + 1) - 1
    block = table.indices(1, "block number", 1, blocks)
    row, column = (table.indices(field, "index", 1, np.abs(sizes)[block]) for field in (2, 3))
    value = np.where(variable < 0, -1.0, 1.0) * table.values[:, 4]
    diagonal = sizes[block] < 0
    table.refuse(diagonal & (row != column) & (value != 0), lambda _: "an off-diagonal entry in a diagonal block")
    kept = table.distinct(variable + 1, block, np.minimum(row, column), np.maximum(row, column))
    if variable.max(initial=-1) < variables - 1:
        source.warn(None, f"matrix {variables} has no entries; is the file truncated?")

    linear = kept & diagonal
    square = kept & ~diagonal
    lengths = np.maximum(-sizes, 0)
    rows = (starts_of(lengths)[block] + row)[linear]
    terms = sparse(value[linear], rows, variable[linear] + 1, (lengths.sum(), variables + 1))
    square_block = (np.cumsum(sizes > 0) - 1)[block]
    entries = (field[square] for field in (square_block, variable, row, column, value))
    return Problem(
        c,
        G=terms[:, 1:],
        h=terms[:, :1].toarray().ravel(),
        cones=[Nonnegative(lengths.sum())] if lengths.any() else [],
        matrices=MatrixInequalities.from_entries(variables, sizes[sizes > 0], *entries),
        layout=SdpaLayout(source, sizes),
        no_bound=np.inf,
    )


def _read_extensions(source: Source, comments: Array) -> None:
    """SCIP-SDP hides integrality and rank constraints in comments, and matches their beginning."""
    for index in comments:
        line = source.lines[index].strip()
        keyword = line.replace(" ", "").rstrip("*")
        if line.startswith("*INTEGER") or keyword in ("*INTEGER", "*INTEGERS"):
            source.drop_integrality(index, "integer variables (*INTEGER)")
        elif line.startswith("*RANK1") or keyword == "*RANK1":
            source.drop_integrality(index, "rank-one constraints (*RANK1)")
