"""A SeDuMi model with complex data as a real one. No number is rounded on the way.

A complex scalar gets a second variable. A Hermitian block X of order n is `Y11 + Y22 + i (Y21 - Y12)` for a real
semidefinite Y of order 2n, which needs no equations between its quarters.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, join, rank_within, starts_of


class RealForm:
    """`K` is the real model's. Its variable j adds `units[j]` times itself to the entry `places[j]` of the file's x.

    The three lists count from 0: the complex entries of x, the Hermitian blocks, and the complex equations.
    """

    def __init__(self, K: dict[str, Array], entries: Array, blocks: Array, equations: Array) -> None:
        self.equations = equations
        self.is_complex = bool(len(entries) or len(blocks) or len(equations))
        sizes = join([np.array([K["f"].sum(), K["l"].sum()]), K["q"], K["r"]], np.int64)
        cone = np.repeat(np.arange(len(sizes)), sizes)
        # An imaginary part joins its cone's norm. That of an entry outside any norm is free, as in SeDuMi.
        heads = join([sizes[:2], np.full(len(K["q"]), 1), np.full(len(K["r"]), 2)], np.int64)
        owners = np.r_[cone, np.where(rank_within(cone)[entries] < heads[cone[entries]], 0, cone[entries])]
        order = np.argsort(owners, kind="stable")
        places = [np.r_[np.arange(len(cone)), entries][order]]
        units = [np.r_[np.ones(len(cone)), np.full(len(entries), 1j)][order]]
        is_hermitian = np.isin(np.arange(len(K["s"])), blocks)
        for start, size, is_doubled in zip(len(cone) + starts_of(K["s"] ** 2), K["s"], is_hermitian, strict=True):
            quarters = np.array([[1, 1j], [-1j, 1]] if is_doubled else [[1]])
            places.append(np.tile(start + np.arange(size**2).reshape(size, size), quarters.shape).ravel())
            units.append(np.kron(quarters, np.ones((size, size))).ravel())
        self.places, self.units = join(places, np.int64), np.concatenate(units)
        self.length = len(cone) + int((K["s"] ** 2).sum())
        self._shares = np.r_[
            np.ones(len(owners)), np.repeat(1 / (1 + is_hermitian), (K["s"] * (1 + is_hermitian)) ** 2)
        ]
        counts = np.split(np.bincount(owners, minlength=len(sizes)), [1, 2, 2 + len(K["q"])])
        self.K = {key: own[own > 0] for key, own in zip("flqr", counts, strict=True)}
        self.K["s"] = K["s"] * (1 + is_hermitian)

    def _map(self) -> Sparse:
        columns = np.arange(len(self.places))
        return sp.csr_array((self.units, (self.places, columns)), shape=(self.length, len(columns)))

    def rows(self, matrix: Sparse) -> Sparse:
        """The coefficients of the real part of `matrix @ x`."""
        real = sp.csr_array((matrix @ self._map() if self.is_complex else matrix).real, copy=True)
        real.eliminate_zeros()
        return real

    def to_file(self, x: Array) -> Array:
        return self._map() @ x if self.is_complex else x

    def from_file(self, x: Array) -> Array:
        return (x[self.places] * self.units.conj()).real * self._shares
