"""Move a point that lies just outside an exponential, power or rotated cone into it.

These cones stand for functions such as `x ln x` and `sqrt x`, which have no value a hair outside.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, join, scale_rows
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.verify import GapRule, Verifier

_MOST_REFLECTIONS, _MOST_PRODUCTS, _ACCURACY = 12, 30, 1e-3
# Against a row's terms: clear of the rounding of whoever evaluates it next.
_MARGIN = 1e-15


def _normal_product(rows: Sparse, pulls: Array) -> Array:
    return rows @ (pulls @ rows)


def into_domains(problem: Problem, x: Array, whole_cones: bool) -> Array:
    """By reflections in the violated constraints: on the arguments, and with `whole_cones` the cones themselves."""
    is_argument = join([cone.argument_rows() for cone in problem.cones], bool)
    if not is_argument.any():
        return x
    # A power's base is kept from going negative by a linear row of its own.
    is_linear = problem.is_linear_row
    is_argument |= is_linear & any(cone.name == "power" for cone in problem.cones)
    G, norms = problem.G, np.sqrt((problem.G * problem.G).sum(axis=1))
    # `y ln(0 / y)` has a value only at y = 0.
    is_pinned = np.zeros(len(norms), bool)
    for cone, rows in problem.cone_rows():
        if cone.name == "exponential":
            is_pinned[rows][1::3] = ((norms == 0) & (problem.h == 0))[rows][::3]
    for _ in range(_MOST_REFLECTIONS):
        slack = G @ x + problem.h
        margins = _MARGIN * (abs(G) @ np.abs(x) + np.abs(problem.h))
        steps = np.where(is_argument & (slack < margins / 2), margins + (2 - is_linear) * np.abs(slack), 0.0)
        if whole_cones and not steps[~is_pinned].any():
            steps = 2.5 * join([cone.step_into_domain(slack[rows]) for cone, rows in problem.cone_rows()])
        steps[is_pinned] = -slack[is_pinned]
        if not len(moved := np.flatnonzero((steps != 0) & (norms > 0))):
            break
        unit = scale_rows(G[moved], 1 / norms[moved])
        pulls = conjugate_gradients(
            partial(_normal_product, unit), steps[moved] / norms[moved], _ACCURACY, _MOST_PRODUCTS
        )
        x = x + pulls @ unit
    return x


def within_domains(result: Result, verifier: Verifier, rule: GapRule) -> Result:
    """An optimal result with its x moved so, as far as the gap allows."""
    problem = verifier.problem
    if result.status != Status.OPTIMAL or result.x is None or result.dual is None or not problem.is_curved:
        return result
    if not any(cone.argument_rows().any() for cone in problem.cones):
        return result
    for whole_cones in (True, False):
        if (x := into_domains(verifier.coordinates.problem, result.x, whole_cones)) is result.x:
            break
        moved, dual = verifier.primal(x), verifier.dual(result.dual)
        if moved.feasible and abs(moved.objective - dual.bound) <= rule.allowed(moved.objective, dual.bound):
            bound = verifier.charged_bound(moved, dual)
            measures = {"objective": moved.objective, "bound": bound, "gap": rule.gap(moved.objective, bound)}
            return replace(result, x=x, primal_residual=moved.residual, **measures)  # type: ignore[arg-type]
    return result
