"""Make a small, ill-conditioned problem well conditioned, by changes of coordinates that are applied exactly.

Each change is found in doubles and gains up to eight digits. Since the data stay exact, the next one gains eight more.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, join
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.proof_check.balls import CountWork
from hfsolve.proof_check.check import ExactPoint
from hfsolve.proof_check.integers import Rationals
from hfsolve.proof_check.sides import Side
from hfsolve.proof_search.rounding import Rounding

# The most operations on long integers in one pass.
_MOST_OPERATIONS = 1e6
# One change stretches by at most this factor. Passes end once none stretches by more than the second.
_MOST_STRETCH, _BALANCED, _MOST_PASSES = 1e8, 3.0, 25
# Constants that have fallen below this are zero at the right origin.
_VANISHED = 1e-60
# Each refinement of a point gains about a dozen digits on its equations.
_REFINEMENTS = 8


def is_small(problem: Problem) -> bool:
    orders, columns = problem.matrices.orders.astype(float), problem.variables + 1
    rows = len(problem.b) + len(problem.h) + (orders**2).sum()
    is_plain = problem.P is None and not any(isinstance(cone, Witnessed) for cone in problem.cones)
    return is_plain and columns * (columns * rows + 2 * (orders**3).sum()) <= _MOST_OPERATIONS


def _exact(values: Array) -> Rationals:
    numerators, denominator = Rationals.of_data(values.ravel())
    return Rationals(numerators.reshape(values.shape), denominator)


def _product(*factors: Rationals) -> Rationals:
    numerators, denominator = factors[0]
    for factor in factors[1:]:
        numerators, denominator = numerators @ factor.numerators, denominator * factor.denominator
    return Rationals(numerators, denominator)


def _sum(left: Rationals, right: Rationals) -> Rationals:
    numerators = left.numerators * right.denominator + right.numerators * left.denominator
    return Rationals(numerators, left.denominator * right.denominator)


def _transposed(matrix: Rationals) -> Rationals:
    return Rationals(matrix.numerators.T, matrix.denominator)


def _floats(values: Rationals) -> Array:
    return np.asarray(values.numerators / values.denominator, float)


def _evening(matrix: Array, power: float) -> tuple[Array, float]:
    """`(M'M)^(-power / 2)`, and how much it stretches."""
    _, values, axes = np.linalg.svd(np.vstack([matrix, np.zeros((matrix.shape[1],) * 2)]), full_matrices=False)
    values = np.maximum(values, values[0] / _MOST_STRETCH or 1.0) ** power
    return (axes.T / values) @ axes, float(values[0] / values[-1])


class Preconditioned:
    """`problem` has the variables x' with `(x, 1) = B (x', 1)`, the equations times L, and each block as `T' S T`."""

    def __init__(self, original: Problem, must_stop: Callable[[], bool]) -> None:
        self._original = original
        matrices, count = original.matrices, original.variables
        entries = np.c_[matrices.coefficients.toarray(), matrices.constant]
        self._equations = _exact(np.c_[original.A.toarray(), -original.b])
        self._rows = _exact(np.c_[original.G.toarray(), original.h])
        self._blocks = []
        for order, span in zip(matrices.orders.tolist(), matrices.spans, strict=True):
            block = np.zeros((order, order, count + 1))
            block[matrices.row[span], matrices.column[span]] = block[matrices.column[span], matrices.row[span]] = (
                entries[span]
            )
            self._blocks.append(_exact(block))
        self._B, self._L = _exact(np.eye(count + 1)), _exact(np.eye(len(original.b)))
        self._T = [_exact(np.eye(order)) for order in matrices.orders.tolist()]
        for _ in range(_MOST_PASSES):
            changes: tuple[Callable[[], float], ...] = (
                self._even_columns,
                self._even_equations,
                *(partial(self._even_block, k) for k in range(len(matrices))),
            )
            if max([change() for change in changes if not must_stop()], default=0.0) < _BALANCED:
                break
        cost = _floats(_product(_exact(np.r_[original.c, original.offset]), self._B))
        equations, rows = _floats(self._equations), _floats(self._rows)
        blocks = [_floats(block).T for block in self._blocks]
        inequalities = (
            MatrixInequalities.from_matrices(*((block[-1], list(block[:-1])) for block in blocks)) if blocks else None
        )
        data = cost[:-1], equations[:, :-1], -equations[:, -1], rows[:, :-1], rows[:, -1], original.cones, inequalities
        self.problem = Problem(*data, cost[-1], original.sense, no_bound=np.inf)

    def _table(self) -> Array:
        """Every row, with the constants as a last column."""
        parts = self._equations, self._rows, *self._blocks
        return np.vstack([_floats(part).reshape(-1, self._original.variables + 1) for part in parts])

    def _even_columns(self) -> float:
        """Makes the columns orthonormal, and moves the origin to where the constants are least."""
        table = self._table()
        change = np.eye(table.shape[1])
        change[:-1, :-1], stretch = _evening(table[:, :-1], 1.0)
        change[:-1, -1] = -np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1 / _MOST_STRETCH)[0]
        step = _exact(change)
        self._B, self._equations, self._rows = (_product(part, step) for part in (self._B, self._equations, self._rows))
        self._blocks = [_product(block, step) for block in self._blocks]
        left = float(np.linalg.norm(self._table()[:, -1]))
        return max(stretch, float(np.linalg.norm(table[:, -1])) / left) if left > _VANISHED else stretch

    def _even_equations(self) -> float:
        if not len(self._original.b):
            return 1.0
        change, stretch = _evening(_floats(self._equations)[:, :-1].T, 1.0)
        self._L, self._equations = (_product(_exact(change), part) for part in (self._L, self._equations))
        return stretch

    def _even_block(self, index: int) -> float:
        """Towards `sum F_i F_i = I`, as in operator scaling."""
        terms = _floats(block := self._blocks[index]).T
        terms[-1] /= np.linalg.norm(self._table()[:, -1]) or 1.0
        change, stretch = _evening(terms.reshape(-1, terms.shape[1]), 0.5)
        step = _exact(change)
        self._T[index] = _product(self._T[index], step)
        self._blocks[index] = _transposed(_product(_transposed(step), _transposed(block), step))
        return stretch

    def primal(self, side: Side, x: Array, count_work: CountWork) -> ExactPoint:
        point = _exact(np.r_[x, 1.0])
        for _ in range(_REFINEMENTS * bool(len(self.problem.b))):
            change = np.linalg.lstsq(self.problem.A.toarray(), _floats(_product(self._equations, point)))[0]
            point = _sum(point, _exact(np.r_[-change, 0.0]))
        return Rounding(side, count_work).of_rationals(_product(self._B, point).part(slice(-1)))

    def dual(self, side: Side, dual: Dual, count_work: CountWork) -> ExactPoint:
        """The new problem's multipliers, one for each row of the table, are refined and then taken back."""
        original = self._original
        parts = self._equations, self._rows, *self._blocks
        exact_rows = [np.array([Fraction(n, part.denominator) for n in part.numerators.flat], object) for part in parts]
        numerators, denominator = Rationals.of(np.concatenate(exact_rows).tolist())
        table = Rationals(numerators.reshape(-1, original.variables + 1)[:, :-1], denominator)
        minus_cost = _product(_exact(np.r_[-original.sign * original.c, 0.0]), self._B).part(slice(-1))
        point = _exact(join([dual.y, dual.z, *((factor @ factor.T).ravel() for factor in dual.factors)]))
        for _ in range(_REFINEMENTS):
            count_work(0.0)
            residual = _floats(_sum(_product(point, table), minus_cost))
            point = _sum(point, _exact(-np.linalg.lstsq(_floats(table).T, residual)[0]))
        ends = np.cumsum([len(dual.y), len(dual.z), *original.matrices.orders**2])[:-1]
        y, z, *blocks = (Rationals(part, point.denominator) for part in np.split(point.numerators, ends))
        pieces = [_product(y, self._L), z]
        for T, block in zip(self._T, blocks, strict=True):
            Y, scale = _product(
                T, Rationals(block.numerators.reshape(T.numerators.shape), block.denominator), _transposed(T)
            )
            pieces.append(Rationals((Y + Y.T - np.diag(Y.diagonal()))[np.triu_indices(len(Y))], scale))
        values = [Fraction(n, piece.denominator) for piece in pieces for n in piece.numerators.tolist()]
        return Rounding(side, count_work).of_rationals(Rationals.of(values))
