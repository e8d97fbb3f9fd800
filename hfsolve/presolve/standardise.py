"""Minimise, with one orthant, one batch of second-order cones, then other cones; matrices leave G."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hfsolve.cones.exponential import Exponential
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.power_3d import PowerCones3d
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder, rotated_pairs
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, Matrix, join, row_lengths, scale_rows, stack
from hfsolve.linalg.symmetric import factorise
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.model.structure import by_structure
from hfsolve.presolve.rewrite import SideBySideRewrite


def linear_rows(problem: Problem) -> int:
    """How many rows the orthant of a standardised problem has; they come first."""
    return problem.cones[0].size if problem.cones and isinstance(problem.cones[0], Nonnegative) else 0


def with_linear_rows(problem: Problem, count: int) -> list[Constraint]:
    """The cones of a standardised problem, once its orthant has `count` rows."""
    others = problem.cones[1:] if linear_rows(problem) else problem.cones
    return [Nonnegative(count), *others] if count else list(others)


def _batched(cones: list[Constraint], picks: list[Array]) -> tuple[list[Constraint], list[Array]]:
    """All exponential cones as one, and all power cones as one, after the rest."""
    if not cones:
        return cones, picks
    kinds = [1 if isinstance(cone, Exponential) else 2 if isinstance(cone, PowerCones3d) else 0 for cone in cones]
    batched = [cone for cone, kind in zip(cones, kinds, strict=True) if kind == 0]
    if 1 in kinds:
        batched.append(Exponential(sum(cone.count for cone in cones if isinstance(cone, Exponential))))
    if 2 in kinds:
        batched.append(PowerCones3d(join([cone.exponents[:, 0] for cone in cones if isinstance(cone, PowerCones3d)])))
    return batched, [picks[index] for index in np.argsort(kinds, kind="stable")]


@by_structure
def _regrouped(problem: Problem) -> tuple[Array, Array, tuple[Constraint, ...], list[tuple[Semidefinite, slice]]]:
    """The rows that stay in G, the first rows of the rotated cones, the new cones, and those that become matrices."""
    linear = []
    quadratic = []
    rotated = []
    sizes = []
    other_rows = []
    others = []
    triangles: list[tuple[Semidefinite, slice]] = []
    for cone, rows in problem.cone_rows():
        pick = np.arange(rows.start, rows.stop)
        if isinstance(cone, Nonnegative):
            linear.append(pick)
        elif isinstance(cone, SecondOrder | RotatedSecondOrder):
            quadratic.append(pick)
            rotated += [rows.start + cone.plain.heads] if isinstance(cone, RotatedSecondOrder) else []
            sizes.append(cone.group_sizes())
        elif isinstance(cone, Semidefinite):
            triangles.append((cone, rows))
        else:
            other_rows.append(pick)
            others.append(cone)
    others, other_rows = _batched(others, other_rows)
    cones: list[Constraint] = [Nonnegative(sum(pick.shape[0] for pick in linear))] if linear else []
    cones += [SecondOrder(join(sizes, np.int64))] if sizes else []
    order = join([*linear, *quadratic, *other_rows], np.int64)
    return order, join(rotated, np.int64), (*cones, *others), triangles


class Standardise(SideBySideRewrite):
    def __init__(self, original: Problem) -> None:
        self.original = original
        self._order, self._rotated, cones, self._triangles = _regrouped(original)
        sign = original.sign
        matrices = self._all_matrices() if self._triangles else original.matrices
        G, h = self._mapped(original.G), self._mapped(original.h)
        self.problem = original.rewritten(
            c=sign * original.c,
            P=None if original.P is None else sign * original.P,
            offset=sign * original.offset,
            sense="min",
            G=G,
            h=h,
            cones=cones,
            matrices=matrices,
            layout=None,
        )

    def _mapped(self, rows: Matrix) -> Matrix:
        rows = rotated_pairs(rows, self._rotated)
        is_in_order = len(self._order) == rows.shape[0] and (self._order[1:] > self._order[:-1]).all()
        return rows if is_in_order else rows[self._order]

    def _all_matrices(self) -> MatrixInequalities:
        original = self.original
        matrices = self.original.matrices
        cones = [cone for cone, _ in self._triangles]
        rows = join([np.arange(rows.start, rows.stop) for _, rows in self._triangles], np.int64)
        block = len(matrices) + np.repeat(np.arange(len(cones)), [cone.size for cone in cones])
        used = (row_lengths(original.G)[rows] > 0) | (original.h[rows] != 0)
        weights = join([cone.weights for cone in cones])[used]
        return MatrixInequalities(
            stack([matrices.coefficients, scale_rows(original.G[rows[used]], 1 / weights)]),
            np.concatenate([matrices.constant, original.h[rows[used]] / weights]),
            np.concatenate([matrices.orders, [cone.order for cone in cones]]),
            np.concatenate([matrices.block, block[used]]),
            np.concatenate([matrices.row, join([cone.rows for cone in cones], np.int64)[used]]),
            np.concatenate([matrices.column, join([cone.columns for cone in cones], np.int64)[used]]),
        )

    def invert_value(self, value: float) -> float:
        return self.original.sign * value

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        z = np.zeros(len(self.original.h))
        z[self._order] = dual.z
        z = rotated_pairs(z, self._rotated)
        own = len(self.original.matrices)
        for (cone, rows), factor in zip(self._triangles, dual.factors[own:], strict=True):
            z[rows] = cone.vector(factor @ factor.T)
        return Dual(dual.y, z, dual.factors[:own], dual.witnesses, dual.edges, dual.tangent)

    def apply_dual(self, dual: Dual) -> Dual:
        added: list[Array] = [factorise(cone.matrix(dual.z[rows])[None])[0] for cone, rows in self._triangles]
        return replace(dual, z=self._mapped(dual.z), factors=(*dual.factors, *added))
