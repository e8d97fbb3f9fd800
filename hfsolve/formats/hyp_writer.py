"""Write a problem as .hyp.json."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import orjson

from hfsolve import cones
from hfsolve.cones.norms import MaxNorm, OneNorm
from hfsolve.cones.power_3d import PowerCones3d
from hfsolve.formats.hyp import VERSION, Fields
from hfsolve.formats.restate import cannot_hold, note_new_variables, within
from hfsolve.linalg.arrays import Array, Sparse, row_of_entries, scale_rows, selection
from hfsolve.model.options import DEFAULT_SIZE_LIMIT
from hfsolve.model.problem import Problem
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.memory import free_bytes

# The cones that their rows alone describe. One entry of the file holds a whole run of the first kind, and one group of
# the second.
_RUNS: dict[type, str] = {
    cones.Nonnegative: "nonnegative",
    cones.Exponential: "exponential",
    cones.DualExponential: "dual_exponential",
}
_GROUPS: dict[type, str] = {
    cones.SecondOrder: "second_order",
    cones.RotatedSecondOrder: "rotated_second_order",
    cones.Semidefinite: "psd",
}
_BYTES_PER_ROW = 40


def _matrix(matrix: Sparse) -> Fields:
    return {"shape": matrix.shape, "row": row_of_entries(matrix), "col": matrix.indices, "value": matrix.data}


def _entries(cone: Any) -> list[tuple[int, Fields]]:
    """The rows and the keys of each entry that the cone takes."""
    if type(cone) in _RUNS:
        return [(cone.size, {"type": _RUNS[type(cone)]})]
    if type(cone) in _GROUPS:
        return [(size, {"type": _GROUPS[type(cone)]}) for size in cone.group_sizes().tolist()]
    if isinstance(cone, cones.Power | cones.DualPower | PowerCones3d):
        fields: Fields = {"type": "dual_power" if isinstance(cone, cones.DualPower) else "power"}
        fields |= {"one_sided": True} if getattr(cone, "one_sided", False) else {}
        return [(cone.width, fields | {"weights": weights}) for weights in cone.exponents.tolist()]
    if isinstance(cone, cones.ElementarySymmetric):
        return [(cone.size, {"type": "elementary_symmetric", "degree": int(cone.degree)})]
    if isinstance(cone, cones.PsdDerivative):
        return [(cone.size, {"type": "psd_derivative", "order": int(cone.layout.order - cone.degree)})]
    if isinstance(cone, cones.Determinant):
        vectors = cone.vectors if isinstance(cone.vectors, np.ndarray) else _matrix(cone.vectors)
        return [
            (
                cone.size,
                {"type": "determinant", "vectors": vectors} | ({"degree": cone.degree} if cone.is_relaxed else {}),
            )
        ]
    if (program := getattr(cone, "program", None)) is None:
        raise InputError(f".hyp.json cannot hold the {cone.name} cone, whose polynomial is code that cannot be traced")
    fields = {"type": "polynomial", "direction": cone.identity(), "program": program}
    return [(cone.size, fields | ({"derivative": int(cone.derivative)} if getattr(cone, "derivative", 0) else {}))]


def _constraints(problem: Problem) -> Iterator[tuple[Fields, Sparse, Array]]:
    for cone, rows in problem.cone_rows():
        start = rows.start
        for size, fields in _entries(cone):
            if np.any(cone.log_weight):
                fields = fields | {"log_weight": cone.log_weight}
            if cone.inverse_weights is not None:
                fields = fields | {"inverse_weights": cone.inverse_weights[start - rows.start :][:size]}
            yield fields, problem.G[start : start + size], problem.h[start : start + size]
            start += size
    matrices = problem.matrices
    for order, span in zip(matrices.orders.tolist(), matrices.spans, strict=True):
        row, column = matrices.row[span], matrices.column[span]
        places = row * order - row * (row + 1) // 2 + column
        spread = scale_rows(selection(places, order * (order + 1) // 2), np.sqrt(matrices.multiplicity[span])).T
        yield {"type": "psd"}, (spread @ matrices.coefficients[span]).tocsr(), spread @ matrices.constant[span]


def _restated(problem: Problem, note: Callable[[str], None]) -> Problem:
    orders = problem.matrices.orders.astype(float)
    rows = len(problem.h) + (orders * (orders + 1) / 2).sum()
    if _BYTES_PER_ROW * rows > free_bytes():
        what = f"a semidefinite cone of order {orders.max(initial=0):,.0f} in this memory, since it lists every row"
        raise cannot_hold(".hyp.json", what, "SDPA or CBF")
    if rows > DEFAULT_SIZE_LIMIT:
        note(f"the file has {rows:,.0f} rows, so reading it needs --size-limit")
    restated = within(problem, ".hyp.json", lambda cone: not isinstance(cone, OneNorm | MaxNorm))
    note_new_variables(note, restated.variables - problem.variables)
    return restated


def write_hyp(problem: Problem, note: Callable[[str], None] = lambda _: None) -> bytes:
    problem = _restated(problem, note)
    model: Fields = {"version": VERSION, "sense": problem.sense, "objective": problem.c, "offset": problem.offset}
    if problem.P is not None:
        model["quadratic"] = _matrix(problem.P)
    if len(problem.b):
        model["equalities"] = {"A": _matrix(problem.A), "b": problem.b}
    model["cones"] = [fields | {"G": _matrix(G), "h": h} for fields, G, h in _constraints(problem)]
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    return orjson.dumps(model, default=np.ascontiguousarray, option=options)
