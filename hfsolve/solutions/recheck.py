"""Judge a solution file by the verifier alone. A false claim refutes it; a missing or weak proof does not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.formats.layout import layout_of
from hfsolve.options import DEFAULT_EPS
from hfsolve.problem import Problem
from hfsolve.result import Result
from hfsolve.solutions.fields import Claim
from hfsolve.status import Status
from hfsolve.verify import FEASIBILITY, GapRule, Verifier, relative_gap
from hfsolve.verify.cleaning import Cleaner
from hfsolve.verify.hyperbolicity import require_hyperbolic_near
from hfsolve.verify.verifier import lanczos_note

# Other tools hold absolute tolerances. A residual below this is theirs to allow, and no false claim.
_PLAINLY_WRONG = 1e-3
# A recorded value may differ from the recomputed one by the rounding of its digits.
_DIGITS = 1e-7


def recheck(problem: Problem, claim: Claim, eps: float | None, eps_abs: float | None = None) -> tuple[Result, bool]:
    """What the file's points prove, and whether the file is free of false claims."""
    problem, claim = _in_native_form(problem, claim)
    require_hyperbolic_near(problem, Result(Status.LIMIT, x=claim.x, dual=claim.dual or claim.farkas))
    verifier = Verifier(problem)
    with np.errstate(all="ignore"):
        point, outside = _as_point(verifier, claim, GapRule(verifier.sizes, *_tolerances(claim, eps, eps_abs)))
        proof = None
        if point.status != Status.OPTIMAL and claim.status in (None, Status.INFEASIBLE, Status.UNBOUNDED):
            proof = _as_certificate(Cleaner(verifier), verifier, claim, point)
    result = proof or point
    if proof is not None and claim.status in (None, proof.status):
        return proof, True
    fault = _false_verdict(claim, result, outside) or _false_record(claim, result)
    return (replace(result, message=fault), False) if fault else (result, True)


def _in_native_form(problem: Problem, claim: Claim) -> tuple[Problem, Claim]:
    """A quadratic objective is verified as it is, unless the file holds the dual of its cone and no tangent."""
    native = layout_of(problem).native(problem)
    if native.problem is problem or (claim.status != Status.INFEASIBLE and claim.dual and claim.dual.tangent is None):
        return problem, claim
    points = native.to_native(Result(Status.LIMIT, x=claim.x, dual=claim.dual, ray=claim.ray, centre=claim.centre))
    farkas = native.to_native(Result(Status.LIMIT, dual=claim.farkas)).dual
    return native.problem, replace(
        claim, x=points.x, dual=points.dual, ray=points.ray, centre=points.centre, farkas=farkas
    )


def _tolerances(claim: Claim, eps: float | None, eps_abs: float | None) -> tuple[float, float]:
    """Those that are given; else the file's own."""
    if not (eps or eps_abs):
        eps, eps_abs = (
            value if isinstance(value := claim.fields.get(key), float) and 0 < value < most else None
            for key, most in (("eps", 1.0), ("eps_abs", np.inf))
        )
    return eps or (0.0 if eps_abs else DEFAULT_EPS), eps_abs or 0.0


def _as_point(verifier: Verifier, claim: Claim, rule: GapRule) -> tuple[Result, bool]:
    """The findings, and whether x is plainly infeasible."""
    if str(claim.fields.get("method")).startswith("paper") and claim.centre is not None:
        direction = verifier.primal(claim.centre)
        rule.reference = direction.objective if direction.feasible else None
    result = Result(Status.LIMIT, message="the file's values prove no verdict")
    outside = False
    primal = None if claim.x is None else verifier.primal(claim.x)
    dual = None if claim.dual is None else verifier.dual(claim.dual)
    if primal:
        result = replace(result, objective=primal.objective, feasible=primal.feasible, primal_residual=primal.residual)
        outside = not primal.feasible and not (primal.absolute <= FEASIBILITY and primal.residual <= _PLAINLY_WRONG)
    if dual:
        result = replace(result, dual_residual=dual.residual, bound=dual.bound if dual.feasible else None)
    if primal and dual and dual.feasible:
        result = replace(result, gap=rule.gap(primal.objective, dual.bound))
        if verifier.optimal(primal, dual, rule.allowed(primal.objective, dual.bound)):
            result = replace(result, status=Status.OPTIMAL, message=lanczos_note(primal))
    return result, outside


def _as_certificate(cleaner: Cleaner, verifier: Verifier, claim: Claim, point: Result) -> Result | None:
    if claim.farkas is not None and (proof := cleaner.farkas_certificate(claim.farkas)) is not None:
        return Result(Status.INFEASIBLE, dual_residual=verifier.farkas_error(proof))
    if claim.ray is not None and point.feasible and cleaner.improving_ray(claim.ray) is not None:
        return Result(Status.UNBOUNDED, feasible=True, primal_residual=point.primal_residual)
    if claim.status is None and claim.x is not None and cleaner.improving_ray(claim.x) is not None:
        caveat = "" if point.feasible else "if it is feasible: this layout holds the ray, but no point"
        return Result(Status.UNBOUNDED, feasible=point.feasible, message=caveat)
    return None


def _false_verdict(claim: Claim, result: Result, outside: bool) -> str:
    """A verdict is false if its own proof fails, or if the file's values prove something else."""
    if claim.status == Status.OPTIMAL:
        false = outside or not (result.dual_residual or 0.0) <= _PLAINLY_WRONG
    elif claim.status == Status.INFEASIBLE:
        false = claim.farkas is not None or (result.feasible and not claim.of_integers)
    elif claim.status == Status.UNBOUNDED:
        false = claim.ray is not None or result.bound is not None or result.status == Status.INFEASIBLE
    else:
        is_point = claim.fields.get("feasible", claim.status is None)
        return "the point is not feasible" if outside and is_point else ""
    return f"the file claims {claim.status}, which its values do not prove" if false else ""


def _false_record(claim: Claim, result: Result) -> str:
    objective, bound = claim.fields.get("objective"), claim.fields.get("bound")
    if isinstance(objective, int | float) and (
        result.objective is None or relative_gap(result.objective, objective) > _DIGITS
    ):
        return f"the file records the objective {objective}, which its point does not have"
    if not isinstance(bound, int | float) or claim.fields.get("gap") is None:
        return ""
    if result.bound is None:
        holds = result.dual_residual is not None and result.dual_residual <= _PLAINLY_WRONG
    else:
        # Netting the multipliers of two limits can only tighten the bound that a file records.
        objective = result.objective
        closer = objective is not None and abs(objective - bound) >= abs(objective - result.bound)
        holds = closer or relative_gap(result.bound, bound) <= _DIGITS
    return "" if holds else f"the file records the bound {bound}, which its dual does not give"
