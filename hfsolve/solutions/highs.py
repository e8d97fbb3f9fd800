"""HiGHS's raw solution layout. What it has no place for follows the basis, where HiGHS has stopped reading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from hfsolve.formats.layout import Fields
from hfsolve.formats.mps import MpsLayout
from hfsolve.formats.numbers import integer, number, shown
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.records import printable

_STATUS_TEXT = {
    "optimal": "Optimal",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "limit": "Iteration limit reached",
    "stalled": "Unknown",
    "interrupted": "Interrupted by user",
}
_PRIMAL, _DUAL, _RAY, _FARKAS, _CONES = (
    "# Primal solution values",
    "# Dual solution values",
    "# Primal ray",
    "# Dual ray",
    "# Cone duals",
)
_TANGENT = "# Tangent"
_KEYS = {
    (_TANGENT, "Columns"): "tangent",
    (_PRIMAL, "Columns"): "x",
    (_RAY, "Columns"): "ray",
    (_CONES, "Rows"): "cone_duals",
    **{(part, "Columns"): "reduced_costs" for part in (_DUAL, _FARKAS)},
    **{(part, "Rows"): "duals" for part in (_DUAL, _FARKAS)},
}


def _one_word(names: list[str]) -> list[str]:
    """HiGHS puts underscores for the blanks that fixed MPS allows. Control characters are escaped."""
    return [printable(name).replace(" ", "_") for name in names]


def _values(kind: str, names: list[str], values: Array) -> Iterator[str]:
    yield f"# {kind} {len(values)}"
    yield from (f"{name} {value!r}" for name, value in zip(_one_word(names), values.tolist(), strict=True))


def write(problem: Problem, fields: Fields) -> Iterator[str]:
    columns = fields["column_names"]
    rows = fields["row_names"]
    is_proof = fields["status"] == "infeasible"
    timed_out = fields["status"] == "limit" and "time" in (fields["message"] or "")
    yield from ("Model status", "Time limit reached" if timed_out else _STATUS_TEXT[fields["status"]], "", _PRIMAL)
    if fields["x"] is None:
        yield "None"
    else:
        x = cast(MpsLayout, problem.layout).restore_x(problem, fields)
        objective = problem.objective(x) if fields["objective"] is None else float(fields["objective"])
        yield from ("Feasible" if fields["feasible"] else "Infeasible", f"Objective {objective!r}")
        yield from _values("Columns", columns, fields["x"])
        yield from _values("Rows", rows, fields["row_activities"])
    duals = []
    if "duals" in fields:
        duals = [*_values("Columns", columns, fields["reduced_costs"]), *_values("Rows", rows, fields["duals"])]
    yield from ("", _DUAL)
    yield from ["None"] if is_proof or not duals else ["Infeasible" if fields["bound"] is None else "Feasible", *duals]
    yield from ("", "# Basis", "HiGHS_basis_file v2", "None")
    if is_proof:
        yield from ("", _FARKAS, *duals)
    if "ray" in fields:
        yield from ("", _RAY, *_values("Columns", columns, fields["ray"]["x"]))
    if "cone_duals" in fields:
        names = [f"z{k}" for k in range(len(fields["cone_duals"]))]
        yield from ("", _CONES, *_values("Rows", names, fields["cone_duals"]))
    if "tangent" in fields:
        yield from ("", _TANGENT, *_values("Columns", columns, fields["tangent"]["x"]))


def read(problem: Problem, source: Source) -> Fields:
    layout = cast(MpsLayout, problem.layout)
    lines = [line.strip() for line in source.lines]
    if len(lines) < 2 or lines[0] != "Model status":
        raise source.error(0, "expected JSON, or HiGHS's layout, which begins with 'Model status'")
    fields: Fields = {"status": next((key for key, text in _STATUS_TEXT.items() if text == lines[1]), "limit")}
    part = ""
    index = 2
    while index < len(lines):
        words = lines[index].split()
        index = index + 1
        if words[:1] == ["Objective"] and len(words) == 2:
            fields["objective"] = number(source, index - 1, words[1])
        elif words[:2] in (["#", "Columns"], ["#", "Rows"]) and words[3:] in ([], ["sparse"]) and len(words) > 2:
            signed = integer(source, index - 1, words[2], "the count", None)
            span = range(index, index + abs(signed))
            if span.stop > len(lines):
                raise source.truncated(f"the last of {len(span)} values")
            # An infeasible model's dual values are only where the solver stood.
            key = None if (part, fields["status"]) == (_DUAL, "infeasible") else _KEYS.get((part, words[1]))
            if key is not None:
                names = None if part == _CONES else layout.column_names if words[1] == "Columns" else layout.row_names
                is_sparse = signed <= 0 or len(words) == 4
                fields[key] = (
                    _read_sparse(source, span, names) if names and is_sparse else _read_values(source, span, names)
                )
            index = span.stop
        elif words[:1] == ["#"]:
            part = lines[index - 1]
    if fields["status"] in ("infeasible", "unbounded"):
        fields.pop("objective", None)
    return fields | {key: {"x": fields[key]} for key in ("ray", "tangent") if key in fields}


def _read_values(source: Source, span: range, names: list[str] | None) -> list[float]:
    if names is not None and len(names) != len(span):
        raise InputError(f"line {span.start} announces {len(span)} values, but the problem needs {len(names)}")
    values = []
    expected = _one_word(names or [])
    for position, index in enumerate(span):
        *name, value = source.lines[index].split() or [""]
        if expected and printable("_".join(name)) != expected[position]:
            raise InputError(f"line {index + 1} is for {shown(' '.join(name))}, not {shown(expected[position])}")
        values.append(number(source, index, value))
    return values


def _read_sparse(source: Source, span: range, names: list[str]) -> list[float]:
    """Lines `name value index`, for the values that are not zero."""
    values = [0.0] * len(names)
    places = {name: place for place, name in enumerate(_one_word(names))}
    for index in span:
        words = source.lines[index].split()
        name = printable("_".join(words[:-2]))
        if name not in places or integer(source, index, words[-1], "the index") != places[name]:
            raise InputError(f"line {index + 1} is not 'name value index' of one of the problem's names")
        values[places[name]] = number(source, index, words[-2])
    return values
