"""Turn an approximate ray into one that the verifier accepts, by dropping the entries that are only noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Witnessed
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, entries_of, largest, max_by, scale_rows, stack, starts_of
from hfsolve.model.result import Dual
from hfsolve.verify.proofs import farkas_error
from hfsolve.verify.rows import Rows
from hfsolve.verify.verifier import Verifier

# Entries below these shares of the largest are dropped in turn.
_NOISE_LEVELS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5)
# Along a parabola, the entries that must vanish fall only like the root of the others' error.
_PARABOLIC_LEVELS = (1e-6, 1e-4)
_POLISH_STEPS = 100


def _masks(sizes: Array, weightings: tuple[Array, ...], levels: tuple[float, ...]) -> Iterator[tuple[Array, float]]:
    """Each distinct choice of the entries to keep, with its level."""
    seen = set()
    for weights in weightings:
        effect = sizes * weights
        for level in levels:
            kept = effect >= level * largest(effect)
            if (key := kept.tobytes()) not in seen:
                seen.add(key)
                yield kept, level


class Cleaner:
    """An entry's effect is judged by its coefficients, and again by the sizes of the other side."""

    def __init__(self, verifier: Verifier) -> None:
        self._verifier = verifier

    @property
    def _rows(self) -> Rows:
        return self._verifier.rows

    @cached_property
    def _column_weights(self) -> tuple[Array, ...]:
        norms = max_by(*entries_of(self._rows.absolute)[1:], self._rows.problem.variables)
        return np.where(norms > 0, norms, 1.0), 1 / self._verifier.sizes.primal.columns

    @cached_property
    def _scaling_group_weights(self) -> tuple[Array, ...]:
        """An empty row counts as 1: its constant may be the whole proof."""
        rows = self._rows
        norms = rows.on_scaling_groups(max_by(*entries_of(rows.absolute)[::2], len(rows.constant)))
        return np.where(norms > 0, norms, 1.0), self._verifier.sizes.primal.scaling_groups

    def improving_ray(self, x: Array) -> Array | None:
        """A verified ray along which the objective improves by 1 per unit, or None. Terms may improve more slowly."""
        if self._verifier.problem.has_terms:
            return Cleaner(self._verifier.of_growth).improving_ray(x)
        for ray in self._rays(x):
            if self._verifier.ray_error(ray) is not None:
                return ray / abs(self._verifier.problem.c @ ray)
        return None

    def _rays(self, x: Array) -> Iterator[Array]:
        problem = self._verifier.problem
        for kept, _ in _masks(np.abs(x), self._column_weights, _NOISE_LEVELS):
            yield x * kept
        for level in _PARABOLIC_LEVELS if problem.sign * problem.c @ x < 0 else ():
            for kept, _ in _masks(np.abs(x), self._column_weights, (level,)):
                if (polished := self._polished(x * kept, level)) is not None:
                    yield polished

    def _polished(self, ray: Array, level: float) -> Array | None:
        """With small relative changes that make the equations, and the rows that nearly vanish, exactly zero."""
        rows = self._rows
        P = self._rows.problem.P
        matrix = rows.matrix if P is None else stack([rows.matrix, P])
        values = matrix @ ray
        terms = abs(matrix) @ np.abs(ray)
        small = np.abs(values) <= 100 * level * terms
        held = np.flatnonzero(small & (terms > 0))
        if len(held) == 0 or not small[: rows.in_cones.start].all():
            return None if len(held) else ray
        from scipy.sparse.linalg import lsqr  # slow to import, and seldom needed

        relative = scale_rows(matrix[held], 1 / terms[held]) @ sp.diags_array(ray)
        change = lsqr(relative, values[held] / terms[held], atol=1e-14, btol=1e-14, iter_lim=_POLISH_STEPS)[0]
        return ray * (1 - change)

    def farkas_certificate(self, dual: Dual) -> Dual | None:
        """Verified multipliers with `A'y + G'z + F*(Y) = 0` and `b.y - h.z - <H, Y> = 1`, or None."""
        verifier = self._verifier
        if verifier.problem.has_terms:
            return self._without_interior(dual)
        turned = verifier.turned(dual)
        for kept, level in _masks(self._rows.multiplier_sizes(turned), self._scaling_group_weights, _NOISE_LEVELS):
            candidate = self._restricted(turned, kept, level)
            if farkas_error(self._rows, verifier.sizes, candidate) is not None:
                proof = verifier.restored(candidate)
                proof = proof.scaled(1 / verifier.improvement(proof))
                if verifier.farkas_error(proof) is not None:  # the scaling rounds again
                    return proof
        return None

    def _without_interior(self, dual: Dual) -> Dual | None:
        """With terms the value may be 0, if the multipliers show that no point is inside their cones."""
        from hfsolve.model.auxiliary import for_interior_problem  # other problems need not load the criteria

        verifier = self._verifier
        if verifier.farkas_error(dual) is not None:
            return dual
        if not dual.z.any():
            return None
        found = Cleaner(verifier.of_interior).farkas_certificate(for_interior_problem(verifier.problem, dual))
        found = found and replace(found, z=found.z[:-1])
        return found if found and verifier.farkas_error(found) is not None else None

    def reason(self, certificate: Dual) -> str:
        """Where there may be feasible points, but none at which the terms have a value."""
        if not (problem := self._verifier.problem).has_terms:
            return ""
        from hfsolve.model.auxiliary import lack_of_interior

        return self._verifier.rank_deficiency(certificate) or lack_of_interior(problem, certificate)

    def _restricted(self, dual: Dual, scaling_groups: Array, level: float) -> Dual:
        rows = self._rows
        problem = self._rows.problem
        kept = scaling_groups[rows.left] & scaling_groups[rows.right]
        z = dual.z * kept[rows.in_cones]
        witnessed = []
        for cone, span in problem.cone_rows():
            if isinstance(cone, SecondOrder):
                z[span] *= np.abs(z[span]) >= level * cone.row_scales(z[span])
            elif isinstance(cone, Witnessed):
                witnessed.append(kept[rows.in_cones][span].any())
        orders = problem.matrices.orders
        firsts = rows.scaling_groups - orders.sum() + starts_of(orders)
        factors = (
            u * scaling_groups[first : first + len(u), None] for u, first in zip(dual.factors, firsts, strict=True)
        )
        witnesses = (witness * stays for witness, stays in zip(dual.witnesses, witnessed, strict=False))
        return Dual(dual.y * kept[: len(dual.y)], z, tuple(factors), tuple(witnesses))
