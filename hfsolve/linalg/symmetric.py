"""Symmetric matrices that are known by some entries of their upper triangle, or by a factor."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse

# From this share of nonzeros on, dense products are the faster ones.
_DENSE_SHARE = 0.08
# A matrix product runs about this many times as fast as gathering rows.
_PRODUCT_ADVANTAGE = 40
# Gathering in slices of this many numbers keeps the copies in cache.
_GATHER_LIMIT = 1 << 16


class SymmetricPattern:
    """Distinct positions of one triangle, analysed once to be filled many times."""

    def __init__(self, rows: Array, columns: Array, order: int) -> None:
        self._order = order
        mirrored = np.flatnonzero(rows != columns)
        keys = np.r_[rows * order + columns, (columns * order + rows)[mirrored]]
        self._dense = len(keys) > _DENSE_SHARE * order * order
        ranking = slice(None) if self._dense else np.argsort(keys)
        self._keys = keys[ranking]
        self._source = np.r_[np.arange(len(rows)), mirrored][ranking]
        if not self._dense:
            self._indices = (self._keys % order).astype(np.int32)
            self._pointers = np.searchsorted(self._keys, np.arange(order + 1) * order).astype(np.int32)

    def fill(self, values: Array) -> Sparse | Array:
        shape = self._order, self._order
        if not self._dense:
            return sp.csr_array((values.take(self._source), self._indices, self._pointers), shape=shape)
        matrix = np.zeros(self._order**2, values.dtype)
        matrix[self._keys] = values.take(self._source)
        return matrix.reshape(shape)


def sample_product(left: Array, right: Array, rows: Array, columns: Array, symmetrised: bool = False) -> Array:
    """Some entries of `left right'`, or of that plus its transpose."""
    if _PRODUCT_ADVANTAGE * len(rows) > len(left) ** 2:
        product = left @ right.T
        return product[rows, columns] + product[columns, rows] if symmetrised else product[rows, columns]
    if symmetrised:
        left, right = np.hstack([left, right]), np.hstack([right, left])
    result = np.empty(len(rows), left.dtype)
    step = max(_GATHER_LIMIT // max(left.shape[1], 1), 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        result[part] = np.einsum("ij,ij->i", left.take(rows[part], axis=0), right.take(columns[part], axis=0))
    return result


def factorise(matrices: Array) -> list[Array]:
    """For each of a stack of symmetric or Hermitian matrices, a U whose `U U'` is its nearest semidefinite matrix."""
    if not matrices.any():
        return list(matrices[:, :, :1].copy())
    try:
        return list(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        factors = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
        return [factor[:, -max(rank, 1) :] for factor, rank in zip(factors, (values > 0).sum(axis=1), strict=True)]


def triangular_root(matrices: Array) -> Array:
    """For each B of a stack, an R with `R'R = B'B` and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrices, "r"))


def mirrored(upper: Array) -> Array:
    """The Hermitian matrices whose upper triangles are given, with zeros below."""
    whole: Array = upper + upper.conj().mT
    np.einsum("...ii->...i", whole)[...] /= 2
    return whole
