"""What a route is given, and what it must offer."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result

if TYPE_CHECKING:
    from hfsolve.routes.common.forms import Forms


class Estimate(NamedTuple):
    """A model of a route's cost, in the seconds of one nominal core. Only its ratios matter, so no clock enters a plan.

    A route is not taken to have fallen behind before it has used `patience` times its gradients. It lets a route
    that follows the paper go first, unless that should take longer by more than it `delay_allowed`.
    """

    gradients: float
    seconds_per_gradient: float
    peak_bytes: float
    patience: float = 1.0
    delay_allowed: float = 0.0

    @property
    def seconds(self) -> float:
        return self.gradients * self.seconds_per_gradient


@dataclass(frozen=True)
class Task:
    """`start` is the user's, unless an earlier route has `handed_over` its points.

    `solve_related` solves another problem within this one's limits, to a relative gap or an absolute one.
    """

    forms: Forms
    start: Result | None
    handed_over: bool
    has_successor: bool
    solve_related: Callable[[Problem, float | None, float | None], Result]


class Route(NamedTuple):
    """`assess` gives the reason if the route does not apply. `solve` ends by raising one of the outcomes.

    It is given the presolved problem's `Shape`; or the `Given`, and so is a task, if the problem has criteria.
    `name` is a method's, and may go on with a variant in brackets.
    """

    name: str
    assess: Callable[[Any, Options], Estimate | str]
    solve: Callable[[Task], None]
    follows_paper: bool = False


def loaded_later(folder: str, function: str = "solve") -> Callable[[Task], None]:
    """That of a route's `run.py`, so that a solve imports only the routes that it takes."""
    return lambda task: getattr(importlib.import_module(f"hfsolve.routes.{folder}.run"), function)(task)
