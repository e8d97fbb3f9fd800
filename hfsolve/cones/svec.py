"""Symmetric matrices as rows of G: the lower triangle by columns, with sqrt 2 on the off-diagonal entries."""

from __future__ import annotations

from math import isqrt

import numpy as np

from hfsolve.cones.protocol import Constraint, ScalingGroups, Weights
from hfsolve.linalg.arrays import SQRT2, Array
from hfsolve.linalg.dense.stacks import least_eigenvalue
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError


def triangle_order(size: int) -> int:
    order = (isqrt(8 * size + 1) - 1) // 2
    if size < 1 or order * (order + 1) != 2 * size:
        raise InputError(f"{size} rows are no triangle of a symmetric matrix; it would have n(n+1)/2")
    return order


class Semidefinite(Constraint):
    """`order (order + 1) / 2` rows that form a positive semidefinite matrix."""

    name = "semidefinite"

    def __init__(self, order: int, *, log_weight: Weights = 0.0, inverse_weights: Weights = None) -> None:
        if (order := whole_number("the order", order)) < 1:
            raise InputError("a semidefinite cone needs an order of at least 1")
        self.order = order
        self.size = order * (order + 1) // 2
        indices = np.arange(self.order)
        self.rows, self.columns = (indices[:, None] <= indices).nonzero()
        self.weights = np.where(self.rows == self.columns, 1.0, SQRT2)
        self._take_terms(log_weight, inverse_weights)

    def matrix(self, points: Array) -> Array:
        matrices = np.empty((*points.shape[:-1], self.order, self.order), points.dtype)
        matrices[..., self.rows, self.columns] = matrices[..., self.columns, self.rows] = points / self.weights
        return matrices

    def vector(self, matrices: Array) -> Array:
        return matrices[..., self.rows, self.columns] * self.weights

    def group_sizes(self) -> Array:
        return np.array([self.size])

    def scaling_groups(self) -> ScalingGroups:
        return ScalingGroups(self.rows, self.columns, np.array([self.order]))

    def interior_point(self) -> Array:
        return (self.rows == self.columns).astype(float)

    def _eigenvalues(self, point: Array) -> Array:
        return np.linalg.eigvalsh(self.matrix(point))

    def _nearest(self, point: Array) -> Array:
        values, vectors = np.linalg.eigh(self.matrix(point))
        return self.vector((vectors * np.maximum(values, 0.0)) @ vectors.T)

    def violation(self, point: Array) -> Array:
        return np.maximum([-least_eigenvalue(self.matrix(point)[None])], 0.0)

    def row_scales(self, sizes: Array) -> Array:
        roots = np.sqrt(sizes[self.rows == self.columns])
        return roots[self.rows] * roots[self.columns]
