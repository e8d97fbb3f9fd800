"""Load the solver without the collector, which would scan every new object over and over, and again at exit."""

from __future__ import annotations

import gc
import importlib
import os


def import_solver() -> None:
    # Idle BLAS threads would otherwise spin for 25 ms, on a core that our own threads want.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    gc.disable()
    importlib.import_module("hfsolve.api")
    gc.freeze()
    gc.enable()
