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

# A step is taken once its slope has fallen to this share of its mean.
_FLAT_ENOUGH, _MOST_TRIALS = 0.25, 50
# It goes at most this share of the way to the domain's edge.
_FRACTION = 0.9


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
        self.own_slope, self._own_value = criterion.linear, criterion.constant
        if criterion.linear is not None:
            self._own_value += float(criterion.linear @ x)
        if criterion.Q is not None:
            image = criterion.Q @ x
            self.own_slope = -image if criterion.linear is None else criterion.linear - image
            self._own_value -= float(x @ image) / 2
        self.value = self._own_value + sum(evaluation.value for evaluation in evaluations)

    @property
    def attained(self) -> float:
        return self.value + sum(evaluation.smoothing_error for evaluation in self.evaluations)

    @property
    def ceiling(self) -> float:
        return self.value + sum(evaluation.plane_offset for evaluation in self.evaluations)

    @cached_property
    def gradient(self) -> Array:
        total = self.own_slope
        for evaluation, rows in self._pairs:
            part = rows.adjoint(evaluation.gradient)
            total = part if total is None else total + part
        return np.zeros(len(self.x)) if total is None else total

    def recall(self) -> None:
        """After a step that is taken back."""
        for evaluation in self.evaluations:
            evaluation.recall()

    def gradient_terms(self) -> Array:
        """The sizes of what the parts add up to their gradient. At an interior optimum the sum is zero."""
        total: Array = sum(np.abs(evaluation.gradient) @ abs(rows.matrix) for evaluation, rows in self._pairs)  # type: ignore[assignment]
        return total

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
        if self.own_slope is None:
            return Criterion(tuple(parts), len(columns), constant=criterion.constant)
        x, slope = self.x[columns], self.own_slope[columns]
        Q = None if criterion.Q is None else sp.csr_array(criterion.Q[columns][:, columns])
        image = np.zeros(len(x)) if Q is None else Q @ x
        return Criterion(tuple(parts), len(columns), slope + image, Q, self._own_value - float((slope + image / 2) @ x))

    def towards(self, goal: Array) -> tuple[Tangent, float]:
        """About the best point on the way there, and its share of the way. It goes by slopes, which outlast values."""
        line = _Line(self, goal - self.x)
        if not (first := float(self.gradient @ line.step)) > 0:
            return self, 0.0
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(_MOST_TRIALS):
            gain, slope = line.at(length)
            if slope >= 0 or (slope > -_FLAT_ENOUGH * first and gain >= 0):
                low = length
                if length == 1 or slope * length < _FLAT_ENOUGH * gain or slope < 0:
                    break
            else:
                high = length
            if high - low < 0.1 * min(high, max(1 - low, 0.1)):
                break
            length = (low + high) / 2 if low or high > 0.2 else high / 4
        there = self.criterion.at(goal if low == 1 else self.x + low * line.step, self.softness) if low else None
        return (self, 0.0) if there is None else (there, low)


class _Line:
    """The criterion along a step. Each part's rows are mapped once, which can be most of a gradient's cost."""

    def __init__(self, start: Tangent, step: Array) -> None:
        criterion, self.step, self._softness = start.criterion, step, start.softness
        self._parts = [(term, rows(start.x), rows.linear(step)) for term, rows in criterion.parts]
        self._value = sum(evaluation.value for evaluation in start.evaluations)
        self._slope = 0.0 if start.own_slope is None else float(start.own_slope @ step)
        self._curvature = 0.0 if criterion.Q is None else float(step @ (criterion.Q @ step))

    def at(self, length: float) -> tuple[float, float]:
        """The gain and the slope. Near the domain's edge neither counts: Newton's method returns from there slowly."""
        gain, slope = length * (self._slope - length * self._curvature / 2), self._slope - length * self._curvature
        for term, s, ds in self._parts:
            is_clear = term.is_smoothed or term.at(s + length / _FRACTION * ds, self._softness) is not None
            if not is_clear or (evaluation := term.at(s + length * ds, self._softness)) is None:
                return -math.inf, -math.inf
            gain, slope = gain + evaluation.value, slope + float(evaluation.gradient @ ds)
        return gain - self._value, slope
