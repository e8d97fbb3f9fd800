"""Solve a file with SCS, Clarabel or HiGHS, and save x as a .npy file. For the benchmark only.

python scripts/peers.py SOLVER FILE EPS THREADS OUTPUT
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from hfsolve.linalg.arrays import Array
    from hfsolve.model.problem import Problem

FEASIBILITY = 1e-6


class Conic(NamedTuple):
    """Minimise `x'Px / 2 + c.x` with `b - A x` in the cones, in the order of these fields. P is its upper triangle."""

    P: Any
    c: Array
    A: Any
    b: Array
    zeros: int
    linear: int
    second_order: list[int]
    semidefinite: list[int]
    exponential: int
    power: list[float]


def conic_form(original: Problem, lower: bool) -> Conic:
    """Each matrix is listed by the columns of its `lower` or upper triangle. Further variables may follow x."""
    import scipy.sparse as sp

    from hfsolve.cones.exponential import Exponential
    from hfsolve.cones.power_3d import PowerCones3d
    from hfsolve.formats.layout import layout_of
    from hfsolve.linalg.arrays import sparse, starts_of
    from hfsolve.presolve.lift import lift
    from hfsolve.presolve.standardise import Standardise, linear_rows

    problem = layout_of(original).native(original).problem
    while (lifted := lift(problem)) is not None:
        problem = lifted.problem
    problem = Standardise(problem).problem
    matrices = problem.matrices
    linear = linear_rows(problem)
    exponential = sum(cone.count for cone in problem.cones if isinstance(cone, Exponential))
    power = [a for cone in problem.cones if isinstance(cone, PowerCones3d) for a in cone.exponents[:, 0].tolist()]
    triples = np.arange(len(problem.h) - 3 * (exponential + len(power)), len(problem.h)).reshape(-1, 3)
    triples[:exponential] = triples[:exponential, ::-1]
    others = np.arange(len(problem.h) - triples.size)
    sizes = matrices.orders * (matrices.orders + 1) // 2
    i = matrices.row
    j = matrices.column
    places = i * matrices.orders[matrices.block] - i * (i + 1) // 2 + j if lower else j * (j + 1) // 2 + i
    places = places + starts_of(sizes)[matrices.block]
    spread = sparse(np.sqrt(matrices.multiplicity), places, np.arange(len(i)), (sizes.sum(), len(i)))
    A = sp.vstack([problem.A, -problem.G[others], -spread @ matrices.coefficients, -problem.G[triples.ravel()]])
    return Conic(
        sp.csc_matrix((len(problem.c),) * 2 if problem.P is None else sp.triu(problem.P)),
        problem.c,
        sp.csc_matrix(A),
        np.r_[problem.b, problem.h[others], spread @ matrices.constant, problem.h[triples.ravel()]],
        len(problem.b),
        linear,
        problem.group_sizes[linear : len(problem.group_sizes) - len(triples)].tolist(),
        matrices.orders.tolist(),
        exponential,
        power,
    )


def with_scs(problem: Problem, eps: float, threads: int) -> Array | None:
    import scs

    form = conic_form(problem, lower=True)
    cones = dict(zip(("z", "l", "q", "s", "ep", "p"), form[4:], strict=True))
    data = {"P": form.P, "A": form.A, "b": form.b, "c": form.c}
    solution = scs.solve(data, cones, eps_abs=eps, eps_rel=eps, verbose=False)
    return solution["x"] if solution["info"]["status"] == "solved" else None


def with_clarabel(problem: Problem, eps: float, threads: int) -> Array | None:
    import clarabel

    form = conic_form(problem, lower=False)
    settings = clarabel.DefaultSettings()
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.linear)]
    cones += [*map(clarabel.SecondOrderConeT, form.second_order), *map(clarabel.PSDTriangleConeT, form.semidefinite)]
    cones += [*[clarabel.ExponentialConeT()] * form.exponential, *map(clarabel.PowerConeT, form.power)]
    settings.verbose = False
    settings.max_threads = threads
    settings.tol_feas = FEASIBILITY
    settings.tol_gap_abs = settings.tol_gap_rel = eps
    solution = clarabel.DefaultSolver(form.P, form.c, form.A, form.b, cones, settings).solve()
    return np.array(solution.x) if str(solution.status).endswith("Solved") else None


def with_highs(path: str, eps: float, threads: int) -> Array | None:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.setOptionValue("ipm_optimality_tolerance", eps)
    highs.readModel(path)
    highs.run()
    return np.array(highs.getSolution().col_value) if highs.getModelStatus().name == "kOptimal" else None


def main(solver: str, path: str, eps: str, threads: str, output: str) -> None:
    if solver == "highs":
        x = with_highs(path, float(eps), int(threads))
    else:
        from hfsolve.formats.detect import read

        x = {"scs": with_scs, "clarabel": with_clarabel}[solver](read(path), float(eps), int(threads))
    if x is None:
        sys.exit(f"{solver} reports no optimum")
    np.save(output, x)


if __name__ == "__main__":
    main(*sys.argv[1:])
