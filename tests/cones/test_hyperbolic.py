from itertools import combinations, pairwise, permutations

import mpmath
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from helpers import DATA, assert_optimal, random_symmetric

import hfsolve
from hfsolve import Problem, cones
from hfsolve.polynomials.proposition import smoothing_gradient

TRIANGLE = list(zip(*np.triu_indices(3), strict=True))


def determinant():
    """Of a symmetric 3 x 3 matrix, in its six upper entries."""
    terms = {}
    for order in permutations(range(3)):
        exponents = tuple(
            np.bincount([TRIANGLE.index(tuple(sorted(pair))) for pair in enumerate(order)], minlength=6).tolist()
        )
        terms[exponents] = terms.get(exponents, 0) + round(np.linalg.det(np.eye(3)[list(order)]))
    return terms


def elementary(size, degree):
    return {tuple(int(i in chosen) for i in range(size)): 1 for chosen in combinations(range(size), degree)}


def as_cone(terms, direction, **options):
    return cones.Polynomial(direction, terms=[(c, exponents) for exponents, c in terms.items()], **options)


@pytest.mark.parametrize("mu", [0.05, 1.0])
@pytest.mark.parametrize(
    ("terms", "direction", "x", "eigenvalues", "cone"),
    [
        (elementary(5, 5), [1] * 5, [2, 2, 2, 1, 1], {2: 3, 1: 2}, None),
        (determinant(), [1, 0, 0, 1, 0, 1], [0, -1, -1, 0, -1, 0], {1: 2, -2: 1}, None),
        # e_4 of (a, 1, .., 1) - t is a multiple of (1 - t)^3 (4 a + 4 - 8 t).
        (elementary(8, 4), [1] * 8, [-3] + [1] * 7, {1: 3, -1: 1}, cones.ElementarySymmetric(8, 4)),
    ],
)
def test_the_gradient_is_that_of_proposition_3_3(terms, direction, x, eigenvalues, cone, mu):
    with mpmath.workdps(50):
        exact = smoothing_gradient(terms, direction, x, eigenvalues, mpmath.mpf(mu), mpmath.exp)
    computed = (cone or as_cone(terms, direction)).smooth(-np.array(x, float), mu).gradient
    assert computed == pytest.approx(np.array(exact, float), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["orthant", "second-order", "determinant"])
def test_plain_polynomials_agree_with_the_built_in_cones(kind, seed):
    lorentz = {(2, 0, 0, 0): 1, (0, 2, 0, 0): -1, (0, 0, 2, 0): -1, (0, 0, 0, 2): -1}
    built_in, terms, direction, weights = {
        "orthant": (cones.Nonnegative(5), elementary(5, 5), np.ones(5), 1),
        "second-order": (cones.SecondOrder(4), lorentz, np.eye(4)[0], 1),
        "determinant": (
            cones.Semidefinite(3),
            determinant(),
            np.array([1, 0, 0, 1, 0, 1]),
            cones.Semidefinite(3).weights,
        ),
    }[kind]
    random = np.random.default_rng(seed)
    c, A = random.standard_normal(len(direction)), np.vstack([direction, random.standard_normal(len(direction))])
    scaled = np.diag(weights * np.ones(len(c)))
    reference = hfsolve.solve(Problem(c, A, A @ direction, scaled, cones=[built_in]), 1e-8)
    assert_optimal(Problem(c, A, A @ direction, cones=[as_cone(terms, direction)]), reference.objective, 1e-5)


@pytest.mark.parametrize(("size", "degree"), [(3, 2), (6, 1), (10, 10), (60, 12), (1000, 40)])
def test_the_least_first_entry(size, degree):
    """With the other entries at 1, e_k vanishes at x_0 = -(n - k) / k, and k - 1 eigenvalues coincide."""
    first = np.eye(1, size)[0]
    problem = Problem(first, [1 - first], [size - 1], cones=[cones.ElementarySymmetric(size, degree)])
    assert_optimal(problem, -(size - degree) / degree, 1e-4)


def test_an_optimum_at_which_the_least_eigenvalue_is_repeated():
    """Since e_2 >= 0, no entry exceeds the sum. It is attained at a vertex, where all eigenvalues but one are 0."""
    problem = Problem(np.eye(1, 30)[0], [np.ones(30)], [1], cones=[cones.ElementarySymmetric(30, 9)], sense="max")
    assert_optimal(problem, 1, 1e-4)


def projection(point, degree):
    identity = sp.eye_array(len(point) + 1, format="csr")
    listed = [cones.SecondOrder(len(point) + 1), cones.ElementarySymmetric(len(point), degree)]
    return Problem(
        np.eye(1, len(point) + 1)[0], G=sp.vstack([identity, identity[1:]]), h=np.r_[0, -point, 0 * point], cones=listed
    )


def test_projection_onto_the_circular_cone_of_degree_two():
    point = np.random.default_rng(0).standard_normal(20) - 0.1
    along = point.sum() / 20**0.5
    across = np.linalg.norm(point - point.mean())
    assert_optimal(projection(point, 2), (across - 19**0.5 * along) / 20**0.5, 1e-5)


@pytest.mark.parametrize(("size", "degree"), [(20, 10), (50, 3), (200, 20)])
def test_a_projection_is_in_the_cone_in_exact_arithmetic(size, degree):
    point = np.sort(np.random.default_rng(1).standard_normal(size))
    result = hfsolve.solve(projection(point, degree))
    assert result.status == "optimal"
    with mpmath.workdps(200):
        sums = [mpmath.mpf(1)] + [0] * degree
        for entry in result.x[1:].tolist():
            sums = [1] + [higher + entry * lower for lower, higher in pairwise(sums)]
        assert min(sums) > 0
    assert result.bound <= np.linalg.norm(result.x[1:] - point) <= result.objective


def test_the_vamos_example():
    """By symmetry the optimum has the form (a, a, b, b, c, c, c, c), which leaves a search over b."""
    problem = hfsolve.read(DATA / "vamos.hyp.json")
    missing = [{0, 1, 2, 3}, {0, 1, 4, 5}, {2, 3, 4, 5}, {0, 1, 6, 7}, {2, 3, 6, 7}]
    bases = [basis for basis in combinations(range(8), 4) if set(basis) not in missing]

    def least_sum(b):
        x = [np.polynomial.Polynomial([0, 1])] * 2 + [b] * 2 + [(3 - b) / 2] * 4
        return 2 * sum(x[i] * x[j] * x[k] * x[m] for i, j, k, m in bases).roots().max()

    assert_optimal(problem, scipy.optimize.minimize_scalar(least_sum, bounds=(0.3, 2), method="bounded").fun, 1e-5)


def test_derivative_relaxations_give_ordered_bounds():
    layout = cones.Semidefinite(6)
    cost = layout.vector(random_symmetric(np.random.default_rng(0), 6))
    diagonal = np.eye(layout.size)[layout.rows == layout.columns]
    listed = [layout, *(cones.PsdDerivative(6, order) for order in range(5))]
    exact, *relaxed = (hfsolve.solve(Problem(cost, diagonal, np.ones(6), cones=[cone]), 1e-5) for cone in listed)
    assert {result.status for result in relaxed} == {"optimal"}
    assert relaxed[0].objective == pytest.approx(exact.objective, rel=2e-5)
    assert all(wider.bound <= narrower.objective for narrower, wider in pairwise(relaxed))
    assert relaxed[4].objective < relaxed[3].bound < relaxed[3].objective < exact.bound


def test_a_derivative_of_a_polynomial_is_the_next_cone():
    c, product = np.arange(6.0) ** 2, [["mul", 0, 1, 2, 3, 4, 5]]
    reference = hfsolve.solve(Problem(c, [np.ones(6)], [1], cones=[cones.ElementarySymmetric(6, 4)]), 1e-7).objective
    for cone in (
        as_cone(elementary(6, 6), np.ones(6), derivative=2),
        cones.Polynomial(np.ones(6), program=product, derivative=2),
    ):
        assert_optimal(Problem(c, [np.ones(6)], [1], cones=[cone]), reference, 1e-5)


def test_a_users_own_class():
    class Product:
        def value(self, x):
            return x[0] * x[1] * x[2]

        def gradient(self, x):
            return np.array([x[1] * x[2], x[0] * x[2], x[0] * x[1]])

    assert_optimal(Problem([3, 2, 4], [[1, 1, 1]], [5], cones=[cones.Custom(Product(), [1, 1, 1])]), 10, 1e-5)
    Product.gradient = lambda self, x: x
    with pytest.raises(hfsolve.InputError, match="finite differences"):
        cones.Custom(Product(), [1, 1, 1])


def test_statuses_other_than_optimal():
    cone = [cones.ElementarySymmetric(3, 2)]
    assert hfsolve.solve(Problem([1, 0, 0], [[1, 1, 1]], [-1], cones=cone)).status == "infeasible"
    assert hfsolve.solve(Problem([-1, 0, 0], cones=cone)).status == "unbounded"
    assert_optimal(Problem([1, 0, 0], [[1, 1, 1]], [0], cones=cone), 0, 1e-4)
    stopped = hfsolve.solve(projection(np.arange(9.0) - 6, 4), 1e-9, max_gradients=10)
    assert (stopped.status, stopped.feasible) == ("limit", True)
    assert stopped.bound <= hfsolve.solve(projection(np.arange(9.0) - 6, 4)).objective


def test_repeated_factors_are_not_taken_for_complex_roots():
    terms = {(2 * k, 12 - 2 * k): (-1) ** k * int(mpmath.binomial(6, k)) for k in range(7)}
    assert as_cone(terms, [1, 0]).degree == 12
