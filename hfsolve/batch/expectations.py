"""Reference optima, and each row's verdict against them."""

from __future__ import annotations

import csv
import os
from pathlib import PurePath
from typing import NamedTuple

from hfsolve.batch.job import ERROR, Row
from hfsolve.formats.names import uncompressed_name
from hfsolve.formats.numbers import number, shown
from hfsolve.formats.text import open_source
from hfsolve.runtime.errors import InputError

OK, UNLISTED, UNPROVED = "ok", "unlisted", "unproved"
_STATUSES = ("optimal", "infeasible", "unbounded")


class Expectation(NamedTuple):
    status: str
    optimum: float
    uncertainty: float
    relax: bool

    def judge(self, row: Row) -> tuple[str, str]:
        """The verdict (ok, wrong, unsolved or error), and what is amiss."""
        if row["status"] not in _STATUSES:
            return ERROR if row["status"] == ERROR else "unsolved", row["message"] or row["status"]
        if row["status"] != self.status:
            return "wrong", f"{row['status']}, but {self.status} is expected"
        if self.status == "optimal":
            objective = row["objective"]
            allowed = max(row["eps"] * max(1.0, abs(objective)), abs(objective - row["bound"]))
            if abs(objective - self.optimum) > allowed + self.uncertainty:
                return "wrong", f"the objective is {objective:.10g}, but {self.optimum:.10g} is expected"
        return OK, ""


def _key(name: str) -> tuple[str, ...]:
    return PurePath(uncompressed_name(name)).parts


class Expectations:
    """A table with a header, separated by tabs, commas or semicolons.

    It has the columns file and optimum, and may have status, uncertainty and flags.
    """

    def __init__(self, path: str) -> None:
        source = open_source(path)
        lines = [(index, line) for index, line in enumerate(source.lines) if line.strip(" \t,;") and line[0] != "#"]
        delimiter = max("\t,;", key=lines[0][1].count) if lines else ","
        try:
            cells = [[cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))] for _, line in lines]
        except csv.Error as error:
            raise source.error(None, f"is no table: {error}") from None
        header = [cell.lower() for cell in cells[0]] if cells else []
        if "file" not in header or not {"optimum", "status"} & set(header):
            raise source.error(lines[0][0] if lines else None, "the header needs the columns 'file' and 'optimum'")
        self._table: dict[tuple[str, ...], Expectation] = {}
        for (index, _), values in zip(lines[1:], cells[1:], strict=True):
            if any(values[len(header) :]):
                raise source.error(index, f"has {len(values)} cells, but the header has {len(header)}")
            row = dict(zip(header, values, strict=False))
            if (status := row.get("status", "").lower() or "optimal") not in _STATUSES:
                raise source.error(index, f"the status is one of {', '.join(_STATUSES)}, not {shown(status)}")
            if (flags := row.get("flags", "")) not in ("", "--relax"):
                raise source.error(index, f"the only flag that a table can give is --relax, not {shown(flags)}")
            optimum = number(source, index, row.get("optimum", "")) if status == "optimal" else 0.0
            expectation = Expectation(
                status, optimum, number(source, index, row.get("uncertainty") or "0"), bool(flags)
            )
            if self._table.setdefault(_key(row.get("file", "")), expectation) != expectation:
                raise source.error(index, f"{shown(row['file'])} is listed twice, with different values")

    def find(self, file: str) -> Expectation | None:
        """By the longest listed ending of the file's path; else by its name, with or without folder and extension."""
        parts = _key(os.path.abspath(file))
        endings = [parts[start:] for start in range(len(parts))] + [(parts[-1].partition(".")[0],)]
        if listed := next((ending for ending in endings if ending in self._table), None):
            return self._table[listed]
        namesakes = {value for key, value in self._table.items() if key[-1:] == parts[-1:]}
        if len(namesakes) > 1:
            raise InputError(f"{file}: the table lists that name in several folders, none of which is this file's")
        return next(iter(namesakes), None)
