"""For sparse vectors, such as a graph's edges. A few long ones stay out of the factor, by Woodbury's identity."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, ranges, row_of_entries, scale_rows, sparse
from hfsolve.linalg.outer.factor import Factor, Pattern
from hfsolve.linalg.sparse.ldl import require_memory

# A vector is long from this many times the root of the order on. So many of the longest stay out of the factor.
_LONG, _MOST_LONG = 3, 20
# Against its diagonal entry's terms: a pivot that is only rounding; and one that long vectors must not be divided by.
_ZERO_PIVOT, _SMALL_PIVOT = 1e-13, 1e-7


class SparseOuterProducts:
    """`vectors` has its columns in the order of elimination, as have all vectors of this module."""

    def __init__(self, given: Sparse) -> None:
        count, self.order = given.shape
        lengths = np.diff(given.indptr)
        self.long = np.flatnonzero(lengths > _LONG * self.order**0.5)
        self.long = self.long[np.argsort(-lengths[self.long], kind="stable")[:_MOST_LONG]]
        require_memory(float((np.delete(lengths, self.long) ** 2.0).sum()))
        owners = row_of_entries(given)
        partners = (given.indptr[owners + 1] - np.arange(given.nnz)) * ~np.isin(owners, self.long)
        first, second = np.arange(given.nnz).repeat(partners), ranges(np.arange(given.nnz), partners)
        rows, columns = given.indices[first], given.indices[second]
        self.pattern = pattern = Pattern(rows, columns, self.order)
        self.vectors: Sparse = sparse(given.data, owners, pattern.step[given.indices], given.shape)
        # M has far fewer entries than its factor.
        self._places, slots = np.unique(pattern.places(rows, columns), return_inverse=True)
        products, shape = given.data[first] * given.data[second], (len(self._places), count)
        self._to_entries = sparse(products, slots, owners[first], shape)
        self._from_entries = sparse(products * (2 - (first == second)), owners[first], slots, shape[::-1])
        self._squares = sp.csr_array(self.vectors.power(2).T)
        self.long_vectors = self.vectors[self.long].toarray().T

    def on_pattern(self, weights: Array) -> Array:
        """M without the long vectors, for each column of weights."""
        values = np.zeros((self.pattern.entries, *weights.shape[1:]))
        values[self._places] = self._to_entries @ weights
        return values

    def forms(self, symmetric: Array) -> Array:
        """`a_i' Z a_i` for a Z on the pattern; zero for the long vectors."""
        forms: Array = self._from_entries @ symmetric[self._places]
        return forms

    def diagonal_terms(self, weights: Array) -> Array:
        terms: Array = self._squares @ np.abs(weights)
        return terms

    def rank(self, used: Array) -> int:
        """Of the vectors in a mask: zero pivots are raised, and the long vectors may make up for some."""
        lengths = self.vectors.power(2).sum(axis=1)
        return self.order - Inverse(self, used / np.where(lengths > 0, lengths, np.inf), finds_rank=True).nullity


class Operator:
    """Products with one M."""

    def __init__(self, outer: SparseOuterProducts, weights: Array) -> None:
        short = weights.copy()
        short[outer.long] = 0.0
        used = outer.vectors[np.flatnonzero(short)]
        self._short = sp.csr_array(used.T @ scale_rows(used, short[short != 0]))
        self._long, self._weights = outer.long_vectors, weights[outer.long, None]

    def __call__(self, columns: Array) -> Array:
        images: Array = self._short @ columns
        if self._weights.any():
            images += np.dot(self._long, self._weights * (self._long.T @ columns))
        return images


class Inverse:
    """Of `M = S + V diag(signs) V'`, where S is factored. V has the long vectors, and undoes the raised pivots.

    With a `direction`, S is differentiated along those weights too.
    """

    def __init__(
        self, outer: SparseOuterProducts, weights: Array, direction: Array | None = None, finds_rank: bool = False
    ) -> None:
        self._outer, self._direction = outer, direction
        long_weights = weights[outer.long]
        terms = outer.diagonal_terms(weights)
        sizes = np.where(terms > 0, terms, 1.0)
        floors = (_SMALL_PIVOT if long_weights.any() or finds_rank else _ZERO_PIVOT) * sizes
        values = outer.on_pattern(weights if direction is None else np.stack([weights, direction], axis=1))
        self._factor = factor = Factor(outer.pattern, values, floors, sizes)
        self._pivots = factor.pivots if direction is None else factor.pivots[:, 0]
        raised, used = np.flatnonzero(factor.raises), np.flatnonzero(long_weights)
        self.nullity, self.is_definite, self.log_determinant = len(raised), False, -np.inf
        if not np.isfinite(self._pivots).all() or (len(raised) and not (len(used) or finds_rank)):
            return
        if len(raised) > 10 * _MOST_LONG:
            self.nullity -= len(used)
            return
        self._border = np.zeros((outer.order, len(used) + len(raised)))
        self._border[:, : len(used)] = outer.long_vectors[:, used] * np.sqrt(np.abs(long_weights[used]))
        self._border[raised, len(used) + np.arange(len(raised))] = np.sqrt(sizes[raised])
        signs = np.r_[np.sign(long_weights[used]), -np.ones(len(raised))]
        self._solved, self._capacitance = self._border, signs
        if len(signs):
            solved = factor.solve(self._border)
            capacitance = np.diag(signs) + self._border.T @ solved
            scale = (1 + np.abs(capacitance.diagonal() - signs)) ** -0.5
            self._capacitance, axes = np.linalg.eigh(capacitance * scale * scale[:, None])
            self._solved = solved @ (scale[:, None] * axes)
            self.log_determinant = float(np.log(np.abs(self._capacitance) / scale**2).sum())
        else:
            self.log_determinant = 0.0
        self.log_determinant += float(np.log(np.abs(self._pivots)).sum())
        self.nullity = int(np.count_nonzero(np.abs(self._capacitance) < _ZERO_PIVOT * outer.order))
        # By the inertia of `[S V; V' -diag(signs)]`, eliminated from either end.
        negative = np.count_nonzero(self._pivots < 0) + np.count_nonzero(self._capacitance > 0)
        self.is_definite = negative == np.count_nonzero(signs > 0) and not self.nullity

    def solve(self, columns: Array) -> Array:
        result = self._factor.solve(columns)
        if len(self._capacitance):
            result = result - np.dot(self._solved, self._solved.T @ columns / self._capacitance[:, None])
        return result

    @cached_property
    def _short_forms(self) -> Array:
        return self._outer.forms(self._factor.selected_inverse())

    @cached_property
    def _long_solved(self) -> Array:
        return self.solve(self._outer.long_vectors)

    @cached_property
    def leverages(self) -> Array:
        """`a_i' M^-1 a_i`."""
        outer = self._outer
        forms = self._short_forms if self._direction is None else self._short_forms[:, 0]
        if len(self._capacitance):
            forms = forms - (outer.vectors @ self._solved) ** 2 @ (1 / self._capacitance)
        if len(outer.long):
            forms = forms.copy()
            forms[outer.long] = np.einsum("ij,ij->j", outer.long_vectors, self._long_solved)
        return forms

    @cached_property
    def sensitivities(self) -> Array:
        """`a_i' M^-1 K M^-1 a_i` for `K = M(direction)`: how fast the leverages fall along the direction."""
        outer, direction = self._outer, self._direction
        assert direction is not None
        vectors, short = outer.vectors, direction.copy()
        short[outer.long] = 0.0
        falls: Array = -self._short_forms[:, 1]
        if len(self._capacitance):
            along = vectors @ self._solved
            pulls = vectors.T @ (short[:, None] * along)
            mixed = along / self._capacitance
            falls += np.einsum(
                "ij,ij->i", mixed, mixed @ (self._solved.T @ pulls) - 2 * (vectors @ self._factor.solve(pulls))
            )
        if len(outer.long):
            squares = (vectors @ self._long_solved) ** 2
            falls += squares @ direction[outer.long]
            falls[outer.long] = direction @ squares
        return falls
