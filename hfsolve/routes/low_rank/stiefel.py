"""The manifold of factors whose Stiefel blocks are orthogonal, with their fixed lengths."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.routes.low_rank.factored import StiefelBlocks


def retracted(factor: Array, all_blocks: list[StiefelBlocks]) -> Array:
    """In place."""
    for stiefel_blocks in all_blocks:
        rows = factor[stiefel_blocks.rows] / stiefel_blocks.lengths[:, :, None]
        for k in range(rows.shape[1]):
            for earlier in range(k):
                rows[:, k] -= np.einsum("ij,ij->i", rows[:, k], rows[:, earlier])[:, None] * rows[:, earlier]
            rows[:, k] /= np.sqrt(np.einsum("ij,ij->i", rows[:, k], rows[:, k]))[:, None]
        factor[stiefel_blocks.rows] = rows * stiefel_blocks.lengths[:, :, None]
    return factor


def remove_normal_part(vector: Array, factor: Array, all_blocks: list[StiefelBlocks], x: Array | None = None) -> Array:
    """In place. With `vector = S U`, the Stiefel blocks' entries of x become those that add the change to S."""
    for stiefel_blocks in all_blocks:
        rows = factor[stiefel_blocks.rows]
        own = vector[stiefel_blocks.rows]
        squares = stiefel_blocks.lengths**2
        products = np.einsum("kir,kjr->kij", own, rows)
        normal = (products + products.mT) / (squares[:, :, None] + squares[:, None, :])
        vector[stiefel_blocks.rows] = own - (normal * rows if rows.shape[1] == 1 else normal @ rows)
        if x is not None:
            x[stiefel_blocks.variables] = -normal / stiefel_blocks.slopes
    return vector
