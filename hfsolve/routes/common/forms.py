"""The forms of one problem that routes start from. Each is made when it is first asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from hfsolve.presolve.chordal import CliqueTree, clique_trees
from hfsolve.presolve.epigraph import Epigraph
from hfsolve.presolve.facial_reduction import ReduceSlack, reduce_slack
from hfsolve.presolve.pipeline import Presolve, reductions, standard_form
from hfsolve.routes.common.given import Given
from hfsolve.routes.shape import Shape, decomposed_shape, seconds_to_factor, shape_of
from hfsolve.termination.context import SolverContext


def without_quadratic(context: SolverContext) -> SolverContext:
    return context if context.problem.P is None else context.through(Epigraph(context.problem))


def without_eliminations(standard: SolverContext) -> SolverContext:
    return standard.through(reductions(standard.problem, Presolve(may_eliminate=False)))


class Form:
    """A problem, and the same after each half of presolve."""

    def __init__(self, given: SolverContext) -> None:
        self.given = given
        # The paper's ratio (2.4) is stated for the user's own side.
        self._settings = Presolve(may_dualise=given.options.method != "paper")

    @cached_property
    def standard(self) -> SolverContext:
        return self.given.through(standard_form(self.given.problem, self._settings))

    @cached_property
    def presolved(self) -> SolverContext:
        return self.standard.through(reductions(self.standard.problem, self._settings))


class Forms(Given):
    """`native` keeps a quadratic objective as it is."""

    def __init__(self, root: SolverContext) -> None:
        super().__init__(root)
        self.native = Form(root)

    @cached_property
    def linear(self) -> Form:
        """With a quadratic objective as a cone."""
        return self.native if self.root.problem.P is None else Form(without_quadratic(self.root))

    @cached_property
    def slack_face(self) -> ReduceSlack | None:
        """Of the native standard form."""
        return reduce_slack(self.native.standard.problem)

    @cached_property
    def clique_trees(self) -> list[CliqueTree]:
        """Of the blocks of the native presolved form."""
        return clique_trees(self.native.presolved.problem.matrices)

    @cached_property
    def shape(self) -> Shape:
        shape = shape_of(self.native.presolved.problem)
        shape = replace(shape, forced_face=self.slack_face is not None)
        if shape.quadratic_nonzeros and not shape.blocks and self.root.options.method == "auto":
            return replace(shape, seconds_to_factor=seconds_to_factor(self.native.presolved.problem))
        # Where only the diagonal varies the low-rank route always wins, and ordering a large graph would cost more.
        if shape.only_diagonal or not self.clique_trees:
            return shape
        return replace(shape, decomposed=decomposed_shape(shape, self.native.presolved.problem, self.clique_trees))
