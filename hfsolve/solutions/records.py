"""A result as the plain values that JSON output and solution files share."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

from hfsolve.model.status import Status

if TYPE_CHECKING:
    from hfsolve.model.problem import Problem
    from hfsolve.model.result import Result

FORMAT_VERSION = 1
INFINITE = sys.float_info.max
_MEASURES = ("objective", "bound", "gap", "feasible", "primal_residual", "dual_residual", "gradients", "seconds")


def finite_or_none(value: Any) -> Any:
    """Strict JSON has no infinity and no NaN."""
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value


def _finite_side(side: float | None) -> float | None:
    """The largest double stands for an infinite optimum."""
    return side and max(min(float(side), INFINITE), -INFINITE)


def result_fields(problem: Problem | None, result: Result | None) -> dict[str, Any]:
    """With None for both, the fields of a solve that was interrupted before it began."""
    layout = problem and problem.layout
    return {
        "status": str(result.status if result else Status.INTERRUPTED),
        **{name: finite_or_none(getattr(result, name, None)) for name in _MEASURES},
        "enclosure": [_finite_side(side) for side in (result.enclosure if result else (None, None))],
        **{name: bool(getattr(result, name, False)) for name in ("proved", "assumes_hyperbolicity")},
        **{name: getattr(result, name, None) or None for name in ("proved_for", "unproved", "method", "message")},
        "relaxed": bool(layout and layout.relaxed),
        "warnings": layout.warnings if layout else [],
        "format_version": FORMAT_VERSION,
    }


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return text if text.isprintable() else "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def error_fields(message: str) -> dict[str, Any]:
    return result_fields(None, None) | {"status": "error", "message": message}
