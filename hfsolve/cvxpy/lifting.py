"""Whether a model's terms are solved as they are, or in exponential and semidefinite cones."""

from __future__ import annotations

from typing import Any

from hfsolve.cvxpy.data import Translation
from hfsolve.model.problem import Problem
from hfsolve.model.provenance import AS_GIVEN, Provenance

_LIFTABLE = ("nonnegative", "second-order", "rotated second-order", "semidefinite", "determinant")
# Up to so many products of two entries of a vector, a determinant's lifting is one quick solve.
_MOST_PRODUCTS = 200_000
# A projection on so many rows settles in a step or two.
_FEW_ROWS = 10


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

    if method != "auto" or isinstance(form := form_of(translation.problem), str):
        return True
    # A projection on many rows factors about what an interior-point step does, and AGM needs far more of them.
    polytope, terms = form.linear_rows.polytope, [cone for cone in translation.problem.cones if cone.has_terms]
    is_dominant = len(polytope.limits) > _FEW_ROWS and polytope.seconds > form.criterion.seconds
    return is_dominant and all(cone.name == "nonnegative" for cone in terms)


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
