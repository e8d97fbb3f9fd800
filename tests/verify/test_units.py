"""A verdict does not depend on the units in which a model is stated."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from helpers import cli, cli_json
from hypothesis import given, settings
from hypothesis import strategies as st
from units import CHANGES, planted, restated

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.api.recheck import recheck
from hfsolve.cones import Nonnegative, SecondOrder
from hfsolve.cvxpy import HFSolve
from hfsolve.model.result import Dual
from hfsolve.solutions.files import read_solution, write_solution
from hfsolve.verify import Verifier


def assert_answer(result, right, eps=1e-3):
    assert result.status == (right if isinstance(right, str) else "optimal"), result.message
    if not isinstance(right, str):
        assert result.objective == pytest.approx(right, rel=1.002 * eps, abs=0)


def assert_model(objective, constraints, right, eps=1e-3):
    model = cp.Problem(objective, constraints)
    model.solve(solver=HFSolve(), eps=eps)
    is_maximum = isinstance(objective, cp.Maximize) and not isinstance(right, str)
    assert_answer(model.solver_stats.extra_stats, -right if is_maximum else right, eps)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([9, -9, 6, -6, 3, -3]))
def test_other_units_keep_the_status_and_scale_the_value(status, change, seed, with_matrix, exponent):
    random = np.random.default_rng(seed)
    problem, optimum = planted(random, status, with_matrix)
    problem, factor = restated(problem, change, 10.0**exponent, random)
    assert_answer(hfsolve.solve(problem), status if optimum is None else factor * optimum)


CURVES = {
    "square": lambda x, a: (cp.Minimize(0.3 * cp.square(x)), [x >= a], 0.3 * a**2),
    "two squares": lambda x, a: (cp.Minimize(cp.square(x - a) + cp.square(x + a)), [], 2 * a**2),
    "flat square": lambda x, a: (cp.Maximize(x - cp.square(x) / a), [], a / 4),
    "reciprocal": lambda x, a: (cp.Minimize(cp.inv_pos(x)), [x <= a], 1 / a),
    "reciprocal sum": lambda x, a: (cp.Minimize(x + a**2 * cp.inv_pos(x)), [], 2 * a),
    "root": lambda x, a: (cp.Maximize(cp.sqrt(x)), [x <= a**2], a),
    "fourth power": lambda x, a: (cp.Minimize(cp.power(x, 4)), [x >= a**0.5], a**2),
    "ball": lambda x, a: (cp.Maximize(x), [cp.square(x) <= a**2], a),
    "empty ball": lambda x, a: (cp.Minimize(0), [cp.square(x) <= a**2, x >= 1.05 * a], "infeasible"),
    "matrix": lambda x, a: (cp.Minimize(x), [cp.bmat([[x, a], [a, 1]]) >> 0], a**2),
    "empty matrix": lambda x, a: (cp.Minimize(0), [cp.bmat([[a**2, x], [x, 1]]) >> 0, x >= 1.05 * a], "infeasible"),
}


@pytest.mark.parametrize("size", [1e-6, 1e-3, 7e4, 1e8])
@pytest.mark.parametrize("name", CURVES)
def test_curves_are_solved_at_any_size(name, size):
    objective, constraints, right = CURVES[name](cp.Variable(), size)
    model = cp.Problem(objective, constraints)
    model.solve(solver=HFSolve(), use_quad_obj=False)
    result = model.solver_stats.extra_stats
    if isinstance(right, str) or right > 1e-9:
        assert_answer(result, -right if isinstance(objective, cp.Maximize) else right)
    else:  # this is zero on the scale of the cone's constant
        assert (result.status, abs(result.objective) <= 1e-9) == ("optimal", True)


def square_above(limit):
    """The least t with `x^2 <= t` and `x >= limit`."""
    G = [[1, 0], [0, 1], [0, 1], [2, 0]]
    return Problem([0, 0.3], G=G, h=[-limit, 1, -1, 0], cones=[Nonnegative(1), SecondOrder(3)])


def square_on_variables(limit):
    """The same, with equations that tie the cone's own variables to t and x."""
    A = [[1, 0, 0, -1], [0, 1, 0, -1]]
    G = np.vstack([[0, 0, 0.5, 0], np.eye(3, 4)])
    return Problem([0, 0, 0, 0.3], A, [1, -1], G, [-limit, 0, 0, 0], [Nonnegative(1), SecondOrder(3)])


@pytest.mark.parametrize("build", [square_above, square_on_variables])
def test_multipliers_that_only_nearly_cancel_prove_nothing(build):
    limit = 5e4
    problem = build(limit)
    z = np.array([4 * limit, limit**2 + 1, 1 - limit**2, -2 * limit])
    assert Verifier(problem).farkas_error(Dual(-z[1:3][: len(problem.b)], z)) is None
    assert_answer(hfsolve.solve(problem), 0.3 * limit**2)


def test_a_solution_file_keeps_the_small_edge_of_a_huge_square(tmp_path):
    problem = square_above(1e8)
    write_solution(tmp_path / "s.json", problem, hfsolve.solve(problem), 1e-3)
    result, honest = recheck(problem, read_solution(tmp_path / "s.json", problem), None)
    assert honest
    assert_answer(result, 0.3e16)


@pytest.mark.parametrize("margin", [1e-9, 1e-6, 1])
@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize(("growth", "status"), [(0.05, "infeasible"), (0.0, "infeasible"), (-0.05, "optimal")])
def test_a_lyapunov_margin_is_never_swallowed(margin, normalised, growth, status):
    A, P = np.array([[growth, 2, 0], [-2, growth, 0], [1, 0, -1]]), cp.Variable((3, 3), symmetric=True)
    constraints = [margin * np.eye(3) << P, -margin * np.eye(3) >> A.T @ P + P @ A]
    model = cp.Problem(cp.Minimize(0), constraints + [cp.trace(P) <= max(1, 1e3 * margin)] * normalised)
    model.solve(solver=HFSolve())
    assert model.status == status
    if status == "optimal":
        assert np.linalg.eigvalsh(A.T @ P.value + P.value @ A)[-1] <= -0.98 * margin


@pytest.mark.parametrize("assets", [10, 400])
def test_a_small_variance_is_found_to_a_relative_gap(assets):
    variances, weights = np.geomspace(2e-6, 4e-4, assets), cp.Variable(assets, nonneg=True)
    assert_model(cp.Minimize(variances @ cp.square(weights)), [cp.sum(weights) == 1], 1 / (1 / variances).sum())


def test_an_absolute_gap_can_be_asked_for(write, tmp_path):
    small, large = square_above(1e-2), square_above(1e3)
    loose = hfsolve.solve(small, 1e-3, eps_abs=1e-3)
    assert loose.status == "optimal"
    assert loose.gradients < hfsolve.solve(small).gradients
    assert hfsolve.solve(large, eps_abs=1e-3).objective == pytest.approx(3e5, abs=1e-3)
    path = write("p.dat-s", "1\n1\n2\n1e4\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n")
    code, fields = cli_json(path, "--eps-abs", 1e-4, "--solution", tmp_path / "s.json")
    assert (code, fields["objective"]) == (0, pytest.approx(1e4, abs=1e-4))
    assert cli("verify", path, tmp_path / "s.json").returncode == 0
    assert cli("verify", path, tmp_path / "s.json", "--eps-abs", 1e-14).returncode == 5
    assert cli(path, "--eps-abs", -1).returncode == 2


@pytest.mark.parametrize("huge", [1e20, 1e30, np.inf])
def test_a_huge_bound_is_none_in_arrays_but_not_in_cvxpy(huge):
    problem = Problem([1, -1], G=[[1, 0], [0, -1], [1, 0]], h=[huge, 2, -3], cones=[Nonnegative(3)])
    result = hfsolve.solve(problem, 1e-6)
    assert_answer(result, 1, 1e-6)
    assert result.dual.z == pytest.approx([0, 1, 1], abs=1e-5)
    x = cp.Variable()
    assert_model(cp.Minimize(x), [x >= -huge], "unbounded" if huge == np.inf else -huge)


@pytest.mark.parametrize("eps", [1e-3, 1e-6])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("hermitian", [False, True])
def test_two_states_are_told_apart_without_error(order, hermitian, eps):
    """The best chance of an unambiguous answer is 1 less the states' overlap."""
    random = np.random.default_rng(order)
    states = random.standard_normal((2, order)) + (1j * random.standard_normal((2, order)) if hermitian else 0)
    states /= np.linalg.norm(states, axis=1)[:, None]
    effects = [cp.Variable((order, order), hermitian=hermitian, symmetric=not hermitian) for _ in states]
    chances = [[cp.trace(np.outer(state, state.conj()) @ effect) for effect in effects] for state in states]
    constraints = [effects[0] >> 0, effects[1] >> 0, np.eye(order) >> sum(effects), chances[0][1] == 0]
    success = (chances[0][0] + chances[1][1]) / 2
    right = 1 - abs(np.vdot(*states))
    assert_model(
        cp.Maximize(cp.real(success) if hermitian else success), [*constraints, chances[1][0] == 0], right, eps
    )


@pytest.mark.parametrize("form", ["equation", "inequality", "product", "costless variable"])
def test_a_matrix_that_is_forced_onto_a_face(form):
    random = np.random.default_rng(0)
    cost, v = np.cov(random.standard_normal((5, 9))), random.standard_normal(5)
    complement = scipy.linalg.null_space(v[None])
    right = np.linalg.eigvalsh(complement.T @ cost @ complement)[0]
    if form == "costless variable":
        matrices = MatrixInequalities.from_matrices((cost, [np.eye(5), np.outer(v, v)]))
        assert_answer(hfsolve.solve(Problem([1, 0], matrices=matrices), 1e-6), -right, 1e-6)
        return
    X = cp.Variable((5, 5), PSD=True)
    forcing = {"equation": v @ X @ v == 0, "inequality": v @ X @ v <= 0, "product": X @ v == 0}[form]
    assert_model(cp.Minimize(cp.trace(cost @ X)), [forcing, cp.trace(X) == 1], right, 1e-6)
