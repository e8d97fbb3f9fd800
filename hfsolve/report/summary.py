"""Problems and results as a few labelled values, for people and for JSON."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from hfsolve.status import Status

if TYPE_CHECKING:
    from hfsolve.problem import Problem
    from hfsolve.result import Result

FORMAT_VERSION = 1
_MEASURES = ("objective", "bound", "gap", "feasible", "primal_residual", "dual_residual", "gradients", "seconds")


def finite_or_none(value: Any) -> Any:
    """Strict JSON has no infinity and no NaN."""
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value


def result_fields(problem: Problem | None, result: Result | None) -> dict[str, Any]:
    """With None for both, the fields of a solve that was interrupted before it began."""
    layout = problem and problem.layout
    return {
        "status": str(result.status if result else Status.INTERRUPTED),
        **{name: finite_or_none(getattr(result, name, None)) for name in _MEASURES},
        **{name: getattr(result, name, None) or None for name in ("method", "message")},
        "relaxed": bool(layout and layout.relaxed),
        "warnings": layout.warnings if layout else [],
        "format_version": FORMAT_VERSION,
    }


def number(value: float | None, style: str = ".10g") -> str:
    return "-" if value is None else format(value + 0.0, style)


def result_rows(fields: dict[str, Any]) -> list[tuple[str, str]]:
    note = ", of the continuous relaxation" if fields["relaxed"] else ""
    note += f" ({fields['message']})" if fields["message"] else ""
    rows = [
        ("status", fields["status"] + note),
        ("objective", number(fields["objective"])),
        ("bound", number(fields["bound"])),
        ("gap", number(fields["gap"], ".1e")),
        ("feasible", "yes" if fields["feasible"] else "no"),
        ("primal residual", number(fields["primal_residual"], ".1e")),
        ("dual residual", number(fields["dual_residual"], ".1e")),
    ]
    if fields["method"]:
        rows += [("gradients", str(fields["gradients"])), ("seconds", number(fields["seconds"], ".2f"))]
        rows += [("method", fields["method"])]
    return rows


def problem_fields(problem: Problem) -> dict[str, Any]:
    cones: dict[str, dict[str, int]] = {}
    sizes = [(cone.name, cone.group_sizes().tolist()) for cone in problem.cones]
    for name, members in [*sizes, ("matrix inequality", problem.matrices.orders.tolist())]:
        for size, count in Counter(members).items():
            entry = cones.setdefault(name, {"count": 0, "largest": 0})
            entry.update(count=entry["count"] + count, largest=max(entry["largest"], size))
    layout = problem.layout
    return {
        "file": layout and layout.name,
        "format": layout and layout.format,
        "sense": problem.sense,
        "variables": problem.variables,
        "equations": len(problem.b),
        "cones": cones,
        "nonzeros": int(problem.A.nnz + problem.G.nnz + problem.matrices.coefficients.nnz),
        "relaxed": bool(layout and layout.relaxed),
        "warnings": layout.warnings if layout else [],
        "format_version": FORMAT_VERSION,
    }


def problem_rows(fields: dict[str, Any]) -> list[tuple[str, str]]:
    cones = [
        f"{entry['count']:,} {name}"
        + ("" if entry["largest"] == 1 else f" (size {'up to ' * (entry['count'] > 1)}{entry['largest']:,})")
        for name, entry in fields["cones"].items()
    ]
    sizes = ", ".join(f"{fields[key]:,} {key}" for key in ("variables", "equations", "nonzeros"))
    return [
        ("file", f"{fields['file']} ({fields['format']}{', relaxed' * fields['relaxed']})"),
        ("problem", f"{fields['sense']}imise; {sizes}"),
        ("cones", ", ".join(cones) or "none"),
    ]
