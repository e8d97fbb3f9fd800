"""Put the route's parts together, and run them."""

from __future__ import annotations

from functools import partial

from hfsolve.model.result import Result
from hfsolve.presolve.equilibrate import Equilibrate
from hfsolve.presolve.standardise import Standardise
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.attempts import InsufficientProgress, on_dual_face, on_slack_face, rebalanced, stall_of
from hfsolve.routes.common.forms import without_eliminations, without_quadratic
from hfsolve.routes.common.stepping import LBFGS, Stepping, choose_stepping
from hfsolve.routes.embedding.rounds import solve_by_embedding
from hfsolve.routes.route import Task
from hfsolve.termination.context import SolverContext


def solve(task: Task) -> None:
    """Near the limit of precision each stepper solves some that the other does not, so `auto` ends with L-BFGS."""
    options = task.forms.root.options
    stall = _attempts(task, choose_stepping(options))
    raise _attempts(task, LBFGS) if options.stepper == "auto" else stall


def _attempts(task: Task, stepping: Stepping) -> InsufficientProgress:
    forms = task.forms
    attempt = partial(_attempt, stepping=stepping)
    on_slack_face(forms, attempt)
    on_dual_face(forms, attempt)
    if task.start is not None:  # a start near the boundary can stall where a cold one does not
        attempt(forms.linear.presolved, task.start)
    stall = rebalanced(forms.linear.given, attempt(forms.linear.presolved), attempt)
    if len(forms.root.problem.b):
        # The rounding of eliminations can tip a problem that has no interior.
        stall = attempt(without_eliminations(forms.linear.standard))
    return stall


def _attempt(context: SolverContext, start: Result | None = None, *, stepping: Stepping) -> InsufficientProgress:
    if context.problem.P is not None:
        context = without_quadratic(context)
        context = context.through(Standardise(context.problem))
    context = context.through(Equilibrate(context.problem))
    point = context.begin(f"embedding ({stepping.name})", start)
    return stall_of(context, partial(solve_by_embedding, Assembly(context.problem), context, stepping, point))
