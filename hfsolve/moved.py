"""The names that modules and their members had in hfsolve 0.1, which go on working."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Modules that kept their names: the package that they were in, their package now, and the names.
_REGROUPED = (
    ("", "linalg", "arrays"),
    ("", "model", "matrices options problem progress result status"),
    ("", "runtime", "errors extras files memory workers"),
    ("", "solutions", "records"),
    ("linalg.", "linalg.dense", "lapack"),
    ("linalg.", "linalg.kkt", "dense_system quasi_definite sparse_system"),
    ("linalg.", "linalg.schur", "covers metric psd_gram rank_gram"),
    ("linalg.", "linalg.sparse", "banded bordered colouring dependence ldl multifrontal ordering"),
    ("linalg.", "linalg.sparse", "parallel_rows products square_root"),
    ("linalg.", "linalg.spectra", "definiteness eigen lanczos"),
)
_HOMES = {old + name: f"{new}.{name}" for old, new, names in _REGROUPED for name in names.split()} | {
    "cones.smoothing": "paper.smoothing",
    "solver.agm": "paper.agm",
    "solver.main_algo": "paper.main_algo",
    "solver.track": "paper.track",
    "solver.events": "model.progress",
    "solver.incumbent": "termination.incumbent",
    "solver.lbfgs": "routes.common.lbfgs",
    "solver.stepping": "routes.common.stepping",
    "builder.program": "programs.conic",
    "linalg.projection": "newton.direct",
    "builder.auxiliary": "routes.rounds.auxiliary",
    "solver.bound": "routes.rounds.bound",
    "solver.frame": "routes.rounds.local_scaling",
    "solver.self_dual": "routes.embedding.self_dual",
    "solver.low_spectrum": "routes.low_rank.low_spectrum",
    "solver.repair": "feasibility.thin_factor",
    "builder.spectral": "programs.low_rank",
    "builder.penalise": "feasibility.directions",
    "linalg.partial_spectrum": "linalg.spectra.partial_spectrum",
    "report.files": "runtime.files",
    "solutions.recheck": "api.recheck",
    "solver": "routes",
    "builder": "presolve",
}

# Members that have another name or home: by the module's old name, the old member and where it is.
_MEMBERS = {
    "linalg.definiteness": {"shortfall": "linalg.spectra.definiteness.violation"},
    "linalg.sparse_system": {"Care": "linalg.kkt.sparse_system.KktSettings"},
    "solver.frame": {"Frame": "routes.rounds.local_scaling.LocalScaling"},
    "solver.self_dual": {"SelfDualFrame": "routes.embedding.self_dual.SelfDualScaling"},
    "solver.track": {"Landscape": "paper.track.Objective"},
    "builder.spectral": {
        "Face": "faces.exposing.RankOneFace",
        "SpectralProgram": "programs.low_rank.LowRankProgram",
        "entry_projector": "newton.direct.entry_projector",
        "has_faces": "faces.exposing.has_rank_one_faces",
    },
}


def _home_of(name: str) -> str | None:
    package, _, module = name.partition(".")
    return f"hfsolve.{_HOMES[module]}" if package == "hfsolve" and module in _HOMES else None


class _Finder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _home_of(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """The import then yields the module at its home, and no copy of it."""
        home = sys.modules[module.__name__] = importlib.import_module(str(_home_of(module.__name__)))
        for old, place in _MEMBERS.get(module.__name__.removeprefix("hfsolve."), {}).items():
            owner, _, member = place.rpartition(".")
            setattr(home, old, getattr(importlib.import_module(f"hfsolve.{owner}"), member))


def is_old_name(name: str) -> bool:
    return name in _HOMES


def install() -> None:
    sys.meta_path.insert(0, _Finder())
