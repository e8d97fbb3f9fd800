"""The verifier must refuse what is nearly right."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, laplacian, planted_sdp, random_graph

import hfsolve
from hfsolve import Problem
from hfsolve.cones import Nonnegative, RotatedSecondOrder
from hfsolve.linalg.arrays import largest, least_entry
from hfsolve.linalg.spectra import definiteness
from hfsolve.model.result import Dual
from hfsolve.verify import Verifier


def test_a_point_just_outside_is_not_feasible():
    problem = hfsolve.read(DATA / "hyperbola.dat-s")
    verifier = Verifier(problem)
    assert verifier.primal(np.array([1.0, 1.0])).residual <= 1e-15
    assert verifier.primal(np.array([1.0, 1 - 1e-4])).residual == pytest.approx(0.5e-4 / 2, rel=1e-3)
    assert not verifier.primal(np.array([1 + 1e-4, 1.0])).feasible
    assert not verifier.primal(np.array([np.nan, 1.0])).feasible


def test_a_perturbed_dual_is_not_feasible():
    problem = planted_sdp(0)[0]
    verifier, dual = Verifier(problem), hfsolve.solve(problem).dual
    assert verifier.dual(dual).feasible
    assert not verifier.dual(dual.scaled(1.0001)).feasible


def test_a_dual_outside_its_cone_is_not_feasible():
    problem = Problem([1], G=[[1], [1]], h=[0, 5], cones=[Nonnegative(2)])
    assert Verifier(problem).dual(Dual(np.zeros(0), np.array([1.0, 0.0]))).feasible
    assert not Verifier(problem).dual(Dual(np.zeros(0), np.array([2.0, -1.0]))).feasible


def test_a_witness_outside_its_cone_proves_nothing():
    problem = hfsolve.read(DATA / "relaxed-orthant.hyp.json")
    verifier, dual = Verifier(problem), hfsolve.solve(problem).dual
    assert verifier.dual(replace(dual, z=0 * dual.z)).feasible
    assert not verifier.dual(replace(dual, witnesses=(-dual.witnesses[0],))).feasible
    assert not verifier.dual(replace(dual, witnesses=())).feasible


def test_large_solutions_are_no_certificates():
    far = Verifier(Problem([1], G=[[1]], h=[-1e12], cones=[Nonnegative(1)]))
    assert far.farkas_error(Dual(np.zeros(0), np.array([1e-12]))) is None
    parabola = Verifier(Problem([1, -1e7], G=[[1, 0], [0, 0], [0, 1]], h=[0, 1, 0], cones=[RotatedSecondOrder(3)]))
    assert parabola.ray_error(np.array([1.0, 1e-6])) is None


@pytest.mark.parametrize(("order", "is_factored"), [(900, True), (5000, False)])
def test_definiteness_is_decided_on_both_sides_of_zero(order, is_factored):
    singular = laplacian(random_graph(order, 24))
    assert definiteness.definiteness(singular, 1e-3) == (True, is_factored)
    assert not definiteness.is_definite(singular, -1e-7)


@pytest.mark.parametrize("size", [3, 1000])
def test_no_nan_hides_behind_a_larger_or_smaller_entry(size):
    for place in (0, size // 2, size - 1):
        values = np.linspace(-2, 1, size)
        assert (largest(values), least_entry(values)) == (2, -2)
        values[place] = np.nan
        assert np.isnan([largest(values), least_entry(values)]).all()
