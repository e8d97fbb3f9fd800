"""Write a problem in SDPA's sparse format, which has only a linear objective to minimise and matrix inequalities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.svec import Semidefinite
from hfsolve.formats.numbers import digits, table_lines
from hfsolve.formats.restate import affine_terms, as_matrices, note_new_variables, with_linear_objective, within
from hfsolve.formats.sdpa import SdpaLayout
from hfsolve.formats.standard_form import dual_of_standard_form
from hfsolve.linalg.arrays import Array, Sparse, entries_of, rank_within, selection, stack, widened
from hfsolve.model.problem import Problem
from hfsolve.presolve.lift import with_more_variables

_CURVED = (SecondOrder, RotatedSecondOrder, Semidefinite)


def write_sdpa(problem: Problem, note: Callable[[str], None]) -> bytes:
    lines = []
    variables = problem.variables
    problem = within(with_linear_objective(problem), "SDPA", lambda cone: isinstance(cone, (Nonnegative, *_CURVED)))
    if (dual := dual_of_standard_form(problem)) is not None:
        optimum = "minus the model's" if problem.sense == "min" else "the model's"
        note(
            f"the model is in standard form, so it is written as SDPA's dual side, which CSDP calls primal: the file "
            f"has a variable for each equation, its optimum is {optimum}, and infeasible and unbounded change places"
        )
        lines.append(f"* The model is the dual side of this file, whose optimum is {optimum}.")
        problem, variables = dual, dual.variables
    elif problem.sense == "max":
        note("SDPA has only minima, so the objective is negated, and the file's optimum is minus the model's")
        lines.append("* The objective is that of a maximum, negated.")
    if count := len(problem.b):
        note(
            f"SDPA has no equations, so {count:,} became {'pairs' if count > 1 else 'a pair'} of inequalities. "
            "That leaves no interior, and a solver such as DSDP may then converge to a wrong value"
        )
    problem = _with_every_matrix(_without_offset(_without_equations(as_matrices(problem, _CURVED))))
    note_new_variables(note, problem.variables - variables)
    layout, matrices = problem.layout, problem.matrices
    sizes = np.r_[matrices.orders, [-len(problem.h)] * bool(len(problem.h))].astype(np.int64)
    sizes = layout.sizes if isinstance(layout, SdpaLayout) and layout.fits(problem) else sizes
    diagonal_block = np.repeat(np.flatnonzero(sizes < 0), -sizes[sizes < 0])
    block = np.r_[np.flatnonzero(sizes > 0)[matrices.block], diagonal_block]
    row, column = (np.r_[places, rank_within(diagonal_block)] for places in (matrices.row, matrices.column))
    terms = stack([affine_terms(matrices.coefficients, -matrices.constant), affine_terms(problem.G, -problem.h)])
    matrix, at, value = entries_of(sp.csr_array(terms.T))
    lines += [str(problem.variables), str(len(sizes)), " ".join(map(str, sizes.tolist()))]
    lines.append(" ".join(map(digits, (problem.sign * problem.c).tolist())))
    lines += table_lines([matrix, block[at] + 1, row[at] + 1, column[at] + 1, value])
    return "\n".join([*lines, ""]).encode()


def _with_rows(problem: Problem, G: Sparse, h: Array) -> Problem:
    h = np.r_[problem.h, h]
    return problem.rewritten(G=stack([problem.G, G]), h=h, cones=[Nonnegative(len(h))] if len(h) else [])


def _without_equations(problem: Problem) -> Problem:
    A, b = problem.A, problem.b
    return _with_rows(problem.rewritten(A=None, b=None), stack([A, -A]), np.r_[-b, b])


def _without_offset(problem: Problem) -> Problem:
    """It becomes the cost of a variable that the objective presses against the limit 1."""
    if not problem.offset:
        return problem
    side = np.sign(problem.sign * problem.offset)
    larger = with_more_variables(problem, 1, c=np.r_[problem.c, problem.offset], offset=0.0)
    return _with_rows(larger, side * selection(np.array([problem.variables]), larger.variables), np.array([-side]))


def _with_every_matrix(problem: Problem) -> Problem:
    """CSDP refuses a variable whose matrix is empty, so those get `|x_j| <= u` with a new u that costs nothing."""
    unused = np.setdiff1d(np.arange(problem.variables), np.r_[problem.G.indices, problem.matrices.coefficients.indices])
    if not len(unused):
        return problem
    own = widened(selection(unused, problem.variables))
    u = selection(np.full(len(unused), problem.variables), problem.variables + 1)
    return _with_rows(with_more_variables(problem, 1), stack([u + own, u - own]), np.zeros(2 * len(unused)))
