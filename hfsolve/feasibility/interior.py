"""An interior point without a search: a least-squares point, moved along a fitted direction into the cones.

Where the cones are not all self-dual, one is *soft* if a variable of its own, which has a cost, can take it inside: it
is the epigraph of a term of the objective. The guess makes those terms small, and raises their variables last.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hfsolve.cones.nonnegative import DiagonalScaling, Nonnegative
from hfsolve.cones.product import Product, ProductScaling
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.feasibility.least_squares import (
    USEFUL_RECESSION,
    least_squares_points,
    recession_direction,
    submit_contradictions,
)
from hfsolve.linalg.arrays import Array, join, largest, max_by
from hfsolve.newton.direct import Projection, Projector
from hfsolve.programs.conic import Assembly, HyperbolicProgram
from hfsolve.termination.context import SolverContext

# In a fit, the weight of the rows that it is not about.
_ASIDE = 1e-5
# Against the slack's size: the least margin.
_LEAST_MARGIN = 1e-6
_MOST_DOUBLINGS = 200


class Guess(NamedTuple):
    """x meets the equations, if they can be met."""

    x: Array
    is_interior: bool


def is_interior(program: HyperbolicProgram, x: Array) -> bool:
    return on_equations(program, x) and program.cone.barrier(program.slack(x)) is not None


def on_equations(program: HyperbolicProgram, x: Array) -> bool:
    return largest(program.A @ x - program.b) <= 1e-9 * (1 + largest(program.b))


class _Epigraphs:
    """For each soft cone, its variable, and the step of that which adds a point of size 1 to the slack."""

    def __init__(self, program: HyperbolicProgram) -> None:
        self._program = program
        self._parts = [(cone, rows) for cone, rows in program.cone.parts() if isinstance(cone, SecondOrder | Cones3d)]
        sizes = join([cone.group_sizes() for cone, _ in self._parts], np.int64)
        self._group = np.full(program.cone.size, len(sizes))
        places = join([np.arange(rows.start, rows.stop) for _, rows in self._parts], np.int64)
        self._group[places] = np.repeat(np.arange(len(sizes)), sizes)

        columns = program.adjoint
        is_free = np.bincount(program.A.indices, minlength=len(program.c)) == 0
        costly = np.flatnonzero((program.c != 0) & is_free & (np.diff(columns.indptr) > 0))
        first, last = (columns.indices[ends] for ends in (columns.indptr[costly], columns.indptr[costly + 1] - 1))
        is_own = (self._group[first] == self._group[last]) & (self._group[first] < len(sizes))
        order = np.argsort(first[is_own], kind="stable")
        groups, leading = np.unique(self._group[first[is_own][order]], return_index=True)
        variables = costly[is_own][order][leading]
        steps = np.sign(program.c[variables]) / np.abs(columns.data[columns.indptr[variables]])
        direction = np.zeros(len(program.c))
        direction[variables] = steps
        leads_in = self._inside(program.operator @ direction + 1e-9 * program.cone.identity())[groups]
        self._groups, self._variables, self._steps = groups[leads_in], variables[leads_in], steps[leads_in]
        self.rows = np.isin(self._group, self._groups)

    def _inside(self, slack: Array) -> Array:
        tests = (
            cone.is_interior(slack[rows].reshape(-1, 3))
            if isinstance(cone, Cones3d)
            else np.greater(*cone.polar(slack[rows]))
            for cone, rows in self._parts
        )
        return join(list(tests), bool)

    def raised(self, x: Array) -> Array:
        """Twice as far as is needed, at the least."""
        x = x.copy()
        start = x[self._variables]
        sizes = max_by(self._group, np.abs(self._program.slack(x)), self._group.max() + 1)[self._groups]
        steps = self._steps * np.where(sizes > 0, sizes, 1.0)
        for _ in range(_MOST_DOUBLINGS):
            x[self._variables] = start + steps
            if (inside := self._inside(self._program.slack(x))[self._groups]).all():
                break
            steps = np.where(inside, steps, 2 * steps)
        x[self._variables] = start + 2 * steps
        return x


class _PlainFit:
    """In the identity's scaling, for self-dual cones."""

    def __init__(self, assembly: Assembly, context: SolverContext, near: Array | None) -> None:
        self._program = program = assembly.program
        self._projection = Projector(program, context.workers).update(program.cone.scaling(program.cone.identity()))
        near = np.zeros(len(program.c)) if near is None else near
        self.x = least_squares_points(assembly, self._projection, context, near, None)[0]
        self.soft = np.zeros(program.cone.size, bool)

    def recession(self) -> Array | None:
        target = self._projection.scaling.apply(self._program.cone.identity())
        return recession_direction(self._program, self._projection, target)

    def raised(self, x: Array) -> Array:
        return x


class _SoftFit:
    """Row by row, with weights that tell the soft cones from the others."""

    def __init__(self, assembly: Assembly, context: SolverContext, near: Array | None) -> None:
        self._program = program = assembly.program
        cone = program.cone
        self._orthant = Nonnegative(cone.size)
        self._projector = Projector(replace(program, cone=Product([self._orthant])), context.workers)
        self._epigraphs = _Epigraphs(program)
        self.soft = soft = self._epigraphs.rows
        self._projection = projection = self._weighted(weights := np.where(soft | ~soft.any(), 1.0, _ASIDE))
        submit_contradictions(assembly, projection, context)
        if near is None:
            # Zero is a corner of an exponential or power cone that its own variable cannot leave.
            is_3d = np.repeat([isinstance(c, Cones3d) for c in cone.cones], [c.size for c in cone.cones])
            target = weights * (is_3d * cone.identity() - program.constant)
            self.x = projection.solve(target, rhs_y=program.b, accurate=True).x
        else:
            self.x = near + projection.solve(rhs_y=program.b - program.A @ near, accurate=True).x

    def _weighted(self, weights: Array) -> Projection:
        return self._projector.update(ProductScaling([DiagonalScaling(self._orthant, weights)]))

    def recession(self) -> Array | None:
        """First a direction that spares the soft cones, and only then any direction."""
        program, soft = self._program, self.soft
        for aside in (1.0, _ASIDE) if soft.any() else (1.0,):
            weights = np.where(soft, aside, 1.0)
            solver = self._weighted(weights) if soft.any() else self._projection
            if (direction := recession_direction(program, solver, weights * program.cone.identity(), soft)) is not None:
                return direction
        return None

    def raised(self, x: Array) -> Array:
        return self._epigraphs.raised(x) if self.soft.any() else x


def guess_interior(assembly: Assembly, context: SolverContext, near: Array | None = None) -> Guess:
    """From `near`, if that is given. It also submits the proof of equations that contradict each other."""
    program = assembly.program
    if near is not None and is_interior(program, near):
        return Guess(near, True)
    cone, identity = program.cone, program.cone.identity()
    fit = _PlainFit(assembly, context, near) if program.self_dual else _SoftFit(assembly, context, near)
    x, soft = fit.x, fit.soft
    if not on_equations(program, x):
        return Guess(x, False)

    slack = program.slack(x)
    size = largest(slack) or 1.0
    least = cone.least(np.where(soft, 2 * size * identity, slack))
    margin = abs(least) + size * (_LEAST_MARGIN if soft.any() or near is not None else 1.0)
    if least < (_LEAST_MARGIN if soft.any() else USEFUL_RECESSION) * size:
        if (direction := fit.recession()) is not None:
            x = x + direction * (margin - least)
        elif program.self_dual:  # a search finds a better point than one so near to the boundary
            return Guess(x, False)
    x = fit.raised(x)
    return Guess(x, is_interior(program, x))
