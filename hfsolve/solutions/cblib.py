"""CBLIB's layout: blocks of values, one to a line. A certificate takes the place of its side's point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from hfsolve.formats.cbf import CbfLayout, from_triangle, to_triangle
from hfsolve.formats.layout import Fields
from hfsolve.formats.numbers import number, shown
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, join
from hfsolve.linalg.symmetric import factorise
from hfsolve.model.problem import Problem
from hfsolve.runtime.errors import InputError

_CLAIMS = {"INTEGER_OPTIMALITY": "optimal", "INTEGER_INFEASIBILITY": "infeasible", "UNSTABLE": "limit"}
# The last two stand in comment lines, beside a feasible point, in files of hfsolve 0.1.
_BLOCKS = ("PRIMVAR", "PRIMPSDVAR", "DUALVAR", "DUALPSDVAR", "RAYVAR", "RAYPSDVAR")


def _block(keyword: str, values: Array) -> Iterator[str]:
    if len(values):
        yield from (keyword, *map(repr, values.tolist()), "")


def write(problem: Problem, fields: Fields) -> Iterator[str]:
    # A relaxation's optimum is no claim about the integer problem, and there is no word for unbounded.
    if not (fields["status"] == "unbounded" or (fields["status"] == "optimal" and fields["relaxed"])):
        yield from ("CLAIM", next((k for k, status in _CLAIMS.items() if status == fields["status"]), "UNSTABLE"), "")
    if (primal := fields.get("ray", fields))["x"] is not None:
        yield from _block("PRIMVAR", primal["x"])
        yield from _block("PRIMPSDVAR", join([to_triangle(matrix) for matrix in primal["psd_variables"]]))
    if "duals" in fields:
        yield from _block("DUALVAR", fields["duals"])
        matrices = [problem.sign * part["factor"] @ part["factor"].T for part in fields["psd_duals"]]
        yield from _block("DUALPSDVAR", join([to_triangle(matrix) for matrix in matrices]))


def _matrices(keyword: str, values: Sequence[float], orders: Array) -> list[Array]:
    sizes = orders * (orders + 1) // 2
    if len(values) != sizes.sum():
        raise InputError(f"its {keyword} has {len(values)} entries, but the problem needs {sizes.sum()}")
    return [from_triangle(part) for part in np.split(np.array(values), np.cumsum(sizes))[:-1]]


def read(problem: Problem, source: Source) -> Fields:
    layout = cast(CbfLayout, problem.layout)
    blocks = dict[str, list[float]]()
    fields = Fields()
    keyword = None
    for index, line in enumerate(source.lines):
        word = line.strip().lstrip("# ")
        if word in ("CLAIM", *_BLOCKS):
            keyword = word
        elif not word or (line.lstrip()[0] == "#" and keyword not in ("RAYVAR", "RAYPSDVAR")):
            continue
        elif keyword == "CLAIM" and word in _CLAIMS:
            fields["status"] = _CLAIMS[word]
        elif keyword in _BLOCKS:
            blocks.setdefault(keyword, []).append(number(source, index, word))
        else:
            raise source.error(index, f"expected JSON, or a keyword of CBLIB's layout; found {shown(word)}")

    def point(stem: str) -> Fields:
        matrices = _matrices(f"{stem}PSDVAR", blocks.get(f"{stem}PSDVAR", []), layout.variable_orders)
        return {"x": blocks.get(f"{stem}VAR", []), "psd_variables": matrices}

    if blocks.keys() & {"PRIMVAR", "PRIMPSDVAR"}:
        fields |= point("PRIM")
    if blocks.keys() & {"RAYVAR", "RAYPSDVAR"}:
        return fields | {"status": "unbounded", "ray": point("RAY")}
    if blocks.keys() & {"DUALVAR", "DUALPSDVAR"} or layout.rows + len(layout.constraint_orders) == 0:
        matrices = _matrices("DUALPSDVAR", blocks.get("DUALPSDVAR", []), layout.constraint_orders)
        factors = [{"factor": factorise(problem.sign * matrix[None])[0]} for matrix in matrices]
        fields |= {"duals": blocks.get("DUALVAR", []), "psd_duals": factors}
    return fields
