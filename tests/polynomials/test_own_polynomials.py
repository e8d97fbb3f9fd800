"""What is refused as a polynomial, and that units change no verdict."""

from itertools import combinations

import numpy as np
import pytest
from general import elementary

import hfsolve
from hfsolve import InputError, Problem, cones


def bases(size, lines):
    chosen = [basis for basis in combinations(range(size), 3) if basis not in lines]
    return cones.Polynomial(np.ones(size), terms=[(1, np.bincount(basis, minlength=size)) for basis in chosen])


FANO = [(0, 1, 3), (1, 2, 4), (2, 3, 5), (3, 4, 6), (0, 4, 5), (1, 5, 6), (0, 2, 6)]


@pytest.mark.parametrize("lines", [7, 6, 5])
def test_the_fano_matroid_and_its_relaxations_are_refused(lines):
    with pytest.raises(InputError, match="not hyperbolic"):
        bases(7, FANO[:lines])


@pytest.mark.parametrize("others", [3, 7, 30, 100, 600])
def test_complex_roots_are_found_among_any_number_of_real_ones(others):
    slopes = np.random.default_rng(others).uniform(-1, 1, (others, 2))

    def real_part(x):
        return np.prod(x[0] + slopes @ x[1:])

    assert cones.Polynomial([1, 0, 0], function=real_part).degree == others
    with pytest.raises(InputError, match="not hyperbolic"):
        cones.Polynomial([1, 0, 0], function=lambda x: real_part(x) * (x[0] ** 4 - x[1] ** 4 - x[2] ** 4))


def test_the_rounding_of_coefficients_is_no_fault():
    """Expanded in doubles, the sixfold root of `(x + y / 10)^6` splits into complex ones."""
    terms = [(np.polynomial.polynomial.polypow([1, 0.1], 6)[k], [6 - k, k]) for k in range(7)]
    assert cones.Polynomial([1, 0], terms=terms).degree == 6


@pytest.mark.parametrize(
    "function", [np.min, lambda x: abs(x[0] * x[1] * x[2]), np.linalg.norm, lambda x: np.prod(x) ** (1 / 3)]
)
def test_a_function_that_is_no_polynomial_is_refused(function):
    with pytest.raises(InputError, match="no polynomial"):
        cones.Custom(function, [1, 2, 3])


@pytest.mark.parametrize("size", [1e-9, 1e6, 1e12])
def test_a_high_derivative_along_any_direction(size):
    costs, whole = np.cos(np.arange(50.0)), [np.ones(50)]
    cone = cones.Polynomial(np.full(50, size), program=[["mul", *range(50)]], derivative=47)
    plain = hfsolve.solve(Problem(costs, whole, [1], cones=[cones.ElementarySymmetric(50, 3)]), 1e-6)
    assert hfsolve.solve(Problem(costs, whole, [1], cones=[cone]), 1e-6).objective == pytest.approx(
        plain.objective, 1e-5
    )


def test_a_power_is_taken_by_squaring():
    for power in (2, 3, 7, 12, 1000):
        cone = cones.Polynomial([1], program=[["pow", 0, power]])
        assert len(cone.program) <= 2 * np.log2(power)
        assert cone.oracle.jet(np.array([1.5])).log_value == pytest.approx(power * np.log(1.5))


def test_a_large_row_excuses_no_small_one():
    problem = Problem([1], G=[[0], [1], [1]], h=[-1, 1e10, 1e10], cones=[cones.ElementarySymmetric(3, 3)])
    assert hfsolve.solve(problem).status == "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_units_of_rows_and_directions_change_no_verdict(seed):
    random = np.random.default_rng(seed)
    G, h, c = random.standard_normal((6, 3)), random.standard_normal(6) + seed % 2, random.standard_normal(3)
    units = 10.0 ** random.choice([-5, 0, 5], 6)
    plain = hfsolve.solve(Problem(c, G=G, h=h, cones=[cones.ElementarySymmetric(6, 4)]), 1e-6)
    in_units = cones.Polynomial(units, function=lambda x: elementary(x / units, 4))
    askew = cones.Polynomial(units, function=lambda x: elementary(x, 4))
    for problem in (
        Problem(c, G=units[:, None] * G, h=units * h, cones=[in_units]),
        Problem(c, G=G, h=h, cones=[askew]),
    ):
        result = hfsolve.solve(problem, 1e-5)
        assert result.status == plain.status != "stalled"
        assert plain.objective is None or result.objective == pytest.approx(plain.objective, rel=1e-4)


@pytest.mark.parametrize("cone", [cones.ElementarySymmetric(130, 3), cones.PsdDerivative(6, 2)], ids=lambda c: c.name)
def test_a_structured_hessian_follows_the_units(cone):
    """One row's constant is far larger than the others'."""
    random = np.random.default_rng(0)
    costs, h = random.standard_normal(cone.size), 1e-9 * cone.identity()
    h[0] = 1.0
    problem = Problem(costs, [cone.identity()], [1], h=h, cones=[cone])
    shifted = Problem(costs, [cone.identity()], [1 + h @ cone.identity()], cones=[cone], offset=-costs @ h)
    far = Problem(costs, [cone.identity()], [1 - 1e6], h=h + np.r_[1e6, np.zeros(cone.size - 1)], cones=[cone])
    expected = hfsolve.solve(shifted, 1e-7).objective
    assert hfsolve.solve(problem, 1e-6).objective == pytest.approx(expected, rel=1e-5)
    assert hfsolve.solve(far, eps_abs=1e-3).objective + 1e6 * costs[0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cones.Nonnegative("3"),
        lambda: cones.SecondOrder([3, 2.5]),
        lambda: cones.Semidefinite(None),
        lambda: cones.ElementarySymmetric(4, 2.5),
        lambda: cones.PsdDerivative("3", 1),
        lambda: cones.Polynomial("ones", terms=[(1, [1])]),
        lambda: cones.Polynomial([1], terms=[1]),
        lambda: cones.Polynomial([1], program=3),
        lambda: cones.Polynomial([1], function=3),
        lambda: cones.Custom(3, [1]),
        lambda: cones.Custom(lambda x: x, [1, 1]),
        lambda: Problem([1], cones=[cones.Nonnegative]),
        lambda: Problem([1], cones=cones.Nonnegative(1)),
        lambda: hfsolve.solve(Problem([0]), eps="1e-3"),
        lambda: hfsolve.read(None),
    ],
)
def test_a_wrong_type_is_an_input_error(call):
    with pytest.raises(InputError):
        call()
