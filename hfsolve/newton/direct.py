"""The Newton system of a sparse program, by one factorisation for each scaling W."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.product import Product, ProductScaling
from hfsolve.cones.protocol import Constraint, DenseCone, LowRankScaling, RowScaling
from hfsolve.linalg.arrays import Array, Sparse, join, largest
from hfsolve.linalg.kkt.dense_system import DenseSystem
from hfsolve.linalg.kkt.sparse_system import KktSettings, SparseSystem
from hfsolve.linalg.kkt.woodbury import Factor, LargeCones, WoodburyFactor
from hfsolve.linalg.schur.metric import Cliques, LowRankTerm, RowMetric
from hfsolve.newton.protocol import Solution
from hfsolve.programs.conic import ConicProgram, HyperbolicProgram
from hfsolve.runtime.workers import Workers

# A system is factored densely up to this size, or when DENSE_SHARE of it is filled before any elimination.
_SMALL_SYSTEM, DENSE_SHARE = 150, 0.1
# From this size on a dense factorisation gains from more BLAS threads.
THREADED_SYSTEM = 1500
_BLOWN_UP = 100.0


System = DenseSystem | SparseSystem


class Projector:
    """What all projections of one program share: the sparsity analysis."""

    def __init__(
        self,
        program: HyperbolicProgram,
        workers: Workers,
        keep_equations: bool = True,
        P: Sparse | None = None,
        kkt_settings: KktSettings | None = None,
    ) -> None:
        """With `keep_equations`, even quick solves satisfy `A x = 0` to rounding. P is added to each normal matrix."""
        self.P = P
        self._kkt_settings = kkt_settings or KktSettings()
        self.program = program
        self._workers = workers
        self._always_refine = keep_equations and len(program.b) > 0
        parts = list(program.cone.parts())
        self._low_rank = {
            index: program.operator[rows].T
            for index, (cone, rows) in enumerate(parts)
            if getattr(cone, "has_low_rank_metric", False)
        }
        self._gram_builders = {
            index: cone.gram_builder(program.operator[rows], workers)
            for index, (cone, rows) in enumerate(parts)
            if isinstance(cone, DenseCone) and index not in self._low_rank
        }
        by_rows = [(index, *part) for index, part in enumerate(parts) if index not in self._gram_builders]
        self._rows = join([np.arange(rows.start, rows.stop) for _, _, rows in by_rows], np.int64)
        sizes = [
            np.ones(cone.size, np.int64) if index in self._low_rank else cast(Constraint, cone).group_sizes()
            for index, cone, _ in by_rows
        ]
        self._group_sizes = join(sizes, np.int64)
        self._large_cones: LargeCones | None = None
        self._system: System | None = None

    def _choose_system(self, cliques: list[Cliques]) -> System:
        equations = self.program.A
        rows = self.program.operator[self._rows]
        size = sum(equations.shape)
        filled = (
            sum(part.gram.size for part in cliques)
            + 2 * equations.nnz
            + rows.nnz
            + (0 if self.P is None else self.P.nnz)
        )
        if cliques or self._low_rank:
            dense = size <= _SMALL_SYSTEM or filled >= DENSE_SHARE * size * size
        else:  # the sparse form is the more accurate one, so it is left only for much speed
            dense = size > _SMALL_SYSTEM and filled >= 4 * DENSE_SHARE * size * size and len(self._rows) < 50 * size
        if dense:
            return DenseSystem(equations, rows, self._group_sizes, self.P)
        group_sizes = self._group_sizes
        if self._low_rank:
            self._large_cones = LargeCones(rows, group_sizes)
            group_sizes = self._large_cones.group_sizes
        return SparseSystem(equations, rows, group_sizes, self._always_refine, self.P, self._kkt_settings)

    def update(self, scaling: ProductScaling) -> Projection:
        """An earlier projection of this projector must no longer be used."""
        vars(self).pop("latest", None)  # so that two dense factors are never held at once
        cliques: list[Cliques] = []
        metrics = []
        terms = []
        for index, part in enumerate(scaling.scalings):
            if index in self._gram_builders:
                cliques += self._gram_builders[index](part)
            elif index in self._low_rank:
                metric, term = cast(LowRankScaling, part).low_rank_metric()
                metrics.append(metric)
                terms.append(LowRankTerm(np.array([self._low_rank[index] @ row for row in term.rows]), term.weights))
            else:
                metrics.append(cast(RowScaling, part).row_metric())
        if self._system is None:
            self._system = self._choose_system(cliques)
        metric = RowMetric.join(metrics)
        # A term of low rank couples rows that the system has kept apart, so they take no right side of their own.
        kept = self._system.kept_rows[: 0 if terms else None]
        with self._workers.all_blas(
            isinstance(self._system, DenseSystem) and len(self.program.c) >= THREADED_SYSTEM, owner="scipy"
        ):
            factor = self._factor(self._system, metric, cliques, terms)
        self.latest = Projection(self.program, scaling, factor, self._rows[kept], metric.factor[kept])
        return self.latest

    def _factor(self, system: System, metric: RowMetric, cliques: list[Cliques], terms: list[LowRankTerm]) -> Factor:
        if self._large_cones is None:
            everything = np.arange(len(self.program.c))[None]
            dense = [Cliques(everything, (rows.T @ weights @ rows)[None]) for rows, weights in terms]
            return system.factor(metric, cliques + dense)
        metric, more = self._large_cones.split(metric)
        return WoodburyFactor(system.factor(metric, cliques), terms + more, sum(self.program.A.shape))


class Projection:
    def __init__(
        self, program: HyperbolicProgram, scaling: ProductScaling, factor: Factor, kept_rows: Array, kept_scale: Array
    ) -> None:
        self.program = program
        self.scaling = scaling
        self._factor = factor
        self._kept_rows = kept_rows
        self._kept_scale = kept_scale

    def image(self, x: Array) -> Array:
        return self.scaling.apply(self.program.operator @ x)

    def pull_back(self, covector: Array) -> Array:
        return self.program.adjoint @ self.scaling.adjoint(covector)

    def solve(
        self,
        rhs_z: Array | None = None,
        rhs_x: Array | None = None,
        rhs_y: Array | None = None,
        accurate: bool = False,
        tolerance: float = 0.0,
    ) -> Solution:
        equations, variables = self.program.A.shape
        right = np.zeros(variables + equations + len(self._kept_rows))
        if rhs_z is not None:
            covector = self.scaling.adjoint(rhs_z)
            if len(self._kept_rows):
                right[variables + equations :] = self._kept_scale * self._on_kept_rows("undo", rhs_z)
                covector[self._kept_rows] = 0.0
            right[:variables] = self.program.adjoint @ covector
        if rhs_x is not None:
            right[:variables] += rhs_x
        if rhs_y is not None:
            right[variables : variables + equations] = rhs_y
        solution = self._factor.solve(right, accurate)
        x, multipliers, on_kept_rows = np.split(solution[: len(right)], [variables, variables + equations])
        return Solution(x, multipliers, partial(self._residual, rhs_z, x, on_kept_rows))

    def contradictions(self) -> tuple[Array | None, Array | None]:
        """Where a side's equations contradict each other, the regularised solve blows up along the proof of it."""

        def blown_up(solve: Callable[[Array], Array], data: Array) -> Array | None:
            if not largest(ray := solve(data)) > _BLOWN_UP * largest(data):
                return None
            for _ in range(2):  # this leaves nothing else
                ray = solve(ray / largest(ray))
            return np.sign(data @ ray) * ray

        y = blown_up(lambda rhs_y: self.solve(rhs_y=rhs_y).multipliers, self.program.b)
        return y, blown_up(lambda rhs_x: self.solve(rhs_x=rhs_x).x, -self.program.c)

    def _residual(self, rhs_z: Array | None, x: Array, on_kept_rows: Array) -> Array:
        """`rhs_z - W G x`, taken from the solve itself where it can be: that keeps the dual equations accurate."""
        residual = (0.0 if rhs_z is None else rhs_z) - self.image(x)
        if len(self._kept_rows):
            unscaled = np.zeros(len(residual))
            unscaled[self._kept_rows] = -self._kept_scale * on_kept_rows
            residual[self._kept_rows] = self._on_kept_rows("undo_adjoint", unscaled)
        return residual

    def _on_kept_rows(self, name: str, vector: Array) -> Array:
        """One of the scaling's maps, without the work for the dense cones, which keep no rows."""
        image = np.empty(len(vector))
        for part, rows in zip(self.scaling.scalings, self.scaling.cone.slices, strict=True):
            if hasattr(part, "row_metric"):
                image[rows] = getattr(part, name)(vector[rows])
        return image[self._kept_rows]


def entry_projector(coefficients: Sparse, workers: Workers, A: Sparse | None = None) -> Callable[[Array], Projection]:
    """From a weight for each row to least squares with those weights, subject to `A x = 0`."""
    cone = Product([Nonnegative(coefficients.shape[0])])
    variables = coefficients.shape[1]
    A = sp.csr_array((0, variables)) if A is None else A
    projector = Projector(
        ConicProgram(np.zeros(variables), 0.0, A, np.zeros(A.shape[0]), coefficients, cone.identity(), cone),
        workers,
    )
    return lambda weights: projector.update(cone.scaling(1 / weights))
