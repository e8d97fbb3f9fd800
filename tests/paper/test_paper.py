"""The paper's own statements, on a problem whose optimum is known."""

from itertools import islice, pairwise

import numpy as np
import pytest
import scipy.optimize
from helpers import planted_sdp

import hfsolve
from hfsolve.cones import Nonnegative
from hfsolve.cones.product import Product
from hfsolve.cones.psd import PsdBatch
from hfsolve.newton.direct import Projector
from hfsolve.paper.agm import agm
from hfsolve.paper.main_algo import main_algo, smoothing_parameters
from hfsolve.paper.radial import outer_iterate, radial_projection
from hfsolve.paper.track import Objective
from hfsolve.programs.conic import Assembly
from hfsolve.routes.common.lbfgs import lbfgs
from hfsolve.routes.rounds.local_scaling import LocalScaling
from hfsolve.runtime.workers import Workers

COST = np.array([0.0, 1.0, 2.0, 3.0, 5.0, 8.0])


@pytest.fixture(scope="module")
def frame():
    """Minimise COST.x on a simplex, from e = 1. The optimal value is 0."""
    program = Assembly(hfsolve.Problem(COST, [np.ones(6)], [6], cones=[Nonnegative(6)])).program
    return LocalScaling(Projector(program, Workers(1)), np.ones(6), np.ones(6))


def best_least(level):
    """(2.3), solved as a linear program."""
    equations = np.c_[[np.ones(6), COST], [0, 0]]
    inequalities = np.c_[-np.eye(6), np.ones(6)]
    return -scipy.optimize.linprog(-np.eye(7)[6], inequalities, np.zeros(6), equations, [6, level], (None, None)).fun


def test_the_product_is_the_smoothing_of_all_eigenvalues():
    """Proposition 3.2, and (3.2) for lambda_max."""
    rows, matrix, mu = np.array([0.3, -1.0]), np.array([[1.0, 2.0], [2.0, -0.5]]), 0.7
    eigenvalues = np.r_[rows, np.linalg.eigvalsh(matrix)]
    f_mu = -Product([Nonnegative(2), PsdBatch(1, 2)]).smooth(-np.r_[rows, matrix.ravel()], mu).value
    assert f_mu == pytest.approx(mu * np.log(np.exp(eigenvalues / mu).sum()))
    assert eigenvalues.max() <= f_mu <= eigenvalues.max() + mu * np.log(4)


@pytest.mark.parametrize("length", [0.3, 1.0, 2.5])
def test_lemma_2_4(frame, length):
    start = length * frame.descent
    level = COST @ (1 + start)
    expected = (level - 0) / (COST.sum() - 0)
    assert best_least(level) == pytest.approx(expected)
    reached = max(step.least for step in islice(agm(frame.smoothing(0.01), start, 100.0, restart=True), 3000))
    assert expected - 0.01 * np.log(6) <= reached <= expected + 1e-12


def test_proposition_2_5(frame):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(200):
        point = random.uniform(0.2, 2) * frame.descent + 0.3 * frame.ascent(random.standard_normal(6))
        least, level, eps = frame.least(point), COST @ (1 + point), random.uniform(0.1, 0.95)
        projection = 1 + radial_projection(point, least)
        assert projection.min() == pytest.approx(0, abs=1e-12)
        relative = COST @ projection / COST.sum() <= eps
        absolute = level / COST.sum() - least <= eps / (1 - eps) * (COST.sum() - level) / COST.sum()
        assert relative == absolute
        outcomes.add(relative)
    assert outcomes == {True, False}


@pytest.mark.parametrize("estimate", [1 / 64, 1.0, 64.0])
def test_theorem_4_1(estimate):
    """On the plane sum x = 0 in R^2, f_1 is -ln(2 cosh(t / sqrt 2)) along the unit vector, so L_1 = 1/2 exactly."""
    mu, lipschitz_1, start = 0.05, 0.5, np.array([40.0, -40.0])
    function = Objective(lambda x: Nonnegative(2).smooth(x, mu), lambda g: g - g.mean())
    skipped, k = max(0, np.ceil(np.log2(estimate / lipschitz_1))), -1
    for gradients, step in enumerate(islice(agm(function, start, estimate / mu), 3000), 1):
        k += step.accepted
        if step.accepted and k > skipped:
            assert -mu * np.log(2) - step.value <= 2 * lipschitz_1 / mu * (start @ start) / (k - skipped) ** 2
            assert gradients <= 4 * (k - skipped) + 2 * np.ceil(abs(np.log2(estimate / lipschitz_1))) + 6
    assert k > skipped + 5
    assert step.value == pytest.approx(-mu * np.log(2), abs=1e-6)


def test_outer_iterates_obey_4_7_and_4_11():
    """From an e near the boundary, so that the first level is far from the optimum."""
    e = np.r_[1.0, 1.0, 1.0, 1.0, 1.999, 0.001]
    program = Assembly(hfsolve.Problem(COST, [np.ones(6)], [6], cones=[Nonnegative(6)])).program
    frame = LocalScaling(Projector(program, Workers(1)), e, e)
    first = outer_iterate(point := np.r_[0, 0, 0, 0, 1.0, -1.0], frame.least(point))
    assert frame.least(first) == pytest.approx(1 / 4)
    run = main_algo(frame.smoothing, first, smoothing_parameters(6, 0.01), agm, lambda jobs: [job() for job in jobs])
    iterates = list(islice(run, 6000))
    depths = list({iterate.outer: -COST @ iterate.step.point for iterate in iterates}.values())
    assert len(depths) >= 4
    assert all(later >= 1.5 * earlier for earlier, later in pairwise(depths))
    assert len(depths) < 1 + np.log(COST @ e / depths[0]) / np.log(1.5)
    best = min(COST @ (e + radial_projection(it.step.point, it.step.least)) for it in iterates if it.track == "AGM2")
    assert best / (COST @ e) <= 0.01


def test_lbfgs_reaches_the_same_maximum(frame):
    values = [
        max(step.value for step in islice(stepper(frame.smoothing(0.05), frame.descent, 20.0), 600))
        for stepper in (agm, lbfgs)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-6)


def test_the_paper_method_keeps_its_parameters_and_meets_2_4():
    problem, optimum = planted_sdp(0)
    rows = []
    result = hfsolve.solve(problem, 0.01, method="paper", callback=rows.append)
    assert (result.status, result.method) == ("optimal", "paper (agm)")
    assert (result.objective - optimum) / (problem.c @ result.centre - optimum) <= result.gap <= 0.01
    degree = 8 + 1  # with the bound on the trace
    assert {(row.track, row.mu) for row in rows if row.mu} == set(
        zip(("AGM1", "AGM2"), smoothing_parameters(degree, 0.01), strict=True)
    )


def test_the_paper_methods_gradients_grow_no_faster_than_one_over_eps():
    coarse, *finer = (hfsolve.solve(planted_sdp(0)[0], eps, method="paper") for eps in (1e-2, 1e-3, 1e-4))
    assert {result.status for result in (coarse, *finer)} == {"optimal"}
    assert finer[0].gradients <= 10 * coarse.gradients
    assert finer[1].gradients <= 100 * coarse.gradients
