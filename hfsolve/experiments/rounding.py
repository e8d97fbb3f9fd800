"""From weights to whole counts that keep the limits."""

from __future__ import annotations

import numpy as np

from hfsolve.experiments.model import Model
from hfsolve.linalg.arrays import Array

# A repair tries so many exchanges for each run and limit, and weighs so many runs at a time.
_REPAIRS, _RUNS_AT_ONCE = 4, 12


def systematic_sample(model: Model, weights: Array, random: np.random.Generator, order: Array | None = None) -> Array:
    """Madow's: each trial gets its weight rounded up or down, and so does every stretch of them in this order.

    Rows that are near in a file tend to be alike, as a pose graph's loop closures are, so its order spreads the runs.
    """
    order = np.arange(model.trials) if order is None else order
    ends = np.minimum(weights, model.caps)[order].cumsum()
    ends[-1] = model.total
    counts = np.empty(model.trials)
    counts[order] = np.diff(np.floor(np.minimum(ends, model.total) + random.random()), prepend=0.0)
    # Rounding in the sums can put a run beyond a cap.
    for _ in range(int(np.maximum(counts - model.caps, 0.0).sum())):
        counts[np.argmax(counts > model.caps)] -= 1
        counts[np.where(counts < model.caps, weights - counts, -np.inf).argmax()] += 1
    return counts


def _excess(model: Model, sums: Array) -> Array:
    """For sums in the last axis: how far they lie outside their limits, in units of each limit's largest value."""
    values, low, high = model.rows
    outside = np.maximum(np.maximum(low - sums, sums - high) - model.tolerances, 0.0)
    excess: Array = outside @ (1 / np.maximum(np.abs(values).max(axis=1), np.finfo(float).tiny))
    return excess


def repaired(model: Model, counts: Array, weights: Array, pool: Array, random: np.random.Generator) -> Array | None:
    """By exchanges that bring the sums nearer to their limits, with the weights to break ties. None if they fail."""
    values, counts = model.rows[0], counts.copy()
    entering = values[:, pool].T
    for _ in range(_REPAIRS * (int(model.total) + len(values)) + 20):
        if model.keeps_limits(counts):
            return counts
        sums = values @ counts
        best, choice = (float(_excess(model, sums)) * (1 - 1e-9), 0.0), None
        for leaving in random.permutation(np.flatnonzero(counts)):
            excess = _excess(model, sums - values[:, leaving] + entering)
            excess[counts[pool] >= model.caps[pool]] = np.inf
            ties = np.flatnonzero(excess <= excess.min())
            trial = pool[ties[(weights - counts)[pool[ties]].argmax()]]
            if (merit := (float(excess.min()), float((weights - counts)[leaving]))) < best:
                best, choice = merit, (leaving, trial)
            if choice is not None and random.random() < 1 / _RUNS_AT_ONCE:
                break
        if choice is None:
            if not len(spare := pool[counts[pool] < model.caps[pool]]):
                return None
            choice = random.choice(np.flatnonzero(counts)), random.choice(spare)
        counts[choice[0]] -= 1
        counts[choice[1]] += 1
    return counts if model.keeps_limits(counts) else None
