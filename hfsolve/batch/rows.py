"""A batch's rows as a table, CSV or JSON Lines, and back."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable
from typing import NamedTuple

from hfsolve.batch.job import COLUMNS, Row, names_below_common_folder
from hfsolve.report.summary import enclosure_sides, number
from hfsolve.runtime.errors import FormatError, InputError
from hfsolve.solutions.records import printable

_TEXT = ("file", "status", "method", "verdict", "message")
# A spreadsheet runs a cell that begins with one of these as a formula, unless an apostrophe comes first.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "'")
# The last columns, which the rows of earlier releases lack.
_OPTIONAL: Row = {"enclosure": None, "proved": None}


class Style(NamedTuple):
    header: str
    line: Callable[[Row], str]


def _csv_line(row: Row) -> str:
    cells = ["'" + row[key] if key in _TEXT and str(row[key]).startswith(_ACTIVE) else row[key] for key in COLUMNS]
    cells[COLUMNS.index("enclosure")] = row["enclosure"] and json.dumps(row["enclosure"])
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"


CSV = Style(",".join(COLUMNS) + "\n", _csv_line)
# For a terminal, which would obey the control codes in a name. A saved row keeps them, so that it names its file.
PRINTED_CSV = Style(CSV.header, lambda row: _csv_line(row | {key: printable(row[key]) for key in _TEXT if row[key]}))
JSON_LINES = Style("", lambda row: json.dumps(row, allow_nan=False) + "\n")


def table(files: list[str], with_verdicts: bool, with_enclosures: bool = False) -> Style:
    """Names are shown below their common folder, so that a row fits 80 columns."""
    names = {file: printable(name) for file, name in names_below_common_folder(files).items()}
    width = max(4, *map(len, names.values()))

    def line(file: str, status: str, objective: str, gap: str, seconds: str, verdict: str, message: str = "") -> str:
        text = f"{file:{width}}  {status:10} {objective:>14} {gap:>8} {seconds:>8}  {verdict if with_verdicts else ''}"
        return text.rstrip() + (f"\n  {printable(message)}" if message else "") + "\n"

    def of_row(row: Row) -> str:
        measures = number(row["objective"], ".8g"), number(row["gap"], ".1e"), number(row["seconds"], ".2f")
        text = line(names[row["file"]], row["status"], *measures, row["verdict"], row["message"])
        if not with_enclosures or row["enclosure"] is None:
            return text
        return text + f"  enclosure {enclosure_sides(row['enclosure'])}\n"

    return Style(line("file", "status", "objective", "gap", "seconds", "verdict"), of_row)


def style_of(path: str) -> Style:
    if not path.lower().endswith((".csv", ".jsonl")):
        raise InputError(f"{path}: the name of --output ends in .csv or .jsonl")
    return CSV if path.lower().endswith(".csv") else JSON_LINES


def _from_cells(header: list[str], cells: list[str]) -> Row:
    row: Row = dict(zip(header, cells, strict=True))
    for key, cell in row.items():
        row[key] = None if cell == "" else cell.removeprefix("'") if key in _TEXT else json.loads(cell.lower())
    return _OPTIONAL | row


def read_rows(path: str) -> list[Row]:
    """The complete rows: a batch that was killed may have left part of a last one."""
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape", newline="") as stream:
            lines = [line for line in stream if line.endswith("\n") and line.strip()]
        if style_of(path) is JSON_LINES:
            return [{key: (_OPTIONAL | fields)[key] for key in COLUMNS} for fields in map(json.loads, lines)]
        records = list(csv.reader(lines))
        if records and tuple(records[0]) not in (COLUMNS[: len(COLUMNS) - k] for k in range(len(_OPTIONAL) + 1)):
            raise ValueError
        return [_from_cells(records[0], cells) for cells in records[1:]]
    except OSError as error:
        raise FormatError(path, None, f"cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, csv.Error):
        raise FormatError(path, None, "does not hold the rows of an hfsolve batch, so it cannot be resumed") from None
