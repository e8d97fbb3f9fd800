"""A concave function of x: a sum of terms, each on its own cone's rows, with a linear and a quadratic part."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.criteria.affine import AffineMap
from hfsolve.criteria.protocol import Evaluation, Term, as_array
from hfsolve.linalg.arrays import Array, Matrix, Sparse
from hfsolve.runtime.costs import OVERHEAD, STREAM

# A step is taken once its slope has fallen to this share of the first.
_FLAT_ENOUGH, _MOST_TRIALS = 0.25, 50


class Part(NamedTuple):
    term: Term
    rows: AffineMap


@dataclass(frozen=True, eq=False)
class Criterion:
    """The parts, and `constant + linear.x - x'Q x / 2`."""

    parts: tuple[Part, ...]
    variables: int
    linear: Array | None = None
    Q: Sparse | None = None
    constant: float = 0.0

    @cached_property
    def seconds(self) -> float:
        """For a gradient, on a nominal core."""
        own = OVERHEAD / 3 + 10 * STREAM * self.variables + (0.0 if self.Q is None else STREAM * self.Q.nnz)
        return own + sum(OVERHEAD / 10 + term.seconds + rows.seconds for term, rows in self.parts)

    def curvature_seconds(self, columns: int) -> float:
        return sum(OVERHEAD + term.curvature_seconds(columns) for term, _ in self.parts)

    @property
    def saves_by_columns(self) -> bool:
        """Whether a gradient on a few columns is much cheaper than one on all."""
        return all(term.saves_by_rows or rows.seconds > term.seconds for term, rows in self.parts)

    @property
    def is_smoothed(self) -> bool:
        return any(term.is_smoothed for term, _ in self.parts)

    def at(self, x: Array, softness: float = 0.0) -> Tangent | None:
        """None outside the domain."""
        evaluations = []
        for term, rows in self.parts:
            if (evaluation := term.at(rows(x), softness)) is None:
                return None
            evaluations.append(evaluation)
        tangent = Tangent(self, x, softness, evaluations)
        return tangent if math.isfinite(tangent.value) else None


class Tangent:
    """The criterion near x.

    Without smoothing its value would be `attained`. `ceiling + gradient.(x' - x)` lies above that function at every x'.
    """

    def __init__(self, criterion: Criterion, x: Array, softness: float, evaluations: list[Evaluation]) -> None:
        self.criterion, self.x, self.softness, self.evaluations = criterion, x, softness, evaluations
        self._pairs = [(evaluation, part.rows) for evaluation, part in zip(evaluations, criterion.parts, strict=True)]
        self._slope, self._own_value = criterion.linear, criterion.constant
        if criterion.linear is not None:
            self._own_value += float(criterion.linear @ x)
        if criterion.Q is not None:
            image = criterion.Q @ x
            self._slope = -image if criterion.linear is None else criterion.linear - image
            self._own_value -= float(x @ image) / 2
        self.value = self._own_value + sum(evaluation.value for evaluation in evaluations)

    @property
    def attained(self) -> float:
        return self.value + sum(evaluation.shortfall for evaluation in self.evaluations)

    @property
    def ceiling(self) -> float:
        return self.value + sum(evaluation.overhang for evaluation in self.evaluations)

    @cached_property
    def gradient(self) -> Array:
        total = self._slope
        for evaluation, rows in self._pairs:
            part = rows.adjoint(evaluation.gradient)
            total = part if total is None else total + part
        return np.zeros(len(self.x)) if total is None else total

    def diagonal(self) -> Array:
        """About that of the negative Hessian."""
        Q = self.criterion.Q
        own = np.zeros(len(self.x)) if Q is None else Q.diagonal()
        return sum((rows.diagonal(evaluation.diagonal()) for evaluation, rows in self._pairs), own)

    def curvature(self) -> Array:
        """The negative Hessian."""
        Q = self.criterion.Q
        own = np.zeros((len(self.x),) * 2) if Q is None else Q.toarray()
        return sum((as_array(evaluation.curvature(rows.matrix)) for evaluation, rows in self._pairs), own)

    def split_curvature(self) -> tuple[Sparse, Sparse]:
        """P and F, such that `P + F'F` is the negative Hessian and both are small."""
        Q, variables = self.criterion.Q, len(self.x)
        P: Matrix = sp.csr_array((variables, variables)) if Q is None else Q
        roots = [sp.csr_array((0, variables))]
        for evaluation, rows in self._pairs:
            if (root := evaluation.curvature_root(rows.matrix)) is None:
                P = P + sp.csr_array(evaluation.curvature(rows.matrix))
            else:
                roots.append(sp.csr_array(root))
        return sp.csr_array((P + P.T) / 2), sp.csr_array(sp.vstack(roots))

    def on_columns(self, columns: Array, is_rough: bool = False) -> Criterion:
        """With the other variables held. The columns ascend."""
        criterion, parts = self.criterion, []
        for evaluation, (term, whole) in zip(self.evaluations, criterion.parts, strict=True):
            kept, rows = whole.on_columns(columns, self.x, term.saves_by_rows)
            parts.append(Part((kept is not None and evaluation.on_rows(kept, is_rough)) or term, rows))
        if self._slope is None:
            return Criterion(tuple(parts), len(columns), constant=criterion.constant)
        x, slope = self.x[columns], self._slope[columns]
        Q = None if criterion.Q is None else sp.csr_array(criterion.Q[columns][:, columns])
        image = np.zeros(len(x)) if Q is None else Q @ x
        return Criterion(tuple(parts), len(columns), slope + image, Q, self._own_value - float((slope + image / 2) @ x))

    def towards(self, goal: Array) -> tuple[Tangent, float]:
        """About the best point on the way there, and its share of the way. It goes by slopes, which outlast values."""
        step = goal - self.x
        low, high, best = 0.0, 1.0, self
        if not (first := float(self.gradient @ step)) > 0:
            return self, 0.0
        length = 1.0
        for _ in range(_MOST_TRIALS):
            there = self.criterion.at(goal if length == 1 else self.x + length * step, self.softness)
            slope = -np.inf if there is None else float(there.gradient @ step)
            if there is not None and (slope >= 0 or (slope > -_FLAT_ENOUGH * first and there.value >= self.value)):
                low, best = length, there
                if length == 1 or slope < _FLAT_ENOUGH * first:
                    break
            else:
                high = length
            if high - low < 0.05 * min(high, max(1 - low, 0.1)):
                break
            length = (low + high) / 2 if low or high > 0.2 else high / 4
        return best, low
