"""Part of the spectrum of a dense symmetric or Hermitian matrix, in the matrix's own precision.

Each function reads only the upper triangle of a C-ordered matrix, and destroys it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.dense.lapack import call

# For each type: the routines that reduce to a tridiagonal matrix, solve that, and transform back.
_ROUTINES = {
    "f": ("ssytrd", "sstedc", "sormtr"),
    "d": ("dsytrd", "dstedc", "dormtr"),
    "F": ("chetrd", "sstedc", "cunmtr"),
    "D": ("zhetrd", "dstedc", "zunmtr"),
}
# Work space for each row, which lets LAPACK work in blocks.
_BLOCK, _BLOCK_EXTRA = 64, 65 * 64


def _tridiagonal(matrix: Array) -> tuple[Array, Array, Array]:
    order = len(matrix)
    diagonal, beside = np.zeros((2, order), matrix.real.dtype)
    reflectors = np.empty(order, matrix.dtype)
    work = np.empty(_BLOCK * order, matrix.dtype)
    call(_ROUTINES[matrix.dtype.char][0], b"L", order, matrix, order, diagonal, beside, reflectors, work, len(work))
    if not np.isfinite(diagonal).all():
        raise LinAlgError("a matrix overflowed")
    return diagonal, beside, reflectors


def least_eigenvalue(matrix: Array) -> float:
    diagonal, beside, _ = _tridiagonal(matrix)
    return float(scipy.linalg.lapack.dstebz(diagonal, beside[:-1], 2, 0, 0, 1, 1, 0, "E")[1][0])


def chosen_eigenvectors(matrix: Array, choose: Callable[[Array], slice]) -> tuple[Array, slice, Array]:
    """All eigenvalues in ascending order, the choice among them, and the chosen eigenvectors as conjugated rows.

    So the matrix's part is `rows.conj().T @ diag(values) @ rows`.
    """
    order = len(matrix)
    (_, solve, transform) = _ROUTINES[matrix.dtype.char]
    values, beside, reflectors = _tridiagonal(matrix)
    vectors = np.empty((order, order), values.dtype)
    work = np.empty(1 + 4 * order + order**2, values.dtype)
    indices = np.empty(3 + 5 * order, np.int32)
    if call(solve, b"I", order, values, beside, vectors, order, work, len(work), indices, len(indices)):
        raise LinAlgError("the eigenvalues did not converge")
    chosen = choose(values)
    rows = vectors[chosen].astype(matrix.dtype)
    if len(rows):
        work = np.empty(_BLOCK * len(rows) + _BLOCK_EXTRA, matrix.dtype)
        call(transform, b"L", b"L", b"N", order, len(rows), matrix, order, reflectors, rows, order, work, len(work))
    return values, chosen, rows
