"""Models on which tolerances suggest a wrong verdict."""

import cvxpy as cp
import numpy as np
import pytest

import hfsolve
from hfsolve import MatrixInequalities, Problem, cones
from hfsolve.api.recheck import recheck
from hfsolve.cvxpy import HFSolve
from hfsolve.solutions.files import read_solution, write_solution

pytestmark = pytest.mark.filterwarnings("ignore:hfsolve ended", "ignore:Solution may be inaccurate")
NOISE = 0.3 - (0.1 + 0.2)


def linear(c, G, h):
    return Problem(c, G=G, h=h, cones=[cones.Nonnegative(len(h))])


@pytest.mark.parametrize(("now", "delay"), [(1.7e9, 60), (1.7e9, 1), (1.7e12, 500), (4e6, 0.01)])
def test_a_contradiction_is_not_lost_in_large_values(now, delay):
    problem = linear([1, 0], [[1, -1], [-1, 1], [0, 1], [0, -1]], [-delay, 0, -now, 1.1 * now])
    assert hfsolve.solve(problem).status == "infeasible"


@pytest.mark.parametrize("drift", [1e-6, 1e-7, 1e-8])
def test_a_slow_drift_is_not_optimal(drift):
    assert hfsolve.solve(linear([1, -1 - drift], [[1, -1], [1, 0], [0, 1]], [-1, 0, 0])).status == "unbounded"


@pytest.mark.parametrize("drift", [1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize("curved", [False, True])
def test_an_optimum_far_away_is_not_missed(drift, curved):
    problem = linear([1, -1 - drift], [[1, -1], [1, 0], [0, 1], [0, -drift / 100]], [-1 + curved, 0, 0, 1])
    corner = MatrixInequalities.from_matrices(([[0, 1], [1, 1]], [np.diag([1, 0]), np.diag([-1, 0])]))
    result = hfsolve.solve(problem.changed(matrices=corner) if curved else problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-99, rel=2e-3))


@pytest.mark.parametrize("angle", [1e-8, 1e-9, 1e-11])
def test_a_huge_solution_is_not_infeasible(angle):
    problem = linear([0, 1], [[1, -1], [-1, 1 + angle], [1, 0], [0, 1]], [-1, 0, -1e-9, -1e-9])
    result = hfsolve.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 / angle, rel=2e-3))


@pytest.mark.parametrize("cost", [0, 1, -1])
@pytest.mark.parametrize("gap", [2, 0.1, 300])
def test_a_weakly_infeasible_matrix_is_not_optimal(gap, cost):
    matrices = MatrixInequalities.from_matrices((np.diag([gap, -gap]), [np.array([[1, -1], [-1, 1]])]))
    assert hfsolve.solve(Problem([cost], matrices=matrices)).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "primal-dual"])
@pytest.mark.parametrize("turn", [[[1, 0], [0, 1]], [[4, 0], [2, 3]], [[5, -3], [1, 8]], [[3, 2], [-2, 5]]])
def test_no_large_point_passes_for_a_matrix_with_a_zero_on_its_diagonal(turn, method):
    """It is infeasible, but has no certificate, so no verdict is due."""
    constant, term = (np.array(turn) @ matrix @ np.transpose(turn) for matrix in (1 - np.eye(2), np.diag([1, 0])))
    problem = Problem([0], matrices=MatrixInequalities.from_matrices((constant, [term])))
    assert hfsolve.solve(problem, method=method).status in ("infeasible", "stalled")


@pytest.mark.parametrize("seed", range(12))
def test_a_bound_lies_past_neither_objective_nor_optimum(seed):
    random = np.random.default_rng(seed)
    A, x = random.standard_normal((6, 15)), random.random(15) * (np.arange(15) < 5)
    c = A.T @ random.standard_normal(6) + random.random(15) * (x == 0)
    for method in ("auto", "splitting", "primal-dual"):
        result = hfsolve.solve(Problem(c, A, A @ x, cones=[cones.Nonnegative(15)]), 1e-6, method=method)
        assert result.status == "optimal" and result.bound <= min(result.objective, c @ x + 1e-11)


NOISY = {
    "a constant": lambda x: [x >= 0, x[0] == 1, x[1] == NOISE],
    "a bound": lambda x: [x >= 0, x[0] >= 1, x[1] <= NOISE],
    "an empty row": lambda x: [x >= 0, x[0] >= 1, 0 * x[1] == NOISE],
    "a coefficient": lambda x: [x >= 0, x[0] >= 1, NOISE * x[0] >= x[1]],
    "a large scale": lambda x: [x >= 0, x[0] >= 1, x[0] <= 3e6, x[1] <= 1e6 * NOISE],
    "a matrix": lambda x: [x[0] >= 1, x[1] == 0, cp.bmat([[x[0], x[1]], [x[1], NOISE]]) >> 0],
    "a ball": lambda x: [x[0] >= 1, cp.norm(cp.hstack([x[1], x[0] - 1])) <= NOISE],
    "an earlier answer": lambda x: [x[1] == 0, x[0] == 1 + 3e-11, x[0] <= 1],
}


@pytest.mark.parametrize("kind", NOISY)
def test_noise_makes_no_model_infeasible(kind):
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum(x)), NOISY[kind](x))
    assert model.solve(solver=HFSolve()) == pytest.approx(1, rel=2e-3)
    assert model.solver_stats.extra_stats.enclosure[1] in (None, np.inf)


def test_a_small_margin_is_no_noise():
    assert hfsolve.solve(linear([1, 1], [[1, 0], [0, 1], [0, -1]], [-1, 0, -1e-8])).status == "infeasible"


def test_a_solution_despite_noise_passes_verification(tmp_path):
    problem = Problem([1, 1], np.eye(2), [1, NOISE], cones=[cones.Nonnegative(2)])
    write_solution(tmp_path / "s.json", problem, result := hfsolve.solve(problem), 1e-3)
    checked, honest = recheck(problem, read_solution(tmp_path / "s.json", problem), None)
    assert honest and checked.status == "optimal" and "noise" in checked.message and "noise" in result.message


@pytest.mark.parametrize("squared", [False, True])
def test_a_control_loop_can_be_fed_its_own_answers(squared):
    """The tank drains to its lower limit, and stays there."""
    level, flow, now = cp.Variable(7), cp.Variable(6), cp.Parameter(value=1.0)
    cost = cp.sum_squares(level + 1) if squared else cp.sum(level)
    limits = [level[0] == now, level[1:] == 0.9 * level[:-1] + flow, cp.abs(flow) <= 0.3, level >= 0]
    model = cp.Problem(cp.Minimize(cost + cp.norm1(flow) / 100), limits)
    for _ in range(15):
        model.solve(solver=HFSolve(), warm_start=True)
        assert model.status == "optimal"
        now.value = 0.9 * now.value + flow.value[0]
    assert now.value < 1e-2


PRICES = np.array([0, 5, 30, 90])
EDGES = {
    "entr": lambda x: PRICES @ x - 0.01 * cp.sum(cp.entr(x)),
    "kl_div": lambda x: PRICES @ x + 0.01 * cp.sum(cp.kl_div(x, np.array([0.5, 0.3, 0.2, 0]))),
    "rel_entr": lambda x: PRICES @ x + cp.sum(cp.rel_entr(x[:2], x[2:])) / 100,
    "sqrt": lambda x: PRICES @ x - 1e-5 * cp.sum(cp.sqrt(x)),
    "exact power": lambda x: PRICES @ x + cp.sum(cp.power(x, 1.5, approx=False)),
    "power": lambda x: PRICES @ x + cp.sum(cp.power(x, 1.5)),
    "concave power": lambda x: PRICES @ x - 1e-6 * cp.sum(cp.power(x, 0.7, approx=False)),
}


@pytest.mark.parametrize("route", ["auto", "splitting"])
@pytest.mark.parametrize("kind", EDGES)
def test_an_optimum_at_the_edge_of_a_domain_has_a_value(kind, route):
    x = cp.Variable(4)
    model = cp.Problem(cp.Minimize(1 + EDGES[kind](x)), [cp.sum(x) == 1])
    value = model.solve(solver=HFSolve(), route=route)
    assert model.status == "optimal" and value == pytest.approx(model.solver_stats.extra_stats.objective, rel=2e-3)


@pytest.mark.parametrize("rounded", [lambda P: P.astype(np.float32), lambda P: P.round(6)], ids=["float32", "decimals"])
def test_a_rounded_covariance_is_taken(rounded):
    root = np.random.default_rng(0).standard_normal((30, 4))
    data = np.ones(30), [np.arange(30)], [1], None, None, [cones.Nonnegative(30)]
    problem = Problem(*data, P=rounded(root @ root.T))
    result = hfsolve.solve(problem, prove=True)
    assert result.objective == pytest.approx(hfsolve.solve(Problem(*data, P=root @ root.T)).objective, rel=2e-3)
    assert problem.is_convexified and result.enclosure[0] is None
    with pytest.raises(hfsolve.InputError, match="non-convex"):
        Problem(*data, P=root @ root.T - 1e-3 * np.eye(30))


def test_no_change_of_a_parameter_breaks_a_warm_solve():
    x, risk, slope = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter(3)
    model = cp.Problem(cp.Minimize(risk * cp.sum_squares(x) - x[2]), [x >= 0, cp.sum(x) == 1, slope @ x <= 1])
    for risk.value, slope.value, right in [
        (1, [0, 0, 1], -1 / 6),
        (0, [0, 0, 2], -0.5),
        (1, [0, 0, 0], -1 / 6),
        (0, [2] * 3, np.inf),
        (0, [0] * 3, -1),
    ]:
        assert model.solve(solver=HFSolve(), warm_start=True) == pytest.approx(right, rel=2e-3)


IMPOSSIBLE = {
    "no prior": lambda x: (cp.sum(cp.rel_entr(x, np.array([0.5, 0.5, 0]))), [cp.sum(x) == 1, x[2] >= 0.1]),
    "a closed share": lambda x: (cp.rel_entr(x[0], x[1]), [x[0] >= 1, x[1] == 0]),
    "a zero exponential": lambda x: (cp.sum_squares(x), [cp.constraints.ExpCone(x[0], 1, x[1]), x[1] <= 0]),
    "too much entropy": lambda x: (x[0], [cp.sum(x) == 1, cp.sum(cp.entr(x)) >= 1.2]),
    "a negative argument": lambda x: (-cp.sum(cp.log(x)), [cp.sum(x) <= -1]),
    "a negative exponential": lambda x: (cp.sum(cp.exp(x)), [cp.exp(x[0]) <= -1]),
    "linear rows": lambda x: (-cp.sum(cp.entr(x)) + cp.log_sum_exp(x), [x[0] >= 2, x[0] + x[1] <= 1]),
    "a soft maximum": lambda x: (cp.sum(cp.logistic(x)), [cp.log_sum_exp(x) <= 0, x[0] >= 0.1]),
}


@pytest.mark.parametrize("kind", IMPOSSIBLE)
def test_infeasible_exponential_models_get_certificates(kind):
    objective, constraints = IMPOSSIBLE[kind](cp.Variable(3))
    model = cp.Problem(cp.Minimize(objective), constraints)
    model.solve(solver=HFSolve())
    assert model.status == "infeasible"
