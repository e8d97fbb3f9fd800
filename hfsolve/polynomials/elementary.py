"""The elementary symmetric polynomial e_k, as a coefficient of the product of all `1 + x_i t`, built up in a tree."""

from __future__ import annotations

from math import lgamma

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hfsolve.arrays import Array
from hfsolve.polynomials.oracle import Oracle, logarithmic


def _convolve(left: Array, right: Array, length: int) -> Array:
    """The first `length` coefficients of a product; they lie along the first axis."""
    product = np.zeros((length, *left.shape[1:]), left.dtype)
    for power, coefficient in enumerate(left[:length]):
        product[power : power + len(right)] += coefficient * right[: length - power]
    return product


def _correlate(slopes: Array, sibling: Array) -> Array:
    """The derivatives by one factor's coefficients, from those by the product's."""
    result = np.zeros_like(sibling)
    for power, coefficient in enumerate(sibling):
        part = slopes[power : power + len(sibling)]
        result[: len(part)] += coefficient * part
    return result


class Elementary(Oracle):
    """Node j of a level joins nodes j and j + half of the level below.

    With the leaves sorted, each subtree then holds an even sample of the entries. That keeps positive and negative
    entries from building up large terms that cancel only at the root.
    """

    def __init__(self, size: int, degree: int) -> None:
        self.size = size
        self.degree = degree
        self._leaves = 1 << (size - 1).bit_length()
        self._log_count = lgamma(size + 1) - lgamma(degree + 1) - lgamma(size - degree + 1)

    def _tree(self, points: Array) -> tuple[list[Array], Array, Array]:
        """The levels, with axes (coefficient, point, node); the leaves' order; and the factor that keeps p near 1."""
        top = np.partition(np.abs(points), self.size - self.degree, axis=1)[:, self.size - self.degree :]
        floor = 1e-30 * top.max(axis=1, keepdims=True) + 1e-300
        scale = 2.0 ** -np.round((np.log(top + floor).mean(axis=1) + self._log_count / self.degree) / np.log(2))
        order = np.argsort(points.real, axis=1)
        leaves = np.zeros((2, len(points), self._leaves), points.dtype)
        leaves[0] = 1
        leaves[1, :, : self.size] = np.take_along_axis(points, order, 1) * scale[:, None]
        levels = [leaves]
        while levels[-1].shape[2] > 1:
            left, right = np.split(levels[-1], 2, axis=2)
            levels.append(_convolve(left, right, min(2 * len(left) - 1, self.degree + 1)))
        return levels, order, scale

    def _slopes(self, levels: list[Array]) -> list[Array]:
        """The derivatives of p by each level's coefficients."""
        slopes = [np.zeros_like(levels[-1])]
        slopes[0][self.degree] = 1
        for level in levels[-2::-1]:
            left, right = np.split(level, 2, axis=2)
            slopes.append(np.concatenate([_correlate(slopes[-1], right), _correlate(slopes[-1], left)], axis=2))
        return slopes[::-1]

    def log_evaluate(self, points: Array) -> tuple[Array, Array]:
        levels, order, scale = self._tree(points)
        gradients = np.empty_like(points)
        np.put_along_axis(gradients, order, self._slopes(levels)[0][1, :, : self.size] * scale[:, None], 1)
        logs, ratios = logarithmic(levels[-1][self.degree, :, 0], gradients)
        return logs - self.degree * np.log(scale), ratios

    def contains(self, point: Array) -> bool:
        return bool((self._tree(point[None])[0][-1] > 0).all())

    def second_derivatives(self, point: Array) -> Array:
        """The Hessian of p, over p. Each pair of variables meets at one node, where its entry is a bilinear form."""
        levels, order, scale = self._tree(point[None])
        second = np.zeros((self._leaves, self._leaves))
        # For each node, its leaves, and the derivatives of its coefficients by them.
        members = np.arange(self._leaves)[:, None]
        partials = np.tile([0.0, 1.0], (self._leaves, 1, 1))
        for level, slopes in zip(levels, self._slopes(levels)[1:], strict=False):
            width = len(level)
            (left, right) = np.split(partials, 2)
            hankel = sliding_window_view(np.pad(slopes[:, 0].T, ((0, 0), (0, 2 * width))), width, axis=1)[:, :width]
            rows, columns = np.split(members, 2)
            second[rows[:, :, None], columns[:, None, :]] = left @ hankel @ right.mT
            padded = np.pad(level[:, 0].T, ((0, 0), (width - 1, len(slopes))))
            of_left, of_right = np.split(sliding_window_view(padded, len(slopes), axis=1)[:, width - 1 :: -1], 2)
            members = np.hstack([rows, columns])
            partials = np.hstack([left @ of_right, right @ of_left])
        rank = np.argsort(order[0])
        return (second + second.T)[rank][:, rank] * (scale[0] ** 2 / levels[-1][self.degree, 0, 0])

    def hessian(self, point: Array) -> Array:
        gradient = self.log_evaluate(point[None])[1][0]
        return np.outer(gradient, gradient) - self.second_derivatives(point)
