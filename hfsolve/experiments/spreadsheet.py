"""CSV and TSV files as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hfsolve.experiments.table import Table, parsed_number
from hfsolve.formats.text import Source

_DELIMITERS = ("\t", ";", ",", "|")
# So many lines decide on the delimiter.
_SAMPLE = 200
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_WITH_COMMA, _WITH_POINT = (
    re.compile(rf"[-+(]?\W?[\d.,' ]*{mark}\d+(?:[eE][-+]?\d+)?\W{{0,2}}") for mark in (",", r"\.")
)
# Three digits after the mark, and no other mark, could as well be a group of thousands.
_AMBIGUOUS = re.compile(r"\W*[1-9]\d{0,2}[.,]\d{3}\W*")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)

Row = tuple[int, list[str]]


def _rows(source: Source, lines: Sequence[str], delimiter: str) -> list[Row]:
    """With the index of each one's last line. Empty rows are left out, and so are comments."""
    if delimiter == " ":
        rows = [(index, line.split()) for index, line in enumerate(lines)]
    else:
        reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num - 1, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise source.error(reader.line_num - 1, f"{error}; is a quotation mark left open?") from None
    return [
        (index, cells)
        for index, cells in rows
        if any(cells) and not (cells[0].startswith(("#", "```")) and not any(cells[1:]))
    ]


def _usual_width(rows: Iterable[Row]) -> tuple[int, int]:
    """With the number of rows that have it."""
    return max(Counter(len(cells) for _, cells in rows).items(), key=lambda pair: pair[::-1], default=(0, 0))


def _delimiter(source: Source) -> str:
    """The one that splits most rows alike. Decimal commas do so too, but not the header."""
    if declared := re.fullmatch(r'"?sep=(.)"?', source.lines[0], re.IGNORECASE):
        source.lines[0] = ""
        return declared[1]
    sample = [line for line in source.lines[: 10 * _SAMPLE] if line.strip()][:_SAMPLE]
    counts: dict[str, int] = {}
    for delimiter in (*_DELIMITERS, " "):
        rows = _rows(source, sample, delimiter)
        width, count = _usual_width(rows)
        is_plain = delimiter != " " or not any(counts.values())
        first = next((cells for _, cells in rows if len(cells) == width), [])
        is_column = delimiter == "," and width == 2 and "".join(first).lstrip("+-").isdigit() and len(rows[0][1]) == 1
        counts[delimiter] = count * (width > 1 and 2 * count > len(rows) and is_plain and not is_column)
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else "\t" if all(len(line.split(",")) < 3 for line in sample) else ","


def _decimal_mark(source: Source, rows: Sequence[Row], delimiter: str, given: str | None) -> str:
    if given is not None:
        return given
    clear: dict[str, tuple[int, str]] = {}
    unclear: dict[str, tuple[int, str]] = {}
    for index, cells in rows:
        for cell in cells:
            for mark, pattern in ((",", _WITH_COMMA), (".", _WITH_POINT)):
                if mark not in clear and mark in cell and cell.count(mark) == 1 and pattern.fullmatch(cell):
                    (unclear if _AMBIGUOUS.fullmatch(cell) else clear).setdefault(mark, (index, cell))
    if clear:
        return min(clear, key=clear.__getitem__)
    if "," in unclear or ("." in unclear and delimiter == ";"):
        index, cell = unclear.get(",") or unclear["."]
        raise source.error(index, f"{cell!r} may have a decimal mark or a group of thousands; --decimal names the mark")
    return "."


def _header_place(rows: Sequence[Row]) -> int:
    """A title fills fewer cells than the table has, whether or not it is padded with empty ones."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:_SAMPLE]]
    usual = max(Counter(filled).items(), key=lambda pair: pair[::-1])[0]
    # The corner is empty above a column of row names.
    return next(place for place, count in enumerate(filled) if count + (not rows[place][1][0]) >= usual)


def _is_number(cell: str) -> bool:
    return not (math.isnan(parsed_number(cell)) and math.isnan(parsed_number(cell, ",")))


def read_table(source: Source, decimal: str | None = None, default_names: Sequence[str] = ()) -> Table:
    """A file whose first row is all numbers has no header. Its columns take `default_names`, or x1, x2 and so on."""
    if source.binary or source.lines[0].startswith("PK\x03\x04"):
        raise source.error(None, "is no text file; save the sheet as CSV")
    delimiter = _delimiter(source)
    if not (rows := _rows(source, source.lines, delimiter)):
        raise source.error(None, "holds no table")
    rows = rows[_header_place(rows) :]
    header = rows[0][1]
    if all(map(_is_number, filter(None, header))):
        header = [*default_names, *(f"x{place + 1}" for place in range(len(default_names), len(header)))][: len(header)]
    else:
        rows = [row for row in rows[1:] if row[1] != header]
    while rows and len(header) > 1 and _is_footer(rows[-1][1], len(header)):
        source.warn(rows.pop()[0], "this line is taken for a note or a total, and not for a candidate")
    if not rows:
        raise source.error(None, "has a header, but no candidates")
    for index, cells in rows:
        if any(cells[len(header) :]):
            cause = f"has {len(cells)} cells, and the header {len(header)}; is there a comma in a cell without quotes?"
            raise source.error(index, cause)
    columns: dict[str, np.ndarray] = {}
    for place, name in enumerate(header):
        column = [cells[place] if place < len(cells) else "" for _, cells in rows]
        if name in columns:
            raise source.error(None, f"two columns are named {name!r}")
        if any(column) or name:
            columns[name or ("row" if place == 0 else f"column {place + 1}")] = np.array(column, object)
    mark = _decimal_mark(source, rows, delimiter, decimal)
    lines = [index + 1 for index, _ in rows]
    return Table(columns, source.name, lines, mark, delimiter.replace(" ", ","), source.warnings)


def _is_footer(cells: list[str], width: int) -> bool:
    is_note = sum(map(bool, cells)) == 1 and bool(cells[0]) and not _is_number(cells[0]) and " " in cells[0]
    return bool(_SUMMARY.fullmatch(cells[0])) or (is_note and width > 2)


def _as_text(cell: str, decimal: str) -> str:
    """A spreadsheet would run a cell that looks like a formula. An apostrophe keeps it text."""
    return "'" + cell if cell.startswith(_FORMULA) and math.isnan(parsed_number(cell, decimal)) else cell


def written(rows: Iterable[Sequence[str]], delimiter: str, decimal: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
        [_as_text(cell, decimal) for cell in row] for row in rows
    )
    return text.getvalue()
