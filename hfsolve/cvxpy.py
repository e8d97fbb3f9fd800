"""hfsolve as a CVXPY solver: `problem.solve(solver=HFSolve(), eps=1e-6)`."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from itertools import groupby
from typing import Any, ClassVar

from hfsolve.extras import require_extra

require_extra("cvxpy", "cvxpy")

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, SvecPSD
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from cvxpy.utilities.psd_utils import TriangleKind

from hfsolve import cones
from hfsolve.api import solve
from hfsolve.arrays import Array
from hfsolve.cones.protocol import Constraint
from hfsolve.errors import InputError
from hfsolve.problem import Problem
from hfsolve.report.terminal import progress_display
from hfsolve.result import Dual, Result
from hfsolve.status import Status

_VERDICTS = {Status.OPTIMAL: keys.OPTIMAL, Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
_CITATION = """@article{renegar2017,
  author  = {James Renegar},
  title   = {Accelerated first-order methods for hyperbolic programming},
  journal = {Mathematical Programming},
  year    = {2017},
}"""


class HFSolve(ConicSolver):
    """Options are those of `hfsolve.solve`. `problem.solver_stats.extra_stats` is the `Result`.

    Every stop without a verdict is CVXPY's `user_limit`, and never `optimal_inaccurate`.
    """

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD]
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    def name(self) -> str:
        return "HFSOLVE"

    def import_solver(self) -> None:
        """This module has imported it."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        data[keys.OFFSET] = inverse_data[keys.OFFSET]  # eps is relative to the whole objective
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: dict[str, Any], solver_cache: Any = None
    ) -> Result:
        problem, kept = _problem(data)
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        cache, shape = {} if solver_cache is None else solver_cache, (problem.A.shape, problem.G.shape)
        if warm_start and cache.get(self.name(), (None,))[0] == shape:
            options.setdefault("start", cache[self.name()][1])
        with progress_display() if verbose else nullcontext() as show:
            options.setdefault("callback", show)
            result = solve(problem, **options)
        if result.x is not None and result.status != Status.UNBOUNDED:
            cache[self.name()] = shape, result
        if result.dual is None or kept.all():
            return result
        z = np.zeros(len(kept))
        z[kept] = result.dual.z
        return replace(result, dual=Dual(result.dual.y, z))

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        statistics = {keys.SOLVE_TIME: solution.seconds, keys.NUM_ITERS: solution.gradients, keys.EXTRA_STATS: solution}
        duals = {}
        if solution.dual is not None:
            duals = get_dual_values(-solution.dual.y, extract_dual_value, inverse_data[self.EQ_CONSTR])
            duals |= get_dual_values(solution.dual.z, extract_dual_value, inverse_data[self.NEQ_CONSTR])
        status = _VERDICTS.get(solution.status, keys.SOLVER_ERROR if solution.x is None else keys.USER_LIMIT)
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, statistics, duals)
        return Solution(status, solution.objective, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)


def _problem(data: Any) -> tuple[Problem, Array]:
    """CVXPY's `b - A x` in its cones, and which of the cones' rows are kept: all but those with an infinite bound."""
    dims, A, b = data[ConicSolver.DIMS], sp.csr_array(data[keys.A]), data[keys.B]
    if np.isinf(b[: dims.zero]).any() or np.isneginf(b).any():
        raise InputError("a constraint has an infinite constant that no point can meet")
    G, h = -A[dims.zero :], b[dims.zero :]
    kept = (h != np.inf) | (np.arange(len(h)) >= dims.nonneg)
    # A second-order cone of one row is that row's sign.
    listed: list[Constraint] = [cones.Nonnegative(count)] if (count := int(kept[: dims.nonneg].sum())) else []
    for is_sign, run in groupby(dims.soc, key=lambda size: size == 1):
        sizes = list(run)
        listed.append(cones.Nonnegative(len(sizes)) if is_sign else cones.SecondOrder(sizes))
    listed += [cones.Semidefinite(order) for order in dims.psd]
    offset = float(np.ravel(data[keys.OFFSET])[0])
    return Problem(data[keys.C], A[: dims.zero], b[: dims.zero], G[kept], h[kept], listed, offset=offset), kept
