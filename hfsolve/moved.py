"""The names that modules had in hfsolve 0.1, which go on working."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "hfsolve.cones.smoothing": "hfsolve.paper.smoothing",
    "hfsolve.solver.agm": "hfsolve.paper.agm",
    "hfsolve.solver.main_algo": "hfsolve.paper.main_algo",
    "hfsolve.solver.track": "hfsolve.paper.track",
    "hfsolve.solver.events": "hfsolve.progress",
    "hfsolve.solver.incumbent": "hfsolve.supervision.incumbent",
    "hfsolve.solver.lbfgs": "hfsolve.routes.common.lbfgs",
    "hfsolve.solver.stepping": "hfsolve.routes.common.stepping",
    "hfsolve.builder.program": "hfsolve.routes.common.program",
    "hfsolve.linalg.projection": "hfsolve.routes.common.projection",
    "hfsolve.builder.auxiliary": "hfsolve.routes.rounds.auxiliary",
    "hfsolve.solver.bound": "hfsolve.routes.rounds.bound",
    "hfsolve.solver.frame": "hfsolve.routes.rounds.frame",
    "hfsolve.solver.self_dual": "hfsolve.routes.embedding.self_dual",
    "hfsolve.solver.low_spectrum": "hfsolve.routes.low_rank.low_spectrum",
    "hfsolve.solver.repair": "hfsolve.routes.low_rank.repair",
    "hfsolve.builder.spectral": "hfsolve.routes.low_rank.program",
    "hfsolve.builder.penalise": "hfsolve.routes.low_rank.penalise",
    "hfsolve.linalg.partial_spectrum": "hfsolve.routes.low_rank.partial_spectrum",
    "hfsolve.report.files": "hfsolve.files",
    "hfsolve.solver": "hfsolve.routes",
}


class _Finder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=name == "hfsolve.solver") if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(_HOMES[module.__name__])
        vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
