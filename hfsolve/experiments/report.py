"""A design for people, for JSON and for a spreadsheet."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hfsolve.experiments.answer import Design
from hfsolve.experiments.graphs import kept_lines
from hfsolve.experiments.spreadsheet import written
from hfsolve.experiments.table import cell_text, listed
from hfsolve.report.summary import number
from hfsolve.solutions.records import FORMAT_VERSION, finite_or_none, printable

_MEANINGS = {
    "D": "ln det of the information matrix, for each term",
    "A": "the sum of the estimates' variances",
    "I": "the mean variance of prediction",
    "c": "the variance of the contrast",
    "E": "the least eigenvalue of the information matrix",
}
_GRAPH_MEANINGS = {
    "D": "ln of the weighted count of spanning trees, for each edge of one",
    "A": "the total effective resistance, over the number of nodes",
    "E": "the algebraic connectivity",
}
_STOPS = {"limit": "the time limit was reached", "interrupted": "interrupted"}
# Below this efficiency the summary says whose fault that may be.
_LOW = 0.95


def fields_of(design: Design) -> dict[str, Any]:
    names = ("status", "criterion", "value", "bound", "efficiency", "proved", "terms", "seconds", "warnings")
    return {name: finite_or_none(getattr(design, name)) for name in names} | {
        "counts": None if design.counts is None else design.counts.tolist(),
        "weights": design.weights.tolist(),
        "factors": design._candidates.factors,
        "format_version": FORMAT_VERSION,
    }


def _percent(efficiency: float, digits: int) -> str:
    """Rounded down, so that it stays a lower bound."""
    return f"{math.floor(efficiency * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def summary_rows(design: Design) -> list[tuple[str, str]]:
    candidates, model, is_whole = design._candidates, design._model, design.counts is not None
    graph, table = candidates.graph, candidates.table
    rows = [("stopped", f"{_STOPS[design.status]}; this is the best so far")] if design.status != "done" else []
    if graph is None:
        others = [name for name in table.columns if name not in candidates.factors]
        rows += [("candidates", f"{len(table):,}"), ("terms", f"{model.order:,}, from {listed(candidates.factors)}")]
        rows += [("not factors", listed(others))] * bool(others)
    else:
        rows += [("graph", f"{len(graph.nodes):,} nodes, {len(table):,} edges")]
    rows += [("already there", f"{model.fixed.sum():,g}")] * bool(model.fixed.any())
    amount = f"{model.total:,.0f}" if design.counts is not None else f"a weight of {model.total:,g}"
    rows += [("chosen", f"{amount} on {len(design.chosen):,} rows")]
    amounts = np.zeros(model.trials)
    amounts[model.trial_of_row] = design.amounts
    rows += [("limit", f"{limit.text}: {limit.values @ amounts:.7g}") for limit in model.limits[:20]]
    meaning = (_MEANINGS if graph is None else _GRAPH_MEANINGS)[design.criterion]
    rows += [("criterion", f"{design.criterion}: {meaning}"), ("value", number(design.value, ".7g"))]
    rows += [("bound", number(design.bound, ".7g"))]
    share = _percent(design.efficiency, 2 if is_whole else 4)
    rows += [("efficiency", f"at least {share} of the best possible design{' (proved)' * design.proved}")]
    if is_whole and design.efficiency < _LOW:
        rows += [
            ("", "The bound allows fractions of a run. So a low figure may be the bound's fault, and not the design's.")
        ]
    return rows


def _cells(design: Design, digits: int, decimal: str = ".") -> list[list[str]]:
    *own, (name, amounts) = design.rows().items()
    columns = [[label, *map(cell_text, cells.tolist())] for label, cells in own]
    columns.append([name, *(f"{amount:.{digits}g}".replace(".", decimal) for amount in amounts.tolist())])
    return [list(row) for row in zip(*columns, strict=True)]


def table_text(design: Design, most_rows: int | None = None) -> str:
    header, *rows = ([printable(cell) for cell in row] for row in _cells(design, 6 if design.counts is None else 17))
    shown = [header, *rows[:most_rows]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in shown]
    left = len(rows) + 1 - len(shown)
    return "\n".join(lines + [f"and {left:,} more rows; --output saves them all"] * (left > 0)) + "\n"


def file_text(design: Design, path: str) -> str:
    """A g2o file with the kept edges; or the chosen rows, with the separator and decimal mark that they came in."""
    candidates, table = design._candidates, design._candidates.table
    if path.lower().endswith(".g2o"):
        return kept_lines(
            candidates.g2o, table, (design.amounts > 0) | (design._model.fixed[design._model.trial_of_row] > 0)
        )
    delimiter = "\t" if path.lower().endswith(".tsv") else table.delimiter
    if delimiter == "\t" and path.lower().endswith(".csv"):
        delimiter = "," if table.decimal == "." else ";"
    return written(_cells(design, 17, table.decimal), delimiter, table.decimal)
