"""Judge a solution file by the rules of a solve. A false claim refutes it; points that prove too little do not."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hfsolve.api.proof import AllowedGap, escalate, reconciled, thorough_prover
from hfsolve.formats.layout import NativeForm, layout_of
from hfsolve.model.options import DEFAULT_EPS, Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point, Result, notes
from hfsolve.model.status import Status
from hfsolve.proof_check.balls import CountWork
from hfsolve.proof_check.check import Certificate
from hfsolve.proof_search.budget import Budget
from hfsolve.proof_search.prover import DUAL, FARKAS, PRIMAL, RAY, Prover
from hfsolve.proof_search.stored import certificate_of
from hfsolve.routes.driver import run
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.fields import Claim
from hfsolve.solutions.records import INFINITE
from hfsolve.termination.incumbent import Incumbent
from hfsolve.termination.limits import Limits
from hfsolve.termination.status import REFUTED_NOTE
from hfsolve.termination.supervisor import Hooks
from hfsolve.verify import FEASIBILITY, GapRule, Verifier, relative_gap
from hfsolve.verify.far_rows import far_rows, relaxed, violated_rows
from hfsolve.verify.hyperbolicity import require_hyperbolic_near
from hfsolve.verify.noise import NOISE_NOTE, is_noise, without_noise

# Other tools hold absolute tolerances. A residual below this is theirs to allow, and no false claim.
_PLAINLY_WRONG = 1e-3
# A recorded value may differ from the recomputed one by the rounding of its digits.
_DIGITS = 1e-7
# On a nominal core: for proving a side from the file's points; and the least that its solve is taken to have cost.
_QUICK_SECONDS, _LEAST_WORK = 2.0, 6.0
_WITHOUT_VERDICT = (Status.LIMIT, Status.STALLED, Status.INTERRUPTED)


def recheck(
    problem: Problem, claim: Claim, eps: float | None, eps_abs: float | None = None, prove: bool = False
) -> tuple[Result, bool]:
    """What the file's points prove, and whether the file is free of false claims."""
    form = layout_of(problem).native(problem)
    native = _in_native_form(form, claim)
    tolerances = _tolerances(claim, eps, eps_abs)
    # A quadratic objective is measured as it is, unless the file holds the dual of its cone and no tangent.
    has_cone_dual = claim.status != Status.INFEASIBLE and claim.dual is not None and claim.dual.tangent is None
    result, honest = _judged(*((problem, claim) if has_cone_dual else (form.problem, native)), tolerances)
    near = _near(form.problem, native)
    rule = GapRule(Verifier(near).objective_size, *tolerances)
    allowed_gap = rule.allowed_at
    result, fault = _enclosed(form.problem, near, native, result, allowed_gap, prove, honest)
    if not honest:
        return result, False
    if result.status == Status.LIMIT and _is_proved_optimal(result, allowed_gap):
        result = replace(result, status=Status.OPTIMAL, message="")
    result = reconciled(result, problem.sign, None if _is_papers(claim) else allowed_gap)
    if result.message.endswith(REFUTED_NOTE):
        return replace(result, status=Status.LIMIT), not fault and claim.status in (None, *_WITHOUT_VERDICT)
    return (replace(result, message=fault), False) if fault else (result, True)


def _is_proved_optimal(result: Result, allowed_gap: AllowedGap) -> bool:
    """A proof settles what the estimated effect of the residuals leaves open."""
    if not result.feasible or result.objective is None or result.bound is None:
        return False
    allowed = allowed_gap(result.objective)
    return all(side is not None and abs(side - result.objective) <= allowed for side in result.enclosure)


def _in_native_form(form: NativeForm, claim: Claim) -> Claim:
    points = form.to_native(Result(Status.LIMIT, x=claim.x, dual=claim.dual, ray=claim.ray, centre=claim.centre))
    farkas = form.to_native(Result(Status.LIMIT, dual=claim.farkas)).dual
    return replace(claim, x=points.x, dual=points.dual, ray=points.ray, centre=points.centre, farkas=farkas)


def _near(problem: Problem, claim: Claim) -> Problem:
    """Without the far rows that the file's points neither violate nor rest on."""
    rows = far_rows(problem)
    rays = [claim.ray, claim.x] if claim.status is None else [claim.ray]
    for ray in rays:
        rows = rows & ~violated_rows(problem, rows, Result(Status.LIMIT, x=claim.x, ray=ray))
    for dual in filter(None, (claim.dual, claim.farkas)):
        rows = rows & (dual.z == 0)
    return relaxed(problem, rows)


def _judged(problem: Problem, claim: Claim, tolerances: tuple[float, float]) -> tuple[Result, bool]:
    problem = _near(problem, claim)
    require_hyperbolic_near(problem, Result(Status.LIMIT, x=claim.x, dual=claim.dual or claim.farkas))
    result, honest = _measured(problem, claim, tolerances)
    is_unsettled = claim.status in (None, Status.OPTIMAL, Status.UNBOUNDED) and result.status == Status.LIMIT
    if (
        is_unsettled
        and claim.x is not None
        and not problem.has_criteria
        and (cleaned := without_noise(problem))
        and is_noise(problem, cleaned, claim.x)
    ):
        again, holds = _measured(cleaned, claim, tolerances)
        if holds and again.status != Status.LIMIT:
            return replace(again, message=notes(NOISE_NOTE, again.message)), True
    return result, honest


def _enclosed(
    problem: Problem, near: Problem, claim: Claim, result: Result, allowed_gap: AllowedGap, prove: bool, honest: bool
) -> tuple[Result, str]:
    """With the enclosure that is proved afresh; and the fault of a recorded one that is not.

    The file's certificates come first, and then its points. Only a recorded side is worth solving again for.
    """
    options = Options()
    limits = Limits(options, None)
    seconds = claim.fields.get("seconds")
    work = max(seconds, _LEAST_WORK) if isinstance(seconds, float) else _LEAST_WORK
    thorough = thorough_prover(problem, work, limits, allowed_gap)
    prover = thorough if prove else Prover(problem, Budget(_QUICK_SECONDS, " without --prove"), False, allowed_gap)
    try:
        for kind, fields in (claim.fields.get("certificates") or {}).items():
            prover.attempt(kind, partial(_stored, fields), Budget(np.inf))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError("the solution's 'certificates' do not fit the problem") from None
    points = replace(result, x=claim.x, dual=claim.dual, ray=claim.ray, centre=claim.centre)
    if result.status == Status.INFEASIBLE:
        points = replace(points, dual=claim.farkas)
    elif result.status == Status.UNBOUNDED and claim.ray is None and result.x is not None:
        points = replace(points, x=result.x[: problem.variables], ray=claim.x)
    if not prover.is_settled:
        prover.prove_result(points)
    targets = prover.targets = _recorded_sides(problem, claim)
    if targets and honest and not prover.is_settled and not prover.excludes_a_target:
        prover = prover.continued_by(thorough)
        prover.prove_result(points)
        if not problem.has_criteria:
            escalate(prover, near, points, replace(options, eps=min(max(result.gap or 0.0, 1e-9), DEFAULT_EPS)), limits)
    result = prover.completed(result)
    recorded = f"the file records the enclosure {claim.fields.get('enclosure')}"
    if targets and not prover.is_settled:
        cause = "excludes the optimum" if prover.excludes_a_target else "cannot be proved again"
        return result, f"{recorded}, which {cause}"
    if targets and claim.fields.get("proved_for") not in (None, result.proved_for):
        return result, f"{recorded} for {claim.fields['proved_for']}, but it is proved for {result.proved_for}"
    return result, ""


def _stored(fields: Any, _: CountWork) -> Certificate:
    return certificate_of(fields)


def _recorded_sides(problem: Problem, claim: Claim) -> dict[str, float]:
    """The bound that each kind of claim must reach, for the recorded enclosure to hold."""
    recorded = claim.fields.get("enclosure") or [None, None]
    is_pair = isinstance(recorded, list) and len(recorded) == 2
    if not (is_pair and all(side is None or (type(side) in (int, float) and side == side) for side in recorded)):
        raise InputError("the solution's 'enclosure' is no pair of numbers or nulls")
    sign = int(problem.sign)
    dual, primal = (
        None if side is None else math.inf * (1 if side > 0 else -1) if abs(side) >= INFINITE else side
        for side in recorded[::sign]
    )
    targets = {}
    if dual is not None and sign * dual > -math.inf:
        targets[FARKAS if math.isinf(dual) else DUAL] = dual
    if primal is not None and sign * primal < math.inf:
        targets |= {RAY: primal, PRIMAL: -primal} if math.isinf(primal) else {PRIMAL: primal}
    return targets


def _measured(problem: Problem, claim: Claim, tolerances: tuple[float, float]) -> tuple[Result, bool]:
    incumbent = Incumbent(problem, *tolerances)
    with np.errstate(all="ignore"):
        result, outside = _as_point(incumbent, claim)
        if result.status != Status.OPTIMAL and claim.status in (None, Status.INFEASIBLE, Status.UNBOUNDED):
            proof = _as_certificate(incumbent, claim)
            if proof is not None and claim.status in (None, proof.status):
                return proof, True
            result = proof or result
    fault = _false_verdict(claim, result, outside) or _false_record(claim, result, incumbent.verifier)
    return (replace(result, message=fault), False) if fault else (result, True)


def _is_papers(claim: Claim) -> bool:
    return str(claim.fields.get("method")).startswith("paper")


def _tolerances(claim: Claim, eps: float | None, eps_abs: float | None) -> tuple[float, float]:
    """Those that are given; else the file's own."""
    if not (eps or eps_abs):
        eps, eps_abs = (
            value if isinstance(value := claim.fields.get(key), float) and 0 < value < most else None
            for key, most in (("eps", 1.0), ("eps_abs", np.inf))
        )
    return eps or (0.0 if eps_abs else DEFAULT_EPS), eps_abs or 0.0


def _as_point(incumbent: Incumbent, claim: Claim) -> tuple[Result, bool]:
    """The findings, and whether x is plainly infeasible."""
    verifier, rule = incumbent.verifier, incumbent.rule
    if _is_papers(claim) and claim.centre is not None:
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
    incumbent.keep(primal, dual)
    if (verdict := incumbent.verdict(is_last=True)) is not None:
        result = replace(result, status=verdict.status, message=verdict.message)
    return result, outside


def _as_certificate(incumbent: Incumbent, claim: Claim) -> Result | None:
    """A layout without a status holds a ray in the place of its point."""
    ray = claim.x if claim.ray is None and claim.status is None else claim.ray
    incumbent.submit(Point(ray, claim.farkas, ray=True), only_exact=False)
    if incumbent.ray is not None and claim.ray is None:  # without a feasible point, it could as well be infeasible
        problem = incumbent.problem
        found = run(problem.rewritten(c=0 * problem.c, P=None, offset=0.0), Options(), Hooks())
        incumbent.submit(Point(found.x), only_exact=False)
    if (verdict := incumbent.verdict()) is not None and verdict.status != Status.OPTIMAL:
        return verdict
    if incumbent.ray is not None and claim.status is None:
        return Result(Status.LIMIT, message="the file holds a ray, but no feasible point was found")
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
