"""Split each matrix inequality into its connected components; a component of order 1 becomes a linear row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.linalg.arrays import Array, group_by, rank_within, stack, starts_of
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.presolve.standardise import linear_rows, with_linear_rows


def components(size: int, left: Array, right: Array) -> Array:
    """Each vertex's least connected vertex. Importing scipy.sparse.csgraph would outlast a small solve."""
    label = np.arange(size)
    while len(left):
        np.minimum.at(label, np.maximum(left, right), np.minimum(left, right))
        while ((jumped := label[label]) != label).any():
            label = jumped
        left, right = label[left], label[right]
        left, right = left[left != right], right[left != right]
    return label


def split_blocks(problem: Problem) -> SplitBlocks | None:
    matrices = problem.matrices
    label = components(int(matrices.orders.sum()), *matrices.ends)
    whole = (label == np.arange(len(label))).sum() == len(matrices) and (matrices.orders > 1).all()
    return None if whole else SplitBlocks(problem, label)


class SplitBlocks(SideBySideRewrite):
    def __init__(self, original: Problem, label: Array) -> None:
        self.original = original
        matrices = original.matrices
        rows, columns = matrices.ends
        joined = np.bincount(label)[label] > 1
        vertices = np.flatnonzero(joined)
        _, block, orders = np.unique(label[vertices], return_inverse=True, return_counts=True)
        self._members = [vertices[group] for group in group_by(block, len(orders))]
        new_block, new_index = np.zeros((2, len(label)), np.int64)
        new_block[vertices] = block
        new_index[vertices] = rank_within(block)

        kept = np.flatnonzero(joined[rows])
        lone = np.flatnonzero(~joined[rows])
        kept = kept[np.argsort(new_block[rows[kept]], kind="stable")]
        self._lone_vertices = rows[lone]
        self._first = starts_of(matrices.orders)
        self._owner = np.repeat(np.arange(len(matrices)), matrices.orders)
        positions = new_block[rows[kept]], new_index[rows[kept]], new_index[columns[kept]]
        self.problem = original.rewritten(
            G=stack([matrices.coefficients[lone], original.G]),
            h=np.r_[matrices.constant[lone], original.h],
            cones=tuple(with_linear_rows(original, len(lone) + linear_rows(original))),
            matrices=MatrixInequalities(matrices.coefficients[kept], matrices.constant[kept], orders, *positions),
        )

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        """The components share columns: no constraint sees the entries between them, and the factor stays thin."""
        orders = self.original.matrices.orders
        lone = len(self._lone_vertices)
        ranks = np.ones(len(orders), np.int64)
        for members, factor in zip(self._members, dual.factors, strict=True):
            ranks[self._owner[members[0]]] = max(ranks[self._owner[members[0]]], factor.shape[1])
        first_column = np.zeros(len(self._owner))
        first_column[self._lone_vertices] = np.sqrt(np.maximum(dual.z[:lone], 0.0))
        factors = [np.zeros(shape) for shape in zip(orders, ranks, strict=True)]
        for factor, start in zip(factors, self._first, strict=True):
            factor[:, 0] = first_column[start : start + len(factor)]
        for members, factor in zip(self._members, dual.factors, strict=True):
            block = self._owner[members[0]]
            factors[block][members - self._first[block], : factor.shape[1]] = factor
        return replace(dual, z=dual.z[lone:], factors=tuple(factors))

    def apply_dual(self, dual: Dual) -> Dual:
        diagonal = np.concatenate([np.einsum("ij,ij->i", factor, factor) for factor in dual.factors])
        blocks = [self._owner[members[0]] for members in self._members]
        factors = (dual.factors[k][members - self._first[k]] for k, members in zip(blocks, self._members, strict=True))
        return replace(dual, z=np.r_[diagonal[self._lone_vertices], dual.z], factors=tuple(factors))
