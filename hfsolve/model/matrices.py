"""Semidefinite constraints, kept as entries so that a large sparse one never becomes dense."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, group_by, join, largest, sparse, starts_of, sum_by
from hfsolve.linalg.symmetric import SymmetricPattern, factorise, sample_product
from hfsolve.runtime.errors import InputError

CONSTANT = -1
# The cached properties that hold for any terms.
_OF_POSITIONS = frozenset({"multiplicity", "spans", "batches", "ends"})


def _no_indices() -> Array:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class MatrixInequalities:
    """Constraints `H_b + sum_i x_i F_bi is positive semidefinite`, one for each of `orders`.

    Row k of `coefficients`, and `constant[k]`, give the entry at `(row[k], column[k])` of block `block[k]` as an
    affine function of x. Positions are distinct, sorted by block, and have `row <= column`. With `is_symmetrised`, some
    entries are the rounded mean of two that were given.
    """

    coefficients: Sparse
    constant: Array = field(default_factory=lambda: np.zeros(0))
    orders: Array = field(default_factory=_no_indices)
    block: Array = field(default_factory=_no_indices)
    row: Array = field(default_factory=_no_indices)
    column: Array = field(default_factory=_no_indices)
    is_symmetrised: bool = False

    @staticmethod
    @lru_cache(maxsize=8)
    def none(variables: int) -> MatrixInequalities:
        return MatrixInequalities(sp.csr_array((0, variables)))

    @staticmethod
    def from_entries(
        variables: int, orders: Array, block: Array, variable: Array, row: Array, column: Array, value: Array
    ) -> MatrixInequalities:
        """Each entry stands for itself and its mirror image; `variable` is CONSTANT for an entry of H."""
        orders = np.asarray(orders, np.int64)
        kept = value != 0
        block, variable, row, column = (np.asarray(a, np.int64)[kept] for a in (block, variable, row, column))
        offsets = starts_of(orders**2)
        keys = offsets[block] + np.minimum(row, column) * orders[block] + np.maximum(row, column)
        keys, position = np.unique(keys, return_inverse=True)
        whole = sparse(value[kept], position, variable + 1, (len(keys), variables + 1))
        block = np.searchsorted(offsets, keys, side="right") - 1
        row, column = np.divmod(keys - offsets[block], orders[block])
        return MatrixInequalities(whole[:, 1:], whole[:, :1].toarray().ravel(), orders, block, row, column)

    @staticmethod
    def from_matrices(*blocks: tuple[Any, Sequence[Any]]) -> MatrixInequalities:
        """Each block is `(H, [F_1, .., F_n])`: symmetric NumPy or SciPy matrices, with None for a zero F."""
        if len({len(terms) for _, terms in blocks}) != 1:
            raise InputError("give at least one block, and in each block one matrix per variable")
        orders = []
        entries = []
        is_symmetrised = False
        for index, (constant, terms) in enumerate(blocks):
            orders.append(sp.coo_array(constant).shape[0])
            for variable, term in enumerate([constant, *terms], CONSTANT):
                if term is None:
                    continue
                matrix = sp.csr_array(term, dtype=float)
                name = f"block {index}: " + ("the constant" if variable == CONSTANT else f"matrix {variable}")
                if matrix.shape != (orders[-1], orders[-1]):
                    raise InputError(f"{name} has shape {matrix.shape}, not {(orders[-1], orders[-1])}")
                if (difference := largest((matrix - matrix.T).data)) > 1e-12 * largest(matrix.data):
                    raise InputError(f"{name} is not symmetric")
                is_symmetrised |= difference > 0
                upper = sp.triu((matrix + matrix.T) / 2 if difference else matrix, format="coo")
                entries.append([np.full(upper.nnz, index), np.full(upper.nnz, variable), *upper.coords, upper.data])
        columns = (np.concatenate(column) for column in zip(*entries, strict=True))
        inequalities = MatrixInequalities.from_entries(len(blocks[0][1]), np.array(orders), *columns)
        return replace(inequalities, is_symmetrised=is_symmetrised)

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def multiplicity(self) -> Array:
        """How often each position counts in an inner product."""
        return np.where(self.row == self.column, 1.0, 2.0)

    @cached_property
    def spans(self) -> list[slice]:
        """The positions of each block."""
        ends = np.searchsorted(self.block, np.arange(len(self) + 1)).tolist()
        return [slice(ends[k], ends[k + 1]) for k in range(len(self))]

    @cached_property
    def batches(self) -> list[tuple[Array, Array]]:
        """For each distinct order, its blocks and their positions."""
        if not len(self):
            return []
        distinct = sorted(set(self.orders.tolist()))
        label = np.searchsorted(distinct, self.orders)
        return list(zip(group_by(label, len(distinct)), group_by(label[self.block], len(distinct)), strict=True))

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each position's row and column in the block-diagonal matrix of all blocks."""
        first = starts_of(self.orders)[self.block]
        return first + self.row, first + self.column

    def entries(self, x: Array) -> Array:
        return self.coefficients @ x + self.constant

    def diagonal(self, entries: Array) -> Array:
        return sum_by(self.ends[0], entries * (self.row == self.column), self.orders.sum())

    def row_scales(self, diagonal: Array) -> Array:
        """The largest entries that semidefinite blocks with this diagonal can have."""
        roots = np.sqrt(diagonal)
        return roots[self.ends[0]] * roots[self.ends[1]]

    def with_terms(self, coefficients: Sparse, constant: Array) -> MatrixInequalities:
        is_dense = isinstance(coefficients, np.ndarray)
        coefficients = coefficients if is_dense else sp.csr_array(coefficients)
        other = MatrixInequalities(coefficients, constant, self.orders, self.block, self.row, self.column)
        vars(other).update((name, vars(self)[name]) for name in _OF_POSITIONS.intersection(vars(self)))
        return other

    @cached_property
    def dense(self) -> MatrixInequalities:
        return self.with_terms(self.coefficients.toarray(), self.constant)

    def without_zeros(self) -> MatrixInequalities:
        used = (np.diff(self.coefficients.indptr) > 0) | (self.constant != 0)
        places = self.block[used], self.row[used], self.column[used]
        return MatrixInequalities(self.coefficients[used], self.constant[used], self.orders, *places)

    def assemble(self, index: int, entries: Array) -> Sparse | Array:
        """One block as a symmetric matrix, sparse if it is so."""
        span = self.spans[index]
        return SymmetricPattern(self.row[span], self.column[span], int(self.orders[index])).fill(entries[span])

    def assemble_batch(self, blocks: Array, positions: Array, entries: Array) -> Array:
        """One of `batches` as a stack of dense matrices."""
        order = int(self.orders[blocks[0]])
        stacked = np.zeros((len(blocks), order, order))
        slot = np.searchsorted(blocks, self.block[positions])
        row = self.row[positions]
        column = self.column[positions]
        stacked[slot, row, column] = stacked[slot, column, row] = entries[positions]
        return stacked

    def factors(self, stacks: Iterable[Array]) -> tuple[Array, ...]:
        """From a stack of matrices for each of `batches`, to a factor of each block's nearest semidefinite matrix."""
        return self.by_block(map(factorise, stacks)) if len(self) else ()

    def by_block(self, by_batch: Iterable[Sequence[Array]]) -> tuple[Array, ...]:
        found: dict[int, Array] = {}
        for (blocks, _), parts in zip(self.batches, by_batch, strict=True):
            found.update(zip(blocks.tolist(), parts, strict=True))
        return tuple(found[block] for block in range(len(self)))

    def sample(self, factors: Sequence[Array]) -> Array:
        """The entries of each `U U'` at this object's positions."""
        parts = [sample_product(u, u, self.row[at], self.column[at]) for u, at in zip(factors, self.spans, strict=True)]
        return join(parts)
