"""A starting point, from whatever the user has."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from hfsolve.formats.layout import Layout, array_field, layout_of
from hfsolve.linalg.arrays import Array
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.files import read_solution


def read_start(problem: Problem, start: Result | Array | Sequence[float] | str | os.PathLike[str]) -> Result:
    """The x, dual and centre of `start`, checked against the problem's sizes."""
    found = _as_result(problem, start)
    is_linear = problem.P is None and not problem.has_terms
    if found.dual is not None and (found.dual.tangent is None) != is_linear:  # the objective has changed
        return replace(found, dual=replace(found.dual, tangent=None if is_linear else found.x))
    return found


def _as_result(problem: Problem, start: Result | Array | Sequence[float] | str | os.PathLike[str]) -> Result:
    if isinstance(start, str | os.PathLike):
        claim = read_solution(start, problem)
        if claim.x is None:
            raise InputError(f"{os.fspath(start)}: holds no point x to start from")
        return Result(Status.LIMIT, x=claim.x, dual=claim.dual, centre=claim.centre)
    try:
        if not isinstance(start, Result):
            whole = hasattr(start, "__len__") and len(start) == problem.variables
            return Result(Status.LIMIT, x=(Layout() if whole else layout_of(problem)).restore_x(problem, {"x": start}))
        array_field(vars(start), "x", problem.variables)
        if start.dual is not None and start.dual.tangent is not None:
            array_field(vars(start.dual), "tangent", problem.variables)
        if start.dual is not None:
            Layout().restore_dual(problem, Layout().export_dual(problem, start.dual, False), False)
    except InputError as error:
        raise InputError(f"the start does not fit the problem: {error}") from None
    return start
