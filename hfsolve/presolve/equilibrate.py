"""Scale rows and columns to similar sizes, one factor for all rows of a cone."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, Matrix, entries_of, max_by, scale_rows, stack, with_values
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite

# Geometric means first bring entries of very different sizes together; maxima then make the largest ones 1.
_MEAN_PASSES, _MAX_PASSES = 4, 8
# Data within this factor of 1 cost a dense solve no digits that it needs.
_BALANCED = 10.0
# The product of two units must be a double.
_UNIT_RANGE = (1e-150, 1e150)


def _typical(values: Array) -> float:
    """The root mean square of the nonzero values, without the outliers that stand in for infinity."""
    sizes = np.sort(np.abs(values[values != 0]))
    if (count := len(sizes)) == 0:
        return 1.0
    median = float(sizes[count // 2] + sizes[(count - 1) // 2]) / 2
    relative = np.minimum(sizes / median, 1e4)
    return median * (float(relative @ relative) / count) ** 0.5


def _power_of_two(values: Array) -> Array:
    """Scaling by these adds no rounding."""
    return 2.0 ** np.round(np.log2(values))


def _balance(size: Array, row: Array, column: Array, rows: int, columns: int) -> tuple[Array, Array]:
    logs = np.log(size)
    row_log = np.zeros(rows)
    column_log = np.zeros(columns)
    per_row, per_column = np.bincount(row, minlength=rows), np.bincount(column, minlength=columns)
    row_shares, column_shares = -1 / _or_one(per_row), -1 / _or_one(per_column)
    for _ in range(_MEAN_PASSES):
        row_log = np.bincount(row, logs + column_log[column], rows) * row_shares
        column_log = np.bincount(column, logs + row_log[row], columns) * column_shares
    row_scale, column_scale = np.exp(row_log), np.exp(column_log)
    # A bound says nothing about its column's size, and would hold every column's largest entry at 1.
    is_bound = per_row[row] == 1
    counted = size * ~is_bound
    for _ in range(_MAX_PASSES):
        scaled = counted * row_scale[row] * column_scale[column]
        row_scale /= np.sqrt(_or_one(max_by(row, scaled, rows)))
        column_scale /= np.sqrt(_or_one(max_by(column, scaled, columns)))
    row_scale[row[is_bound]] = 1 / (size * column_scale[column])[is_bound]
    return row_scale, column_scale


def is_balanced(problem: Problem) -> bool:
    """Of a problem in dense arrays."""
    matrices = problem.matrices
    parts = problem.c, problem.A, problem.b, problem.G, problem.h, matrices.coefficients, matrices.constant, problem.P
    sizes = np.abs(np.concatenate([part for part in parts if part is not None], axis=None))
    return not np.count_nonzero((sizes > _BALANCED) | ((sizes < 1 / _BALANCED) & (sizes > 0)))


class Equilibrate(SideBySideRewrite):
    """The objective and the constants are scaled to about 1 as well. Without `rows`, only columns are scaled."""

    def __init__(self, original: Problem, rows: bool = True) -> None:
        self.original = original
        matrices = original.matrices
        equations, groups = len(original.b), len(original.group_sizes)
        group_of_row = np.concatenate(
            [
                np.arange(equations),
                np.arange(equations, equations + groups).repeat(original.group_sizes),
                equations + groups + matrices.block,
            ]
        )
        row, column, values = entries_of(stack([original.A, original.G, matrices.coefficients]))
        group, size = group_of_row[row], np.abs(values)
        counts = equations + groups + len(matrices), original.variables
        if rows:
            group_scale, column_scale = _balance(size, group, column, *counts)
        else:
            group_scale = np.ones(counts[0])
            column_scale = 1 / _or_one(max_by(column, size, counts[1]))
        group_scale, self._columns = _power_of_two(group_scale), _power_of_two(column_scale)

        row_scale, in_matrices = group_scale[group_of_row], equations + len(original.h)
        self._equations, self._rows = row_scale[:equations], row_scale[equations:in_matrices]
        entries = row_scale[in_matrices:]
        self._blocks = group_scale[equations + groups :]
        constants = self._equations * original.b, self._rows * original.h, entries * matrices.constant
        P = None if original.P is None else self._scale(original.P, self._columns)
        x_size = _typical(np.concatenate(constants))
        costs = original.c * self._columns
        if P is not None and costs.any() and not any(part.any() for part in constants):
            x_size = _typical(costs) / _typical(P.diagonal())
        sizes = np.array([x_size, _typical(costs if P is None else np.abs(costs) + x_size * P.diagonal())])
        self._x_unit, self._cost_unit = map(float, _power_of_two(sizes.clip(*_UNIT_RANGE)) if rows else np.ones(2))
        self.problem = original.rewritten(
            P=None if P is None else P * (self._x_unit / self._cost_unit),
            c=original.c * self._columns / self._cost_unit,
            offset=original.offset / (self._x_unit * self._cost_unit),
            A=self._scale(original.A, self._equations),
            b=constants[0] / self._x_unit,
            G=self._scale(original.G, self._rows),
            h=constants[1] / self._x_unit,
            matrices=matrices.with_terms(self._scale(matrices.coefficients, entries), constants[2] / self._x_unit),
        )

    def _scale(self, matrix: Matrix, rows: Array) -> Matrix:
        if self.original.is_dense:
            return matrix * rows[:, None] * self._columns
        return with_values(matrix, scale_rows(matrix, rows).data * self._columns[matrix.indices])

    def invert_value(self, value: float) -> float:
        return value * self._x_unit * self._cost_unit

    def invert_x(self, x: Array, ray: bool) -> Array:
        return x * self._columns * self._x_unit

    def apply_x(self, x: Array) -> Array:
        return x / self._columns / self._x_unit

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return self._scale_dual(dual, 1, None if dual.tangent is None else self.invert_x(dual.tangent, False))

    def apply_dual(self, dual: Dual) -> Dual:
        return self._scale_dual(dual, -1, None if dual.tangent is None else self.apply_x(dual.tangent))

    def _scale_dual(self, dual: Dual, power: int, tangent: Array | None) -> Dual:
        y, z, blocks = ((self._cost_unit * scale) ** power for scale in (self._equations, self._rows, self._blocks))
        witnessed = [z[rows.start] for cone, rows in self.original.cone_rows() if isinstance(cone, Witnessed)]
        return Dual(
            y * dual.y,
            z * dual.z,
            tuple(factor * np.sqrt(scale) for factor, scale in zip(dual.factors, blocks, strict=True)),
            tuple(witness / scale for witness, scale in zip(dual.witnesses, witnessed, strict=True)),
            tangent=tangent,
        )


def _or_one(values: Array) -> Array:
    return values + (values == 0)
