"""The best points so far, each measured by the verifier on the original problem."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point, Result, notes
from hfsolve.model.status import Status
from hfsolve.termination.rays import Cleaner
from hfsolve.termination.status import EXACT, RESIDUAL_SHARE, Criteria, Evidence, Pair, decide
from hfsolve.verify import DualCheck, GapRule, PrimalCheck, Verifier
from hfsolve.verify.verifier import lanczos_note

# The objective of a point that is less feasible than this means nothing.
_MEANINGFUL = 1e-2

Check = TypeVar("Check", PrimalCheck, DualCheck)


class Incumbent:
    """For each side it keeps the best exactly feasible point, and the latest one that is no further from feasible."""

    def __init__(self, problem: Problem, eps: float, eps_abs: float = 0.0) -> None:
        self.problem = problem
        self.verifier = Verifier(problem.dense if problem.is_small else problem)
        self.rule = GapRule(self.verifier.objective_size, eps, eps_abs)
        self._cleaner = Cleaner(self.verifier)
        self._criteria = Criteria.of(problem, self.rule)
        self.has_interior = False
        self.centre: Array | None = None
        self.ray: Array | None = None
        # The best bound. A dual whose residual matters at the primal point's scale may overshoot, and gives none.
        self.dual: DualCheck | None = None
        self._pair: Pair | None = None
        self._farkas: Dual | None = None
        self._primals: dict[str, PrimalCheck] = {}
        self._duals: dict[str, DualCheck] = {}

    def copy(self) -> Incumbent:
        other = copy.copy(self)
        other._primals, other._duals = dict(self._primals), dict(self._duals)
        return other

    @property
    def primal(self) -> PrimalCheck | None:
        return self._primals.get("exact") or self._primals.get("latest")

    @property
    def objective(self) -> float | None:
        primal = self.primal
        return primal.objective if primal is not None and primal.residual <= _MEANINGFUL else None

    @property
    def is_almost_solved(self) -> bool:
        """Whether the problem is solved, and the solve goes on only to tell a small optimum from zero."""
        return self._pair is not None and self._pair.almost_solved

    def allowed_gap(self, objective: float, bound: float) -> float:
        """The difference to aim at now."""
        return (self.rule.wanted if self.is_almost_solved else self.rule.allowed)(objective, bound)

    def _gives_bound(self, dual: DualCheck) -> bool:
        primal = self.primal
        if not dual.feasible or primal is None:
            return dual.feasible
        gap = self.problem.sign * (primal.objective - dual.bound)
        allowed = self.rule.allowed(primal.objective, dual.bound)
        overshoots = primal.feasible and gap < -RESIDUAL_SHARE * allowed
        return float(np.abs(primal.x) @ dual.equations) <= max(gap, allowed) and not overshoots

    def submit(self, point: Point, only_exact: bool) -> bool:
        """Whether the point has an exactly feasible x. With `only_exact`, no other x is kept."""
        exact, primal, checked = False, None, None
        if point.x is not None and np.isfinite(point.x).all():
            if not point.ray:
                primal = self.verifier.primal(point.x, only_whether=only_exact)
                exact = primal.residual <= EXACT and primal.is_plainly_feasible
            elif self.ray is None:
                self.ray = self._cleaner.improving_ray(point.x)
        dual = point.dual
        if dual is not None and all(np.isfinite(part).all() for part in (dual.y, dual.z, *dual.factors)):
            if not point.ray:
                checked = self.verifier.dual(dual)
            elif self._farkas is None:
                self._farkas = self._cleaner.farkas_certificate(dual)
        self.keep(primal if exact or not only_exact else None, checked)
        return exact

    def keep(self, primal: PrimalCheck | None, dual: DualCheck | None) -> None:
        """Points that the verifier has measured."""
        sign = self.problem.sign
        if primal is not None:
            self._keep(self._primals, primal, lambda check: sign * check.objective)
        if dual is not None:
            self._keep(self._duals, dual, lambda check: -sign * check.bound)
        self.dual = max(filter(self._gives_bound, self._duals.values()), key=lambda c: sign * c.bound, default=None)

    @staticmethod
    def _keep(slots: dict[str, Check], check: Check, cost: Callable[[Check], float]) -> None:
        if not (math.isfinite(check.residual) and math.isfinite(cost(check))):
            return
        is_exact = check.residual <= EXACT and getattr(check, "is_plainly_feasible", True)
        if is_exact and ("exact" not in slots or cost(check) < cost(slots["exact"])):
            slots["exact"] = check
        elif "latest" not in slots or check.feasible or check.residual <= slots["latest"].residual:
            slots["latest"] = check

    def doubt_exact_points(self) -> None:
        """Without an interior, a residual that passes for rounding can put a point well past the optimum."""
        for slots in cast(list[dict[str, Any]], [self._primals, self._duals]):
            if "exact" in slots and slots["exact"].residual > 0:
                slots["latest"] = slots.pop("exact")

    def verdict(self, is_last: bool = False) -> Result | None:
        """An answer that going on would not improve; or if this `is_last`, any that meets the tolerances."""
        rays = self._farkas is not None, self.ray is not None
        evidence = Evidence(self._primals, self._duals, self._pair, *rays, self.has_interior)
        status, self._pair, note = decide(evidence, self._criteria, is_last)
        if status == Status.OPTIMAL and (pair := self._pair) is not None:
            result = self._result(status, pair.primal, pair.dual, None if self.rule.reference is None else self.centre)
            return replace(result, message=notes(note, result.message))
        if status == Status.INFEASIBLE and self._farkas is not None:
            error, note = self.verifier.farkas_error(self._farkas), self._cleaner.reason(self._farkas)
            return Result(status, dual=self._farkas, dual_residual=error, message=note)
        return (
            None if status is None else replace(self._result(status, self.primal, None), objective=None, ray=self.ray)
        )

    def best(self, status: Status) -> Result:
        """What there is to show at a stop without a verdict."""
        result = self._result(status, self.primal, self.dual, self.centre)
        if self.objective is None:
            result = replace(result, objective=None, gap=None)
        if result.dual is None and (latest := self._duals.get("latest")) is not None:
            return replace(result, dual=latest.dual, dual_residual=latest.residual)
        return result

    def _result(
        self, status: Status, primal: PrimalCheck | None, dual: DualCheck | None, centre: Array | None = None
    ) -> Result:
        fields: dict[str, Any] = {}
        if primal is not None:
            fields.update(x=primal.x, objective=primal.objective, message=lanczos_note(primal))
            fields.update(feasible=primal.feasible, primal_residual=primal.residual)
        if dual is not None:
            bound = self.verifier.charged_bound(primal, dual)
            gap = None if primal is None else self.rule.gap(primal.objective, bound)
            fields.update(dual=dual.dual, dual_residual=dual.residual, bound=bound, gap=gap)
        return Result(status, centre=centre, **fields)
