"""The settings of a solve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from hfsolve.runtime.arguments import real_number, whole_number
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.memory import to_bytes, total_bytes

METHODS = (
    "auto",
    "paper",
    "rounds",
    "embedding",
    "low-rank",
    "partial-spectrum",
    "splitting",
    "primal-dual",
    "polytope",
)
STEPPERS = ("auto", "agm", "lbfgs")
DEFAULT_EPS = 1e-3
DEFAULT_CHECKPOINT_INTERVAL = 10.0
# The most variables, rows or entries that a file may declare: 25 times the largest benchmark.
DEFAULT_SIZE_LIMIT = 20_000_000
_MEMORY_SHARE = 0.85


@dataclass(frozen=True)
class Options:
    """`eps` defaults to DEFAULT_EPS, unless `eps_abs` is given."""

    eps: float | None = None
    method: str = "auto"
    stepper: str = "auto"
    threads: int | None = None
    time_limit: float | None = None
    max_gradients: int | None = None
    eps_abs: float | None = None
    memory_limit: float | str | None = None
    prove: bool = False
    # For the solves that hfsolve itself begins: in the seconds of a nominal core, as `Result.work`.
    work_limit: float = math.inf

    @cached_property
    def memory(self) -> float:
        """The bytes that a solve may use. What happens to be free must not steer the plan."""
        return _MEMORY_SHARE * total_bytes() if self.memory_limit is None else to_bytes(self.memory_limit)

    @property
    def tolerances(self) -> tuple[float, float]:
        """The relative gap and the absolute one; 0 for one that does not count."""
        return self.eps or (0.0 if self.eps_abs else DEFAULT_EPS), self.eps_abs or 0.0

    @property
    def accuracy(self) -> float:
        """The relative gap to prepare for."""
        return self.eps or min(self.eps_abs or DEFAULT_EPS, DEFAULT_EPS)

    @property
    def is_rough(self) -> bool:
        """Whether so few digits are wanted that a first-order method can be the quickest."""
        return self.accuracy >= DEFAULT_EPS

    def __post_init__(self) -> None:
        for name in ("eps", "eps_abs", "time_limit", "max_gradients", "threads"):
            if (value := getattr(self, name)) is not None:
                (whole_number if name == "threads" else real_number)(name, value)
        if not isinstance(self.memory_limit, str | None):
            real_number("memory_limit", self.memory_limit)
        if self.eps is not None and not 0 < self.eps < 1:
            raise InputError(f"eps must lie between 0 and 1, not {self.eps}")
        if self.eps_abs is not None and not 0 < self.eps_abs < math.inf:
            raise InputError(f"the absolute eps must be a positive number, not {self.eps_abs}")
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
        if self.memory_limit is not None:
            to_bytes(self.memory_limit)
