"""Turn an approximate ray into one that the verifier accepts, by dropping the entries that are only noise."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from hfsolve.arrays import Array, Sparse, join, largest, max_by, row_of_entries, scale_rows, stack
from hfsolve.problem import Problem
from hfsolve.result import Dual
from hfsolve.verify import Verifier, Witnessed

# Entries below these shares of the largest are dropped in turn.
_NOISE_LEVELS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5)
_PARABOLIC_LEVELS, _POLISH_STEPS = (1e-6, 1e-4), 100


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
    # Along a parabola, the entries that must vanish fall only like the root of the others' error.
    for level in _PARABOLIC_LEVELS if problem.sign * problem.c @ x < 0 else ():
        polished = _polished(problem, np.where(effect >= level * largest(effect), x, 0.0), level)
        if polished is not None and verifier.ray_error(polished) is not None:
            return polished / abs(problem.c @ polished)
    return None


def _polished(problem: Problem, ray: Array, level: float) -> Array | None:
    """With small relative changes that make the equations, and the rows that nearly vanish, exactly zero."""
    rows = stack([problem.A, problem.G])
    values, terms = rows @ ray, abs(rows) @ np.abs(ray)
    small = np.abs(values) <= 100 * level * terms
    held = np.flatnonzero(small & (terms > 0))
    if len(held) == 0 or not small[: len(problem.b)].all():
        return None if len(held) else ray
    from scipy.sparse.linalg import lsqr  # slow to import, and seldom needed

    relative = scale_rows(rows[held], 1 / terms[held]) @ sp.diags_array(ray)
    return ray * (1 - lsqr(relative, values[held] / terms[held], atol=1e-14, btol=1e-14, iter_lim=_POLISH_STEPS)[0])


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
