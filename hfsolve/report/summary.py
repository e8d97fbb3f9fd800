"""Problems and results as a few labelled values, for people and for JSON."""

from __future__ import annotations

import math
from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any

from hfsolve.runtime.memory import in_words
from hfsolve.solutions.records import FORMAT_VERSION, INFINITE

if TYPE_CHECKING:
    from hfsolve.model.explanation import Explanation
    from hfsolve.model.problem import Problem
    from hfsolve.routes.planner import Plan


def number(value: float | None, style: str = ".10g") -> str:
    return "-" if value is None else format(value + 0.0, style)


def _premises(fields: dict[str, Any]) -> str:
    data = "the decimals as written" if fields["proved_for"] == "decimals" else "the data as doubles"
    return data + ", if the polynomials are hyperbolic" * fields["assumes_hyperbolicity"]


def _side(side: float | None, rounding: str, digits: int) -> str:
    if side is None:
        return "?"
    if abs(side) == INFINITE:
        return f"{math.copysign(math.inf, side):+}"
    return number(float(Context(digits, rounding).create_decimal_from_float(side)))


def enclosure_sides(enclosure: list[float | None], digits: int = 10) -> str:
    """Each side is rounded outwards, so that the printed digits are proved too."""
    return f"[{_side(enclosure[0], ROUND_FLOOR, digits)}, {_side(enclosure[1], ROUND_CEILING, digits)}]"


def _enclosure(fields: dict[str, Any]) -> str:
    lower, upper = fields["enclosure"]
    if lower == upper and lower is not None and abs(lower) == INFINITE:
        return f"the optimum is proved to be {math.copysign(math.inf, lower):+}"
    return enclosure_sides(fields["enclosure"]) + (f" ({fields['unproved']})" if fields["unproved"] else "")


def result_rows(fields: dict[str, Any]) -> list[tuple[str, str]]:
    note = ", of the continuous relaxation" if fields["relaxed"] else ""
    note += f" ({fields['message']})" if fields["message"] else ""
    rows = [
        ("status", fields["status"] + note),
        ("objective", number(fields["objective"])),
        ("bound", number(fields["bound"])),
        ("enclosure", _enclosure(fields)),
        *([("proved for", _premises(fields))] if fields["proved_for"] else []),
        ("gap", number(fields["gap"], ".1e")),
        ("feasible", "yes" if fields["feasible"] else "no"),
        ("primal residual", number(fields["primal_residual"], ".1e")),
        ("dual residual", number(fields["dual_residual"], ".1e")),
    ]
    if fields["method"]:
        rows += [("gradients", str(fields["gradients"])), ("seconds", number(fields["seconds"], ".2f"))]
        rows += [("method", fields["method"])]
    rates = zip(fields.get("ray_variables") or [], fields.get("ray_rates") or [], strict=True)
    ray = [f"{name} {rate:+.3g}" for name, rate in rates]
    for label, lines in (("conflict", fields.get("conflict")), ("ray", ray)):
        rows += [("" if place else label, line) for place, line in enumerate(lines or [])]
    if fields.get("conflict") is not None:
        rows += [("minimal", "yes" if fields["conflict_is_minimal"] else f"unknown ({fields['conflict_message']})")]
    return rows


def explanation_fields(explanation: Explanation) -> dict[str, Any]:
    is_infeasible = explanation.status == "infeasible"
    return {
        "conflict": explanation.conflict if is_infeasible else None,
        "conflict_is_minimal": explanation.is_minimal if is_infeasible else None,
        "conflict_message": explanation.message or None,
        "ray_variables": list(explanation.ray) or None,
        "ray_rates": list(explanation.ray.values()) or None,
    }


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
        "terms": sum(cone.has_terms for cone in problem.cones),
        "quadratic_nonzeros": 0 if problem.P is None else int(problem.P.nnz),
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
        ("problem", f"{fields['sense']}imise{' a quadratic' * bool(fields['quadratic_nonzeros'])}; {sizes}"),
        ("cones", (", ".join(cones) or "none") + (f"; {fields['terms']:,} with terms" if fields["terms"] else "")),
    ]


def plan_fields(plan: Plan) -> dict[str, Any]:
    stages = [
        {
            "route": stage.route.name,
            "estimated_seconds": stage.seconds,
            "estimated_bytes": round(stage.peak_bytes),
            "gradient_budget": round(stage.budget) if math.isfinite(stage.budget) else None,
        }
        for stage in plan.stages
    ]
    return {"plan": stages, "left_out": plan.left_out}


def plan_rows(fields: dict[str, Any]) -> list[tuple[str, str]]:
    rows: list[tuple[str, str]] = []
    for stage in fields["plan"]:
        cost = (
            f"about {float(format(stage['estimated_seconds'], '.1g')):,.10g} s and {in_words(stage['estimated_bytes'])}"
        )
        budget = f", for up to {stage['gradient_budget']:,} gradients" if stage["gradient_budget"] else ""
        rows.append(("then" if rows else "plan", f"{stage['route']}: {cost}{budget}"))
    rows = rows or [("plan", "no route can take this problem")]
    return rows + [("left out", f"{name}: {reason}") for name, reason in fields["left_out"].items()]
