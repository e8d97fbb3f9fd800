"""hfsolve as a CVXPY solver: `problem.solve(solver=HFSolve())`, or `solver="HFSOLVE"` after `register()`."""

from __future__ import annotations

import sys
import warnings
from typing import Any, ClassVar

from hfsolve.runtime.extras import require_extra

require_extra("cvxpy", "cvxpy")

import cvxpy
import cvxpy.settings as keys
from cvxpy.constraints import SOC, ExpCone, PowCone3D
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

from hfsolve.cvxpy import hooks
from hfsolve.cvxpy.accuracy import EXPECTED_GAP, Stages
from hfsolve.cvxpy.atoms import in_cone, least_eigenvalue, log_p
from hfsolve.cvxpy.data import Translation
from hfsolve.cvxpy.data import problem_of as _problem
from hfsolve.cvxpy.domains import INEXACT_NOTE, mark_arguments, with_definite_arguments
from hfsolve.cvxpy.iterations import Iterations, in_own_sign
from hfsolve.cvxpy.lifting import can_lift, is_better_lifted, lifted_problem
from hfsolve.cvxpy.marks import NAME
from hfsolve.cvxpy.options import Refusal, UnknownOption, translated
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.report.summary import result_rows
from hfsolve.report.terminal import show_rows
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.records import result_fields

__all__ = ["NAME", "HFSolve", "UnknownOption", "as_problem", "in_cone", "least_eigenvalue", "log_p", "register"]

_TRANSLATION = "hfsolve_translation"
_PSD = getattr(cvxpy.constraints, "SvecPSD", cvxpy.constraints.PSD)
_dual_value = getattr(SCS, "extract_dual_value", utilities.extract_dual_value)
# These modules copy the list of installed solvers when they are imported.
_COPIERS = ("skfolio.optimization.convex._base",)
_VERDICTS = {Status.OPTIMAL: keys.OPTIMAL, Status.INFEASIBLE: keys.INFEASIBLE, Status.UNBOUNDED: keys.UNBOUNDED}
_CITATION = """@article{renegar2017,
  author  = {James Renegar},
  title   = {Accelerated first-order methods for hyperbolic programming},
  journal = {Mathematical Programming},
  year    = {2017},
}"""


class HFSolve(ConicSolver):
    """Options are those of `hfsolve.solve`, with `route` for its `method`, and those of SCS and Clarabel.

    `problem.solver_stats.extra_stats` is the `Result`. Every stop without a verdict is CVXPY's `user_limit`.
    """

    MIP_CAPABLE = False
    # To a solver that takes bounds, CVXPY also gives those that it infers for its own variables, and some are false.
    # So a user's bounds arrive as rows.
    BOUNDED_VARIABLES = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, _PSD, ExpCone, PowCone3D]
    EXP_CONE_ORDER: ClassVar[list[int]] = [2, 1, 0]
    # Matrices are listed as for SCS. CVXPY 1.9 takes that from the first two, and 1.8 from the third.
    PSD_TRIANGLE_KIND = getattr(SCS, "PSD_TRIANGLE_KIND", None)
    PSD_SQRT2_SCALING = True
    psd_format_mat = vars(SCS).get("psd_format_mat")

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps a model's compilation and its warm start for as long as the solver is an equal one."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return NAME

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """This module has imported it."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        data[keys.OFFSET] = inverse_data[keys.OFFSET]  # eps is relative to the whole objective
        # Readers of a QP solver's data count its rows by these.
        data["n_eq"], data["n_ineq"] = data[keys.DIMS].zero, data[keys.DIMS].nonneg
        # What the solve learns of the data's marks, `invert` needs too.
        data[_TRANSLATION] = inverse_data[_TRANSLATION] = []
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: dict[str, Any], solver_cache: Any = None
    ) -> Result:
        try:
            return self._solve(data, warm_start, verbose, translated(solver_opts), solver_cache)
        except Refusal:
            raise
        except InputError as error:
            raise Refusal(str(error)) from None

    def _solve(self, data: Any, warm_start: bool, verbose: bool, options: dict[str, Any], solver_cache: Any) -> Result:
        translation, sign = Translation(data), -1.0 if data.get(hooks.IS_MAXIMUM) else 1.0
        is_lifted = is_better_lifted(translation, options.get("method", "auto"))
        problem = lifted_problem(translation) if is_lifted else translation.problem
        cache = {} if solver_cache is None else solver_cache
        shape = (problem.A.shape, problem.G.shape)
        if warm_start and cache.get(self.name(), (None,))[0] == shape:
            options.setdefault("start", cache[self.name()][1])
        if verbose:
            options.setdefault("callback", Iterations(sign))
        stages = Stages(problem, options)
        result = stages.answer()
        if result.status == Status.STALLED and can_lift(translation) and options.get("method", "auto") == "auto":
            # The other form. Only with its terms can a model be shown to grow like a logarithm.
            problem = translation.problem if is_lifted else lifted_problem(translation)
            result, shape = stages.answer_to(problem), (problem.A.shape, problem.G.shape)
        if translation.keeps_variables:
            result = with_definite_arguments(data, problem, result, stages.tolerances, stages.related)
        result = stages.with_totals(result)
        data[_TRANSLATION][:] = [translation]
        if verbose:
            show_rows(sys.stderr, result_rows(result_fields(problem, in_own_sign(result, sign))))
        if stages.is_default and result.status == Status.OPTIMAL and (result.gap or 0.0) > EXPECTED_GAP:
            cause = f"hfsolve stopped at a relative gap of {result.gap:.1e}, since more digits were not cheap"
            warnings.warn(f"{cause}; give eps to choose the gap", stacklevel=2)
        if result.x is not None and result.status != Status.UNBOUNDED:
            cache[self.name()] = shape, result
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        statistics = {keys.SOLVE_TIME: solution.seconds, keys.NUM_ITERS: solution.gradients, keys.EXTRA_STATS: solution}
        duals, translation = {}, inverse_data[_TRANSLATION][0]
        if solution.dual is not None:
            y, z = translation.multipliers(solution.dual)
            duals = utilities.get_dual_values(y, _dual_value, inverse_data[self.EQ_CONSTR])
            duals |= utilities.get_dual_values(z, _dual_value, inverse_data[self.NEQ_CONSTR])
        status = _VERDICTS.get(solution.status, keys.USER_LIMIT)
        status = keys.OPTIMAL_INACCURATE if solution.message == INEXACT_NOTE else status
        reason = f"hfsolve ended with the status {solution.status}: {solution.message}"
        if status == keys.USER_LIMIT and solution.x is None:
            raise SolverError(reason)
        if solution.message:
            warnings.warn(reason + ("" if solution.feasible else "; the point is not feasible"), stacklevel=2)
        if status not in keys.SOLUTION_PRESENT:
            return Solution(status, failure_solution(status).opt_val, {}, duals, statistics)
        return Solution(
            status, solution.objective, {inverse_data[self.VAR_ID]: translation.x(solution)}, duals, statistics
        )


mark_arguments(NAME)
hooks.install(HFSolve())


def as_problem(model: Any) -> Problem:
    """A CVXPY problem in conic form, with its own sense and its parameters' present values.

    Its variables are CVXPY's: the model's own, and those that its atoms need.
    """
    if not isinstance(model, cvxpy.Problem) or not model.variables():
        raise InputError("expected a CVXPY problem with variables")
    try:
        # A copy, so that the model keeps what it has compiled for its own solver.
        problem = _problem(cvxpy.Problem(model.objective, model.constraints).get_problem_data(HFSolve())[0])
    except (SolverError, cvxpy.error.DCPError, cvxpy.error.ParameterError) as error:
        raise InputError(f"the model has no conic form: {error}") from None
    if isinstance(model.objective, cvxpy.Minimize):
        return problem
    return problem.changed(
        c=-problem.c, offset=-problem.offset, P=None if problem.P is None else -problem.P, sense="max"
    )


def register() -> None:
    """Make `solver="HFSOLVE"` work, and `cvxpy.installed_solvers()` list it. CVXPY's default solvers stay."""
    defines.SOLVER_MAP_CONIC.setdefault(NAME, HFSolve())
    # As the last, it is chosen unasked only where no other installed solver could take the model.
    copies = [getattr(sys.modules.get(module), "INSTALLED_SOLVERS", []) for module in _COPIERS]
    for names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS, *copies):
        if NAME not in names:
            names.append(NAME)
    cvxpy.HFSOLVE = NAME
