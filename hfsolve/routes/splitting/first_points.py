"""Least-squares points of the two affine sets, which give the first weights and often interior points."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.programs.packed import PackedProgram
from hfsolve.routes.splitting.iteration import Data, Iterate
from hfsolve.routes.splitting.sides import Side


def fit_identity(
    program: PackedProgram, system: ProximalSystem, data: Data, sides: tuple[Side, Side]
) -> tuple[Array, Array]:
    """Where the equations let a side come near a large multiple of the identity, it keeps that as an interior point.

    Returns a slack and a multiplier of typical size.
    """
    zeros = np.zeros(len(program.cone.cones))

    def fit(target: Array, data: Data) -> Iterate:
        solution = system.solve(target - data.constant, -data.c, data.b, accurate=True)
        return Iterate(solution.x, -solution.multipliers, target - solution.residual, solution.residual, zeros)

    nothing = Data(*(0 * part for part in data))
    least_slack = fit(nothing.constant, data._replace(c=nothing.c))
    least_z = fit(nothing.constant, nothing._replace(c=data.c))
    along = fit(program.cone.identity, nothing)
    for side, base in zip(sides, (least_slack, least_z), strict=True):
        own = base.z if side.is_dual else base.slack
        multiple = 2 * np.sqrt(program.cone.totals(own**2).max()) or 1.0
        point = Iterate(*(first + multiple * second for first, second in zip(base, along, strict=True)))
        if program.cone.is_interior(point.z if side.is_dual else point.slack, side.is_dual):
            side.keep_interior(side.of(point, np.ones(1)))
    return least_slack.slack, least_z.z if program.P is None else least_z.z + least_slack.z
