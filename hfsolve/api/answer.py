"""From a problem to its whole answer: the solve, more if far rows or rounding noise spoilt it, and the proof."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from threading import Event

from hfsolve.api.proof import escalate, quick_prover, reconciled, thorough_prover
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result, notes
from hfsolve.model.status import Status
from hfsolve.proof_search.prover import Prover
from hfsolve.routes.driver import run
from hfsolve.runtime.arguments import wrong_type
from hfsolve.termination.limits import Limits
from hfsolve.termination.supervisor import Hooks
from hfsolve.verify import GapRule, Verifier
from hfsolve.verify.far_rows import far_rows, relaxed, violated_rows, without_multipliers
from hfsolve.verify.noise import NOISE_NOTE, is_noise, without_conflict, without_noise

_MOST_LOOSENINGS = 4
# Up to this many nonzeros, noise is suspected as soon as one route stalls.
_SMALL_PROBLEM = 5000


def answer(problem: Problem, options: Options, hooks: Hooks, start: Result | None = None) -> Result:
    interrupt = _Interrupt(hooks.interrupt)
    conclusion = _Conclusion(problem.afresh(), options, interrupt)
    try:
        return run(conclusion.problem, options, hooks, start, conclusion)
    finally:
        interrupt.set()  # a proof that nobody waits for any more must not go on


class _Interrupt(Event):
    """It is also set when the caller's is."""

    def __init__(self, callers: Event | None) -> None:
        super().__init__()
        if not (callers is None or hasattr(callers, "is_set")):
            raise wrong_type("interrupt", "a threading.Event", callers)
        self._callers = callers

    def is_set(self) -> bool:
        return super().is_set() or (self._callers is not None and self._callers.is_set())


class _Conclusion:
    """`problem` is the whole one without the far rows that no answer has met."""

    def __init__(self, whole: Problem, options: Options, interrupt: Event) -> None:
        self._whole = whole
        self._far_rows = far_rows(whole)
        self.problem = relaxed(whole, self._far_rows)
        self._options = options
        self._limits = Limits(options, interrupt)
        self._prover: Prover | None = None

    def __call__(self, result: Result, work: float, rule: GapRule) -> Result:
        rule = copy.copy(rule)
        rule.reference = None  # a proof is held to the gap, and not to the paper's ratio
        self._allowed_gap = rule.allowed_at
        self._result = result
        self._result = self._within_far_rows(self._despite_noise(result))
        new_prover = thorough_prover if self._options.prove else quick_prover
        self._prover = new_prover(self._whole, work, self._limits, self._allowed_gap)
        self._prover.prove_result(self._result)
        if self._options.prove and not self.problem.has_criteria:
            escalate(self._prover, self.problem, self._result, self._options, self._limits)
        return self.so_far()

    def so_far(self) -> Result:
        if self._prover is None:
            result = replace(self._result, unproved="the proof was stopped before it began")
            if violated_rows(self._whole, self._far_rows, result).any():
                return Result(Status.LIMIT, message="the solve was stopped", unproved=result.unproved)
            return result
        allowed_gap = None if self._options.method == "paper" else self._allowed_gap
        result = reconciled(self._prover.completed(self._result), self.problem.sign, allowed_gap)
        return replace(result, certificates=dict(self._prover.certificates)) if self._options.prove else result

    def _within_far_rows(self, result: Result) -> Result:
        while (violated := violated_rows(self._whole, self._far_rows, result)).any():
            left = self._far_rows & ~violated
            self.problem = relaxed(self._whole, left)
            result = self._result = self._solved(self.problem)
            self._far_rows = left
        return without_multipliers(result, self._far_rows)

    @cached_property
    def _cleaned(self) -> Problem | None:
        return None if self.problem.has_criteria else without_noise(self.problem)

    def _solved(self, problem: Problem) -> Result:
        options = replace(self._options, time_limit=self._limits.clock.seconds_left)
        return run(problem, options, Hooks(interrupt=self._limits.interrupt))

    @cached_property
    def _without_noise(self) -> Result | None:
        return None if self._cleaned is None else self._solved(self._cleaned)

    def rescue(self) -> Result | None:
        return self._accepted(self._without_noise) if self.problem.nonzeros <= _SMALL_PROBLEM else None

    def _despite_noise(self, result: Result) -> Result:
        """A problem that fails only by rounding noise is solved again without it."""
        if result.status not in (Status.INFEASIBLE, Status.STALLED) or self.problem.has_criteria:
            return result
        problem: Problem | None = self._cleaned or self.problem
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
        judged = self._cleaned or self.problem
        check = Verifier(judged).primal(result.x)
        if not check.feasible or not is_noise(self.problem, judged, result.x):
            return None
        return replace(result, primal_residual=check.residual, message=notes(NOISE_NOTE, result.message))
