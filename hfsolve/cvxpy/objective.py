"""Take the terms out of an objective before CVXPY expands them. Each leaves a variable and marked rows."""

from __future__ import annotations

from typing import Any

import cvxpy
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from hfsolve import cones
from hfsolve.cvxpy.atoms import LogP
from hfsolve.cvxpy.domains import DEFINITE_ARGUMENTS
from hfsolve.cvxpy.marks import marked, triangle_rows
from hfsolve.cvxpy.spellings import Piece, joined, outer_products

_LINEAR_CONSTRAINTS = ("Equality", "Inequality", "Zero", "NonNeg", "NonPos")


class Objective:
    """`rules` are the marked rows of what `without_terms` has taken out."""

    def __init__(self, problem: Any) -> None:
        self.rules: list[Any] = []
        self._problem = problem
        self._replaced: dict[int, Any] = {}

    def without_terms(self, expression: Any) -> Any:
        """Only what sums and scalings lead to is a term."""
        if id(expression) not in self._replaced:
            self._replaced[id(expression)] = self._new(expression)
        return self._replaced[id(expression)]

    def _new(self, expression: Any) -> Any:
        if expression.is_affine():
            return expression
        if _stays_in_objective(expression):
            parts = [self.without_terms(part) for part in expression.args]
            return (
                expression
                if all(new is old for new, old in zip(parts, expression.args, strict=True))
                else expression.copy(parts)
            )
        take = (
            getattr(self, f"_{type(expression).__name__}", None)
            if type(expression).__module__.startswith("cvxpy.")
            else None
        )
        if isinstance(expression, LogP):
            return self._stand_in(expression.args[0], expression.cone)
        if take is None or not expression.args[0].is_affine() or self._needs_definite_arguments:
            return expression
        found = take(expression.args[0])
        return expression if found is None else found

    @property
    def _needs_definite_arguments(self) -> bool:
        """Such a model's answer is moved afterwards, in CVXPY's own variables."""
        return any(atom.__name__ in DEFINITE_ARGUMENTS for atom in self._problem.atoms())

    @property
    def _has_linear_constraints(self) -> bool:
        problem = self._problem
        are_plain = all(
            type(rule).__name__ in _LINEAR_CONSTRAINTS and rule.expr.is_affine() for rule in problem.constraints
        )
        return are_plain and not any(x.attributes["PSD"] or x.attributes["NSD"] for x in problem.variables())

    def _stand_in(self, rows: Any, cone: Any, shape: tuple[int, ...] = (), **details: Any) -> Any:
        stand_in = cvxpy.Variable(shape)
        self.rules.append(marked(rows, cone, stand_in, **details))
        return stand_in

    def _log(self, argument: Any) -> Any:
        """Beside other constraints, CVXPY's exponential cones are the best form."""
        if self._has_linear_constraints:
            return self._stand_in(cvxpy.vec(argument, order="F"), cones.Nonnegative(argument.size), argument.shape)
        return None

    def _log_det(self, matrix: Any) -> Any:
        if matrix.ndim != 2:
            return None
        if (pieces := _pieces(matrix)) is None:
            return self._stand_in(triangle_rows(matrix), cones.Semidefinite(matrix.shape[0]))
        vectors, weights = joined(pieces, matrix.shape[0])
        return self._stand_in(weights, cones.Determinant(vectors), exact=all(piece.exact for piece in pieces))

    def _tr_inv(self, matrix: Any) -> Any:
        order = matrix.shape[0]
        if (pieces := _pieces(matrix)) is None:
            cone = cones.Semidefinite(order)
            return self._stand_in(triangle_rows(matrix), cone, inverse_weights=cone.interior_point())
        vectors, weights = joined([*pieces, Piece(None, np.zeros(order))], order)
        unit = 1.0 * (np.arange(weights.size) >= weights.size - order)
        return self._stand_in(
            weights, cones.Determinant(vectors), inverse_weights=unit, exact=all(piece.exact for piece in pieces)
        )

    def _lambda_max(self, matrix: Any) -> Any:
        if (pieces := _pieces(matrix)) is None or not self._has_linear_constraints:
            return None
        largest, order = cvxpy.Variable(), matrix.shape[0]
        negatives = [piece._replace(weights=-piece.weights) for piece in pieces]
        vectors, weights = joined([*negatives, Piece(None, largest * np.ones(order))], order)
        self.rules.append(marked(weights, cones.Determinant(vectors), exact=all(piece.exact for piece in pieces)))
        return largest


def _stays_in_objective(expression: Any) -> bool:
    """An affine atom that CVXPY rewrites, as it does `cumsum`, may move its argument into a constraint."""
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS  # the hook that calls this has found it

    kind = type(expression)
    return issubclass(kind, AffAtom) and (kind not in CANON_METHODS or kind.__name__ == "special_index")


def _pieces(matrix: Any) -> list[Piece] | None:
    """None unless variables weigh some vectors. A constant plus a diagonal is better left as a matrix."""
    pieces = outer_products(matrix) or []
    is_weighed = (
        piece.vectors is not None and not isinstance(piece.weights, np.ndarray) and piece.weights.variables()
        for piece in pieces
    )
    return pieces if any(is_weighed) else None
