import subprocess
import sys
import warnings

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

from hfsolve import Result, Status
from hfsolve.cvxpy import HFSolve, accuracy, options

SUITES = (standard.StandardTestLPs, standard.StandardTestSOCPs, standard.StandardTestSDPs)
# Left out: integer variables; lp_7, which is for SDPA-GMP alone; and the cases that want bounds apart from the rows.
STANDARD = [
    getattr(suite, name)
    for suite in SUITES
    for name in vars(suite)
    if name.startswith("test_") and not name.startswith("test_mi_") and not name.endswith(("lp_7", "bound_attr"))
]


@pytest.mark.parametrize("case", STANDARD, ids=lambda case: case.__name__)
def test_cvxpys_standard_problems(case):
    """Each case asserts the objective, the primal values and the optimality conditions."""
    case(solver=HFSolve(), eps=1e-9)


@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints", "test_soc", "test_psd_cone"])
def test_cvxpys_checks_of_certificates(name):
    getattr(standard.StandardTestInfeasibleProblems, name)(solver=HFSolve())


@pytest.mark.parametrize("case", [standard.lp_bound_attr, standard.qp_bound_attr])
def test_cvxpys_problems_with_bounds(case):
    helper = case()
    helper.solve(HFSolve())
    helper.verify_objective(places=5)
    helper.verify_primal_values(places=4)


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
    with pytest.raises(ValueError, match=r"no option 'time_limt'. Did you mean 'time_limit'.*eps_abs.*route"):
        problem.solve(solver=HFSolve(), time_limt=5)


def test_the_reason_for_a_failure_is_shown(monkeypatch):
    problem = cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - [3, 4], 1) + 1))
    with pytest.warns(UserWarning, match="the gradient limit was reached"):
        problem.solve(solver=HFSolve(), max_gradients=0)
    monkeypatch.setattr(
        "hfsolve.cvxpy.accuracy.solve_with", lambda *_, **__: Result(Status.STALLED, message="the memory ran out")
    )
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
        if name.startswith("test_") and "_mi_" not in name and not name.endswith("bound_attr")
    ],
    ids=lambda case: case.__name__,
)
def test_cvxpys_exponential_power_mixed_and_quadratic_problems(case):
    case(solver=HFSolve(), eps=1e-9)


BY_NAME = """
import sys, types, cvxpy as cp, hfsolve.cvxpy
x, X = cp.Variable(2), cp.Variable((2, 2), PSD=True)
def models():
    objectives = cp.sum(x), cp.sum_squares(x), cp.norm(x), cp.log_sum_exp(x), cp.trace(X) + x[0]
    return [cp.Problem(cp.Minimize(objective), [x >= 1]) for objective in objectives]
def defaults():
    return [model.get_problem_data(None)[1].solver.name() for model in models()]
before, listed = defaults(), cp.installed_solvers()
assert "HFSOLVE" not in listed
sys.modules["skfolio.optimization.convex._base"] = skfolio = types.SimpleNamespace(INSTALLED_SOLVERS=list(listed))
hfsolve.cvxpy.register()
hfsolve.cvxpy.register()
assert sorted(cp.installed_solvers()) == sorted([*listed, "HFSOLVE"]) and defaults() == before
assert skfolio.INSTALLED_SOLVERS == [*listed, "HFSOLVE"]
ways = {"solver": "HFSOLVE"}, {"solver": "hfsolve"}, {"solver": cp.HFSOLVE}, {"solver_path": [("HFSOLVE", {})]}
for model, way in zip(models(), [*ways, {"solver": hfsolve.cvxpy.HFSolve()}]):
    model.solve(**way)
    print(model.solver_stats.solver_name, round(model.value, 6))
"""


def test_registering_adds_the_name_and_leaves_the_defaults():
    done = subprocess.run([sys.executable, "-c", BY_NAME], capture_output=True, text=True)
    assert done.stdout.split()[1::2] == ["2.0", "2.0", "1.414214", "1.693147", "1.0"], done.stderr
    assert set(done.stdout.split()[::2]) == {"HFSOLVE"}


def projection(size=30):
    x = cp.Variable(size)
    return cp.Problem(cp.Minimize(cp.norm(x - np.sin(np.arange(size))) + cp.norm(x, 1) / 9), [cp.sum(x) == 3])


def test_without_eps_a_small_model_gets_eight_digits():
    problem = projection()
    with warnings.catch_warnings(action="error"):
        problem.solve(solver=HFSolve())
    assert problem.solver_stats.extra_stats.gap <= 1e-8


@pytest.mark.parametrize(("estimate", "is_fine"), [(1000.0, False), (2.9, True)])
def test_a_costly_model_stops_at_three_digits_and_says_so(monkeypatch, estimate, is_fine):
    monkeypatch.setattr(accuracy, "_expected_seconds", lambda *_: estimate)
    problem = projection()
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem.solve(solver=HFSolve(), route="splitting" if not is_fine else "auto", time_limit=12)
    gap = problem.solver_stats.extra_stats.gap
    assert problem.status == cp.OPTIMAL and (gap <= 1e-8 if is_fine else 1e-6 < gap <= 1e-3)
    assert [f"gap of {gap:.1e}" in str(warning.message) for warning in caught] == [True] * (not is_fine)


def test_a_limit_on_the_way_to_eight_digits_keeps_the_certified_answer():
    whole, cut = projection(), projection()
    whole.solve(solver=HFSolve())
    with warnings.catch_warnings(action="ignore"):
        cut.solve(solver=HFSolve(), max_iter=whole.solver_stats.num_iters - 2)
    assert cut.status == cp.OPTIMAL and 1e-8 < cut.solver_stats.extra_stats.gap <= 1e-3
    assert cut.solver_stats.num_iters == whole.solver_stats.num_iters - 2


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"eps_rel": 1e-5, "eps_abs": 0, "max_iters": 9}, {"eps": 1e-5, "max_gradients": 9}),
        ({"time_limit_secs": 0, "max_threads": 0, "use_quad_obj": False}, {}),
        ({"time_limit_secs": 2, "max_threads": 1, "max_iter": 0}, {"time_limit": 2, "threads": 1, "max_gradients": 0}),
        ({"tol_gap_abs": 1e-4}, {"eps_abs": 1e-4, "eps": 1e-8}),
        ({"eps": 1e-2, "tol_gap_rel": 1e-6}, {"eps": 1e-2}),
    ],
)
def test_the_options_of_scs_and_clarabel(given, meant):
    assert options.translated(given) == meant


def test_an_option_without_meaning_warns_once(monkeypatch):
    monkeypatch.setattr(options, "_warned", set())
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            projection().solve(solver=HFSolve(), acceleration_lookback=0)
    assert [str(warning.message) for warning in caught] == ["hfsolve ignores SCS's option 'acceleration_lookback'"]


def test_every_setting_of_clarabel_is_known():
    names = {name for name in dir(clarabel.DefaultSettings()) if name[0] != "_"} - {"default", "verbose"}
    with warnings.catch_warnings(action="ignore"):
        assert options.translated(dict.fromkeys(names, 1)).keys() >= {"eps", "max_gradients", "time_limit"}


def test_bounds_stand_beside_the_cones_and_their_multipliers():
    lower, upper = np.array([0.5, -np.inf, 2, -1]), np.array([np.inf, 0.2, 2, 1])
    duals = []
    for solver in (HFSolve(), cp.CLARABEL):
        x = cp.Variable(4, bounds=[lower, upper])
        constraints = [cp.sum(x) == 3.1, x[3] <= 0.1, cp.norm(x) <= 4, cp.exp(x[1]) <= 2]
        cp.Problem(cp.Minimize(cp.sum_squares(x - [0, 1, 0, 3])), constraints).solve(solver=solver)
        duals.append([*x.value, *(float(constraint.dual_value) for constraint in constraints)])
    assert duals[0] == pytest.approx(duals[1], abs=1e-5) and duals[0][:4] == pytest.approx([0.8, 0.2, 2, 0.1], abs=1e-6)


def test_a_proof_follows_the_eight_digits():
    problem = projection(5)
    problem.solve(solver=HFSolve(), prove=True)
    result = problem.solver_stats.extra_stats
    assert result.gap <= 1e-8 and result.certificates and result.enclosure == pytest.approx([problem.value] * 2, 1e-3)
