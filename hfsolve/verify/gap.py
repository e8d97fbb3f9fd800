"""How near objective and bound must be."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from hfsolve.model.problem import Problem

# Against the size of its largest term, an objective is clearly not zero from this share on.
_CLEARLY_NONZERO = 1e-3
# Below that, a relative gap is still worth seeking, until the gap is this share of that size.
_NEGLIGIBLE = 1e-10


def relative_gap(objective: float, bound: float) -> float:
    """The gap against `max(1, |objective|)`, which `GapRule.gap` is never below."""
    return abs(objective - bound) / max(1.0, abs(objective))


class HasObjectiveSize(Protocol):
    @property
    def objective(self) -> float: ...


class ObjectiveSize:
    """Against which an objective is small. It is found only if the objective is below 1."""

    def __init__(self, problem: Problem, without_terms: Callable[[], float]) -> None:
        self._problem, self._without_terms = problem, without_terms

    @cached_property
    def objective(self) -> float:
        """A logarithm's size is its weight. An inverse is positive, so alone it is never taken for zero."""
        problem = self._problem
        if not problem.has_terms:
            return self._without_terms()
        logarithms = sum(float(np.mean(cone.log_weight)) * _degree(cone) for cone in problem.cones if cone.has_terms)
        has_others = problem.c.any() or problem.P is not None
        return max(logarithms, self._without_terms() if has_others else abs(problem.offset))


def _degree(cone: object) -> int:
    cone = getattr(cone, "plain", cone)
    return int(getattr(cone, "degree", None) or cone.order)  # type: ignore[attr-defined]


class GapRule:
    """Either tolerance suffices, and 0 switches one off."""

    def __init__(self, sizes: HasObjectiveSize, eps: float, eps_abs: float = 0.0) -> None:
        self._sizes = sizes
        self._eps = eps
        self._eps_abs = eps_abs
        # The paper's (2.4) measures the gap against this objective value of e.
        self.reference: float | None = None
        # Whether the optimum is known not to be zero, however small it is.
        self.is_nonzero = False

    def _scale(self, objective: float, bound: float) -> float:
        if self.reference is not None:
            return abs(self.reference - bound)
        size = abs(objective)
        if size >= 1 or self.is_nonzero or size > _CLEARLY_NONZERO * self._sizes.objective:
            return size
        return min(self._sizes.objective, 1.0)

    def gap(self, objective: float, bound: float) -> float:
        return abs(objective - bound) / (self._scale(objective, bound) or max(1.0, abs(objective)))

    def allowed(self, objective: float, bound: float) -> float:
        """The difference that counts as optimal."""
        return max(self._eps and self._eps * self._scale(objective, bound), self._eps_abs)

    def allowed_at(self, objective: float) -> float:
        return self.allowed(objective, objective)

    def wanted(self, objective: float, bound: float) -> float:
        """A smaller one where the optimum may be zero: only going on can tell that from a small number."""
        allowed = self.allowed(objective, bound)
        if self.reference is not None or self._eps_abs or self.is_nonzero or abs(objective) >= 1:
            return allowed
        return min(allowed, max(self._eps * abs(objective), _NEGLIGIBLE * min(self._sizes.objective, 1.0)))
