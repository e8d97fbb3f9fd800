"""Turn an approximate ray into one that the verifier accepts, by dropping the entries that are only noise."""

from __future__ import annotations

import numpy as np

from hfsolve.arrays import Array, Sparse, join, largest, max_by, row_of_entries, stack
from hfsolve.result import Dual
from hfsolve.verify import Verifier, Witnessed

# Entries below these shares of the largest are dropped in turn.
_NOISE_LEVELS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5)


def _row_norms(matrix: Sparse) -> Array:
    """An empty row counts as 1: its constant may be the whole proof."""
    norms = max_by(row_of_entries(matrix), np.abs(matrix.data), matrix.shape[0])
    return np.where(norms > 0, norms, 1.0)


def improving_ray(verifier: Verifier, x: Array) -> Array | None:
    """A verified ray along which the objective improves by 1 per unit, or None."""
    problem = verifier.problem
    effect = np.abs(x) * _row_norms(stack([problem.A, problem.G, problem.matrices.coefficients]).T.tocsr())
    for level in _NOISE_LEVELS:
        ray = np.where(effect >= level * largest(effect), x, 0.0)
        if verifier.ray_error(ray) is not None:
            return ray / abs(problem.c @ ray)
    return None


def farkas_certificate(verifier: Verifier, dual: Dual) -> Dual | None:
    """Verified multipliers with `A'y + G'z + F*(Y) = 0` and `b.y - h.z - <H, Y> = 1`, or None."""
    problem = verifier.problem
    y_effect = np.abs(dual.y) * _row_norms(problem.A)
    z_effect = np.abs(dual.z) * np.repeat(verifier.group_max(_row_norms(problem.G)), problem.group_sizes)
    row_effects = [np.einsum("ij,ij->i", factor, factor) for factor in dual.factors]
    top = largest(join([y_effect, z_effect, *row_effects]))
    witnessed = [rows for cone, rows in problem.cone_rows() if isinstance(cone, Witnessed)]
    for level in _NOISE_LEVELS:
        floor = level * top
        z = dual.z * (verifier.envelope(z_effect * (z_effect >= floor)) > 0)
        candidate = Dual(
            dual.y * (y_effect >= floor),
            z,
            tuple(u * (effect >= floor)[:, None] for u, effect in zip(dual.factors, row_effects, strict=True)),
            tuple(witness * z[rows].any() for witness, rows in zip(dual.witnesses, witnessed, strict=True)),
        )
        if verifier.farkas_error(candidate) is not None:
            return candidate.scaled(1 / verifier.gain(candidate))
    return None
