"""The status, as a pure function of what the verifier has measured and the checker has proved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from hfsolve.model.problem import Problem
from hfsolve.model.status import Status
from hfsolve.verify import FEASIBILITY, DualCheck, GapRule, PrimalCheck, Verifier

# A residual this small is rounding: the point lies in its cone and on its equations.
EXACT = 1e-11
# Of the allowed gap: what the residuals may account for, and what rounding may.
RESIDUAL_SHARE, _OVERSHOOT_SHARE = 0.1, 1e-3
# A small residual may hide an optimum far away, or that there is none. So a problem of up to so many numbers goes on
# until both residuals are below this.
_SMALL_PROBLEM, _NEARLY_EXACT = 50_000, 1e-10
# On larger linear ones the last digits need pivoting, which can take several times the solve.
_SMALL_IF_LINEAR = 20_000
# A linear one of up to so many nonzeros claims nothing unless they get below this.
_TINY_PROBLEM, _SETTLED = 5000, 1e-9
ILL_POSED = "the problem seems ill-posed: the bound may be off by a part of the gap"
REFUTED_NOTE = "but the enclosure refutes that"


class Criteria(NamedTuple):
    """A solve goes on while a residual is above `wanted_residual`, and claims nothing above `most_residual`."""

    sign: float
    rule: GapRule
    is_curved: bool = False
    wanted_residual: float = FEASIBILITY
    most_residual: float = FEASIBILITY

    @staticmethod
    def of(problem: Problem, rule: GapRule) -> Criteria:
        is_small = problem.nonzeros + float((problem.matrices.orders**2.0).sum()) <= _SMALL_PROBLEM
        is_small &= problem.is_curved or problem.nonzeros <= _SMALL_IF_LINEAR
        most = _SETTLED if problem.nonzeros <= _TINY_PROBLEM and not problem.is_curved else FEASIBILITY
        return Criteria(problem.sign, rule, problem.is_curved, _NEARLY_EXACT if is_small else FEASIBILITY, most)


class Pair(NamedTuple):
    """Two feasible points within the gap.

    They are `almost_solved` if their residuals account for little of it, and `solved` if going on would gain nothing.
    """

    primal: PrimalCheck
    dual: DualCheck
    almost_solved: bool
    solved: bool


class Evidence(NamedTuple):
    """Each side has its best `exact` point and its `latest` one, where there are such. `pair` is the best earlier one.

    Once the problem `has_interior`, an answer's x must be in the cone, and not merely near it.
    """

    primals: dict[str, PrimalCheck]
    duals: dict[str, DualCheck]
    pair: Pair | None = None
    has_farkas: bool = False
    has_ray: bool = False
    has_interior: bool = False


class Decision(NamedTuple):
    """Without a `status` the solve goes on. `pair` is the answer of an optimal one, or else the best so far."""

    status: Status | None
    pair: Pair | None = None
    note: str = ""


def decide(evidence: Evidence, criteria: Criteria, is_last: bool = False) -> Decision:
    """If nothing more can be done, it `is_last`: a pair within the tolerances then does, even if residuals matter."""
    best = evidence.primals.get("exact") or evidence.primals.get("latest")
    kept = None if evidence.pair is None or _is_refuted(evidence.pair, evidence, criteria) else evidence.pair
    for pair in _pairs(evidence, criteria):
        if _is_refuted(pair, evidence, criteria):
            continue
        if pair.solved:
            return Decision(Status.OPTIMAL, pair)
        if kept is None or _merit(pair) >= _merit(kept):
            kept = pair
    if evidence.has_farkas and "exact" not in evidence.primals:
        return Decision(Status.INFEASIBLE)
    if evidence.has_ray and best is not None and best.feasible:
        return Decision(Status.UNBOUNDED)
    if not is_last or kept is None or best is None:
        return Decision(None, kept)
    if kept.almost_solved:
        return Decision(Status.OPTIMAL, kept)
    is_tolerable = max(kept.primal.residual, kept.dual.residual) <= criteria.most_residual
    if is_tolerable and _is_within_gap(best, kept.dual, criteria.rule):
        return Decision(Status.OPTIMAL, kept, ILL_POSED)
    return Decision(None, kept)


def is_refuted_by_proof(
    status: Status, objective: float | None, enclosure: tuple[float | None, float | None], sign: float, gap: float
) -> bool:
    """A proof overrules the tolerances. `gap` is the distance from the optimum that an optimal objective may have."""
    lower, upper = (
        side * math.inf if proved is None else proved for side, proved in zip((-1, 1), enclosure, strict=True)
    )
    if status == Status.OPTIMAL and objective is not None:
        return max(lower - objective, objective - upper) > gap
    is_feasible, is_bounded = (upper < math.inf, lower > -math.inf)[:: int(sign)]
    return {Status.INFEASIBLE: is_feasible, Status.UNBOUNDED: is_bounded}.get(status, False)


def _is_within_gap(primal: PrimalCheck, dual: DualCheck, rule: GapRule) -> bool:
    allowed = rule.allowed(primal.objective, dual.bound)
    return primal.feasible and dual.feasible and abs(primal.objective - dual.bound) <= allowed


def _pairs(evidence: Evidence, criteria: Criteria) -> Iterator[Pair]:
    rule = criteria.rule
    for _, primal in sorted(evidence.primals.items()):  # the exact point first
        if (evidence.has_interior and primal.outside > EXACT) or not primal.is_plainly_feasible:
            continue
        for dual in evidence.duals.values():
            if not _is_within_gap(primal, dual, rule):
                continue
            allowed, gap = rule.allowed(primal.objective, dual.bound), criteria.sign * (primal.objective - dual.bound)
            if (effect := Verifier.residual_effect(primal, dual)) > allowed - abs(gap):
                continue
            overshoots = primal.residual <= EXACT and gap < -_OVERSHOOT_SHARE * allowed
            # Where a side has no interior, a residual moves the optimum by its root, which is at most this.
            drift = 2 * math.sqrt(effect * allowed) if criteria.is_curved else effect
            residual = max(primal.residual, dual.residual)
            almost = effect <= RESIDUAL_SHARE * allowed and abs(gap) + drift <= allowed and not overshoots
            almost &= residual <= criteria.most_residual
            solved = abs(gap) + effect <= rule.wanted(primal.objective, dual.bound)
            solved &= max(primal.absolute, dual.absolute) <= FEASIBILITY and residual <= criteria.wanted_residual
            yield Pair(primal, dual, almost, almost and solved)


def _is_refuted(pair: Pair, evidence: Evidence, criteria: Criteria) -> bool:
    """Whether an exactly feasible point lies well past its bound, or an exact bound well past its objective."""
    sign, allowed = criteria.sign, criteria.rule.allowed(pair.primal.objective, pair.dual.bound)
    primal, dual = evidence.primals.get("exact", pair.primal), evidence.duals.get("exact", pair.dual)
    bound = sign * dual.bound - float(abs(pair.primal.x) @ dual.equations)
    return max(sign * (pair.dual.bound - primal.objective), bound - sign * pair.primal.objective) > allowed


def _merit(pair: Pair) -> tuple[bool, bool, float]:
    """Among pairs that are not almost solved, the latest is the best."""
    is_strict = max(pair.primal.absolute, pair.dual.absolute) <= FEASIBILITY
    return is_strict, pair.almost_solved, -abs(pair.primal.objective - pair.dual.bound) * pair.almost_solved
