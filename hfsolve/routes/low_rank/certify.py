"""The radial step on a sparse slack: move the multipliers towards an interior point until the verifier proves them."""

from __future__ import annotations

import numpy as np

from hfsolve.feasibility.directions import fitted_direction, inside_rows, row_weights
from hfsolve.feasibility.inward import step_at_cost
from hfsolve.linalg.arrays import Array, largest, sum_by
from hfsolve.linalg.spectra.definiteness import is_definite
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.model.result import Point
from hfsolve.newton.direct import entry_projector
from hfsolve.routes.low_rank.factored import FactorEquations
from hfsolve.runtime.workers import Workers
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Inapplicable

# A share this small of the largest is rounding.
_NEGLIGIBLE_SHARE = 1e-10
# The interior point lies this many times as far along the direction as its slack needs.
_FAR = 100.0
# Where any feasible point will do, the step grows by this factor, so many times.
_GROWTH, _MOST_TRIES = 4.0, 30
# The cost of a step is estimated to about this share.
_ESTIMATE_SHARE = 0.07


class Certifier:
    """A step goes along `direction`, which adds the diagonal `weights` to the slack; else towards an interior point."""

    def __init__(self, program: FactorEquations, workers: Workers) -> None:
        self._program = program
        self._workers = workers
        problem = program.problem
        direction = self._fit_diagonal()
        added = program.terms @ direction
        self.weights = sum_by(program.rows, added * program.on_diagonal, program.order)
        top = largest(self.weights)
        if not (
            largest(added[~program.on_diagonal]) <= _NEGLIGIBLE_SHARE * top
            and self.weights.min() >= -_NEGLIGIBLE_SHARE * top
        ):
            direction = 0 * direction
            self.weights = 0 * self.weights
        self._direction = direction
        self._interior: Array | None = None
        tightens = ((direction < 0) & np.isfinite(program.lower)) | ((direction > 0) & np.isfinite(program.upper))
        if tightens.any() or not problem.c @ direction > 0:
            self._interior = self._find_interior()
            self.weights = sum_by(program.rows, program.entries(self._interior) * program.on_diagonal, program.order)

    def _fit_diagonal(self) -> Array:
        """Where the dual's only constraints fix blocks of its diagonal, each row's share of the step is free."""
        program = self._program
        problem = self._program.problem
        if not program.penalised.any():
            weights = row_weights(program.whole)
            direction = np.zeros(problem.variables)
            for stiefel_blocks in program.stiefel_blocks:
                diagonal = np.arange(stiefel_blocks.rows.shape[1])
                direction[stiefel_blocks.variables[:, diagonal, diagonal]] = (
                    weights[stiefel_blocks.rows] / stiefel_blocks.slopes[:, diagonal, diagonal]
                )
            return direction
        fit = entry_projector(program.terms, self._workers, problem.A)(np.sqrt(program.multiplicity))
        direction = fitted_direction(fit, program.on_diagonal.astype(float))
        return direction * (np.abs(direction) > _NEGLIGIBLE_SHARE * largest(direction))

    def _find_interior(self) -> Array:
        program = self._program
        problem = self._program.problem
        origins = [program.restricted(np.zeros(problem.variables))]
        if len(problem.h) == len(problem.group_sizes) > 0 and (x := inside_rows(problem, self._workers)) is not None:
            origins.append(program.restricted(x))
        for origin in origins:
            distance = _FAR * np.linalg.norm(program.entries(origin)) / (largest(self.weights) or np.inf)
            for x in (origin, origin + distance * self._direction):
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
        return bool(self.weights.min() > _NEGLIGIBLE_SHARE * largest(self.weights))

    def estimated_cost(self, x: Array, accuracy: float) -> float:
        """Of the radial step, by Lanczos's method, which errs on the low side and proves nothing."""
        program = self._program
        price = abs(self._path(x)[1]) or 1.0
        roots = self.weights**-0.5
        relative = program.pattern.fill(program.entries(x) * roots[program.rows] * roots[program.columns])
        return price * max(-estimate_least(relative, accuracy / price, first_steps=20, share=_ESTIMATE_SHARE), 0.0)

    def moved(self, x: Array, cost: float) -> Array:
        way, price = self._path(x)
        longest = np.inf if self._interior is None and price > 0 else 1.0
        return step_at_cost(x, way, price, cost, longest)

    def submit(self, context: SolverContext, x: Array, cost: float) -> bool:
        """Whether the step of this cost makes x feasible."""
        moved = self.moved(x, cost)
        if context.chain.swaps_sides:  # the verifier would take the nearest semidefinite slack instead
            if not is_definite(self._program.pattern.fill(self._program.entries(moved))):
                return False
            context.submit(Point(moved))
            return True
        return context.submit(Point(moved), only_exact=True)

    def submit_any(self, context: SolverContext, x: Array, least_cost: float) -> None:
        cost = least_cost + (2 * self.estimated_cost(x, least_cost) if self.can_estimate else 0.0)
        for _ in range(_MOST_TRIES):
            if self.submit(context, x, cost):
                return context.mark_centre(self.moved(x, 2 * cost))
            cost *= _GROWTH
