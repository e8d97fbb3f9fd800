"""Hyperbolic cones in CVXPY models: a constraint, and two concave atoms."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom
from cvxpy.constraints.constraint import Constraint as CvxpyConstraint
from cvxpy.utilities import scopes

from hfsolve.cones.protocol import Constraint
from hfsolve.criteria.choice import term_of
from hfsolve.cvxpy.marks import triangle_rows
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.arguments import wrong_type
from hfsolve.runtime.errors import InputError


def _layout(cone: Any) -> Any:
    """None unless the cone's rows list a symmetric matrix."""
    return getattr(cone, "layout", cone) if cone.name.startswith("semidefinite") else None


def _rows(expression: Any, cone: Any, needs_polynomial: bool = False) -> Any:
    if not isinstance(cone, Constraint):
        raise wrong_type("the cone", "an object from hfsolve.cones", cone)
    if cone.has_terms:
        raise InputError("in a CVXPY model a cone has no terms of its own; put log_p into the objective")
    if needs_polynomial and not cone.is_hyperbolic:
        raise InputError(f"the {cone.name} cone has no polynomial")
    rows = (
        cvxpy.hstack(expression) if isinstance(expression, list | tuple) else cvxpy.Expression.cast_to_const(expression)
    )
    if (layout := _layout(cone)) is not None and rows.shape == (layout.order,) * 2:
        return triangle_rows(rows)
    if rows.size != cone.size or max(rows.shape, default=1) != rows.size or not rows.is_real():
        raise InputError(f"the {cone.name} cone takes a real vector of {cone.size} entries, not the shape {rows.shape}")
    return rows if rows.ndim == 1 else cvxpy.vec(rows, order="F")


def _require_canonicaliser() -> None:
    """CVXPY silently drops a kind of constraint that its table lacks."""
    with suppress(ImportError):
        from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

        if InCone in CANON_METHODS:
            return
    raise cvxpy.SolverError(f"hfsolve's cones do not work with CVXPY {cvxpy.__version__}")


class InCone(CvxpyConstraint):
    def __init__(self, rows: Any, cone: Constraint, is_matrix: bool = False, constr_id: int | None = None) -> None:
        _require_canonicaliser()
        self.cone, self._is_matrix = cone, is_matrix
        super().__init__([rows], constr_id)

    def get_data(self) -> list[Any]:
        return [self.cone, self._is_matrix, self.id]

    def name(self) -> str:
        return f"{self.args[0]} in the {self.cone.name} cone"

    def is_dcp(self, dpp: bool = False) -> bool:
        if not dpp:
            return bool(self.args[0].is_affine())
        with scopes.dpp_scope():
            return bool(self.args[0].is_affine())

    def is_dgp(self, dpp: bool = False) -> bool:
        return False

    def is_dqcp(self) -> bool:
        return self.is_dcp()

    @property
    def residual(self) -> float | None:
        """How far along the cone's direction the value lies outside."""
        point = self.args[0].value
        return None if point is None else float(self.cone.violation(np.asarray(point, float)).max())

    @property
    def dual_value(self) -> Array | None:
        """A point of the dual cone, shaped as the expression was."""
        z = self.dual_variables[0].value
        return _layout(self.cone).matrix(z) if self._is_matrix and z is not None else z


class _OfCone(Atom):
    """A concave function of a cone's rows."""

    def __init__(self, rows: Any, cone: Constraint) -> None:
        self.cone = cone
        super().__init__(rows)

    def get_data(self) -> list[Any]:
        return [self.cone]

    def name(self) -> str:
        return f"{type(self).__name__}({self.args[0].name()}, {self.cone.name})"

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, place: int) -> bool:
        return False

    is_decr = is_incr


class LogP(_OfCone):
    def numeric(self, values: list[Array]) -> float:
        found = term_of(self.cone, 1.0, None).at(np.asarray(values[0], float), 0.0)
        return -np.inf if found is None else found.value

    def _grad(self, values: list[Array]) -> list[Any]:
        found = term_of(self.cone, 1.0, None).at(np.asarray(values[0], float), 0.0)
        return [None if found is None else sp.csc_array(found.gradient[:, None])]

    def _domain(self) -> list[Any]:
        return [InCone(self.args[0], self.cone)]


class LeastEigenvalue(_OfCone):
    def numeric(self, values: list[Array]) -> float:
        return float(self.cone.eigenvalues(values[0])[0])

    def _grad(self, values: list[Array]) -> list[Any]:
        """Just inside the cone, the gradient of ln p is that of the least eigenvalue."""
        point, direction = np.asarray(values[0], float), self.cone.direction
        eigenvalues = self.cone.eigenvalues(point)
        inside = point + (1e-8 * (np.abs(eigenvalues).max() or 1.0) - eigenvalues[0]) * direction
        found = term_of(self.cone, 1.0, None).at(inside, 0.0)
        return [None if found is None else sp.csc_array(found.gradient[:, None] / (found.gradient @ direction))]


def in_cone(expression: Any, cone: Constraint) -> InCone:
    """The constraint that an affine vector lies in a cone of `hfsolve.cones`. A matrix cone takes a matrix too."""
    rows = _rows(expression, cone)
    return InCone(
        rows, cone, _layout(cone) is not None and getattr(expression, "shape", ()) == (_layout(cone).order,) * 2
    )


def log_p(expression: Any, cone: Constraint) -> LogP:
    """ln of the cone's polynomial at an affine vector, for a term of the objective. It keeps the vector in the cone."""
    return LogP(_rows(expression, cone, needs_polynomial=True), cone)


def least_eigenvalue(expression: Any, cone: Constraint) -> LeastEigenvalue:
    """The most t for which `expression - t cone.direction` lies in the cone."""
    return LeastEigenvalue(_rows(expression, cone, needs_polynomial=True), cone)
