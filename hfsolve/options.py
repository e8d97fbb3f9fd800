"""The settings of a solve."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hfsolve.errors import InputError

METHODS = ("auto", "paper", "rounds", "embedding", "partial-spectrum")
STEPPERS = ("auto", "agm", "lbfgs")
DEFAULT_EPS = 1e-3
DEFAULT_CHECKPOINT_INTERVAL = 10.0
# The most variables, rows or entries that a file may declare: 25 times the largest benchmark.
DEFAULT_SIZE_LIMIT = 20_000_000


@dataclass(frozen=True)
class Options:
    eps: float = DEFAULT_EPS
    method: str = "auto"
    stepper: str = "auto"
    threads: int | None = None
    time_limit: float | None = None
    max_gradients: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.eps < 1:
            raise InputError(f"eps must lie between 0 and 1, not {self.eps}")
        if self.method not in METHODS:
            raise InputError(f"the method is one of {', '.join(METHODS)}, not {self.method!r}")
        if self.stepper not in STEPPERS:
            raise InputError(f"the stepper is one of {', '.join(STEPPERS)}, not {self.stepper!r}")
        if self.method == "paper" and self.stepper == "lbfgs":
            raise InputError("the paper method is defined with AGM, so it cannot take the lbfgs stepper")
        if self.threads is not None and self.threads < 1:
            raise InputError(f"the number of threads must be at least 1, not {self.threads}")
        if self.time_limit is not None and (math.isnan(self.time_limit) or self.time_limit < 0):
            raise InputError(f"the time limit cannot be {self.time_limit}")
        if self.max_gradients is not None and self.max_gradients < 0:
            raise InputError(f"the gradient limit cannot be {self.max_gradients}")
