"""Guess the null space of a computed semidefinite matrix, as vectors of small integers."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from hfsolve.linalg.arrays import Array

_LARGEST_DENOMINATOR = 30


def integer_kernel(matrix: Array, zero: float) -> Array | None:
    """For the eigenvalues below `zero` times the largest; None if there is none, or no such vectors are near.

    Each column ends in a nonzero where the others are zero.
    """
    if not np.isfinite(matrix).all():
        return None
    values, vectors = np.linalg.eigh(matrix)
    basis = vectors[:, values <= zero * max(values[-1], 0.0)].T.copy()
    error = 10 * zero**0.5
    pivots: list[int] = []
    for column in reversed(range(len(matrix))):
        if (done := len(pivots)) == len(basis):
            break
        best = done + int(np.abs(basis[done:, column]).argmax())
        if abs(basis[best, column]) > error * np.abs(basis[done:]).max():
            basis[[done, best]] = basis[[best, done]]
            row = basis[done] / basis[done, column]
            basis -= np.outer(basis[:, column], row)
            basis[done] = row
            pivots.append(column)
    if not pivots or len(pivots) < len(basis):
        return None
    columns = []
    for row in basis:
        fractions = [Fraction(entry).limit_denominator(_LARGEST_DENOMINATOR) for entry in row.tolist()]
        if np.abs(row - np.array(fractions, float)).max() > error:
            return None
        common = math.lcm(*(fraction.denominator for fraction in fractions))
        columns.append([int(fraction * common) for fraction in fractions])
    return np.array(columns, object).T


def complement(kernel: Array) -> Array:
    """Columns that span the vectors orthogonal to the kernel's."""
    vectors = kernel.astype(float)
    pivots = [np.flatnonzero(vector)[-1] for vector in vectors.T]
    kept = np.delete(np.arange(len(vectors)), pivots)
    basis = np.eye(len(vectors))[:, kept]
    basis[pivots] = -(vectors[kept] / vectors[pivots].diagonal()).T
    return basis
