"""Sparse LDL' without pivoting, by whichever back end the fill favours."""

from __future__ import annotations

import math
from contextvars import ContextVar

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.sparse.bordered import Bordered, Substitution
from hfsolve.linalg.sparse.multifrontal import Multifrontal
from hfsolve.linalg.sparse.ordering import Elimination, eliminate, long_rows, merge_steps
from hfsolve.runtime.costs import COLUMN_FLOP, DENSE_FLOP, FRONT, FRONT_ENTRY
from hfsolve.runtime.memory import in_words

# The bytes that one factor may take. Fill is known only once a matrix is ordered, so no plan can check this.
MOST_BYTES: ContextVar[float] = ContextVar("most_bytes", default=math.inf)
_BYTES_PER_ENTRY = 24
# Up to this order, or with no more entries than a tree or a few long rows give, qdldl is quick.
_SMALL_ORDER, _FEW_ENTRIES_PER_ROW = 600, 2.0
# So many long rows are a border, if they are few among all, at least so full, and hold most of the entries.
_LEAST_BORDER, _MOST_BORDER_SHARE, _FULL_BORDER, _MOST_INNER_SHARE = 30, 0.1, 0.3, 0.3
# A zero in a panel costs each of many solves a little, and a front costs each factorisation much.
_FREE_ZEROS, _ZEROS_PER_UPDATE = 400, 0.03


def supernodes(elimination: Elimination) -> tuple[Array, float]:
    """Those of the multifrontal method, and the seconds that it would take."""
    supernode = merge_steps(elimination, _FREE_ZEROS, _ZEROS_PER_UPDATE)
    lasts, widths = np.unique(supernode, return_counts=True)
    area = ((widths + elimination.below[lasts]).astype(float) ** 2).sum()
    return supernode, float(DENSE_FLOP * elimination.flops + FRONT * len(lasts) + FRONT_ENTRY * area)


def require_memory(entries: float) -> None:
    if (needed := _BYTES_PER_ENTRY * entries) > MOST_BYTES.get():
        raise MemoryError(f"a sparse factor needs {in_words(needed)}")


class Ldl:
    """For quasi-definite matrices of one pattern, given by their upper triangles with every diagonal entry."""

    def __init__(self, upper: sp.csc_matrix, elimination: Elimination | None = None) -> None:
        self._columns: qdldl.Solver | None = None
        self._fronts: Multifrontal | None = None
        self._bordered: tuple[Bordered, Ldl] | None = None
        self.pivots = np.zeros(0)
        size = upper.shape[0]
        self.seconds = COLUMN_FLOP * min(size**3 / 3, 100 * upper.nnz)
        if elimination is None and (size <= _SMALL_ORDER or upper.nnz <= _FEW_ENTRIES_PER_ROW * size):
            return
        if elimination is None and self._takes_border(upper):
            return
        elimination = elimination or eliminate(upper)
        require_memory(elimination.entries)
        self.seconds = COLUMN_FLOP * elimination.flops
        if self.seconds > FRONT * size / 50:
            supernode, seconds = supernodes(elimination)
            if seconds < self.seconds / 1.5:  # its solves are the less accurate ones
                self._fronts = Multifrontal(upper, elimination, supernode, upper.diagonal() > 0)
                self.seconds = seconds

    def _takes_border(self, upper: sp.csc_matrix) -> bool:
        is_long = long_rows(upper, _MOST_BORDER_SHARE * upper.shape[0])
        # The corner is held densely, which a sparse factor may not need.
        if is_long.sum() < _LEAST_BORDER or _BYTES_PER_ENTRY * float(is_long.sum()) ** 2 > MOST_BYTES.get():
            return False
        bordered = Bordered(upper, is_long)
        inner = bordered.inner(upper.data)
        if bordered.share_filled < _FULL_BORDER or inner.nnz > _MOST_INNER_SHARE * upper.nnz:
            return False
        require_memory(upper.nnz / bordered.share_filled)
        solver = Ldl(inner)
        self._bordered = bordered, solver
        self.seconds = solver.seconds + is_long.sum() * (DENSE_FLOP * 2 * upper.nnz + FRONT_ENTRY * inner.nnz)
        return True

    @property
    def takes_columns(self) -> bool:
        """Whether a substitution takes a matrix of right sides."""
        return self._fronts is not None

    def factor(self, upper: sp.csc_matrix, keep: bool = True) -> Substitution:
        """An earlier substitution must no longer be used. Raises LinAlgError at a pivot that it cannot take.

        Without `keep`, only the pivots are of use.
        """
        if self._bordered is not None:
            bordered, inner = self._bordered
            substitute, diagonal = bordered.factor(upper.data, inner.factor(bordered.inner(upper.data)))
            self.pivots = np.empty(upper.shape[0])
            self.pivots[bordered.inner_rows] = inner.pivots
            self.pivots[bordered.long_rows] = diagonal
            return substitute
        if self._fronts is not None:
            factor = self._fronts.factor(upper.data, keep)
            self.pivots = factor.pivots
            return factor.solve
        try:
            if self._columns is None:
                self._columns = qdldl.Solver(upper, upper=True)
            else:
                self._columns.update(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise LinAlgError(str(error)) from error
        _, pivots, order = self._columns.factors()
        # At a zero pivot the constructor raises, but `update` stops without a word and leaves half of the old factor.
        if not pivots.all():
            raise LinAlgError("a pivot is zero")
        self.pivots = np.empty(len(pivots))
        self.pivots[order] = pivots
        solve: Substitution = self._columns.solve
        return solve


def upper_triangle(matrix: sp.sparray) -> sp.csc_matrix:
    whole = matrix.tocsc()
    kept = whole.indices <= np.arange(whole.shape[1]).repeat(np.diff(whole.indptr))
    pointers = np.concatenate([[0], kept.cumsum()])[whole.indptr]
    upper = sp.csc_matrix((whole.data[kept], whole.indices[kept], pointers), shape=whole.shape)
    upper.sort_indices()
    return upper


def factorised(matrix: sp.sparray) -> Substitution:
    """For a quasi-definite matrix with no zero on its diagonal, factored once."""
    upper = upper_triangle(matrix)
    return Ldl(upper).factor(upper)
