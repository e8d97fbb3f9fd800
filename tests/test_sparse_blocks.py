"""Sparse factorisations, and the chordal decomposition."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import least_eigenvalues
from numpy.linalg import LinAlgError

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.builder.chordal import Decompose, clique_trees
from hfsolve.linalg.definiteness import definiteness
from hfsolve.linalg.ldl import MOST_BYTES, Ldl, supernodes, upper_triangle
from hfsolve.linalg.multifrontal import Multifrontal
from hfsolve.linalg.ordering import eliminate
from hfsolve.result import Point
from hfsolve.verify import Verifier


def grid(side):
    path = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(path, path))


@pytest.mark.parametrize("long_rows", [0, 3])
def test_the_multifrontal_factor_solves_a_saddle_point_system(long_rows):
    random = np.random.default_rng(0)
    border = sp.vstack([sp.random_array((300, 900), density=0.005, rng=random), np.ones((long_rows, 900))])
    matrix = sp.block_array([[grid(30), border.T], [border, -sp.eye_array(border.shape[0])]], format="csr")
    upper = upper_triangle(matrix)
    elimination = eliminate(upper)
    solver = Multifrontal(upper, elimination, supernodes(elimination)[0], upper.diagonal() > 0)
    factor, right = solver.factor(upper.data), random.standard_normal((matrix.shape[0], 2))
    assert matrix @ factor.solve(right) == pytest.approx(right, abs=1e-8)
    assert matrix @ factor.solve(right[:, 0]) == pytest.approx(right[:, 0], abs=1e-8)
    assert np.log(np.abs(factor.pivots)).sum() == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
    with pytest.raises(LinAlgError):
        solver.factor(-upper.data)


def test_a_factor_beyond_the_memory_limit_is_refused_before_it_is_made():
    token = MOST_BYTES.set(1e5)
    try:
        with pytest.raises(MemoryError, match="needs 1 MB"):
            Ldl(upper_triangle(grid(40)))
    finally:
        MOST_BYTES.reset(token)


def test_a_large_mesh_is_proved_definite_by_a_factor():
    least = 4 - 4 * np.cos(np.pi / 121)
    assert definiteness(grid(120), -least * (1 - 1e-6)) == (True, True)
    assert definiteness(grid(120), -least * (1 + 1e-6)) == (False, True)


def test_the_cliques_give_the_same_answer_and_a_completed_dual():
    """The least eigenvalue of a mesh, beside a block that stays whole."""
    blocks = (grid(12), [-sp.eye_array(144)]), (np.array([[1.0, 0.5], [0.5, 1.0]]), [-np.eye(2)])
    problem = Problem([-1], matrices=MatrixInequalities.from_matrices(*blocks))
    rewrite = Decompose(problem, clique_trees(problem.matrices))
    assert rewrite.problem.matrices.orders.max() < 40
    solved = hfsolve.solve(rewrite.problem, 1e-6, method="primal-dual")
    point = rewrite.invert(Point(solved.x, solved.dual))
    dual = Verifier(problem).dual(point.dual)
    assert least_eigenvalues(problem, point.x).min() >= -1e-12
    assert dual.feasible and point.dual.factors[0].shape[1] < 40
    assert dual.bound == pytest.approx(4 * np.cos(np.pi / 13) - 4, rel=1e-5)
