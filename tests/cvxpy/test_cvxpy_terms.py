"""CVXPY's atoms as terms, and hyperbolic cones in CVXPY models."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from random_models import LOOKALIKES, SPELLINGS, random_design

import hfsolve
from hfsolve import cones
from hfsolve.cvxpy import HFSolve, as_problem, hooks, in_cone, least_eigenvalue, log_p

A = np.random.default_rng(0).standard_normal((12, 3))


def design(spelling=SPELLINGS["diag"], atom=cp.log_det):
    w = cp.Variable(len(A), nonneg=True)
    return cp.Problem((cp.Minimize if atom is cp.tr_inv else cp.Maximize)(atom(spelling(A, w))), [cp.sum(w) == 1])


def method(problem):
    return problem.solver_stats.extra_stats.method


@pytest.mark.parametrize("atom", [cp.log_det, cp.tr_inv, cp.lambda_min])
@pytest.mark.parametrize("name", SPELLINGS | LOOKALIKES)
def test_the_usual_spellings_arrive_as_a_determinant_cone(name, atom):
    problem = design((SPELLINGS | LOOKALIKES)[name], atom)
    assert ("determinant" in [cone.name for cone in as_problem(problem).cones]) == (name in SPELLINGS)
    value = problem.solve(solver=HFSolve(), eps=1e-6)
    price = problem.constraints[0].dual_value
    assert method(problem).startswith("polytope") or name in LOOKALIKES
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)
    assert price == pytest.approx(problem.constraints[0].dual_value, rel=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_random_designs_agree_with_clarabel(seed):
    ours, theirs = random_design(seed), random_design(seed)
    with warnings.catch_warnings(action="ignore"):
        theirs.solve(solver=cp.CLARABEL)
        ours.solve(solver=HFSolve())
    assert ours.status == theirs.status.removesuffix("_inaccurate")
    assert ours.value == pytest.approx(theirs.value, rel=1e-5, abs=1e-5)
    assert ours.constraints[0].dual_value == pytest.approx(theirs.constraints[0].dual_value, rel=1e-2, abs=1e-3)


def test_parameters_and_warm_starts():
    w, weight, cap = cp.Variable(len(A)), cp.Parameter(nonneg=True), cp.Parameter()
    gain = weight * cp.log_det(A.T @ cp.diag(w) @ A) - np.linspace(0, 1, len(A)) @ w
    problem = cp.Problem(cp.Maximize(gain), [w >= 0, w <= cap, cp.sum(w) == 1])
    twin = cp.Problem(problem.objective, problem.constraints)
    for weight.value, cap.value in ((1.0, 0.2), (3.0, 0.15), (0.0, 0.5), (0.1, 0.5)):
        problem.solve(solver=HFSolve()), twin.solve(solver=cp.CLARABEL)
        # At a weight of 0, CVXPY's own value is 0 times minus infinity.
        assert problem.solution.opt_val == pytest.approx(twin.solution.opt_val, abs=1e-6)
    problem.solve(solver=HFSolve(), warm_start=True)
    assert problem.solver_stats.num_iters == 0


AFFINE_ATOMS = {
    "cumsum": cp.cumsum,
    "a list of indices": lambda e: e[[0, 2, 2, 3, 1]],
    "convolve": lambda e: cp.convolve(np.array([1.0, 2.0]), e),
    "kron": lambda e: cp.kron(np.array([[1.0, 3.0]]), cp.reshape(e, (2, 2), order="F")),
    "hstack": lambda e: cp.hstack([e, 2 * e[:1]]),
    "outer": lambda e: cp.outer(np.arange(1.0, 3), e),
    "diag": cp.diag,
    "mean": cp.mean,
}


@pytest.mark.parametrize("name", AFFINE_ATOMS)
def test_logarithms_under_any_affine_atom(name):
    x = cp.Variable(4)
    problem = cp.Problem(cp.Maximize(cp.sum(AFFINE_ATOMS[name](cp.log(x)))), [cp.sum(x) == 2])
    assert problem.solve(solver=HFSolve()) == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)


def test_a_term_that_ends_in_a_constraint_is_refused(monkeypatch):
    monkeypatch.setattr(
        hfsolve.cvxpy.objective, "_stays_in_objective", lambda expression: isinstance(expression, AffAtom)
    )
    x = cp.Variable(4)
    with pytest.raises(cp.SolverError, match="into a constraint"):
        cp.Problem(cp.Maximize(cp.sum(cp.cumsum(cp.log(x)))), [cp.sum(x) == 2]).solve(solver=HFSolve())


@pytest.mark.parametrize("atom", [cp.log_det, cp.lambda_min, lambda M: -cp.tr_inv(M), lambda M: cp.log(M[0, 0])])
def test_the_perspective_of_a_term(atom):
    w, s = cp.Variable(len(A)), cp.Variable(nonneg=True)
    gain = cp.perspective(atom(A.T @ cp.diag(w) @ A), s) + s / 2
    problem = cp.Problem(cp.Maximize(gain), [w >= 0, cp.sum(w) == 1, s >= 0.1, s <= 2])
    assert problem.solve(solver=HFSolve()) == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)


def test_the_perspective_of_our_atoms_is_refused():
    x, s = cp.Variable(3), cp.Variable(nonneg=True)
    gain = cp.perspective(least_eigenvalue(x, cones.ElementarySymmetric(3, 2)), s)
    with pytest.raises(cp.SolverError, match="perspective cannot hold"):
        cp.Problem(cp.Maximize(gain), [x <= 1]).solve(solver=HFSolve())


def test_logarithms_under_many_rows_are_lifted():
    random = np.random.default_rng(0)
    flows, routes = cp.Variable(60, nonneg=True), np.r_[random.random((30, 60)) < 0.1, np.ones((1, 60))]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(flows))), [routes @ flows <= routes.sum(axis=1) ** 0.5])
    value = problem.solve(solver=HFSolve())
    assert method(problem) == "primal-dual" and value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)


def test_the_fastest_mixing_chain_is_a_semidefinite_program():
    """Each node has a row, so a projection costs more than the matrix. On a cycle the best weights are all 1/2."""
    nodes = 400
    edges, w = sp.csr_array(np.eye(nodes) - np.roll(np.eye(nodes), 1, axis=0)), cp.Variable(nodes, nonneg=True)
    gap = cp.lambda_min(edges.T @ cp.diag(w) @ edges + np.ones((nodes, nodes)))
    problem = cp.Problem(cp.Maximize(gap), [abs(edges.T) @ w <= 1])
    assert problem.solve(solver=HFSolve(), eps=1e-5) == pytest.approx(1 - np.cos(2 * np.pi / nodes), rel=1e-4)
    assert "polytope" not in method(problem)


def test_a_multiple_eigenvalue_gives_way_to_its_matrix():
    """On a random graph, the best weights make dozens of eigenvalues meet."""
    nodes, random = 150, np.random.default_rng(0)
    first = np.tile(np.arange(nodes), 3)
    second = (first + np.r_[np.ones(nodes, int), random.integers(2, nodes - 1, 2 * nodes)]) % nodes
    edges, w = np.eye(nodes)[first] - np.eye(nodes)[second], cp.Variable(len(first), nonneg=True)
    modulus = cp.lambda_max(np.eye(nodes) - edges.T @ cp.diag(w) @ edges - np.ones((nodes, nodes)) / nodes)
    problem = cp.Problem(cp.Minimize(modulus), [cp.sum(w) == nodes])
    assert sp.issparse(as_problem(problem).cones[-1].vectors)
    problem.solve(solver=HFSolve(), eps=1e-4, max_gradients=300)
    assert problem.status == cp.OPTIMAL and method(problem).startswith("polytope")


def test_a_design_without_a_budget_is_unbounded():
    problem = cp.Problem(design().objective)
    problem.solve(solver=HFSolve())
    assert problem.status == cp.UNBOUNDED


def test_an_optimum_far_below_the_matrix_ends():
    """The polytope's gap is then rounding alone, and may be negative."""
    w = cp.Variable(len(A))
    largest = cp.lambda_max(1e4 * (A.T @ cp.diag(w) @ A) - 1e-3 * np.eye(3))
    problem = cp.Problem(cp.Minimize(largest), [w >= 0, w <= 1])
    problem.solve(solver=HFSolve(), eps=1e-8, max_gradients=2000)
    assert problem.solver_stats.num_iters < 2000 and problem.value == pytest.approx(-1e-3, rel=1e-6)


def test_a_changed_cvxpy_expands_its_atoms_and_refuses_our_cones(monkeypatch):
    monkeypatch.setattr(hooks._Trial, "verdict", None)
    monkeypatch.setattr(hooks, "marks_of", lambda *_: [])
    assert (problem := design()).solve(solver=HFSolve()) == pytest.approx(design().solve(solver=cp.CLARABEL), abs=1e-6)
    assert "polytope" not in method(problem)
    x = cp.Variable(3)
    with pytest.raises(cp.SolverError, match="do not work with CVXPY"):
        cp.Problem(cp.Minimize(cp.sum(x)), [in_cone(x, cones.ElementarySymmetric(3, 2))]).solve(solver=HFSolve())


def test_a_singular_design_is_infeasible_with_its_rank():
    w = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(A[:2].T @ cp.diag(w) @ A[:2])), [cp.sum(w) == 1])
    with pytest.warns(UserWarning, match="rank at most 2 of 3"):
        problem.solve(solver=HFSolve())
    assert problem.status == cp.INFEASIBLE


# Each cone of three rows, with the same constraint in CVXPY's own words.
TWINS = {
    "e_2": (lambda: cones.ElementarySymmetric(3, 2), lambda x: cp.norm(x) <= cp.sum(x)),
    "own": (lambda: cones.Polynomial([1, 1, 1], function=np.prod), lambda x: x >= 0),
    "rotated": (lambda: cones.RotatedSecondOrder(3), lambda x: cp.quad_over_lin(x[2], x[0]) <= 2 * x[1]),
    "exponential": (cones.Exponential, lambda x: cp.ExpCone(x[2], x[1], x[0])),
    "power": (lambda: cones.Power([0.3, 0.7]), lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.3)),
    "determinant": (lambda: cones.Determinant(A[:3, :2]), lambda x: A[:3, :2].T @ cp.diag(x) @ A[:3, :2] >> 0),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_cone_has_values_duals_and_violations(name):
    cone, twin = TWINS[name][0](), TWINS[name][1]
    x, target = cp.Variable(3), np.array([0.5, -1.0, 2.0]) * (-1 if name == "determinant" else 1)
    objective, rule = cp.Minimize(cp.sum_squares(x - target) / 2), in_cone(x, cone)
    assert rule.residual is None
    x.value = target
    assert rule.violation() > 0.01
    expected = cp.Problem(objective, [twin(x)]).solve(solver=cp.CLARABEL)
    assert cp.Problem(objective, [x <= 9, rule, cp.exp(x) <= 99]).solve(solver=HFSolve()) == pytest.approx(
        expected, rel=1e-5
    )
    assert rule.violation() < 1e-7 and rule.dual_value == pytest.approx(x.value - target, abs=1e-3)


def test_a_matrix_in_a_derivative_cone():
    X, C = cp.Variable((3, 3), symmetric=True), A.T @ A
    rule = in_cone(X, cones.PsdDerivative(3, 0))
    value = cp.Problem(cp.Minimize(cp.trace(C @ X)), [rule, cp.trace(X) == 1]).solve(solver=HFSolve())
    assert value == pytest.approx(np.linalg.eigvalsh(C)[0]) and rule.dual_value == pytest.approx(
        C - value * np.eye(3), abs=1e-5
    )


def test_the_atoms_of_a_polynomial():
    x, cone = cp.Variable(3), cones.Polynomial([1, 1, 1], function=lambda s: s[0] * s[1] ** 2 * s[2] ** 3)
    budget = [np.array([1, 2, 3]) @ x == 6]
    assert cp.Problem(cp.Maximize(log_p(x, cone) / 2), budget).solve(solver=HFSolve()) == pytest.approx(0, abs=1e-7)
    assert x.value == pytest.approx(1, abs=1e-3) and budget[0].dual_value == pytest.approx(0.5, rel=1e-3)
    assert cp.Problem(cp.Maximize(least_eigenvalue(2 * x, cone)), budget).solve(
        solver=HFSolve(), eps=1e-5
    ) == pytest.approx(2, rel=1e-4)
    floor = cp.Problem(cp.Maximize(x[0]), [*budget, least_eigenvalue(x, cone) >= 0.5])
    assert floor.solve(solver=HFSolve(), eps=1e-5) == pytest.approx(3.5, rel=1e-4)
    x.value = np.array([1.0, 2, 4])
    assert log_p(x, cone).grad[x].toarray().ravel() == pytest.approx([1, 1, 0.75])
    assert least_eigenvalue(x, cone).grad[x].toarray().ravel() == pytest.approx([1, 0, 0], abs=1e-6)
    with pytest.raises(cp.SolverError, match="must be a term of the objective"):
        cp.Problem(cp.Maximize(x[0]), [*budget, log_p(x, cone) >= -1]).solve(solver=HFSolve())


@pytest.mark.parametrize("solver", [None, cp.CLARABEL, cp.SCS, cp.OSQP, cp.HIGHS])
def test_another_solver_refuses_our_cones_and_never_drops_them(solver):
    x, cone = cp.Variable(3), cones.ElementarySymmetric(3, 2)
    models = [(cp.sum(x), [in_cone(x, cone)]), (cp.sum_squares(x), [in_cone(x - 1, cone)]), (-log_p(x, cone), [x <= 1])]
    for objective, rules in [*models, (-least_eigenvalue(x, cone), [x <= 1])]:
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(objective), rules).solve(solver=solver)


def test_a_model_is_saved_and_proved(tmp_path):
    hfsolve.write(problem := design(), tmp_path / "design.hyp.json")
    result = hfsolve.solve(hfsolve.read(tmp_path / "design.hyp.json"), 1e-6, prove=True)
    assert result.proved and result.objective == pytest.approx(problem.solve(solver=cp.CLARABEL), abs=1e-5)
    with pytest.raises(hfsolve.InputError, match="no conic form"):
        hfsolve.write(cp.Problem(cp.Maximize(cp.abs(cp.Variable()))), tmp_path / "concave.cbf")


def test_a_factored_matrix_has_no_proof():
    for name, is_proved in (("diag", True), ("a diagonal prior", True), ("a whole prior", False), ("a sum", False)):
        (problem := design(SPELLINGS[name])).solve(solver=HFSolve(), eps=1e-4, prove=True)
        assert problem.solver_stats.extra_stats.proved == is_proved


def test_verbose_shows_iterations_in_the_models_own_sign(capsys):
    x = cp.Variable(2)
    cp.Problem(cp.Maximize(3 * x[0] + 4 * x[1]), [cp.norm(x) <= 1]).solve(solver=HFSolve(), verbose=True)
    lines = [line.split() for line in capsys.readouterr().err.splitlines()]
    assert len([line for line in lines if line[1:2] == ["newton"]]) >= 3
    assert [float(line[2]) for line in lines if line[1:2] == ["final"]] == pytest.approx([5])
    assert [float(line[1]) for line in lines if line[:1] == ["objective"]] == pytest.approx([5])
