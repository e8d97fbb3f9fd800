"""What a primal-dual route tries when its first attempt stalls."""

from __future__ import annotations

from collections.abc import Callable

from hfsolve.model.problem import Problem
from hfsolve.model.result import Point
from hfsolve.presolve.facial_reduction import reduce_dual
from hfsolve.presolve.rebalance import ToSpectralCoordinates, rebalance
from hfsolve.routes.common.forms import Form, Forms, without_eliminations
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled

_MOST_REBALANCINGS = 4
# Of a row of equilibrated data: what is accepted without trying for less. Along a chain of rows violations add up: on
# 10,000 second differences, the verifier's 1e-6 can halve the objective.
HARMLESS_VIOLATION = 1e-10


def violations_add_up(problem: Problem, is_self_dual: bool) -> bool:
    """Whether an x is held back while it violates a row by more than is harmless. Other cones seldom get that far."""
    return is_self_dual and not len(problem.matrices)


class InsufficientProgress(Stalled):
    """`point` is the last iterate, in the user's terms."""

    def __init__(self, reason: str, point: Point | None) -> None:
        super().__init__(reason)
        self.point = point


Attempt = Callable[[SolverContext], InsufficientProgress]


def stall_of(context: SolverContext, solve: Callable[[], object]) -> InsufficientProgress:
    """Run an attempt, which ends the solve unless it stalls."""
    try:
        solve()
    except InsufficientProgress as stall:
        context.settle(only_if_almost_solved=True)
        return stall.with_traceback(None)
    raise AssertionError("an attempt returned")


def on_slack_face(forms: Forms, attempt: Attempt) -> None:
    """Eliminations would put multipliers on the boundary, from where there is no way back off the face."""
    if forms.slack_face is not None:
        forms.root.note_lack_of_interior()
        attempt(without_eliminations(forms.native.standard.through(forms.slack_face)))
        forms.root.settle()


def on_dual_face(forms: Forms, attempt: Attempt) -> None:
    if forms.root.problem.P is None and (face := reduce_dual(forms.linear.standard.problem)) is not None:
        forms.root.note_lack_of_interior()
        attempt(without_eliminations(forms.linear.standard.through(face)))
        forms.root.settle()


def rebalanced(
    context: SolverContext, stall: InsufficientProgress, attempt: Attempt, most: int = _MOST_REBALANCINGS
) -> InsufficientProgress:
    """Again, in the coordinates that each stalled attempt has shown to be the right ones."""
    context = context.through(ToSpectralCoordinates(context.problem))
    for _ in range(most):
        if stall.point is None or (rewrite := rebalance(context.problem, context.chain.apply(stall.point))) is None:
            break
        context = context.through(rewrite)
        stall = attempt(Form(context).presolved)
    return stall
