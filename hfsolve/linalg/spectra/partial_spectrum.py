"""The lowest eigenpairs of a slowly changing symmetric matrix, by Chebyshev-filtered block iteration."""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, row_of_entries
from hfsolve.linalg.spectra.lanczos import estimate_greatest
from hfsolve.linalg.spectra.subspace import chebyshev_filtered, ritz_pairs, whitening
from hfsolve.runtime.workers import Workers

# The filter lifts the lowest eigenvector by about cosh of this over those beyond the block.
_FILTER_STRENGTH, _MOST_DEGREE = 2.0, 60
# Iteration ends when the weighted residual is this many mu, or after this many passes.
_RESIDUAL_IN_MU, _MOST_PASSES = 3.0, 6
# Eigenvalues of the vectors' Gram matrix: below the first a direction is replaced, above the second none is.
_DEPENDENT, _INDEPENDENT = 1e-5, 1e-2
# Below this mu, against the top of the spectrum, float32 cannot tell the weights.
_SINGLE_PRECISION_MU = 2e-6
# From this many multiplications per product on, the columns are worth sharing between threads.
_THREADED_PRODUCT = 400_000


def _values(matrix: Sparse | Array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def _with_values(matrix: Sparse | Array, values: Array) -> Sparse | Array:
    """SciPy's own arithmetic would check and copy the pattern, which takes as long as several products."""
    if isinstance(matrix, np.ndarray):
        return values
    twin = copy(matrix)
    twin.data = values
    return twin


def _affine(matrix: Sparse | Array, shift: float, factor: float) -> Sparse | Array:
    """`(matrix - shift I) factor`, for a matrix that stores its whole diagonal."""
    values = _values(matrix).copy()
    diagonal = (
        np.diag_indices_from(matrix) if isinstance(matrix, np.ndarray) else row_of_entries(matrix) == matrix.indices
    )
    values[diagonal] -= shift
    return _with_values(matrix, values * factor)


class PartialSpectrum:
    """Warm-started from one matrix to the next. `excluded` has orthonormal columns, which are projected out."""

    def __init__(self, order: int, width: int, excluded: Array, workers: Workers) -> None:
        self._workers = workers
        self._random = np.random.default_rng(0)
        self.dtype: type = np.float32
        self._excluded = excluded
        self.vectors = np.zeros((order, 0), self.dtype)
        self._rotated = False
        self.widen(width)

    def widen(self, width: int, guesses: Array | None = None) -> None:
        """Keep `guesses` or the present vectors, and add random ones."""
        kept = (self.vectors if guesses is None else guesses)[:, :width]
        fresh = self._random.standard_normal((len(kept), width - kept.shape[1]), np.float32)
        self.vectors = self._project(np.hstack([kept, fresh], dtype=self.dtype))
        self._rotated = False

    def _project(self, vectors: Array) -> Array:
        if self._excluded.shape[1]:
            excluded = self._excluded.astype(vectors.dtype)
            vectors -= excluded @ (excluded.T @ vectors)
        return vectors

    def update(self, matrix: Sparse | Array, mu: float) -> tuple[Array, Array]:
        """Ascending Ritz values and their vectors, accurate enough for weights `exp(-value / mu)`."""
        top = estimate_greatest(matrix, self._excluded)
        if mu < _SINGLE_PRECISION_MU * abs(top):
            self.dtype = np.float64
        matrix = _with_values(matrix, _values(matrix).astype(self.dtype))
        self.vectors = self.vectors.astype(self.dtype, copy=False)
        if not self._rotated:
            values = self._rayleigh_ritz(matrix)[0]
        else:
            values = np.sort(np.einsum("ij,ij->j", self.vectors, matrix @ self.vectors))
        for _ in range(_MOST_PASSES):
            self._filter(matrix, float(values[0]), float(values[-1]), top)
            values, residuals = self._rayleigh_ritz(matrix)
            weights = np.exp((values[0] - values) / mu)
            if weights @ residuals <= _RESIDUAL_IN_MU * mu * weights.sum():
                break
        self._rotated = True
        return values, self.vectors

    def _filter(self, matrix: Sparse | Array, lowest: float, cut: float, top: float) -> None:
        """Apply the Chebyshev polynomial that is small on [cut, top]."""
        half_width = max(top - cut, 0.1 * (top - lowest), 1e-30) / 2
        depth = max((cut - lowest) / half_width, 1e-12)
        degree = int(np.clip(np.ceil(_FILTER_STRENGTH / np.sqrt(2 * depth)), 2, _MOST_DEGREE))
        doubled = _affine(matrix, cut + half_width, 2 / half_width)
        recur = partial(chebyshev_filtered, lambda vectors: self._project(doubled @ vectors), degree)
        threaded = self._workers.threads > 1 and matrix.size * self.vectors.shape[1] >= _THREADED_PRODUCT
        parts = np.array_split(self.vectors, min(self._workers.threads, 4) if threaded else 1, axis=1)
        self.vectors = np.hstack(self._workers.run([partial(recur, np.ascontiguousarray(p)) for p in parts], threaded))

    def _rayleigh_ritz(self, matrix: Sparse | Array) -> tuple[Array, Array]:
        """Rotate to Ritz vectors, and return their values and residual norms."""
        for _ in range(4):
            gram = (self.vectors.T @ self.vectors).astype(float)
            if not np.isfinite(gram).all():
                self.widen(len(gram), self.vectors[:, :0])
                continue
            mixtures, independence = whitening(gram, _DEPENDENT)
            if independence > _INDEPENDENT:
                break
            self.widen(len(gram), self.vectors @ mixtures.astype(self.dtype))
        else:
            self.vectors, mixtures = np.linalg.qr(self.vectors)[0], np.eye(self.vectors.shape[1])
        pairs = ritz_pairs(self.vectors, self._project(matrix @ self.vectors), mixtures=mixtures)
        self.vectors, residuals = pairs.vectors, pairs.residuals
        return pairs.values, np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
