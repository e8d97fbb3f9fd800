"""The smoothing of a block-diagonal slack, from the few eigenvalues that carry weight."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, join
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.linalg.spectra.partial_spectrum import PartialSpectrum
from hfsolve.linalg.symmetric import SymmetricPattern
from hfsolve.paper.smoothing import soft_minimum
from hfsolve.programs.low_rank import LowRankProgram
from hfsolve.runtime.workers import Workers

# Below this order, or once the block of vectors is this share of it, a full eigendecomposition is cheaper.
_LEAST_PARTIAL_ORDER, _MOST_PARTIAL_SHARE = 100, 0.3
# The block starts this wide and grows by half, up to this many numbers or the first width.
_FIRST_WIDTH, _MOST_NUMBERS = 32, 4_000_000
# The eigenvalue this far through the block is to weigh at most exp(-_DECAY).
_TRUSTED_SHARE, _DECAY = 0.8, 4
# An eigenvector this much lighter than the heaviest is left out of the gradient.
_NEGLIGIBLE_WEIGHT = 1e-7


class Weighted(NamedTuple):
    """`factor factor'` is the gradient of the smoothing, on the blocks of the diagonal."""

    least: float
    value: float
    factor: Array


class LargeBlock:
    def __init__(self, program: LowRankProgram, block: int, workers: Workers) -> None:
        matrices = program.matrices
        self._workers = workers
        self.rows = program.rows(block)
        self._span = matrices.spans[block]
        self._excluded = program.excluded(block)
        self.order = int(matrices.orders[block])
        self._pattern = SymmetricPattern(matrices.row[self._span], matrices.column[self._span], self.order)
        fits = self.order >= max(_LEAST_PARTIAL_ORDER, _FIRST_WIDTH / _MOST_PARTIAL_SHARE)
        self.partial = PartialSpectrum(self.order, _FIRST_WIDTH, self._excluded, workers) if fits else None
        self.values = np.zeros(0)

    def greatest_mu(self, least: float) -> float:
        """The largest mu at which the eigenvalues that are left out carry no weight."""
        if self.partial is None:
            return np.inf
        return float(self.values[int(_TRUSTED_SHARE * len(self.values))] - least) / _DECAY

    def widen(self) -> bool:
        width = len(self.values) * 3 // 2
        if self.partial is None or width * self.order > _MOST_NUMBERS:
            return False
        if width > _MOST_PARTIAL_SHARE * self.order:
            self.partial = None
        else:
            self.partial.widen(width)
        return True

    def guess(self, factor: Array) -> None:
        """Start from the range of a dual factor."""
        if self.partial is not None:
            basis = np.linalg.svd(factor[self.rows], full_matrices=False)[0]
            self.partial.widen(max(_FIRST_WIDTH, min(basis.shape[1], int(_MOST_PARTIAL_SHARE * self.order))), basis)

    def spectrum(self, entries: Array, mu: float) -> tuple[Array, Array]:
        matrix = self._pattern.fill(entries[self._span])
        if self.partial is not None:
            self.values, vectors = self.partial.update(matrix, mu)
            return self.values, vectors
        with self._workers.all_blas(self.order >= 300):
            self.values, vectors = np.linalg.eigh(self._deflated(matrix))
        return self.values, vectors

    def _deflated(self, matrix: Sparse | Array) -> Array:
        """Dense, with the excluded vectors as eigenvectors above all others."""
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        basis = self._excluded
        if basis.shape[1] == 0:
            return dense
        dense = dense - basis @ (basis.T @ dense)
        return dense - (dense @ basis) @ basis.T + (1 + 2 * np.abs(dense).sum(axis=1).max()) * basis @ basis.T

    def confirm(self, entries: Array, tolerance: float) -> float:
        """lambda_min again, in float64 and without the warm start."""
        matrix = self._pattern.fill(entries[self._span])
        if self.partial is None:
            return float(np.linalg.eigvalsh(self._deflated(matrix))[0])
        return estimate_least(matrix, tolerance, self._excluded)


class LowSpectrum:
    def __init__(self, program: LowRankProgram, workers: Workers) -> None:
        self._program = program
        matrices = program.matrices
        alone = matrices.orders >= _LEAST_PARTIAL_ORDER
        alone[[face.block for face in program.faces]] = True
        self.large = [LargeBlock(program, int(block), workers) for block in np.flatnonzero(alone)]
        self._batches = [
            (blocks[~alone[blocks]], positions[~alone[matrices.block[positions]]])
            for blocks, positions in matrices.batches
            if not alone[blocks].all()
        ]

    def guess(self, factor: Array) -> None:
        for block in self.large:
            block.guess(factor)

    def confirm(self, entries: Array, tolerance: float) -> float:
        matrices = self._program.matrices
        small = [float(np.linalg.eigvalsh(matrices.assemble_batch(*batch, entries)).min()) for batch in self._batches]
        return min(small + [block.confirm(entries, tolerance) for block in self.large])

    def weigh(self, entries: Array, mu: float) -> Weighted:
        program = self._program
        matrices = self._program.matrices
        parts: list[tuple[Array | slice, Array, Array]] = []
        for blocks, positions in self._batches:
            values, vectors = np.linalg.eigh(matrices.assemble_batch(blocks, positions, entries))
            parts.append(((program.first_rows[blocks, None] + np.arange(values.shape[1])).ravel(), values, vectors))
        for block in self.large:
            values, vectors = block.spectrum(entries, mu)
            parts.append((block.rows, values[None], vectors[None]))
        least, value, weights = soft_minimum(join([values.ravel() for _, values, _ in parts]), mu)
        shares = np.split(weights, np.cumsum([values.size for _, values, _ in parts])[:-1])
        shares = [share.reshape(values.shape) for share, (_, values, _) in zip(shares, parts, strict=True)]
        ranks = [max(int((share.max(axis=0) > _NEGLIGIBLE_WEIGHT * share.max()).sum()), 1) for share in shares]
        factor = np.zeros((matrices.orders.sum(), max(ranks)))
        for (rows, _, vectors), share, rank in zip(parts, shares, ranks, strict=True):
            factor[rows, :rank] = (vectors[:, :, :rank] * np.sqrt(share[:, None, :rank])).reshape(-1, rank)
        return Weighted(least, value, factor)
