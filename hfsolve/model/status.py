"""How a solve can end."""

from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self]


_EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 4, "limit": 5, "stalled": 5, "interrupted": 130}
