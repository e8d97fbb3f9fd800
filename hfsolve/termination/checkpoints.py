"""Save the best point at intervals."""

from __future__ import annotations

from collections.abc import Callable

from hfsolve.model.result import Result
from hfsolve.runtime.clock import Stopwatch


class Checkpoints:
    def __init__(self, write: Callable[[Result], object], interval: float) -> None:
        self._write = write
        self._clock = Stopwatch(interval)

    @property
    def due(self) -> bool:
        return self._clock.is_up()

    def save(self, result: Result) -> None:
        if result.x is not None or result.dual is not None:
            self._write(result)
        self._clock = Stopwatch(self._clock.limit)
