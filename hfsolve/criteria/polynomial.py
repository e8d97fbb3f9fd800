"""The terms of any hyperbolic polynomial, from its jets; and a barrier that fades with the gap."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hfsolve.criteria.protocol import Evaluation, Term, as_array
from hfsolve.linalg.arrays import Array, Matrix
from hfsolve.runtime.costs import DENSE_FLOP, KERNEL_CALL, KERNEL_OPERATION

if TYPE_CHECKING:
    from hfsolve.cones.hyperbolic import HyperbolicCone
    from hfsolve.polynomials.oracle import Jet

# The third derivative comes from steps of this length in the Hessian's norm.
_DIFFERENCE = 1e-4
# The Hessian's diagonal is computed if that takes up to so many operations. Else the gradient's squares stand for it.
_DIAGONAL_OPERATIONS = 1e6


class PolynomialTerm(Term):
    """`w ln p(s) - u . grad ln p(s)`."""

    def __init__(self, cone: HyperbolicCone, log_weight: float, inverse_weights: Array | None) -> None:
        self.cone, self.log_weight, self.inverse_weights = cone, log_weight, inverse_weights
        # For a derivative, the oracle has Taylor's coefficient.
        self.log_factor = math.lgamma(1 + getattr(cone, "derivative", 0))
        self.degree, self.seconds = cone.degree, 3 * (KERNEL_CALL + KERNEL_OPERATION * cone.oracle.operations)

    def at(self, s: Array, softness: float) -> Evaluation | None:
        jet = self.cone.jet(s)
        return jet and _OnPolynomial(self, s, jet)

    def curvature_seconds(self, columns: int) -> float:
        return columns * (KERNEL_OPERATION * self.cone.oracle.operations + 2 * DENSE_FLOP * columns * self.cone.size)


def _hessian_between(jet: Jet, vectors: Array) -> Array:
    slopes = vectors @ jet.gradient
    form: Array = np.outer(slopes, slopes) - jet.second(vectors) @ vectors.T
    return (form + form.T) / 2


class _OnPolynomial(Evaluation):
    def __init__(self, term: PolynomialTerm, s: Array, jet: Jet) -> None:
        self._term, self._s, self._jet = term, s, jet
        u = term.inverse_weights
        self.value = term.log_weight * (jet.log_value + term.log_factor) - (
            0.0 if u is None else float(u @ jet.gradient)
        )

    @cached_property
    def _pull(self) -> Array:
        u = self._term.inverse_weights
        return np.zeros(len(self._s)) if u is None else self._jet.hessian_times(u)

    @cached_property
    def gradient(self) -> Array:
        return self._term.log_weight * self._jet.gradient + self._pull

    def diagonal(self) -> Array:
        diagonal = self._jet.gradient**2
        if len(diagonal) * self._term.cone.oracle.operations <= _DIAGONAL_OPERATIONS:
            diagonal = np.abs(diagonal - self._jet.second(np.eye(len(diagonal))).diagonal())
        return self._term.log_weight * diagonal + 2 * np.abs(self._pull) * np.sqrt(diagonal)

    def curvature(self, columns: Matrix) -> Matrix:
        term, vectors = self._term, np.ascontiguousarray(as_array(columns).T)
        form = term.log_weight * _hessian_between(self._jet, vectors)
        if (u := term.inverse_weights) is not None and (square := float(u @ self._pull)) > 0:
            step = _DIFFERENCE / square**0.5
            before, after = (_hessian_between(term.cone.oracle.jet(self._s + t * u), vectors) for t in (-step, step))
            form += (before - after) / (2 * step)
        return form


class FadingBarrier(Term):
    """A cone's constraint, as a multiple of its ln p. That keeps a term off the boundary, where it has no value."""

    is_smoothed = True

    def __init__(self, logarithm: Term) -> None:
        self._logarithm = logarithm
        self.degree, self.seconds, self.saves_by_rows = logarithm.degree, logarithm.seconds, logarithm.saves_by_rows

    def at(self, s: Array, softness: float) -> Evaluation | None:
        found = self._logarithm.at(s, 0.0)
        return found and _Faded(found, s, softness, self.degree)

    def curvature_seconds(self, columns: int) -> float:
        return self._logarithm.curvature_seconds(columns)


class _Faded(Evaluation):
    def __init__(self, logarithm: Evaluation, s: Array, softness: float, degree: int) -> None:
        self._logarithm, self._s, self._weight = logarithm, s, softness / degree
        self.value = self._weight * logarithm.value
        self.smoothing_error, self.plane_offset = -self.value, softness - self.value

    @property
    def witness(self) -> Array:
        return self._s / self._weight if self._weight else 0 * self._s

    @cached_property
    def gradient(self) -> Array:
        return self._weight * self._logarithm.gradient

    def diagonal(self) -> Array:
        return self._weight * self._logarithm.diagonal()

    def curvature(self, columns: Matrix) -> Matrix:
        return self._weight * self._logarithm.curvature(columns)

    def curvature_root(self, columns: Matrix) -> Matrix | None:
        root = self._logarithm.curvature_root(columns)
        return None if root is None else self._weight**0.5 * root

    def on_rows(self, rows: Array, is_rough: bool) -> Term | None:
        part = self._logarithm.on_rows(rows, is_rough)
        return part and FadingBarrier(part)
