"""The convergence log: a row for each iterate, as CSV or JSON Lines."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hfsolve.model.progress import Progress
from hfsolve.report.terminal import say
from hfsolve.runtime.errors import FormatError, InputError
from hfsolve.runtime.files import unwritable
from hfsolve.solutions.records import finite_or_none


def require_log_name(path: str) -> None:
    if not path.lower().endswith((".csv", ".jsonl")):
        raise InputError(f"{path}: a log's name ends in .csv or .jsonl")


@contextmanager
def log_writer(path: str) -> Iterator[Callable[[Progress], None]]:
    """Each row is flushed, so the log can be followed. A full disk ends the log, and not the solve."""
    try:
        stream = open(path, "w", encoding="utf-8", newline="", buffering=1)  # noqa: SIM115
    except OSError as error:
        raise unwritable(path, error) from None
    table = csv.writer(stream, lineterminator="\n") if path.lower().endswith(".csv") else None

    def write(row: tuple[object, ...]) -> None:
        if stream.closed:
            return
        try:
            if table is not None:
                table.writerow(map(finite_or_none, row))
            else:
                stream.write(json.dumps(dict(zip(Progress._fields, map(finite_or_none, row), strict=True))) + "\n")
        except OSError as error:
            say("warning", str(unwritable(path, error)))
            with suppress(OSError):
                stream.close()

    try:
        if table is not None:
            write(Progress._fields)
        yield write
    finally:
        stream.close()


def read_log(path: str) -> list[Progress]:
    """A last line without its newline, which a killed solve may leave, is passed over."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as stream:
            lines = stream.readlines()
    except OSError as error:
        raise FormatError(path, None, f"cannot be read: {error.strerror or error}") from None
    is_json = bool(lines) and lines[0].startswith("{")
    rows = []
    for index, line in enumerate(lines):
        if not line.strip() or (index == 0 and not is_json):
            continue
        try:
            fields = json.loads(line) if is_json else dict(zip(*csv.reader([lines[0], line]), strict=True))
            values = {name: _value(name, fields[name]) for name in Progress._fields}
            rows.append(Progress(**values))
        except (ValueError, KeyError, TypeError, csv.Error):
            if line.endswith("\n"):
                raise FormatError(path, index + 1, "this is no row of an hfsolve log") from None
    if not rows:
        raise FormatError(path, None, "holds no rows of an hfsolve log")
    return rows


def _value(name: str, value: Any) -> Any:
    if name in ("round", "outer", "gradients"):
        return int(value)
    return str(value) if name == "track" else None if value in ("", None) else float(value)
