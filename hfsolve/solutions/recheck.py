"""Judge a solution file by the verifier alone. A false claim refutes it; a missing or weak proof does not."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hfsolve.formats.layout import layout_of
from hfsolve.model.options import DEFAULT_EPS
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result, notes
from hfsolve.model.status import Status
from hfsolve.proving.budget import Budget
from hfsolve.proving.prover import Prover
from hfsolve.proving.stored import certificate_of
from hfsolve.rigorous.balls import Spend
from hfsolve.rigorous.check import Certificate
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.fields import Claim
from hfsolve.solutions.records import INFINITE
from hfsolve.verify import FEASIBILITY, GapRule, Verifier, relative_gap
from hfsolve.verify.cleaning import Cleaner
from hfsolve.verify.hyperbolicity import require_hyperbolic_near
from hfsolve.verify.noise import NOISE_NOTE, is_noise, without_noise
from hfsolve.verify.verifier import lanczos_note

# Other tools hold absolute tolerances. A residual below this is theirs to allow, and no false claim.
_PLAINLY_WRONG = 1e-3
# A recorded value may differ from the recomputed one by the rounding of its digits.
_DIGITS = 1e-7
# On a nominal core: for proving a side from the file's points; and under `prove`, for each way of doing so.
_QUICK_SECONDS, _THOROUGH_SECONDS = 2.0, 60.0


def recheck(
    problem: Problem, claim: Claim, eps: float | None, eps_abs: float | None = None, prove: bool = False
) -> tuple[Result, bool]:
    """What the file's points prove, and whether the file is free of false claims."""
    problem, claim = _in_native_form(problem, claim)
    require_hyperbolic_near(problem, Result(Status.LIMIT, x=claim.x, dual=claim.dual or claim.farkas))
    result, honest = _measured(problem, claim, eps, eps_abs)
    is_unsettled = claim.status in (None, Status.OPTIMAL, Status.UNBOUNDED) and result.status == Status.LIMIT
    if (
        is_unsettled
        and claim.x is not None
        and (cleaned := without_noise(problem))
        and is_noise(problem, cleaned, claim.x)
    ):
        again, holds = _measured(cleaned, claim, eps, eps_abs)
        if holds and again.status != Status.LIMIT:
            result, honest = replace(again, message=notes(NOISE_NOTE, again.message)), True
    result = _enclosed(problem, claim, result, max(_tolerances(claim, eps, eps_abs)), prove)
    if honest and (fault := _false_enclosure(claim, result)):
        return replace(result, message=fault), False
    return result, honest


def _enclosed(problem: Problem, claim: Claim, result: Result, eps: float, prove: bool) -> Result:
    """From the file's certificates, and from its points where those prove nothing."""
    budget = Budget(_THOROUGH_SECONDS) if prove else Budget(_QUICK_SECONDS, " without --prove")
    prover = Prover(problem, budget, prove, lambda value: eps * max(abs(value), 1.0))
    stored = claim.fields.get("certificates") or {}
    try:
        for kind, fields in stored.items():
            prover.attempt(kind, partial(_stored, fields), Budget(np.inf))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError("the solution's 'certificates' do not fit the problem") from None
    dual = claim.farkas if result.status == Status.INFEASIBLE else claim.dual
    if not prover.is_settled:
        prover.prove_result(Result(result.status, x=claim.x, dual=dual, ray=claim.ray, centre=claim.centre))
    return prover.completed(result)


def _stored(fields: Any, _: Spend) -> Certificate:
    return certificate_of(fields)


def _false_enclosure(claim: Claim, result: Result) -> str:
    """A recorded side is false if the proved other side lies beyond it."""
    recorded = claim.fields.get("enclosure")
    if not (isinstance(recorded, list) and len(recorded) == 2):
        return ""
    pairs = (recorded[0], result.enclosure[1]), (result.enclosure[0], recorded[1])
    numbers: list[Any] = [pair for pair in pairs if all(isinstance(side, int | float) for side in pair)]
    is_false = any(min(lower, INFINITE) > max(upper, -INFINITE) for lower, upper in numbers)
    return f"the file records the enclosure {recorded}, which excludes the optimum" if is_false else ""


def _measured(problem: Problem, claim: Claim, eps: float | None, eps_abs: float | None) -> tuple[Result, bool]:
    verifier = Verifier(problem)
    with np.errstate(all="ignore"):
        point, outside = _as_point(verifier, claim, GapRule(verifier.sizes, *_tolerances(claim, eps, eps_abs)))
        proof = None
        if point.status != Status.OPTIMAL and claim.status in (None, Status.INFEASIBLE, Status.UNBOUNDED):
            proof = _as_certificate(Cleaner(verifier), verifier, claim, point)
    result = proof or point
    if proof is not None and claim.status in (None, proof.status):
        return proof, True
    fault = _false_verdict(claim, result, outside) or _false_record(claim, result, verifier)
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
        result = replace(
            result, dual_residual=dual.residual, bound=verifier.charged_bound(primal, dual) if dual.feasible else None
        )
    if primal and dual and dual.feasible:
        result = replace(result, gap=rule.gap(primal.objective, verifier.charged_bound(primal, dual)))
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


def _false_record(claim: Claim, result: Result, verifier: Verifier) -> str:
    objective, bound = claim.fields.get("objective"), claim.fields.get("bound")
    if isinstance(objective, int | float) and (
        result.objective is None or relative_gap(result.objective, objective) > _DIGITS
    ):
        return f"the file records the objective {objective}, which its point does not have"
    if not isinstance(bound, int | float) or claim.fields.get("gap") is None:
        return ""
    if result.bound is None or claim.dual is None:
        holds = result.dual_residual is not None and result.dual_residual <= _PLAINLY_WRONG
    else:
        # A weaker bound is no false claim, and release 0.1 recorded the dual's value without its residuals' effect.
        value = verifier.dual(claim.dual).bound
        holds = verifier.problem.sign * (bound - value) <= 0 or relative_gap(value, bound) <= _DIGITS
    return "" if holds else f"the file records the bound {bound}, which its dual does not give"
