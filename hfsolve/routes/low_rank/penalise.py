"""Let the smoothing take linear rows that its direction does not loosen, such as bounds on the variables.

A new variable t >= 0 loosens them all, at a price. Moving a point towards an interior one takes t away again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.builder.rewrite import SideBySideRewrite
from hfsolve.builder.standardise import linear_rows
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.linalg.arrays import Array, largest, max_by, row_of_entries, scale_rows, stack, widened
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.routes.low_rank.program import entry_projector, spectral_program
from hfsolve.runtime.workers import Workers

# An interior point keeps at least this distance from each row, against the row's constant.
_USEFUL_SLACK = 1e-3


def penalise(problem: Problem, workers: Workers) -> Penalise | None:
    """None unless the matrices alone have a direction that tightens no row, and the rows have an evident interior."""
    if len(problem.b) or not 0 < linear_rows(problem) == len(problem.h):
        return None
    program = spectral_program(problem.rewritten(G=problem.G[:0], h=problem.h[:0], cones=()))
    found = None if program is None or program.faces else program.normalised(workers)
    if found is None or (x := inside_rows(problem, workers)) is None:
        return None
    (program, direction) = found
    matrices = found[0].matrices
    direction = direction * (np.abs(direction) > 1e-12 * largest(direction))
    if (problem.G @ direction < 0).any():
        return None
    entries = matrices.entries(x)
    least = min(estimate_least(matrices.assemble(k, entries), 1e-3 * largest(entries)) for k in range(len(matrices)))
    # No point gains much more than the spectrum is wide. A higher price would only make the rows steeper.
    depth = max(matrices.diagonal(entries).mean() - least, 1e-3 * largest(entries)) or 1.0
    return Penalise(problem, x + (depth / 20 - least) * direction, depth, direction)


def inside_rows(problem: Problem, workers: Workers) -> Array | None:
    """The origin, the middle of a box, or a point at unit distance from one-sided rows."""
    sizes = max_by(row_of_entries(problem.G), np.abs(problem.G.data), len(problem.h))
    if not sizes.all():
        return None
    fit = entry_projector(problem.G, workers)(1 / sizes)
    distances = problem.h / sizes
    candidates = np.zeros(problem.variables), *(fit.solve(target - distances, accurate=True).x for target in (0, 1))
    return next(
        (x for x in candidates if (problem.G @ x + problem.h > _USEFUL_SLACK * np.abs(problem.h) + 1e-9 * sizes).all()),
        None,
    )


class Penalise(SideBySideRewrite):
    """Each row is scaled to be `depth` at the interior point, and t costs as much as the matrices' own direction."""

    def __init__(self, original: Problem, interior: Array, depth: float, direction: Array) -> None:
        price = float(original.c @ direction)
        self.direction = np.r_[direction, 1.0]
        self.original = original
        self._interior = interior
        self._depth = depth
        self._price = price
        self._scale = depth / (original.G @ interior + original.h)
        rows = len(original.h) + 1
        matrices = original.matrices
        scaled = stack([scale_rows(original.G, self._scale), sp.csr_array((1, original.variables))])
        self.problem = replace(
            original,
            c=np.r_[original.c, price],
            A=widened(original.A),
            G=sp.hstack([scaled, np.ones((rows, 1))], format="csr"),
            h=np.r_[self._scale * original.h, 0.0],
            cones=(Nonnegative(rows),),
            matrices=matrices.with_terms(widened(matrices.coefficients), matrices.constant),
        )

    def invert_x(self, x: Array, ray: bool) -> Array:
        return self._interior + (x[:-1] - self._interior) / (1 + max(x[-1], 0.0) / self._depth)

    def apply_x(self, x: Array) -> Array:
        return np.r_[x, 0.0]

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return replace(dual, z=dual.z[:-1] * self._scale)

    def apply_dual(self, dual: Dual) -> Dual:
        z = dual.z / self._scale
        return replace(dual, z=np.r_[z, max(self._price - z.sum(), 0.0)])
