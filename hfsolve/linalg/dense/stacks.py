"""Factors and eigenvalues of a stack of symmetric matrices. Each reads the lower triangles.

On a lone small matrix, NumPy's wrappers take several times as long as LAPACK does, so that goes to SciPy's thin ones.
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, least_entry
from hfsolve.linalg.dense.lapack import inverse_of_lower

_SMALL_ORDER = 20


def _is_lone_and_small(matrices: Array) -> bool:
    return len(matrices) == 1 and matrices.shape[1] < _SMALL_ORDER


def cholesky(matrices: Array) -> Array:
    if not _is_lone_and_small(matrices):
        return np.linalg.cholesky(matrices)
    lower, failure = scipy.linalg.lapack.dpotrf(matrices[0], 1)
    if failure:
        raise LinAlgError("Matrix is not positive definite")
    return lower[None]


def invert_lower(lower: Array) -> Array:
    if _is_lone_and_small(lower):
        return scipy.linalg.lapack.dtrtri(lower[0], 1)[0][None]
    return np.linalg.inv(lower) if lower.shape[1] < _SMALL_ORDER else np.stack(list(map(inverse_of_lower, lower)))


def _lone_spectrum(matrix: Array, with_vectors: bool) -> tuple[Array, Array]:
    values, vectors, failure = scipy.linalg.lapack.dsyev(matrix, with_vectors, 1)
    if failure:
        raise LinAlgError("Eigenvalues did not converge")
    return values, vectors


def eigh(matrices: Array) -> tuple[Array, Array]:
    if not _is_lone_and_small(matrices):
        return np.linalg.eigh(matrices)
    values, vectors = _lone_spectrum(matrices[0], True)
    return values[None], vectors[None]


def least_eigenvalue(matrices: Array) -> float:
    if _is_lone_and_small(matrices):
        return float(_lone_spectrum(matrices[0], False)[0][0])
    return least_entry(np.linalg.eigvalsh(matrices))
