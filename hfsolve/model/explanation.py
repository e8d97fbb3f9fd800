"""The reason for a verdict, as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass, field

from hfsolve.model.status import Status


@dataclass(frozen=True)
class Explanation:
    """For an infeasible problem, the constraints of `conflict` cannot hold together.

    If `is_minimal`, they can without any one; if not, `message` says why that is not known. For an unbounded problem,
    `ray` has each variable that moves and its rate, the fastest first.
    """

    status: Status
    conflict: list[str] = field(default_factory=list)
    is_minimal: bool = False
    ray: dict[str, float] = field(default_factory=dict)
    message: str = ""
