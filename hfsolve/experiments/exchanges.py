"""The search for whole runs: Fedorov's exchanges, from samples of the weights and from shaken copies of good designs.

It counts its work, so a seed gives the same design on any machine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.experiments.information import MOST_UPDATES, information_of
from hfsolve.experiments.model import Model
from hfsolve.experiments.rounding import repaired, systematic_sample
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.costs import OVERHEAD, STREAM

# The nominal seconds of a search: at least, for each candidate, and at most.
_LEAST_SECONDS, _SECONDS_PER_TRIAL, _MOST_SECONDS = 2.0, 5e-4, 30.0
# It ends after so many local searches without a better design, and starts afresh after so many on one design.
_PATIENCE, _SHAKES = 400, 12
# Exchanges look at so many of the candidates that the relaxation likes best, or at so many for each run.
_POOL, _POOL_PER_RUN = 6000, 8
# The first start is the best of so many samples, within this share of the work.
_SAMPLES, _SAMPLE_SHARE = 20, 0.1
# The share of the relaxation's matrix that lets a singular design begin.
_RIDGE = 1e-3
# Against the criterion: a gain that is more than rounding.
_GAIN = 1e-9
# Exchanges end after so many batches without a better merit. A shift that moves with the design can make them cycle.
_IDLE_BATCHES = 6
# Under E, the shift is each of these shares of the least eigenvalue in turn.
_SHIFTS = (0.6, 0.85, 0.95)


class _Stopped(Exception):
    """The work is done, or the user's limit is reached."""


class Search:
    """`report` is told the best merit now and then, and stops the search with a true value."""

    def __init__(
        self, model: Model, weights: Array, dislikes: Array, seed: int, effort: float, report: Callable[[float], object]
    ) -> None:
        """`dislikes` are the relaxation's reduced costs."""
        self._model, self._weights, self._report = model, weights, report
        self._random = np.random.default_rng(seed)
        allowed = np.flatnonzero(model.caps > 0)
        size = max(_POOL, _POOL_PER_RUN * int(model.total), np.count_nonzero(weights))
        self._pool = np.sort(
            allowed[np.argsort(np.where(weights > 0, -np.inf, dislikes)[allowed], kind="stable")[:size]]
        )
        self._draws = [information_of(model, cone, weights, self._pool) for cone in model.cones]
        self._values = model.rows[0][:, self._pool]
        self._visit_seconds = sum(draw.visit_seconds for draw in self._draws) + 3 * STREAM * self._values.size
        self._reset_seconds = sum(draw.reset_seconds for draw in self._draws)
        self._seconds = effort * min(max(_LEAST_SECONDS, _SECONDS_PER_TRIAL * len(allowed)), _MOST_SECONDS)
        self._patience = effort * _PATIENCE
        self.best: Array | None = None
        self.merit = -np.inf
        self.has_kept_limits = False

    def run(self, enough: float) -> None:
        """Until the merit is `enough`, at the latest."""
        self._enough = enough
        with suppress(_Stopped):
            current, merit = self._local_optimum(self._first_start())
            idle = shakes = 0
            while idle < self._patience:
                before, is_fresh = self.merit, current is None or shakes >= _SHAKES
                counts, found = self._local_optimum(self._fresh_start() if is_fresh else self._shaken(current))  # type: ignore[arg-type]
                shakes = 0 if is_fresh or self._is_gain(found, merit) else shakes + 1
                if is_fresh or found >= merit:
                    current, merit = counts, found
                idle = 0 if self._is_gain(self.merit, before) else idle + 1

    def _is_gain(self, new: float, old: float) -> bool:
        return new - old > _GAIN * (1.0 if self._model.criterion == "D" else abs(new))

    def _count_work(self, seconds: float) -> None:
        """Without any design yet, the search goes on for a while, whatever its limits."""
        self._seconds -= seconds
        is_over = self._report(self.merit) or self._seconds < 0 or self.merit >= self._enough
        if is_over and (self.best is not None or self._seconds < -_LEAST_SECONDS):
            raise _Stopped

    def _judged(self, counts: Array) -> float:
        if (merit := self._model.merit(counts)) > self.merit and self._model.keeps_limits(counts):
            self.best, self.merit = counts.copy(), merit
        self._count_work(OVERHEAD + self._reset_seconds / (1 if self._model.criterion == "E" else 3))
        return merit

    def _within_limits(self, counts: Array) -> Array | None:
        self._count_work(OVERHEAD + STREAM * self._model.trials * 10)
        if self._model.keeps_limits(counts):
            found: Array | None = counts
        else:
            found = repaired(self._model, counts, self._weights, self._pool, self._random)
            self._count_work(
                self._model.total * (OVERHEAD + 10 * STREAM * self._values.size) * (1 if found is not None else 10)
            )
        self.has_kept_limits |= found is not None
        return found

    def _first_start(self) -> Array | None:
        best, most, seconds_kept = None, -np.inf, (1 - _SAMPLE_SHARE) * self._seconds
        for _ in range(_SAMPLES):
            counts = self._within_limits(systematic_sample(self._model, self._weights, self._random))
            if counts is not None and (merit := self._judged(counts)) >= most:
                best, most = counts, merit
            if self._seconds < seconds_kept:
                break
        return best

    def _fresh_start(self) -> Array | None:
        """A sample in another order; or, as often, one that is half random, since weights say little of few runs."""
        model, random = self._model, self._random
        counts = systematic_sample(model, self._weights, random, random.permutation(model.trials))
        return self._within_limits(counts) if random.random() < 0.5 else self._shaken(counts, int(model.total) // 2)

    def _shaken(self, counts: Array, moves: int = 0) -> Array | None:
        random, pool, counts = self._random, self._pool, counts.copy()
        for _ in range(moves or int(random.integers(2, 4 + self._model.total**0.5))):
            used = np.flatnonzero(counts)
            counts[used[random.integers(len(used))]] -= 1
            spare = pool[counts[pool] < self._model.caps[pool]]
            counts[spare[random.integers(len(spare))]] += 1
        return self._within_limits(counts)

    def _local_optimum(self, counts: Array | None) -> tuple[Array | None, float]:
        if counts is None:
            return None, -np.inf
        try:
            if self._model.merit(counts) == -np.inf:
                self._exchange(counts, 0.0, _RIDGE)
            best, most = counts.copy(), self._judged(counts)
            for share in _SHIFTS if self._model.criterion == "E" else (0.0,):
                counts = best.copy()
                for merit in self._exchanges(counts, share, 0.0):
                    best, most = (counts.copy(), merit) if merit > most else (best, most)
        except LinAlgError:
            return None, -np.inf
        return best, most

    def _exchange(self, counts: Array, share: float, ridge: float) -> None:
        for _ in self._exchanges(counts, share, ridge):
            pass

    def _exchanges(self, counts: Array, share: float, ridge: float) -> Iterator[float]:
        """Each run in turn gives way to the best trial, until none does. It yields the merit after each batch."""
        model, pool = self._model, self._pool
        waiting: list[int] = []
        idle, most, batches_since = 0, -np.inf, 0
        while idle < np.count_nonzero(counts) and batches_since < _IDLE_BATCHES:
            shifts = [share * least for least in model.least_eigenvalues(counts)] if share else [0.0] * len(self._draws)
            for draw, shift in zip(self._draws, shifts, strict=True):
                draw.reset(counts, shift, ridge)
            self._count_work(self._reset_seconds * (1 + bool(share)))
            # The mean of least eigenvalues gains by each trace's fall times its own eigenvalue's distance, squared.
            scales = [shift**2 or 1.0 for shift in shifts]
            losses = sum(scale * draw.losses() for scale, draw in zip(scales, self._draws, strict=True))
            least_gain = _GAIN * float(counts[pool] @ np.minimum(losses, np.median(losses[counts[pool] > 0])))  # type: ignore[index]
            updates = 0
            while updates < MOST_UPDATES and idle < np.count_nonzero(counts):
                if not waiting:
                    used = np.flatnonzero(counts[pool])
                    waiting = used[np.argsort(-losses[used], kind="stable")].tolist()  # type: ignore[index]
                if counts[pool[leaving := waiting.pop()]]:
                    has_moved = self._visit(counts, leaving, scales, least_gain)
                    updates, idle = (updates + 2, 0) if has_moved else (updates, idle + 1)
            if updates:
                yield (merit := self._judged(counts))
                most, batches_since = (merit, 0) if merit > most else (most, batches_since + 1)

    def _visit(self, counts: Array, leaving: int, scales: list[float], least_gain: float) -> bool:
        model, pool = self._model, self._pool
        gains = self._draws[0].gains(leaving) * scales[0]
        for draw, scale in zip(self._draws[1:], scales[1:], strict=True):
            gains += scale * draw.gains(leaving)
        better = np.flatnonzero(gains > least_gain)
        better = better[(counts[pool[better]] < model.caps[pool[better]]) & (better != leaving)]
        if len(better) and model.limits:
            _, low, high = model.rows
            sums = self._values @ counts[pool] - self._values[:, leaving] + self._values[:, better].T
            better = better[((sums >= low - model.tolerances) & (sums <= high + model.tolerances)).all(axis=1)]
        if len(better):
            entering = int(better[gains[better].argmax()])
            for trial, sign in ((entering, 1.0), (leaving, -1.0)):
                counts[pool[trial]] += sign
                for draw in self._draws:
                    draw.update(trial, sign)
        try:
            self._count_work(self._visit_seconds * (3 if len(better) else 1))
        except _Stopped:
            with suppress(_Stopped):
                self._judged(counts)
            raise
        return bool(len(better))
