"""What a user may ask of every hyperbolic cone."""

import itertools

import numpy as np
import pytest
import sympy
from helpers import DATA

import hfsolve
from hfsolve import cones
from hfsolve.polynomials.validation import offending_line

VECTORS = np.random.default_rng(0).standard_normal((6, 3))
CONES = {
    "nonnegative": lambda: cones.Nonnegative(5),
    "second-order": lambda: cones.SecondOrder([3, 4]),
    "rotated": lambda: cones.RotatedSecondOrder([4, 3]),
    "semidefinite": lambda: cones.Semidefinite(3),
    "elementary": lambda: cones.ElementarySymmetric(9, 4),
    "large elementary": lambda: cones.ElementarySymmetric(400, 6),
    "derivative": lambda: cones.PsdDerivative(4, 1),
    "determinant": lambda: cones.Determinant(VECTORS),
    "relaxed determinant": lambda: cones.Determinant(VECTORS, 2),
    "vamos": lambda: hfsolve.read(DATA / "vamos.hyp.json").cones[0],
    "custom": lambda: cones.Custom(lambda x: x[0] ** 2 - np.linalg.norm(x[1:]) ** 2, [2, 1, 0]),
}


@pytest.fixture(params=CONES, scope="module")
def cone(request):
    return CONES[request.param]()


def test_eigenvalues_follow_shifts_and_mark_the_boundary(cone):
    x = np.random.default_rng(1).standard_normal(cone.size)
    values, e = cone.eigenvalues(list(x)), cone.direction
    assert cone.eigenvalues(e) == pytest.approx(np.ones(len(values)))
    assert cone.eigenvalues(0.7 * e - 2 * x) == pytest.approx(0.7 - 2 * values[::-1], abs=1e-7)
    assert cone.contains(x - values[0] * e) and not cone.contains(x - (values[0] + 1e-5) * e)


def test_a_projection_is_nearest(cone):
    random = np.random.default_rng(2)
    x = 100 * (random.standard_normal(cone.size) - cone.direction / 2)
    nearest = cone.project(x)
    assert cone.contains(nearest) and cone.project(3 * cone.direction) == pytest.approx(3 * cone.direction)
    assert (x - nearest) @ nearest == pytest.approx(0, abs=1e-5 * x @ x)
    for other in random.standard_normal((5, cone.size)):
        other -= cone.eigenvalues(other)[0] * cone.direction
        assert (x - nearest) @ other <= 1e-5 * np.linalg.norm(x) * np.linalg.norm(other)


def test_a_point_of_the_wrong_shape_is_refused(cone):
    for ask in (cone.eigenvalues, cone.contains, cone.project):
        with pytest.raises(hfsolve.InputError, match=f"list of {cone.size} finite numbers"):
            ask([1.0])
    assert cone.test_hyperbolicity(effort=20) is None


@pytest.mark.parametrize("x", [[3, -1, 2], [1, 1, 5], [2, 2, 2], [0, 1e-3, 1e3]])
def test_repeated_eigenvalues_keep_their_digits(x):
    cone = cones.Polynomial([1, 1, 1], function=lambda s: s[0] * s[1] ** 3 * s[2] ** 2)
    assert cone.eigenvalues(x) == pytest.approx(np.sort(np.repeat(x, [1, 3, 2])), abs=1e-8 * max(x))


def test_many_eigenvalues():
    x = np.random.default_rng(0).standard_normal(60)
    assert cones.Polynomial(np.ones(60), function=np.prod).eigenvalues(x) == pytest.approx(np.sort(x), abs=1e-9)


def test_an_offending_line_has_its_complex_root():
    def p(x):
        return x[0] * (x[1] ** 2 + 0.01 * x[2] ** 2)

    with pytest.raises(hfsolve.InputError) as refusal:
        cones.Polynomial([1, 1, 0], function=p)
    cone = cones.Polynomial([1, 1, 0], function=lambda x: x[0] * (x[1] ** 2 - x[2] ** 2))
    oracle = cones.polynomial.traced_program(p, cone.direction)
    for line in (refusal.value.line, offending_line(oracle, cone.direction, 3, 50, 0)):
        assert abs(line.root.imag) > 1e-4 and abs(p(line.point - line.root * line.direction)) < 1e-9


def test_a_sympy_expression():
    x = sympy.symbols("x1:12")
    e2 = sum(a * b for a, b in itertools.combinations(x, 2)) * sympy.Rational(1, 3)
    point = np.arange(11.0)
    assert cones.Polynomial(np.ones(11), expression=e2).eigenvalues(point) == pytest.approx(
        cones.ElementarySymmetric(11, 2).eigenvalues(point)
    )
    assert cones.Polynomial([1, 1], function=x[1] ** 2 * x[9]).eigenvalues([5, 7]) == pytest.approx([5, 5, 7])
    assert cones.Polynomial([1, 1], expression=x[1] ** 2 * x[9], variables=[x[9], x[1]]).eigenvalues(
        [5, 7]
    ) == pytest.approx([5, 7, 7])
    with pytest.raises(hfsolve.InputError, match="no polynomial"):
        cones.Polynomial([1, 1], expression=sympy.sqrt(x[0]) * x[1])


def test_a_determinant_that_cannot_be_traced_points_to_its_cone():
    with pytest.raises(hfsolve.InputError, match=r"use cones\.Determinant"):
        cones.Polynomial(np.ones(6), function=lambda x: np.linalg.det(VECTORS.T * x @ VECTORS))


@pytest.mark.parametrize("eps", [1e-3, 1e-7])
def test_a_derivative_of_order_zero_takes_the_semidefinite_cones_steps(eps):
    layout, matrix = cones.Semidefinite(25), np.random.default_rng(0).standard_normal((25, 25))
    G, h = np.eye(layout.size)[:, layout.rows == layout.columns], layout.vector(matrix + matrix.T)
    plain, derivative = (
        hfsolve.solve(hfsolve.Problem(np.ones(25), G=G, h=h, cones=[cone]), eps)
        for cone in (layout, cones.PsdDerivative(25, 0))
    )
    assert derivative.status == "optimal" and derivative.objective == pytest.approx(plain.objective, rel=eps)
    assert derivative.method == plain.method and derivative.gradients <= plain.gradients + 2


def test_no_line_along_the_boundary_refutes_a_determinant():
    cone = cones.Polynomial([1, 0, 1], function=lambda x: x[0] * x[2] - x[1] ** 2)
    assert cone.test_hyperbolicity(effort=3000, seed=1) is None
