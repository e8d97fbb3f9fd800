"""The terms of a sparse `M = sum s_i a_i a_i'`. A gradient is a factor, with its selected inverse or some solves."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hfsolve.criteria.protocol import Evaluation, Term, between
from hfsolve.criteria.spectral import NEGLIGIBLE_WEIGHT, smoothing_curvature
from hfsolve.linalg.arrays import Array, Matrix
from hfsolve.linalg.outer.sparse import Inverse, Operator, SparseOuterProducts
from hfsolve.linalg.spectra.subspace import whitening
from hfsolve.paper.smoothing import soft_minimum
from hfsolve.runtime.costs import COLUMN_FLOP, DENSE_FLOP, EIGEN_CUBE, OVERHEAD, STREAM

# The block of eigenvectors grows and shrinks by so many. Its last one should carry less than the first of these
# weights, and vectors go while that one would still carry less than the second.
_BLOCK_STEP, _MOST_VECTORS, _HEAVY, _LIGHT = 4, 96, 1e-3, 1e-6
# Inverse iteration ends when the smoothing changes by this share of mu.
_SETTLED, _MOST_ITERATIONS = 0.01, 30
# The matrix is shifted by this share of its last least eigenvalue, so that inverse iteration converges at once.
_SHIFT = 0.8


def _reached(outer: SparseOuterProducts, columns: Matrix) -> tuple[Matrix, Matrix]:
    rows = np.flatnonzero(abs(columns).sum(axis=1))
    return outer.vectors[rows], columns[rows]


class _SparseTerm(Term):
    def __init__(self, outer: SparseOuterProducts) -> None:
        self.outer, self.degree = outer, outer.order
        self.seconds = 2 * COLUMN_FLOP * outer.pattern.flops + 10 * STREAM * (outer.pattern.entries + outer.vectors.nnz)

    def curvature_seconds(self, columns: int) -> float:
        order = self.outer.order
        return columns * (STREAM * (self.outer.pattern.entries + 10 * order) + 2 * DENSE_FLOP * order * columns)


class SparseLogAndInverse(_SparseTerm):
    """`w ln det M - trace(M(u) M^-1)`."""

    def __init__(self, outer: SparseOuterProducts, log_weight: float, inverse_weights: Array | None) -> None:
        super().__init__(outer)
        self.log_weight, self.inverse_weights = log_weight, inverse_weights

    def at(self, s: Array, softness: float) -> Evaluation | None:
        inverse = Inverse(self.outer, s, self.inverse_weights)
        return _OnSparse(self, inverse) if inverse.is_definite else None


class _OnSparse(Evaluation):
    def __init__(self, term: SparseLogAndInverse, inverse: Inverse) -> None:
        self._term, self._inverse = term, inverse
        u = term.inverse_weights
        self.value = term.log_weight * inverse.log_determinant - (0.0 if u is None else float(u @ inverse.leverages))

    @cached_property
    def gradient(self) -> Array:
        logarithmic = self._term.log_weight * self._inverse.leverages
        return logarithmic if self._term.inverse_weights is None else logarithmic + self._inverse.sensitivities

    def diagonal(self) -> Array:
        leverages = self._inverse.leverages
        return leverages * (2 * self.gradient - self._term.log_weight * leverages)

    def curvature(self, columns: Matrix) -> Matrix:
        term = self._term
        vectors, columns = _reached(term.outer, columns)
        solved = self._inverse.solve(vectors.T.toarray())
        forms = vectors @ solved
        others = term.log_weight * forms
        if term.inverse_weights is not None:
            others += 2 * solved.T @ Operator(term.outer, term.inverse_weights)(solved)
        return between(columns, forms * others)


class SparseLeastEigenvalue(_SparseTerm):
    """The paper's smoothing of the most t with `M - t M(direction)` semidefinite, on a warm block of eigenvectors.

    Its values are Ritz values, which lie too high. But any such block gives a true bound.
    """

    is_smoothed = True

    def __init__(self, outer: SparseOuterProducts, direction: Array) -> None:
        super().__init__(outer)
        self._direction, self.times_K = direction, Operator(outer, direction)
        self._random = np.random.default_rng(0)
        # K times the last block, and its least eigenvalue.
        self.warm_start = self._fresh_images(), 0.0

    def _fresh_images(self) -> Array:
        return self.times_K(self._random.standard_normal((self.outer.order, _BLOCK_STEP)))

    def at(self, s: Array, softness: float) -> Evaluation | None:
        images, least = self.warm_start
        for shift in (_SHIFT * least, 0.0)[not least :]:
            if (inverse := Inverse(self.outer, s - shift * self._direction)).is_definite:
                break
        else:
            return None
        before = np.inf
        for _ in range(_MOST_ITERATIONS):
            self.extra_seconds += self._iteration_seconds(images.shape[1])
            basis = inverse.solve(images)
            # `basis' images` is the shifted M in this basis. Against that, K has the inverse eigenvalues.
            mixtures = whitening(basis.T @ images, 1e-14)[0]
            products = self.times_K(basis)
            inverses, axes = np.linalg.eigh(mixtures.T @ (basis.T @ products) @ mixtures)
            kept = np.flatnonzero(inverses > 1e-14 * inverses[-1])[::-1]
            rotation, values = mixtures @ (axes[:, kept] / np.sqrt(inverses[kept])), shift + 1 / inverses[kept]
            mu = softness or values[0] / 100
            least, value, weights = soft_minimum(values, mu)
            # The last block's Rayleigh quotients, as far as one solve tells them. They fall to the Ritz values.
            quotients = shift + 1 / np.einsum("ij,ij->j", basis, images)
            change, before = min(abs(before - value), abs(soft_minimum(quotients, mu)[1] - value)), value
            is_full = len(kept) < images.shape[1] or len(kept) >= min(_MOST_VECTORS, self.outer.order - _BLOCK_STEP)
            images = products @ rotation
            if change < _SETTLED * mu:
                if weights[-1] < _HEAVY or is_full:
                    break
                images, before = np.hstack([images, self._scaled(self._fresh_images(), inverse, least)]), np.inf
        is_wide = len(weights) > _BLOCK_STEP and weights[-1 - _BLOCK_STEP] < _LIGHT
        self.warm_start = images[:, : len(weights) - _BLOCK_STEP * is_wide], least
        return _OnBlock(self, inverse, basis @ rotation, values, shift, mu)

    def _iteration_seconds(self, width: int) -> float:
        """A solve for the block, and two small eigenproblems, which are far from LAPACK's best speed."""
        solve = width * STREAM * (self.outer.pattern.entries + 10 * self.outer.order)
        return OVERHEAD + solve + 20 * EIGEN_CUBE * width**3

    @staticmethod
    def _scaled(images: Array, inverse: Inverse, least: float) -> Array:
        """New vectors must not pass for eigenvectors below the least."""
        return images / np.sqrt(least * np.einsum("ij,ij->j", inverse.solve(images), images))


class _OnBlock(Evaluation):
    def __init__(
        self, term: SparseLeastEigenvalue, inverse: Inverse, vectors: Array, values: Array, shift: float, mu: float
    ) -> None:
        self._outer, self._inverse, self._vectors = term.outer, inverse, vectors
        self._values, self._shift, self._mu = values, shift, mu
        self._term, self._warm_start = term, term.warm_start
        least, self.value, weights = soft_minimum(values, mu)
        self._weights = weights = np.where(weights > NEGLIGIBLE_WEIGHT, weights, 0.0)
        weights /= weights.sum()
        self.smoothing_error, self.plane_offset = least - self.value, float(weights @ values) - self.value

    def recall(self) -> None:
        self._term.warm_start = self._warm_start

    @property
    def witness(self) -> Array:
        counts = self._weights > 0
        return (self._vectors[:, counts] * np.sqrt(self._weights[counts]))[self._outer.pattern.step]

    @cached_property
    def _squares(self) -> Array:
        along = self._outer.vectors @ self._vectors
        along *= along
        return along

    @cached_property
    def gradient(self) -> Array:
        return self._squares @ self._weights

    def diagonal(self) -> Array:
        """Beyond the block, an eigenvector turns as far as the leverages allow."""
        pairs, block = smoothing_curvature(self._values, self._weights, self._mu)
        within = np.einsum("ij,ij->i", self._squares @ (pairs + block - np.diag(pairs.diagonal())), self._squares)
        beyond = np.abs(self._inverse.leverages - self._squares @ (1 / (self._values - self._shift)))
        return within + 2 * self.gradient * beyond

    def curvature(self, columns: Matrix) -> Matrix:
        vectors, columns = _reached(self._outer, columns)
        along = vectors @ self._vectors
        pairs, block = smoothing_curvature(self._values, self._weights, self._mu)
        form = vectors @ self._inverse.solve(vectors.T.toarray()) - along / (self._values - self._shift) @ along.T
        form *= 2 * (along * self._weights) @ along.T
        first, second = np.triu_indices(len(pairs), 1)
        features = (along[:, first] * along[:, second] * np.sqrt(2 * pairs[first, second]))[:, self._weights[first] > 0]
        form += features @ features.T + along**2 @ block @ (along**2).T
        return between(columns, form)
