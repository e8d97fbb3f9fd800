"""The trusted code against rational arithmetic, on data within an ulp of the boundary."""

from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from general import elementary, vamos_like
from helpers import planted_sdp

import hfsolve
from hfsolve import Problem, cones
from hfsolve.cones.norms import MaxNorm, OneNorm
from hfsolve.linalg.spectra.definiteness import is_definite
from hfsolve.proof_check import balls, definite, polynomials, sides
from hfsolve.proof_check.balls import Ball, Unproved
from hfsolve.proof_check.check import ExactPoint, NearPoint, bound_of, require_convex
from hfsolve.proof_check.cones import contains
from hfsolve.proof_check.given import given_of
from hfsolve.proof_check.integers import Rationals


def free(seconds):
    """A budget without a limit."""


def side_of(problem, is_dual):
    return sides.side_of(given_of(problem), is_dual)


def fractions(values):
    return np.vectorize(Fraction, [object])(values)


def exactly(values):
    return Ball(np.array(values, float), np.zeros(len(values)))


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize("size", [1e-200, 1.0, 1e140])
def test_a_product_holds_the_exact_one(size, as_sparse):
    random = np.random.default_rng(0)
    matrix, x = random.standard_normal((50, 30)) * size, random.standard_normal(30) * size
    constant = -(matrix @ x)
    ball = balls.affine(sp.csr_array(matrix) if as_sparse else matrix, exactly(x), constant)
    exact = fractions(matrix) @ fractions(x) + fractions(constant)
    assert exact.all() and (ball.low <= exact).all() and (exact <= ball.high).all()
    assert (ball.radius <= 1e-12 * size**2 + 1e-289).all()


def test_logarithms_hold_the_exact_ones():
    random = np.random.default_rng(0)
    values = np.r_[
        np.exp(random.uniform(-700, 700, 500)), random.uniform(0.5, 2, 2000), np.nextafter(1, [0, 2]), 5e-324
    ]
    ball = balls.log(values)
    with mpmath.workdps(50):
        assert all(low <= mpmath.log(x) <= high for low, x, high in zip(ball.low, values, ball.high, strict=True))


def is_exactly_semidefinite(matrix):
    matrix = fractions(matrix)
    for k in range(len(matrix)):
        if matrix[k, k] < 0 or (matrix[k, k] == 0 and matrix[k, k:].any()):
            return False
        matrix = matrix - np.outer(matrix[:, k], matrix[k]) / (matrix[k, k] or 1)
    return True


def test_no_matrix_passes_that_is_indefinite_by_an_ulp():
    random = np.random.default_rng(0)
    rows, columns = np.triu_indices(6)
    fooled = 0
    for _ in range(300):
        root = random.integers(-999, 1000, (6, 5)).astype(float)
        singular = root @ root.T
        matrix = singular.copy()
        matrix[5, 5] = np.nextafter(matrix[5, 5], 0)
        assert not is_exactly_semidefinite(matrix)
        fooled += is_definite(matrix)
        assert not definite.is_semidefinite(rows, columns, exactly(matrix[rows, columns]), free)
        for given, holds in ((matrix, False), (singular, True)):
            assert (
                definite.is_exactly_semidefinite(rows, columns, Rationals.of_data(given[rows, columns]), None, free)
                == holds
            )
        assert definite.is_semidefinite(rows, columns, exactly((singular + 1e-6 * np.eye(6))[rows, columns]), free)
    assert fooled > 30


@pytest.mark.parametrize("seed", range(20))
def test_no_sparse_matrix_passes_that_is_indefinite_by_an_ulp(seed):
    """A weighted cycle's Laplacian is singular, so any less on its diagonal makes it indefinite."""
    order = 700
    weights = np.random.default_rng(seed).integers(1, 2**40, order).astype(float)
    index = np.arange(order)
    rows, columns = np.r_[index, index], np.r_[index, (index + 1) % order]
    diagonal = weights + np.roll(weights, 1)
    assert definite.is_semidefinite(rows, columns, exactly(np.r_[diagonal * (1 + 1e-9), -weights]), free)
    diagonal[seed] = np.nextafter(diagonal[seed], 0)
    assert not definite.is_semidefinite(rows, columns, exactly(np.r_[diagonal, -weights]), free)


def test_a_balls_radius_counts_against_definiteness():
    rows, columns = np.triu_indices(2)
    centre = np.array([1.0, 0.9, 1.0])
    assert definite.is_semidefinite(rows, columns, Ball(centre, np.array([0, 0.09, 0])), free)
    assert not definite.is_semidefinite(rows, columns, Ball(centre, np.array([0, 0.11, 0])), free)


def first_entry(name, a, b):
    """The least that puts `(., a, b)` into the cone."""
    a, b, third = mpmath.mpf(a), mpmath.mpf(b), mpmath.mpf(1) / 3
    return {
        "second-order": lambda: mpmath.hypot(a, b),
        "rotated second-order": lambda: b * b / (2 * a),
        "exponential": lambda: a * mpmath.exp(b / a),
        "dual exponential": lambda: -b * mpmath.exp(a / b - 1),
        "power": lambda: (-b / a ** (2 * third)) ** 3,
        "dual power": lambda: third * (-b / (a / (2 * third)) ** (2 * third)) ** 3,
        "1-norm": lambda: a - b,
        "max-norm": lambda: max(a, -b),
        "semidefinite": lambda: a * a / 2 / -b,
    }[name]()


CONES = [cones.SecondOrder(3), cones.RotatedSecondOrder(3), cones.Exponential(), cones.DualExponential()]
CONES += [cones.Power([1, 2]), cones.DualPower([1, 2]), OneNorm(1, 3), MaxNorm(1, 3), cones.Semidefinite(2)]


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("cone", CONES, ids=lambda cone: cone.name)
def test_no_point_passes_that_is_outside_by_an_ulp(cone, dual):
    name = cone.dual().name if dual and hasattr(cone, "dual") else cone.name
    for a, b in np.random.default_rng(0).uniform(0.5, 3, (150, 2)) * [1, -1]:
        with mpmath.workdps(50):
            least = first_entry(name, a, b)
            outside = float(least) if float(least) < least else np.nextafter(float(least), 0)
        tail = [a, -b if name == "semidefinite" else b]
        for form in (exactly, lambda values: Rationals.of_data(np.array(values))):
            assert not contains(cone, form([outside, *tail]), dual, free)
            assert contains(cone, form([outside * (1 + 1e-12), *tail]), dual, free)


@pytest.mark.parametrize("kind", ["e_k", "program", "spectral"])
def test_general_cones_are_decided_to_the_last_bits(kind):
    cone = {
        "e_k": cones.ElementarySymmetric(40, 20),
        "program": cones.Polynomial(np.ones(8), function=vamos_like),
        "spectral": cones.PsdDerivative(5, 2),
    }[kind]
    x = np.random.default_rng(0).standard_normal(cone.size)
    x -= cone.least(x) * cone.identity()
    for shift, holds in ((1e-11, True), (-1e-11, False)):
        assert polynomials.contains(cone, Rationals.of_data(x + shift * cone.identity()), False, free) == holds
    witness = x + 1e-3 * cone.identity()
    gradient = cone.dual_point(witness)
    assert polynomials.normal(cone, witness, False, free).centre == pytest.approx(
        gradient / abs(gradient).max(), rel=0.5
    )
    with pytest.raises(Unproved, match="not interior"):
        polynomials.normal(cone, x - 1e-11 * cone.identity(), False, free)
    inside = polynomials.dual_interior(cone, False, free).centre
    for point in np.random.default_rng(1).standard_normal((20, cone.size)):
        point -= cone.least(point) * cone.identity()
        assert inside @ point >= np.linalg.norm(point)


def test_a_normal_holds_the_exact_gradient():
    witness = 1 + np.random.default_rng(0).standard_normal(12) / 2
    ball = polynomials.normal(cones.ElementarySymmetric(12, 5), witness, False, free)
    exact = np.array([elementary(np.delete(fractions(witness), i), 4) for i in range(12)])
    assert (ball.low <= exact / exact.max()).all() and (exact / exact.max() <= ball.high).all()


def test_a_ball_must_reach_the_equations_from_inside_the_cones():
    """x_0 + x_1 = -1e-20 has no nonnegative solution, though this point misses it by only 1e-16."""
    side = side_of(Problem([1, 1], [[1, 1]], [-1e-20], cones=[cones.Nonnegative(2)]), False)
    with pytest.raises(Unproved, match="nonnegative cone"):
        bound_of(side, NearPoint(np.full(2, 5e-17), np.ones(2), 0.4), free)
    with pytest.raises(Unproved, match="dependent"):
        bound_of(side, NearPoint(np.full(2, 5e-17), np.ones(2), 1e9), free)
    with pytest.raises(Unproved, match="no variable that can move"):
        bound_of(side, NearPoint(np.full(2, 5e-17), np.zeros(2), 0.4), free)
    with pytest.raises(Unproved, match="does not hold exactly"):
        bound_of(side, ExactPoint(Rationals.of([0, 0])), free)


def test_the_distance_is_charged_to_the_bound():
    side = side_of(Problem([1, 1], [[1, 1]], [2], cones=[cones.Nonnegative(2)]), False)
    assert 2 <= bound_of(side, NearPoint(np.full(2, 0.99), np.ones(2), 0.4), free) < 2.1


def test_a_dual_factor_needs_its_margin():
    problem, optimum = planted_sdp(0)
    claim = hfsolve.solve(problem, prove=True).certificates["dual"]
    side = side_of(problem, True)
    assert optimum - 1e-2 * abs(optimum) < bound_of(side, claim, free) <= optimum
    for spoilt in (replace(claim, margin=0.0), replace(claim, factors=(1.001 * claim.factors[0],))):
        with pytest.raises(Unproved, match="too near"):
            bound_of(side, spoilt, free)


def test_a_false_kernel_is_refused():
    rows, columns = np.triu_indices(2)
    with pytest.raises(Unproved, match="not on its face"):
        definite.is_exactly_semidefinite(rows, columns, Rationals.of([1, 0, -1]), np.array([[0], [1]], object), free)


def test_a_quadratic_that_is_indefinite_by_an_ulp_gets_no_dual_bound():
    require_convex(side_of(Problem([0, 0], P=[[1, 3], [3, 9]]), True), free)
    with pytest.raises(Unproved, match="not exactly convex"):
        require_convex(side_of(Problem([0, 0], P=[[1, 3], [3, np.nextafter(9, 0)]]), True), free)
