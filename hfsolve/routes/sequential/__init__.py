"""Newton's method for terms beside any constraints. The interior-point route solves each step's quadratic program."""

from __future__ import annotations

import math

from hfsolve.model.options import Options
from hfsolve.routes.common.given import Given
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD

METHOD = "primal-dual (newton)"
# Newton's steps, the gradients of each one's program, and the interpreter's share of those in units of `OVERHEAD`.
_STEPS, _GRADIENTS, _OVERHEADS = 15, 25, 4


def assess(given: Given, options: Options) -> Estimate | str:
    problem = given.root.problem
    if not problem.has_terms:
        return "the objective has no terms"
    # The Hessian is dense on the variables, or on the entries of the terms' matrices if those are fewer.
    orders = (getattr(cone, "order", 0) for cone in problem.cones if cone.has_terms)
    width = float(min(problem.variables, sum(order**2 / 2 for order in orders)))
    seconds = _OVERHEADS * OVERHEAD + problem.terms.seconds * 4 + DENSE_FLOP * problem.variables * width**2
    return Estimate(_STEPS * _GRADIENTS, seconds, 60 * problem.variables * width, math.inf, delay_allowed=math.inf)


ROUTE = Route(METHOD, assess, loaded_later("sequential"))
