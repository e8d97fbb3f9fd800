"""A result in the user's own terms. Every kind of solution file is written from, and read into, these fields."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hfsolve.formats.layout import Fields, array_field, layout_of
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Result
from hfsolve.model.status import Status
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.records import result_fields


def solution_fields(problem: Problem, result: Result, eps: float) -> Fields:
    layout = layout_of(problem)
    fields = result_fields(problem, result) | {"eps": eps, "format": layout.format, "x": None} | layout.names()
    if result.x is not None:
        fields |= layout.export_x(problem, result.x) | layout.describe_x(problem, result.x)
    if result.dual is not None:
        fields |= layout.export_dual(problem, result.dual, ray=result.status == Status.INFEASIBLE)
        fields |= {} if result.dual.edges is None else {"edge_duals": result.dual.edges}
        fields |= {} if result.dual.tangent is None else {"tangent": layout.export_x(problem, result.dual.tangent)}
    elif layout.format == "sdpa":
        fields["Y"] = None
    for name, x in (("ray", result.ray), ("centre", result.centre)):
        if x is not None:
            fields[name] = layout.export_x(problem, x)
    if result.certificates:
        from hfsolve.proof_search.stored import certificate_fields

        fields["certificates"] = {kind: certificate_fields(found) for kind, found in result.certificates.items()}
    return fields


@dataclass(frozen=True, eq=False)
class Claim:
    """What a solution file holds, as points of the problem. `status` is None where the layout has no place for it."""

    status: Status | None
    fields: Mapping[str, Any]
    x: Array | None
    dual: Dual | None
    ray: Array | None
    centre: Array | None
    # The dual fields, read as a proof of infeasibility, where they may be one.
    farkas: Dual | None = None
    # Whether the status is that of an integer model, of which the problem is only the relaxation.
    of_integers: bool = False


def claim_of(problem: Problem, fields: Mapping[str, Any]) -> Claim:
    layout = layout_of(problem)
    if fields.get("status") not in (None, *Status):
        raise InputError(f"its status {fields['status']!r} is unknown")
    status = Status(fields["status"]) if fields.get("status") else None
    for key, names in layout.names().items():
        if fields.get(key) is not None and fields[key] != names:
            raise InputError(f"its {key.replace('_', ' ')} are not the problem's")
    x = None if fields.get("x") is None else layout.restore_x(problem, fields)
    ray, centre = (
        None if fields.get(key) is None else layout.restore_x(problem, fields[key], ray=key == "ray")
        for key in ("ray", "centre")
    )
    dual = _dual(problem, fields, ray=status == Status.INFEASIBLE)
    farkas = dual if status == Status.INFEASIBLE else None if status else _dual(problem, fields, ray=True)
    return Claim(status, fields, x, dual, ray, centre, farkas, layout.relaxed and not fields.get("relaxed"))


def _dual(problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
    dual = layout_of(problem).restore_dual(problem, fields, ray)
    if dual is not None and isinstance(edges := fields.get("edge_duals"), list):
        dual = replace(dual, edges=array_field(fields, "edge_duals", len(edges), 2))
    if dual is not None and fields.get("tangent") is not None:
        dual = replace(dual, tangent=layout_of(problem).restore_x(problem, fields["tangent"]))
    return dual
