"""The sizes of a problem, which are all that the planner knows of it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Witnessed
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.linalg.arrays import Sparse, row_of_entries, stack
from hfsolve.linalg.sparse.ldl import Ldl, upper_triangle
from hfsolve.model.problem import Problem
from hfsolve.presolve.chordal import CliqueTree
from hfsolve.presolve.standardise import linear_rows


class Blocks(NamedTuple):
    """`number` matrix inequalities, each touched by `users` variables and with `entries` in its upper triangle."""

    order: int
    users: int
    entries: int
    number: int = 1


class GeneralCone(NamedTuple):
    """`operations` evaluate its polynomial once, and `users` is how many variables touch it.

    Its Hessian is a diagonal plus a term of this `rank`; or diagonal in the eigenbasis of a matrix of this `order`; or,
    where both are 0, dense.
    """

    rows: int
    users: int
    degree: int
    operations: float
    rank: int = 0
    order: int = 0


@dataclass(frozen=True)
class Shape:
    variables: int
    equations: int = 0
    linear_rows: int = 0
    # The rows of all second-order cones together, and those of each general hyperbolic cone.
    second_order_rows: int = 0
    hyperbolic_rows: tuple[int, ...] = ()
    # Three for each exponential or power cone.
    rows_in_3d_cones: int = 0
    blocks: tuple[Blocks, ...] = ()
    # Of A and G, of the matrices' coefficients, and of P.
    row_nonzeros: int = 0
    block_nonzeros: int = 0
    quadratic_nonzeros: int = 0
    # Whether variables touch every diagonal entry of the blocks, and whether they touch nothing else of them.
    covers_diagonal: bool = False
    only_diagonal: bool = False
    # Whether the data force a block to be singular.
    forced_face: bool = False
    # The sizes once the sparse blocks are split into their cliques, if any can be.
    decomposed: Shape | None = None
    # How many of the variables set one entry of a block each, and do nothing else.
    lone_variables: int = 0
    # More about the cones of `hyperbolic_rows`.
    general_cones: tuple[GeneralCone, ...] = ()
    # With a quadratic objective and no block: what a factor of the KKT matrix takes, by its fill, on a nominal core.
    seconds_to_factor: float = 0.0

    @property
    def general(self) -> tuple[GeneralCone, ...]:
        """A cone of which only the rows are known counts as a dense quartic."""
        guessed = (GeneralCone(rows, min(rows, self.variables), 4, 30.0 * rows) for rows in self.hyperbolic_rows)
        return self.general_cones or tuple(guessed)

    @property
    def largest_order(self) -> int:
        return max((blocks.order for blocks in self.blocks), default=0)

    @property
    def area(self) -> float:
        """The numbers in all blocks, when each is stored whole."""
        return sum(blocks.number * float(blocks.order) ** 2 for blocks in self.blocks)

    @property
    def rows(self) -> int:
        return (
            self.equations
            + self.linear_rows
            + self.second_order_rows
            + self.rows_in_3d_cones
            + sum(self.hyperbolic_rows)
        )

    @property
    def nonzeros(self) -> int:
        entries = sum(blocks.number * blocks.entries for blocks in self.blocks)
        return self.row_nonzeros + self.block_nonzeros + self.quadratic_nonzeros + entries


def _general(cone: Any, G: Sparse, rows: slice) -> GeneralCone:
    users = np.count_nonzero(np.bincount(G.indices[G.indptr[rows.start] : G.indptr[rows.stop]]))
    layout = getattr(getattr(cone, "original", cone), "layout", None)  # a rescaled cone has its original's Hessian
    order = 0 if layout is None else layout.order
    return GeneralCone(cone.size, int(users), cone.degree, cone.oracle.operations, cone.hessian_rank or 0, order)


def shape_of(problem: Problem) -> Shape:
    """Of a standardised problem."""
    matrices = problem.matrices
    terms = matrices.coefficients
    pairs = np.sort(matrices.block[row_of_entries(terms)] * problem.variables + terms.indices)
    distinct = pairs[np.diff(pairs, prepend=-1) > 0]
    users = np.bincount(distinct // problem.variables, minlength=len(matrices))
    entries = np.bincount(matrices.block, minlength=len(matrices))
    kinds = Counter(zip(matrices.orders.tolist(), users.tolist(), entries.tolist(), strict=True))
    general = tuple(
        _general(cone, problem.G, rows) for cone, rows in problem.cone_rows() if isinstance(cone, Witnessed)
    )
    hyperbolic = tuple(cone.rows for cone in general)
    touched = np.diff(terms.indptr) > 0
    on_diagonal = matrices.row == matrices.column
    rows_in_3d_cones = sum(cone.size for cone in problem.cones if isinstance(cone, Cones3d))
    elsewhere = np.bincount(np.r_[problem.A.indices, problem.G.indices], minlength=problem.variables)
    return Shape(
        variables=problem.variables,
        equations=len(problem.b),
        linear_rows=linear_rows(problem),
        second_order_rows=len(problem.h) - linear_rows(problem) - sum(hyperbolic) - rows_in_3d_cones,
        rows_in_3d_cones=rows_in_3d_cones,
        hyperbolic_rows=hyperbolic,
        general_cones=general,
        blocks=tuple(Blocks(*kind, number) for kind, number in kinds.items()),
        row_nonzeros=problem.A.nnz + problem.G.nnz,
        block_nonzeros=terms.nnz,
        quadratic_nonzeros=0 if problem.P is None else problem.P.nnz,
        covers_diagonal=bool((touched & on_diagonal).sum() == matrices.orders.sum()),
        only_diagonal=not (touched & ~on_diagonal).any(),
        lone_variables=int(((np.bincount(terms.indices, minlength=problem.variables) == 1) & (elsewhere == 0)).sum()),
    )


def seconds_to_factor(problem: Problem) -> float:
    """Of a problem with a quadratic objective. Bounds add no fill."""
    rows = stack([problem.A, problem.G[np.diff(problem.G.indptr) > 1]])
    pattern = abs(sp.block_array([[problem.P, rows.T], [rows, None]], format="csr"))
    return Ldl(upper_triangle(pattern + sp.eye_array(pattern.shape[0]))).seconds


def decomposed_shape(shape: Shape, problem: Problem, trees: list[CliqueTree]) -> Shape:
    matrices = problem.matrices
    split = {
        (int(matrices.orders[tree.block]), matrices.spans[tree.block].stop - matrices.spans[tree.block].start)
        for tree in trees
    }
    blocks = [blocks for blocks in shape.blocks if (blocks.order, blocks.entries) not in split]
    added = 0
    for tree in trees:
        span = matrices.spans[tree.block]
        count = len(tree.widths)
        terms = matrices.coefficients[span]
        clique = np.minimum(tree.owner[matrices.row[span]], tree.owner[matrices.column[span]])[row_of_entries(terms)]
        own = np.bincount(np.unique(clique * problem.variables + terms.indices) // problem.variables, minlength=count)
        shared = tree.overlaps * (tree.overlaps + 1) // 2
        users = own + shared + np.bincount(tree.parents + 1, shared, count + 1)[1:].astype(np.int64)
        kinds = Counter(zip((tree.widths + tree.overlaps).tolist(), users.tolist(), strict=True))
        blocks += [Blocks(order, users, order * (order + 1) // 2, number) for (order, users), number in kinds.items()]
        added += int(shared.sum())
    return replace(
        shape, variables=shape.variables + added, blocks=tuple(blocks), block_nonzeros=shape.block_nonzeros + 2 * added
    )
