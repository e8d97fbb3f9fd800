"""hfsolve as a CVXPY solver: `problem.solve(solver=HFSolve(), eps=1e-6)`."""

from __future__ import annotations

import inspect
import warnings
from contextlib import nullcontext
from itertools import groupby
from typing import Any, ClassVar

from hfsolve.runtime.extras import require_extra

require_extra("cvxpy", "cvxpy")

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from cvxpy.utilities.psd_utils import TriangleKind

from hfsolve import cones
from hfsolve.api import solve
from hfsolve.cones.protocol import Constraint
from hfsolve.linalg.arrays import Array, Sparse, largest, max_by, row_of_entries, scale_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.report.terminal import progress_display
from hfsolve.runtime.errors import InputError

_VERDICTS = {Status.OPTIMAL: keys.OPTIMAL, Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
# CVXPY takes `method` for itself.
_OPTIONS = {"route" if name == "method" else name: name for name in list(inspect.signature(solve).parameters)[1:]}
# An equation is only rounding if it is this small against the largest one, and this small in itself.
_ROUNDING_SHARE, _ROUNDING = 1e-15, 1e-12
_CITATION = """@article{renegar2017,
  author  = {James Renegar},
  title   = {Accelerated first-order methods for hyperbolic programming},
  journal = {Mathematical Programming},
  year    = {2017},
}"""


class UnknownOption(InputError, TypeError):
    """A keyword that the solver does not take."""


class HFSolve(ConicSolver):
    """Options are those of `hfsolve.solve`, with `route` for its `method`.

    `problem.solver_stats.extra_stats` is the `Result`. Every stop without a verdict is CVXPY's `user_limit`.
    """

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD, ExpCone, PowCone3D]
    EXP_CONE_ORDER: ClassVar[list[int]] = [2, 1, 0]
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps a model's compilation and its warm start for as long as the solver is an equal one."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "HFSOLVE"

    def supports_quad_obj(self) -> bool:
        return True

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
        options = _options(solver_opts)
        problem = _problem(data)
        cache = {} if solver_cache is None else solver_cache
        shape = (problem.A.shape, problem.G.shape)
        if warm_start and cache.get(self.name(), (None,))[0] == shape:
            options.setdefault("start", cache[self.name()][1])
        with progress_display() if verbose else nullcontext() as show:
            options.setdefault("callback", show)
            result = solve(problem, **options)
        if result.x is not None and result.status != Status.UNBOUNDED:
            cache[self.name()] = shape, result
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        statistics = {keys.SOLVE_TIME: solution.seconds, keys.NUM_ITERS: solution.gradients, keys.EXTRA_STATS: solution}
        duals = {}
        if solution.dual is not None:
            duals = get_dual_values(-solution.dual.y, extract_dual_value, inverse_data[self.EQ_CONSTR])
            z = _in_cvxpys_order(solution.dual.z, inverse_data[self.DIMS])
            duals |= get_dual_values(z, extract_dual_value, inverse_data[self.NEQ_CONSTR])
        status = _VERDICTS.get(solution.status, keys.USER_LIMIT)
        reason = f"hfsolve ended with the status {solution.status}: {solution.message}"
        if status == keys.USER_LIMIT and solution.x is None:
            raise SolverError(reason)
        if solution.message:
            warnings.warn(reason + ("" if solution.feasible else "; the point is not feasible"), stacklevel=2)
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, statistics, duals)
        return Solution(status, solution.objective, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)


def _in_cvxpys_order(z: Array, dims: Any) -> Array:
    """CVXPY reverses each exponential cone on the way in, but not its multipliers on the way back."""
    end = len(z) - 3 * len(dims.p3d)
    start = end - 3 * dims.exp
    return np.r_[z[:start], z[start:end].reshape(-1, 3)[:, ::-1].ravel(), z[end:]]


def _options(given: dict[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in given if name not in _OPTIONS and name != "use_quad_obj"]:
        raise UnknownOption(f"hfsolve has no option {unknown[0]!r}; its options are {', '.join(_OPTIONS)}")
    return {_OPTIONS[name]: value for name, value in given.items() if name in _OPTIONS}


def _without_rounding(A: Sparse, b: Array) -> tuple[Sparse, Array]:
    """CVXPY splits `trace(R @ X) == 1` of Hermitian matrices in two. The imaginary part is `0 = 0` but for rounding."""
    sizes = np.maximum(max_by(row_of_entries(A), np.abs(A.data), len(b)), np.abs(b))
    meant = (sizes > min(_ROUNDING_SHARE * largest(A.data), _ROUNDING)) | (np.diff(A.indptr) == 0)
    return scale_rows(A, meant), b * meant


def _problem(data: Any) -> Problem:
    """CVXPY's `b - A x` in its cones."""
    dims = data[ConicSolver.DIMS]
    A = sp.csr_array(data[keys.A])
    b = data[keys.B]
    if np.isinf(b[: dims.zero]).any() or np.isneginf(b).any():
        raise InputError("a constraint has an infinite constant that no point can meet")
    # A second-order cone of one row is that row's sign.
    listed: list[Constraint] = [cones.Nonnegative(dims.nonneg)] if dims.nonneg else []
    for is_sign, run in groupby(dims.soc, key=lambda size: size == 1):
        sizes = list(run)
        listed.append(cones.Nonnegative(len(sizes)) if is_sign else cones.SecondOrder(sizes))
    listed += [cones.Semidefinite(order) for order in dims.psd]
    listed += [cones.Exponential(dims.exp)] if dims.exp else []
    listed += [cones.Power(np.c_[dims.p3d, 1 - np.array(dims.p3d)])] if len(dims.p3d) else []
    offset = float(np.ravel(data[keys.OFFSET])[0])
    P = None if data.get(keys.P) is None else (data[keys.P] + data[keys.P].T) / 2
    equations = _without_rounding(A[: dims.zero], b[: dims.zero])
    return Problem(data[keys.C], *equations, -A[dims.zero :], b[dims.zero :], listed, offset=offset, P=P)
