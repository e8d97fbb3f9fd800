"""Decide which of the splitting's points the verifier is shown, and when."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.programs.packed import PackedProgram
from hfsolve.routes.common.attempts import HARMLESS_VIOLATION, violations_add_up
from hfsolve.routes.splitting.sides import Candidate, Side
from hfsolve.termination.context import SolverContext

# The gap to end at, in allowed ones. The rest is the verifier's allowance for residuals.
FINISH = 0.97
# A point outside its cone is submitted if its violations cost less than this, and the verifier may then accept it.
_NEGLIGIBLE = 0.05
# After a submission in vain the iterations grow by such a factor: for feasible points, and for those outside.
_REST, _REST_OUTSIDE = 1.3, 1.06


class ResidualCheck(NamedTuple):
    """A row for each side, and a column for each piece. `prices` tell what a unit of margin costs, in allowed gaps."""

    least: Array
    prices: Array
    gap: float
    allowed: float

    @property
    def costs(self) -> Array:
        """Of each side's violations."""
        return (np.maximum(-self.least, 0.0) * self.prices).sum(axis=1)


class Submissions:
    def __init__(
        self, program: PackedProgram, context: SolverContext, sides: tuple[Side, Side], has_successor: bool
    ) -> None:
        self._program = program
        self._context = context
        self._sides = sides
        # Newton's steps, if they follow, would remove small violations at little cost.
        self.is_safeguarded = has_successor and violations_add_up(context.problem, program.self_dual)
        self._next_submission = 0.0
        self._submitted: list[Candidate | None] = [None, None]

    def try_to_finish(self, latest: list[Candidate], check: ResidualCheck, steps: int) -> None:
        primal, dual = self._sides
        self._context.preview(primal.value if primal.best else None, -dual.value if dual.best else None)
        if primal.value + dual.value <= FINISH * check.allowed:
            self.submit_best()
            # The verifier disagrees, or now asks for a smaller gap.
            if self._context.allowed_gap(primal.value) >= FINISH * check.allowed and steps >= self._next_submission:
                self._next_submission = steps * _REST
                for side in self._sides:
                    side.forget_best()
            return
        # A side with no interior can only come near its cone.
        outside = [
            side.interior is None and cost < _NEGLIGIBLE for side, cost in zip(self._sides, check.costs, strict=True)
        ]
        chosen = [own if near else side.best for side, own, near in zip(self._sides, latest, outside, strict=True)]
        gap = sum(np.inf if own is None else side.cost(own) for side, own in zip(self._sides, chosen, strict=True))
        if any(outside) and abs(gap) <= check.allowed and steps >= self._next_submission:
            self._next_submission = steps * _REST_OUTSIDE
            self.submit(chosen)

    def submit(self, candidates: list[Candidate | None]) -> None:
        for index, (side, candidate) in enumerate(zip(self._sides, candidates, strict=True)):
            if candidate is not None and candidate is not self._submitted[index]:
                self._submitted[index] = candidate
                is_doubtful = (
                    self.is_safeguarded and not side.is_dual and self._violation(candidate) > HARMLESS_VIOLATION
                )
                self._context.submit(side.point(candidate), only_exact=is_doubtful)

    def _violation(self, primal: Candidate) -> float:
        return -float(
            self._program.cone.least(primal.in_cones, np.zeros(len(self._program.cone.cones)), dual=False).min()
        )

    def submit_best(self) -> None:
        self.submit([side.best for side in self._sides])

    def submit_all(self, latest: list[Candidate]) -> None:
        """The best feasible point of each side, or else its latest."""
        if not all(np.isfinite(candidate.in_cones).all() for candidate in latest):
            return self.submit_best()
        for side, candidate in zip(self._sides, latest, strict=True):
            side.pull_inside(candidate)
        self.submit([side.best or candidate for side, candidate in zip(self._sides, latest, strict=True)])
