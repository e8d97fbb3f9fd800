"""A quadratic objective as a cone, for the routes that cannot take it as it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.linalg.arrays import Array, selection, stack, widened
from hfsolve.linalg.sparse.square_root import range_solver, square_root
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import Rewrite
from hfsolve.runtime.errors import InputError


class Epigraph(Rewrite):
    """A last variable t with `|R x|^2 / 2 <= t`, where `R'R` is the convex one of P and -P."""

    def __init__(self, original: Problem) -> None:
        assert original.P is not None
        self.original = original
        self._form = original.sign * original.P
        if (root := square_root(self._form)) is None:
            raise InputError("the objective is not convex: P is not semidefinite")
        self._root = root
        variables, matrices = original.variables, original.matrices
        edges = stack([selection(np.array([variables]), variables + 1), sp.csr_array((1, variables + 1))])
        self.problem = original.rewritten(
            c=np.r_[original.c, original.sign],
            P=None,
            A=widened(original.A),
            G=stack([widened(original.G), edges, widened(root)]),
            h=np.r_[original.h, 0.0, 1.0, np.zeros(root.shape[0])],
            cones=(*original.cones, RotatedSecondOrder(2 + root.shape[0])),
            matrices=matrices.with_terms(widened(matrices.coefficients), matrices.constant),
        )

    def invert(self, point: Point) -> Point:
        x = None if point.x is None else point.x[:-1]
        if point.dual is None:
            return Point(x, None, point.ray)
        z, on_cone = np.split(point.dual.z, [len(self.original.h)])
        tangent = None if point.ray else self._tangent(-on_cone[2:] @ self._root, x)
        edges = point.dual.edges
        return Point(x, replace(point.dual, z=z, tangent=tangent, edges=edges), point.ray)

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return range_solver(self._form)

    def _tangent(self, gradient: Array, near: Array | None) -> Array:
        """A point at which the quadratic term has this gradient."""
        tangent = np.zeros(len(gradient)) if near is None else near
        for _ in range(2):
            tangent = tangent + self._solve(gradient - self._form @ tangent)
        return tangent

    def apply(self, point: Point) -> Point:
        x = None if point.x is None else np.r_[point.x, np.linalg.norm(self._root @ point.x) ** 2 / 2]
        dual = point.dual
        if dual is None:
            return Point(x)
        image = np.zeros(self._root.shape[0]) if dual.tangent is None else self._root @ dual.tangent
        return Point(
            x, Dual(dual.y, np.r_[dual.z, 1.0, image @ image / 2, -image], dual.factors, dual.witnesses, dual.edges)
        )
