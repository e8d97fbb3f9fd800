"""Ways inwards for a block-diagonal slack: a direction that adds a diagonal, and a point inside the linear rows."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, max_by, row_of_entries, sum_by
from hfsolve.model.problem import Problem
from hfsolve.newton.direct import Projection, entry_projector
from hfsolve.programs.low_rank import LowRankProgram
from hfsolve.runtime.workers import Workers

# An interior point keeps at least this distance from each row, against the row's constant.
_USEFUL_SLACK = 1e-3
# No row's weight is below this share of the mean.
_LEAST_WEIGHT = 0.1


def frobenius_metric(program: LowRankProgram, workers: Workers) -> Projection:
    """Least squares on the entries, times the root of their multiplicity."""
    return entry_projector(program.matrices.coefficients, workers)(np.sqrt(program.matrices.multiplicity))


def fitted_direction(metric: Projection, diagonal: Array) -> Array:
    """The x whose matrix is nearest to one with these entries, to rounding."""
    direction = metric.solve(diagonal, accurate=True).x
    return direction + metric.solve(diagonal - metric.image(direction), accurate=True).x


def row_weights(program: LowRankProgram) -> Array:
    """The constant's absolute row sums off the diagonal, like which a row's slack grows, with a mean of about 1."""
    matrices = program.matrices
    sizes = np.abs(matrices.constant) * (matrices.row != matrices.column)
    sums = sum(sum_by(end, sizes, len(program.row_scale)) for end in matrices.ends)
    return np.maximum(sums / np.mean(sums), _LEAST_WEIGHT) if np.any(sums) else np.ones(len(program.row_scale))


def with_identity_direction(program: LowRankProgram, workers: Workers) -> tuple[LowRankProgram, Array] | None:
    """The same program in a diagonal congruence, with a costly d that adds the identity to its slack; or None.

    With the weights' roots as the diagonal, the Frobenius inner product follows the curvature, which takes a third of
    the gradients on irregular graphs.
    """
    metric, matrices = frobenius_metric(program, workers), program.matrices
    for wanted in (np.sqrt(row_weights(program)), np.ones(len(program.row_scale))):
        diagonal = wanted[matrices.ends[0]] * (matrices.row == matrices.column)
        if (found := program.along(fitted_direction(metric, diagonal))) is not None:
            return found
    return None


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
