"""Solve a file with SCS, Clarabel or HiGHS, and save x as a .npy file. For the benchmark only.

python scripts/peers.py SOLVER FILE EPS THREADS OUTPUT
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hfsolve.arrays import Array
    from hfsolve.problem import Problem

FEASIBILITY = 1e-6


class Conic(NamedTuple):
    """Minimise c.x with `b - A x` in zeros, an orthant, second-order cones and semidefinite ones, in that order."""

    c: Array
    A: Any
    b: Array
    zeros: int
    linear: int
    second_order: list[int]
    semidefinite: list[int]


def conic_form(original: Problem, lower: bool) -> Conic:
    """Each matrix is listed by the columns of its `lower` or upper triangle."""
    import scipy.sparse as sp

    from hfsolve.arrays import sparse, starts_of
    from hfsolve.builder.standardise import Standardise, linear_rows

    problem = Standardise(original).problem
    matrices = problem.matrices
    linear = linear_rows(problem)
    sizes = matrices.orders * (matrices.orders + 1) // 2
    i = matrices.row
    j = matrices.column
    places = i * matrices.orders[matrices.block] - i * (i + 1) // 2 + j if lower else j * (j + 1) // 2 + i
    places = places + starts_of(sizes)[matrices.block]
    spread = sparse(np.sqrt(matrices.multiplicity), places, np.arange(len(i)), (sizes.sum(), len(i)))
    A = sp.csc_matrix(sp.vstack([problem.A, -problem.G, -spread @ matrices.coefficients]))
    b = np.r_[problem.b, problem.h, spread @ matrices.constant]
    return Conic(
        problem.c, A, b, len(problem.b), linear, problem.group_sizes[linear:].tolist(), matrices.orders.tolist()
    )


def with_scs(problem: Problem, eps: float, threads: int) -> Array:
    import scs

    form = conic_form(problem, lower=True)
    cones = {"z": form.zeros, "l": form.linear, "q": form.second_order, "s": form.semidefinite}
    return scs.solve({"A": form.A, "b": form.b, "c": form.c}, cones, eps_abs=eps, eps_rel=eps, verbose=False)["x"]


def with_clarabel(problem: Problem, eps: float, threads: int) -> Array:
    import clarabel
    import scipy.sparse as sp

    form = conic_form(problem, lower=False)
    settings = clarabel.DefaultSettings()
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.linear)]
    cones += [*map(clarabel.SecondOrderConeT, form.second_order), *map(clarabel.PSDTriangleConeT, form.semidefinite)]
    settings.verbose = False
    settings.max_threads = threads
    settings.tol_feas = FEASIBILITY
    settings.tol_gap_abs = settings.tol_gap_rel = eps
    no_quadratic = sp.csc_matrix((len(form.c), len(form.c)))
    return np.array(clarabel.DefaultSolver(no_quadratic, form.c, form.A, form.b, cones, settings).solve().x)


def with_highs(path: str, eps: float, threads: int) -> Array:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.setOptionValue("ipm_optimality_tolerance", eps)
    highs.readModel(path)
    highs.run()
    return np.array(highs.getSolution().col_value)


def main(solver: str, path: str, eps: str, threads: str, output: str) -> None:
    if solver == "highs":
        x = with_highs(path, float(eps), int(threads))
    else:
        from hfsolve.formats.detect import read

        x = {"scs": with_scs, "clarabel": with_clarabel}[solver](read(path), float(eps), int(threads))
    np.save(output, x)


if __name__ == "__main__":
    main(*sys.argv[1:])
