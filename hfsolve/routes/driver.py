"""Follow the plan: run each route in turn, until the verifier is satisfied or a limit is reached."""

from __future__ import annotations

import importlib
import math
from collections import deque
from contextvars import copy_context

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.feasibility.domains import within_domains
from hfsolve.linalg.sparse.ldl import MOST_BYTES
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point, Result
from hfsolve.model.status import Status
from hfsolve.presolve.chain import Chain
from hfsolve.presolve.degenerate import DropObjective
from hfsolve.presolve.row_units import InRowUnits
from hfsolve.routes import embedding, low_rank, primal_dual, rounds, splitting
from hfsolve.routes.common.forms import Forms
from hfsolve.routes.planner import ROUTE_OF_METHOD, Plan, plan
from hfsolve.routes.primal_dual.estimates import goes_before_presolve
from hfsolve.routes.route import Task
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.memory import keep_freed_blocks
from hfsolve.runtime.workers import Workers
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Finished, Inapplicable, OverBudget, RayFound, Stalled, Stop
from hfsolve.termination.supervisor import Finish, Hooks, Supervisor

ROUTES = (
    rounds.ROUTE,
    embedding.ROUTE,
    low_rank.ROUTE,
    splitting.ROUTE,
    primal_dual.ROUTE,
    primal_dual.ITERATIVE_ROUTE,
)
# SciPy's own BLAS must be loaded before its threads can be limited. A problem below this size does without that wait.
_FEW_NONZEROS = 20_000


def run(
    problem: Problem, options: Options, hooks: Hooks, start: Result | None = None, finish: Finish | None = None
) -> Result:
    keep_freed_blocks()
    has_blocks = len(problem.matrices) or len(problem.group_sizes) < len(problem.h) / 10
    if has_blocks or problem.nonzeros > _FEW_NONZEROS or goes_before_presolve(problem, options):
        importlib.import_module("scipy.linalg")
    # Overflow in a trial point is routine. What matters is checked, and the verifier accepts no NaN.
    with Workers.start(options.threads) as workers, np.errstate(all="ignore"):
        supervisor = Supervisor(problem, options, workers, hooks)
        result = supervisor.outcome(lambda: copy_context().run(_solve, supervisor, start, finish))
        incumbent = supervisor.incumbent
        return supervisor.conclude(within_domains(result, incumbent.verifier, incumbent.rule), finish)


def plan_for(problem: Problem, options: Options) -> Plan:
    """The plan that `run` would follow."""
    with Workers.start(options.threads) as workers, np.errstate(all="ignore"):
        return _plan(Forms(SolverContext(Supervisor(problem, options, workers, Hooks()), Chain(problem))))


def _plan(forms: Forms) -> Plan:
    options = forms.root.options
    return plan(forms.shape, options, options.memory, ROUTES)


def _solve(supervisor: Supervisor, start: Result | None, finish: Finish | None) -> None:
    units = supervisor.incumbent.verifier.units
    given = root = SolverContext(supervisor, Chain(supervisor.incumbent.problem))
    if units.problem is not units.original:
        root = given.through(InRowUnits(given.problem, units))
    try:
        if start is not None:
            given.submit(Point(start.x, start.dual))
        _follow(supervisor, Forms(root), start, finish)
    except RayFound:
        _follow(supervisor, Forms(root.through(DropObjective(root.problem))), None)


def _follow(supervisor: Supervisor, forms: Forms, start: Result | None, finish: Finish | None = None) -> None:
    """A route that falls behind goes to the end of the queue, with no budget, in case all others stall."""
    if goes_before_presolve(forms.root.problem, supervisor.options):
        from hfsolve.routes.primal_dual.setup import iterate_densely  # only the routes that run are loaded

        iterate_densely(forms.root, start)
    MOST_BYTES.set(supervisor.options.memory)
    chosen = _plan(forms)
    queue, left_out = deque(chosen.stages), dict(chosen.left_out)
    stall = None
    handed_over = False
    while queue and not supervisor.incumbent.is_almost_solved:
        stage = queue.popleft()
        supervisor.limits.grant(stage.budget, stage.seconds_per_gradient)
        hands_over = False
        try:
            stage.route.solve(Task(forms, start, handed_over, has_successor=bool(queue)))
        except Inapplicable as reason:
            left_out[stage.route.name] = str(reason)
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
    if stall is not None or supervisor.incumbent.is_almost_solved:
        raise stall or Stalled("the routes are done")
    if chosen.too_large:
        needs = "; ".join(f"{name}: {reason}" for name, reason in left_out.items() if "the method is" not in reason)
        raise Stop(Status.LIMIT, f"no route fits within the memory limit ({needs})")
    method = supervisor.options.method
    if method == "auto":
        raise Stalled("no route applies (" + "; ".join(f"{name}: {reason}" for name, reason in left_out.items()) + ")")
    refusal = left_out[ROUTE_OF_METHOD.get(method, method)]
    raise InputError(f"the method {method!r} does not apply to this problem: {refusal}; 'auto' always does")
