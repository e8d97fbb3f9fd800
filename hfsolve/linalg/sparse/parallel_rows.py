"""Find the rows of a sparse matrix that are multiples of each other."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, Sparse, scale_rows

_AGREEMENT = 1e-14


def parallel_rows(matrix: Sparse) -> tuple[Array, Array]:
    """For each row, a representative of its class and its own first entry. An empty row stands alone, with entry 0."""
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    filled = np.diff(matrix.indptr) > 0
    lead = np.zeros(matrix.shape[0])
    lead[filled] = matrix.data[matrix.indptr[:-1][filled]]
    unit = scale_rows(matrix, 1 / np.where(filled, lead, 1.0))
    fingerprint = unit @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    order = np.argsort(fingerprint, kind="stable")
    ranked = fingerprint[order]
    opens = np.r_[True, np.diff(ranked) > 1e3 * _AGREEMENT * np.abs(ranked[1:])][: len(order)]
    representative = np.empty(len(order), np.int64)
    representative[order] = order[opens][np.cumsum(opens) - 1]
    # The fingerprint only proposes: each member is compared with its representative, entry by entry.
    members = np.flatnonzero(representative != np.arange(len(order)))
    if not len(members):
        return representative, lead
    differs = abs(unit[members] - unit[representative[members]]) > _AGREEMENT * abs(unit[members])
    impostors = members[(differs.sum(axis=1) > 0) | ~filled[members] | ~filled[representative[members]]]
    representative[impostors] = impostors
    return representative, lead
