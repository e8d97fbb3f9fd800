"""What the route tries, in order. Each attempt runs the one iteration, and ends the solve unless it stalls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hfsolve.builder.chordal import Decompose
from hfsolve.model.result import Result
from hfsolve.routes.common import attempts
from hfsolve.routes.common.attempts import InsufficientProgress
from hfsolve.routes.common.forms import Forms
from hfsolve.routes.primal_dual.estimates import Solver, can_afford_qr, eliminations_pay, goes_before_presolve, is_dense
from hfsolve.routes.primal_dual.setup import iterate, iterate_densely
from hfsolve.routes.shape import shape_of
from hfsolve.supervision.link import Link


@dataclass
class Context:
    """`solvers` are those to try. `stall` is that of the latest attempt."""

    forms: Forms
    start: Result | None
    solvers: list[Solver]
    stall: InsufficientProgress | None = None
    has_embedded: bool = False

    @property
    def sure_solver(self) -> Solver | None:
        """For the embedding, which needs exact solves on whole blocks."""
        return None if self.solvers[-1] == Solver.SPARSE_BLOCKS else self.solvers[-1]

    def link_for(self, solver: Solver) -> Link:
        native = self.forms.native.presolved
        return native.through(Decompose(native.problem, self.forms.clique_trees) if solver == Solver.CLIQUES else ())

    def embedded(self, link: Link) -> InsufficientProgress:
        """On a rewritten problem."""
        solver = Solver.HESSIAN_FREE if self.sure_solver == Solver.HESSIAN_FREE else Solver.DIRECT
        return iterate(link, solver, homogeneous=True)


def in_dense_arrays(context: Context) -> None:
    """The quickest way for a small problem. Where more digits are wanted, it has run before presolve."""
    root = context.forms.root
    if is_dense(root.problem, root.options) and not goes_before_presolve(root.problem, root.options):
        context.stall = iterate_densely(root, context.start)


def on_slack_face(context: Context) -> None:
    """Where the data force a block to be singular there is no central path, but on that face there is.

    The face takes no eliminations. If that makes it far more costly, the embedding goes first: it needs no interior.
    """
    forms = context.forms
    if forms.slack_face is not None and eliminations_pay(shape_of(forms.native.standard.problem), forms.shape):
        on_embedding(context)
    attempts.on_slack_face(forms, context.embedded)


def from_given_point(context: Context) -> None:
    """It saves iterations, but a point near the boundary can stall where a cold start does not."""
    if context.start is not None and (solver := context.sure_solver) is not None:
        homogeneous = context.forms.shape.triple_rows > 0 and not context.forms.shape.general
        context.stall = iterate(context.link_for(solver), solver, homogeneous, context.start)


def from_infeasible_point(context: Context) -> None:
    """The quickest way: each side takes its own step length, and is exactly feasible after a full one."""
    for solver in context.solvers:
        context.stall = iterate(context.link_for(solver), solver, homogeneous=False)


def on_embedding(context: Context) -> None:
    """It converges from any start, and only it yields certificates."""
    if (solver := context.sure_solver) is not None and not context.has_embedded:
        context.has_embedded = True
        context.stall = iterate(context.link_for(solver), solver, homogeneous=True)


def by_orthogonal_factors(context: Context) -> None:
    """A block's Schur matrix squares the condition number, and can lose the last digits. QR factors keep them."""
    forms = context.forms
    if can_afford_qr(forms.shape) and not is_dense(forms.root.problem, forms.root.options):
        context.stall = iterate_densely(forms.native.presolved, only_embedding=True)


def rebalanced(context: Context) -> None:
    """A second-order cone whose edges differ hugely in size runs out of digits, until it is moved to that point."""
    if context.stall is not None and context.sure_solver is not None:
        context.stall = attempts.rebalanced(context.forms.root, context.stall, context.embedded)


ATTEMPTS: tuple[Callable[[Context], None], ...] = (
    in_dense_arrays,
    on_slack_face,
    from_given_point,
    from_infeasible_point,
    on_embedding,
    by_orthogonal_factors,
    rebalanced,
)
