"""The ways in which a route ends. It never returns an answer: only the verifier grants one."""

from __future__ import annotations

from hfsolve.model.result import Result
from hfsolve.model.status import Status


class Finished(Exception):
    """The verifier has granted a verdict."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.status)
        self.result = result


class Stop(Exception):
    """The solve ends without a verdict. A route may catch this to submit its last point, and must raise it again."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class OverBudget(Stop):
    """Only this route stops: it has fallen behind what the next one promises."""

    def __init__(self) -> None:
        super().__init__(Status.STALLED, "the route has used up its budget")


class Stalled(Exception):
    """A route can get no further; another one may. With `hands_over`, its points are worth starting from."""

    def __init__(self, reason: str, hands_over: bool = False) -> None:
        super().__init__(reason)
        self.hands_over = hands_over

    @staticmethod
    def by_rounding(error: Exception) -> Stalled:
        return Stalled(f"the arithmetic ran out of precision ({error})")


class Inapplicable(Exception):
    """The problem lacks a structure that the route needs, and that its sizes could not tell."""


class RayFound(Exception):
    """An improving ray is verified, but no feasible point is known yet."""
