"""Proofs that every point of a ball lies in a cone, or in its dual. `polynomials.py` has the general cones."""

from __future__ import annotations

from typing import Any

import numpy as np

from hfsolve.linalg.arrays import SQRT2, Array, starts_of
from hfsolve.proof_check.balls import DATA_ROUNDINGS, TINY, Ball, CountWork, Unproved, gamma, log
from hfsolve.proof_check.definite import is_exactly_semidefinite, is_semidefinite
from hfsolve.proof_check.integers import Rationals

_DUALS = {"1-norm": "max-norm", "max-norm": "1-norm", "exponential": "dual exponential", "power": "dual power"}
_DUALS |= {dual: name for name, dual in _DUALS.items()}


def contains(cone: Any, point: Ball | Rationals, dual: bool, count_work: CountWork) -> bool:
    """Rationals stay exact where the cone is given by polynomial inequalities with integer coefficients."""
    name = _DUALS.get(cone.name, cone.name) if dual else cone.name
    ball = point.ball() if isinstance(point, Rationals) else point
    low = point.numerators if isinstance(point, Rationals) else ball.low
    if name == "nonnegative":
        return bool((low >= 0).all())
    high = point.numerators if isinstance(point, Rationals) else ball.high
    if name in ("second-order", "rotated second-order"):
        return _quadratic(cone.group_sizes(), low, np.maximum(-low, high), 1 + (name != "second-order"))
    if name == "semidefinite":
        if isinstance(point, Rationals) and not point.numerators[cone.rows != cone.columns].any():
            return is_exactly_semidefinite(cone.rows, cone.columns, point, None, count_work)
        return is_semidefinite(cone.rows, cone.columns, matrix_entries(cone, ball), count_work)
    if name not in _DUALS:
        raise Unproved(f"there is no test for the {name} cone")
    if name.endswith("norm"):
        low, sizes = low.reshape(cone.count, -1), np.maximum(-low, high).reshape(cone.count, -1)[:, 1:]
        sums = sizes.sum(axis=1) * (1 if sizes.dtype == object else 1 + gamma(cone.width))
        return bool((low[:, 0] >= (sums if name == "1-norm" else sizes.max(axis=1, initial=0))).all())
    low, high = ball.low.reshape(cone.count, -1), ball.high.reshape(cone.count, -1)
    if name == "exponential":
        return _below_entropy(low[:, 0], low[:, 1], high[:, 1], high[:, 2], 0.0)
    if name == "dual exponential":
        return _below_entropy(low[:, 0], -high[:, 2], -low[:, 2], -low[:, 1], 1.0)
    return _below_mean(cone, low, high, name == "dual power")


def matrix_entries(layout: Any, point: Ball) -> Ball:
    """Of the matrix that a cone's rows stand for: those off the diagonal carry a factor of sqrt 2."""
    is_off = layout.rows != layout.columns
    centre = np.where(is_off, point.centre / SQRT2, point.centre)
    return Ball(centre, point.radius + is_off * (gamma(2) * np.abs(centre) + TINY * (point.centre != 0)))


def _quadratic(counts: Array, low: Array, sizes: Array, heads: int) -> bool:
    """`x_0^2 >= |tail|^2` with one head, and `2 x_0 x_1 >= |tail|^2` with two."""
    first = starts_of(counts)
    last = first + heads - 1
    sizes[first] = sizes[last] = 0
    product, squares = heads * low[first] * low[last], np.add.reduceat(sizes * sizes, first)
    if low.dtype != object:
        squares = (1 + gamma(counts + 4)) * squares + TINY * (np.maximum.reduceat(sizes, first) != 0)
        squares[np.isinf(squares)] = np.nan
    return bool(((low[first] >= 0) & (low[last] >= 0) & (product >= squares)).all())


def _below_entropy(x: Array, least_y: Array, most_y: Array, z: Array, addend: float) -> bool:
    """`z <= y (addend + ln(x / y))`, which is 0 at y = 0. It is concave in y, so the two ends decide."""
    holds = (x >= 0) & (least_y >= 0) & ((x > 0) | (most_y == 0))
    above = log(np.where(x > 0, x, 1.0))
    for y in (least_y, most_y):
        below = log(np.where(y > 0, y, 1.0))
        error = above.radius + below.radius + gamma(6) * (addend + np.abs(above.centre) + np.abs(below.centre))
        ceiling = y * (addend + above.centre - below.centre - 1.01 * error) - TINY * (y > 0)
        holds &= (z <= ceiling) & (ceiling < np.inf)
    return bool(holds.all())


def _below_mean(cone: Any, low: Array, high: Array, dual: bool) -> bool:
    """`ln |tail| <= sum a_i ln x_i`, and for the dual with `x_i / a_i`.

    The exponents a were rounded when they were made.
    """
    exponents = cone.exponents
    count = exponents.shape[1]
    heads, sizes = low[:, :count], np.maximum(-low, high)[:, count:]
    holds = (heads >= 0).all(axis=1)
    if cone.one_sided:
        holds &= not dual or high[:, -1] <= 0
        sizes = sizes if dual else np.maximum(high[:, count:], 0.0)
    has_tail = sizes.any(axis=1)
    squares = (1 + gamma(sizes.shape[1])) * (sizes * sizes).sum(axis=1) + TINY
    logs, of_squares, of_exponents = log(np.where(heads > 0, heads, 1.0)), log(squares), log(exponents)
    terms = logs.centre - dual * of_exponents.centre
    magnitudes = np.abs(logs.centre) + np.abs(of_exponents.centre) + 2
    error = (logs.radius + of_exponents.radius + gamma(2 * count + DATA_ROUNDINGS) * magnitudes).sum(axis=1)
    is_below = of_squares.high / 2 <= (exponents * terms).sum(axis=1) - 1.01 * error
    is_below &= (heads > 0).all(axis=1) & np.isfinite(squares) & (exponents > 1e-12).all(axis=1)
    return bool((holds & (is_below | ~has_tail)).all())
