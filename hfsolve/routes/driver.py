"""Follow the plan: run each route in turn, until the verifier is satisfied or a limit is reached."""

from __future__ import annotations

import importlib
import math
from collections import deque
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.feasibility.domains import within_domains
from hfsolve.linalg.sparse.ldl import MOST_BYTES
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point, Result
from hfsolve.model.status import Status
from hfsolve.presolve.chain import Chain
from hfsolve.routes import polytope, sequential
from hfsolve.routes.common.given import Given
from hfsolve.routes.planner import ROUTE_OF_METHOD, Plan, plan
from hfsolve.routes.route import Task
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.memory import keep_freed_blocks
from hfsolve.runtime.workers import Workers
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Finished, Inapplicable, OverBudget, RayFound, Stalled, Stop
from hfsolve.termination.supervisor import Finish, Hooks, Supervisor
from hfsolve.verify.row_units import RowUnits

# For a problem that has criteria.
CRITERION_ROUTES = (polytope.ROUTE, sequential.ROUTE)
# SciPy's own BLAS must be loaded before its threads can be limited. A problem below this size does without that wait.
_FEW_NONZEROS = 20_000


def run(
    problem: Problem, options: Options, hooks: Hooks, start: Result | None = None, finish: Finish | None = None
) -> Result:
    keep_freed_blocks()
    has_blocks = problem.has_criteria or len(problem.matrices) or len(problem.group_sizes) < len(problem.h) / 10
    if has_blocks or problem.nonzeros > _FEW_NONZEROS or _conic().goes_before_presolve(problem, options):
        importlib.import_module("scipy.linalg")
    # Overflow in a trial point is routine. What matters is checked, and the verifier accepts no NaN.
    with Workers.start(options.threads) as workers, np.errstate(all="ignore"):
        supervisor = Supervisor(problem, options, workers, hooks)
        result = supervisor.outcome(lambda: copy_context().run(_solve, supervisor, start, finish))
        incumbent = supervisor.incumbent
        return supervisor.conclude(within_domains(result, incumbent.verifier, incumbent.rule), finish)


def _conic() -> Any:
    return importlib.import_module("hfsolve.routes.conic")


def _forms(context: SolverContext) -> Any:
    return Given(context) if context.problem.has_criteria else _conic().Forms(context)


def plan_for(problem: Problem, options: Options) -> Plan:
    """The plan that `run` would follow."""
    with Workers.start(options.threads) as workers, np.errstate(all="ignore"):
        root = SolverContext(Supervisor(problem, options, workers, Hooks()), Chain(problem))
        chosen = _plan(_forms(root if problem.has_criteria else _conic().in_row_units(root, RowUnits(problem))))
        if chosen.stages or problem.has_terms or not problem.has_criteria:
            return chosen
        others = _plan(_forms(_conic().expanded(root)))
        return others._replace(left_out=chosen.left_out | others.left_out)


def _plan(forms: Given) -> Plan:
    options = forms.root.options
    chosen: Plan = (
        plan(forms, options, options.memory, CRITERION_ROUTES)
        if forms.root.problem.has_criteria
        else _conic().plan_of(forms)
    )
    return chosen


def _related(supervisor: Supervisor, problem: Problem, eps: float | None, eps_abs: float | None) -> Result:
    limits, options = supervisor.limits, supervisor.options
    method = "primal-dual" if problem.P is not None else "auto"
    settings = Options(
        eps, method, "auto", options.threads, limits.clock.seconds_left, None, eps_abs, options.memory_limit
    )
    result = run(problem, settings, Hooks(interrupt=limits.interrupt))
    limits.gradients += result.gradients
    limits.check()
    return result


def _require_rank(context: SolverContext) -> None:
    """Where the vectors alone leave a matrix singular, the verifier needs no multipliers to see it."""
    if (problem := context.problem).has_terms:
        from hfsolve.model.auxiliary import on_linear_rows

        context.submit(Point(dual=on_linear_rows(problem), ray=True))


def _solve(supervisor: Supervisor, start: Result | None, finish: Finish | None) -> None:
    given = root = SolverContext(supervisor, Chain(supervisor.incumbent.problem))
    if not given.problem.has_criteria:
        root = _conic().in_row_units(given, supervisor.incumbent.verifier.units)
    try:
        if start is not None:
            given.submit(Point(start.x, start.dual))
        _follow(supervisor, _forms(root), start, finish)
    except RayFound:
        if root.problem.has_terms:
            raise Stalled("no point was found at which the terms have a value") from None
        root = _conic().expanded(root) if root.problem.has_criteria else root
        _follow(supervisor, _forms(_conic().without_objective(root)), None)


def _follow(supervisor: Supervisor, forms: Any, start: Result | None, finish: Finish | None = None) -> None:
    """A route that falls behind goes to the end of the queue, with no budget, in case all others stall."""
    problem = forms.root.problem
    if not problem.has_criteria:
        _conic().try_densely(forms.root, start)
    MOST_BYTES.set(supervisor.options.memory)
    chosen = _plan(forms)
    queue, left_out = deque(chosen.stages), dict(chosen.left_out)
    if not queue or queue[0].route is sequential.ROUTE:
        _require_rank(forms.root)
    stall = None
    handed_over = False
    while queue and not supervisor.incumbent.is_almost_solved:
        stage = queue.popleft()
        supervisor.limits.grant(stage.budget, stage.seconds_per_gradient)
        hands_over = False
        try:
            stage.route.solve(Task(forms, start, handed_over, bool(queue), partial(_related, supervisor)))
        except Inapplicable as reason:
            left_out[stage.route.name] = str(reason)
            _require_rank(forms.root)
            continue
        except OverBudget:
            queue.append(stage._replace(budget=math.inf))
            hands_over = True
        except Stalled as error:
            stall = Stalled(str(error))
            hands_over = error.hands_over
        except LinAlgError as error:
            stall = Stalled.by_rounding(error)
        except MemoryError as error:
            stall = Stalled(f"the memory ran out ({error})")
        if stall and finish and not supervisor.incumbent.is_almost_solved and (rescued := finish.rescue()):
            raise Finished(rescued)
        start = supervisor.incumbent.best(Status.STALLED) if hands_over else None
        handed_over = hands_over
    if problem.has_criteria and not (problem.has_terms or supervisor.options.method == "polytope"):
        return _follow(supervisor, _forms(_conic().expanded(forms.root)), start, finish)
    if stall is not None or supervisor.incumbent.is_almost_solved:
        raise stall or Stalled("the routes are done")
    if chosen.too_large:
        needs = "; ".join(f"{name}: {reason}" for name, reason in left_out.items() if "the method is" not in reason)
        raise Stop(Status.LIMIT, f"no route fits within the memory limit ({needs})")
    method = supervisor.options.method
    if method == "auto":
        raise Stalled("no route applies (" + "; ".join(f"{name}: {reason}" for name, reason in left_out.items()) + ")")
    refusal = left_out.get(ROUTE_OF_METHOD.get(method, method), "only polytope and primal-dual take terms")
    raise InputError(f"the method {method!r} does not apply to this problem: {refusal}; 'auto' always does")
