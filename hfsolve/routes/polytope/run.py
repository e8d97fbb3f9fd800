"""Put the route's parts together: keep the best point and the best bound, and let the smoothing follow the gap."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from hfsolve.criteria.criterion import Tangent
from hfsolve.feasibility.polytope import NoProjection, Support
from hfsolve.linalg.arrays import Array
from hfsolve.model.result import Point
from hfsolve.paper.track import Step
from hfsolve.routes.polytope.agm import Iterate
from hfsolve.routes.polytope.ascent import Ascent
from hfsolve.routes.polytope.form import PolytopeForm, form_of
from hfsolve.routes.polytope.rival import DELAY_ALLOWED, seconds_as_matrices
from hfsolve.routes.polytope.start import centre, first_tangent
from hfsolve.routes.route import Task
from hfsolve.runtime.costs import OVERHEAD
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Inapplicable, Stalled, Stop

# Of the allowed gap: where the points are submitted, what the steps aim at, and what each side gives up for its proof.
_SUBMITTED, _AIMED, _MARGIN = 0.96, 0.5, 1e-2
# A Ritz value lies above the eigenvalue. These multiples of mu are taken off in turn, until the verifier agrees.
_RITZ_ERRORS = (0.0, 0.02, 0.3, 10.0)
# The first softness against the criterion's size, and its fall once the smoothing is most of the gap.
_FIRST_SOFTNESS, _SHARPENING = 0.1, 3.0
# A tangent's bound lags far behind the value. So it also falls once a round gains only this share of the smoothing.
_SETTLED = 0.02
# The route has stalled after so many rounds that take less than a tenth off the gap, and add as little to the value.
_PATIENCE, _PROGRESS = 25, 0.9
# It gives way once it has spent so many times what its problem should cost as a semidefinite program.
_OVERRUN = 2.0
# Of the allowed memory: what Newton's steps may take.
_NEWTON_SHARE = 0.25


def solve(task: Task) -> None:
    context = task.forms.root
    if isinstance(form := task.forms.kept(form_of), str):
        raise Inapplicable(form)
    polytope = form.linear_rows.polytope
    given = None if task.start is None or task.start.x is None else form.chosen(task.start.x)
    try:
        if (here := first_tangent(form.criterion, polytope, given)) is None:
            form.shift_until_definite(x := centre(polytope))
            here = form.criterion.at(x)
    except NoProjection as reason:
        raise Inapplicable(str(reason)) from None
    if here is None:
        raise Inapplicable("the criterion has no value at the polytope's centre")
    if form.is_positive:
        context.note_nonzero_optimum()
    Rounds(context, form).solve(here)


def _size(here: Tangent) -> float:
    """That of the smallest term."""
    return min(filter(None, (abs(part.value + part.smoothing_error) for part in here.evaluations)), default=1.0)


class Rounds:
    def __init__(self, context: SolverContext, form: PolytopeForm) -> None:
        self._context, self._form, self._polytope = context, form, form.linear_rows.polytope
        self._ascent = Ascent(
            self._count, lambda: self._submit(context), _NEWTON_SHARE * context.options.memory, context.workers
        )
        self._sign = -context.problem.sign
        self._best: Tangent | None = None
        self._bound = math.inf
        self._has_sharpened = False
        self._extra_seconds = 0.0
        self._seconds_left = _OVERRUN * seconds_as_matrices(context.problem, context.options) + DELAY_ALLOWED
        self._plane: tuple[Tangent, Support] | None = None

    def solve(self, here: Tangent) -> NoReturn:
        self._context.begin("polytope (agm)", None)
        try:
            self._iterate(self._softened(here))
        except (Stop, np.linalg.LinAlgError):
            self._submit(self._context)
            raise
        self._submit(self._context)
        self._context.settle(only_if_almost_solved=True)
        raise Stalled("the steps on the polytope no longer close the gap", hands_over=True)

    def _softened(self, here: Tangent) -> Tangent:
        return (here.criterion.is_smoothed and here.criterion.at(here.x, _FIRST_SOFTNESS * _size(here))) or here

    def _iterate(self, here: Tangent) -> None:
        context, y = self._context, np.zeros(len(self._polytope.limits))
        marked_gap, marked_value, idle, gain = math.inf, 0.0, 0, math.inf
        while idle < _PATIENCE and self._seconds_left > 0:
            support = self._keep(here, y)
            # Rounding can make it negative, which must not pass for progress.
            gap, allowed = max(self._bound - self._attained, 0.0), self._allowed
            if gap <= _SUBMITTED * allowed:
                self._submit(context)
                allowed = min(self._allowed, gap / 2)
            context.checkpoint(self._submit)
            context.new_round()
            context.check_limits()
            idle += 1
            if gap < _PROGRESS * marked_gap or self._attained - marked_value > (1 - _PROGRESS) * abs(marked_value):
                marked_gap, marked_value, idle = gap, self._attained, 0
            self._ascent.crawls |= idle > _PATIENCE / 3
            if (softness := self._softness(here, support.rise, gain, gap, allowed)) != here.softness:
                here = here.criterion.at(here.x, softness) or here
                support = self._keep(here, y)
            smoothing = here.ceiling - here.attained
            target = _AIMED * max(allowed - smoothing, smoothing)
            before = here.value
            here, y = self._ascent.improved(here, self._polytope, support, target)
            gain = here.value - before

    def _softness(self, here: Tangent, rise: float, gain: float, gap: float, allowed: float) -> float:
        """It falls once the smoothing is most of the gap. Before that it grows with the criterion."""
        smoothing = here.ceiling - here.attained
        if smoothing > max(min(rise, gain / _SETTLED), _AIMED * allowed):
            self._has_sharpened = True
            return here.softness * max(1 / _SHARPENING, 0.8 * _AIMED * allowed / smoothing)
        is_growing = here.softness and not (self._has_sharpened and gain < smoothing)
        wider = _FIRST_SOFTNESS * min(_size(here), gap) if is_growing else 0.0
        return wider if wider > 2 * here.softness else here.softness

    @property
    def _attained(self) -> float:
        assert self._best is not None
        return self._best.attained

    @property
    def _allowed(self) -> float:
        return self._context.allowed_gap(self._sign * self._attained)

    def _keep(self, here: Tangent, y: Array) -> Support:
        support = self._polytope.support(here.gradient, here.x, y)
        if self._best is None or here.attained >= self._attained:
            self._best = here
        if here.ceiling + support.rise < self._bound:
            self._bound, self._plane = here.ceiling + support.rise, (here, support)
        self._context.preview(self._sign * self._attained, self._sign * self._bound)
        return support

    def _count(self, iterate: Iterate, method: str, seconds: float) -> None:
        context, tangent = self._context, iterate.tangent
        if method == "newton":
            context.begin("polytope (newton)", None)
        context.preview(self._sign * max(tangent.attained, self._attained), self._sign * self._bound)
        extra = sum(term.extra_seconds for term, _ in self._form.criterion.parts)
        seconds, self._extra_seconds = seconds + (extra - self._extra_seconds), extra
        context.count_work(max(seconds - OVERHEAD, 0.0))
        self._seconds_left -= seconds
        mu = tangent.softness or None
        step = Step(tangent.x, tangent.attained if mu else math.nan, tangent.value, iterate.lipschitz, iterate.accepted)
        context.count(step, method, mu)

    def _submit(self, context: SolverContext) -> None:
        if self._best is None or self._plane is None:
            return
        margin = _MARGIN * self._allowed
        for error in _RITZ_ERRORS:
            x = self._form.x_of(self._best, margin + error * self._best.softness)
            if context.submit(Point(x), only_exact=True) or x is self._best.x:
                break
        context.submit(Point(dual=self._form.dual_of(*self._plane, margin)))
