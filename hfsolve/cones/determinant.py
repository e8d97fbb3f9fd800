"""The weights s for which `M(s) = sum s_i a_i a_i'` is semidefinite: p is det M, or e_k of M's eigenvalues."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.protocol import ScalingGroups, Weights
from hfsolve.linalg.arrays import Array, Matrix, Sparse, largest
from hfsolve.linalg.outer import dense
from hfsolve.paper.smoothing import Smoothed, soft_minimum
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError

if TYPE_CHECKING:
    from hfsolve.cones.psd_derivative import PsdDerivative
    from hfsolve.linalg.outer.sparse import SparseOuterProducts
    from hfsolve.polynomials.outer_products import OfOuterProducts

# Sparse vectors are held densely if a dense pass takes at most so many operations, or this share of them is nonzero.
_SMALL_PASS, _FULL_SHARE = 2e6, 0.2
# Without eigenvalues, a violation is the first of these at which the matrix is definite.
_VIOLATIONS = 10.0 ** np.arange(-14, 1.1, 0.25)
# Against the largest eigenvalue along the direction: one that is only rounding.
_ROUNDING = 1e-14


def _checked(vectors: Any) -> Matrix:
    """A C-ordered array of doubles is not copied, since it may fill half of the memory."""
    try:
        if sp.issparse(vectors):
            matrix = sp.csr_array(vectors, dtype=float, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            values = matrix.data
        elif np.iscomplexobj(vectors):
            raise TypeError("they are complex")
        else:
            matrix = values = np.ascontiguousarray(vectors, float).view()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the vectors are not a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"the vectors have shape {matrix.shape}; expected a matrix with one of them in each row")
    if not max(-values.min(initial=0.0), values.max(initial=0.0)) < 1e150:
        raise InputError("a number in the vectors is infinite, NaN, or too large to be squared")
    values.flags.writeable = False
    return matrix


class Determinant(HyperbolicCone):
    """One row s_i for each row a_i of `vectors`, a dense or a sparse matrix. An s_i may be negative.

    With a `degree` k, M(s) lies in that derivative relaxation of the semidefinite cone.

    Its dual points are `z_i = a_i' Z a_i`. A witness may be a matrix: a factor U of `Z = U U'`; or with a degree below
    the order, a symmetric W at which the gradient of ln e_k is Z.
    """

    name = "determinant"

    def __init__(
        self, vectors: Any, degree: int | None = None, *, log_weight: Weights = 0.0, inverse_weights: Weights = None
    ) -> None:
        self.vectors = _checked(vectors)
        self.size, self.order = self.vectors.shape
        self.degree = self.order if degree is None else whole_number("the degree", degree)
        if not 1 <= self.degree <= self.order:
            raise InputError(f"the degree must lie between 1 and the vectors' length {self.order}, not {self.degree}")
        self._take_terms(log_weight, inverse_weights)

    @property
    def is_relaxed(self) -> bool:
        return self.degree < self.order

    @property
    def is_sparse(self) -> bool:
        """Whether M is factored as a sparse matrix."""
        if isinstance(self.vectors, np.ndarray) or self.is_relaxed:
            return False
        entries = float(self.size) * self.order
        return bool(entries * self.order > _SMALL_PASS and self.vectors.nnz < _FULL_SHARE * entries)

    @cached_property
    def dense_vectors(self) -> Array:
        return self.vectors if isinstance(self.vectors, np.ndarray) else self.vectors.toarray()

    @cached_property
    def outer(self) -> SparseOuterProducts:
        from hfsolve.linalg.outer.sparse import SparseOuterProducts  # dense vectors need no kernel

        return SparseOuterProducts(self.vectors)

    @cached_property
    def relaxation(self) -> PsdDerivative:
        """The cone in which M lies."""
        from hfsolve.cones.psd_derivative import PsdDerivative

        return PsdDerivative(self.order, self.order - self.degree)

    @cached_property
    def _direction(self) -> Array:  # type: ignore[override]
        return np.ones(self.size)

    @cached_property
    def oracle(self) -> OfOuterProducts:  # type: ignore[override]
        from hfsolve.polynomials.outer_products import OfOuterProducts  # the routes for this cone do without it

        vectors = self.dense_vectors
        if (rank := dense.rank_of(vectors, np.ones(self.size, bool))) < self.degree:
            raise InputError(f"the vectors have rank {rank}, so the polynomial of degree {self.degree} is zero")
        if self.is_relaxed or (whitening := dense.whitening(vectors, self._direction)) is None:
            return OfOuterProducts(vectors, self.degree)
        return OfOuterProducts(vectors @ whitening.transform, self.degree, whitening.log_determinant)

    def matrix(self, point: Array) -> Array | Sparse:
        """M, which is sparse if the vectors are."""
        weights = np.asarray(point, float)
        if isinstance(self.vectors, np.ndarray):
            return dense.gram(self.vectors, weights)
        return sp.csr_array(self.vectors.T @ sp.diags_array(weights) @ self.vectors)

    def rank(self, used: Array) -> int:
        """Of the vectors in a mask."""
        return self.outer.rank(used) if self.is_sparse else dense.rank_of(self.dense_vectors, used)

    def is_interior(self, point: Array) -> bool:
        if self.is_sparse:
            from hfsolve.linalg.outer.sparse import Inverse

            return bool(Inverse(self.outer, point).is_definite)
        if self.is_relaxed:
            return self.relaxation.is_interior(self.relaxation.layout.vector(dense.gram(self.dense_vectors, point)))
        return dense.whitening(self.dense_vectors, point) is not None

    def _spectrum(self, point: Array, direction: Array) -> tuple[Array, Array]:
        """The eigenvalues along a direction of positive weights, on the vectors' span; and their vectors."""
        vectors = self.dense_vectors
        whitening = dense.whitening(vectors, direction)
        basis = whitening.transform if whitening else dense.range_basis(dense.triangular_root(vectors, direction))
        values, axes = np.linalg.eigh(dense.gram(vectors, point, basis))
        return values, basis @ axes

    def least(self, point: Array) -> float:
        return super().least(point) if self.is_relaxed else float(self._spectrum(point, self._direction)[0].min())

    def _eigenvalues(self, point: Array) -> Array:
        return super()._eigenvalues(point) if self.is_relaxed else self._spectrum(point, self._direction)[0]

    def smooth(self, point: Array, mu: float) -> Smoothed:
        if self.is_relaxed:
            return super().smooth(point, mu)
        values, axes = self._spectrum(point, self._direction)
        least, value, weights = soft_minimum(values, mu)
        return Smoothed(least, value, dense.squared_norms(self.dense_vectors, axes * np.sqrt(weights)))

    def measured_groups(self) -> ScalingGroups:
        """A row's unit is that of its vector squared, so each has its own size."""
        rows = np.arange(self.size)
        return ScalingGroups(rows, rows, np.array([self.size]))

    def violation(self, point: Array) -> Array:
        size = largest(point) or 1.0
        return size * self.relative_violation(point, np.full(self.size, size))

    def relative_violation(self, point: Array, sizes: Array) -> Array:
        """The least t that puts `point + t sizes` into the cone."""
        if not np.isfinite(point).all():
            return np.array([np.inf])
        if point.min() >= 0 or self.is_interior(point):
            return np.zeros(1)
        if not (self.is_sparse or self.is_relaxed):
            values = self._spectrum(point, sizes)[0]
            return np.array([max(-values.min(initial=0.0) - _ROUNDING * largest(values), 0.0)])
        surely_enough = largest(np.minimum(point, 0.0) / np.where(sizes > 0, sizes, np.inf))
        steps = _VIOLATIONS[surely_enough > _VIOLATIONS]
        low, high = 0, len(steps)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self.is_interior(point + steps[middle] * sizes) else (middle + 1, high)
        return np.array([steps[low] if low < len(steps) else surely_enough])

    def dual_point(self, witness: Array) -> Array | None:
        if not witness.any():
            return np.zeros(self.size)
        if witness.ndim == 1:
            if self.is_relaxed:
                return self.dual_point(dense.gram(self.dense_vectors, witness))
            return self._leverages(witness)
        if self.is_relaxed:
            layout = self.relaxation.layout
            gradient = self.relaxation.dual_point(layout.vector(witness)) if witness.shape[1] == self.order else None
            vectors = self.dense_vectors
            return None if gradient is None else np.einsum("ij,ij->i", vectors @ layout.matrix(gradient), vectors)
        if isinstance(self.vectors, np.ndarray):
            return dense.squared_norms(self.vectors, witness)
        images = self.vectors @ witness
        return np.einsum("ij,ij->i", images, images)

    def _leverages(self, point: Array) -> Array | None:
        if self.is_sparse:
            from hfsolve.linalg.outer.sparse import Inverse

            inverse = Inverse(self.outer, point)
            return inverse.leverages if inverse.is_definite else None
        whitening = dense.whitening(self.dense_vectors, point)
        return None if whitening is None else dense.squared_norms(self.dense_vectors, whitening.transform)
