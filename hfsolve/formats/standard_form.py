"""The dual of a model in standard form: equations on variables that are themselves the entries of the cones."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, scale_rows, selection
from hfsolve.model.problem import Problem
from hfsolve.presolve.dualise import Dualise, has_matrix_variables


def dual_of_standard_form(problem: Problem) -> Problem | None:
    """Its optimum is minus that of the problem as a minimum. None unless it has fewer equations than the problem.

    Its variables are the multipliers of the equations, and then those of any further linear rows. Such rows may stand
    only beside a matrix. The cones must be self-dual.
    """
    matrices = problem.matrices
    if not len(problem.b) or (len(matrices) and not has_matrix_variables(problem)):
        return None
    scalars = np.setdiff1d(np.arange(problem.variables), matrices.coefficients.indices)
    rows, columns = _own_rows(problem, scalars)
    further = np.delete(problem.is_linear_row, rows)
    has_matrix = len(matrices) or any(isinstance(cone, Semidefinite) for cone in problem.cones)
    if not further.all() or (len(further) and not has_matrix) or len(scalars) - len(rows) >= len(problem.b):
        return None
    dual = Dualise(problem.rewritten(c=problem.sign * problem.c, offset=problem.sign * problem.offset, sense="min"))
    return _eliminated(dual.problem, np.searchsorted(scalars, columns), len(problem.b) + rows)


def _own_rows(problem: Problem, scalars: Array) -> tuple[Array, Array]:
    """For as many scalars as have one, a row of G that is a multiple of it, in a curved cone if possible."""
    G = problem.G
    rows = np.flatnonzero((np.diff(G.indptr) == 1) & (problem.h == 0))
    rows = rows[np.isin(G.indices[G.indptr[rows]], scalars)]
    rows = rows[np.argsort(problem.is_linear_row[rows], kind="stable")]
    columns, first = np.unique(G.indices[G.indptr[rows]], return_index=True)
    return rows[first], columns


def _eliminated(dual: Problem, equations: Array, variables: Array) -> Problem:
    """Each of the variables is in one equation, which so defines it, and else only in its own row of G."""
    kept = np.delete(np.arange(dual.variables), variables)
    slopes = dual.A[equations][:, variables].diagonal()
    places = selection(variables, dual.variables).T
    slacks = places @ scale_rows(dual.A[equations][:, kept], -1 / slopes)
    basis = sp.csr_array(selection(kept, dual.variables).T + slacks)
    others = np.delete(np.arange(len(dual.b)), equations)
    return dual.rewritten(
        c=dual.c[kept],
        A=dual.A[others][:, kept],
        b=dual.b[others],
        G=dual.G @ basis,
        h=dual.G @ (places @ (dual.b[equations] / slopes)),
        matrices=dual.matrices.with_terms(dual.matrices.coefficients[:, kept], dual.matrices.constant),
    )
