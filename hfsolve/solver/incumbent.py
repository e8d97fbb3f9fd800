"""The best points so far, each measured by the verifier on the original problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hfsolve.arrays import Array
from hfsolve.problem import Problem
from hfsolve.result import Dual, Point, Result
from hfsolve.solver.certificates import farkas_certificate, improving_ray
from hfsolve.status import Status
from hfsolve.verify import DualCheck, PrimalCheck, Verifier, relative_gap

# A residual this small is rounding: the point lies in its cone and on its equations.
_EXACT = 1e-11
# Of the allowed gap: what the residuals may account for, and what rounding may.
_SLIPPAGE_SHARE, _ROUNDING_SHARE = 0.1, 1e-3

Check = TypeVar("Check", PrimalCheck, DualCheck)


class Incumbent:
    """For each side it keeps the best exactly feasible point, and the latest one that is no further from feasible."""

    def __init__(self, problem: Problem, eps: float) -> None:
        self.problem, self.eps, self.verifier = problem, eps, Verifier(problem)
        # The paper's (2.4) measures the gap against this objective value of e.
        self.reference: float | None = None
        # Once an interior point is known, an answer's x must be in the cone, and not merely near it.
        self.has_interior = False
        self.centre: Array | None = None
        self.ray: Array | None = None
        self._tolerable: tuple[PrimalCheck, DualCheck] | None = None
        self._farkas: Dual | None = None
        self._primals: dict[str, PrimalCheck] = {}
        self._duals: dict[str, DualCheck] = {}

    @property
    def primal(self) -> PrimalCheck | None:
        return self._primals.get("exact") or self._primals.get("latest")

    @property
    def dual(self) -> DualCheck | None:
        """The best bound. A dual whose residual matters at the primal point's scale may overshoot, and gives none."""
        primal, sign = self.primal, self.problem.sign
        sound = [check for check in self._duals.values() if self._bounds(primal, check)]
        return max(sound, key=lambda check: sign * check.bound, default=None)

    def _bounds(self, primal: PrimalCheck | None, dual: DualCheck) -> bool:
        if not dual.feasible or primal is None:
            return dual.feasible
        gap = self.problem.sign * (primal.objective - dual.bound)
        room = self.allowed_gap(primal.objective, dual.bound)
        return float(np.abs(primal.x) @ dual.equations) <= max(gap, room) and (
            gap >= -_SLIPPAGE_SHARE * room or not primal.feasible
        )

    def gap(self, objective: float, bound: float) -> float:
        if self.reference is None or self.reference == bound:
            return relative_gap(objective, bound)
        return abs(objective - bound) / abs(self.reference - bound)

    def allowed_gap(self, objective: float, bound: float) -> float:
        return self.eps * (max(1.0, abs(objective)) if self.reference is None else abs(self.reference - bound))

    def offer(self, point: Point, only_exact: bool) -> bool:
        """Whether the point has an exactly feasible x. With `only_exact`, no other x is kept."""
        exact = False
        if point.x is not None and np.isfinite(point.x).all():
            x = point.x if self.problem.layout is None else self.problem.layout.tighten(point.x, point.ray)
            if not point.ray:
                primal = self.verifier.primal(x)
                exact = primal.residual <= _EXACT
                if exact or not only_exact:
                    self._keep(self._primals, primal, lambda check: self.problem.sign * check.objective)
            elif self.ray is None:
                self.ray = improving_ray(self.verifier, x)
        dual = point.dual
        if dual is not None and all(np.isfinite(part).all() for part in (dual.y, dual.z, *dual.factors)):
            if not point.ray:
                self._keep(self._duals, self.verifier.dual(dual), lambda check: -self.problem.sign * check.bound)
            elif self._farkas is None:
                self._farkas = farkas_certificate(self.verifier, dual)
        return exact

    @staticmethod
    def _keep(slots: dict[str, Check], check: Check, cost: Callable[[Check], float]) -> None:
        if not np.isfinite([check.residual, cost(check)]).all():
            return
        if check.residual <= _EXACT and ("exact" not in slots or cost(check) < cost(slots["exact"])):
            slots["exact"] = check
        elif "latest" not in slots or check.feasible or check.residual <= slots["latest"].residual:
            slots["latest"] = check

    def verdict(self) -> Result | None:
        """A final answer, if the verifier grants one and the residuals account for little of the gap."""
        for _, primal in sorted(self._primals.items()):  # the exact point first
            if self.has_interior and primal.outside > _EXACT:
                continue
            for dual in self._duals.values():
                allowed = self.allowed_gap(primal.objective, dual.bound)
                if not self.verifier.optimal(primal, dual, allowed):
                    continue
                gap, slippage = (
                    self.problem.sign * (primal.objective - dual.bound),
                    self.verifier.slippage(primal, dual),
                )
                if slippage > allowed - abs(gap):
                    continue
                overshoots = primal.residual <= _EXACT and gap < -_ROUNDING_SHARE * allowed
                if slippage <= _SLIPPAGE_SHARE * allowed and not overshoots:
                    return self._optimal(primal, dual)
                self._tolerable = primal, dual
        best = self.primal
        if self._farkas is not None and "exact" not in self._primals:
            return Result(Status.INFEASIBLE, dual=self._farkas, dual_residual=self.verifier.farkas_error(self._farkas))
        if self.ray is not None and best is not None and best.feasible:
            return replace(self._result(Status.UNBOUNDED, best, None), objective=None, ray=self.ray)
        return None

    def last_verdict(self) -> Result | None:
        """When no more can be done, a pair that meets the tolerances will do, even if its residuals matter."""
        if self._tolerable is None or self.primal is None:
            return None
        primal, dual = self._tolerable
        unrefuted = self.verifier.optimal(self.primal, dual, self.allowed_gap(self.primal.objective, dual.bound))
        return self._optimal(primal, dual) if unrefuted else None

    def _optimal(self, primal: PrimalCheck, dual: DualCheck) -> Result:
        centre = None if self.reference is None else self.centre
        return replace(self._result(Status.OPTIMAL, primal, dual), centre=centre)

    def best(self, status: Status) -> Result:
        """What there is to show at a stop without a verdict."""
        result = replace(self._result(status, self.primal, self.dual), centre=self.centre)
        if result.dual is None and (latest := self._duals.get("latest")) is not None:
            return replace(result, dual=latest.dual, dual_residual=latest.residual)
        return result

    def _result(self, status: Status, primal: PrimalCheck | None, dual: DualCheck | None) -> Result:
        result = Result(status)
        if primal is not None:
            result = replace(
                result,
                x=primal.x,
                objective=primal.objective,
                feasible=primal.feasible,
                primal_residual=primal.residual,
            )
        if dual is not None:
            gap = None if primal is None else self.gap(primal.objective, dual.bound)
            result = replace(result, dual=dual.dual, dual_residual=dual.residual, bound=dual.bound, gap=gap)
        return result
