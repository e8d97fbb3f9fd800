"""Bounds on a cone's terms, `f(s) = w ln p(s) - u . grad ln p(s)`: from below on a ball, and from above by a plane."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.proof_check import balls, cones, matrices
from hfsolve.proof_check.balls import DATA_ROUNDINGS, TINY, Ball, CountWork, Unproved, gamma, require
from hfsolve.proof_check.integers import Rationals
from hfsolve.proof_check.matrices import MatrixBall


def _as_data(values: Any) -> Ball:
    return Ball(values, gamma(DATA_ROUNDINGS) * np.abs(values))


def _weighted_sum(weights: Any, values: Ball) -> Ball:
    """The weights are data."""
    values = Ball(*map(np.atleast_1d, values))
    return balls.affine(np.broadcast_to(weights, len(values.centre))[None], values)


def _is_relaxed(cone: Any) -> bool:
    return cone.name == "semidefinite derivative" or getattr(cone, "is_relaxed", False)


def _require_covered(cone: Any) -> None:
    is_covered = cone.name in ("nonnegative", "semidefinite", "determinant", "semidefinite derivative")
    if not is_covered or (_is_relaxed(cone) and cone.inverse_weights is not None):
        raise Unproved(f"there is no test for these terms of the {cone.name} cone")


def _orthant_weights(cone: Any) -> tuple[Array, Array, Array]:
    """w, u, and the rows that have either."""
    w = np.broadcast_to(cone.log_weight, cone.size)
    u = np.zeros(cone.size) if cone.inverse_weights is None else cone.inverse_weights
    return w, u, (w > 0) | (u > 0)


def _turned_K(cone: Any, U: Array, count_work: CountWork) -> MatrixBall:
    """`U'M(u) U`. The bounds need M(u) to be semidefinite."""
    u = _as_data(cone.inverse_weights)
    if cone.name == "semidefinite":
        require(cones.contains(cone, u, False, count_work), "the inverse weights are not seen to lie in their cone")
    elif u.centre.min() < 0:
        matrices.whitened(cone, u, count_work)
    return matrices.turned_matrix(cone, u, U, count_work)


def _log_of_congruence(cone: Any, U: Array) -> Ball:
    """`w ln det(U)^2`."""
    require(U.diagonal() != 0, "the congruence is singular")
    return _weighted_sum(2 * cone.log_weight, balls.log(np.abs(U.diagonal())))


def _log_of(number: Fraction) -> Ball:
    shift = number.numerator.bit_length() - number.denominator.bit_length()
    logs = balls.log(np.array([float(number / Fraction(2) ** shift), 2.0]))
    return balls.affine(np.array([[1.0, shift]]), Ball(logs.centre, logs.radius + gamma(1)))


def _elementary(cone: Any, point: Ball, count_work: CountWork) -> tuple[Ball, Array]:
    """`w ln e_k` of a matrix below the ball; and the gradient of ln e_k there, as a rounded matrix."""
    from hfsolve.proof_check.polynomials import spectral_sums  # other problems need not load the kernels' modules

    if cone.name == "determinant":
        point = matrices.triangle(cone, point, count_work)
    sums, gradient, unit = spectral_sums(getattr(cone, "relaxation", cone), point, count_work)
    require(min(sums) > 0, f"the point is not seen to lie inside its {cone.name} cone")
    slopes = Rationals(gradient.ravel() * unit, sums[-1]).ball().centre.reshape(gradient.shape)
    return _weighted_sum(cone.log_weight, _log_of(Fraction(sums[-1], unit**cone.degree))), slopes


def _low(ball: Ball) -> Fraction:
    return Fraction(ball.low.item())


def _high(ball: Ball) -> Fraction:
    return Fraction(ball.high.item())


def least_value(cone: Any, slack: Ball, count_work: CountWork) -> Fraction:
    """Raises Unproved unless the whole ball lies inside the cone. f rises along every direction of the cone."""
    _require_covered(cone)
    if cone.name == "nonnegative":
        w, u, used = _orthant_weights(cone)
        require(
            np.where(used, slack.low > TINY, slack.low >= 0), "the point is not seen to lie in its nonnegative cone"
        )
        low = slack.low[used]
        return _low(_weighted_sum(w[used], balls.log(low))) - _high(_weighted_sum(u[used], _as_data(1 / low)))
    if _is_relaxed(cone):
        return _low(_elementary(cone, slack, count_work)[0])
    U, turned = matrices.whitened(cone, slack, count_work)
    distance = Fraction(turned.distance_from_identity)
    # `ln(1 + t) >= t - t^2` from t = -1/2 on.
    whitened_log = _low(turned.trace) - cone.order - distance**2
    below = np.array(math.nextafter(float(whitened_log), -math.inf))
    value = _low(_weighted_sum(cone.log_weight, Ball(below, 0 * below))) - _high(_log_of_congruence(cone, U))
    if cone.inverse_weights is not None:
        value -= _high(_turned_K(cone, U, count_work).trace) / (1 - distance)
    return value


def plane_above(cone: Any, point: Array, count_work: CountWork) -> tuple[Ball, Fraction]:
    """g and a constant, with `f(s) <= constant + g.s` for every interior s. The plane about touches at the point.

    For any definite Z, `ln det M <= <Z, M> - ln det Z - n` and `-trace(K M^-1) <= <Z K Z, M> - 2 <Z, K>`.
    """
    _require_covered(cone)
    if cone.name == "nonnegative":
        w, u, used = _orthant_weights(cone)
        require((point > 0) | ~used, "the tangent's point lies outside its nonnegative cone")
        z = 1 / np.where(used, point, 1.0)
        slopes, ones = (w + u * z) * z, Ball(np.ones(cone.size), np.zeros(cone.size))
        parts = _weighted_sum(w, balls.log(z)), _weighted_sum(w, ones), _weighted_sum(2 * u, Ball(z, 0 * z))
        return Ball(slopes, gamma(DATA_ROUNDINGS + 3) * slopes + TINY * used), -sum(map(_low, parts), Fraction())
    degree = Ball(np.array(float(getattr(cone, "degree", None) or cone.order)), np.array(0.0))
    constant = -_low(_weighted_sum(cone.log_weight, degree))
    if _is_relaxed(cone):
        value, gradient = _elementary(cone, Ball(point, 0 * point), count_work)
        U, middle, constant = np.eye(len(gradient)), cone.log_weight * gradient, constant + _high(value)
        error = 0.0
    else:
        U = matrices.congruence(cone, point, count_work)
        constant -= _low(_log_of_congruence(cone, U))
        if cone.inverse_weights is None:
            centre, radius = matrices.forms(cone, U, None, count_work)
            radius = 1.01 * cone.log_weight * (radius + gamma(DATA_ROUNDINGS + 1) * np.abs(centre))
            return Ball(cone.log_weight * centre, radius + TINY), constant
        K = _turned_K(cone, U, count_work)
        middle, error, constant = K.centre + cone.log_weight * np.eye(len(U)), K.error, constant - 2 * _low(K.trace)
    error += gamma(DATA_ROUNDINGS + 3) * (balls.norm_above(middle.ravel()) + cone.log_weight * len(U))
    return matrices.forms(getattr(cone, "layout", cone), U, MatrixBall(middle, error), count_work), constant
