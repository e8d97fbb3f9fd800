"""A set of constraints that cannot hold together, and can without any one of them: Chinneck's deletion filter."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.formats.layout import Labels
from hfsolve.linalg.arrays import Array, entries_of, max_by, selection, stack, sum_by
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Result
from hfsolve.model.status import Status
from hfsolve.presolve.lift import with_more_variables

# Below this share of the largest, a multiplier is first taken for zero.
_NEGLIGIBLE = 1e-6


class Members:
    """A problem's constraints, gathered under their labels. A set of members is a mask over `names`."""

    def __init__(self, problem: Problem, labels: Labels) -> None:
        self._problem = problem
        self.names = list(dict.fromkeys(labels.equations + labels.groups + labels.blocks))
        places = {name: place for place, name in enumerate(self.names)}
        self.is_bound = np.array([name in labels.bounds for name in self.names], bool)
        self._of_equation, self._of_group, self._of_block = (
            np.array([places[name] for name in part], np.int64)
            for part in (labels.equations, labels.groups, labels.blocks)
        )
        self._of_row = np.repeat(self._of_group, problem.group_sizes)
        row, _, value = entries_of(stack([problem.A, problem.G]))
        self._row_sizes = np.maximum(max_by(row, np.abs(value), len(problem.b) + len(problem.h)), 1e-300)

    def problem(self, kept: Array) -> Problem:
        """Only these members, only the variables that they have, and no objective."""
        whole, matrices = self._problem, self._problem.matrices
        equations, rows, blocks = kept[self._of_equation], kept[self._of_row], kept[self._of_block]
        entries = blocks[matrices.block]
        A, G, F = whole.A[equations], whole.G[rows], matrices.coefficients[entries]
        used = np.unique(np.r_[0, A.indices, G.indices, F.indices])
        ends = np.cumsum([len(cone.group_sizes()) for cone in whole.cones], dtype=np.int64)
        batches = zip(whole.cones, np.split(kept[self._of_group], ends), strict=False)
        cones = [cone.with_terms() if groups.all() else _part(cone, groups) for cone, groups in batches if groups.any()]
        places = (blocks.cumsum() - 1)[matrices.block[entries]], matrices.row[entries], matrices.column[entries]
        matrices = MatrixInequalities(F[:, used], matrices.constant[entries], matrices.orders[blocks], *places)
        parts = A[:, used], whole.b[equations], G[:, used], whole.h[rows]
        return Problem(np.zeros(len(used)), *parts, cones, matrices, no_bound=np.inf)

    def elastic(self, kept: Array, loosened: Array) -> Problem:
        """The least t by which the linear rows of `loosened` must give way, each in its own units and at its own rate.

        The rates break ties. Its multipliers are then a vertex of the certificates, so they take few rows (Gleeson and
        Ryan, 1990), and the vertex that rounding disturbs least. Equations come as two first runs of inequalities.
        """
        part, owners = self.problem(kept), np.r_[self._of_equation, self._of_row]
        count = len(part.b)
        is_elastic = loosened[owners[kept[owners]]] & np.r_[np.ones(count, bool), part.is_linear_row]
        rates = is_elastic * self._row_sizes[kept[owners]] * np.random.default_rng(0).uniform(1, 2, len(is_elastic))
        G = sp.hstack([stack([-part.A, part.A, part.G]), sp.csr_array(np.r_[rates[:count], rates][:, None])])
        sign = selection(np.array([part.variables]), part.variables + 1)
        fields = {"G": stack([sign, G]), "h": np.r_[0.0, part.b, -part.b, part.h], "A": None, "b": None}
        cones = [Nonnegative(1 + 2 * count), *part.cones]
        return with_more_variables(part, 1, c=np.r_[part.c, 1.0], cones=cones, **fields)

    def elastic_weights(self, kept: Array, dual: Dual) -> Array:
        count = kept[self._of_equation].sum()
        _, down, up, z = np.split(dual.z, [1, 1 + count, 1 + 2 * count])
        return self.weights(kept, replace(dual, y=up - down, z=z))

    def weights(self, kept: Array, farkas: Dual) -> Array:
        """How much of each member a certificate for `problem(kept)` takes, whatever the units of its rows."""
        owners = np.r_[self._of_equation, self._of_row]
        on_rows = np.abs(np.r_[farkas.y, farkas.z]) * self._row_sizes[kept[owners]]
        on_blocks = [np.square(factor).sum() for factor in farkas.factors]
        owners = np.r_[owners, self._of_block]
        return sum_by(owners[kept[owners]], np.r_[on_rows, on_blocks], len(kept))


def _part(cone: Any, groups: Array) -> Constraint:
    """Some cones of a batch."""
    if isinstance(cone, Nonnegative):
        return Nonnegative(int(groups.sum()))
    if isinstance(cone, SecondOrder | RotatedSecondOrder):
        return type(cone)(cone.group_sizes()[groups])
    part = copy.copy(cone)
    part.count, part.size = int(groups.sum()), int(groups.sum()) * cone.width
    if hasattr(cone, "exponents"):
        part.exponents = cone.exponents[groups]
    return part


def find_conflict(
    members: Members, farkas: Dual, solve: Callable[[Problem], Result | None]
) -> tuple[list[str], list[str]]:
    """The conflict, and those of its members that are not shown to be needed. `solve` gives None once it must stop.

    The members that a certificate takes least are deleted first, many at a time: twice as many after a success, and
    half as many after a failure. Rows go before bounds, so each row is needed even beside every bound.
    """
    kept = np.ones(len(members.names), bool)
    is_needed, is_tried = ~kept, ~kept
    weights = certified = members.weights(kept, farkas)
    for is_due in (~members.is_bound, members.is_bound):
        if (kept & is_due).any() and (result := solve(members.elastic(kept, is_due))) and result.dual is not None:
            weights = members.elastic_weights(kept, result.dual)
        count = (kept & is_due & (weights <= _NEGLIGIBLE * weights[is_due].max(initial=0))).sum()
        while len(untried := np.flatnonzero(kept & is_due & ~is_tried)):
            deleted = untried[np.argsort(weights[untried], kind="stable")[: max(count, 1)]]
            trial = kept.copy()
            trial[deleted] = False
            if (result := solve(members.problem(trial))) is None:
                break
            if result.status == Status.INFEASIBLE and result.dual is not None:
                kept, count = trial, min(2 * len(deleted), (len(untried) - len(deleted)) // 2)
                weights = certified = members.weights(kept, result.dual)
            elif len(deleted) > 1:
                count = len(deleted) // 2
            else:
                is_tried[deleted], is_needed[deleted] = True, result.feasible
    kept &= is_needed | (certified > 0)
    order = np.argsort(members.is_bound, kind="stable")
    conflict, doubtful = ([members.names[k] for k in order[among[order]]] for among in (kept, kept & ~is_needed))
    return conflict, doubtful
