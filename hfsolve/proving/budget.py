"""How much work a proof may take."""

from __future__ import annotations

from collections.abc import Callable

from hfsolve.rigorous.balls import Unproved


class TooExpensive(Unproved):
    """The budget does not cover the next piece of work."""


class Budget:
    """It counts the seconds of a nominal core, so that the same input gets the same proof on any machine."""

    def __init__(self, seconds: float, advice: str = "", reason_to_stop: Callable[[], object] = lambda: None) -> None:
        self.seconds = seconds
        self._advice = advice
        self._reason_to_stop = reason_to_stop

    def __call__(self, seconds: float) -> None:
        if reason := self._reason_to_stop():
            raise TooExpensive(f"the proof was stopped: {reason}")
        if seconds > self.seconds:
            raise TooExpensive(f"a proof would take too long{self._advice}")
        self.seconds -= seconds

    def with_seconds(self, seconds: float) -> Budget:
        return Budget(seconds, self._advice, self._reason_to_stop)
