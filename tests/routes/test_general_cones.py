"""The routes on general hyperbolic cones: with their Hessian and without, and beside every other kind of cone."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from general import planted, spanning_trees, vamos_like
from helpers import assert_optimal

import hfsolve
from hfsolve import Problem, cones
from hfsolve.model.options import Options
from hfsolve.routes.driver import plan_for
from hfsolve.verify import Verifier
from hfsolve.verify.row_units import RowUnits

GENERAL = {
    "e_k": lambda: cones.ElementarySymmetric(12, 5),
    "e_k of low rank": lambda: cones.ElementarySymmetric(150, 6),
    "half-space": lambda: cones.ElementarySymmetric(9, 1),
    "spectral": lambda: cones.PsdDerivative(6, 2),
    "traced": lambda: cones.Polynomial(np.ones(10), function=vamos_like),
    "monomials": lambda: spanning_trees(4),
}
SYMMETRIC = [cones.Nonnegative(20), cones.SecondOrder(5), cones.Semidefinite(4)]


def assert_true_answer(problem, optimum, eps, **options):
    result = assert_optimal(problem, optimum, eps, **options)
    assert result.bound <= optimum + 1e-7 * max(abs(optimum), 1)
    return result


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", GENERAL)
def test_newton_steps_mix_all_cones(kind, quadratic):
    listed = [GENERAL[kind](), *SYMMETRIC, cones.Exponential(3), cones.Power([1, 3])]
    problem, optimum = planted(listed, 8, seed=1, equations=2, quadratic=quadratic, units=4)
    assert assert_true_answer(problem, optimum, 1e-6).method == "primal-dual"


@pytest.mark.parametrize("kind", GENERAL)
def test_the_rounds_mix_all_hyperbolic_cones(kind):
    problem, optimum = planted([GENERAL[kind](), *SYMMETRIC, GENERAL["e_k"]()], 8, seed=2, equations=2)
    assert assert_true_answer(problem, optimum, 1e-5, method="rounds").method == "rounds (agm)"


def nearest(cone, seed=0):
    """A projection whose distance is 3."""
    point = np.random.default_rng(seed).standard_normal(cone.size)
    point -= cone.least(point) * cone.identity()
    normal = cone.smooth(point, 1e-8).gradient
    identity = sp.eye_array(cone.size + 1, format="csr")
    h = np.r_[0, 3 * normal / np.linalg.norm(normal) - point, np.zeros(cone.size)]
    listed = [cones.SecondOrder(cone.size + 1), cone]
    return Problem(np.eye(1, cone.size + 1)[0], G=sp.vstack([identity, identity[1:]]), h=h, cones=listed)


@pytest.fixture(scope="module")
def quartic():
    return cones.Polynomial(np.ones(12_000), function=vamos_like)


@pytest.mark.parametrize(("method", "named"), [("auto", "rounds (agm)"), ("paper", "paper (agm)")])
def test_a_large_cone_takes_no_dense_matrix(quartic, method, named):
    problem = nearest(quartic)
    tracemalloc.start()
    result = hfsolve.solve(problem, 1e-4, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.method) == ("optimal", named)
    assert result.bound <= 3 <= result.objective <= 3.01
    assert peak < 8 * quartic.size**2 / 10


@pytest.mark.parametrize("gradients", [1, 7, 20])
def test_every_stop_of_a_large_solve_is_feasible(quartic, gradients):
    problem = nearest(quartic)
    result = hfsolve.solve(problem, 1e-9, max_gradients=gradients)
    assert (result.status, result.feasible) == ("limit", True)
    assert quartic.contains(result.x[1:]) and result.objective >= 3


def test_a_large_cone_with_equations_and_bounds():
    size = 3000
    random = np.random.default_rng(0)
    sectors = sp.csr_array((np.ones(size), (np.arange(size) % 3, np.arange(size))))
    G, h = sp.vstack([sp.eye_array(size), -sp.eye_array(size)]), np.r_[np.zeros(size), 0.5 + random.random(size)]
    listed = [cones.ElementarySymmetric(size, 12), cones.Nonnegative(size)]
    problem = Problem(random.standard_normal(size), sectors, [60, 70, 80], G, h, listed)
    exact = hfsolve.solve(problem, 1e-6, method="primal-dual")
    assert_true_answer(problem, exact.objective, 1e-3, method="rounds")


def test_a_large_program_beside_exponential_cones_goes_without_its_hessian(quartic):
    """The least sum of exp(x_i) is at the origin, by convexity: the sum of x is not negative in the cone."""
    size, index = quartic.size, np.arange(quartic.size)
    triples = sp.csr_array((np.ones(2 * size), (np.r_[3 * index, 3 * index + 2], np.r_[size + index, index])))
    G, h = sp.vstack([sp.eye_array(size, 2 * size), triples]), np.r_[np.zeros(size), np.tile([0, 1, 0], size)]
    problem = Problem(np.repeat([0, 1], size), G=G, h=h, cones=[quartic, cones.Exponential(size)])
    assert assert_optimal(problem, size, 1e-3).method == "primal-dual (hessian-free)"


def test_a_large_sparse_spectral_cone():
    """On a cycle, the best diagonal is a multiple of the identity."""
    order = 120
    cycle = np.roll(np.eye(order), 1, axis=0)
    cone = cones.PsdDerivative(order, order - 6)
    G = sp.eye_array(cone.size, format="csr")[:, np.flatnonzero(cone.identity())]
    shift = -cones.ElementarySymmetric(order, 6).least(np.linalg.eigvalsh(cycle + cycle.T))
    problem = Problem(np.ones(order), G=G, h=cone.layout.vector(cycle + cycle.T), cones=[cone])
    assert_true_answer(problem, order * shift, 1e-5, method="rounds")


@pytest.mark.parametrize(("entry", "constant", "is_rescaled"), [(1, 1e-7, False), (0, 1e-7, False), (0, 1e7, True)])
def test_one_odd_constant_leaves_a_spectral_cone_its_cost(entry, constant, is_rescaled):
    cone = cones.PsdDerivative(300, 290)
    G = sp.eye_array(cone.size, format="csr")[:, np.flatnonzero(cone.identity())]
    even = Problem(np.ones(300), G=G, h=np.ones(cone.size), cones=[cone])
    odd = even.changed(h=np.where(np.arange(cone.size) == entry, constant, 1.0))
    assert (RowUnits(odd).problem is not odd) == is_rescaled
    usual, needed = (min(stage.peak_bytes for stage in plan_for(own, Options()).stages) for own in (even, odd))
    assert needed == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize("method", ["auto", "rounds"])
@pytest.mark.parametrize("kind", GENERAL)
def test_certificates(kind, method):
    cone = GENERAL[kind]()
    trace = cone.dual_point(cone.identity())
    empty = Problem(np.ones(cone.size), [trace], [-1], cones=[cone])
    result = hfsolve.solve(empty, method=method)
    assert result.status == "infeasible" and Verifier(empty).farkas_error(result.dual) < 1e-8
    result = hfsolve.solve(Problem(-trace, cones=[cone]), method=method)
    assert result.status == "unbounded" and cone.least(result.ray) > -1e-8 and trace @ result.ray > 0


def test_a_warm_start_saves_newton_steps():
    problem = nearest(cones.ElementarySymmetric(40, 20))
    rough = hfsolve.solve(problem, 1e-4)
    assert assert_true_answer(problem, 3, 1e-6, start=rough).gradients < hfsolve.solve(problem, 1e-6).gradients
