"""The best proof so far for each side, and the ways to get one from a solver's points without solving again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.feasibility.inward import inward_points
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Result
from hfsolve.model.status import Status
from hfsolve.proof_check.balls import CountWork, Unproved
from hfsolve.proof_check.check import Certificate, NearPoint, bound_of, require_convex
from hfsolve.proof_check.given import Given, given_of
from hfsolve.proof_check.sides import Side, side_of
from hfsolve.proof_search.budget import Budget, TooExpensive
from hfsolve.proof_search.near import near_dual, near_primal

# The kinds of claim, as (is_dual, is_ray).
PRIMAL, DUAL, RAY, FARKAS = "primal", "dual", "ray", "farkas"
KINDS = {PRIMAL: (False, False), DUAL: (True, False), RAY: (False, True), FARKAS: (True, True)}
# The weights of a projection, from the margins (1) to the sizes (0); and the shares below which a row is held at zero.
_CAUTIONS, _TIGHT_SHARES = (0.5, 1.0, 0.0), (1e-13, 1e-10, 1e-7)
_ROUNDING_OVERHEAD = 3e-3
# A reported side has this share of its allowance for rounding once more, so that it is proved again on a machine that
# sums in another order.
_SPARE = 0.25
# With criteria it is this share of the gap, since the solver chooses their congruences anew.
_SPARE_OF_GAP = 1e-3

Way = Callable[[CountWork], Certificate]


def _as_printed(bound: float, outwards: float) -> float:
    """The shortest decimal of a double may lie on its wrong side. That of the next one cannot."""
    printed, exact = Decimal(repr(bound)), Decimal.from_float(bound)
    is_inside = printed < exact if outwards > 0 else printed > exact
    return math.nextafter(bound, outwards * math.inf) if is_inside else bound


def _spare(side: Side, certificate: Certificate, bound: float) -> float:
    if side.is_ray or not isinstance(certificate, NearPoint):
        return 0.0
    w = certificate.values
    value = side.g @ w + (0.0 if side.Q is None else w[side.curved] @ (side.Q @ w[side.curved]) / 2)
    return _SPARE * float(np.nan_to_num(abs(side.outwards * value + side.problem.offset - bound)))


class Prover:
    """A `thorough` one tries every way, each with the whole budget. Otherwise each side has the budget once."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        thorough: bool,
        allowed_gap: Callable[[float], float],
        exact_seconds: float = math.inf,
    ) -> None:
        """`exact_seconds` limits the rounding to rationals, which unlike the other ways can fail after all its work."""
        self._exact_seconds = exact_seconds
        self._postponed: list[tuple[str, Way]] = []
        self.problem = problem
        self._budget = budget
        self._thorough = thorough
        self._allowed_gap = allowed_gap
        self._sides: dict[str, Side | Unproved] = {}
        # As checked, and as reported.
        self.bounds: dict[str, float] = {}
        self._reported: dict[str, float] = {}
        # A bound that is worse than its target does not end the search.
        self.targets: dict[str, float] = {}
        self.certificates: dict[str, Certificate] = {}
        self.reasons: dict[str, str] = {}

    @property
    def seconds(self) -> float:
        """The budget."""
        return self._budget.seconds

    @cached_property
    def _given(self) -> Given:
        return given_of(self.problem)

    def side(self, kind: str) -> Side:
        """Raises Unproved if no point could prove it."""
        if kind not in self._sides:
            try:
                self._sides[kind] = side_of(self._given, *KINDS[kind])
                require_convex(self._sides[kind], self._fresh_budget())  # type: ignore[arg-type]
            except Unproved as reason:
                self._sides[kind] = reason
        if isinstance(side := self._sides[kind], Unproved):
            raise side
        return side

    def is_provable(self, kind: str) -> bool:
        with suppress(Unproved):
            self.side(kind)
        return not isinstance(self._sides[kind], Unproved)

    def has(self, kind: str) -> bool:
        """Whether that kind of claim is proved, as tightly as its target asks."""
        if kind not in self.bounds or kind not in self.targets:
            return kind in self.bounds
        outwards = self.side(kind).outwards
        return outwards * self.bounds[kind] <= outwards * self.targets[kind]

    @property
    def excludes_a_target(self) -> bool:
        """Whether the other side is proved to lie beyond one, so that no search can reach it."""
        sign, dual, primal = self.problem.sign, self.bounds.get(FARKAS, self.bounds.get(DUAL)), self.bounds.get(PRIMAL)
        if primal is not None:
            primal = self.bounds.get(RAY, primal)
        return any(
            primal is not None and sign * target > sign * primal
            if KINDS[kind][0]
            else dual is not None and sign * target < sign * dual
            for kind, target in self.targets.items()
        )

    def continued_by(self, other: Prover) -> Prover:
        """`other`, with what this one has found."""
        other.bounds, other._reported, other.certificates = self.bounds, self._reported, self.certificates
        other.targets = self.targets
        return other

    def _fresh_budget(self) -> Budget:
        budget = self._budget
        return Budget(budget.seconds, budget.advice, budget.reason_to_stop)

    def attempt(self, kind: str, way: Way, budget: Budget | None = None) -> float | None:
        """The bound that this way proves. The best one is kept."""
        count_work = budget or self._fresh_budget()
        try:
            with np.errstate(all="ignore"):
                side = self.side(kind)
                bound = bound_of(side, certificate := way(count_work), count_work)
        except (Unproved, LinAlgError, OverflowError, MemoryError) as reason:
            if kind not in self.reasons or isinstance(reason, TooExpensive):
                self.reasons[kind] = str(reason) or "the memory ran out"
            return None
        outwards = side.outwards
        if kind not in self.bounds or outwards * bound < outwards * self.bounds[kind]:
            if self.problem.has_criteria:
                spare = 0.0 if side.is_ray else _SPARE_OF_GAP * self._allowed_gap(bound)
            else:
                spare = _spare(side, certificate, bound)
            self._reported[kind] = _as_printed(bound + outwards * spare, outwards)
            self.bounds[kind], self.certificates[kind] = bound, certificate
        return bound

    def _succeeds(self, kind: str, way: Way, budget: Budget | None) -> bool:
        return self.attempt(kind, way, budget) is not None and self.has(kind)

    def _ways(self, kind: str, point: Array | Dual, centre: Array | None) -> Iterator[Way]:
        def near(point: Array | Dual, caution: float, count_work: CountWork) -> Certificate:
            if isinstance(point, Dual):
                return near_dual(self.side(kind), point, caution, count_work)
            return near_primal(self.side(kind), point, caution, count_work)

        if self.problem.has_criteria and kind in (PRIMAL, DUAL):
            yield from self._ways_on_polytopes(kind, point)
        has_equations = isinstance(point, Dual) or len(self.problem.b) > 0
        for caution in _CAUTIONS[: None if self._thorough and has_equations else 1]:
            yield partial(near, point, caution)
        if kind == PRIMAL and not isinstance(point, Dual) and self.is_provable(kind):
            allowed = self._allowed_gap(self.problem.objective(point))
            for inward in inward_points(self.side(kind), point, centre, allowed, self._thorough):
                yield lambda count_work, inward=inward: near(inward(count_work), _CAUTIONS[0], count_work)  # type: ignore[misc]

    def _ways_on_polytopes(self, kind: str, point: Array | Dual) -> Iterator[Way]:
        from hfsolve.proof_search.polytopes import off_tight_rows, on_bound_multipliers

        if isinstance(point, Dual):
            yield lambda count_work: on_bound_multipliers(self.side(kind), point, count_work)
        else:
            yield lambda count_work: off_tight_rows(self.side(kind), point, True, count_work)
            yield lambda count_work: off_tight_rows(self.side(kind), point, False, count_work)

    def _is_affordable(self, kind: str) -> bool:
        if not self.problem.has_criteria:
            return True
        from hfsolve.proof_search.polytopes import least_seconds

        try:
            self._fresh_budget()(least_seconds(self.problem))
        except TooExpensive as reason:
            self.reasons.setdefault(kind, str(reason))
            return False
        return True

    def prove(self, kind: str, point: Array | Dual | None, centre: Array | None = None) -> None:
        if point is None:
            self.reasons.setdefault(kind, "the solve found no such point")
            return
        if not self._is_affordable(kind):
            return
        shared = None if self._thorough else self._fresh_budget()
        for way in self._ways(kind, point, centre):
            if self._succeeds(kind, way, shared) or not self.is_provable(kind):
                return
        for share in () if self.problem.has_criteria else _TIGHT_SHARES[: None if self._thorough else 1]:
            budget = replace(self._budget, seconds=min(self._budget.seconds, self._exact_seconds))
            if self._succeeds(kind, way := partial(self._rounded, kind, point, share), budget):
                return
            if budget.is_exceeded:
                self._postponed.append((kind, way))
                return

    def resume(self, most: int | None = None) -> None:
        """Give the whole budget to the roundings that ran out of theirs, the latest first."""
        for _ in self._postponed[:most]:
            kind, way = self._postponed.pop()
            if not self.has(kind):
                self.attempt(kind, way)

    def _rounded(self, kind: str, point: Array | Dual, share: float, count_work: CountWork) -> Certificate:
        count_work(_ROUNDING_OVERHEAD)
        from hfsolve.proof_search.rounding import Rounding  # most solves never get here

        rounding = Rounding(self.side(kind), count_work)
        return rounding.of_floats(rounding.point_of(point), share)

    def prove_result(self, result: Result) -> None:
        if result.status == Status.INFEASIBLE:
            self.prove(FARKAS, result.dual)
            return
        self.prove(PRIMAL, result.x, result.centre)
        if result.status == Status.UNBOUNDED:
            self.prove(RAY, result.ray)
        else:
            self.prove(DUAL, result.dual)

    def _proved(self) -> tuple[float | None, float | None]:
        """The dual's bound and the primal's."""
        bounds = self._reported
        primal = bounds.get(RAY, bounds[PRIMAL]) if PRIMAL in bounds else None
        return bounds.get(FARKAS, bounds.get(DUAL)), primal

    def _is_within_gap(self, dual: float | None, primal: float | None) -> bool:
        return dual is not None and primal is not None and abs(primal - dual) <= self._allowed_gap(primal) < math.inf

    @property
    def is_settled(self) -> bool:
        """Whether the targets are met; without any, whether the optimum is infinite or enclosed within the gap."""
        if self.targets:
            return all(map(self.has, self.targets))
        dual, primal = self._proved()
        if any(bound is not None and math.isinf(bound) for bound in (dual, primal)):
            return True
        return self._is_within_gap(dual, primal)

    def completed(self, result: Result) -> Result:
        """With the enclosure, and the reason for each side that is missing."""
        dual, primal = self._proved()
        if FARKAS in self.bounds:
            primal = dual
        elif primal is not None and math.isinf(primal):
            dual = primal
        names = ("lower", "upper")[:: int(self.problem.sign)]
        wanted = {f"no {names[0]} bound": (DUAL, dual), f"no {names[1]} bound": (PRIMAL, primal)}
        proved = self._is_within_gap(dual, primal)
        if result.status == Status.INFEASIBLE:
            proved = FARKAS in self.bounds
            wanted = {"infeasibility is not proved": (FARKAS, self.bounds.get(FARKAS))}
        elif result.status == Status.UNBOUNDED:
            proved = RAY in self.bounds and PRIMAL in self.bounds
            wanted = {
                "unboundedness is not proved": (RAY if PRIMAL in self.bounds else PRIMAL, dual if proved else None)
            }
        reasons = [
            f"{what}: {self.reasons.get(kind, 'the proof was stopped')}"
            for what, (kind, bound) in wanted.items()
            if bound is None
        ]
        lower, upper = (dual, primal)[:: int(self.problem.sign)]
        result = replace(result, enclosure=(lower, upper), unproved="; ".join(reasons), proved=proved)
        if lower is None and upper is None:
            return result
        assumed = any(hasattr(cone, "require_hyperbolic_near") for cone in self.problem.cones)
        return replace(
            result, proved_for="decimals" if self._given.is_decimal else "doubles", assumes_hyperbolicity=assumed
        )
