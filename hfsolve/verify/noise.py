"""Data that should be zero but are rounding noise, as `0.3 - (0.1 + 0.2)` is. They can make a model infeasible."""

from __future__ import annotations

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.linalg.arrays import Array, Sparse, join, largest, max_by, row_of_entries
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.verify.rows import Rows

# Noise is this share of the largest number of its kind, within these limits.
_NOISE_SHARE, _LEAST_NOISE, _MOST_CONSTANT, _MOST_COEFFICIENT = 1e-14, 1e-15, 1e-7, 1e-12
# A solver's own answer, fed back as a constant, may be off by this share of the largest constant, or of 1 if that is
# less.
_ANSWER_ERROR = 5e-10
NOISE_NOTE = "as given the problem is infeasible or nearly so, but only by rounding noise, which was taken for zero"


def _constant_noise(problem: Problem) -> float:
    size = largest(join([problem.b, problem.h, problem.matrices.constant]))
    return max(float(np.clip(_NOISE_SHARE * size, _LEAST_NOISE, _MOST_CONSTANT)), _ANSWER_ERROR * min(size, 1.0))


def without_noise(problem: Problem) -> Problem | None:
    """None if there is none. A row whose coefficients are all small has a smaller noise in its constant too."""
    matrices = problem.matrices
    parts = [(problem.A, problem.b), (problem.G, problem.h), (matrices.coefficients, matrices.constant)]
    size = max(largest(matrix.data) for matrix, _ in parts)
    noise = float(np.clip(_NOISE_SHARE * size, _LEAST_NOISE, _MOST_COEFFICIENT))
    constant_noise = _constant_noise(problem)

    def cleaned(matrix: Sparse, constant: Array) -> tuple[Sparse, Array]:
        kept = matrix.copy()
        kept.data *= np.abs(kept.data) > noise
        kept.eliminate_zeros()
        norms = max_by(row_of_entries(kept), np.abs(kept.data), len(constant))
        return kept, constant * (np.abs(constant) > constant_noise * np.where(norms > 0, np.minimum(norms, 1.0), 1.0))

    (A, b), (G, h), terms = results = [cleaned(*part) for part in parts]
    if all(
        new[0].nnz == old[0].nnz and np.array_equal(new[1], old[1]) for new, old in zip(results, parts, strict=True)
    ):
        return None
    return problem.rewritten(A=A, b=b, G=G, h=h, matrices=matrices.with_terms(*terms))


def is_noise(problem: Problem, cleaned: Problem, x: Array) -> bool:
    """Whether what was dropped is still noise at this point: a tiny coefficient may meet a huge variable."""
    dropped = [
        abs(problem.A - cleaned.A),
        abs(problem.G - cleaned.G),
        abs(problem.matrices.coefficients - cleaned.matrices.coefficients),
    ]
    return max(largest(part @ np.abs(x)) for part in dropped) <= _MOST_CONSTANT


def without_conflict(problem: Problem, farkas: Dual) -> Problem | None:
    """With the rows of a certificate loosened, if noise in their constants would explain it; else None."""
    rows = Rows(problem)
    multipliers = rows.multipliers(farkas)
    norms = max_by(row_of_entries(rows.matrix), np.abs(rows.matrix.data), len(multipliers))
    noise = _constant_noise(problem) * np.where(norms > 0, np.minimum(norms, 1.0), 1.0)
    improvement = -float(rows.constant @ multipliers)
    if improvement > np.abs(multipliers) @ noise:
        return None
    is_linear = join([np.full(cone.size, isinstance(cone, Nonnegative)) for cone in problem.cones], bool)
    changes = np.zeros(len(multipliers))
    changes[rows.in_cones] = 4 * noise[rows.in_cones] * is_linear * (multipliers[rows.in_cones] > 0)
    changes += multipliers * max(improvement - changes @ multipliers, 0.0) / (multipliers @ multipliers)
    matrices = problem.matrices
    loosened = matrices.with_terms(
        matrices.coefficients, matrices.constant + changes[rows.in_matrices] / matrices.multiplicity
    )
    return problem.rewritten(
        b=problem.b - changes[: len(problem.b)], h=problem.h + changes[rows.in_cones], matrices=loosened
    )
