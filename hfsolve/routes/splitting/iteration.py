"""Douglas-Rachford splitting on a problem that margins have tightened on both sides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.programs.packed import PackedProgram
from hfsolve.routes.splitting.anderson import Anderson

_RELAXATION = 1.6
# A projection may be off by this share of the residual's typical eigenvalue.
_INEXACTNESS = 0.1


class Data(NamedTuple):
    """The vectors of a problem. Without either side's, the same matrices pose the search for a ray."""

    c: Array
    b: Array
    constant: Array


class Iterate(NamedTuple):
    """`slack` and `z` meet their side's equations. They differ by `residual` from points that lie inside the margins.

    All three are weighted: the slack and the residual are multiplied by the weights, and z is divided by them.
    """

    x: Array
    y: Array
    slack: Array
    z: Array
    residual: Array


class Splitting:
    def __init__(self, program: PackedProgram, system: ProximalSystem, data: Data, weights: Array) -> None:
        self._program = program
        self._system = system
        self._data = data
        self._anderson = Anderson(len(weights))
        self._unit_rows = np.flatnonzero(program.cone.identity)
        self._unit_piece = np.searchsorted(program.cone.starts, self._unit_rows, "right") - 1
        self.weights = weights
        self.margins = np.zeros((2, len(program.cone.cones)))
        self.tolerances = np.full(len(program.cone.cones), np.inf)
        self._constant = weights * data.constant
        self._point = np.zeros(len(weights))

    def restart(self, slack: Array, z: Array, weights: Array) -> None:
        """From an unweighted pair."""
        if weights is not self.weights:
            self._system.update(weights)
            self.weights = weights
            self._constant = weights * self._data.constant
        self._point = weights * slack - z / weights
        self._anderson.forget()

    def set_margins(self, margins: Array) -> None:
        """A row for each side, and a column for each piece."""
        self.margins = margins
        self._anderson.skip()

    def step(self, accurate: bool = False, accelerated: bool = True) -> Iterate:
        program = self._program
        point = self._point
        units = self._unit_rows
        inner_slack = program.cone.project(point, self.tolerances)
        inner_z = inner_slack - point
        for inner, margins in zip((inner_slack, inner_z), self.margins, strict=True):
            inner[units] += margins[self._unit_piece] * program.cone.identity[units]
        target = inner_slack + inner_z
        target -= self._constant
        solution = self._system.solve(target, -self._data.c, self._data.b, accurate)
        slack = program.operator @ solution.x
        slack *= self.weights
        slack += self._constant
        residual = np.subtract(slack, inner_slack, out=inner_slack)
        inner_z -= residual
        if not accelerated:
            self._anderson.skip()
            self._point = point + _RELAXATION * residual
        else:
            self._point = self._anderson.next_point(point, _RELAXATION * residual)
        return Iterate(solution.x, -solution.multipliers, slack, inner_z, residual)

    def renew_tolerances(self, iterate: Iterate) -> None:
        self.tolerances = _INEXACTNESS * self._program.cone.typical_eigenvalues(iterate.residual)
