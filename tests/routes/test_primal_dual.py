"""The interior-point route: its termination, its Newton systems, and the need for each of its attempts."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_optimal, least_eigenvalues, planted_sdp

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.cones import Nonnegative, SecondOrder, Semidefinite
from hfsolve.newton.dense import DenseSystem
from hfsolve.newton.direct import Projector
from hfsolve.presolve import standardise
from hfsolve.programs.conic import Assembly
from hfsolve.routes import conic, primal_dual
from hfsolve.routes.primal_dual import attempts
from hfsolve.routes.primal_dual.termination import Statistics, decide
from hfsolve.runtime.workers import Workers

GOING = Statistics(mu=1.0, primal_residual=1.0, dual_residual=1.0, gap=1e6, tau_over_kappa=1.0, step_length=0.9)


def falling(count, **fields):
    return [GOING._replace(mu=0.5**k, **fields) for k in range(count)]


@pytest.mark.parametrize(
    ("history", "verify", "stalled"),
    [
        (falling(12), False, False),
        (falling(5), True, False),
        (falling(3, gap=1.0), True, False),
        (falling(3, tau_over_kappa=1e-5), True, False),
        ([GOING] * 11, False, True),
        ([GOING._replace(dual_residual=0.5**k) for k in range(11)], False, False),
        ([GOING, GOING._replace(mu=1e7)], False, True),
        ([GOING, GOING._replace(mu=1e-30)], False, True),
        (falling(3, step_length=1e-3), False, False),
        (falling(4, step_length=1e-3), False, True),
    ],
)
def test_termination(history, verify, stalled):
    assert decide(history, verify_every=5, most_short_steps=None) == (verify, stalled)


def test_short_steps_end_an_attempt_that_has_a_cheap_successor():
    assert decide(falling(2, step_length=0.05), None, most_short_steps=2).stalled


def scenarios(seed, linked, count=300, assets=8):
    """Weights that add up to 1, a loss for each scenario above its return, and one long row over those losses."""
    random = np.random.default_rng(seed)
    own = sp.eye_array(count)
    rows = [[random.normal(0.1, 1, (count, assets)), own], [None, own], [sp.eye_array(assets), None]]
    rows += [[None, own + 0.5 * sp.eye_array(count, k=1)]] * linked + [[None, -np.ones((1, count))]]
    G = sp.block_array(rows, format="csr")
    budget = np.r_[np.ones(assets), np.zeros(count)]
    h = np.r_[np.zeros(G.shape[0] - 1), count]
    P = sp.diags_array(random.random(assets + count))
    return Problem(1 - budget, [budget], [1], G, h, [Nonnegative(len(h))], P=P)


@pytest.mark.parametrize("linked", [False, True])
def test_the_sparse_and_the_dense_system_solve_newtons_equations(linked):
    problem, random = scenarios(0, linked), np.random.default_rng(1)
    program = Assembly(problem).program
    sizes = np.exp(random.normal(0, 2, len(problem.h)))
    target, gain, shift = (random.standard_normal(len(part)) for part in (problem.h, problem.c, problem.b))
    scaling, scaled = program.cone.scaling(sizes), problem.G.toarray() / sizes[:, None]
    sparse = Projector(program, Workers(1), P=problem.P)
    for system in (sparse, DenseSystem(Assembly(problem.dense).program, problem.P.toarray())):
        found = system.update(scaling).solve(target, gain, shift, accurate=True)
        x, multipliers, remainder = found.x, found.multipliers, found.residual
        assert problem.A @ x == pytest.approx(shift)
        assert remainder == pytest.approx(target - scaled @ x, abs=1e-7)
        assert problem.P @ x + multipliers @ problem.A == pytest.approx(remainder @ scaled + gain, abs=1e-6)


def test_qr_factors_of_the_triangles_give_choleskys_fit():
    random = np.random.default_rng(3)
    cones = [Nonnegative(2), Semidefinite(3), Semidefinite(4), Semidefinite(3)]
    rows = sum(cone.size for cone in cones)
    problem = Problem(np.ones(6), [np.ones(6)], [1], random.normal(size=(rows, 6)), np.ones(rows), cones, P=np.eye(6))
    problem = standardise.Standardise(problem.dense).problem
    program = Assembly(problem).program
    noise, target = (program.cone.symmetrised(random.normal(size=program.cone.size)) for _ in range(2))
    scaling, system = program.cone.scaling(10 * program.cone.identity() + noise), DenseSystem(program, problem.P)
    by_cholesky = system.update(scaling).solve(target, program.c, program.b)
    assert not system.needs_qr
    system.needs_qr = True
    by_qr = system.update(scaling).solve(target, program.c, program.b)
    for part in ("x", "multipliers", "residual"):
        assert getattr(by_qr, part) == pytest.approx(getattr(by_cholesky, part), abs=1e-10)


def truss(side):
    """The lightest truss of bounded compliance, with a bar between any two nodes of a grid on a wall."""
    nodes = np.indices((side, side)).reshape(2, -1).T
    terms = []
    for first, second in zip(*np.triu_indices(len(nodes), 1), strict=True):
        if second >= side:
            stretch, along = np.zeros((len(nodes), 2)), nodes[second] - nodes[first]
            stretch[second], stretch[first] = along / (along @ along), -along / (along @ along)
            bar = sp.csr_array(np.r_[0.0, stretch[side:].ravel()][None])
            terms.append(bar.T @ bar)
    load = np.zeros(terms[0].shape)
    load[0, 0] = load[0, -1] = load[-1, 0] = 1.0
    matrices = MatrixInequalities.from_matrices((load, terms))
    return Problem(np.ones(len(terms)), cones=[Nonnegative(len(terms))], matrices=matrices)


def test_conjugate_gradients_agree_with_a_factorisation(monkeypatch):
    problem = truss(8)
    by_products = hfsolve.solve(problem, method="primal-dual")
    assert (by_products.status, by_products.method) == ("optimal", "primal-dual (cg)")
    monkeypatch.setattr(conic, "ROUTES", [primal_dual.ROUTE])
    assert hfsolve.solve(problem).objective == pytest.approx(by_products.objective, rel=2e-3)


def mixed_cones(seed):
    cost = np.random.default_rng(seed).standard_normal(3)
    G = np.vstack([np.eye(3), np.zeros(3), np.eye(3), np.eye(3)])
    h = [2, 2, 2, 3, 0, 0, 0, 2, 0, 2]
    return Problem(cost, [[1, 1, 1]], [1], G, h, [Nonnegative(3), SecondOrder(4), Semidefinite(2)])


def test_a_small_problem_needs_no_sparse_matrix_and_no_thread(monkeypatch):
    problem = mixed_cones(0)
    for owner, name in [(sp.csr_array, "__init__"), (sp.coo_array, "__init__"), (threading.Thread, "start")]:
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("it is in the way"))
    result = hfsolve.solve(problem, 1e-8)
    assert (result.status, result.method, result.unproved) == ("optimal", "primal-dual", "")


def test_new_data_reuse_the_structure(monkeypatch):
    first, second = mixed_cones(1), mixed_cones(2)
    right = hfsolve.solve(second, 1e-6, method="splitting").objective
    assert hfsolve.solve(first, 1e-8).objective != pytest.approx(right, rel=1e-3)
    monkeypatch.setattr(standardise, "_batched", lambda *_: pytest.fail("the cones were sorted again"))
    assert hfsolve.solve(second, 1e-8).objective == pytest.approx(right, rel=2e-6)


def test_a_linear_program_without_an_interior_needs_no_second_attempt(benchmarks, monkeypatch):
    problem = hfsolve.read(benchmarks / "netlib/80bau3b.mps.gz")
    monkeypatch.setattr(attempts, "ATTEMPTS", [attempts.from_infeasible_point])
    assert_optimal(problem, 987224.19241, 1e-3, method="primal-dual")


def test_growth_to_the_solution_is_not_taken_for_divergence(benchmarks):
    problem = hfsolve.read(benchmarks / "cblib/chainsing_1000_3.cbf.gz")
    assert assert_optimal(problem, 30.18015678, 1e-3, method="primal-dual").gradients < 30


def test_steps_that_sharpen_an_answer_are_refined_further(benchmarks):
    result = assert_optimal(hfsolve.read(benchmarks / "netlib/sierra.mps.gz"), 15394362.184, 1e-3, method="primal-dual")
    assert result.dual_residual < 1e-10


@pytest.fixture
def with_and_without(monkeypatch):
    """The results with all attempts, and with all but one. Unless that is the dense one, no problem counts as small."""

    def solve(attempt, problem, eps, **options):
        if attempt is not attempts.in_dense_arrays:
            monkeypatch.setattr(Problem, "is_small", False)
        whole = hfsolve.solve(problem, eps, **{"method": "primal-dual"} | options)
        monkeypatch.setattr(attempts, "ATTEMPTS", [other for other in attempts.ATTEMPTS if other is not attempt])
        return whole, hfsolve.solve(problem, eps, **{"method": "primal-dual"} | options)

    return solve


def test_dense_arrays_finish_what_main_algo_hands_over(with_and_without, benchmarks):
    problem = hfsolve.read(benchmarks / "sdplib/hinf10.dat-s")
    whole, rest = with_and_without(attempts.in_dense_arrays, problem, 1e-3, method="auto")
    assert whole.status == "optimal" and whole.gradients < rest.gradients


def test_a_forced_face_needs_its_reduction(with_and_without):
    random, cone = np.random.default_rng(0), Semidefinite(5)
    cost, v = np.cov(random.standard_normal((5, 9))), random.standard_normal(5)
    problem = Problem(cone.vector(cost), [cone.vector(np.outer(v, v)), cone.vector(np.eye(5))], [0, 1], cones=[cone])
    whole, rest = with_and_without(attempts.on_slack_face, problem, 1e-7)
    assert (whole.status, rest.status) == ("optimal", "stalled")


def test_a_given_point_saves_iterations(with_and_without):
    problem = planted_sdp(1)[0]
    whole, rest = with_and_without(attempts.from_given_point, problem, 1e-7, start=hfsolve.solve(planted_sdp(1)[0]))
    assert whole.status == "optimal" and whole.gradients < rest.gradients


def test_an_infeasible_start_is_inside_the_cone_from_early_on(with_and_without):
    problem = planted_sdp(1)[0]
    whole, rest = with_and_without(attempts.from_infeasible_point, problem, 1e-7, max_gradients=2)
    assert least_eigenvalues(problem, whole.x).min() > 0 > least_eigenvalues(problem, rest.x).min()


def test_only_the_embedding_proves_infeasibility(with_and_without):
    problem = Problem([1, 1], G=[[1, 1], [-1, 0], [0, -1]], h=[-10, 4, 5], cones=[Nonnegative(3)])
    whole, rest = with_and_without(attempts.on_embedding, problem, 1e-6)
    assert (whole.status, rest.status) == ("infeasible", "stalled")


def test_the_last_digits_need_orthogonal_factors(with_and_without, benchmarks):
    problem = hfsolve.read(benchmarks / "sdplib/control2.dat-s")
    whole, rest = with_and_without(attempts.by_orthogonal_factors, problem, 1e-9)
    assert (whole.status, rest.status) == ("optimal", "stalled")


def test_a_huge_square_needs_rebalancing(with_and_without):
    problem = Problem([1, -2e6], G=[[1, 0], [1, 0], [0, 2]], h=[1, -1, 0], cones=[SecondOrder(3)])
    whole, rest = with_and_without(attempts.rebalanced, problem, 1e-6)
    assert (whole.objective, rest.status) == (pytest.approx(-1e12, rel=2e-6), "stalled")
