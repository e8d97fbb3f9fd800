"""The proof of a result: how much work it may take, and what it means for the status."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.proof_search.budget import Budget
from hfsolve.proof_search.prover import Prover
from hfsolve.routes.driver import plan_for, run
from hfsolve.termination.limits import Limits
from hfsolve.termination.status import REFUTED_NOTE, is_refuted_by_proof
from hfsolve.termination.supervisor import Hooks
from hfsolve.verify.noise import NOISE_NOTE

# From an objective to the difference that counts as optimal there.
AllowedGap = Callable[[float], float]

# In the seconds of a nominal core. By default each side's proof may take this share of the solve, with its start-up.
_PROOF_SHARE, _START_UP = 0.1, 0.4
# Designs are solved in loops, in a few hundredths of a second each, so there the start-up counts for less.
_CRITERIA_START_UP = 0.02
# Under `prove`, each way of proving and each further solve may take so many times the solve, and at least so long.
_THOROUGH_MULTIPLE, _LEAST_THOROUGH_SECONDS = 10, 20.0


def quick_prover(problem: Problem, work: float, limits: Limits, allowed_gap: AllowedGap) -> Prover:
    start_up = _CRITERIA_START_UP if problem.has_criteria else _START_UP
    budget = Budget(_PROOF_SHARE * (work + start_up), " without --prove", limits.overdue)
    return Prover(problem, budget, False, allowed_gap, exact_seconds=_PROOF_SHARE * work)


def thorough_prover(problem: Problem, work: float, limits: Limits, allowed_gap: AllowedGap) -> Prover:
    seconds = max(_THOROUGH_MULTIPLE * work, _LEAST_THOROUGH_SECONDS)
    return Prover(problem, Budget(seconds, "", limits.overdue), True, allowed_gap, seconds / _THOROUGH_MULTIPLE)


def escalate(prover: Prover, problem: Problem, result: Result, options: Options, limits: Limits) -> None:
    """Prove from related problems, once the result's own points have been tried."""
    from hfsolve.proof_search.escalation import Escalation  # other solves need not load it

    def solve_again(related: Problem, eps: float | None, eps_abs: float | None) -> Result:
        if limits.outside_stop():
            return Result(Status.LIMIT)
        limit = limits.clock.seconds_left / 2
        settings = Options(eps, "primal-dual", "auto", options.threads, limit, None, eps_abs, options.memory_limit)
        settings = replace(settings, work_limit=prover.seconds)
        if not any(stage.seconds < prover.seconds for stage in plan_for(related, settings).stages):
            settings = replace(settings, method="auto")
        return run(related, settings, Hooks(interrupt=limits.interrupt))

    Escalation(prover, problem, result, options.accuracy, solve_again, lambda: limits.overdue() is not None).run()
    prover.resume()


def reconciled(result: Result, sign: float, allowed_gap: AllowedGap | None) -> Result:
    """A proof overrules the verifier's tolerances, unless the verdict is knowingly that of data without noise.

    Without `allowed_gap`, `optimal` says nothing about the objective's distance from the optimum.
    """
    primal = result.enclosure[sign > 0]
    if NOISE_NOTE in result.message:
        return result
    if result.bound is not None and primal is not None and sign * result.bound > sign * primal:
        result = replace(result, bound=primal if math.isfinite(primal) else None)
    gap = math.inf if allowed_gap is None or result.objective is None else allowed_gap(result.objective)
    if not is_refuted_by_proof(result.status, result.objective, result.enclosure, sign, gap):
        return result
    return replace(result, status=Status.STALLED, message=f"the points pass for {result.status}, {REFUTED_NOTE}")
