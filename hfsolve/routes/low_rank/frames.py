"""The manifold of factors whose frames are orthogonal, with their fixed lengths."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.routes.low_rank.factored import Frames


def retracted(factor: Array, all_frames: list[Frames]) -> Array:
    """In place."""
    for frames in all_frames:
        rows = factor[frames.rows] / frames.lengths[:, :, None]
        for k in range(rows.shape[1]):
            for earlier in range(k):
                rows[:, k] -= np.einsum("ij,ij->i", rows[:, k], rows[:, earlier])[:, None] * rows[:, earlier]
            rows[:, k] /= np.sqrt(np.einsum("ij,ij->i", rows[:, k], rows[:, k]))[:, None]
        factor[frames.rows] = rows * frames.lengths[:, :, None]
    return factor


def remove_normal_part(vector: Array, factor: Array, all_frames: list[Frames], x: Array | None = None) -> Array:
    """In place. With `vector = S U`, the frames' entries of x become those that add the change to S."""
    for frames in all_frames:
        rows = factor[frames.rows]
        own = vector[frames.rows]
        squares = frames.lengths**2
        products = np.einsum("kir,kjr->kij", own, rows)
        normal = (products + products.mT) / (squares[:, :, None] + squares[:, None, :])
        vector[frames.rows] = own - (normal * rows if rows.shape[1] == 1 else normal @ rows)
        if x is not None:
            x[frames.variables] = -normal / frames.slopes
    return vector
