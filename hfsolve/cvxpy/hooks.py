"""The places at which hfsolve joins CVXPY's compilation. They are undocumented, so they are tried before use.

Other solvers pass through untouched. If the trial fails, CVXPY's atoms are expanded as usual and hfsolve's are refused.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import cvxpy
import cvxpy.settings as keys
from cvxpy.error import SolverError

from hfsolve import cones
from hfsolve.cvxpy.atoms import InCone, LeastEigenvalue, LogP
from hfsolve.cvxpy.marks import NAME, ConeMark, is_ours, marked, marks_of
from hfsolve.cvxpy.objective import Objective

# The key of the data under which a maximum says that it is one.
IS_MAXIMUM = "hfsolve_is_maximum"


class _Trial:
    solver: Any = None
    verdict: bool | None = None

    @classmethod
    def passes(cls) -> bool:
        if cls.verdict is None:
            cls.verdict = True  # while the trial itself compiles
            try:
                cls.verdict = cls._marks_arrive()
            except Exception:  # whatever a changed CVXPY makes of it
                cls.verdict = False
        return cls.verdict

    @classmethod
    def _marks_arrive(cls) -> bool:
        x = cvxpy.Variable(2)
        model = cvxpy.Problem(cvxpy.Minimize(-3 * LogP(2 * x, cones.Nonnegative(2))), [x <= 1])
        with warnings.catch_warnings(action="ignore"):
            data = model.get_problem_data(cls.solver)[0]
        ((mark, rows),) = marks_of(data, ConeMark)
        cost = data[keys.C][data[keys.PARAM_PROB].var_id_to_col[mark.stand_in]]
        return bool(cost == -3 and data[keys.A].toarray()[rows].sum(axis=1).tolist() == [-2, -2])


def _require_our_solver(expression: Any, solver_context: Any) -> None:
    if not is_ours(solver_context):
        raise SolverError(f"only the solver {NAME} takes the {expression.cone.name} cone of hfsolve.cones")
    if not _Trial.passes():
        raise SolverError(f"hfsolve's cones do not work with CVXPY {cvxpy.__version__}")


def _in_cone(constraint: Any, arguments: Any, solver_context: Any = None) -> Any:
    _require_our_solver(constraint, solver_context)
    return marked(arguments[0], constraint.cone), []


def _least_eigenvalue(atom: Any, arguments: Any, solver_context: Any = None) -> Any:
    _require_our_solver(atom, solver_context)
    least = cvxpy.Variable()
    return least, [marked(arguments[0] - least * atom.cone.direction, atom.cone)]


def _log_p(atom: Any, arguments: Any, solver_context: Any = None) -> Any:
    _require_our_solver(atom, solver_context)
    raise SolverError("log_p must be a term of the objective: times a constant, and added to the others")


def _taking_terms(apply: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(apply)
    def with_terms_taken(reduction: Any, problem: Any) -> Any:
        if not is_ours(getattr(reduction, "solver_context", None)) or not reduction.accepts(problem):
            return apply(reduction, problem)
        with suppress(AttributeError, TypeError):  # an atom that has changed is expanded as usual
            objective = Objective(problem)
            rest = objective.without_terms(problem.objective.expr)
            if objective.rules and _Trial.passes():
                problem = cvxpy.Problem(cvxpy.Minimize(rest), [*problem.constraints, *objective.rules])
        return apply(reduction, problem)

    return with_terms_taken


def _without_marks(canonicalise: Callable[..., Any]) -> Callable[..., Any]:
    """`perspective` compiles its function as a problem of its own, and copies the rows without their ids.

    SCS takes the same cones in the same layout, and gets no marks.
    """

    @wraps(canonicalise)
    def as_for_scs(atom: Any, arguments: Any, solver_context: Any = None) -> Any:
        if is_ours(solver_context):
            if {LeastEigenvalue, LogP} & set(atom.f.atoms()):
                raise SolverError("a perspective cannot hold the atoms of hfsolve.cvxpy")
            solver_context = copy.copy(solver_context)
            solver_context.solver_name = keys.SCS
        return canonicalise(atom, arguments, solver_context=solver_context)

    return as_for_scs


def _telling_the_sense(solve_via_data: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(solve_via_data)
    def with_sense(chain: Any, problem: Any, data: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(getattr(chain, "solver", None), type(_Trial.solver)) and isinstance(data, dict):
            data[IS_MAXIMUM] = isinstance(getattr(problem, "objective", None), cvxpy.Maximize)
        return solve_via_data(chain, problem, data, *arguments, **keywords)

    return with_sense


def install(solver: Any) -> None:
    _Trial.solver = solver
    with suppress(ImportError, KeyError):
        from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

        CANON_METHODS.update({InCone: _in_cone, LeastEigenvalue: _least_eigenvalue, LogP: _log_p})
        CANON_METHODS[cvxpy.perspective] = _without_marks(CANON_METHODS[cvxpy.perspective])
    with suppress(ImportError, AttributeError):
        from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

        Dcp2Cone.apply = _taking_terms(Dcp2Cone.apply)
    with suppress(ImportError, AttributeError):
        from cvxpy.reductions.solvers.solving_chain import SolvingChain

        SolvingChain.solve_via_data = _telling_the_sense(SolvingChain.solve_via_data)
