"""Write a problem as CBF, in the lowest version that holds it. One that was read from CBF keeps its arrangement."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from hfsolve import cones
from hfsolve.cones.power_3d import PowerCones3d
from hfsolve.formats.cbf import CbfLayout
from hfsolve.formats.cbf_parser import CONES, CbfModel, table_of
from hfsolve.formats.numbers import digits, table_lines
from hfsolve.formats.restate import (
    as_matrices,
    lone_columns,
    note_new_variables,
    with_linear_objective,
    within,
)
from hfsolve.linalg.arrays import Array, entries_of, stack
from hfsolve.model.problem import Problem

_NAMES = {
    cones.Nonnegative: "L+",
    cones.SecondOrder: "Q",
    cones.RotatedSecondOrder: "QR",
    cones.Exponential: "EXP",
    cones.DualExponential: "EXP*",
    cones.Power: "POW",
    cones.DualPower: "POW*",
    PowerCones3d: "POW",
}
# Version 4 has the others.
_VERSIONS = dict.fromkeys(("F", "L+", "L-", "L=", "Q", "QR"), 1) | {"EXP": 2, "EXP*": 2, "POW": 3, "POW*": 3}


def write_cbf(problem: Problem, note: Callable[[str], None]) -> bytes:
    layout = problem.layout
    if isinstance(layout, CbfLayout) and problem is layout.problem and layout.model is not None:
        model = layout.model
    else:
        restated = within(as_matrices(with_linear_objective(problem), (cones.Semidefinite,)), "CBF", _is_held)
        note_new_variables(note, restated.variables - problem.variables)
        model = _model(restated)
    return "\n".join("\n".join([keyword, *lines, ""]) for keyword, lines in _sections(model)).encode()


def _is_held(cone: Any) -> bool:
    """Few tools read the cones of version 4, so those are lifted."""
    return type(cone) in _NAMES and not getattr(cone, "one_sided", False)


def _model(problem: Problem) -> CbfModel:
    model = CbfModel(problem.sense == "max", problem.offset)
    signs, signed = lone_columns(problem.G, problem.is_linear_row & (problem.h == 0), 1.0)
    domains = np.full(problem.variables, CONES.index("F"))
    domains[signed] = CONES.index("L+")
    model.cones["VAR"] = np.array([(code, len(list(run)), 0) for code, run in groupby(domains.tolist())])
    kept = np.ones(len(problem.h), bool)
    kept[signs] = False
    listed = [(CONES.index("L="), len(problem.b), 0)]
    tables: dict[str, dict[tuple[float, ...], int]] = {}
    for cone, rows in problem.cone_rows():
        name = _NAMES[type(cone)]
        sizes = [kept[rows].sum()] if name == "L+" else cone.group_sizes().tolist()
        indices = [0] * len(sizes)
        if isinstance(cone, cones.Power | cones.DualPower | PowerCones3d):
            table = tables.setdefault(table_of(name), {})
            indices = [table.setdefault(tuple(weights), len(table)) for weights in cone.exponents.tolist()]
        listed += [(CONES.index(name), size, index) for size, index in zip(sizes, indices, strict=True)]
    model.cones["CON"] = np.array([cone for cone in listed if cone[1]], np.int64).reshape(-1, 3)
    model.weights = {keyword: list(map(list, table)) for keyword, table in tables.items()}
    matrices = problem.matrices
    model.orders["PSDCON"] = matrices.orders
    at, variable, value = entries_of(matrices.coefficients)
    fixed, constant = _nonzeros(matrices.constant)
    model.data = {
        "OBJACOORD": _nonzeros(problem.c),
        "ACOORD": list(entries_of(stack([problem.A, problem.G[kept]]))),
        "BCOORD": _nonzeros(np.r_[-problem.b, problem.h[kept]]),
        "HCOORD": [matrices.block[at], variable, matrices.row[at], matrices.column[at], value],
        "DCOORD": [matrices.block[fixed], matrices.row[fixed], matrices.column[fixed], constant],
    }
    return model


def _nonzeros(vector: Array) -> list[Array]:
    return [np.flatnonzero(vector), vector[vector != 0]]


def _sections(model: CbfModel) -> Iterator[tuple[str, list[str]]]:
    used = {CONES[code] for table in model.cones.values() for code in np.unique(table[:, 0])}
    yield "VER", [str(max([1 + 2 * bool(model.weights), *(_VERSIONS.get(name, 4) for name in used)]))]
    for keyword, table in sorted(model.weights.items(), reverse=True):
        lines = [digits(number) for weights in table for number in (len(weights), *weights)]
        yield keyword, [f"{len(table)} {sum(map(len, table))}", *lines]
    yield "OBJSENSE", ["MAX" if model.maximise else "MIN"]
    for keyword in ("VAR", "CON"):
        if len(orders := model.orders[f"PSD{keyword}"]):
            yield f"PSD{keyword}", [str(number) for number in (len(orders), *orders.tolist())]
        if listed := model.cones[keyword].tolist():
            lines = [f"@{index}:" * ("POW" in CONES[code]) + f"{CONES[code]} {size}" for code, size, index in listed]
            yield keyword, [f"{model.size(keyword)} {len(listed)}", *lines]
    for keyword in ("OBJFCOORD", "OBJACOORD", "OBJBCOORD", "FCOORD", "ACOORD", "BCOORD", "HCOORD", "DCOORD"):
        if keyword == "OBJBCOORD" and model.offset:
            yield keyword, [digits(model.offset)]
        elif (columns := model.data.get(keyword)) and len(columns[0]):
            # CBF's matrices list the lower triangle.
            is_matrix = keyword.removeprefix("OBJ")[0] in "FHD"
            columns = [*columns[:-3], columns[-2], columns[-3], columns[-1]] if is_matrix else columns
            yield keyword, [str(len(columns[0])), *table_lines(columns)]
