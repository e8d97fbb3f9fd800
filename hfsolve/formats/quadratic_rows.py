"""The quadratic rows of an MPS model as second-order cones, all at once, at a cost in proportion to their entries."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, groupby

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.formats.mps_parser import OBJECTIVE, Quadratic
from hfsolve.formats.quadratic import ConicRows
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, rank_within, row_of_entries, scale_rows, selection, sparse, sum_by
from hfsolve.linalg.sparse.square_root import block_square_roots

# Two mirrored entries may differ by this share, from the rounding of their digits.
_ASYMMETRY = 1e-5


class QuadraticForms:
    """The symmetric M of each term x'Mx, as the blocks of one `matrix`.

    Its index k stands for `variable[k]` in the form of `rows[owner[k]]`.
    """

    def __init__(self, parts: dict[int, Quadratic], variables: int) -> None:
        self.rows, self.parts = np.array(list(parts), np.int64), list(parts.values())
        form = np.repeat(np.arange(len(parts)), [len(part.entries) for part in self.parts])
        pairs = np.array(list(chain.from_iterable(part.entries for part in self.parts)), np.int64).reshape(-1, 2)
        values = np.fromiter(chain.from_iterable(part.entries.values() for part in self.parts), float)
        self._is_triangle = np.array([part.triangle for part in self.parts], bool)
        # Only QCMATRIX on a constraint has no factor of 1/2.
        is_whole = np.array([part.section == "QCMATRIX" for part in self.parts], bool) & (self.rows != OBJECTIVE)
        values *= np.where(self._is_triangle[form] & (pairs[:, 0] != pairs[:, 1]), 2.0, 1.0)
        values *= np.where(is_whole[form], 1.0, 0.5)
        keys, places = np.unique((form[:, None] * variables + pairs).ravel(), return_inverse=True)
        self.owner, self.variable = np.divmod(keys, variables)
        self._listed = sparse(values, places[::2], places[1::2], (len(keys), len(keys)))
        self.matrix = sp.csr_array(self._listed + self._listed.T) / 2
        self.pick = selection(self.variable, variables)

    def _having(self, entries: Sparse) -> Array:
        """Which forms have one of these."""
        return np.bincount(self.owner[entries.nonzero()[0]], minlength=len(self.rows)) > 0

    def require_symmetry(self, source: Source) -> None:
        listed = self._listed
        is_asymmetric = self._having(abs(listed - listed.T) > _ASYMMETRY * abs(listed + listed.T))
        for part in (self.parts[k] for k in np.flatnonzero(is_asymmetric & ~self._is_triangle)[:1]):
            if part.section == "QMATRIX":
                raise source.error(part.line, "QMATRIX is not symmetric; it lists both triangles, and QUADOBJ one")
            source.warn(part.line, "QCMATRIX is not symmetric; each entry counts once, as it is listed")

    def cancelling(self) -> Quadratic | None:
        """A section in which an entry and its mirror image differ in sign."""
        return next((self.parts[k] for k in np.flatnonzero(self._having(self._listed * self._listed.T < 0))), None)

    @property
    def has_rounded(self) -> bool:
        listed = self._listed
        return bool(((listed - listed.T) * listed * listed.T).count_nonzero())

    def coupled(self) -> Array:
        """The rows in whose form a variable meets two."""
        return self.rows[np.unique(self.owner[np.diff(self.matrix.indptr) > 1])]

    def total(self) -> Sparse:
        """The sum of the forms, over all variables."""
        total = sp.csr_array(self.pick.T @ self.matrix @ self.pick)
        total.sort_indices()
        return total

    def values(self, x: Array) -> Array:
        own = x[self.variable]
        return sum_by(self.owner, own * (self.matrix @ own), len(self.rows))


class NonConvex(Exception):
    """Its argument counts the forms."""


class QuadraticCones:
    """A cone for each `side (x'Mx + linear x) <= side limit`, given the variables' `lower` bounds.

    With a semidefinite `side M = R'R / 2`, its rows are `(slack / b, b, R x)`, where b balances the first two. The
    others that are convex are `|y|^2 <= a t^2` and `|y|^2 <= a u v`, whose nonnegative t, u and v are the heads.
    """

    def __init__(
        self,
        forms: QuadraticForms,
        sides: Array,
        linear: Sparse,
        limits: Array,
        lower: Array,
        on_shift: Callable[[int, float], None],
    ) -> None:
        count, owner = len(sides), forms.owner
        matrix, linear, limits = scale_rows(forms.matrix, sides[owner]), scale_rows(linear, sides), sides * limits
        lengths = np.diff(matrix.indptr)
        is_head = (matrix.diagonal() <= 0) & (lengths > 0)
        heads = np.flatnonzero(is_head)
        head_counts = np.bincount(owner[heads], minlength=count)
        self.is_convex = is_convex = head_counts == 0
        weights, partners = -matrix.data[matrix.indptr[heads]], matrix.indices[matrix.indptr[heads]]
        is_unfit = (lengths[heads] != 1) | (lower[forms.variable[heads]] < 0) | (weights <= 0) | ~is_head[partners]
        is_unfit |= head_counts[owner[heads]] != 1 + (partners != heads)
        is_refused = ~is_convex & ((np.diff(linear.indptr) > 0) | (limits > 0))
        is_refused[owner[heads[is_unfit]]] = True
        tails = scale_rows(matrix, ~(is_head | is_refused[owner]) * (1.0 + is_convex[owner]))
        root, root_owner, is_indefinite = block_square_roots(tails, owner, count, on_shift)
        if (is_refused | is_indefinite).any():
            raise NonConvex(int(np.argmax(is_refused | is_indefinite)))

        leading = np.where(is_convex, 2, head_counts)
        self._sizes = leading + np.bincount(root_owner, minlength=count) + ~is_convex
        self.first_rows = first = self._sizes.cumsum() - self._sizes
        self._is_rotated = leading == 2
        balance = np.where(limits != 0, np.sqrt(np.abs(limits)), 1.0)
        root_rows = (first + leading)[root_owner] + rank_within(root_owner)
        parts = (
            (scale_rows(linear, -1 / balance), first),
            (scale_rows(forms.pick[heads], np.sqrt(weights)), first[owner[heads]] + rank_within(owner[heads])),
            (root @ forms.pick, root_rows),
        )
        entries = ((part.data, rows[row_of_entries(part)], part.indices) for part, rows in parts)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._G = sparse(values, rows, columns, (self._sizes.sum(), linear.shape[1]))
        self._h = np.zeros(self._sizes.sum())
        self._h[first[is_convex]], self._h[first[is_convex] + 1] = (limits / balance)[is_convex], balance[is_convex]
        self._h[(first + self._sizes - 1)[~is_convex]] = np.sqrt(-limits[~is_convex])

    def conic_rows(self) -> ConicRows:
        runs = groupby(zip(self._is_rotated.tolist(), self._sizes.tolist(), strict=True), key=lambda cone: cone[0])
        cones = [(RotatedSecondOrder if rotated else SecondOrder)([size for _, size in run]) for rotated, run in runs]
        return ConicRows(self._G, self._h, cones)
