"""Judge a solution file by the verifier alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.options import DEFAULT_EPS
from hfsolve.problem import Problem
from hfsolve.result import Result
from hfsolve.solutions.fields import Claim
from hfsolve.solver.certificates import farkas_certificate, improving_ray
from hfsolve.solver.incumbent import Incumbent
from hfsolve.status import Status
from hfsolve.verify import Verifier, relative_gap


def recheck(problem: Problem, claim: Claim, eps: float | None) -> tuple[Result, bool]:
    """What the file's points prove, and whether the file claims no more than that."""
    recorded = claim.fields.get("eps")
    eps = eps or (recorded if isinstance(recorded, float) and 0 < recorded < 1 else DEFAULT_EPS)
    verifier = Verifier(problem)
    with np.errstate(all="ignore"):
        result = _as_point(verifier, claim, eps)
        if result.status != Status.OPTIMAL and claim.status in (None, Status.INFEASIBLE, Status.UNBOUNDED):
            result = _as_certificate(verifier, claim, result) or result
    fault = _fault(claim, result)
    return (replace(result, message=fault), False) if fault else (result, True)


def _as_point(verifier: Verifier, claim: Claim, eps: float) -> Result:
    judge = Incumbent(verifier.problem, eps)
    if str(claim.fields.get("method")).startswith("paper") and claim.centre is not None:
        direction = verifier.primal(claim.centre)
        judge.reference = direction.objective if direction.feasible else None
    result = Result(Status.LIMIT, message="the points do not prove optimality")
    primal, dual = claim.x is not None and verifier.primal(claim.x), claim.dual and verifier.dual(claim.dual)
    if primal:
        result = replace(result, objective=primal.objective, feasible=primal.feasible, primal_residual=primal.residual)
    if dual:
        result = replace(result, dual_residual=dual.residual, bound=dual.bound if dual.feasible else None)
    if primal and dual and dual.feasible:
        result = replace(result, gap=judge.gap(primal.objective, dual.bound))
        if verifier.optimal(primal, dual, judge.allowed_gap(primal.objective, dual.bound)):
            return replace(result, status=Status.OPTIMAL, message="")
    return result


def _as_certificate(verifier: Verifier, claim: Claim, point: Result) -> Result | None:
    if claim.dual is not None and (proof := farkas_certificate(verifier, claim.dual)) is not None:
        return Result(Status.INFEASIBLE, dual_residual=verifier.farkas_error(proof))
    if claim.ray is not None and point.feasible and improving_ray(verifier, claim.ray) is not None:
        return Result(Status.UNBOUNDED, feasible=True, primal_residual=point.primal_residual)
    if (
        "Y" in claim.fields
        and claim.status is None
        and claim.x is not None
        and improving_ray(verifier, claim.x) is not None
    ):
        return Result(Status.UNBOUNDED, message="if it is feasible: this layout holds the ray, but no point")
    return None


def _fault(claim: Claim, result: Result) -> str:
    if claim.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED) and result.status != claim.status:
        return f"the file claims {claim.status}, which its values do not prove"
    if result.status == Status.LIMIT and not result.feasible and claim.fields.get("feasible", claim.status is None):
        return "the point is not feasible"
    objective, bound = claim.fields.get("objective"), claim.fields.get("bound")
    if isinstance(objective, int | float) and (
        result.objective is None or relative_gap(result.objective, objective) > 1e-7
    ):
        return f"the file records the objective {objective}, which its point does not have"
    if isinstance(bound, int | float) and claim.fields.get("gap") is not None:
        # Netting the multipliers of two limits can only tighten the bound that a file records.
        closer = (
            result.bound is not None
            and result.objective is not None
            and abs(result.objective - bound) >= abs(result.objective - result.bound)
        )
        if result.bound is None or not (closer or relative_gap(result.bound, bound) <= 1e-7):
            return f"the file records the bound {bound}, which its dual does not give"
    return ""
