"""The terms of the orthant and of second-order cones, in closed form."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.criteria.protocol import Evaluation, Term
from hfsolve.linalg.arrays import Array, Matrix, least_entry, scale_rows, sparse
from hfsolve.linalg.outer.dense import gram
from hfsolve.runtime.costs import DENSE_FLOP, STREAM


class OrthantTerm(Term):
    """`sum w_i ln s_i - u_i / s_i`. Rows with neither weight are no part of it."""

    def __init__(self, size: int, log_weight: float | Array, inverse_weights: Array | None) -> None:
        self.log_weights = np.broadcast_to(log_weight, size)
        self.inverse_weights = inverse_weights
        self._is_idle = (self.log_weights == 0) & (True if inverse_weights is None else inverse_weights == 0)
        self.degree, self.seconds = size, 5 * STREAM * size

    def at(self, s: Array, softness: float) -> Evaluation | None:
        s = np.where(self._is_idle, 1.0, s)
        return _OnOrthant(self, s) if least_entry(s) > 0 else None

    def curvature_seconds(self, columns: int) -> float:
        return self.degree * columns * (STREAM + DENSE_FLOP * columns)


class _OnOrthant(Evaluation):
    def __init__(self, term: OrthantTerm, s: Array) -> None:
        self._s, self._logs = s, term.log_weights
        self._ratios = 0.0 if term.inverse_weights is None else term.inverse_weights / s
        self.value = float((self._logs * np.log(s) - self._ratios).sum())

    @cached_property
    def gradient(self) -> Array:
        return (self._logs + self._ratios) / self._s

    def diagonal(self) -> Array:
        return (self._logs + 2 * self._ratios) / self._s**2

    def curvature(self, columns: Matrix) -> Matrix:
        if isinstance(columns, np.ndarray):
            return gram(columns, self.diagonal())
        return columns.T @ scale_rows(sp.csr_array(columns), self.diagonal())

    def curvature_root(self, columns: Matrix) -> Matrix | None:
        if columns.shape[0] >= columns.shape[1]:
            return None
        return scale_rows(
            columns if isinstance(columns, np.ndarray) else sp.csr_array(columns), np.sqrt(self.diagonal())
        )


class QuadraticFormTerm(Term):
    """For a batch of cones with `p = s'J s`: the sum of `w ln p - 2 u'J s / p`."""

    def __init__(
        self, cone: SecondOrder | RotatedSecondOrder, log_weight: float, inverse_weights: Array | None
    ) -> None:
        plain = cone.plain if isinstance(cone, RotatedSecondOrder) else cone
        self.heads, self.spread, self.log_weight = plain.heads, plain.spread, log_weight
        rows = np.arange(cone.size)
        partners, signs = rows.copy(), -np.ones(cone.size)
        signs[self.heads] = 1.0
        if plain is not cone:
            partners[self.heads], partners[self.heads + 1], signs[self.heads + 1] = self.heads + 1, self.heads, 1.0
        self.form = sparse(signs, rows, partners, (cone.size, cone.size))
        self.pull = np.zeros(cone.size) if inverse_weights is None else self.form @ inverse_weights
        self.degree, self.seconds = plain.degree, 20 * STREAM * cone.size

    def at(self, s: Array, softness: float) -> Evaluation | None:
        image = self.form @ s
        p = np.add.reduceat(s * image, self.heads)
        return _OnQuadraticForm(self, s, image, p) if min(least_entry(p), least_entry(s[self.heads])) > 0 else None

    def curvature_seconds(self, columns: int) -> float:
        return self.seconds * columns


class _OnQuadraticForm(Evaluation):
    """With `a = J s / p`, `b = J u / p` and `q = b.s`, the negative Hessian is

    (4 w + 16 q) a a' - 4 (a b' + b a') - (2 w + 4 q) J / p.
    """

    def __init__(self, term: QuadraticFormTerm, s: Array, image: Array, p: Array) -> None:
        self._term, self._p = term, term.spread(p)
        self._a, self._b = image / self._p, term.pull / self._p
        q = np.add.reduceat(self._b * s, term.heads)
        self.value = float(term.log_weight * np.log(p).sum() - 2 * q.sum())
        self._factor = term.spread(2 * term.log_weight + 4 * q)
        self._mate = (self._factor + 4 * term.spread(q)) * self._a - 4 * self._b

    @cached_property
    def gradient(self) -> Array:
        return self._factor * self._a - 2 * self._b

    def diagonal(self) -> Array:
        return 2 * self._a * self._mate - self._factor / self._p * self._term.form.diagonal()

    def curvature(self, columns: Matrix) -> Matrix:
        size, pointers = len(self._a), np.r_[self._term.heads, len(self._a)]
        left, right = (sp.csr_array((part, np.arange(size), pointers)) @ columns for part in (self._a, self._mate))
        half = left.T @ right
        return half + half.T - columns.T @ (scale_rows(self._term.form, self._factor / self._p) @ columns)
