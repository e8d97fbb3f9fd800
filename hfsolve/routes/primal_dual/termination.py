"""When to show an iterate to the verifier, and when to give up: a pure function of the iterates' statistics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hfsolve.routes.common.start import RAY_RATIO

# The attempt has stalled when this many iterations fail to take a third off mu or either residual.
_PATIENCE, _PROGRESS, _MOST_ITERATIONS = 10, 2 / 3, 300
# Against its first value: a mu that has no digits left, and one that shows that a side may be infeasible.
_EXHAUSTED, _DIVERGED = 1e-26, 1e6
SHORT_STEP = 0.1
# So many tiny steps in a row show that the directions have lost their accuracy.
_BLOCKED = 4


class Statistics(NamedTuple):
    """Of one iterate. A residual is the share left of the first one, and `gap` is `s.z` over the allowed gap."""

    mu: float
    primal_residual: float
    dual_residual: float
    gap: float
    tau_over_kappa: float
    step_length: float


class Decision(NamedTuple):
    verify: bool
    stalled: bool


def decide(history: Sequence[Statistics], verify_every: int | None, most_short_steps: int | None) -> Decision:
    """With `verify_every`, points are also verified so far apart, for the display and for a sudden stop."""
    first, now = history[0], history[-1]
    before = history[-1 - _PATIENCE] if len(history) > _PATIENCE else None
    lengths = [statistics.step_length for statistics in history]
    stalled = (
        not _EXHAUSTED < now.mu / first.mu < _DIVERGED
        or (before is not None and all(new >= _PROGRESS * old for new, old in zip(now[:3], before[:3], strict=True)))
        or (most_short_steps is not None and sum(length < SHORT_STEP for length in lengths) >= most_short_steps)
        or (len(lengths) >= _BLOCKED and max(lengths[-_BLOCKED:]) < SHORT_STEP**2)
        or len(history) >= _MOST_ITERATIONS
    )
    is_due = verify_every is not None and len(history) % verify_every == 0
    return Decision(now.gap <= 2 or now.tau_over_kappa < RAY_RATIO or is_due, stalled)
