"""The homogeneous self-dual embedding, which needs no interior point and yields certificates."""

from __future__ import annotations

from contextlib import suppress

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.builder.faces import reduce_dual
from hfsolve.builder.standardise import Standardise
from hfsolve.options import Options
from hfsolve.result import Result
from hfsolve.routes.common import costs
from hfsolve.routes.common.forms import Forms, reduced, standardised, without_quadratic
from hfsolve.routes.common.program import Assembly
from hfsolve.routes.common.stepping import choose_stepping
from hfsolve.routes.embedding.rebalance import TurnToEdges, rebalance
from hfsolve.routes.embedding.rounds import Jammed, solve_by_embedding
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape
from hfsolve.supervision.link import Link

_GRADIENTS_PER_ROUND, _GRADIENTS_PER_DIGIT = 30, 90
# Each gradient is for both sides, and L-BFGS remembers both in the cones' own coordinates.
_TIME_FACTOR, _BYTES_PER_COORDINATE = 2.0, 800
# The embedding notices a stall itself.
_PATIENCE = 30
_MOST_REBALANCINGS = 4


def assess(shape: Shape, options: Options) -> Estimate | str:
    if shape.hyperbolic_rows:
        return "a cone is not self-dual"
    gradients = _GRADIENTS_PER_DIGIT * costs.digits(options.accuracy) * choose_stepping(options).effort
    seconds, peak = costs.barrier_gradient(shape, _GRADIENTS_PER_ROUND)
    return Estimate(
        gradients, _TIME_FACTOR * seconds, peak + _BYTES_PER_COORDINATE * (shape.area + shape.rows), _PATIENCE
    )


def solve(task: Task) -> None:
    forms = task.forms
    _on_faces(forms)
    jam = _attempt(forms.presolved, task.start)
    jam = _rebalanced(forms, jam)
    if len(forms.root.problem.b):
        # The rounding of eliminations can tip a problem that has no interior.
        jam = _attempt(reduced(forms.standard, may_eliminate=False))
    raise jam


def _attempt(link: Link, start: Result | None = None) -> Jammed:
    link = link.through(Equilibrate(link.problem))
    stepping, assembly = choose_stepping(link.options), Assembly(link.problem)
    if (point := link.begin(f"embedding ({stepping.name})", start)) is not None:
        with suppress(Jammed):  # a start near the boundary can jam where a cold one does not
            solve_by_embedding(assembly, link, stepping, point)
    try:
        solve_by_embedding(assembly, link, stepping, None)
    except Jammed as jam:
        link.settle(only_sound=True)
        return jam.with_traceback(None)


def _on_faces(forms: Forms) -> None:
    """Eliminations would put multipliers on the boundary, from where there is no way back off the face."""
    if forms.slack_face is not None:
        link = forms.native_standard.through(forms.slack_face)
        if link.problem.P is not None:
            link = without_quadratic(link)
            link = link.through(Standardise(link.problem))
    elif (face := reduce_dual(forms.standard.problem)) is not None:
        link = forms.standard.through(face)
    else:
        return
    _attempt(reduced(link, may_eliminate=False))
    link.settle()


def _rebalanced(forms: Forms, jam: Jammed) -> Jammed:
    """Again, in the coordinates that each jammed attempt has shown to be the right ones."""
    link = forms.linear.through(TurnToEdges(forms.linear.problem))
    for _ in range(_MOST_REBALANCINGS):
        if jam.point is None or (rewrite := rebalance(link.problem, link.chain.apply(jam.point))) is None:
            break
        link = link.through(rewrite)
        jam = _attempt(reduced(standardised(link)))
    return jam


ROUTE = Route("embedding", assess, solve)
