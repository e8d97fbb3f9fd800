"""Sparse factorisations, and the chordal decomposition."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_optimal, least_eigenvalues, random_symmetric
from numpy.linalg import LinAlgError

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.cones import Nonnegative
from hfsolve.cones.psd import PsdBatch
from hfsolve.linalg.schur.rank_gram import RankGram
from hfsolve.linalg.sparse.banded import Band, BandFactor
from hfsolve.linalg.sparse.ldl import MOST_BYTES, Ldl, supernodes, upper_triangle
from hfsolve.linalg.sparse.multifrontal import Multifrontal
from hfsolve.linalg.sparse.ordering import eliminate
from hfsolve.linalg.spectra.definiteness import definiteness
from hfsolve.model.result import Point
from hfsolve.presolve.chordal import Decompose, clique_trees
from hfsolve.routes.primal_dual import estimates
from hfsolve.routes.route import Estimate
from hfsolve.runtime.workers import Workers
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


def test_both_copies_of_a_complex_row_share_a_clique():
    real = grid(10)
    imaginary = sp.triu(real, 1) - sp.tril(real, -1)
    block = sp.block_array([[real, imaginary], [-imaginary, real]])
    (tree,) = clique_trees(MatrixInequalities.from_matrices((block, [sp.eye_array(200)])))
    assert tree.owner.max() > 1
    assert (tree.owner[:100] == tree.owner[100:]).all()


@pytest.mark.parametrize("side", [3, 20])
def test_the_banded_factor_inverts(side):
    matrix = sp.coo_array(sp.triu(grid(side)))
    band = Band(*matrix.coords, side**2)
    factor = BandFactor(band, matrix.data)
    assert factor.is_dense == (side == 3)
    assert grid(side) @ factor.inverse() == pytest.approx(np.eye(side**2), abs=1e-10)
    with pytest.raises(LinAlgError):
        BandFactor(band, -matrix.data)


def test_the_normal_matrix_from_terms_of_low_rank():
    """The last term touches too many rows to be split into squares."""
    random = np.random.default_rng(0)
    rows, columns = np.triu_indices(30)
    terms = random.standard_normal((len(rows), 70)) * (random.random((len(rows), 70)) < 0.01)
    terms[0] = terms[:, -1] = 1.0
    whole = np.zeros((70, 30, 30))
    whole[:, rows, columns] = whole[:, columns, rows] = terms.T
    P, Q = (random_symmetric(random, 30) for _ in range(2))
    found = RankGram(sp.csr_array(terms), rows, columns, 30).at(P, Q, Workers(1))
    assert found.gram[0] == pytest.approx(np.einsum("iab,jba->ij", whole @ P, whole @ Q), abs=1e-8)


def test_a_sparse_block_is_followed_without_dense_scalings(monkeypatch):
    """A mesh is bipartite, so the relaxation cuts all of its 264 edges. The rows hold at the optimum, by symmetry."""
    laplacian = grid(12) - sp.diags_array(grid(12).sum(axis=1))
    units = [sp.coo_array(([1.0], ([k], [k])), shape=(144, 144)) for k in range(144)]
    matrices = MatrixInequalities.from_matrices((-laplacian / 4, units))
    corners = np.eye(144)[[0, 11, 132, 143]]
    problem = Problem(np.ones(144), [[1, 1, -1, -1] @ corners], [0], corners, cones=[Nonnegative(4)], matrices=matrices)
    monkeypatch.setattr(estimates, "_sparse_blocks", lambda *_: Estimate(1, 1e-9, 0, 1000))
    monkeypatch.setattr(PsdBatch, "diagonalising", lambda *_: pytest.fail("a dense scaling was formed"))
    result = assert_optimal(problem, 264, 1e-5, method="primal-dual")
    assert least_eigenvalues(problem, result.x).min() >= -1e-12


def test_a_few_full_rows_are_eliminated_as_a_border():
    random = np.random.default_rng(0)
    border = random.standard_normal((40, 900))
    order = random.permutation(940)
    matrix = sp.block_array([[grid(30), border.T], [border, -sp.eye_array(40)]], format="csr")[order][:, order]
    upper = upper_triangle(matrix)
    solver = Ldl(upper)
    right = random.standard_normal(940)
    assert matrix @ solver.factor(upper)(right) == pytest.approx(right, abs=1e-7)
    assert solver._bordered is not None
    assert ((solver.pivots < 0) == (order >= 900)).all()


@pytest.mark.parametrize(("coupling", "definite"), [(0.5, True), (1.5, False)])
def test_a_borders_pivots_tell_definiteness(coupling, definite):
    border = np.random.default_rng(0).standard_normal((40, 900)) / 1000
    corner = np.eye(40)
    corner[0, 1] = corner[1, 0] = coupling
    upper = upper_triangle(sp.block_array([[grid(30) + sp.eye_array(900), border.T], [border, corner]], format="csr"))
    solver = Ldl(upper)
    solver.factor(upper)
    assert solver._bordered is not None
    assert (solver.pivots.min() > 0) == definite


def test_a_tree_is_eliminated_without_fill():
    children = np.arange(1, 3000)
    edges = sp.coo_array((np.ones(2999), (np.random.default_rng(0).integers(children), children)), shape=(3000, 3000))
    assert eliminate(sp.csc_matrix(edges + sp.eye_array(3000))).entries == 3000 + 2999


@pytest.mark.parametrize(("seed", "density"), list(enumerate([0.002, 0.01, 0.03, 0.06])))
def test_without_feral_the_tree_and_the_counts_are_those_of_the_factor(monkeypatch, seed, density):
    monkeypatch.setitem(sys.modules, "feral", None)
    random = np.random.default_rng(seed)
    entries = random.uniform(1, 2, (200, 200)) * (random.random((200, 200)) < density)
    matrix = np.diag(1 + (entries + entries.T).sum(axis=0)) - entries - entries.T
    order, parent, below = eliminate(upper_triangle(sp.csr_array(matrix)))
    filled = np.tril(np.linalg.cholesky(matrix[np.ix_(order, order)]), -1) != 0
    assert below.tolist() == filled.sum(axis=0).tolist()
    assert parent.tolist() == np.where(filled.any(axis=0), filled.argmax(axis=0), -1).tolist()
    assert filled.sum() < np.count_nonzero(np.tril(np.linalg.cholesky(matrix), -1))
