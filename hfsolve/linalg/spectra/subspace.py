"""The block eigensolver's steps: widen or filter a subspace, make it orthonormal, and extract its Ritz pairs.

Vectors are columns. Ritz values lie inside the spectrum, and an eigenvalue can be missed altogether: none is a bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array

Operator = Callable[[Array], Array]

# A filtered block is scaled back when its entries pass this size, which is looked at once in so many products.
_LARGEST_ENTRY, _RESCALING_INTERVAL = 1e6, 8


class RitzPairs(NamedTuple):
    """Values ascend. `images` are the matrix times the vectors."""

    values: Array
    vectors: Array
    images: Array

    @property
    def residuals(self) -> Array:
        residuals: Array = self.images - self.vectors * self.values.astype(self.vectors.real.dtype)
        return residuals


def whitening(gram: Array, least_share: float) -> tuple[Array, float]:
    """The mixtures that make vectors with this Gram matrix orthonormal, and its least eigenvalue at a unit diagonal.

    Directions with less than `least_share` of the largest are only rounding, and are left out.
    """
    lengths = np.sqrt(np.maximum(gram.diagonal().real, np.finfo(gram.dtype).tiny))
    values, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = values > least_share * values[-1]
    return axes[:, kept] / np.sqrt(values[kept]) / lengths[:, None], float(values[0])


def orthonormal(vectors: Array, least_share: float) -> Array:
    if not vectors.shape[1]:
        return vectors
    basis: Array = vectors @ whitening(vectors.conj().T @ vectors, least_share)[0]
    return basis


def ritz_pairs(basis: Array, images: Array, wanted: slice = slice(None), mixtures: Array | None = None) -> RitzPairs:
    """Rayleigh and Ritz's, in the span of `basis`. It is orthonormal, or becomes so under `mixtures`."""
    projected = basis.conj().T @ images
    values, rotation = np.linalg.eigh(projected if mixtures is None else mixtures.conj().T @ projected @ mixtures)
    chosen = (rotation[:, wanted] if mixtures is None else mixtures @ rotation[:, wanted]).astype(basis.dtype)
    return RitzPairs(values[wanted], basis @ chosen, images @ chosen)


def krylov_space(matrix: Operator, basis: Array, images: Array, blocks: int, least_share: float) -> tuple[Array, Array]:
    """An orthonormal basis of so many blocks, from one and its images; and the images of all."""
    block = images
    for _ in range(blocks - 1):
        for _ in range(2):
            block = orthonormal(block - basis @ (basis.conj().T @ block), least_share)
        basis = np.hstack([basis, block])
        block = matrix(block)
        images = np.hstack([images, block])
    return basis, images


def chebyshev_filtered(doubled: Operator, degree: int, vectors: Array) -> Array:
    """`T_degree(M) vectors` up to a factor, where `doubled` applies 2 M. It damps the eigenvalues in [-1, 1]."""
    previous, current = vectors, doubled(vectors) / 2
    for step in range(1, degree):
        following = doubled(current)
        following -= previous
        previous, current = current, following
        if step % _RESCALING_INTERVAL == 0:
            size = float(np.abs(current[:: 1 + len(current) // 4096]).max())
            if size > _LARGEST_ENTRY:
                previous, current = previous / size, current / size
    return current
