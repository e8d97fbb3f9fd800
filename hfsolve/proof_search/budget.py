"""How much work a proof may take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hfsolve.proof_check.balls import Unproved


class TooExpensive(Unproved):
    """The budget does not cover the next piece of work."""


@dataclass
class Budget:
    """It counts the seconds of a nominal core, so that the same input gets the same proof on any machine."""

    seconds: float
    advice: str = ""
    reason_to_stop: Callable[[], object] = lambda: None
    is_exceeded: bool = False

    def __call__(self, seconds: float) -> None:
        if reason := self.reason_to_stop():
            raise TooExpensive(f"the proof was stopped: {reason}")
        if seconds > self.seconds:
            self.is_exceeded = True
            raise TooExpensive(f"a proof would take too long{self.advice}")
        self.seconds -= seconds
