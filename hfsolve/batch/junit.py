"""A batch as a JUnit report."""

from __future__ import annotations

import os
from xml.etree import ElementTree

from hfsolve.batch.expectations import OK, UNLISTED
from hfsolve.batch.job import ERROR, Row
from hfsolve.runtime.files import atomic_writer
from hfsolve.solutions.records import printable


def outcome(row: Row) -> str | None:
    """JUnit's word for what went wrong with a row, if anything did."""
    if row["status"] == ERROR:
        return "error"
    if row["verdict"] in (None, UNLISTED) and row["status"] in ("optimal", "infeasible", "unbounded"):
        return "skipped" if row["verdict"] else None
    return None if row["verdict"] == OK else "failure"


def write_junit(path: str, rows: list[Row]) -> None:
    outcomes = [outcome(row) for row in rows]
    counts = {
        name: str(outcomes.count(word))
        for name, word in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped"))
    }
    seconds = sum(row["seconds"] or 0.0 for row in rows)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", counts, name="hfsolve", tests=str(len(rows)), time=f"{seconds:.3f}"
    )
    for row, word in zip(rows, outcomes, strict=True):
        folder, name = map(printable, os.path.split(row["file"]))
        case = ElementTree.SubElement(
            suite, "testcase", classname=folder or "hfsolve", name=name, time=f"{row['seconds'] or 0:.3f}"
        )
        if word is not None:
            fault = ElementTree.SubElement(
                case, word, message=printable(row["message"] or row["verdict"] or row["status"])
            )
            # GitLab shows the body, and not the attribute.
            fault.text = "\n".join(printable(f"{key}: {value}") for key, value in row.items() if value is not None)
    with atomic_writer(path, binary=True) as stream:
        ElementTree.ElementTree(root).write(stream, encoding="utf-8", xml_declaration=True)
