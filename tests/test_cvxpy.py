import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

from hfsolve import Result, Status
from hfsolve.cvxpy import HFSolve

SUITES = (standard.StandardTestLPs, standard.StandardTestSOCPs, standard.StandardTestSDPs)
# Left out: integer variables; lp_7, which is for SDPA-GMP alone; and the test that bounds reach a solver as bounds.
STANDARD = [
    getattr(suite, name)
    for suite in SUITES
    for name in vars(suite)
    if name.startswith("test_") and not name.startswith("test_mi_") and name not in ("test_lp_7", "test_lp_bound_attr")
]


@pytest.mark.parametrize("case", STANDARD, ids=lambda case: case.__name__)
def test_cvxpys_standard_problems(case):
    """Each case asserts the objective, the primal values and the optimality conditions."""
    case(solver=HFSolve(), eps=1e-9)


@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints", "test_soc", "test_psd_cone"])
def test_cvxpys_checks_of_certificates(name):
    getattr(standard.StandardTestInfeasibleProblems, name)(solver=HFSolve())


def test_statistics_and_warm_start():
    random, x, target = np.random.default_rng(0), cp.Variable(20), cp.Parameter(30)
    target.value = random.standard_normal(30)
    problem, solver = (
        cp.Problem(cp.Minimize(cp.norm(random.standard_normal((30, 20)) @ x - target) + 7), [x >= 0]),
        HFSolve(),
    )
    problem.solve(solver=solver, eps=1e-6)
    cold = problem.solver_stats
    assert (cold.solver_name, cold.extra_stats.status) == ("HFSOLVE", "optimal")
    assert cold.extra_stats.bound == pytest.approx(problem.value, rel=1e-6)
    target.value = target.value * (1 + 1e-4)
    value = problem.solve(solver=solver, eps=1e-6, warm_start=True)
    assert 0 < problem.solver_stats.num_iters < cold.num_iters
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=2e-6)


def test_a_ray_and_a_limit():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [x[0] <= x[1], x[1] >= 0, x <= np.inf])
    assert problem.solve(solver=HFSolve()) == np.inf
    assert problem.solver_stats.extra_stats.ray[0] == pytest.approx(1)
    problem = cp.Problem(cp.Minimize(cp.norm(x - [3, 4]) + cp.norm(x, 1)))
    with pytest.warns(UserWarning):
        problem.solve(solver=HFSolve(), max_gradients=1)
    assert problem.status == cp.USER_LIMIT


def test_integer_variables_are_refused():
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.abs(cp.Variable(integer=True) - 0.4))).solve(solver=HFSolve())


def test_a_new_solver_object_keeps_the_compilation_and_the_warm_start():
    x, target = cp.Variable(8), cp.Parameter(8, value=np.arange(8.0) - 3)
    problem = cp.Problem(cp.Minimize(cp.norm(x - target)), [x >= 0])
    problem.solve(solver=HFSolve())
    chain = problem._cache.solving_chain
    assert problem.solver_stats.num_iters > 0
    problem.solve(solver=HFSolve(), warm_start=True)
    assert problem._cache.solving_chain is chain
    assert problem.solver_stats.num_iters == 0


def test_the_method_is_called_route_and_other_names_are_listed():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1])
    problem.solve(solver=HFSolve(), route="rounds")
    assert problem.solver_stats.extra_stats.method.startswith("rounds")
    with pytest.raises(ValueError, match=r"no option 'max_iters'.*eps_abs.*route.*max_gradients"):
        problem.solve(solver=HFSolve(), max_iters=5)


def test_the_reason_for_a_failure_is_shown(monkeypatch):
    problem = cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - [3, 4], 1) + 1))
    with pytest.warns(UserWarning, match="the gradient limit was reached"):
        problem.solve(solver=HFSolve(), max_gradients=0)
    monkeypatch.setattr("hfsolve.cvxpy.solve", lambda *_, **__: Result(Status.STALLED, message="the memory ran out"))
    with pytest.raises(cp.SolverError, match="stalled: the memory ran out"):
        problem.solve(solver=HFSolve())


CURVED_SUITES = (
    standard.StandardTestECPs,
    standard.StandardTestPCPs,
    standard.StandardTestMixedCPs,
    standard.StandardTestQPs,
)


@pytest.mark.parametrize(
    "case",
    [
        getattr(suite, name)
        for suite in CURVED_SUITES
        for name in vars(suite)
        if name.startswith("test_") and "_mi_" not in name and name != "test_qp_bound_attr"
    ],
    ids=lambda case: case.__name__,
)
def test_cvxpys_exponential_power_mixed_and_quadratic_problems(case):
    case(solver=HFSolve(), eps=1e-9)
