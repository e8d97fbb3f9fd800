"""The same problem in the cones that a format holds. New variables come after the problem's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonsymmetric import ClosedFormCone
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import SQRT2, Array, Sparse, rank_within, row_of_entries, starts_of
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.presolve.epigraph import Epigraph
from hfsolve.presolve.lift import Lift
from hfsolve.runtime.errors import InputError


def cannot_hold(title: str, what: str, instead: str) -> InputError:
    return InputError(f"{title} cannot hold {what}; {instead} can")


def note_new_variables(note: Callable[[str], None], count: int) -> None:
    if count:
        note(f"the file has {count:,} more variable{'s' * (count > 1)}, after the model's own")


def within(problem: Problem, title: str, holds: Callable[[Constraint], bool]) -> Problem:
    """Lift the cones that the format does not hold. Raises InputError for one that has no lifting into the others."""
    liftings = []
    for cone in problem.cones:
        lifting = cone.lifting() if isinstance(cone, ClosedFormCone) and not holds(cone) else None
        if not all(map(holds, lifting.cones if lifting else [cone])):
            is_in_cbf = isinstance(cone, ClosedFormCone | Semidefinite)
            raise cannot_hold(title, f"the {cone.name} cone", "CBF or .hyp.json" if is_in_cbf else ".hyp.json")
        liftings.append(lifting)
    return Lift(problem, liftings).problem if any(liftings) else problem


def with_linear_objective(problem: Problem) -> Problem:
    return problem if problem.P is None else Epigraph(problem).problem


def lone_columns(G: Sparse, candidates: Array, coefficient: float) -> tuple[Array, Array]:
    """Among the candidates, each variable's first row that is just `coefficient` times it; and those variables."""
    rows = np.flatnonzero(candidates & (np.diff(G.indptr) == 1))
    rows = rows[G.data[G.indptr[rows]] == coefficient]
    columns, first = np.unique(G.indices[G.indptr[rows]], return_index=True)
    return rows[first], columns


def as_matrices(problem: Problem, kinds: tuple[type, ...]) -> Problem:
    """With its semidefinite or second-order cones of these `kinds` as further matrix inequalities."""
    moved = [(_positions(cone), rows.start) for cone, rows in problem.cone_rows() if isinstance(cone, kinds)]
    if not moved:
        return problem
    own = problem.matrices
    orders, counts, row, column, source, weight = (
        np.concatenate(parts) for parts in zip(*(positions for positions, _ in moved), strict=True)
    )
    source += np.repeat([start for _, start in moved], [positions[1].sum() for positions, _ in moved])
    terms = affine_terms(problem.G, problem.h)[source]
    weight = weight[row_of_entries(terms)]
    terms.data[weight == SQRT2] = _over_root_two(terms.data[weight == SQRT2])
    terms.data[weight == 0.5] *= 2
    terms = sp.vstack([affine_terms(own.coefficients, own.constant), terms], format="csr")
    at = row_of_entries(terms)
    block = np.r_[own.block, len(own) + np.repeat(np.arange(len(orders)), counts)]
    entries = block[at], terms.indices - 1, np.r_[own.row, row][at], np.r_[own.column, column][at], terms.data
    kept = np.ones(len(problem.h), bool)
    kept[source] = False
    return problem.rewritten(
        G=problem.G[kept],
        h=problem.h[kept],
        cones=[cone for cone in problem.cones if not isinstance(cone, kinds)],
        matrices=MatrixInequalities.from_entries(problem.variables, np.r_[own.orders, orders], *entries),
    )


def affine_terms(coefficients: Sparse, constant: Array) -> Sparse:
    """The constant is the first column."""
    return sp.csr_array(sp.hstack([sp.csr_array(constant[:, None]), coefficients], format="csr"))


def _positions(cone: Any) -> tuple[Array, ...]:
    """Each block's order and number of entries; each entry's row and column; the cone's row for it, and its weight.

    A second-order cone is the arrow `[t w'; w tI]`, and a rotated one `[2u w'; w vI]`.
    """
    if isinstance(cone, Semidefinite):
        return (
            np.array([cone.order]),
            np.array([cone.size]),
            cone.rows,
            cone.columns,
            np.arange(cone.size),
            cone.weights,
        )
    is_rotated = isinstance(cone, RotatedSecondOrder)
    sizes = cone.group_sizes()
    tails = sizes - 1 - is_rotated
    orders = np.maximum(1 + tails, 1 + is_rotated)
    block = np.repeat(np.arange(len(sizes)), orders + tails)
    place, head = rank_within(block), starts_of(sizes)[block]
    is_diagonal = place < orders[block]
    column = np.where(is_diagonal, place, place - orders[block] + 1)
    source = head + np.where(is_diagonal, is_rotated & (place > 0), column + is_rotated)
    return orders, orders + tails, column * is_diagonal, column, source, np.where(is_rotated & (place == 0), 0.5, 1.0)


def _over_root_two(values: Array) -> Array:
    """A short decimal that was multiplied by sqrt 2 comes back as it was."""
    distinct, places = np.unique(values, return_inverse=True)
    quotients = distinct / SQRT2
    short = np.array([float(f"{quotient:.15g}") for quotient in quotients.tolist()])
    return np.where(short * SQRT2 == distinct, short, quotients)[places]
