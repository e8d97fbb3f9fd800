"""From a problem to its whole answer: the solve, and then the proof of what it found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.options import Options
from hfsolve.problem import Problem
from hfsolve.proving.budget import Budget
from hfsolve.proving.prover import Prover
from hfsolve.result import Result, notes
from hfsolve.routes.driver import plan_for, run
from hfsolve.status import Status
from hfsolve.supervision.limits import Limits
from hfsolve.supervision.supervisor import Hooks
from hfsolve.verify import Verifier
from hfsolve.verify.noise import NOISE_NOTE, is_noise, without_conflict, without_noise

# In the seconds of a nominal core. By default each side's proof may take this share of the solve, with its start-up.
_PROOF_SHARE, _START_UP = 0.1, 0.4
# Where that model of the work is far off, the clock ends a default proof: after this share of the solve's real time.
_MOST_PROOF_SHARE = 0.3
# Under `prove`, each way of proving and each further solve may take so many times the solve, and at least so long.
_THOROUGH_MULTIPLE, _LEAST_THOROUGH_SECONDS = 10, 20.0
_MOST_LOOSENINGS = 4


def answer(problem: Problem, options: Options, hooks: Hooks, start: Result | None = None) -> Result:
    limits = Limits(options, hooks.interrupt)

    def finish(result: Result, work: float) -> Result:
        return _proved(problem, options, hooks, limits, _despite_noise(problem, options, hooks, limits, result), work)

    return run(problem, options, hooks, start, finish)


def _despite_noise(problem: Problem, options: Options, hooks: Hooks, limits: Limits, result: Result) -> Result:
    """A problem that fails only by rounding noise is solved again without it."""
    if result.status not in (Status.INFEASIBLE, Status.STALLED):
        return result
    cleaned = without_noise(problem)
    judged, latest = cleaned or problem, result
    for _ in range(_MOST_LOOSENINGS):
        if cleaned is not None:
            left = None if options.time_limit is None else max(options.time_limit - limits.seconds, 0.0)
            latest = run(cleaned, replace(options, time_limit=left), Hooks(interrupt=hooks.interrupt))
        if latest.status != Status.INFEASIBLE or latest.dual is None:
            break
        if (cleaned := without_conflict(cleaned or problem, latest.dual)) is None:
            break
    if latest.x is None or latest.status not in (Status.OPTIMAL, Status.UNBOUNDED):
        return result
    with np.errstate(all="ignore"):
        check = Verifier(judged).primal(latest.x)
    if not check.feasible or not is_noise(problem, judged, latest.x):
        return result
    return replace(latest, primal_residual=check.residual, message=notes(NOISE_NOTE, latest.message))


def _proved(problem: Problem, options: Options, hooks: Hooks, limits: Limits, result: Result, work: float) -> Result:
    """`work` is what the solve took on a nominal core."""
    eps, eps_abs = options.tolerances

    def allowed_gap(objective: float) -> float:
        return max(eps * max(abs(objective), 1.0), eps_abs)

    if not options.prove:
        end = limits.seconds + _MOST_PROOF_SHARE * (limits.seconds + 2 * _START_UP)
        budget = Budget(
            _PROOF_SHARE * (work + _START_UP), " without --prove", limits.overdue, lambda: limits.seconds > end
        )
        prover = Prover(problem, budget, False, allowed_gap, exact_seconds=_PROOF_SHARE * work)
        prover.prove_result(result)
        return prover.completed(result)

    from hfsolve.proving.escalation import Escalation  # other solves need not load it

    seconds = max(_THOROUGH_MULTIPLE * work, _LEAST_THOROUGH_SECONDS)
    prover = Prover(
        problem, Budget(seconds, "", limits.outside_stop), True, allowed_gap, exact_seconds=seconds / _THOROUGH_MULTIPLE
    )

    def solve_again(related: Problem, eps: float | None, eps_abs: float | None) -> Result:
        left = seconds if options.time_limit is None else min(seconds, (options.time_limit - limits.seconds) / 2)
        if left <= 0 or limits.outside_stop():
            return Result(Status.LIMIT)
        settings = Options(eps, "primal-dual", "auto", options.threads, left, None, eps_abs, options.memory_limit)
        if not any(leg.seconds < seconds for leg in plan_for(related, settings).legs):
            settings = replace(settings, method="auto")
        return run(related, settings, Hooks(interrupt=hooks.interrupt))

    prover.prove_result(result)
    Escalation(prover, result, options.accuracy, solve_again).run()
    prover.resume()
    return replace(prover.completed(result), certificates=prover.certificates)
