"""The one place that reads the time. Only a user's limit, progress and the writing of checkpoints may depend on it."""

from __future__ import annotations

import math
import time


class Stopwatch:
    """It runs from when it is made. A `limit` of None is none."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return max(self.limit - self.seconds, 0.0)

    def is_up(self, grace: float = 0.0) -> bool:
        return self.seconds >= self.limit + grace
