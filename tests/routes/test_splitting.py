"""The splitting route, and the quadratic objectives and Hermitian blocks that it takes as they are."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import DATA, assert_optimal, cli, least_eigenvalues, random_symmetric
from samples import model
from units import planted

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.cones import Nonnegative
from hfsolve.cones.psd_packed import PackedBlocks
from hfsolve.cvxpy import HFSolve
from hfsolve.cvxpy.data import problem_of
from hfsolve.feasibility.congruence import Repair
from hfsolve.model.result import Dual
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.presolve.pipeline import Presolve, presolve
from hfsolve.presolve.standardise import Standardise
from hfsolve.programs.packed import PackedAssembly
from hfsolve.report.log import read_log
from hfsolve.routes.splitting.iteration import Data, Splitting
from hfsolve.runtime.workers import Workers
from hfsolve.solutions.start import read_start
from hfsolve.verify import Verifier


def theta_of_cycle(order):
    """Lovasz's number of an odd cycle, as the least largest eigenvalue."""
    edges = [sp.coo_array(([1.0, 1.0], ([k, (k + 1) % order], [(k + 1) % order, k]))) for k in range(order)]
    for edge in edges:
        edge.resize(order, order)
    matrices = MatrixInequalities.from_matrices((-np.ones((order, order)), [np.eye(order), *edges]))
    return Problem(np.eye(1, order + 1)[0], matrices=matrices), order / (1 + 1 / np.cos(np.pi / order))


@pytest.mark.parametrize("eps", [1e-3, 1e-6])
def test_both_sides_end_exactly_feasible(eps):
    problem, optimum = theta_of_cycle(41)
    result = assert_optimal(problem, optimum, eps, method="splitting")
    assert least_eigenvalues(problem, result.x).min() >= 0
    assert result.dual_residual < 1e-10


@pytest.mark.parametrize("limit", [0, 1, 8, 25])
def test_every_stop_is_feasible_and_has_a_true_bound(limit):
    problem, optimum = theta_of_cycle(41)
    result = hfsolve.solve(problem, 1e-9, method="splitting", max_gradients=limit)
    assert (result.status, result.feasible) == ("limit", True)
    assert least_eigenvalues(problem, result.x).min() >= 0
    assert result.bound <= optimum <= result.objective


@pytest.mark.parametrize("method", ["splitting", "primal-dual"])
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_cones_gets_its_verdict(seed, status, method):
    problem, optimum = planted(np.random.default_rng(seed), status, with_matrix=True)
    result = hfsolve.solve(problem, method=method, max_gradients=20_000)
    assert result.status == status
    assert optimum is None or result.objective == pytest.approx(optimum, rel=1.001e-3)


@pytest.mark.parametrize("method", ["splitting", "primal-dual"])
def test_starts_checkpoints_and_logs(tmp_path, method):
    problem, _ = theta_of_cycle(41)
    rows, path = [], tmp_path / "checkpoint.json"
    cold = hfsolve.solve(problem, 1e-5, method=method, callback=rows.append)
    hfsolve.solve(problem, 1e-4, method=method, checkpoint=path, checkpoint_interval=0)
    warm = hfsolve.solve(problem, 1e-5, method=method, start=read_start(problem, path))
    assert (cold.status, warm.status) == ("optimal", "optimal")
    assert warm.gradients < cold.gradients
    assert rows[-1].track == "final" and rows[-2].objective is not None


def test_a_log_and_its_picture(tmp_path):
    log, picture = tmp_path / "log.csv", tmp_path / "p.png"
    assert cli(DATA / "pentagon.dat-s", "--method", "splitting", "--log", log, "--plot", picture).returncode == 0
    assert read_log(str(log))[0].track == "split"
    assert picture.stat().st_size > 0


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize(("count", "order"), [(3, 4), (1, 40), (1, 160)])
@pytest.mark.parametrize("shift", [-1.9, 0.0, 1.9])
def test_the_projection_is_the_nearest_semidefinite_matrix(count, order, hermitian, shift):
    """The shifts leave few eigenvalues on one side, so that a second call starts from the first one's vectors."""
    random, blocks = np.random.default_rng(0), PackedBlocks(count, order, hermitian)
    point = (
        random.standard_normal(blocks.size) / np.sqrt(order * (2 - hermitian) / 2) / 2**0.5 + shift * blocks.identity()
    )
    for tolerance in (0.0, 0.0, 1e-3):
        point += 1e-4 * random.standard_normal(blocks.size)
        values, vectors = np.linalg.eigh(blocks.matrices(point))
        nearest = blocks.vector((vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().mT)
        assert np.linalg.norm(blocks.project(point, tolerance) - nearest) <= order**0.5 * max(tolerance, 1e-5)
    assert blocks.least_on_side(point) == pytest.approx(values.min(), abs=1e-10)


def test_a_hermitian_block_runs_at_its_own_order():
    random, X = np.random.default_rng(0), cp.Variable((12, 12), hermitian=True)
    cost = random_symmetric(random, 12) + 1j * (lambda a: a - a.T)(random.standard_normal((12, 12)))
    task = cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    problem = problem_of(task.get_problem_data(HFSolve())[0])
    with Workers.start(1) as workers:
        (piece,) = PackedAssembly(list(presolve(problem, Presolve()))[-1].problem, workers).program.cone.cones
    assert (piece.order, piece.hermitian) == (12, True)
    assert_optimal(problem, np.linalg.eigvalsh(cost)[0], 1e-5, method="splitting")


@pytest.mark.parametrize("method", ["auto", "splitting", "primal-dual", "embedding", "rounds"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_every_route_takes_a_quadratic_objective(method, sense):
    """The nearest point of a simplex to (1, 0.8, -2), with a fourth variable that P leaves out."""
    sign = 1 if sense == "min" else -1
    P, c = sign * np.diag([2.0, 2, 2, 0]), sign * np.array([-2, -1.6, 4, 1])
    problem = Problem(c, [[1, 1, 1, 1]], [1], cones=[Nonnegative(4)], offset=sign * 5.64, sense=sense, P=P)
    result = assert_optimal(problem, sign * 4.32, 1e-6, method=method)
    assert result.x == pytest.approx([0.6, 0.4, 0, 0], abs=3e-3)
    assert len(result.dual.z) == 4


def test_quadratic_verdicts_and_faults():
    bowl = np.diag([1.0, 0.0])
    assert hfsolve.solve(Problem([5, -1], P=bowl)).status == "unbounded"
    assert_optimal(Problem([-1e4, 0], P=1e-6 * bowl), -5e13)
    assert (
        hfsolve.solve(Problem([0, 0], G=[[1, 1], [-1, -1]], h=[-2, 1], cones=[Nonnegative(2)], P=bowl)).status
        == "infeasible"
    )
    for P, cause in (([[1, 2], [2, 1]], "non-convex"), ([[1, 1], [0, 1]], "not symmetric"), ([[1, 0]], "shape")):
        with pytest.raises(hfsolve.InputError, match=cause):
            Problem([0, 0], P=P)


def test_the_verifier_takes_the_bound_from_the_tangent():
    verifier = Verifier(Problem([0], G=[[1]], h=[-3], cones=[Nonnegative(1)], P=[[2]]))
    assert verifier.dual(Dual(np.zeros(0), np.array([4.0]), tangent=np.array([2.0]))).bound == pytest.approx(8)
    assert not verifier.dual(Dual(np.zeros(0), np.array([6.0]), tangent=np.array([2.0]))).feasible
    assert verifier.ray_error(np.array([1.0])) is None


def test_a_quadratic_file_keeps_its_last_variable(read):
    problem = read("p.qps", model(rest="RHS\n rhs r 3\nQUADOBJ\n x x 2"))
    result = assert_optimal(problem, 12)
    assert result.x == pytest.approx([3, 9], abs=1e-4)
    assert problem.c @ result.x == pytest.approx(result.objective)
    assert Verifier(problem).dual(result.dual).feasible
    assert hfsolve.solve(problem, start=result).gradients == 0


def test_a_quadratic_program_with_only_equations():
    """Its points lie exactly on the boundary of the one row that stands in for the cones."""
    problem = Problem([0, 0, 0], A=[[1, 2, 2]], b=[9], P=2 * np.eye(3))
    assert assert_optimal(problem, 9.0, method="splitting").gradients <= 20


@pytest.mark.parametrize("is_dual", [False, True])
def test_a_repair_meets_the_equations_from_inside_the_cones(is_dual):
    problem = planted(np.random.default_rng(1), "optimal", with_matrix=True)[0]
    program = PackedAssembly(standard := Standardise(problem).problem, Workers(1)).program
    weights = np.ones(len(program.constant))
    system = ProximalSystem(None, standard.A, program.operator, weights)
    splitting = Splitting(program, system, Data(standard.c, standard.b, program.constant), weights)
    for _ in range(12):
        rough = splitting.step(accurate=True)
    repair, side = Repair(program, system, weights, is_dual, lambda: None), "z" if is_dual else "slack"
    *_, last = repair.steps(getattr(rough, side), rough.residual, 200)
    found = rough._replace(x=rough.x + last.x_change, y=rough.y + last.y_change, **{side: last.point})

    def violation(point):
        return -program.cone.least(
            point.z if is_dual else point.slack, np.zeros(len(program.cone.cones)), is_dual
        ).min()

    assert violation(rough) > 1e-5
    assert violation(found) < 1e-9
    assert standard.A.T @ found.y + program.adjoint @ found.z == pytest.approx(standard.c, abs=1e-8)
    assert program.operator @ found.x + program.constant == pytest.approx(found.slack, abs=1e-8)
    assert standard.A @ found.x == pytest.approx(standard.b, abs=1e-8)
