"""Each kind of term against its definition, and its derivatives against differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from designs import centring, incidence

import hfsolve
from hfsolve import cones
from hfsolve.criteria.choice import least_eigenvalue_of, term_of
from hfsolve.criteria.protocol import as_array
from hfsolve.linalg.outer.sparse import Inverse

RANDOM = np.random.default_rng(0)
VECTORS = RANDOM.standard_normal((9, 4))
LAYOUT = cones.Semidefinite(3)
NODES = 150
EDGES = incidence(
    np.r_[: NODES - 1, RANDOM.integers(75, size=300)], np.r_[1:NODES, RANDOM.integers(75, NODES, size=300)], NODES
)
GRAPH = sp.vstack([EDGES, centring(NODES)[0]]).tocsr()


def elementary(values, degree):
    return np.poly(-np.asarray(values))[degree]


def outer(vectors, s):
    vectors = as_array(vectors)
    return vectors.T * s @ vectors


# Each cone with its own polynomial, or the logarithm of that.
CONES = {
    "nonnegative": (lambda: cones.Nonnegative(4), np.prod),
    "second-order": (
        lambda: cones.SecondOrder([3, 2]),
        lambda s: (s[0] ** 2 - s[1:3] @ s[1:3]) * (s[3] ** 2 - s[4] ** 2),
    ),
    "rotated": (lambda: cones.RotatedSecondOrder(4), lambda s: 2 * s[0] * s[1] - s[2:] @ s[2:]),
    "psd": (lambda: LAYOUT, lambda s: np.linalg.det(LAYOUT.matrix(s))),
    "psd derivative": (
        lambda: cones.PsdDerivative(3, 1),
        lambda s: elementary(np.linalg.eigvalsh(LAYOUT.matrix(s)), 2),
    ),
    "elementary": (lambda: cones.ElementarySymmetric(5, 3), lambda s: elementary(s, 3)),
    "polynomial": (lambda: cones.Polynomial([1, 2, 1], terms=[(5, [1, 2, 1])]), lambda s: 5 * s[0] * s[1] ** 2 * s[2]),
    "derivative": (lambda: cones.Polynomial([1] * 4, function=np.prod, derivative=2), lambda s: 2 * elementary(s, 2)),
    "determinant": (lambda: cones.Determinant(VECTORS), lambda s: np.linalg.det(outer(VECTORS, s))),
    "volume": (lambda: cones.Determinant(VECTORS, 2), lambda s: elementary(np.linalg.eigvalsh(outer(VECTORS, s)), 2)),
    "sparse": (lambda: cones.Determinant(GRAPH), lambda s: np.linalg.det(outer(GRAPH, s))),
}


def inside(cone, seed):
    return cone.interior_point() + 0.1 * np.random.default_rng(seed).uniform(-1, 1, cone.size)


def assert_derivatives(term, s, softness=0.0, accuracy=1e-5):
    columns = np.random.default_rng(3).standard_normal((len(s), 3))
    here = term.at(s, softness)
    pairs = [(term.at(s + 1e-5 * step, softness), term.at(s - 1e-5 * step, softness)) for step in columns.T]
    assert [(a.value - b.value) / 2e-5 for a, b in pairs] == pytest.approx(here.gradient @ columns, rel=accuracy)
    changes = np.array([(b.gradient - a.gradient) @ columns / 2e-5 for a, b in pairs])
    assert np.abs(as_array(here.curvature(columns)) - changes).max() < 10 * accuracy * np.abs(changes).max()


@pytest.mark.parametrize("name", CONES)
@pytest.mark.parametrize(("weight", "has_inverse"), [(0.7, False), (0.0, True), (0.7, True)])
def test_a_term_is_its_definition(name, weight, has_inverse):
    cone, p = CONES[name][0](), CONES[name][1]
    s, u = inside(cone, 1), inside(cone, 2) * has_inverse
    slope = (np.log(p(s + 1e-6 * u)) - np.log(p(s - 1e-6 * u))) / 2e-6
    term = term_of(cone, weight, u if has_inverse else None)
    assert term.at(s, 0.0).value == pytest.approx(weight * np.log(p(s)) - slope, rel=1e-6)
    assert term.at(-s, 0.0) is None
    assert_derivatives(term, s)


@pytest.mark.parametrize("name", ["psd", "determinant"])
def test_the_smoothed_least_eigenvalue(name):
    cone = CONES[name][0]()
    s, direction = inside(cone, 1), inside(cone, 2)
    term = least_eigenvalue_of(cone, direction)
    here = term.at(s, 0.05)
    assert np.linalg.eigvalsh(cone.matrix(s - (here.value + here.smoothing_error) * direction))[0] == pytest.approx(
        0, abs=1e-10
    )
    assert here.gradient @ direction == pytest.approx(1)
    assert here.gradient @ s == pytest.approx(here.value + here.plane_offset)
    assert_derivatives(term, s, 0.05)


def test_a_graphs_block_finds_its_connectivity():
    s, direction = np.r_[np.ones(EDGES.shape[0]), np.zeros(NODES)], np.r_[np.zeros(EDGES.shape[0]), centring(NODES)[1]]
    term = least_eigenvalue_of(cones.Determinant(GRAPH), direction)
    assert term.at(s, 0.0)
    here = term.at(s, 1e-6)
    whole = np.c_[-EDGES.sum(axis=1), EDGES.toarray()]
    assert here.value + here.smoothing_error == pytest.approx(np.linalg.eigvalsh(whole.T @ whole)[1], rel=1e-6)


@pytest.mark.parametrize("shift", [0.0, 0.02, 0.3, 5.0])
@pytest.mark.parametrize("is_grounded", [True, False])
def test_long_vectors_stay_out_of_the_factor(shift, is_grounded):
    """Without a ground, only the long vector makes the matrix definite."""
    edges = EDGES if is_grounded else sp.hstack([-EDGES.sum(axis=1)[:, None], EDGES])
    order = edges.shape[1]
    vectors = sp.vstack([edges, sp.eye_array(order), np.ones((1, order))]).tocsr()
    s, u = (
        np.r_[np.ones(edges.shape[0]), np.full(order, -shift), 0.1],
        np.random.default_rng(1).random(vectors.shape[0]),
    )
    cone, matrix = cones.Determinant(vectors), outer(vectors, s)
    inverse = Inverse(cone.outer, s, u)
    assert cone.outer.pattern.entries < order**2 / 3
    assert inverse.is_definite == (np.linalg.eigvalsh(matrix)[0] > 0) == (shift < 1)
    if inverse.is_definite:
        solved = np.linalg.solve(matrix, vectors.T.toarray())
        assert inverse.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
        assert inverse.leverages == pytest.approx((vectors @ solved).diagonal())
        assert inverse.sensitivities == pytest.approx(u @ (vectors @ solved) ** 2)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cones.Nonnegative(2, log_weight=-1), "must not be negative"),
        (lambda: cones.Nonnegative(2, log_weight=[1, 2, 3]), "one number, or a list of 2"),
        (lambda: cones.SecondOrder(2, log_weight=[1, 2]), "must be one number"),
        (lambda: cones.Nonnegative(2, log_weight="1"), "finite numbers"),
        (lambda: cones.Nonnegative(2, inverse_weights=[1, -1e-12]), "must lie in the nonnegative cone"),
        (lambda: cones.SecondOrder(2, inverse_weights=[1, 2]), "must lie in the second-order cone"),
        (lambda: cones.Determinant(np.eye(2), inverse_weights=[1, -1]), "must lie in the determinant cone"),
        (lambda: cones.Semidefinite(2, inverse_weights=[1]), "list of 3 numbers"),
        (lambda: cones.Exponential().with_terms(1.0), "has no polynomial"),
        (lambda: cones.Determinant([[1, np.nan]]), "infinite, NaN"),
        (lambda: cones.Determinant([1, 2]), "expected a matrix"),
        (lambda: cones.Determinant(np.eye(2), 3), "between 1 and"),
    ],
)
def test_unusable_terms_are_refused(build, cause):
    with pytest.raises(hfsolve.InputError, match=cause):
        build()
