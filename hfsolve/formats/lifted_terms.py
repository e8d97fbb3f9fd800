"""A problem's terms and determinant cones in exponential, second-order and semidefinite cones, for other formats."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.cones.protocol import Constraint
from hfsolve.formats.restate import affine_terms, cannot_hold
from hfsolve.linalg.arrays import SQRT2, Array, Sparse, join, selection, sparse, stack, widened
from hfsolve.linalg.outer.dense import root_of, semidefinite_root
from hfsolve.model.problem import Problem
from hfsolve.presolve.determinants import ExpandDeterminants, triangle_map
from hfsolve.presolve.lift import with_more_variables


class _Lifting:
    """Rows are affine, with their constant in the first column. New variables come after the problem's own."""

    def __init__(self, variables: int) -> None:
        self.width = 1 + variables
        self.costs: list[Array] = []
        self.parts: list[tuple[Constraint, list[Sparse], Array | None]] = []

    def new(self, costs: Array) -> Sparse:
        """Variables with these costs in a minimum."""
        self.costs.append(costs)
        self.width += len(costs)
        return selection(np.arange(self.width - len(costs), self.width), self.width)

    def add(self, cone: Constraint, *rows: Sparse, order: Array | None = None) -> None:
        self.parts.append((cone, list(rows), order))

    def add_triples(self, cone: Constraint, *rows: Sparse) -> None:
        """Cone k takes row k of each."""
        self.add(cone, *rows, order=np.arange(cone.size).reshape(3, -1).T.ravel())

    def whole(self, rows: Sparse) -> Sparse:
        return widened(sp.csr_array(rows), self.width - rows.shape[1])

    def logarithms(self, rows: Sparse, weights: Array) -> None:
        if count := len(weights):
            self.add_triples(cones.Exponential(count), rows, _constants(np.ones(count)), self.new(-weights))

    def inverses(self, rows: Sparse, weights: Array) -> None:
        if count := len(weights):
            cone = cones.RotatedSecondOrder([3] * count)
            self.add_triples(cone, self.new(weights), rows, _constants(np.full(count, SQRT2)))

    def bordered(self, order: int, triangle: Sparse, width: int, rows: Array, columns: Array, entries: Sparse) -> None:
        """The matrix of a triangle, with so many more rows and columns, which have these upper entries."""
        own, whole = np.triu_indices(order), cones.Semidefinite(order + width)
        rows, columns = np.r_[own[0], rows], np.r_[own[1], columns]
        places = rows * whole.order - rows * (rows + 1) // 2 + columns
        weights = np.where((rows == columns) | (np.arange(len(rows)) < len(own[0])), 1.0, SQRT2)
        spread = sparse(weights, places, np.arange(len(rows)), (whole.size, len(rows)))
        self.add(whole, spread @ stack([self.whole(triangle), self.whole(entries)]))


def _constants(values: Array) -> Sparse:
    return sp.csr_array(values[:, None])


def _orthant(lifting: _Lifting, cone: Any, rows: Sparse) -> None:
    weights = np.broadcast_to(cone.log_weight, cone.size)
    lifting.logarithms(rows[weights > 0], weights[weights > 0])
    if (u := cone.inverse_weights) is not None:
        lifting.inverses(rows[u > 0], u[u > 0])


def _second_order(lifting: _Lifting, cone: Any, rows: Sparse) -> None:
    """u is a sum of two boundary points c, and `c . grad ln p(s)` is 1 over the most t with `s - t c` inside."""
    plain = getattr(cone, "plain", cone)
    turn = cone.rotation() if plain is not cone else sp.eye_array(cone.size)
    rows, u = sp.csr_array(turn @ rows), None if cone.inverse_weights is None else turn @ cone.inverse_weights
    for head, size in zip(plain.heads.tolist(), plain.sizes.tolist(), strict=True):
        own = rows[head : head + size]
        if cone.log_weight:
            lifting.add(cones.SecondOrder(size + 1), own, root := lifting.new(np.zeros(1)))
            lifting.logarithms(root, np.array([2 * cone.log_weight]))
        if u is None:
            continue
        length = float(np.linalg.norm(tail := u[head + 1 : head + size]))
        for sign in (1.0, -1.0):
            if (weight := (u[head] + sign * length) / 2) > 0:
                edge = np.r_[1.0, sign * (tail / length if length else np.arange(size - 1) == 0)]
                most = lifting.new(np.zeros(1))
                lifting.add(cones.SecondOrder(size), lifting.whole(own) - _constants(edge) @ most)
                lifting.inverses(most, np.array([weight]))


def _matrix(lifting: _Lifting, cone: Any, rows: Sparse) -> None:
    """`det M >= prod L_ii` if `[M L; L' diag L]` is semidefinite; `trace(C'M^-1 C) <= trace T` if `[M C; C' T]` is."""
    layout, is_outer = getattr(cone, "layout", cone), cone.name == "determinant"
    order, triangle = layout.order, triangle_map(cone.vectors) @ rows if is_outer else rows
    if cone.log_weight:
        row, column = np.tril_indices(order)
        lower, corner = lifting.new(np.zeros(len(row))), order + np.arange(order)
        entries = stack([lower, diagonal := lower[row == column]])
        lifting.bordered(order, triangle, order, np.r_[row, corner], np.r_[order + column, corner], entries)
        lifting.logarithms(diagonal, np.full(order, cone.log_weight))
    if (u := cone.inverse_weights) is not None:
        C = root_of(cone.dense_vectors, u) if is_outer else semidefinite_root(layout.matrix(u))[0]
        (at, of), (row, column) = C.nonzero(), np.triu_indices(C.shape[1])
        T = lifting.new(1.0 * (row == column))
        entries = stack([lifting.whole(_constants(C[at, of])), T])
        lifting.bordered(order, triangle, C.shape[1], np.r_[at, order + row], order + np.r_[of, column], entries)


def lifted(problem: Problem, title: str, holds_exponentials: bool = True) -> Problem:
    """Raises InputError where a cone or a term has no such form."""
    lifting, terms = _Lifting(problem.variables), affine_terms(problem.G, problem.h)
    cone: Any
    for cone, rows in problem.cone_rows():
        if getattr(cone, "is_relaxed", False):
            raise cannot_hold(title, "a determinant cone with a degree", ".hyp.json")
        if not cone.has_terms or cone.name == "nonnegative":
            lifting.add(cone.with_terms(), terms[rows])
        if not cone.has_terms:
            continue
        if np.any(cone.log_weight) and not holds_exponentials:
            raise cannot_hold(title, "a logarithm in the objective, which needs exponential cones", "CBF or .hyp.json")
        if cone.name == "nonnegative":
            _orthant(lifting, cone, terms[rows])
        elif cone.name.endswith("second-order"):
            _second_order(lifting, cone, terms[rows])
            lifting.add(cone.with_terms(), terms[rows])
        elif cone.name in ("semidefinite", "determinant"):
            _matrix(lifting, cone, terms[rows])
        else:
            raise cannot_hold(title, f"the {cone.name} cone", ".hyp.json")
    blocks = ((stack([lifting.whole(part) for part in rows]), order) for _, rows, order in lifting.parts)
    whole = stack([rows if order is None else rows[order] for rows, order in blocks])
    costs = join(lifting.costs)
    fields = {"G": whole[:, 1:], "h": whole[:, [0]].toarray().ravel(), "cones": [part[0] for part in lifting.parts]}
    result = with_more_variables(problem, len(costs), c=np.r_[problem.c, problem.sign * costs], **fields)
    return ExpandDeterminants(result, whitens=False).problem if result.has_criteria else result
