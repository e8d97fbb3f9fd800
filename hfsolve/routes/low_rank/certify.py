"""The radial step on a sparse slack: move the multipliers towards an interior point until the verifier proves them."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest, max_by, row_of_entries, sum_by
from hfsolve.linalg.spectra.definiteness import is_definite
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.model.problem import Problem
from hfsolve.model.result import Point
from hfsolve.newton.direct import entry_projector
from hfsolve.routes.low_rank.factored import Factored
from hfsolve.runtime.workers import Workers
from hfsolve.supervision.link import Link
from hfsolve.supervision.outcomes import Inapplicable

# A share this small of the largest is rounding.
_ROUNDING = 1e-10
# The interior point lies this many times as far along the direction as its slack needs.
_FAR = 100.0
# Where any feasible point will do, the step grows by this factor, so many times.
_GROWTH, _MOST_TRIES = 4.0, 30
# No row's weight is below this share of the mean.
_LEAST_WEIGHT = 0.1
# The cost of a step is estimated to about this share.
_ESTIMATE_SHARE = 0.07
# An interior point keeps at least this distance from each row, against the row's constant.
_USEFUL_SLACK = 1e-3


class Certifier:
    """A step goes along `direction`, which adds the diagonal `weights` to the slack; else towards an interior point."""

    def __init__(self, program: Factored, workers: Workers) -> None:
        self._program = program
        self._workers = workers
        problem = program.problem
        direction = self._fit_diagonal()
        added = program.terms @ direction
        self.weights = sum_by(program.rows, added * program.on_diagonal, program.order)
        top = largest(self.weights)
        if not (largest(added[~program.on_diagonal]) <= _ROUNDING * top and self.weights.min() >= -_ROUNDING * top):
            direction = 0 * direction
            self.weights = 0 * self.weights
        self._direction = direction
        self._interior: Array | None = None
        tightens = ((direction < 0) & np.isfinite(program.lower)) | ((direction > 0) & np.isfinite(program.upper))
        if tightens.any() or not problem.c @ direction > 0:
            self._interior = self._find_interior()
            self.weights = sum_by(program.rows, program.entries(self._interior) * program.on_diagonal, program.order)

    def _fit_diagonal(self) -> Array:
        """A row's slack grows like its constant's absolute sum, and so may its share of the step."""
        program = self._program
        problem = self._program.problem
        if not program.penalised.any():
            sizes = np.abs(program.constant) * ~program.on_diagonal
            sums = sum_by(program.rows, sizes, program.order) + sum_by(program.columns, sizes, program.order)
            weights = np.maximum(sums, _LEAST_WEIGHT * sums.mean() or 1.0)
            direction = np.zeros(problem.variables)
            for frames in program.frames:
                diagonal = np.arange(frames.rows.shape[1])
                direction[frames.variables[:, diagonal, diagonal]] = (
                    weights[frames.rows] / frames.slopes[:, diagonal, diagonal]
                )
            return direction
        fit = entry_projector(program.terms, self._workers, problem.A)(np.sqrt(program.multiplicity))
        target = program.on_diagonal.astype(float)
        direction = fit.solve(target, accurate=True).x
        direction += fit.solve(target - fit.image(direction), accurate=True).x
        return direction * (np.abs(direction) > _ROUNDING * largest(direction))

    def _find_interior(self) -> Array:
        program = self._program
        problem = self._program.problem
        origins = [program.restricted(np.zeros(problem.variables))]
        if len(problem.h) == len(problem.group_sizes) > 0 and (x := inside_rows(problem, self._workers)) is not None:
            origins.append(program.restricted(x))
        for origin in origins:
            reach = _FAR * np.linalg.norm(program.entries(origin)) / (largest(self.weights) or np.inf)
            for x in (origin, origin + reach * self._direction):
                is_within = (program.lower <= x).all() and (x <= program.upper).all()
                if is_within and is_definite(program.pattern.fill(program.entries(x))):
                    return x
        raise Inapplicable("no interior point is evident, and no combination of the variables adds a diagonal")

    def _path(self, x: Array) -> tuple[Array, float]:
        """The way inwards from x, and what a unit of it costs."""
        way = self._direction if self._interior is None else self._interior - x
        return way, float(self._program.problem.c @ way)

    @property
    def can_estimate(self) -> bool:
        return bool(self.weights.min() > _ROUNDING * largest(self.weights))

    def estimated_cost(self, x: Array, accuracy: float) -> float:
        """Of the radial step, by Lanczos's method, which errs on the low side and proves nothing."""
        program = self._program
        price = abs(self._path(x)[1]) or 1.0
        roots = self.weights**-0.5
        relative = program.pattern.fill(program.entries(x) * roots[program.rows] * roots[program.columns])
        return price * max(-estimate_least(relative, accuracy / price, first_steps=20, share=_ESTIMATE_SHARE), 0.0)

    def moved(self, x: Array, cost: float) -> Array:
        way, price = self._path(x)
        share = cost / price if price > 0 else 1.0
        return x + way * (share if self._interior is None else min(share, 1.0))

    def offer(self, link: Link, x: Array, cost: float) -> bool:
        """Whether the step of this cost makes x feasible."""
        moved = self.moved(x, cost)
        if link.chain.swaps_sides:  # the verifier would take the nearest semidefinite slack instead
            if not is_definite(self._program.pattern.fill(self._program.entries(moved))):
                return False
            link.offer(Point(moved))
            return True
        return link.offer(Point(moved), only_exact=True)

    def offer_any(self, link: Link, x: Array, least_cost: float) -> None:
        cost = least_cost + (2 * self.estimated_cost(x, least_cost) if self.can_estimate else 0.0)
        for _ in range(_MOST_TRIES):
            if self.offer(link, x, cost):
                return link.mark_centre(self.moved(x, 2 * cost))
            cost *= _GROWTH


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
