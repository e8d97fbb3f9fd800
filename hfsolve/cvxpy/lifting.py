"""Whether a model's terms are solved as they are, or in exponential and semidefinite cones."""

from __future__ import annotations

from typing import Any

from hfsolve.cvxpy.data import Translation
from hfsolve.model.problem import Problem
from hfsolve.model.provenance import AS_GIVEN, Provenance

_LIFTABLE = ("nonnegative", "second-order", "rotated second-order", "semidefinite", "determinant")
# Up to so many products of two entries of a vector, a determinant's lifting is one quick solve.
_MOST_PRODUCTS = 200_000


def _products(cone: Any) -> float:
    return cone.size * cone.order**2 / 2 if cone.name == "determinant" else 0.0


def can_lift(translation: Translation) -> bool:
    """The multipliers of the model's own cones must keep their places."""
    cones: tuple[Any, ...] = translation.problem.cones
    if not translation.problem.has_terms or any(cone.name == "determinant" and not cone.has_terms for cone in cones):
        return False
    are_known = all(
        cone.name in _LIFTABLE and not getattr(cone, "is_relaxed", False) for cone in cones if cone.has_terms
    )
    return are_known and sum(map(_products, cones)) <= _MOST_PRODUCTS


def is_better_lifted(translation: Translation, method: str) -> bool:
    """Off a polytope, terms take one interior-point solve for each Newton step, and their lifting one in all."""
    if method == "polytope" or not can_lift(translation):
        return False
    from hfsolve.routes.polytope.form import form_of  # other models need not load the route

    return method != "auto" or isinstance(form_of(translation.problem), str)


def lifted_problem(translation: Translation) -> Problem:
    from hfsolve.formats.lifted_terms import lifted

    given = translation.problem
    problem = lifted(given, "CVXPY")
    # A logarithm's cones repeat the data, so a proof still holds. An inverse's take a root, which is rounded.
    if given.provenance is AS_GIVEN and all(
        cone.name in ("nonnegative", "semidefinite") for cone in given.cones if cone.has_terms
    ):
        problem.attest(Provenance(is_rounded=any(cone.inverse_weights is not None for cone in given.cones)))
    return problem
