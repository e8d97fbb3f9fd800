"""The term that suits each cone."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from hfsolve.criteria.affine import affine_map
from hfsolve.criteria.criterion import Criterion, Part
from hfsolve.criteria.dense import OuterProductTerm, TriangleTerm
from hfsolve.criteria.polynomial import FadingBarrier, PolynomialTerm
from hfsolve.criteria.product import OrthantTerm, QuadraticFormTerm
from hfsolve.criteria.protocol import Remembered, Term
from hfsolve.criteria.spectral import LeastEigenvalue, LogAndInverse, LogElementary, MatrixFunction
from hfsolve.linalg.arrays import Array, Sparse, largest, row_view
from hfsolve.linalg.outer import dense

_MATRIX_CONES = ("determinant", "semidefinite", "semidefinite derivative")
# Against their size: how far inside their cone inverse weights must lie to act as a barrier.
_MARGIN = 1e-4
# Up to this order a block of eigenvectors would save little, and a least eigenvalue can be as multiple.
_WHOLE_SPECTRUM = 120


def _layout(cone: Any) -> Any:
    return getattr(cone, "layout", cone)


def _root_of(cone: Any, point: Array) -> Array:
    if cone.name == "determinant":
        return dense.root_of(cone.dense_vectors, point)
    return dense.semidefinite_root(_layout(cone).matrix(point))[0]


def _of_matrix(cone: Any, function: MatrixFunction) -> Term:
    if cone.name == "determinant":
        return OuterProductTerm(cone.dense_vectors, function, cone.degree)
    return TriangleTerm(_layout(cone), function, getattr(cone, "degree", _layout(cone).order))


def _is_relaxed(cone: Any) -> bool:
    return bool(getattr(cone, "degree", np.inf) < _layout(cone).order)


def term_of(cone: Any, log_weight: Any, inverse_weights: Array | None) -> Term:
    """`log_weight ln p - inverse_weights . grad ln p`."""
    if cone.name == "nonnegative":
        return OrthantTerm(cone.size, log_weight, inverse_weights)
    if cone.name.endswith("second-order"):
        return QuadraticFormTerm(cone, log_weight, inverse_weights)
    if cone.name not in _MATRIX_CONES or (_is_relaxed(cone) and inverse_weights is not None):
        return PolynomialTerm(cone, log_weight, inverse_weights)
    if _is_relaxed(cone):
        return _of_matrix(cone, LogElementary(_layout(cone).order, cone.degree, log_weight))
    if getattr(cone, "is_sparse", False):
        from hfsolve.criteria.sparse import SparseLogAndInverse  # dense problems need not load the kernels

        return SparseLogAndInverse(cone.outer, log_weight, inverse_weights)
    C = None if inverse_weights is None else _root_of(cone, inverse_weights)
    return _of_matrix(cone, LogAndInverse(log_weight, C))


def barrier_of(cone: Any) -> Term:
    """On the orthant, it is for the rows that have a term."""
    if cone.name != "nonnegative":
        return FadingBarrier(term_of(cone, 1.0, None))
    return FadingBarrier(term_of(cone, 1.0 * rows_with_terms(cone), None))


def rows_with_terms(cone: Any) -> Array:
    """Of an orthant, as a mask."""
    inverse = np.zeros(cone.size) if cone.inverse_weights is None else cone.inverse_weights
    return (cone.log_weight > 0) | (inverse > 0)


def is_own_barrier(cone: Any) -> bool:
    """Whether the cone's terms grow without end towards the boundary of their domain."""
    if cone.name == "nonnegative" or cone.log_weight > 0:
        return True
    u = cone.inverse_weights
    if cone.name != "determinant":  # that cone's test allows for rounding, in any units
        u = u - _MARGIN * largest(u) / largest(cone.interior_point()) * cone.interior_point()
    return term_of(cone, 1.0, None).at(u, 0.0) is not None


def least_eigenvalue_of(cone: Any, direction: Array) -> Term | None:
    """The most t with `s - t direction` in the cone, smoothed. None unless that is a matrix's eigenvalue."""
    if (
        cone.name not in _MATRIX_CONES
        or _is_relaxed(cone)
        or cone.violation(direction)[0] > 1e-12 * abs(direction).max()
    ):
        return None
    if getattr(cone, "is_sparse", False) and cone.order > _WHOLE_SPECTRUM:
        from hfsolve.criteria.sparse import SparseLeastEigenvalue

        return SparseLeastEigenvalue(cone.outer, direction)
    root = _root_of(cone, direction)
    return _of_matrix(cone, LeastEigenvalue(root)) if root.any() else None


def criterion_of(cone_rows: Iterable[tuple[Any, slice]], G: Sparse, h: Array) -> Criterion:
    """The sum of the cones' own terms."""
    parts = (
        Part(Remembered(term_of(cone, cone.log_weight, cone.inverse_weights)), affine_map(row_view(G, rows), h[rows]))
        for cone, rows in cone_rows
        if cone.has_terms
    )
    return Criterion(tuple(parts), G.shape[1])
