"""Load the solver with as little waiting as possible: on most files the imports take longer than the solve."""

from __future__ import annotations

import gc
import importlib
import os
from types import ModuleType
from typing import Any

# SciPy touches every attribute of NumPy as it loads. These submodules are slow, and it uses none of them then.
# Putting them off saves about a quarter of a small run. Only the command line does this, in a process of its own.
_UNUSED = ("f2py", "testing", "ma", "polynomial", "ctypeslib", "char", "rec", "strings", "fft")


class _OnDemand(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


def import_solver() -> None:
    # Idle BLAS threads would otherwise spin for 25 ms, on a core that our own threads want.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # The collector would scan all new objects over and over while they load, and again at exit.
    gc.disable()
    numpy = importlib.import_module("numpy")
    for name in _UNUSED:
        vars(numpy).setdefault(name, _OnDemand(f"numpy.{name}"))
    importlib.import_module("hfsolve.api")
    gc.freeze()
    gc.enable()
