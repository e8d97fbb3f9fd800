"""Bounds for fewer runs than unknowns, where weights can reach all directions and whole runs cannot.

With the information that is there already as the identity, k rows add a matrix X of rank at most k.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import islice

import numpy as np

from hfsolve.criteria.affine import affine_map
from hfsolve.criteria.criterion import Criterion, Part
from hfsolve.criteria.protocol import Evaluation, Term
from hfsolve.experiments.model import Model
from hfsolve.linalg.arrays import Array, Matrix, selection
from hfsolve.linalg.outer import dense
from hfsolve.routes.polytope.agm import Iterate, projected_agm
from hfsolve.routes.polytope.form import form_of
from hfsolve.runtime.costs import DENSE_FLOP, EIGEN_CUBE

# The ascent ends at this gap, or after so many steps or nominal seconds.
_GAP, _MOST_STEPS, _MOST_SECONDS = 1e-4, 300, 1.0


class Subdeterminant(Term):
    """Nikolov's concave bound (2015) on `ln det(I + X)` for an X of rank k, with the identity kept apart.

    For any definite T with eigenvalues `t_1 <= t_2 <= ..`, von Neumann's inequality gives

        ln det(I + X) <= <T, X> + sum over j <= k of (t_j - ln t_j - 1).

    The value is the least of those at X, and the gradient is the T that reaches it. So each tangent is a bound.
    """

    def __init__(self, vectors: Array, rank: int, weight: float) -> None:
        self.vectors, self.degree, self.weight = vectors, rank, weight
        self.seconds = 3 * DENSE_FLOP * vectors.size * vectors.shape[1] + EIGEN_CUBE * vectors.shape[1] ** 3

    def at(self, s: Array, softness: float) -> Evaluation:
        return _OnSubdeterminant(self, s)

    def curvature_seconds(self, columns: int) -> float:
        return np.inf


class _OnSubdeterminant(Evaluation):
    def __init__(self, term: Subdeterminant, s: Array) -> None:
        self._term, k = term, term.degree
        values, axes = np.linalg.eigh(dense.gram(term.vectors, s))
        values, axes = np.maximum(values[::-1], 0.0), axes[:, ::-1]
        # The largest eigenvalues stay, and the others are shared out evenly over the rest of the k places.
        means = values[::-1].cumsum()[::-1][:k] / np.arange(k, 0, -1)
        kept = int(np.argmax(means >= values[:k]))
        slopes = 1 / (1 + np.where(np.arange(len(values)) < kept, values, means[kept]))
        self._root = axes * np.sqrt(term.weight * slopes)
        least = np.sort(slopes)[:k]
        self.value = term.weight * float(slopes @ values + (least - np.log(least) - 1).sum())

    @cached_property
    def gradient(self) -> Array:
        return dense.squared_norms(self._term.vectors, self._root)

    def diagonal(self) -> Array:
        return self.gradient**2 / self._term.weight

    def curvature(self, columns: Matrix) -> Matrix:
        raise NotImplementedError("only AGM runs on this term")


def _determinant_bound(
    model: Model, whitenings: list[dense.Whitening], rank: int, start: Array, stop: Callable[[], object]
) -> float:
    if isinstance(form := form_of(model.problem), str):
        return np.inf
    polytope, weight = form.linear_rows.polytope, 1 / (model.order * len(model.draws))
    rows = affine_map(selection(model.trial_of_row, model.trials), np.zeros(len(model.trial_of_row)))
    parts = tuple(
        Part(
            Subdeterminant(dense.product(cone.dense_vectors[: len(model.trial_of_row)], own.transform), rank, weight),
            rows,
        )
        for cone, own in zip(model.cones, whitenings, strict=True)
    )
    criterion = Criterion(parts, model.trials, constant=weight * sum(own.log_determinant for own in whitenings))
    first, bound = criterion.at(start), np.inf
    assert first is not None
    steps = min(_MOST_STEPS, 10 + int(_MOST_SECONDS / criterion.seconds))
    for here, y, _, _ in islice(projected_agm(Iterate(first, 0 * polytope.limits, 1.0), polytope), steps):
        bound = min(bound, here.value + polytope.support(here.gradient, here.x, y).rise)
        if bound - here.value < _GAP or stop():
            break
    return float(bound)


def bound_for_few_runs(model: Model, weights: Array, stop: Callable[[], object]) -> float | None:
    """On the criterion's value, if whole runs cannot reach every direction. `weights` are feasible.

    For the other criteria it is interlacing: k rows lift no eigenvalue past the one k places above it.
    """
    rank = int(model.total * np.bincount(model.trial_of_row).max())
    if rank >= model.order or any(cone.is_sparse for cone in model.cones):
        return None
    held = model.weights(np.zeros(model.trials))
    whitenings = [found for cone in model.cones if (found := dense.whitening(cone.dense_vectors, held))]
    if len(whitenings) < len(model.cones):
        return None
    if model.criterion == "D":
        return _determinant_bound(model, whitenings, rank, weights, stop)
    pairs = zip(model.cones, whitenings, strict=True)
    spectra = [
        np.linalg.eigvalsh(dense.gram(cone.dense_vectors, model.target_weights, own.transform)) for cone, own in pairs
    ]
    if model.criterion == "E":
        return float(np.mean([1 / inverses[-1 - rank] for inverses in spectra]))
    return float(np.mean([inverses[:-rank].sum() for inverses in spectra]))
