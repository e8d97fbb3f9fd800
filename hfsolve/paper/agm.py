"""The accelerated gradient method of the paper's Section 4."""

from __future__ import annotations

from collections.abc import Iterator
from math import sqrt

from hfsolve.linalg.arrays import Array
from hfsolve.paper.track import Objective, Step, pair

# With inexact gradients step 2 can fail for every L.
_MOST_DOUBLINGS = 40
# Where the function is linear, both sides of step 2 are equal, and their rounding must not decide it.
_TEST_SLACK = 1e-7
# Where the function is flat every step passes, and L would fall to zero.
_LEAST_SHARE_OF_FIRST_L = 1e-30


def agm(function: Objective, start: Array, lipschitz: float, restart: bool = False) -> Iterator[Step]:
    """Yield every gradient of AGM, with the paper's own letters. `lipschitz` is the first L.

    With `restart`, momentum is dropped whenever it has carried the iterate downhill.
    """
    L = lipschitz
    x = start
    v = start
    A = 0.0
    at_x = function.evaluate(start)
    if at_x is None:
        return
    yield Step(start, at_x.least, at_x.value, L, True)
    ascent_x = function.ascent(at_x.gradient)
    doublings = 0

    while doublings < _MOST_DOUBLINGS and lipschitz * _LEAST_SHARE_OF_FIRST_L < L:
        # (1) Without momentum y is x, whose gradient is known.
        a = (1 + sqrt(1 + 2 * A * L)) / L
        y = x
        ascent_y = ascent_x
        if A > 0:
            y = (A * x + a * v) / (A + a)
            if (at_y := function.evaluate(y)) is None:
                return
            yield Step(y, at_y.least, at_y.value, L, False)
            ascent_y = function.ascent(at_y.gradient)
        trial = y + ascent_y / L
        if (at_trial := function.evaluate(trial)) is None:
            return
        ascent_trial = function.ascent(at_trial.gradient)

        # (2) The printed test has the sign for minimising; this is the one that Appendix C implies.
        accepted = pair(at_trial.gradient, ascent_y) >= (1 - _TEST_SLACK) * pair(at_trial.gradient, ascent_trial)
        yield Step(trial, at_trial.least, at_trial.value, L, accepted, a)
        if not accepted:
            L = 2 * L
            doublings = doublings + 1
            continue

        # (3)
        if restart and pair(at_trial.gradient, trial - x) < 0:
            v = trial
            A = 0.0
        else:
            v = v + a * ascent_trial
            A = A + a
        x = trial
        ascent_x = ascent_trial
        L = L / 2
        doublings = 0
