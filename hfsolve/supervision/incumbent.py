"""The best points so far, each measured by the verifier on the original problem."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point, Result, notes
from hfsolve.model.status import Status
from hfsolve.verify import FEASIBILITY, DualCheck, GapRule, PrimalCheck, Verifier
from hfsolve.verify.cleaning import Cleaner
from hfsolve.verify.domains import into_domains
from hfsolve.verify.verifier import lanczos_note

# A residual this small is rounding: the point lies in its cone and on its equations.
_EXACT = 1e-11
# Of the allowed gap: what the residuals may account for, and what rounding may.
_RESIDUAL_SHARE, _ROUNDING_SHARE = 0.1, 1e-3
# The objective of a point that is less feasible than this means nothing.
_MEANINGFUL = 1e-2
# A small residual may hide an optimum far away, or that there is none. So a problem of up to so many numbers goes on
# until both residuals are below this.
_SMALL_PROBLEM, _NEARLY_EXACT = 50_000, 1e-10
# On larger linear ones the last digits need pivoting, which can take several times the solve.
_SMALL_IF_LINEAR = 20_000
# A linear one of up to so many nonzeros claims nothing unless they get below this.
_TINY_PROBLEM, _SETTLED = 5000, 1e-9
_ILL_POSED = "the problem seems ill-posed: the bound may be off by a part of the gap"

Check = TypeVar("Check", PrimalCheck, DualCheck)


class _Pair(NamedTuple):
    """Two points that the verifier calls optimal. They are `sound` if their residuals account for little of the gap."""

    primal: PrimalCheck
    dual: DualCheck
    sound: bool
    final: bool


class Incumbent:
    """For each side it keeps the best exactly feasible point, and the latest one that is no further from feasible."""

    def __init__(self, problem: Problem, eps: float, eps_abs: float = 0.0) -> None:
        self.problem = problem
        self.verifier = Verifier(problem.dense if problem.is_small else problem)
        self.rule = GapRule(self.verifier.sizes, eps, eps_abs)
        self._cleaner = Cleaner(self.verifier)
        self._curved = problem.is_curved
        self._is_small = problem.nonzeros + float((problem.matrices.orders**2.0).sum()) <= _SMALL_PROBLEM
        self._is_small &= self._curved or problem.nonzeros <= _SMALL_IF_LINEAR
        self._tolerance = _SETTLED if problem.nonzeros <= _TINY_PROBLEM and not self._curved else FEASIBILITY
        # Once an interior point is known, an answer's x must be in the cone, and not merely near it.
        self.has_interior = False
        self.centre: Array | None = None
        self.ray: Array | None = None
        # The best bound. A dual whose residual matters at the primal point's scale may overshoot, and gives none.
        self.dual: DualCheck | None = None
        self._reserve: _Pair | None = None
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
    def has_sound_reserve(self) -> bool:
        """Whether the problem is solved, and the solve goes on only to tell a small optimum from zero."""
        return self._reserve is not None and self._reserve.sound

    def allowed_gap(self, objective: float, bound: float) -> float:
        """The difference to aim at now."""
        return (self.rule.wanted if self.has_sound_reserve else self.rule.allowed)(objective, bound)

    def _gives_bound(self, dual: DualCheck) -> bool:
        primal = self.primal
        if not dual.feasible or primal is None:
            return dual.feasible
        gap = self.problem.sign * (primal.objective - dual.bound)
        room = self.rule.allowed(primal.objective, dual.bound)
        overshoots = primal.feasible and gap < -_RESIDUAL_SHARE * room
        return float(np.abs(primal.x) @ dual.equations) <= max(gap, room) and not overshoots

    def offer(self, point: Point, only_exact: bool) -> bool:
        """Whether the point has an exactly feasible x. With `only_exact`, no other x is kept."""
        exact, primal, checked = False, None, None
        if point.x is not None and np.isfinite(point.x).all():
            if not point.ray:
                primal = self.verifier.primal(point.x, only_whether=only_exact)
                exact = primal.residual <= _EXACT and primal.is_plainly_feasible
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
        is_exact = check.residual <= _EXACT and getattr(check, "is_plainly_feasible", True)
        if is_exact and ("exact" not in slots or cost(check) < cost(slots["exact"])):
            slots["exact"] = check
        elif "latest" not in slots or check.feasible or check.residual <= slots["latest"].residual:
            slots["latest"] = check

    def doubt_exact_points(self) -> None:
        """Without an interior, a residual that passes for rounding can put a point well past the optimum."""
        for slots in cast(list[dict[str, Any]], [self._primals, self._duals]):
            if "exact" in slots and slots["exact"].residual > 0:
                slots["latest"] = slots.pop("exact")

    def _optimal_pairs(self) -> Iterator[_Pair]:
        for _, primal in sorted(self._primals.items()):  # the exact point first
            if self.has_interior and primal.outside > _EXACT:
                continue
            for dual in self._duals.values():
                allowed = self.rule.allowed(primal.objective, dual.bound)
                if not (primal.is_plainly_feasible and self.verifier.optimal(primal, dual, allowed)):
                    continue
                gap = self.problem.sign * (primal.objective - dual.bound)
                residual_effect = self.verifier.residual_effect(primal, dual)
                if residual_effect > allowed - abs(gap):
                    continue
                overshoots = primal.residual <= _EXACT and gap < -_ROUNDING_SHARE * allowed
                # Where a side has no interior, a residual moves the optimum by its root, which is at most this.
                drift = 2 * np.sqrt(residual_effect * allowed) if self._curved else residual_effect
                sound = residual_effect <= _RESIDUAL_SHARE * allowed and abs(gap) + drift <= allowed and not overshoots
                wanted = self.rule.wanted(primal.objective, dual.bound)
                final = abs(gap) + residual_effect <= wanted and max(primal.absolute, dual.absolute) <= FEASIBILITY
                if self._is_small:
                    final &= max(primal.residual, dual.residual) <= _NEARLY_EXACT
                sound &= max(primal.residual, dual.residual) <= self._tolerance
                yield _Pair(primal, dual, sound, sound and final)

    def verdict(self) -> Result | None:
        """A final answer, if the verifier grants one that going on would not improve."""
        if self._reserve is not None and self._is_refuted(self._reserve):
            self._reserve = None
        for pair in self._optimal_pairs():
            if self._is_refuted(pair):
                continue
            if pair.final:
                return self._optimal(pair)
            if self._reserve is None or self._merit(pair) >= self._merit(self._reserve):
                self._reserve = pair
        best = self.primal
        if self._farkas is not None and "exact" not in self._primals:
            return Result(Status.INFEASIBLE, dual=self._farkas, dual_residual=self.verifier.farkas_error(self._farkas))
        if self.ray is not None and best is not None and best.feasible:
            return replace(self._result(Status.UNBOUNDED, best, None), objective=None, ray=self.ray)
        return None

    def _is_refuted(self, pair: _Pair) -> bool:
        """Whether an exactly feasible point lies well past its bound, or an exact bound well past its objective."""
        sign, allowed = self.problem.sign, self.rule.allowed(pair.primal.objective, pair.dual.bound)
        primal, dual = self._primals.get("exact", pair.primal), self._duals.get("exact", pair.dual)
        bound = sign * dual.bound - float(np.abs(pair.primal.x) @ dual.equations)
        return max(sign * (pair.dual.bound - primal.objective), bound - sign * pair.primal.objective) > allowed

    @staticmethod
    def _merit(pair: _Pair) -> tuple[bool, bool, float]:
        """Among pairs that are not sound, the latest is the best."""
        strict = max(pair.primal.absolute, pair.dual.absolute) <= FEASIBILITY
        return strict, pair.sound, -abs(pair.primal.objective - pair.dual.bound) * pair.sound

    def last_verdict(self) -> Result | None:
        """When no more can be done, a pair that meets the tolerances will do, even if its residuals matter."""
        pair = self._reserve
        best = self.primal
        if pair is None or best is None:
            return None
        if pair.sound:
            return self._optimal(pair)
        if max(pair.primal.residual, pair.dual.residual) > self._tolerance:
            return None
        unrefuted = self.verifier.optimal(best, pair.dual, self.rule.allowed(best.objective, pair.dual.bound))
        return replace(self._optimal(pair), message=notes(_ILL_POSED, lanczos_note(pair.primal))) if unrefuted else None

    def _optimal(self, pair: _Pair) -> Result:
        centre = None if self.rule.reference is None else self.centre
        return self._result(Status.OPTIMAL, self._in_domains(pair), pair.dual, centre)

    def _in_domains(self, pair: _Pair) -> PrimalCheck:
        for whole_cones in (True, False) if self._curved else ():
            if (x := into_domains(self.verifier.edges.problem, pair.primal.x, whole_cones)) is pair.primal.x:
                break
            moved = self.verifier.primal(x)
            if self.verifier.optimal(moved, pair.dual, self.rule.allowed(moved.objective, pair.dual.bound)):
                return moved
        return pair.primal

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
