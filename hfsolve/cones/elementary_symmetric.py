"""The derivative relaxations of the orthant: p = e_k."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Weights
from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.hessian_roots import (
    DiagonalRoot,
    Root,
    UpdatedRoot,
    floored,
    graded_cholesky,
    orthonormal_rows,
)
from hfsolve.polynomials.elementary import Elementary
from hfsolve.polynomials.oracle import Jet
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError

# The Hessian's structure pays from so many rows, and so many for each degree.
_LEAST_ROWS, _ROWS_PER_DEGREE = 120, 4
# Up to this share of `e_(k-1) / e_(k-2)`, an entry makes the terms of q fall, so that they cannot cancel.
_SMALL_ENTRY = 0.5
# Terms of q below this share of the first are left out.
_NEGLIGIBLE_TERM = 1e-17
# Up to this many rows, all eigenvalues come from one symmetric matrix for each derivative.
_MOST_COMPRESSED = 300


class ElementarySymmetric(HyperbolicCone):
    """`size` rows with `e_1, .., e_degree >= 0`. Degree 1 is a half-space, and degree `size` the orthant.

    With `q(t) = sum_r (-t)^r e_(k-1-r) / e_k`, the gradient of ln p is `q(x_i)`, and the Hessian of -ln p is
    `diag(-q'(x_i))` plus a matrix whose columns are polynomials in x_i of degree below k.
    """

    name = "elementary symmetric"
    oracle: Elementary

    def __init__(self, size: int, degree: int, *, log_weight: Weights = 0.0, inverse_weights: Weights = None) -> None:
        size, degree = whole_number("the size", size), whole_number("the degree", degree)
        if not 1 <= degree <= size:
            raise InputError(f"the degree must lie between 1 and the {size} rows, not {degree}")
        super().__init__(Elementary(size, degree), np.ones(size), degree)
        self._take_terms(log_weight, inverse_weights)

    @property
    def hessian_rank(self) -> int | None:
        return self.degree if self.size >= max(_LEAST_ROWS, _ROWS_PER_DEGREE * self.degree) else None

    def _eigenvalues(self, point: Array) -> Array:
        """The roots of a derivative are the eigenvalues of the matrix compressed to the plane across the ones."""
        if self.size > _MOST_COMPRESSED:
            return super()._eigenvalues(point)
        while len(point) > self.degree:
            mirror = np.r_[1 + len(point) ** 0.5, np.ones(len(point) - 1)]
            plane = (np.eye(len(point)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror))[1:]
            point = np.linalg.eigvalsh(plane * point @ plane.T)
        return point

    def _nearest(self, point: Array) -> Array:
        return np.maximum(point, 0.0) if self.degree == self.size else super()._nearest(point)

    @property
    def plain_cone(self) -> Nonnegative | None:
        """The same cone, if no derivative is taken."""
        return Nonnegative(self.size) if self.degree == self.size else None

    def units_at(self, point: Array) -> Array:
        return np.abs(point)

    def centre_within(self, sizes: Array) -> Array:
        return sizes

    def _diagonal(self, point: Array, jet: Jet) -> tuple[Array, Array, int]:
        """`-q'(x_i)`; which entries are too large for that formula; and how many terms of q count."""
        if self.degree == 1:
            return 1e-14 * jet.gradient**2, np.zeros(self.size, bool), 1
        sums, scale = self.oracle.sums(point)
        unit = _SMALL_ENTRY * sums[-2] / sums[-3] / scale
        is_large = np.abs(point) > unit
        small = np.where(is_large, 0.0, point / -unit)
        # Term r of q at `-unit`, against the first.
        terms = np.cumprod(np.r_[1.0, unit * scale * sums[-3::-1] / sums[-2:0:-1]])
        powers = np.abs(small).max() ** np.arange(self.degree - 1)
        count = 1 + int((terms[1:] * powers > _NEGLIGIBLE_TERM).sum())
        slope = np.zeros(self.size)
        for power in range(count - 1, 0, -1):
            slope *= small
            slope += power * terms[power]
        slope *= scale * sums[-2] / sums[-1] / unit
        return np.where(is_large, jet.gradient**2, slope), is_large, count

    def curvature_diagonal(self, point: Array, jet: Jet) -> Array:
        return self._diagonal(point, jet)[0]

    def hessian_root(self, point: Array, jet: Jet) -> Root:
        """The matrix of low rank comes from products with a basis of its columns, which are stable for any entries."""
        if self.hessian_rank is None:
            return super().hessian_root(point, jet)
        diagonal, is_large, count = self._diagonal(point, jet)
        large = np.flatnonzero(is_large)
        base = DiagonalRoot(np.sqrt(floored(diagonal)))
        rows = np.zeros((1 + count + len(large), self.size))
        rows[0] = jet.gradient
        small = np.where(is_large, 0.0, point)
        small /= np.abs(small).max() or 1.0
        rows[1] = ~is_large
        for power in range(2, count + 1):
            np.multiply(rows[power - 1], small, out=rows[power])
        rows[1 + count + np.arange(len(large)), large] = 1.0
        rows /= base.factors
        length = float(np.linalg.norm(rows[0]))
        basis = orthonormal_rows(rows)
        vectors = base.undo(basis)
        second = jet.second(vectors) @ vectors.T
        if self.degree == 1:
            second = -np.eye(len(basis))
        return UpdatedRoot.with_lower(base, basis, graded_cholesky((second + second.T) / -2, length**2))
