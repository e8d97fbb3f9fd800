"""The value that CVXPY shows its user, against Clarabel's or a closed form."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from random_models import random_model

from hfsolve.cvxpy import HFSolve


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_random_models_agree_with_clarabel(first):
    compared = 0
    for seed in range(first, first + 20):
        ours, theirs = random_model(seed), random_model(seed)
        with warnings.catch_warnings(action="ignore"):
            theirs.solve(solver=cp.CLARABEL)
            if theirs.status not in (cp.OPTIMAL, cp.UNBOUNDED) or np.isnan(theirs.value):
                continue
            ours.solve(solver=HFSolve())
        assert ours.status == theirs.status, seed
        assert ours.value == pytest.approx(theirs.solution.opt_val, rel=1e-4, abs=1e-5), seed
        compared += 1
    assert compared >= 15


def test_a_hinge_loss_gets_no_inferred_bound():
    random = np.random.default_rng(0)
    features, labels, w = random.standard_normal((40, 3)), random.choice([-1, 1], 40), cp.Variable(3)
    features[:, 0] += labels
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(labels, features @ w))) + cp.norm(2 * w, 1)))
    assert problem.solve(solver=HFSolve()) == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)


def test_a_refusal_lets_solver_path_go_on():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 1)))
    for options in ({"eps": 7}, {"no_such_option": 1}):
        with pytest.raises(cp.SolverError):
            problem.solve(solver=HFSolve(), **options)


def test_what_cvxpy_takes_for_convex_is_solved():
    x = cp.Variable(2)
    form = cp.quad_form(x, np.diag([1.0, -1e-11]))
    assert cp.Problem(cp.Minimize(form), [x >= 1, x <= 2]).solve(solver=HFSolve()) == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"eps": 1e-3}])
@pytest.mark.parametrize("seed", range(4))
def test_matrix_frac_of_a_matrix_that_ends_singular(seed, options):
    """All weight goes to the one long vector, of which c is a quarter."""
    vectors = np.random.default_rng(seed).standard_normal((9, 4))
    vectors[0] *= 20 / np.linalg.norm(vectors[0])
    w = cp.Variable(9, nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.matrix_frac(vectors[0] / 4, vectors.T @ cp.diag(w) @ vectors)), [cp.sum(w) == 1]
    )
    assert problem.solve(solver=HFSolve(), **options) == pytest.approx(1 / 16, rel=options.get("eps", 1e-6))
    assert problem.status == cp.OPTIMAL


def test_the_entropy_of_a_matrix_that_must_be_singular():
    X = cp.Variable((3, 3), PSD=True)
    problem = cp.Problem(cp.Maximize(cp.von_neumann_entr(X)), [cp.trace(X) == 1, X[0, 0] == 0])
    assert problem.solve(solver=HFSolve(), eps=1e-3) == pytest.approx(np.log(2), rel=2e-3)


def test_tr_inv_at_a_large_condition_number():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    values = np.logspace(-6, 0, 4)
    X, limit = cp.Variable((4, 4), symmetric=True), (basis * values) @ basis.T
    problem = cp.Problem(cp.Minimize(cp.tr_inv(X)), [X << (limit + limit.T) / 2])
    assert problem.solve(solver=HFSolve(), eps=1e-3) == pytest.approx((1 / values).sum(), rel=1e-3)
    assert problem.status == cp.OPTIMAL
