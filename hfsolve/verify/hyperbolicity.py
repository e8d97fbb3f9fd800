"""Test a user's polynomials once more, where an answer rests on them."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result


def require_hyperbolic_near(problem: Problem, result: Result) -> None:
    """Raises InputError for a polynomial that is seen not to be hyperbolic. One can fail in a small region alone."""
    witnesses = iter(result.dual.witnesses if result.dual else ())
    slack = None
    for cone, rows in problem.cone_rows():
        witness = next(witnesses, None) if isinstance(cone, Witnessed) else None
        if not hasattr(cone, "require_hyperbolic_near"):
            continue
        if witness is None or not witness.any():
            if result.x is None:
                continue
            slack = problem.G @ result.x + problem.h if slack is None else slack
            witness = slack[rows]
        with np.errstate(all="ignore"):
            cone.require_hyperbolic_near(witness)
