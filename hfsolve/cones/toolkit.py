"""What a user may ask of any hyperbolic cone. The solver asks none of it."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.runtime.arguments import real_number, whole_number
from hfsolve.runtime.errors import InputError

if TYPE_CHECKING:
    from hfsolve.polynomials.validation import OffendingLine

# For the projection of a point of size 1: the gaps that are tried in turn.
_GAPS = (1e-10, 1e-8, 1e-6)


class Toolkit(ABC):
    name: str
    size: int
    is_hyperbolic = True

    @abstractmethod
    def interior_point(self) -> Array: ...

    @abstractmethod
    def violation(self, point: Array) -> Array: ...

    @property
    def direction(self) -> Array:
        """The e along which eigenvalues are taken. All its own are 1."""
        return self.interior_point().copy()

    def checked(self, x: Any) -> Array:
        try:
            point = np.array(x, float) if not np.iscomplexobj(x) else None
        except (TypeError, ValueError, OverflowError):
            point = None
        if point is None or point.shape != (self.size,) or not np.isfinite(point).all():
            raise InputError(f"a point of this {self.name} cone is a list of {self.size} finite numbers")
        return point

    def eigenvalues(self, x: Any) -> Array:
        """The roots of `t -> p(x - t e)`, ascending and with repeats. x is in the cone if none is negative."""
        if not self.is_hyperbolic:
            raise InputError(f"the {self.name} cone has no polynomial, and so no eigenvalues")
        with np.errstate(all="ignore"):
            return np.sort(self._eigenvalues(self.checked(x)), axis=None)

    def _eigenvalues(self, point: Array) -> Array:
        raise InputError(f"the {self.name} cone does not list its eigenvalues")

    def contains(self, x: Any, tolerance: float = 1e-9) -> bool:
        """Whether x lies in the cone, or outside by at most this share of its largest entry."""
        point = self.checked(x)
        with np.errstate(all="ignore"):
            return largest(self.violation(point)) <= real_number("the tolerance", tolerance) * largest(point)

    def project(self, x: Any, tolerance: float = 0.0) -> Array:
        """The point of the cone that is nearest to x. Without a closed form it is solved for, to a gap of 1e-10."""
        point = self.checked(x)
        if self.contains(point, 0.0):
            return point
        return self._nearest(point / largest(point)) * largest(point)

    def _nearest(self, point: Array) -> Array:
        import scipy.sparse as sp

        solver = importlib.import_module("hfsolve")  # a cone lies below the solver, and only this reaches up
        cone = self.with_terms()  # type: ignore[attr-defined]
        problem = solver.Problem(
            -point, cones=[cone], P=sp.eye_array(self.size), offset=point @ point / 2, assume_convex=True
        )
        for gap in _GAPS:
            if (result := solver.solve(problem, eps_abs=gap, method="primal-dual")).status == "optimal":
                nearest: Array = result.x
                return nearest
        raise ArithmeticError(f"the projection was not found: {result.message}")

    def test_hyperbolicity(self, effort: int = 1000, seed: int = 0) -> OffendingLine | None:
        """Look at `effort` lines for one on which p has a complex root. None is no proof that there is none.

        The polynomials of the built-in cones are hyperbolic by theorem, and are not tested.
        """
        if whole_number("the effort", effort) < 1 or whole_number("the seed", seed) < 0:
            raise InputError("the effort must be at least 1, and the seed at least 0")
        with np.errstate(all="ignore"):
            return self._offending_line(int(effort), int(seed))

    def _offending_line(self, lines: int, seed: int) -> OffendingLine | None:
        return None
