"""A first-order solver for linear, conic and hyperbolic programs, with certified answers."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from hfsolve import moved

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "MatrixInequalities",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "cones",
    "read",
    "solve",
    "write",
]

if TYPE_CHECKING:
    from hfsolve import cones
    from hfsolve.api import solve
    from hfsolve.errors import InputError
    from hfsolve.formats.detect import read
    from hfsolve.formats.write import write
    from hfsolve.matrices import MatrixInequalities
    from hfsolve.problem import Problem
    from hfsolve.progress import Progress
    from hfsolve.result import Result
    from hfsolve.status import Status

# Names are imported on first use, so that `hfsolve --help` does not wait for SciPy.
_HOMES = {
    "InputError": "errors",
    "MatrixInequalities": "matrices",
    "Problem": "problem",
    "Progress": "progress",
    "Result": "result",
    "Status": "status",
    "read": "formats.detect",
    "solve": "api",
    "write": "formats.write",
}
moved.install()


def __getattr__(name: str) -> Any:
    if name == "cones":
        return importlib.import_module("hfsolve.cones")
    if name not in _HOMES:
        raise AttributeError(f"module 'hfsolve' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hfsolve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
