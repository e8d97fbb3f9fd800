"""The steps, from a point inside the terms' domains.

The terms' cones are no constraints of a step's program: a line search stays inside them. A multiple of their barriers
is added while a step would end near their boundary, and fades as along a central path.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.criteria.choice import barrier_of, is_own_barrier, rows_with_terms
from hfsolve.criteria.criterion import Part, Tangent
from hfsolve.linalg.arrays import Array, stack, widened
from hfsolve.model.auxiliary import bounds_problem, growth_problem, interior_problem, on_linear_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point, Result
from hfsolve.model.status import Status
from hfsolve.paper.track import plain_step
from hfsolve.presolve.lift import with_more_variables
from hfsolve.routes.common.concave import whole_criterion, with_smoothed_cones
from hfsolve.routes.route import Task
from hfsolve.routes.sequential import METHOD
from hfsolve.termination.outcomes import Stalled

# The gap of the search for an interior point: half of the widest margin will do.
_INTERIOR_GAP = 0.3
# A step's program is solved to this share of the last step's gain, or of the allowed gap.
_STEP_GAP, _ALLOWED_SHARE = 1e-6, 1e-4
# Below this share of the allowed gap, a step is taken whole.
_SETTLED = 1e-2
# A step of this length is short. After one of that length the barriers fall by this factor, to a share of the gap.
_SHORT, _LONG, _FADING, _BARRIER_SHARE = 0.05, 0.6, 8.0, 0.2
# After so many steps a ray is sought. The route has stalled after so many, or so many that gain nothing.
_SUSPICIOUS_STEPS, _MOST_STEPS, _MOST_IDLE_STEPS = 12, 200, 6


def solve(task: Task) -> None:
    SequentialNewton(task).solve()


class SequentialNewton:
    def __init__(self, task: Task) -> None:
        self._task, self._context = task, task.forms.root
        self._problem = problem = self._context.problem
        with_terms = [(place, cone) for place, cone in enumerate(problem.cones) if cone.has_terms]
        own = problem.terms.parts
        barriers = [Part(barrier_of(cone), part.rows) for (_, cone), part in zip(with_terms, own, strict=True)]
        self._criterion = whole_criterion(problem, [*own, *barriers])
        self._owners = 2 * [place for place, _ in with_terms]
        self._needs_barrier = not all(is_own_barrier(cone) for _, cone in with_terms)
        self._is_kept = np.ones(len(problem.h), bool)
        cones = []
        for cone, rows in problem.cone_rows():
            if cone.has_terms:
                self._is_kept[rows] = ~rows_with_terms(cone) if isinstance(cone, Nonnegative) else False
            if count := int(self._is_kept[rows].sum()):
                cones.append(Nonnegative(count) if cone.has_terms else cone)
        self._constraints = problem.rewritten(
            G=problem.G[self._is_kept], h=problem.h[self._is_kept], cones=cones, sense="min", offset=0.0, P=None
        )

    def solve(self) -> NoReturn:
        context = self._context
        context.begin(METHOD, None)
        here, idle, has_sought_ray = self._start(), 0, False
        gain = abs(here.value)
        if self._needs_barrier:
            here = self._with_softness(here, abs(here.value) / 10 or 1.0)
        for count in range(_MOST_STEPS):
            context.new_round()
            allowed = context.allowed_gap(self._problem.objective(here.x))
            found = self._task.solve_related(
                self._step_program(here), None, max(_STEP_GAP * gain, _ALLOWED_SHARE * allowed, 1e-300)
            )
            if not has_sought_ray and (found.status != Status.OPTIMAL or count == _SUSPICIOUS_STEPS):
                has_sought_ray = True
                context.submit(Point(self._task.solve_related(growth_problem(self._problem), None, None).ray, ray=True))
            if found.x is None or found.dual is None:
                break
            goal = self._criterion.at(here.x + found.x[: len(here.x)], here.softness)
            # At the end a step's gain is below its program's error, but its multipliers still converge.
            is_settled = (
                goal is not None and max(abs(found.objective or 0.0), here.value - goal.value) < _SETTLED * allowed
            )
            there, length = (goal, 1.0) if goal and is_settled else here.towards(here.x + found.x[: len(here.x)])
            context.submit(Point(there.x, self._dual(here, found.dual)))
            context.count(plain_step(there.x), "newton", here.softness or None)
            gain, here = there.value - here.value, there
            softness = self._next_softness(here, length, gain, allowed)
            idle = idle + 1 if softness == here.softness and gain <= _ALLOWED_SHARE * allowed else 0
            if idle == _MOST_IDLE_STEPS:
                break
            here = self._with_softness(here, softness)
        context.settle()
        raise Stalled("Newton's steps no longer close the gap")

    def _next_softness(self, here: Tangent, length: float, gain: float, allowed: float) -> float:
        least = _BARRIER_SHARE * allowed / len(self._owners) * self._needs_barrier
        if length < _SHORT and gain > _FADING**2 * max(here.softness, allowed):
            return gain / _FADING
        if length < _LONG or gain > _FADING * here.softness:
            return here.softness
        softness = here.softness / _FADING
        return max(softness, least) if softness > allowed or self._needs_barrier else 0.0

    def _with_softness(self, here: Tangent, softness: float) -> Tangent:
        return here if softness == here.softness else self._criterion.at(here.x, softness) or here

    def _start(self) -> Tangent:
        context, start = self._context, self._task.start
        x = None if start is None else start.x
        if x is not None and context.submit(Point(x), only_exact=True) and (here := self._criterion.at(x)):
            return here
        if any(cone.name == "determinant" for cone in self._problem.cones) and self._problem.is_linear_row.any():
            tight = self._task.solve_related(interior_problem(bounds_problem(self._problem)), _INTERIOR_GAP, None)
            if tight.status == Status.INFEASIBLE and tight.dual is not None:
                context.submit(
                    Point(dual=on_linear_rows(self._problem, replace(tight.dual, z=tight.dual.z[:-1])), ray=True)
                )
        found: Result = self._task.solve_related(interior_problem(self._problem), _INTERIOR_GAP, None)
        if found.status == Status.INFEASIBLE and found.dual is not None:
            context.submit(Point(dual=replace(found.dual, z=found.dual.z[:-1]), ray=True))
        if found.x is None or (here := self._criterion.at(found.x[:-1] / found.x[-1])) is None:
            raise Stalled("no point was found at which the terms have a value")
        context.submit(Point(here.x))
        return here

    def _step_program(self, here: Tangent) -> Problem:
        """In the step d. A Hessian of low rank `F'F` enters by more variables, which equal `F d`."""
        x, base, matrices = here.x, self._constraints, self._problem.matrices
        P, root = here.split_curvature()
        shifted = base.rewritten(
            c=-here.gradient,
            b=base.b - base.A @ x,
            h=base.h + base.G @ x,
            matrices=matrices.with_terms(matrices.coefficients, matrices.constant + matrices.coefficients @ x),
            P=P,
        )
        if not (count := root.shape[0]):
            return shifted
        A = stack([widened(base.A, count), sp.hstack([root, -sp.eye_array(count)])])
        P = sp.block_diag([P, sp.eye_array(count)])
        return with_more_variables(shifted, count, A=A, b=np.r_[shifted.b, np.zeros(count)], P=P)

    def _dual(self, here: Tangent, of_step: Dual) -> Dual | None:
        """The step's multipliers meet the equations at their own tangent, but for the square of its length."""
        problem, step = self._problem, 0.0 if of_step.tangent is None else of_step.tangent[: len(here.x)]
        if (there := self._criterion.at(here.x + step, here.softness)) is None:
            return None
        z: Array = np.zeros(len(problem.h))
        z[self._is_kept] = of_step.z
        witnesses = with_smoothed_cones(problem, there, self._owners, z, of_step.witnesses)
        return Dual(of_step.y[: len(problem.b)], z, of_step.factors, witnesses, tangent=there.x)
