"""Keep the matrices definite whose inverse or logarithm CVXPY will take.

CVXPY computes `problem.value` from the variables. Where such a matrix is singular at the optimum, a point that is right
to rounding gets a value with no correct digit, or none. So each such argument is marked as the model is compiled, and
an answer then steps inside it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy
import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp

from hfsolve.cones.svec import Semidefinite
from hfsolve.cvxpy.marks import marks_of
from hfsolve.feasibility.inward import radial_point
from hfsolve.linalg.arrays import Array, Sparse, join, scale_rows, stack
from hfsolve.model.problem import Problem, without_rows
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.verify import GapRule, Verifier

# For each atom, the arguments that must be definite. Those of `log_det` and `tr_inv` are, if the value is finite.
DEFINITE_ARGUMENTS = {"MatrixFrac": (1,), "von_neumann_entr": (0,), "quantum_rel_entr": (0, 1)}
# Least eigenvalues at unit diagonal. With the first an inverse keeps eight digits, and the objective loses no more than
# that; the others do where the gap is narrower. An inner point has one well above a solve's residuals.
_MARGINS, _INNER_MARGIN = (1e-8, 1e-9, 1e-10, 1e-11), 1e-6
INEXACT_NOTE = "a matrix is singular at the optimum, so the value that CVXPY computes may lie outside the gap"


class _Mark(int):
    """The id of rows `vec(M) + s >= 0`, which say nothing, since s is free. Ids survive CVXPY's reductions."""

    order: int
    free_id: int


def _marked(matrix: Any) -> Any:
    free = cvxpy.Variable()
    mark = _Mark(cvxpy.lin_ops.lin_utils.get_id())
    mark.order, mark.free_id = matrix.shape[0], free.id
    return cvxpy.constraints.NonNeg(cvxpy.vec(matrix, order="F") + free, constr_id=mark)


def _marking(canonicalise: Callable[..., Any], places: tuple[int, ...], solver: str) -> Callable[..., Any]:
    def with_marks(expression: Any, arguments: Any, solver_context: Any = None) -> Any:
        value, constraints = canonicalise(expression, arguments, solver_context=solver_context)
        if getattr(solver_context, "solver_name", None) != solver:
            return value, constraints
        return value, [*constraints, *(_marked(arguments[k]) for k in places if not arguments[k].is_constant())]

    return with_marks


def mark_arguments(solver: str) -> None:
    """For this solver alone. On a CVXPY that keeps its table elsewhere, nothing is marked."""
    with suppress(ImportError):
        from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

        for atom, canonicalise in list(CANON_METHODS.items()):
            if atom.__name__ in DEFINITE_ARGUMENTS:
                CANON_METHODS[atom] = _marking(canonicalise, DEFINITE_ARGUMENTS[atom.__name__], solver)


def without_marks(data: Any) -> tuple[Sparse, Array]:
    """The data's A and b."""
    rows, constants = sp.csr_array(data[keys.A]), data[keys.B]
    if not len(marked := join([places for _, places in marks_of(data, _Mark)], np.int64)):
        return rows, constants
    return without_rows(rows, constants, np.isin(np.arange(len(constants)), marked))


class _Argument:
    """A marked matrix as the rows `G x + h` of `cone`, scaled to the diagonal that it has at one point."""

    def __init__(self, data: Any, mark: _Mark, places: Array, x: Array) -> None:
        self.cone = cone = Semidefinite(mark.order)
        is_own = np.arange(len(x)) != data[keys.PARAM_PROB].var_id_to_col[mark.free_id]
        rows, constants = -sp.csr_array(data[keys.A]) @ sp.diags_array(1.0 * is_own), data[keys.B]
        upper, lower = places[cone.rows * cone.order + cone.columns], places[cone.columns * cone.order + cone.rows]
        G, h = (rows[upper] + rows[lower]) / 2, (constants[upper] + constants[lower]) / 2
        self.diagonal = (G @ x + h)[cone.rows == cone.columns]
        # An entry that is lost beside the largest may be a zero, and must then grow.
        most = max(self.diagonal.max(), 0.0) or 1.0
        self.sizes = np.where(self.diagonal > _MARGINS[0] * most, self.diagonal, most)
        factors = cone.weights / np.sqrt(self.sizes[cone.rows] * self.sizes[cone.columns])
        self.G, self.h = scale_rows(G, factors), factors * h

    def margin(self, x: Array) -> float:
        return float(np.linalg.eigvalsh(self.cone.matrix(self.G @ x + self.h))[0])

    def is_invertible(self, x: Array) -> bool:
        """At its own point, where a small entry may only be in small units."""
        if not (self.diagonal > 0).all():
            return False
        roots = np.sqrt(self.sizes / self.diagonal)
        return bool(
            np.linalg.eigvalsh(self.cone.matrix(self.G @ x + self.h) * np.outer(roots, roots))[0] > _MARGINS[-1]
        )


def _narrowed(problem: Problem, arguments: list[_Argument]) -> Problem:
    margins = (_INNER_MARGIN * (argument.cone.rows == argument.cone.columns) for argument in arguments)
    return problem.rewritten(
        G=stack([problem.G, *(argument.G for argument in arguments)]),
        h=join([problem.h, *(argument.h - margin for argument, margin in zip(arguments, margins, strict=True))]),
        cones=(*problem.cones, *(argument.cone for argument in arguments)),
    )


def _inwards(arguments: list[_Argument]) -> Array:
    """Where the constraints force a matrix to be singular, a step that ignores them. Their tolerance must cover it."""
    from scipy.sparse.linalg import lsqr  # slow to import, and seldom needed

    margins = join([_INNER_MARGIN * (argument.cone.rows == argument.cone.columns) for argument in arguments])
    return lsqr(stack([argument.G for argument in arguments]), margins, atol=0.0, btol=_INNER_MARGIN)[0]


def with_definite_arguments(
    data: Any, problem: Problem, result: Result, tolerances: tuple[float, float], solve: Callable[[Problem], Result]
) -> Result:
    """A radial step from the answer towards that of narrower cones, as far as the matrices need and the gap allows."""
    x, bound = result.x, result.bound
    if result.status != Status.OPTIMAL or x is None or bound is None:
        return result
    arguments = [_Argument(data, mark, places, x) for mark, places in marks_of(data, _Mark)]
    margin = min((argument.margin(x) for argument in arguments), default=1.0)
    if margin >= _MARGINS[0]:
        return result
    inner = solve(_narrowed(problem, arguments)).x
    if inner is None or min(argument.margin(inner) for argument in arguments) < _INNER_MARGIN / 2:
        inner = x + _inwards(arguments)
    inner_margin = min(argument.margin(inner) for argument in arguments)
    verifier = Verifier(problem)
    rule = GapRule(verifier.objective_size, *tolerances)
    nearest = result
    for wanted in (wanted for wanted in _MARGINS if margin < wanted < inner_margin):
        moved = verifier.primal(radial_point(x, inner, (margin - wanted) / (inner_margin - wanted)))
        if moved.feasible:
            fields: dict[str, Any] = {"x": moved.x, "objective": moved.objective, "primal_residual": moved.residual}
            least = min(bound, moved.objective)
            stepped = replace(result, bound=least, gap=rule.gap(moved.objective, least), **fields)
            if abs(moved.objective - bound) <= rule.allowed(moved.objective, bound):
                return stepped
            nearest = stepped if nearest is result else nearest
    return (
        result if all(argument.is_invertible(x) for argument in arguments) else replace(nearest, message=INEXACT_NOTE)
    )
