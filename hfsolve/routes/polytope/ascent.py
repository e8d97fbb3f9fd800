"""Rounds of steps on a working set. A pass over all variables ends each: it gives the bound, and the next set."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.criteria.criterion import Tangent
from hfsolve.feasibility.polytope import Polytope, Support
from hfsolve.linalg.arrays import Array
from hfsolve.routes.polytope import newton
from hfsolve.routes.polytope.agm import Iterate, projected_agm
from hfsolve.runtime.workers import Workers

# A round has at most so many steps, of AGM and of Newton's method. It ends when this share of the gap is left.
_AGM_STEPS, _NEWTON_STEPS, _ROUND_SHARE = 50, 3, 0.1
# AGM is not found to crawl before so many.
_LEAST_STEPS = 10
# The gap on the working set is measured once in so many cheap steps.
_CHECK_INTERVAL, _CHEAP_SECONDS = 3, 1e-3
# A working set adds so many variables for each degree of the criterion, or this share of the free ones.
_PER_DEGREE, _LEAST_ADDED, _GROWTH = 4, 40, 0.5
# It is not worth making if it has more than this share of the variables.
_MOST_SHARE = 0.7
# A pool of this share of the variables takes several rounds between two passes, if it has so many working sets.
_POOL_SHARE, _POOL_MULTIPLE, _POOL_ROUNDS = 0.03, 6, 12
# AGM crawls if it spends the cost of a Newton step without dividing the gap by this.
_PROGRESS = 5.0
# Single precision leaves the gradient this share of its size, with room to spare.
_ROUGH_GAP = 1e-5
# A matrix of order n needs at most n (n + 1) / 2 vectors. Newton's steps take twice as many, or so many.
_NEWTON_COLUMNS = 500
# From so many columns on, the factorisations of Newton's steps gain from SciPy's BLAS threads.
_THREADED_COLUMNS = 600
# In the seconds of a nominal core.
_LONG_STEP = 0.2


@dataclass
class Ascent:
    """`count` is told of each step, with its method and its cost. Newton's steps may take `memory`.

    `submit` is called before a step that a time limit would not wait for.
    """

    count: Callable[[Iterate, str, float], None]
    submit: Callable[[], None]
    memory: float
    workers: Workers
    crawls: bool = False
    _lipschitz: float = 1.0
    _marked_gap: float = math.inf
    _seconds_since: float = 0.0
    _seconds_allowed: float = math.inf

    def improved(self, here: Tangent, polytope: Polytope, support: Support, target: float) -> tuple[Tangent, Array]:
        """A better point with its multipliers. Its gap need not be below `target`."""
        free = np.flatnonzero(polytope.is_free(here.x))
        degree = max(term.degree if term.saves_by_rows else 0 for term, _ in here.criterion.parts)
        added = max(_PER_DEGREE * degree, _LEAST_ADDED, int(_GROWTH * len(free)) * (not self.crawls))
        if (pooled := int(_POOL_SHARE * len(here.x))) > _POOL_MULTIPLE * (len(free) + added) and degree:
            columns = _working_set(here, polytope, support, free, pooled)
            return self._on_columns(here, polytope, support.y, columns, target, self._in_pool)
        columns = _working_set(here, polytope, support, free, added)
        most = _newton_columns(here, polytope)
        takes_newton = self._takes_newton(here, polytope, min(len(columns), most), support.rise)
        if takes_newton and len(columns) > most:
            columns = _most_promising(here, polytope, support, columns, most)
        target = max(target, _ROUND_SHARE * support.rise)
        steps = self._newton_round if takes_newton else self._agm_round
        if not takes_newton and (len(columns) > _MOST_SHARE * len(here.x) or not here.criterion.saves_by_columns):
            return steps(here, polytope, support.y, target)
        return self._on_columns(here, polytope, support.y, columns, target, steps, steps == self._agm_round)

    def _takes_newton(self, here: Tangent, polytope: Polytope, columns: int, gap: float) -> bool:
        gap += here.ceiling - here.attained
        if gap < self._marked_gap / _PROGRESS:
            self._marked_gap, self._seconds_since = gap, 0.0
        self._seconds_allowed = math.inf
        if newton.BYTES * (columns + len(polytope.limits)) ** 2 > self.memory:
            return False
        self._seconds_allowed = newton.step_seconds(here.criterion, columns, len(polytope.limits))
        self.crawls |= self._seconds_since > self._seconds_allowed
        return self.crawls

    def _on_columns(
        self,
        here: Tangent,
        polytope: Polytope,
        y: Array,
        columns: Array,
        target: float,
        steps: Callable[[Tangent, Polytope, Array, float], tuple[Tangent, Array]],
        may_be_rough: bool = False,
    ) -> tuple[Tangent, Array]:
        is_rough = may_be_rough and target > _ROUGH_GAP * abs(float(here.gradient[columns] @ here.x[columns]))
        if (start := here.on_columns(columns, is_rough).at(here.x[columns], here.softness)) is None:
            raise LinAlgError("the working set has lost the point")
        found, y = steps(start, polytope.on_columns(columns, here.x), y, target)
        x = here.x.copy()
        x[columns] = found.x
        there = here.criterion.at(x, here.softness) or here.towards(x)[0]
        self.count(Iterate(there, y, self._lipschitz, accepted=False), "", here.criterion.seconds)
        return there, y

    def _in_pool(self, here: Tangent, polytope: Polytope, y: Array, target: float) -> tuple[Tangent, Array]:
        support = polytope.support(here.gradient, here.x, y)
        target = max(target, _ROUND_SHARE**2 * support.rise)
        for _ in range(_POOL_ROUNDS):
            here, y = self.improved(here, polytope, support, target)
            if (support := polytope.support(here.gradient, here.x, y)).rise <= target:
                break
        return here, y

    def _agm_round(self, here: Tangent, polytope: Polytope, y: Array, target: float) -> tuple[Tangent, Array]:
        seconds = here.criterion.seconds + polytope.seconds
        interval = _CHECK_INTERVAL if seconds < _CHEAP_SECONDS else 1
        for age, iterate in enumerate(projected_agm(Iterate(here, y, self._lipschitz), polytope), 1):
            here, y, self._lipschitz, accepted = iterate
            self._seconds_since += seconds
            self.count(iterate, "agm", seconds)
            if accepted and age % interval == 0 and polytope.support(here.gradient, here.x, y).rise <= target:
                break
            if accepted and age >= (_LEAST_STEPS if self._seconds_since > self._seconds_allowed else _AGM_STEPS):
                break
        else:
            self._lipschitz, self.crawls = 1.0, True
        return here, y

    def _newton_round(self, here: Tangent, polytope: Polytope, y: Array, target: float) -> tuple[Tangent, Array]:
        seconds = newton.step_seconds(here.criterion, len(here.x), len(y))
        if seconds > _LONG_STEP:
            self.submit()
        with self.workers.all_blas(len(here.x) >= _THREADED_COLUMNS, owner="scipy"):
            for age, iterate in enumerate(newton.projected_newton(Iterate(here, y, math.nan), polytope), 1):
                here, y = iterate.tangent, iterate.y
                self.count(iterate, "newton", seconds)
                if age == _NEWTON_STEPS or polytope.support(here.gradient, here.x, y).rise <= target:
                    return here, y
        return self._agm_round(here, polytope, y, target)


def _working_set(here: Tangent, polytope: Polytope, support: Support, free: Array, added: int) -> Array:
    """The free variables, and those at a bound that have most to gain from leaving it. None is dropped for good."""
    gains = support.reduced * polytope.ranges
    if polytope.upper is not None:
        gains[here.x >= polytope.upper] *= -1
        gains[polytope.lower == polytope.upper] = -np.inf
    gains[free] = np.inf
    if (count := len(free) + added) >= len(gains):
        return np.flatnonzero(gains > -np.inf)
    return np.sort(np.argpartition(gains, -count)[-count:])


def _newton_columns(here: Tangent, polytope: Polytope) -> int:
    terms = [term for term, _ in here.criterion.parts]
    if not all(term.saves_by_rows for term in terms):
        return len(here.x)
    return max(_NEWTON_COLUMNS, sum(term.degree * (term.degree + 1) for term in terms)) + 2 * len(polytope.limits)


def _most_promising(here: Tangent, polytope: Polytope, support: Support, columns: Array, count: int) -> Array:
    """Where the optimum is not unique, AGM spreads the weight. Half of these gain most, and half have most to give."""
    gains, weights = (
        (support.reduced * polytope.ranges)[columns],
        ((here.x - polytope.lower) / polytope.ranges)[columns],
    )
    weights[np.argpartition(gains, -(count // 2))[-(count // 2) :]] = np.inf
    return np.sort(columns[np.argpartition(weights, -count)[-count:]])
