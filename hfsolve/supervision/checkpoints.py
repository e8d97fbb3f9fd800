"""Save the best point at intervals."""

from __future__ import annotations

import time
from collections.abc import Callable

from hfsolve.model.result import Result


class Checkpoints:
    def __init__(self, write: Callable[[Result], object], interval: float) -> None:
        self._write = write
        self._interval = interval
        self._saved = time.perf_counter()

    @property
    def due(self) -> bool:
        return time.perf_counter() - self._saved >= self._interval

    def save(self, result: Result) -> None:
        if result.x is not None or result.dual is not None:
            self._write(result)
        self._saved = time.perf_counter()
