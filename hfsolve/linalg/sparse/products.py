"""Many products with one matrix whose vectors do not fit the cache."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.runtime.workers import THREADS

# So many numbers of a vector stay in a core's own cache.
_BAND = 1 << 16
# So many entries are worth starting a thread.
_ENTRIES_PER_THREAD = 500_000


def repeated_product(matrix: Sparse | Array) -> Callable[[Array], Array]:
    """A band of rows, stored by columns, reads the vector in order and scatters only into the cache."""
    order = matrix.shape[0]
    if isinstance(matrix, np.ndarray) or order <= _BAND:
        return matrix.dot
    edges = np.linspace(0, order, -(-order // _BAND) + 1).astype(int).tolist()
    bands = [(slice(start, stop), matrix[start:stop].tocsc().tocoo()) for start, stop in pairwise(edges)]
    count = max(min(THREADS.get(), len(bands), matrix.nnz // _ENTRIES_PER_THREAD), 1)

    def multiply(vector: Array) -> Array:
        image = np.empty(order, vector.dtype)

        def fill(first: int) -> None:
            for rows, band in bands[first::count]:
                image[rows] = band @ vector

        # Threads of its own, since the caller may be one of the solve's.
        with ThreadPoolExecutor(count) as pool:
            others = pool.map(fill, range(1, count))
            fill(0)
            list(others)
        return image

    return multiply
