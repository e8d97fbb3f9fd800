"""All constraints of a problem as one list of rows: equations, then the rows of G, then the matrices' entries."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, Sparse, join, largest, max_by, stack
from hfsolve.linalg.spectra.definiteness import DENSE_ORDER, violation
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.model.structure import by_structure


@by_structure
def _layout(problem: Problem) -> tuple[Array, Array, Array, Array, Array]:
    """Each row's two scaling groups; the cone of each such group; the rows that have only one, and which."""
    own, matrices = np.arange(len(problem.b)), problem.matrices
    parts = [
        (own, own, np.ones(len(own), np.int64)),
        *(cone.measured_groups() for cone in problem.cones),
        (*matrices.ends, matrices.orders),
    ]
    offsets = list(accumulate((int(counts.sum()) for _, _, counts in parts[:-1]), initial=0))
    left, right = (
        join([part[side] + offset for part, offset in zip(parts, offsets, strict=True)], np.int64) for side in (0, 1)
    )
    counts = join([counts for _, _, counts in parts], np.int64)
    own_rows = np.flatnonzero(left == right)
    return left, right, np.arange(len(counts)).repeat(counts), own_rows, left[own_rows]


def _relative(values: Array, sizes: Array) -> Array:
    """Zero where the size is."""
    return values / np.where(sizes > 0, sizes, np.inf)


def _fitted_multiple(claimed: Array, gradient: Array, most: float) -> float:
    """Near the boundary, rounding a witness changes its gradient's length far more than its direction.

    Every positive multiple lies in the dual cone, so the claimed z may correct that length. A matrix as a witness
    gives only the direction.
    """
    unit = gradient / (largest(gradient) or 1.0)
    multiple = float(claimed @ unit) / (float(gradient @ unit) or 1.0)
    return multiple if 1 / most < multiple < most else 1.0


class Rows:
    """The rows `matrix x + constant`, in groups that each lie in a cone of their own.

    A cone's *scaling groups* can be rescaled one by one without changing it: a matrix's diagonal entries, a rotated
    cone's two spectral values, and otherwise the cone as a whole. A row scales like the geometric mean of two of them.
    In a cone that allows no such thing, each row is a scaling group, and the cone measures its violation against those.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        matrices = problem.matrices
        equations = len(problem.b)
        self.matrix: Sparse = stack([problem.A, problem.G, matrices.coefficients])
        self.constant = join([-problem.b, problem.h, matrices.constant])
        self.in_cones = slice(equations, equations + len(problem.h))
        self.in_matrices = slice(self.in_cones.stop, None)

        self.left, self.right, self.cone_of_scaling_group, self._own_rows, self._own_scaling_groups = _layout(problem)
        self.cone_groups = slice(equations, equations + len(problem.group_sizes))
        self.groups, self.scaling_groups = self.cone_groups.stop + len(matrices), len(self.cone_of_scaling_group)

    @cached_property
    def absolute(self) -> Sparse:
        return abs(self.matrix)

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T

    @cached_property
    def absolute_transposed(self) -> Sparse:
        return self.absolute.T

    @cached_property
    def group_of_row(self) -> Array:
        return self.cone_of_scaling_group[self.left]

    def on_scaling_groups(self, sizes: Array) -> Array:
        """For each scaling group, the largest size among the rows that are its alone."""
        return max_by(self._own_scaling_groups, sizes[self._own_rows], self.scaling_groups)

    def on_rows(self, scaling_group_sizes: Array) -> Array:
        """Dividing the rows by these maps each cone onto itself."""
        if len(self._own_rows) == len(self.left):
            return scaling_group_sizes[self.left]
        roots = np.sqrt(scaling_group_sizes)
        return roots[self.left] * roots[self.right]

    def on_groups(self, scaling_group_sizes: Array) -> Array:
        return max_by(self.cone_of_scaling_group, scaling_group_sizes, self.groups)

    def multipliers(self, dual: Dual) -> Array:
        """One for each row, so that `matrix' multipliers` is `A'y + G'z + F*(Y)`."""
        matrices = self.problem.matrices
        return np.concatenate([dual.y, dual.z, matrices.multiplicity * matrices.sample(dual.factors)])

    def multiplier_sizes(self, dual: Dual) -> Array:
        """For each scaling group."""
        sizes = self.on_scaling_groups(np.abs(join([dual.y, dual.z, np.zeros(len(self.problem.matrices.constant))])))
        diagonal = join([np.einsum("ij,ij->i", factor, factor) for factor in dual.factors])
        sizes[self.scaling_groups - len(diagonal) :] = diagonal
        return sizes

    def violation(self, values: Array, sizes: Array, only_whether: bool = False) -> tuple[Array, bool]:
        """For each group, how far the rows' values lie outside its cone, against their sizes; and if that is proved.

        With `only_whether`, a large block that lies outside counts as infinitely far.
        """
        relative = _relative(values, sizes)
        values, sizes = values[self.in_cones], sizes[self.in_cones]
        cones = [cone.relative_violation(values[rows], sizes[rows]) for cone, rows in self.problem.cone_rows()]
        blocks, proved = self._block_violation(relative[self.in_matrices], only_whether)
        return join([np.abs(relative[: self.in_cones.start]), *cones, blocks]), proved

    def dual_violation(self, z: Array, sizes: Array) -> Array:
        """The same for the dual cones of G's groups. A witnessed cone's part is a gradient, and so lies inside."""
        if len(flat := self.problem.flat_exponentials):
            z = z.copy()
            z[flat], z[flat + 1], z[flat + 2] = np.minimum(z[flat], 0.0), 0.0, np.maximum(z[flat + 2], 0.0)
        violations = [
            cone.dual().relative_violation(z[rows], sizes[rows])
            for cone, rows in self.problem.cone_rows()
            if not isinstance(cone, Witnessed)
        ]
        return join(violations)

    def _block_violation(self, entries: Array, only_whether: bool) -> tuple[Array, bool]:
        matrices = self.problem.matrices
        if not len(matrices):
            return np.zeros(0), True
        if not np.isfinite(entries).all():
            return np.full(len(matrices), np.inf), True
        result = np.zeros(len(matrices))
        proved = np.ones(len(matrices), bool)
        for blocks, positions in matrices.batches:
            if matrices.orders[blocks[0]] > DENSE_ORDER:
                for block in blocks:
                    result[block], proved[block] = violation(matrices.assemble(block, entries), only_whether)
                continue
            stacked = matrices.assemble_batch(blocks, positions, entries)
            try:
                np.linalg.cholesky(stacked)
            except np.linalg.LinAlgError:
                result[blocks] = np.maximum(-np.linalg.eigvalsh(stacked)[:, 0], 0.0)
        return result, bool(proved.all())

    def condition(self, in_cones: Array) -> Array:
        """For each group: in a plain second-order cone, the ratio of this point's two spectral values; elsewhere 1."""
        ratios = [
            cone.condition(in_cones[rows]) if isinstance(cone, SecondOrder) else np.ones(len(cone.group_sizes()))
            for cone, rows in self.problem.cone_rows()
        ]
        result = np.ones(self.groups)
        result[self.cone_groups] = join(ratios)
        return result


def with_witnessed(problem: Problem, dual: Dual) -> Dual | None:
    """The dual with the witnessed parts of z recomputed; None if a witness is missing or not interior."""
    z = dual.z
    witnesses = iter(dual.witnesses)
    for cone, rows in problem.cone_rows():
        if isinstance(cone, Witnessed):
            if (witness := next(witnesses, None)) is None:
                return None
            if not (witness.any() or z[rows].any()):
                continue
            z = z.copy() if z is dual.z else z
            # Such a cone needs no witness, which as an inverse would lose the digits of z's condition number.
            if (plain := getattr(cone, "plain_cone", None)) is not None and np.isfinite(z[rows]).all():
                z[rows] = plain.project(z[rows])
                continue
            if (gradient := cone.dual_point(witness)) is None:
                return None
            z[rows] = gradient * _fitted_multiple(z[rows], gradient, np.inf if witness.ndim == 2 else 2.0)
    return dual if z is dual.z else replace(dual, z=z)
