"""The problem that routes start from, before any presolve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from hfsolve.model.problem import Problem
from hfsolve.termination.context import SolverContext

T = TypeVar("T")


class Given:
    def __init__(self, root: SolverContext) -> None:
        self.root = root
        self.nonzeros = root.problem.nonzeros
        self._kept: dict[object, Any] = {}

    def kept(self, derive: Callable[[Problem], T]) -> T:
        """A route's own form of the problem, which both its estimate and its solve need."""
        if derive not in self._kept:
            self._kept[derive] = derive(self.root.problem)
        found: T = self._kept[derive]
        return found
