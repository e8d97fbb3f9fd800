"""A solver for hyperbolic and conic programs, by first-order and interior-point methods, with proved bounds."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from hfsolve import moved

__version__ = "0.3.0"
__all__ = [
    "Design",
    "Explanation",
    "InputError",
    "MatrixInequalities",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "cones",
    "design",
    "explain",
    "read",
    "solve",
    "write",
]

if TYPE_CHECKING:
    from hfsolve import cones
    from hfsolve.api import solve
    from hfsolve.api.explanation import explain
    from hfsolve.experiments.answer import Design
    from hfsolve.experiments.api import design
    from hfsolve.formats.detect import read
    from hfsolve.formats.write import write
    from hfsolve.model.explanation import Explanation
    from hfsolve.model.matrices import MatrixInequalities
    from hfsolve.model.problem import Problem
    from hfsolve.model.progress import Progress
    from hfsolve.model.result import Result
    from hfsolve.model.status import Status
    from hfsolve.runtime.errors import InputError

# Names are imported on first use, so that `hfsolve --help` does not wait for SciPy.
_HOMES = {
    "Design": "experiments.answer",
    "design": "experiments.api",
    "Explanation": "model.explanation",
    "InputError": "runtime.errors",
    "MatrixInequalities": "model.matrices",
    "Problem": "model.problem",
    "Progress": "model.progress",
    "Result": "model.result",
    "Status": "model.status",
    "explain": "api.explanation",
    "read": "formats.detect",
    "solve": "api",
    "write": "formats.write",
}
moved.install()


def __getattr__(name: str) -> Any:
    if name == "cones" or moved.is_old_name(name):
        return importlib.import_module(f"hfsolve.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hfsolve' has no attribute {name!r}")
    if name in ("read", "Problem"):
        # These wait for SciPy anyway. The solver's core adds a twentieth to that, and would double a first small solve.
        importlib.import_module("hfsolve.api")
    return getattr(importlib.import_module(f"hfsolve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
