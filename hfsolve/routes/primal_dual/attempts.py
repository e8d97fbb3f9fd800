"""What the route tries, in order. Each attempt runs the one iteration, and ends the solve unless it stalls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hfsolve.model.result import Result
from hfsolve.presolve.chordal import Decompose
from hfsolve.routes.common import attempts
from hfsolve.routes.common.attempts import InsufficientProgress
from hfsolve.routes.common.forms import Forms
from hfsolve.routes.primal_dual.estimates import Solver, can_afford_qr, eliminations_pay, goes_before_presolve, is_dense
from hfsolve.routes.primal_dual.setup import iterate, iterate_densely
from hfsolve.routes.shape import shape_of
from hfsolve.termination.context import SolverContext


@dataclass
class Attempts:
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

    def context_for(self, solver: Solver) -> SolverContext:
        native = self.forms.native.presolved
        return native.through(Decompose(native.problem, self.forms.clique_trees) if solver == Solver.CLIQUES else ())

    def embedded(self, context: SolverContext) -> InsufficientProgress:
        """On a rewritten problem."""
        solver = Solver.HESSIAN_FREE if self.sure_solver == Solver.HESSIAN_FREE else Solver.DIRECT
        return iterate(context, solver, homogeneous=True)


def in_dense_arrays(state: Attempts) -> None:
    """The quickest way for a small problem. Where more digits are wanted, it has run before presolve."""
    root = state.forms.root
    if is_dense(root.problem, root.options) and not goes_before_presolve(root.problem, root.options):
        state.stall = iterate_densely(root, state.start)


def on_slack_face(state: Attempts) -> None:
    """Where the data force a block to be singular there is no central path, but on that face there is.

    The face takes no eliminations. If that makes it far more costly, the embedding goes first: it needs no interior.
    """
    forms = state.forms
    if forms.slack_face is not None and eliminations_pay(shape_of(forms.native.standard.problem), forms.shape):
        on_embedding(state)
    attempts.on_slack_face(forms, state.embedded)


def from_given_point(state: Attempts) -> None:
    """It saves iterations, but a point near the boundary can stall where a cold start does not."""
    if state.start is not None and (solver := state.sure_solver) is not None:
        homogeneous = state.forms.shape.rows_in_3d_cones > 0 and not state.forms.shape.general
        state.stall = iterate(state.context_for(solver), solver, homogeneous, state.start)


def from_infeasible_point(state: Attempts) -> None:
    """The quickest way: each side takes its own step length, and is exactly feasible after a full one."""
    for solver in state.solvers:
        state.stall = iterate(state.context_for(solver), solver, homogeneous=False)


def on_embedding(state: Attempts) -> None:
    """It converges from any start, and only it yields certificates."""
    if (solver := state.sure_solver) is not None and not state.has_embedded:
        state.has_embedded = True
        state.stall = iterate(state.context_for(solver), solver, homogeneous=True)


def by_orthogonal_factors(state: Attempts) -> None:
    """A block's Schur matrix squares the condition number, and can lose the last digits. QR factors keep them."""
    forms = state.forms
    if can_afford_qr(forms.shape) and not is_dense(forms.root.problem, forms.root.options):
        state.stall = iterate_densely(forms.native.presolved, only_embedding=True)


def rebalanced(state: Attempts) -> None:
    """A second-order cone whose spectral values differ hugely runs out of digits, until it is moved to that point."""
    if state.stall is not None and state.sure_solver is not None:
        state.stall = attempts.rebalanced(state.forms.root, state.stall, state.embedded)


ATTEMPTS: tuple[Callable[[Attempts], None], ...] = (
    in_dense_arrays,
    on_slack_face,
    from_given_point,
    from_infeasible_point,
    on_embedding,
    by_orthogonal_factors,
    rebalanced,
)
