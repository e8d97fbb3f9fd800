import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_optimal, least_eigenvalues, random_graph, script

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.cvxpy import HFSolve
from hfsolve.linalg.spectra.partial_spectrum import PartialSpectrum
from hfsolve.routes.low_rank.low_spectrum import LowSpectrum
from hfsolve.solutions.start import read_start


def cycle(order):
    """Minus a quarter of its Laplacian."""
    shift = sp.eye_array(order, k=1) + sp.eye_array(order, k=1 - order)
    return (shift + shift.T) / 4 - sp.eye_array(order) / 2


def max_cut(constant, *extra):
    order = constant.shape[0]
    terms = [sp.coo_array(([1.0], ([k], [k])), shape=constant.shape) for k in range(order)]
    return Problem(
        np.r_[np.ones(order), np.zeros(len(extra))],
        matrices=MatrixInequalities.from_matrices((constant, [*terms, *extra])),
    )


def odd_cycle_value(order):
    return order * (1 + np.cos(np.pi / order)) / 2


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / "graph.dat-s"
    assert script("generate.py", "maxcut", 600, path).returncode == 0
    return hfsolve.read(path)


def test_components_of_all_sizes_share_the_route():
    problem = max_cut(sp.block_diag([cycle(301), cycle(5), cycle(5), [[0.0]], cycle(151)]))
    result = assert_optimal(problem, sum(map(odd_cycle_value, (301, 5, 5, 151))), 1e-3)
    assert result.method == "low-rank (sor)"
    assert least_eigenvalues(problem, result.x).min() >= -1e-14


def test_an_all_ones_constraint_is_reduced_to_its_face():
    """The relaxed bisection of a cycle, whose value is given by the second eigenvalue."""
    problem = max_cut(-100 * cycle(120), np.ones((120, 120)))
    result = assert_optimal(problem, -100 * 120 * (1 - np.cos(2 * np.pi / 120)) / 2, 1e-3)
    assert result.method == "partial-spectrum (lbfgs)"
    assert least_eigenvalues(problem, result.x).min() >= 0


@pytest.mark.parametrize("limit", [0, 1, 12])
def test_the_point_is_in_the_cone_at_every_stop(graph, limit):
    result = hfsolve.solve(graph, max_gradients=limit)
    assert (result.status, result.feasible) == ("limit", True)
    assert least_eigenvalues(graph, result.x).min() >= -1e-14


def test_a_missed_eigenvalue_cannot_become_an_answer(graph, monkeypatch):
    honest, update = hfsolve.solve(graph), PartialSpectrum.update

    def optimistic(*arguments):
        values, vectors = update(*arguments)
        return values + 0.05, vectors

    monkeypatch.setattr(PartialSpectrum, "update", optimistic)
    monkeypatch.setattr(LowSpectrum, "confirm", lambda *_: np.inf)
    result = hfsolve.solve(graph, method="partial-spectrum", max_gradients=60)
    assert result.objective >= honest.bound
    assert least_eigenvalues(graph, result.x).min() >= -1e-14


def test_a_start_saves_gradients(graph):
    cold = hfsolve.solve(graph, 2e-4)
    warm = hfsolve.solve(graph, 2e-4, start=hfsolve.solve(graph, 1e-3))
    assert cold.status == warm.status == "optimal"
    assert warm.gradients < cold.gradients


def test_every_checkpoint_can_be_started_from(graph, tmp_path):
    path, objectives = tmp_path / "checkpoint", set()

    def check(progress):
        if path.exists():
            objectives.add(graph.c @ read_start(graph, path).x)

    hfsolve.solve(graph, eps=1e-5, checkpoint=path, checkpoint_interval=1e-3, callback=check)
    assert len(objectives) >= 2


def test_a_small_eps_goes_to_another_route():
    assert assert_optimal(max_cut(cycle(101)), odd_cycle_value(101), 1e-7).method == "primal-dual"


@pytest.mark.parametrize("family", ["maxcut", "eigenvalue"])
def test_no_dense_matrix_of_the_order_is_formed(tmp_path, family):
    assert script("generate.py", family, 5000, tmp_path / "p.dat-s").returncode == 0
    problem = hfsolve.read(tmp_path / "p.dat-s")
    tracemalloc.start()
    result = hfsolve.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak < 5000**2 * 8 / 4


@pytest.mark.parametrize(("lower", "upper"), [(-0.5, 0.5), (0.2, 0.6), (1.5, None)])
def test_bounds_may_stand_beside_the_block(tmp_path, lower, upper):
    assert script("generate.py", "eigenvalue", 200, tmp_path / "p.dat-s").returncode == 0
    free, rows = hfsolve.read(tmp_path / "p.dat-s"), np.eye(21)[:20]
    G, h = (rows, np.full(20, -lower)) if upper is None else (np.r_[rows, -rows], np.repeat([-lower, upper], 20))
    problem = Problem(free.c, G=G, h=h, cones=[hfsolve.cones.Nonnegative(len(h))], matrices=free.matrices)
    result = assert_optimal(problem, hfsolve.solve(problem, 1e-6).objective, 1e-3, method="partial-spectrum")
    assert min((G @ result.x + h).min(), least_eigenvalues(problem, result.x).min()) >= 0
    assert result.objective > hfsolve.solve(free).objective + 0.01


def solved_on_the_factor(model, eps=1e-3):
    model.solve(solver=HFSolve(), route="low-rank", eps=eps)
    result = model.solver_stats.extra_stats
    assert result.status == "optimal", result.message
    return model.value


def test_high_accuracy_on_the_factor():
    assert_optimal(max_cut(cycle(201)), odd_cycle_value(201), 1e-6, method="low-rank")


def test_identity_blocks_and_rows_that_no_variable_touches():
    """A ring of plane rotations whose measurements miss by a twist, each with a translation."""
    count, twist = 60, 0.6
    cos, sin = np.cos(twist / count), np.sin(twist / count)
    following = sp.eye_array(count, k=1) + sp.eye_array(count, k=1 - count)
    turns = sp.eye_array(2 * count) - sp.kron(following, [[cos, -sin], [sin, cos]])
    shifts = sp.hstack([sp.kron(sp.eye_array(count), [[1.0, 0.5]]), -sp.eye_array(count)])
    misses = sp.vstack([sp.hstack([turns, sp.csr_array((2 * count, count))]), shifts])
    places = [(2 * k + i, 2 * k + j) for k in range(count) for i, j in ((0, 0), (0, 1), (1, 1))]
    terms = [sp.coo_array(([0.5, 0.5], ([i, j], [j, i])), shape=(3 * count,) * 2) for i, j in places]
    problem = Problem(
        [float(i == j) for i, j in places], matrices=MatrixInequalities.from_matrices((misses.T @ misses, terms))
    )
    result = assert_optimal(problem, -4 * count * (1 - cos), 1e-5, method="low-rank")
    assert result.dual.factors[0].shape[1] < 10


@pytest.mark.parametrize("kind", ["completion", "inequalities", "small cone"])
def test_other_constraints_from_cvxpy(kind):
    random, X = np.random.default_rng(0), cp.Variable((24, 24), PSD=True)
    truth, weights = random.standard_normal(24), -cycle(24).toarray() * random.random((24, 24))
    i, j = np.nonzero(np.triu(random.random((24, 24)) < 0.4))
    model = {
        "completion": cp.Problem(cp.Minimize(cp.trace(X)), [X[i, j] == truth[i] * truth[j]]),
        "inequalities": cp.Problem(cp.Maximize(cp.trace(weights @ X)), [cp.diag(X) <= 1, X[0, 1] >= 0.2]),
        "small cone": cp.Problem(cp.Maximize(cp.trace(weights @ X)), [cp.diag(X) == 1, cp.norm(X[0, 1:4]) <= 0.5]),
    }[kind]
    assert solved_on_the_factor(model) == pytest.approx(model.solve(solver=cp.CLARABEL), rel=1.01e-3)


def unit_diagonal(cost):
    """The dual minimises `<cost, Y>` with a diagonal of ones."""
    upper, order = sp.coo_array(sp.triu(cost)), cost.shape[0]
    off = upper.row < upper.col
    rows, columns = np.r_[np.arange(order), upper.row[off]], np.r_[np.arange(order), upper.col[off]]
    by_row = np.lexsort((columns, rows))
    terms = sp.eye_array(len(rows), order, format="csr")[by_row]
    constant = np.r_[cost.diagonal(), upper.data[off]][by_row]
    matrices = hfsolve.MatrixInequalities(terms, constant, np.array([order]), 0 * rows, rows[by_row], columns[by_row])
    return hfsolve.Problem(np.ones(order), matrices=matrices)


def test_the_rank_grows_when_it_is_too_low():
    planted = np.random.default_rng(0).standard_normal((300, 23))
    span = np.linalg.qr(planted / np.linalg.norm(planted, axis=1, keepdims=True))[0]
    result = assert_optimal(unit_diagonal(np.eye(300) - span @ span.T), 0.0, 1e-3, method="low-rank")
    assert result.dual.factors[0].shape[1] >= 23


def test_the_result_says_where_lanczos_decided(graph):
    assert hfsolve.solve(graph).message == ""
    assert "Lanczos" in hfsolve.solve(unit_diagonal(random_graph(5000, 24)), 1e-2).message


def test_a_degenerate_dual_does_not_crawl(benchmarks):
    result = hfsolve.solve(hfsolve.read(benchmarks / "sdplib/thetaG51.dat-s"), max_gradients=4000)
    assert (result.status, result.method) == ("optimal", "low-rank (lbfgs)")
    assert result.objective == pytest.approx(349.0, rel=1e-3)
