"""Decide which of the splitting's points the verifier is shown, and when."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.programs.packed import PackedProgram
from hfsolve.routes.common.attempts import HARMLESS_VIOLATION, violations_add_up
from hfsolve.routes.splitting.sides import Candidate, Side
from hfsolve.supervision.link import Link

# The gap to end at, in allowed ones. The rest is the verifier's room for residuals.
FINISH = 0.97
# A point outside its cone is offered if its violations cost less than this, and the verifier may then accept it.
_NEGLIGIBLE = 0.05
# After an offer in vain the iterations grow by such a factor: for feasible points, and for those outside.
_REST, _REST_OUTSIDE = 1.3, 1.06


class Look(NamedTuple):
    """A row for each side, and a column for each piece. `prices` tell what a unit of margin costs, in allowed gaps."""

    least: Array
    prices: Array
    gap: float
    allowed: float

    @property
    def costs(self) -> Array:
        """Of each side's violations."""
        return (np.maximum(-self.least, 0.0) * self.prices).sum(axis=1)


class Offers:
    def __init__(self, program: PackedProgram, link: Link, sides: tuple[Side, Side], has_successor: bool) -> None:
        self._program = program
        self._link = link
        self._sides = sides
        # Newton's steps, if they follow, would remove small violations at little cost.
        self.is_wary = has_successor and violations_add_up(link.problem, program.self_dual)
        self._next_offer = 0.0
        self._offered: list[Candidate | None] = [None, None]

    def try_to_finish(self, latest: list[Candidate], look: Look, steps: int) -> None:
        primal, dual = self._sides
        self._link.preview(primal.value if primal.best else None, -dual.value if dual.best else None)
        if primal.value + dual.value <= FINISH * look.allowed:
            self.offer_best()
            # The verifier disagrees, or now asks for a smaller gap.
            if self._link.allowed_gap(primal.value) >= FINISH * look.allowed and steps >= self._next_offer:
                self._next_offer = steps * _REST
                for side in self._sides:
                    side.forget_best()
            return
        # A side with no interior can only come near its cone.
        outside = [
            side.interior is None and cost < _NEGLIGIBLE for side, cost in zip(self._sides, look.costs, strict=True)
        ]
        chosen = [own if near else side.best for side, own, near in zip(self._sides, latest, outside, strict=True)]
        gap = sum(np.inf if own is None else side.cost(own) for side, own in zip(self._sides, chosen, strict=True))
        if any(outside) and abs(gap) <= look.allowed and steps >= self._next_offer:
            self._next_offer = steps * _REST_OUTSIDE
            self.offer(chosen)

    def offer(self, candidates: list[Candidate | None]) -> None:
        for index, (side, candidate) in enumerate(zip(self._sides, candidates, strict=True)):
            if candidate is not None and candidate is not self._offered[index]:
                self._offered[index] = candidate
                is_doubtful = self.is_wary and not side.is_dual and self._violation(candidate) > HARMLESS_VIOLATION
                self._link.offer(side.point(candidate), only_exact=is_doubtful)

    def _violation(self, primal: Candidate) -> float:
        return -float(
            self._program.cone.least(primal.in_cones, np.zeros(len(self._program.cone.cones)), dual=False).min()
        )

    def offer_best(self) -> None:
        self.offer([side.best for side in self._sides])

    def offer_all(self, latest: list[Candidate]) -> None:
        """The best feasible point of each side, or else its latest."""
        if not all(np.isfinite(candidate.in_cones).all() for candidate in latest):
            return self.offer_best()
        for side, candidate in zip(self._sides, latest, strict=True):
            side.pull_inside(candidate)
        self.offer([side.best or candidate for side, candidate in zip(self._sides, latest, strict=True)])
