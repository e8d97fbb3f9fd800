"""Turn a solver's point into a `NearPoint`: project it onto its equations, and measure how independent they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, join, largest, row_lengths
from hfsolve.linalg.sparse.ldl import Ldl, upper_triangle
from hfsolve.model.result import Dual
from hfsolve.proof_check.balls import CountWork, Unproved, gamma, require
from hfsolve.proof_check.check import NearPoint, gram, on_plane
from hfsolve.proof_check.sides import Side
from hfsolve.proof_search.factors import with_margin
from hfsolve.proof_search.margins import margins_of
from hfsolve.runtime.costs import DENSE_FLOP

# Of the Gram matrix, whose diagonal is about 1: the shift that lets it be factored, and the share of its estimated
# least eigenvalue that is claimed.
_SHIFT, _CLAIMED_SHARE = 1e-14, 0.2
_INVERSE_ITERATIONS, _PROJECTIONS = 4, 3
# Up to this order a Gram matrix is inverted outright.
_SMALL_ORDER = 150
# The margin is this many times the distance that rounding alone leaves. A witness adds errors up to this share.
_SPARE, _WITNESS_ERROR = 3.0, 1e-11


def power_of_two(values: Array) -> Array:
    return np.where(values > 0, np.ldexp(0.5, np.frexp(values)[1]), 0.0)


class Equations:
    """A side's equations, factored for the least change in a weighted norm."""

    def __init__(self, side: Side, weights: Array, count_work: CountWork) -> None:
        self.side = side
        self.weights = weights
        self.reached, self.scale, self._M, product = gram(side, weights, count_work)
        try:
            self.solve = _solver(product, count_work)
        except LinAlgError:
            raise Unproved("the equations seem dependent") from None

    def scaled_residual(self, w: Array) -> Array:
        return (self.side.E @ w + self.side.f)[self.reached] * self.scale

    def projected(self, w: Array) -> Array:
        for _ in range(_PROJECTIONS):
            if not np.count_nonzero(residual := self.scaled_residual(w)):
                break
            w = w - self.weights * (self.solve(residual) @ self._M)
        return w

    def least(self) -> float:
        """Likely below the Gram matrix's eigenvalues."""
        vector = np.sin(np.arange(1.0, len(self.reached) + 1) ** 2)
        for _ in range(_INVERSE_ITERATIONS):
            vector = self.solve(vector / (vector @ vector) ** 0.5)
        return _CLAIMED_SHARE / float(np.linalg.norm(vector)) if len(vector) else 1.0

    def rounding(self, sizes: Array, terms: int) -> float:
        """The residual's norm that a proof must allow for, if each variable is a sum of so many terms."""
        E = self.side.E
        errors = gamma(row_lengths(E) + 2 * terms + 16) * (abs(E) @ sizes + np.abs(self.side.f))
        return float(np.linalg.norm(errors[self.reached] * self.scale))


def _solver(product: Any, count_work: CountWork) -> Callable[[Array], Array]:
    order = product.shape[0]
    if order > _SMALL_ORDER and sp.issparse(product):
        upper = upper_triangle(product + _SHIFT * sp.eye_array(order))
        count_work(3e-7 * upper.nnz)
        ldl = Ldl(upper)
        count_work(ldl.seconds)
        return ldl.factor(upper)
    count_work(DENSE_FLOP * order**3 / 3)
    shifted = (product.toarray() if sp.issparse(product) else product) + _SHIFT * np.eye(order)
    if order <= _SMALL_ORDER:
        return np.linalg.inv(shifted).dot
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(shifted, overwrite_a=True, check_finite=False)
    return lambda right: cho_solve(factor, right, check_finite=False)


def _weights(side: Side, w: Array, caution: float) -> Array:
    """Weights by the margins keep the projection inside the cones; weights by the sizes keep it regular."""
    margins, sizes = margins_of(side, w)
    return power_of_two((margins > 0) * margins**caution * sizes ** (1 - caution))


def near_primal(side: Side, x: Array, caution: float, count_work: CountWork) -> NearPoint:
    if not len(side.f):
        return NearPoint(x, np.zeros(len(x)), 1.0)
    equations = Equations(side, _weights(side, x, caution), count_work)
    return NearPoint(equations.projected(x), equations.weights, equations.least())


def flattened(side: Side, dual: Dual) -> Array:
    """The dual's w."""
    matrices = side.problem.matrices
    tangent = np.zeros(len(side.g) - side.curved.start)
    tangent = dual.tangent if len(tangent) and dual.tangent is not None else tangent
    return join([dual.y, dual.z, matrices.multiplicity * matrices.sample(dual.factors), tangent])


def near_dual(side: Side, dual: Dual, caution: float, count_work: CountWork) -> NearPoint:
    claim = _near_dual(on_plane(side, dual.tangent, count_work), dual, caution, count_work)
    return replace(claim, tangent=dual.tangent) if side.problem.has_terms else claim


def _near_dual(side: Side, dual: Dual, caution: float, count_work: CountWork) -> NearPoint:
    problem, matrices = side.problem, side.problem.matrices
    w = flattened(side, dual)
    weights = _weights(side, w, caution)
    roots, in_blocks = np.zeros(0), slice(len(problem.b) + len(problem.h), side.curved.start)
    if len(matrices):
        roots = power_of_two(np.sqrt(join([(factor * factor).sum(axis=1) for factor in dual.factors])))
        weights[in_blocks] = roots[matrices.ends[0]] * roots[matrices.ends[1]]
    general = [
        (cone, slice(len(problem.b) + rows.start, len(problem.b) + rows.stop))
        for cone, rows in problem.cone_rows()
        if isinstance(cone, Witnessed)
    ]
    require(len(general) == len(dual.witnesses), "a witness is missing")
    for _, own in general:
        weights[own] = 0.0
    # A general cone's z stays as it is, unless the other variables are too few, or this is the last resort.
    are_few = bool(general) and np.count_nonzero(weights) < np.count_nonzero(abs(side.E) @ np.abs(w))
    if moves_witnesses := bool(general) and (are_few or caution == 0) and not problem.has_criteria:
        for _, own in general:
            weights[own] = power_of_two(np.array(largest(w[own])))
    equations = Equations(side, weights, count_work)
    least = equations.least()
    if not (general or len(matrices)):
        return NearPoint(equations.projected(w), weights, least, roots=roots)
    width = max((factor.shape[1] for factor in dual.factors), default=0)
    sizes = np.abs(w)
    sizes[in_blocks] = 8 * weights[in_blocks]
    error = equations.rounding(sizes, width) + moves_witnesses * _WITNESS_ERROR * len(side.f) ** 0.5
    claim = NearPoint(w, weights, least, dual.factors, roots, dual.witnesses, _SPARE * error / least**0.5)
    claim = (
        with_margin(equations, claim, count_work) if len(matrices) else replace(claim, values=equations.projected(w))
    )
    if not moves_witnesses:
        return claim
    from hfsolve.proof_check.polynomials import dual_interior  # other problems need not load the kernels' modules

    count_work(1e-2 + 1e-5 * len(problem.h))
    witnesses = []
    for (cone, own), near in zip(general, dual.witnesses, strict=True):
        inward = (
            claim.margin * weights[own] * dual_interior(cone, side.is_decimal, count_work).centre if near.any() else 0.0
        )
        witnesses.append(cone.witness(claim.values[own] - inward, near))
    return replace(claim, witnesses=tuple(witnesses))
