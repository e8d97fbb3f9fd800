"""Generated problems whose answers are known by construction, and degenerate ones."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from helpers import assert_optimal, planted_sdp, random_symmetric
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hfsolve
from hfsolve import Problem
from hfsolve.cones import Nonnegative, RotatedSecondOrder, SecondOrder, Semidefinite
from hfsolve.presolve.pipeline import Presolve, presolve

seeds = st.integers(0, 10**6)


def complementary_pair(random, mixed):
    """Cones, and a slack and a dual in them whose inner product is 0."""
    active = random.random(12) < 0.5
    cones, s, z = [Nonnegative(12)], [random.random(12) * ~active], [random.random(12) * active]
    if mixed:
        tail, matrix, axes = random.standard_normal(3), Semidefinite(3), np.linalg.qr(random_symmetric(random, 3))[0]
        cones += [SecondOrder(4), RotatedSecondOrder(3), matrix]
        s += [np.r_[np.linalg.norm(tail), tail], [1, 2, 2], matrix.vector(axes[:, :2] @ axes[:, :2].T)]
        z += [np.r_[np.linalg.norm(tail), -tail], [2, 1, -2], matrix.vector(axes[:, 2:] @ axes[:, 2:].T)]
    return cones, np.concatenate(s), np.concatenate(z)


def awkward_data(random, rows):
    """Sparse and badly scaled, with dependent equations, duplicate and empty rows and columns, and bounds."""
    A, G = (random.integers(-3, 4, (m, 9)) * (random.random((m, 9)) < 0.4) * 1.0 for m in (4, rows))
    A[3], G[1], G[2], G[3:7] = A[0] - 2 * A[1], 2 * G[0], 0, np.eye(9)[[0, 1, 2, 2]] * [[1], [1], [1], [-1]]
    A[:, 1], G[7:, 1], A[:, 8], G[:, 8] = -A[:, 0], -G[7:, 0], 0, 0
    scale = 10.0 ** random.integers(-2, 3, 9)
    return A * scale, G * scale, random.standard_normal(9) / scale


@settings(max_examples=60)
@given(seeds, st.booleans(), st.sampled_from(["min", "max"]))
def test_a_planted_optimum_is_found(seed, mixed, sense):
    random = np.random.default_rng(seed)
    cones, s, z = complementary_pair(random, mixed)
    A, G, x = awkward_data(random, len(s))
    c = (A.T @ random.standard_normal(4) + G.T @ z) * (1 if sense == "min" else -1)
    assert_optimal(Problem(c, A, A @ x, G, s - G @ x, cones, offset=3, sense=sense), c @ x + 3, 1e-4)


@settings(max_examples=40)
@given(seeds, st.booleans())
def test_planted_infeasibility_is_proved(seed, mixed):
    random = np.random.default_rng(seed)
    cones, s, z = complementary_pair(random, mixed)
    (A, G, x), z[11] = awkward_data(random, len(s)), 1.0
    G[11] -= G.T @ z + A.T @ random.standard_normal(4)
    h = s - G @ x
    h[11] -= s[11] + 1
    result = hfsolve.solve(Problem(random.standard_normal(9), A, A @ x, G, h, cones))
    assert result.status == "infeasible"
    y, z = result.dual.y, result.dual.z
    assert A.T @ y + G.T @ z == pytest.approx(0, abs=1e-6 * np.abs(G).max() * np.abs(z).max())
    assert A @ x @ y - h @ z == pytest.approx(1)


@settings(max_examples=40)
@given(seeds, st.booleans())
@example(42, False)  # presolve's rounding makes it infeasible
@example(54, False)  # only the projected ray meets the equations
def test_a_planted_ray_is_found(seed, mixed):
    random = np.random.default_rng(seed)
    cones, s, z = complementary_pair(random, mixed)
    (A, G, x), c = awkward_data(random, len(s)), random.standard_normal(9)
    ray = np.r_[random.integers(-2, 3, 8), 1.0]
    A[:, 8], G[:, 8], c[8] = -A @ ray, s + z - G @ ray, c[8] - c @ ray - 1
    result = hfsolve.solve(Problem(c, A, A @ x, G, s - G @ x, cones))
    assert (result.status, result.feasible) == ("unbounded", True)
    assert c @ result.ray == pytest.approx(-1)
    assert A @ result.ray == pytest.approx(0, abs=1e-7 * (np.abs(A) @ np.abs(result.ray)).max())


@pytest.mark.parametrize("method", ["rounds", "embedding", "partial-spectrum"])
@pytest.mark.parametrize("stepper", ["agm", "lbfgs"])
def test_every_route_and_stepper_agree(method, stepper):
    random = np.random.default_rng(1)
    weights = np.triu(random.random((12, 12)) < 0.4, 1) * 1.0
    terms = [np.diag(row) for row in np.eye(12)]
    problem = Problem(np.ones(12), matrices=hfsolve.MatrixInequalities.from_matrices((weights + weights.T, terms)))
    result = assert_optimal(problem, hfsolve.solve(problem, 1e-8).objective, 1e-3, method=method, stepper=stepper)
    assert result.method == f"{method} ({stepper})"


@settings(max_examples=10)
@given(seeds)
def test_planted_semidefinite_programs_reach_high_accuracy(seed):
    assert_optimal(*planted_sdp(seed), 1e-7)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (Problem([0, 0], offset=4), 4),
        (Problem([1, 0]), "unbounded"),
        (Problem([0, 0], G=[[1, 1]], h=[-5], cones=[Nonnegative(1)]), 0),
        (Problem([1, 2], [[1, 1], [1, -1]], [3, 1]), 4),
        (Problem([1, 1, 1], [[1, 1, 1]], [3]), 3),
        (Problem([1, 2, 1], [[1, 1, 1]], [3]), "unbounded"),
        (Problem([1, 1, 1, 1], [[1, 2, 3, 4], [2, 4, 6, 8]], [1, 3]), "infeasible"),
        (Problem([1], [[0]], [1]), "infeasible"),
        (Problem([1, 1], [[1, 1]], [0], cones=[Nonnegative(2)]), 0),
        (Problem([1, -1], G=[[1, 0], [0, 1], [-1, -1]], h=[-1, -1, 2], cones=[Nonnegative(3)]), 0),
        (Problem([0, 1, 0], [[1, 0, 0]], [0], cones=[SecondOrder(3)]), 0),
        (Problem([-1, 0], G=[[0, 1], [0, -1]], h=[-1, 0], cones=[Nonnegative(2)]), "infeasible"),
        (Problem([1], G=[[1]], h=[-1e12], cones=[Nonnegative(1)]), 1e12),
        (Problem([1, 0], G=[[1, 0], [-1, 0], [0, -1]], h=[-1, 0.999, 1e12], cones=[Nonnegative(3)]), "infeasible"),
        (Problem([0, 0, 0, 1], G=np.eye(4) - 1e3 * np.eye(4, k=-1), h=[-1, 0, 0, 0], cones=[Nonnegative(4)]), 1e9),
    ],
)
def test_degenerate_and_treacherous_models(problem, expected):
    if isinstance(expected, str):
        assert hfsolve.solve(problem).status == expected
    else:
        assert_optimal(problem, expected)


def test_a_weakly_infeasible_problem_gets_no_false_certificate():
    """[x 1; 1 0] is never semidefinite, but comes arbitrarily near. No certificate exists, so no verdict is due."""
    matrices = hfsolve.MatrixInequalities.from_matrices(([[0, 1], [1, 0]], [[[1, 0], [0, 0]]]))
    assert hfsolve.solve(Problem([1], matrices=matrices)).status in ("stalled", "infeasible")


def test_an_optimum_that_is_not_attained_gets_no_bound_above_it():
    """[x 1; 1 y] lets x fall to 0, but never reach it."""
    matrices = hfsolve.MatrixInequalities.from_matrices(([[0, 1], [1, 0]], [[[1, 0], [0, 0]], [[0, 0], [0, 1]]]))
    assert assert_optimal(Problem([1, 0], matrices=matrices), 0, 1e-3).bound <= 1e-5


@settings(max_examples=150)
@given(seeds)
@example(3)  # a free column with a cost
@example(600)  # an equation that presolve empties
@example(651)  # a ray in the null space
def test_small_degenerate_linear_programs_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    n, m, k = random.integers(1, 9), random.integers(0, 5), random.integers(0, 9)

    def draw(*shape):
        return random.integers(-2, 3, shape) * (random.random(shape) < 0.6) * 1.0

    A, b, G, c = draw(m, n), draw(m), np.vstack([draw(k, n), np.eye(n)[random.random(n) < 0.7]]), draw(n)
    h = draw(len(G)) + random.integers(0, 3)
    problem = Problem(c, A, b, G, h, [Nonnegative(len(G))] if len(G) else [])
    reference, feasibility = (scipy.optimize.linprog(cost, -G, h, A, b, (None, None)) for cost in (c, 0 * c))
    if reference.success:
        assert_optimal(problem, reference.fun)
    else:
        assert hfsolve.solve(problem).status == ("unbounded" if feasibility.success else "infeasible")


def test_presolve_removes_each_kind_of_redundancy():
    random = np.random.default_rng(0)
    A = random.standard_normal((3, 6))
    A = np.c_[np.vstack([A, A[0] + A[1], np.zeros(6)]), np.zeros((5, 2))]
    G = np.vstack([np.eye(8), np.eye(8)[0], np.zeros(8), -np.eye(8)[7]])
    problem = Problem(np.ones(8), A, A @ np.ones(8), G, np.r_[np.zeros(8), 1, 2, 0], [Nonnegative(11)])
    reduced = list(presolve(problem, Presolve()))[-1].problem
    assert reduced.variables <= 6
    assert reduced.variables - len(reduced.b) == 3
    assert len(reduced.h) == 6


def test_matrix_variables_are_solved_through_the_dual():
    cone, cost = Semidefinite(25), random_symmetric(np.random.default_rng(0), 25)
    problem = Problem(cone.vector(cost), [cone.vector(np.eye(25))], [1], cones=[cone])
    assert list(presolve(problem, Presolve()))[-1].problem.variables == 1
    result = assert_optimal(problem, np.linalg.eigvalsh(cost)[0])
    assert np.linalg.eigvalsh(cone.matrix(result.x))[0] >= -1e-12


def test_a_dense_column_and_a_huge_cone_stay_sparse():
    """The distance from a point to the multiples of (1, .., 1) plus a box. A dense factor would take 7 GB."""
    size = 30_000
    target, identity = np.tile([-3.0, 3.0], size // 2), sp.eye_array(size)
    G = sp.block_array(
        [[None, None, identity], [None, None, -identity], [[[1]], None, None], [None, np.ones((size, 1)), identity]]
    )
    problem = Problem(
        np.eye(1, size + 2)[0],
        G=G,
        h=np.r_[np.ones(2 * size), 0, -target],
        cones=[Nonnegative(2 * size), SecondOrder(size + 1)],
    )
    assert_optimal(problem, 2 * size**0.5, 1e-4)


def test_small_violations_along_a_chain_of_rows_do_not_pass_for_an_optimum():
    """The best convex fit to a concave curve is a line. Second differences of -1e-6 would let it bend all the way."""
    times = np.linspace(0, 1, 5000)
    curve = np.sin(3 * times)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(4998, 5000))
    problem = Problem(-curve, G=second, cones=[Nonnegative(4998)], P=sp.eye_array(5000), offset=curve @ curve / 2)
    assert_optimal(problem, np.polyfit(times, curve, 1, full=True)[1][0] / 2, 1e-3)
