"""From a problem to its whole answer: the solve, a second one if rounding noise spoilt it, and the proof."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result, notes
from hfsolve.model.status import Status
from hfsolve.proving.budget import Budget
from hfsolve.proving.prover import Prover
from hfsolve.routes.driver import plan_for, run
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
# Up to this many nonzeros, noise is suspected as soon as one route stalls.
_SMALL_PROBLEM = 5000


def answer(problem: Problem, options: Options, hooks: Hooks, start: Result | None = None) -> Result:
    return run(problem, options, hooks, start, _Conclusion(problem, options, hooks))


class _Conclusion:
    def __init__(self, problem: Problem, options: Options, hooks: Hooks) -> None:
        self._problem = problem
        self._options = options
        self._hooks = Hooks(interrupt=hooks.interrupt)
        self._limits = Limits(options, hooks.interrupt)
        self._prover: Prover | None = None

    def __call__(self, result: Result, work: float) -> Result:
        self._result = result
        self._result = self._despite_noise(result)
        self._prove_thoroughly(work) if self._options.prove else self._prove_quickly(work)
        return self.so_far()

    def so_far(self) -> Result:
        if self._prover is None:
            return replace(self._result, unproved="the proof was stopped before it began")
        result = self._reconciled(self._prover.completed(self._result))
        return replace(result, certificates=dict(self._prover.certificates)) if self._options.prove else result

    def _allowed_gap(self, objective: float) -> float:
        eps, eps_abs = self._options.tolerances
        return max(eps * max(abs(objective), 1.0), eps_abs)

    def _seconds_left(self) -> float:
        limit = self._options.time_limit
        return np.inf if limit is None else max(limit - self._limits.seconds, 0.0)

    @cached_property
    def _cleaned(self) -> Problem | None:
        return without_noise(self._problem)

    def _solved(self, problem: Problem) -> Result:
        return run(problem, replace(self._options, time_limit=self._seconds_left()), self._hooks)

    @cached_property
    def _without_noise(self) -> Result | None:
        return None if self._cleaned is None else self._solved(self._cleaned)

    def rescue(self) -> Result | None:
        return self._accepted(self._without_noise) if self._problem.nonzeros <= _SMALL_PROBLEM else None

    def _despite_noise(self, result: Result) -> Result:
        """A problem that fails only by rounding noise is solved again without it."""
        if result.status not in (Status.INFEASIBLE, Status.STALLED):
            return result
        problem: Problem | None = self._cleaned or self._problem
        latest = self._without_noise or result
        for _ in range(_MOST_LOOSENINGS):
            if problem is not None and latest.status == Status.INFEASIBLE and latest.dual is not None:
                problem = without_conflict(problem, latest.dual)
                latest = latest if problem is None else self._solved(problem)
        return self._accepted(latest) or result

    def _accepted(self, result: Result | None) -> Result | None:
        """The verdict on changed data, if its point shows that the changes were only noise."""
        if result is None or result.x is None or result.status not in (Status.OPTIMAL, Status.UNBOUNDED):
            return None
        judged = self._cleaned or self._problem
        check = Verifier(judged).primal(result.x)
        if not check.feasible or not is_noise(self._problem, judged, result.x):
            return None
        return replace(result, primal_residual=check.residual, message=notes(NOISE_NOTE, result.message))

    def _prove_quickly(self, work: float) -> None:
        limits = self._limits
        end = limits.seconds + _MOST_PROOF_SHARE * (limits.seconds + 2 * _START_UP)
        budget = Budget(
            _PROOF_SHARE * (work + _START_UP), " without --prove", limits.overdue, lambda: limits.seconds > end
        )
        self._prover = Prover(self._problem, budget, False, self._allowed_gap, exact_seconds=_PROOF_SHARE * work)
        self._prover.prove_result(self._result)

    def _prove_thoroughly(self, work: float) -> None:
        from hfsolve.proving.escalation import Escalation  # other solves need not load it

        options = self._options
        seconds = max(_THOROUGH_MULTIPLE * work, _LEAST_THOROUGH_SECONDS)

        def solve_again(related: Problem, eps: float | None, eps_abs: float | None) -> Result:
            if self._limits.outside_stop():
                return Result(Status.LIMIT)
            limit = min(seconds, self._seconds_left() / 2)
            settings = Options(eps, "primal-dual", "auto", options.threads, limit, None, eps_abs, options.memory_limit)
            if not any(leg.seconds < seconds for leg in plan_for(related, settings).legs):
                settings = replace(settings, method="auto")
            return run(related, settings, self._hooks)

        budget = Budget(seconds, "", self._limits.overdue)
        self._prover = Prover(self._problem, budget, True, self._allowed_gap, seconds / _THOROUGH_MULTIPLE)
        self._prover.prove_result(self._result)
        Escalation(self._prover, self._result, options.accuracy, solve_again).run()
        self._prover.resume()

    def _reconciled(self, result: Result) -> Result:
        """A proof overrules the verifier's tolerances, unless the verdict is knowingly that of data without noise."""
        sign = self._problem.sign
        dual, primal = result.enclosure[:: int(sign)]
        if NOISE_NOTE in result.message:
            return result
        if result.bound is not None and primal is not None and sign * result.bound > sign * primal:
            result = replace(result, bound=primal if np.isfinite(primal) else None)
        if result.status == Status.OPTIMAL and result.objective is not None and self._options.method != "paper":
            beyond = [
                sign * way * (side - result.objective) for side, way in ((dual, 1), (primal, -1)) if side is not None
            ]
            is_refuted = max(beyond, default=0.0) > self._allowed_gap(result.objective)
        else:
            feasible, bounded = (
                side is not None and sign * way * side < np.inf for side, way in ((primal, 1), (dual, -1))
            )
            is_refuted = {Status.INFEASIBLE: feasible, Status.UNBOUNDED: bounded}.get(result.status, False)
        if not is_refuted:
            return result
        return replace(
            result,
            status=Status.STALLED,
            message=f"the points pass for {result.status}, but the enclosure refutes that",
        )
