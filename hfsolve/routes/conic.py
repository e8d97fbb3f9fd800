"""The routes for a problem without criteria, with the presolve that they need. Other problems never load these."""

from __future__ import annotations

from hfsolve.model.result import Result
from hfsolve.presolve.degenerate import DropObjective
from hfsolve.presolve.row_units import InRowUnits
from hfsolve.presolve.whole_derivatives import plain_cones
from hfsolve.routes import embedding, low_rank, primal_dual, rounds, splitting
from hfsolve.routes.common.forms import Forms
from hfsolve.routes.planner import Plan, plan
from hfsolve.routes.primal_dual.estimates import goes_before_presolve
from hfsolve.termination.context import SolverContext
from hfsolve.verify.row_units import RowUnits

__all__ = [
    "ROUTES",
    "Forms",
    "expanded",
    "goes_before_presolve",
    "in_row_units",
    "plan_of",
    "try_densely",
    "without_objective",
]

ROUTES = (
    rounds.ROUTE,
    embedding.ROUTE,
    low_rank.ROUTE,
    splitting.ROUTE,
    primal_dual.ROUTE,
    primal_dual.ITERATIVE_ROUTE,
)


def plan_of(forms: Forms) -> Plan:
    options = forms.root.options
    chosen = plan(forms.shape, options, options.memory, ROUTES)
    if options.method == "polytope":
        chosen.left_out["polytope"] = "it is for terms and determinant cones"
    return chosen


def in_row_units(context: SolverContext, units: RowUnits) -> SolverContext:
    """Rows that need no units may turn out to lie in a plain cone."""
    if units.problem is not units.original:
        return context.through(InRowUnits(context.problem, units))
    return context if context.options.method == "paper" else context.through(plain_cones(context.problem) or ())


def expanded(context: SolverContext) -> SolverContext:
    """With its determinant cones as matrices."""
    from hfsolve.presolve.determinants import ExpandDeterminants  # other problems need not load it

    context = context.through(ExpandDeterminants(context.problem))
    return in_row_units(context, RowUnits(context.problem))


def without_objective(context: SolverContext) -> SolverContext:
    return context.through(DropObjective(context.problem))


def try_densely(context: SolverContext, start: Result | None) -> None:
    if goes_before_presolve(context.problem, context.options):
        from hfsolve.routes.primal_dual.setup import iterate_densely  # only the routes that run are loaded

        iterate_densely(context, start)
