"""One draw's information matrix under exchanges of runs: what each exchange would gain, and the updates that follow.

The gain is in `ln det M`, or in `-trace(K M^-1)` where there is a K. The least eigenvalue is raised as that trace for
`M - shift K`, which the lowest eigenvalues then dominate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.experiments.model import Model
from hfsolve.linalg.arrays import Array, Matrix, rank_within
from hfsolve.linalg.outer import dense
from hfsolve.runtime.costs import COLUMN_FLOP, DENSE_FLOP, OVERHEAD, STREAM

# An exchange must leave this share of the determinant, or the updates would lose their digits.
_LEAST_RATIO = 1e-7
# So many updates are kept beside a sparse factor.
MOST_UPDATES = 64


class Information(ABC):
    """For the trials of a pool. The seconds of a `reset` and of `gains` are nominal."""

    reset_seconds: float
    visit_seconds: float

    @abstractmethod
    def reset(self, counts: Array, shift: float, ridge: float) -> None:
        """For these counts of all trials, with a share `ridge` of the relaxation. Raises LinAlgError if singular."""

    @abstractmethod
    def gains(self, leaving: int) -> Array:
        """If one run of that trial gave way to each trial of the pool."""

    @abstractmethod
    def update(self, trial: int, sign: float) -> None:
        """Add one run, or take one away."""

    @abstractmethod
    def losses(self) -> Array:
        """About what taking away one run of each trial would cost."""


class _RankOne(Information):
    """Keeps each `a'M^-1 a` and `a'M^-1 K M^-1 a`. An exchange is two updates of rank one."""

    _vectors: Matrix
    _leverages: Array
    _sensitivities: Array | None
    _times_K: Callable[[Array], Array]

    @abstractmethod
    def _row(self, trial: int) -> Array: ...

    @abstractmethod
    def _solve(self, vector: Array) -> Array: ...

    @abstractmethod
    def _subtract(self, solved: Array, factor: float) -> None:
        """`factor solved solved'` from the inverse."""

    def _products(self, trial: int) -> tuple[Array, Array, Array]:
        solved = self._solve(self._row(trial))
        along = self._vectors @ solved
        return (
            solved,
            along,
            along if self._sensitivities is None else self._vectors @ self._solve(self._times_K(solved)),
        )

    def gains(self, leaving: int) -> Array:
        _, along, pull = self._products(leaving)
        grown, left = 1 + self._leverages, 1 - self._leverages[leaving]
        ratios = grown * left + along * along
        if self._sensitivities is None:
            return np.log(np.maximum(ratios, 1e-300))
        falls = left * self._sensitivities + 2 * along * pull - grown * self._sensitivities[leaving]
        return np.where(ratios > _LEAST_RATIO, falls / ratios, -np.inf)

    def update(self, trial: int, sign: float) -> None:
        solved, along, pull = self._products(trial)
        factor = sign / (1 + sign * self._leverages[trial])
        if self._sensitivities is not None:
            self._sensitivities += factor * along * (factor * self._sensitivities[trial] * along - 2 * pull)
        self._leverages -= factor * along * along
        self._subtract(solved, factor)

    def losses(self) -> Array:
        left = np.maximum(1 - self._leverages, _LEAST_RATIO)
        return -np.log(left) if self._sensitivities is None else self._sensitivities / left


class _Whitened:
    """The dense matrices, in coordinates in which the relaxation's M is the identity."""

    def __init__(self, model: Model, cone: Any, weights: Array, pool: Array) -> None:
        vectors = cone.dense_vectors
        # A little of everything, since a relaxation's M may be all but singular.
        whitening = dense.whitening(
            vectors, model.weights(weights + 1e-3 * model.total / model.trials * (model.caps > 0))
        )
        if whitening is None:
            raise LinAlgError("the terms are all but collinear")
        U, self.pool = whitening.transform, pool
        self.held = dense.gram(vectors, model.weights(np.zeros(model.trials)), U)
        self.K = None if model.criterion == "D" else dense.gram(vectors, model.target_weights, U)
        rows = np.flatnonzero(np.isin(model.trial_of_row, pool))
        owners = np.searchsorted(pool, model.trial_of_row[rows])
        self.blocks = np.zeros((len(pool), np.bincount(owners).max(), model.order))
        self.blocks[owners, rank_within(owners)] = vectors[rows] @ U

    def inverse(self, counts: Array, shift: float, ridge: float) -> Array:
        weights = counts[self.pool].repeat(self.blocks.shape[1])
        matrix = self.held + dense.gram(self.blocks.reshape(len(weights), -1), weights) + ridge * np.eye(len(self.held))
        whitening = dense.cholesky_whitening(matrix - shift * self.K if shift and self.K is not None else matrix)
        if whitening is None or np.abs(whitening.transform).max() > _LEAST_RATIO**-0.75:
            raise LinAlgError("the design is singular")
        inverse: Array = whitening.transform @ whitening.transform.T
        return inverse


class DenseRankOne(_RankOne):
    def __init__(self, whitened: _Whitened) -> None:
        self._whitened, self._vectors = whitened, np.asfortranarray(whitened.blocks[:, 0])
        count, order = self._vectors.shape
        passes = 1 + (whitened.K is not None)
        self.visit_seconds = passes * (OVERHEAD / 15 + STREAM * count * (3 + order / 12))
        self.reset_seconds = OVERHEAD + passes * count * order * (STREAM + 2 * DENSE_FLOP * order)

    def reset(self, counts: Array, shift: float, ridge: float) -> None:
        self._inverse = self._whitened.inverse(counts, shift, ridge)
        solved, K = self._vectors @ self._inverse, self._whitened.K
        self._leverages, self._sensitivities = np.einsum("ij,ij->i", solved, self._vectors), None
        if K is not None:
            self._sensitivities, self._times_K = np.einsum("ij,ij->i", solved @ K, solved), K.dot

    def _row(self, trial: int) -> Array:
        return self._vectors[trial]

    def _solve(self, vector: Array) -> Array:
        return self._inverse @ vector

    def _subtract(self, solved: Array, factor: float) -> None:
        self._inverse -= np.outer(factor * solved, solved)


class SparseRankOne(_RankOne):
    """The inverse is a sparse factor less the updates since."""

    def __init__(self, model: Model, cone: Any, weights: Array, pool: Array) -> None:
        from hfsolve.linalg.outer.sparse import Operator  # dense designs need not load the kernels

        self._model, self._outer, self._pool, self._relaxed = model, cone.outer, pool, weights
        self._vectors, pattern = cone.outer.vectors[pool], cone.outer.pattern
        self._target = None if model.criterion == "D" else model.target_weights
        if self._target is not None:
            times_K = Operator(cone.outer, self._target)
            self._times_K = lambda vector: times_K(vector[:, None])[:, 0]
        self._updates, self._factors = np.empty((MOST_UPDATES, model.order)), np.empty(MOST_UPDATES)
        passes = 1 + (self._target is not None)
        self.visit_seconds = passes * (
            OVERHEAD / 5 + STREAM * (1.5 * pattern.entries + 12 * model.order + 5 * len(pool))
        )
        self.reset_seconds = passes * (2 * OVERHEAD + 2 * COLUMN_FLOP * pattern.flops + 10 * STREAM * pattern.entries)

    def reset(self, counts: Array, shift: float, ridge: float) -> None:
        from hfsolve.linalg.outer.sparse import Inverse

        weights = self._model.weights(counts + ridge * self._relaxed)
        self._inverse = inverse = Inverse(self._outer, weights - shift * self._model.target_weights, self._target)
        if not inverse.is_definite:
            raise LinAlgError("the design is singular")
        self._leverages, self._count = inverse.leverages[self._pool], 0
        self._sensitivities = None if self._target is None else inverse.sensitivities[self._pool]

    def _row(self, trial: int) -> Array:
        vectors, row = self._vectors, np.zeros(self._outer.order)
        entries = slice(*vectors.indptr[trial : trial + 2])
        row[vectors.indices[entries]] = vectors.data[entries]
        return row

    def _solve(self, vector: Array) -> Array:
        updates = self._updates[: self._count]
        return (
            self._inverse.solve(vector[:, None])[:, 0] - (self._factors[: self._count] * (updates @ vector)) @ updates
        )

    def _subtract(self, solved: Array, factor: float) -> None:
        self._updates[self._count], self._factors[self._count] = solved, factor
        self._count += 1


class Blocks(Information):
    """For trials of several rows. Each visit takes the run away, and weighs every block against what is left."""

    def __init__(self, whitened: _Whitened) -> None:
        self._whitened, self._blocks = whitened, whitened.blocks
        count, rows, order = self._blocks.shape
        self.visit_seconds = OVERHEAD + count * rows * (100 * STREAM + order * (4 * STREAM + 4 * DENSE_FLOP * order))
        self.reset_seconds = OVERHEAD + 10 * DENSE_FLOP * order**3

    def reset(self, counts: Array, shift: float, ridge: float) -> None:
        self._matrix = np.linalg.inv(self._whitened.inverse(counts, shift, ridge))

    def gains(self, leaving: int) -> Array:
        blocks, K = self._blocks, self._whitened.K
        left = self._matrix - blocks[leaving].T @ blocks[leaving] + _LEAST_RATIO * np.eye(len(self._matrix))
        if (whitening := dense.cholesky_whitening(left)) is None:
            return np.zeros(len(blocks))
        U = whitening.transform
        turned = blocks @ U
        grown = turned @ turned.mT + np.eye(blocks.shape[1])
        if K is None:
            values = np.linalg.slogdet(grown)[1]
        else:
            values = np.linalg.solve(grown, turned @ (U.T @ K @ U) @ turned.mT).trace(axis1=1, axis2=2)
        return values - values[leaving]

    def update(self, trial: int, sign: float) -> None:
        self._matrix += sign * self._blocks[trial].T @ self._blocks[trial]

    def losses(self) -> Array:
        return np.einsum("ijk,ijk->i", self._blocks @ np.linalg.inv(self._matrix), self._blocks)


def information_of(model: Model, cone: Any, weights: Array, pool: Array) -> Information:
    if cone.is_sparse and model.has_single_rows:
        return SparseRankOne(model, cone, weights, pool)
    whitened = _Whitened(model, cone, weights, pool)
    return DenseRankOne(whitened) if model.has_single_rows else Blocks(whitened)
