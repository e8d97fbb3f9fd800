"""Measure a point of either side against the sizes that its problem has."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, join, largest, max_by
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.verify import proofs, to_rounding
from hfsolve.verify.checks import FEASIBILITY, DualCheck, PrimalCheck
from hfsolve.verify.gap import ObjectiveSize
from hfsolve.verify.row_units import RowUnits
from hfsolve.verify.rows import Rows, with_witnessed
from hfsolve.verify.scale_estimates import ScaleEstimates
from hfsolve.verify.spectral_coordinates import SpectralCoordinates

# A constant is a margin that someone meant, down to this share of its row's size by the data.
_LEAST_MARGIN = 1e-6
# A row's terms excuse a violation only up to this many times that size.
_MOST_TERMS = 1e6
# No violation may swallow its row's constant: the scale is at most this multiple of it, or this share of the terms.
_CONSTANT_MULTIPLE, _LEAST_TERM_SHARE = 1e4, 1e-4
# An absolute tolerance cannot be held below rounding, which at this share of a row's size it reaches.
_ROUNDING_SHARE = 1e-6
# Plain coordinates lose an ill-conditioned cone's small spectral value beyond this ratio.
_MOST_CONDITION = 1e6
# Against a linear row's terms: a violation that rounding can explain.
_TERM_ROUNDING = 1e-12
# The same for a dual equation, whose terms are sums over factors. No solver can meet it more closely.
_DUAL_ROUNDING = 1e-14
# A matrix's row that outgrows its size by more than this is held to a tolerance that much tighter, and beyond the
# square of this so are all its rows.
_HARMLESS_GROWTH, _ENTRY_ERROR = 100.0, 4e-16


def lanczos_note(primal: PrimalCheck) -> str:
    return "" if primal.proved else "Lanczos's method decided semidefiniteness, with a chance of error below 1e-12"


def _scale(constant: Array, terms: Array, size: Array, absolute: Array | float) -> Array:
    """What a violation is measured against: the row's own size, or the `absolute` scale where that is smaller."""
    has_constant = constant > 0
    own = np.where(has_constant, np.maximum(constant, _LEAST_MARGIN * size), size)
    own += np.minimum(terms, _MOST_TERMS * size)
    unswallowed = np.maximum(_CONSTANT_MULTIPLE * constant, _LEAST_TERM_SHARE * own)
    own = np.where(has_constant, np.minimum(own, unswallowed), own)
    return np.minimum(own, np.maximum(absolute, _ROUNDING_SHARE * np.minimum(terms, size)))


class Verifier:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective_size = ObjectiveSize(problem, lambda: self.sizes.objective)

    @cached_property
    def units(self) -> RowUnits:
        return RowUnits(self.problem.without_terms() if self.problem.has_terms else self.problem)

    @cached_property
    def coordinates(self) -> SpectralCoordinates:
        return SpectralCoordinates(self.units.problem)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.coordinates.problem)

    @cached_property
    def sizes(self) -> ScaleEstimates:
        return ScaleEstimates(self.rows)

    @cached_property
    def _cost(self) -> Array:
        return self.problem.sign * self.problem.c

    @cached_property
    def of_interior(self) -> Verifier:
        """With terms, a proof of infeasibility is one for this problem, and a ray one for the next."""
        from hfsolve.model.auxiliary import interior_problem  # other problems need not load the criteria

        return Verifier(interior_problem(self.problem))

    @cached_property
    def of_growth(self) -> Verifier:
        from hfsolve.model.auxiliary import growth_problem

        return Verifier(growth_problem(self.problem))

    def turned(self, dual: Dual) -> Dual:
        """The same multipliers, for `rows`."""
        return self.coordinates.turned(self.units.scaled(dual))

    def restored(self, dual: Dual) -> Dual:
        return self.units.scaled(self.coordinates.restored(dual), -1)

    @cached_property
    def _constants(self) -> Array:
        return self.rows.on_scaling_groups(np.abs(self.rows.constant))

    @cached_property
    def _is_linear(self) -> Array:
        """For each scaling group."""
        rows = self.rows
        return (np.bincount(rows.group_of_row, minlength=rows.groups) == 1)[rows.cone_of_scaling_group]

    @cached_property
    def _slack_sizes(self) -> Array:
        primal = self.sizes.primal
        return np.maximum(primal.scaling_groups, self.rows.on_scaling_groups(self.rows.absolute @ primal.columns))

    @cached_property
    def _column_sizes(self) -> Array:
        dual = self.sizes.dual
        return np.maximum(dual.columns, self.rows.absolute_transposed @ self.rows.on_rows(dual.scaling_groups))

    def _absolute_scale(self, terms: Array) -> Array:
        """For each group, `1 + the largest constant`; or its own terms, so that one huge constant excuses no other."""
        problem = self.units.problem
        rows = self.rows
        ceiling = max(largest(problem.b), largest(problem.h))
        scale = 1 + np.minimum(max_by(rows.group_of_row, terms, rows.groups), ceiling)
        scale[rows.cone_groups.stop :] = 1 + largest(problem.matrices.constant)
        return scale

    def primal(self, x: Array, only_whether: bool = False) -> PrimalCheck:
        """With `only_whether`, no time is spent on how far outside its cone a large block lies."""
        is_finite = bool(np.isfinite(x).all())
        objective = self.problem.objective(x) if is_finite else np.nan
        if self.problem.has_criteria and np.isfinite(objective):
            if (plain := to_rounding.primal(self.problem, x, objective)) is not None:
                return plain
            is_finite = not only_whether
        if not is_finite or (self.problem.has_terms and not np.isfinite(objective)):
            return PrimalCheck(x, objective, np.inf, np.inf, np.inf, np.zeros(0))
        rows = self.rows
        values = rows.matrix @ x + rows.constant
        terms = rows.absolute @ np.abs(x) + np.abs(rows.constant)
        absolute = self._absolute_scale(terms)[rows.cone_of_scaling_group]
        scaling_group_terms = rows.on_scaling_groups(terms)
        scale = _scale(self._constants, scaling_group_terms, self._slack_sizes, absolute)
        if any(isinstance(cone, SecondOrder) for cone in rows.problem.cones):
            ratio = np.minimum(rows.condition(values[rows.in_cones]), _MOST_CONDITION)[rows.cone_of_scaling_group]
            scale = np.where(ratio > 1, np.minimum(scale, (self._slack_sizes + scaling_group_terms) / ratio), scale)
        if len(matrices := self.problem.matrices):
            # A matrix with no feasible point can come ever nearer to one as it grows, until rounding hides the rest.
            own = slice(rows.scaling_groups - matrices.orders.sum(), None)
            blocks = np.repeat(np.arange(len(matrices)), matrices.orders)
            by_row = scaling_group_terms[own] / self._slack_sizes[own] / _HARMLESS_GROWTH
            growth = _HARMLESS_GROWTH * max_by(blocks, by_row, len(matrices))
            scale[own] /= np.maximum(np.maximum(by_row, growth[blocks] / _HARMLESS_GROWTH**2), 1.0)
            is_large = (growth > _MOST_TERMS)[matrices.block] & (matrices.row == matrices.column)
            values[rows.in_matrices] -= _ENTRY_ERROR * terms[rows.in_matrices] * is_large
        errors, proved = rows.violation(values, rows.on_rows(scale), only_whether)
        violations = errors[rows.cone_of_scaling_group] * scale
        outside = largest(errors[rows.cone_groups.start :])
        excused = FEASIBILITY * (1 + self._constants) + _TERM_ROUNDING * scaling_group_terms
        is_plain = bool((violations <= excused)[self._is_linear].all())
        return PrimalCheck(
            x, objective, largest(errors), outside, largest(violations / absolute), violations, proved, is_plain
        )

    def dual(self, dual: Dual) -> DualCheck:
        """DIMACS errors 1 and 2, and each equation and cone against its own size."""
        if self.problem.has_criteria and (plain := to_rounding.dual(self.problem, dual, self._weights)) is not None:
            return plain
        rows, problem = self.rows, self.problem
        witnessed = with_witnessed(rows.problem, self.turned(dual))
        turned = witnessed or self.turned(dual)
        multipliers, weights = rows.multipliers(turned), rows.multiplier_sizes(turned)
        # The objective lies above its tangent plane, so a bound on that is a bound on it.
        if (plane := to_rounding.tangent_plane(problem, dual.tangent)) is None:
            return DualCheck(dual, np.nan, np.inf, np.inf, np.zeros(problem.variables), weights)
        gradient, bound = problem.sign * plane[0], plane[1] - problem.sign * float(rows.constant @ multipliers)
        curvature_terms, column_sizes = np.zeros(len(self._cost)), self._column_sizes
        if dual.tangent is not None and problem.P is not None:
            curvature_terms = self.sizes.curvature @ np.abs(dual.tangent)
        if dual.tangent is not None and problem.has_terms and (tangent := problem.terms.at(dual.tangent)):
            curvature_terms = curvature_terms + tangent.gradient_terms()
            column_sizes = np.maximum(column_sizes, curvature_terms)
        equations = np.abs(rows.transposed @ multipliers - gradient)
        if witnessed is None:
            return DualCheck(dual, bound, np.inf, np.inf, equations, weights)

        costs = np.abs(self._cost)
        ceiling = max(largest(self._cost), largest(gradient))
        terms = rows.absolute_transposed @ rows.on_rows(weights) + costs + curvature_terms
        absolute = 1 + np.minimum(terms, ceiling)
        scale = _scale(costs, terms, column_sizes, np.maximum(absolute, _DUAL_ROUNDING / FEASIBILITY * terms))
        cone_scale = _scale(np.zeros(rows.scaling_groups), weights, self.sizes.dual.scaling_groups, 1 + ceiling)
        outside = rows.dual_violation(turned.z, rows.on_rows(cone_scale)[rows.in_cones])
        overall = np.linalg.norm(equations / np.maximum(scale, 1 + ceiling))
        residual = largest(join([np.array([overall]), equations / scale, outside]))
        strictly = max(float(np.linalg.norm(equations)) / (1 + ceiling), largest(equations / absolute))
        if turned.witnesses:
            dual = self.restored(turned)
        return DualCheck(dual, bound, residual, strictly, equations, weights)

    def _weights(self, dual: Dual) -> Array:
        return self.rows.multiplier_sizes(self.turned(dual))

    def improvement(self, dual: Dual) -> float:
        """`b.y - h.z - <H, Y>`."""
        return -float(self.rows.constant @ self.rows.multipliers(self.turned(dual)))

    @staticmethod
    def residual_effect(primal: PrimalCheck, dual: DualCheck) -> float:
        """To first order, how far the two points' residuals may have moved objective and bound."""
        of_violations = dual.weights @ primal.violations if len(primal.violations) else 0.0
        return float(of_violations + np.abs(primal.x) @ dual.equations)

    def charged_bound(self, primal: PrimalCheck | None, dual: DualCheck) -> float:
        """The dual's value less its residuals' effect at x, and never past the objective of a feasible x."""
        if primal is None or not primal.feasible:
            return dual.bound
        sign = self.problem.sign
        return sign * min(sign * dual.bound - float(np.abs(primal.x) @ dual.equations), sign * primal.objective)

    def farkas_error(self, dual: Dual) -> float | None:
        """The relative error of a proof of infeasibility, or None if it is no proof."""
        if self.problem.has_terms:
            from hfsolve.model.auxiliary import for_interior_problem

            if self.rank_deficiency(dual):
                return 0.0
            return self.of_interior.farkas_error(for_interior_problem(self.problem, dual)) if dual.z.any() else None
        return proofs.farkas_error(self.rows, self.sizes, self.turned(dual))

    def rank_deficiency(self, dual: Dual) -> str:
        """What multipliers of the linear rows alone, or none, show of a determinant's rank."""
        from hfsolve.model.auxiliary import bounds_problem, for_interior_problem, rank_deficiency

        problem = self.problem
        if dual.z[~problem.is_linear_row].any() or not (found := rank_deficiency(problem, dual)):
            return ""
        if not dual.z.any():
            return found
        bounds = bounds_problem(problem)
        linear = for_interior_problem(bounds, Dual(dual.y, dual.z[problem.is_linear_row]))
        return found if Verifier(bounds).of_interior.farkas_error(linear) is not None else ""

    def ray_error(self, ray: Array) -> float | None:
        """The relative error of an improving direction of the feasible set, or None if it is none."""
        if self.problem.has_terms:
            return self.of_growth.ray_error(ray)
        return proofs.ray_error(self.rows, self.sizes, ray)
