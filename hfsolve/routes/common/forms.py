"""The forms of one problem that routes start from. Each is made when it is first asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from hfsolve.builder.chordal import CliqueTree, clique_trees
from hfsolve.builder.epigraph import Epigraph
from hfsolve.builder.facial_reduction import ReduceSlack, reduce_slack
from hfsolve.builder.presolve import reductions, standard_form
from hfsolve.routes.shape import Shape, decomposed_shape, seconds_to_factor, shape_of
from hfsolve.supervision.link import Link


def without_quadratic(link: Link) -> Link:
    return link if link.problem.P is None else link.through(Epigraph(link.problem))


def standardised(link: Link) -> Link:
    # The paper's ratio (2.4) is stated for the user's own side.
    return link.through(standard_form(link.problem, may_dualise=link.options.method != "paper"))


def reduced(standard: Link, may_eliminate: bool = True) -> Link:
    return standard.through(reductions(standard.problem, may_eliminate))


class Forms:
    def __init__(self, root: Link) -> None:
        self.root = root

    @cached_property
    def linear(self) -> Link:
        """With a quadratic objective as a cone."""
        return without_quadratic(self.root)

    @cached_property
    def standard(self) -> Link:
        return standardised(self.linear)

    @cached_property
    def presolved(self) -> Link:
        return reduced(self.standard)

    @cached_property
    def native_standard(self) -> Link:
        """With a quadratic objective as it is."""
        return self.standard if self.root.problem.P is None else standardised(self.root)

    @cached_property
    def native(self) -> Link:
        return self.presolved if self.root.problem.P is None else reduced(self.native_standard)

    @cached_property
    def slack_face(self) -> ReduceSlack | None:
        """Of `native_standard`."""
        return reduce_slack(self.native_standard.problem)

    @cached_property
    def clique_trees(self) -> list[CliqueTree]:
        """Of `native`'s blocks."""
        return clique_trees(self.native.problem.matrices)

    @cached_property
    def shape(self) -> Shape:
        shape = shape_of(self.native.problem)
        shape = replace(shape, forced_face=self.slack_face is not None)
        if shape.quadratic_nonzeros and not shape.blocks and self.root.options.method == "auto":
            return replace(shape, seconds_to_factor=seconds_to_factor(self.native.problem))
        # Where only the diagonal varies the low-rank route always wins, and ordering a large graph would cost more.
        if shape.only_diagonal or not self.clique_trees:
            return shape
        return replace(shape, decomposed=decomposed_shape(shape, self.native.problem, self.clique_trees))
