"""What the solver tells its observer."""

from __future__ import annotations

from typing import NamedTuple


class Progress(NamedTuple):
    """One iterate. Objective and bound are the best so far, in the problem's own sense; None is unknown.

    `track` is AGM1 or AGM2, or a word for another kind of step, which has no lambda_min. A last event of track `final`
    repeats the result.
    """

    round: int
    outer: int
    track: str
    mu: float | None
    L: float | None
    lambda_min: float | None
    objective: float | None
    bound: float | None
    gap: float | None
    gradients: int
    time: float
