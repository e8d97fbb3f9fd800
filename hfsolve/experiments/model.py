"""A design problem in numbers, and the conic problem that relaxes it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.criteria.choice import least_eigenvalue_of
from hfsolve.experiments.limits import Limit
from hfsolve.linalg.arrays import Array, Matrix, Sparse, join, selection, stack, widened
from hfsolve.model.problem import Problem

CRITERIA = ("D", "A", "I", "c", "E")
# Against its terms: by how much rounding may take a sum past its limit.
_ROUNDING = 1e-12
# A Ritz value lies above the eigenvalue. These shares of it are taken off in turn, until the matrix is definite.
_RITZ_ERRORS = (1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 0.1, 0.5)


@dataclass(frozen=True, eq=False)
class Model:
    """Choose counts of the trials, between 0 and `caps`, that add up to `total`.

    Each of the `draws` has a regressor for each row, and `trial_of_row` groups the rows. The information matrix of a
    draw adds up those of the counts, the `fixed` runs and the `prior`'s rows. The criterion is a mean over the draws.
    `target` has vectors and weights for the K of `trace(K M^-1)` or `M - t K`; for the criterion I those are the rows.
    """

    draws: list[Matrix]
    trial_of_row: Array
    fixed: Array
    caps: Array
    limits: list[Limit]
    total: float
    criterion: str
    prior: Array | None = None
    target: tuple[Matrix, Array] | None = None

    @property
    def trials(self) -> int:
        return len(self.fixed)

    @property
    def order(self) -> int:
        return int(self.draws[0].shape[1])

    @property
    def has_single_rows(self) -> bool:
        return self.trials == len(self.trial_of_row)

    @cached_property
    def _more_rows(self) -> tuple[list[Matrix], Array, Array]:
        """The vectors that follow the regressors; and for all, the weights without any counts, and those of K."""
        rows, priors = len(self.trial_of_row), 0 if self.prior is None else len(self.prior)
        vectors, weights = self.target or (None, np.zeros(0))
        held = join([self.fixed[self.trial_of_row], np.ones(priors), np.zeros(len(weights))])
        target = join([np.full(rows, (self.criterion == "I") / rows), np.zeros(priors), weights])
        return [part for part in (self.prior, vectors) if part is not None], held, target

    @property
    def target_weights(self) -> Array:
        return self._more_rows[2]

    def weights(self, counts: Array) -> Array:
        """Of each cone's vectors."""
        weights = self._more_rows[1].copy()
        weights[: len(self.trial_of_row)] += counts[self.trial_of_row]
        return weights

    @cached_property
    def cones(self) -> list[Any]:
        share, more = 1 / len(self.draws), self._more_rows[0]
        terms: dict[str, Any] = {"log_weight": share / self.order} if self.criterion == "D" else {}
        if self.criterion in "AIc":
            terms = {"inverse_weights": share * self.target_weights}

        def vectors(draw: Matrix) -> Matrix:
            if sp.issparse(draw):
                return stack([draw, *map(sp.csr_array, more)])
            return np.vstack([draw, *more]) if more else draw

        return [cones.Determinant(vectors(draw), **terms) for draw in self.draws]

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """The limits' values, one row for each, and their low and high ends."""
        values = np.reshape([limit.values for limit in self.limits], (-1, self.trials))
        return values, np.array([limit.low for limit in self.limits]), np.array([limit.high for limit in self.limits])

    @cached_property
    def tolerances(self) -> Array:
        return _ROUNDING * self.total * np.abs(self.rows[0]).max(axis=1)

    def keeps_limits(self, counts: Array) -> bool:
        values, low, high = self.rows
        return bool(((values @ counts >= low - self.tolerances) & (values @ counts <= high + self.tolerances)).all())

    def polytope(self, extra: int = 0) -> dict[str, Any]:
        """The arguments of a `Problem` that say which weights are allowed, with so many more variables."""
        values, low, high = self.rows
        is_equal, capped = low == high, np.flatnonzero(self.caps < np.inf)
        floors, ceilings = (np.isfinite(end) & ~is_equal for end in (low, high))
        general: Sparse = sp.csr_array(np.r_[values[floors], -values[ceilings]])
        parts = [sp.eye_array(self.trials, format="csr"), -selection(capped, self.trials), general]
        return {
            "A": widened(np.r_[np.ones((1, self.trials)), values[is_equal]], extra),
            "b": np.r_[self.total, low[is_equal]],
            "G": widened(stack(parts), extra),
            "h": join([np.zeros(self.trials), self.caps[capped], -low[floors], high[ceilings]]),
            "cones": [cones.Nonnegative(part.shape[0]) for part in parts if part.shape[0]],
        }

    @cached_property
    def problem(self) -> Problem:
        """Under E, each draw's least eigenvalue is one more variable."""
        extra = len(self.draws) * (self.criterion == "E")
        fields, held = self.polytope(extra), self._more_rows[1]
        spread = stack(
            [selection(self.trial_of_row, self.trials), sp.csr_array((len(held) - len(self.trial_of_row), self.trials))]
        )
        maps = [spread] * len(self.draws)
        if extra:
            maps = [
                sp.hstack([spread, sp.csr_array(-self.target_weights[:, None]) @ row[None]]) for row in np.eye(extra)
            ]
        fields["G"], fields["h"] = (
            stack([fields["G"], *map(sp.csr_array, maps)]),
            join([fields["h"], *[held] * len(maps)]),
        )
        fields["cones"] += self.cones
        c = np.r_[np.zeros(self.trials), np.ones(extra) / len(self.draws)]
        return Problem(c, **fields, sense="max" if self.criterion in "DE" else "min", no_bound=np.inf)

    @cached_property
    def _eigenvalues(self) -> list[Any]:
        return [least_eigenvalue_of(cone, self.target_weights) for cone in self.cones]

    def least_eigenvalues(self, counts: Array, confirmed: bool = False) -> list[float]:
        """For each draw; 0 where M is singular. Those that are `confirmed` by a factorisation are not too high."""
        weights, found = self.weights(counts), []
        for cone, term in zip(self.cones, self._eigenvalues, strict=True):
            least = 0.0
            for share in (0.0, 1e-3, 1e-7)[: 2 + confirmed]:
                evaluation = term.at(weights, share * least)
                least = 0.0 if evaluation is None else evaluation.value + evaluation.smoothing_error
            if confirmed:
                lower = (least * (1 - error) for error in _RITZ_ERRORS)
                least = next((value for value in lower if cone.is_interior(weights - value * self.target_weights)), 0.0)
            found.append(least)
        return found

    def merit(self, counts: Array) -> float:
        """The criterion, with the sign that makes more better. It is minus infinity where M is singular."""
        if self.criterion == "E":
            return float(np.mean(least)) if min(least := self.least_eigenvalues(counts)) > 0 else -np.inf
        return -self.problem.sign * self.problem.objective(counts)

    def efficiency(self, value: float, bound: float) -> float:
        """Of a design with this value, against one that reaches the bound."""
        ratio = (
            np.exp(value - bound)
            if self.criterion == "D"
            else value / bound
            if self.criterion == "E"
            else bound / value
        )
        return float(min(max(ratio, 0.0), 1.0))
