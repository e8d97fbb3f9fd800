"""AGM as the default routes take it: Nesterov's two sequences, with one gradient for each iterate.

The printed method spends about four on an iterate, to test its L. Here the last two gradients measure L, and the
momentum restarts whenever it points downhill (O'Donoghue and Candes, 2015).
"""

from __future__ import annotations

from collections.abc import Iterator

from hfsolve.linalg.arrays import Array
from hfsolve.paper.track import Objective, Step, pair

# The first L as a share of its bound, which is seldom attained; and the least share of itself that L falls to at once.
FIRST_L, _FALL = 0.3, 0.1
_MOST_REJECTIONS = 12
_LEAST_INCREASE = 1e-15


def adaptive_agm(function: Objective, start: Array, lipschitz: float) -> Iterator[Step]:
    """Yield every gradient. They are taken at y; x is a gradient step ahead of the last y."""
    x = y = start
    if (here := function.evaluate(y)) is None:
        return
    L = FIRST_L * lipschitz
    yield Step(y, here.least, here.value, L, True)
    ascent = function.ascent(here.gradient)
    age = rejections = 0
    while rejections < _MOST_REJECTIONS and pair(here.gradient, ascent) / L > _LEAST_INCREASE * abs(here.value):
        ahead = y + ascent / L
        age *= pair(here.gradient, momentum := ahead - x) >= 0
        trial = ahead + age / (age + 3) * momentum if age else ahead
        if (there := function.evaluate(trial)) is None:
            return
        step = trial - y
        # By concavity a slope that is still upward proves a gain, even where values are too noisy to show it.
        accepted = there.value >= here.value or pair(there.gradient, step) >= 0
        yield Step(trial, there.least, there.value, L, accepted)
        if not accepted:
            slope = pair(here.gradient, step)
            L *= 1.5 if age else min(10.0, max(2.0, 2 * (slope + here.value - there.value) / slope))
            x, age, rejections = y, 0, rejections + 1
            continue
        new_ascent = function.ascent(there.gradient)
        change = here.gradient - there.gradient
        curvature = pair(change, step)
        L = max(pair(change, ascent - new_ascent) / curvature if curvature > 0 else 0.0, _FALL * L)
        x, y, here, ascent = ahead, trial, there, new_ascent
        age, rejections = age + 1, 0
