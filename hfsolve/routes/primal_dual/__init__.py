"""An interior-point method on the primal-dual central path. It gets the most out of each factorisation.

`iteration.py` is the loop, over `scalings/` for the cones and `systems/` for the linear algebra. `attempts.py` lists
the forms of a problem on which it runs.
"""

from __future__ import annotations

from hfsolve.model.options import Options
from hfsolve.routes.primal_dual.estimates import Solver, choices, iterative
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.routes.shape import Shape


def assess(shape: Shape, options: Options) -> Estimate | str:
    if options.method == "auto" and options.stepper != "auto" and not shape.rows_in_3d_cones:
        return "a stepper was chosen, and it takes none"
    return choices(shape, options)[0].estimate


def assess_iterative(shape: Shape, options: Options) -> Estimate | str:
    return refusal if isinstance(refusal := assess(shape, options), str) else iterative(shape, options)


ROUTE = Route("primal-dual", assess, loaded_later("primal_dual"))
ITERATIVE_ROUTE = Route(Solver.ITERATIVE.method, assess_iterative, loaded_later("primal_dual", "solve_iteratively"))
