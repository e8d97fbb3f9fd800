"""AGM with projection, in the metric of the Hessian's diagonal at a recent point. Every iterate is feasible.

    x' = P(y + g(y) / L),    y' = P(x' + k / (k + 3) (x' - x))

As in `adaptive_agm`, the last two gradients measure L, and the momentum restarts when it points downhill.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hfsolve.criteria.criterion import Tangent
from hfsolve.feasibility.polytope import Polytope
from hfsolve.linalg.arrays import Array

# L falls by this factor in each step that allows it, and rises to so many times a curvature that it was below.
_FALL, _RISE = 0.8, 1.5
_MOST_REJECTIONS = 30
# In a fresh metric L is seldom above the first of these. Above the second, after so many steps, it is renewed.
_MOST_FIRST_L, _STALE_L, _LEAST_STEPS = 30.0, 100.0, 6
# A step that meets so many times the curvature that it expected is taken back even if it gains: it ends near a pole.
_MOST_EXCESS = 5.0
# Against their mean, for steps of a like share of each variable's range: the least entry of the metric.
_LEAST_CURVATURE = 1e-3


class Iterate(NamedTuple):
    """`y` has the multipliers of the polytope's rows."""

    tangent: Tangent
    y: Array
    lipschitz: float
    accepted: bool = True


def step_lengths(here: Tangent, polytope: Polytope) -> Array:
    """The inverse of the Hessian's diagonal, with a floor for the variables that barely curve."""
    squares = polytope.ranges**2
    curvatures = np.abs(here.diagonal()) * squares
    floor = _LEAST_CURVATURE * (curvatures.mean() or np.abs(here.gradient * polytope.ranges).mean() or 1.0)
    return squares / np.maximum(curvatures, floor) + np.finfo(float).tiny


def projected_agm(start: Iterate, polytope: Polytope) -> Iterator[Iterate]:
    """Yield every gradient. It ends where no step is accepted."""
    here, y, L, _ = start
    L, steps_in_metric = min(L, _MOST_FIRST_L), 0
    criterion, lengths = here.criterion, step_lengths(here, polytope)
    metric = 1 / lengths
    x, age, rejections = here.x, 0, 0
    while rejections < _MOST_REJECTIONS:
        ahead, y = polytope.step(here.x, here.gradient, lengths / L, y)
        momentum = ahead - x
        age *= float(((ahead - here.x) * metric) @ momentum) >= 0
        trial = polytope.step(ahead + age / (age + 3) * momentum, None, lengths, y)[0] if age else ahead
        step = trial - here.x
        if not (square := float((step * metric) @ step)) > 0:
            yield Iterate(here, y, L)  # x is the best, as these multipliers show
            return
        there = criterion.at(trial, here.softness)
        curvature = np.inf if there is None else float((here.gradient - there.gradient) @ step) / square
        # By concavity a slope that is still upward proves a gain, even where values are too noisy to show it.
        gains = there is not None and (there.gradient @ step >= 0 or there.value > here.value)
        if there is None or not (curvature <= L or (gains and curvature <= _MOST_EXCESS * L)):
            here.recall()
            yield Iterate(here, y, L, accepted=False)
            L = 2 * L if age else min(max(2 * L, curvature), 10 * L)
            x, age, rejections = here.x, 0, rejections + 1
            continue
        L = max(_FALL * L, _RISE * curvature) if age else max(0.3 * L, _RISE * curvature)
        x, here, age, rejections = ahead, there, age + 1, 0
        yield Iterate(here, y, L)
        if (steps_in_metric := steps_in_metric + 1) >= _LEAST_STEPS and L > _STALE_L:
            metric = 1 / (lengths := step_lengths(here, polytope))
            x, age, L, steps_in_metric = here.x, 0, _MOST_FIRST_L, 0
