"""Load the solver without the collector, which would scan every new object over and over, and again at exit."""

from __future__ import annotations

import gc
import importlib


def import_solver() -> None:
    gc.disable()
    importlib.import_module("hfsolve.api")
    gc.freeze()
    gc.enable()
