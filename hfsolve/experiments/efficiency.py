"""A design's value, and the bound that it is measured against."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from hfsolve.experiments.model import Model
from hfsolve.linalg.arrays import Array
from hfsolve.proof_check import matrices, terms
from hfsolve.proof_check.balls import Ball, CountWork, Unproved, gamma
from hfsolve.proof_check.integers import rounded_up
from hfsolve.runtime.costs import DENSE_FLOP, STREAM

# Nominal seconds up to which a proof is sought unasked.
_CHEAP_PROOF = 0.15
# A least eigenvalue is proved this share below its value.
_MARGIN = 1e-7


def is_cheap_to_prove(model: Model) -> bool:
    passes = sum(cone.size * cone.order * (8 * STREAM + 4 * DENSE_FLOP * cone.order) for cone in model.cones)
    return bool(passes + 100 * STREAM * model.trials < _CHEAP_PROOF)


def value_of(model: Model, counts: Array, count_work: CountWork | None) -> tuple[float, bool]:
    """With whether the true value is proved to be no worse, for which `count_work` is the budget."""
    weights = model.weights(counts)
    ball = Ball(weights, gamma(1) * weights)
    if model.criterion != "E":
        with suppress(Unproved):
            if count_work is not None:
                least = sum(terms.least_value(cone, ball, count_work) for cone in model.cones)
                return model.problem.sign * rounded_up(-least), True  # type: ignore[arg-type]
        return model.problem.objective(counts), False
    eigenvalues = model.least_eigenvalues(counts, confirmed=True)
    with suppress(Unproved):
        if count_work is not None:
            for cone, value in zip(model.cones, eigenvalues, strict=True):
                shift = (1 - _MARGIN) * value * model.target_weights
                matrices.whitened(cone, Ball(weights - shift, gamma(4) * (weights + np.abs(shift))), count_work)
            return (1 - 2 * _MARGIN) * math.fsum(eigenvalues) / len(eigenvalues), True
    return float(np.mean(eigenvalues)), False
