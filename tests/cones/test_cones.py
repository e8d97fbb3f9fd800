"""One battery of identities for every cone."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import DATA

import hfsolve
from hfsolve import cones
from hfsolve.cones.product import Product
from hfsolve.cones.protocol import DenseCone, SymmetricCone
from hfsolve.cones.psd import PsdBatch


class Lorentz:
    def value(self, x):
        return x[0] ** 2 - x[1:] @ x[1:]

    def gradient(self, x):
        return 2 * np.r_[x[0], -x[1:]]


class RealOnlyLorentz(Lorentz):
    def value(self, x):
        return x[0] ** 2 - np.linalg.norm(x[1:]) ** 2


CONES = {
    "nonnegative": lambda: cones.Nonnegative(7),
    "one row": lambda: cones.Nonnegative(1),
    "second-order": lambda: cones.SecondOrder([3, 2, 9]),
    "psd": lambda: PsdBatch(3, 4),
    "large psd": lambda: PsdBatch(1, 14),
    "product": lambda: Product([cones.Nonnegative(2), cones.SecondOrder(4), PsdBatch(2, 3)]),
    "elementary": lambda: cones.ElementarySymmetric(11, 5),
    "psd derivative": lambda: cones.PsdDerivative(4, 1),
    "monomials": lambda: hfsolve.read(DATA / "vamos.hyp.json").cones[0],
    "derivative": lambda: cones.Polynomial([1, 2, 1, 3], terms=[(1, [1, 1, 1, 1])], derivative=1),
    "program": lambda: cones.Polynomial(
        [2, 1, 0], program=[["pow", 0, 2], ["mul", 1, 1], ["mul", 2, 2], ["add", 4, 5], ["sub", 3, 6], ["mul", 7, 0]]
    ),
    "determinant": lambda: cones.Determinant(np.random.default_rng(0).standard_normal((8, 4))),
    "relaxed determinant": lambda: cones.Determinant(np.random.default_rng(0).standard_normal((8, 4)), degree=3),
    "custom": lambda: cones.Custom(Lorentz(), [1, 0, 0, 0]),
    "real-only custom": lambda: cones.Custom(RealOnlyLorentz(), [1, 0, 0, 0]),
}


@pytest.fixture(params=CONES, scope="module")
def cone(request):
    return CONES[request.param]()


def random_point(cone, seed=0):
    if isinstance(cone, Product):
        return np.concatenate([random_point(part, seed) for part in cone.cones])
    point = np.random.default_rng(seed).standard_normal(cone.size)
    return (cone.matrices(point) + cone.matrices(point).mT).ravel() if isinstance(cone, PsdBatch) else point


def interior_point(cone, seed=0):
    point = random_point(cone, seed)
    return point + (0.3 - cone.least(point)) * cone.identity()


def test_the_identity_has_eigenvalue_one(cone):
    assert cone.least(cone.identity()) == pytest.approx(1, abs=1e-4)
    assert cone.barrier(cone.identity()).value == pytest.approx(0, abs=1e-12)


def test_lambda_min_follows_shifts_and_scales(cone):
    """(2.1)"""
    x = random_point(cone)
    assert cone.least(2.5 * x - 0.7 * cone.identity()) == pytest.approx(2.5 * cone.least(x) - 0.7, abs=1e-9)


def test_lambda_min_marks_the_boundary(cone):
    boundary = random_point(cone) - cone.least(random_point(cone)) * cone.identity()
    assert cone.barrier(boundary + 1e-7 * cone.identity()) is not None
    assert cone.barrier(boundary - 1e-7 * cone.identity()) is None


@pytest.mark.parametrize("mu", [1e-3, 0.1, 3.0])
def test_the_smoothing_is_sandwiched(cone, mu):
    """(3.2), in the form (3.8)."""
    x = random_point(cone)
    least, smoothed = cone.least(x), cone.smooth(x, mu)
    assert least - mu * np.log(cone.degree) - 1e-9 <= smoothed.value <= least + 1e-9
    assert smoothed.least == pytest.approx(least, abs=1e-3 * mu)
    assert smoothed.gradient @ cone.identity() == pytest.approx(1)


def test_gradients_match_finite_differences(cone):
    x, step = interior_point(cone), 1e-5 * random_point(cone, 1)
    for function in (lambda point: cone.smooth(point, 0.4), cone.barrier):
        difference = (function(x + step).value - function(x - step).value) / 2
        assert difference == pytest.approx(function(x).gradient @ step, rel=1e-4)


def test_all_eigenvalues_may_coincide(cone):
    smoothed = cone.smooth(3 * cone.identity(), 0.2)
    assert smoothed.value == pytest.approx(3 - 0.2 * np.log(cone.degree), abs=1e-8)
    assert smoothed.gradient == pytest.approx(cone.barrier(cone.identity()).gradient / cone.degree, abs=1e-8)


def test_the_gradient_lies_in_the_dual_cone(cone):
    gradient = cone.smooth(random_point(cone), 0.3).gradient
    for seed in range(1, 6):
        x = random_point(cone, seed)
        assert gradient @ (x - cone.least(x) * cone.identity()) >= -1e-9


def test_a_scaling_makes_the_barriers_hessian_euclidean(cone):
    e, x, step = interior_point(cone), random_point(cone, 1), 1e-6
    scaling = cone.scaling(e)
    assert scaling.apply(e) == pytest.approx(scaling.cone.identity(), abs=1e-8)
    assert scaling.undo(scaling.apply(x)) == pytest.approx(x)
    assert scaling.undo_adjoint(scaling.adjoint(x)) == pytest.approx(x)
    hessian_x = (cone.barrier(e - step * x).gradient - cone.barrier(e + step * x).gradient) / (2 * step)
    assert scaling.adjoint(scaling.apply(x)) == pytest.approx(hessian_x, rel=1e-4, abs=1e-5)
    least = scaling.cone.least(scaling.apply(x))
    assert cone.least(x - least * e) == pytest.approx(0, abs=1e-8)
    with pytest.raises(np.linalg.LinAlgError):
        cone.scaling(-e)


def test_the_dual_side(cone):
    s, z = interior_point(cone), interior_point(cone, 1)
    if isinstance(cone, SymmetricCone):
        balance = cone.balance(s, z)
        assert balance.adjoint(balance.apply(s)) == pytest.approx(z)
    else:
        gradient = cone.dual_point(z)
        assert cone.dual_point(cone.witness(gradient, s)) == pytest.approx(gradient, rel=1e-6)
        assert cone.dual_point(-z) is None


@pytest.mark.parametrize(("count", "order", "variables"), [(4, 3, 5), (2, 30, 60)])
def test_normal_matrices_match_their_definition(count, order, variables):
    """Dense, arrow-shaped and single-entry matrices each take another formula."""
    cone, random = PsdBatch(count, order), np.random.default_rng(0)
    terms = np.zeros((variables, count, order, order))
    terms[0] = random.standard_normal(terms[0].shape)
    terms[1:3, 0, 1] = random.standard_normal((2, order))
    for term in terms[3:]:
        term[random.integers(count), random.integers(order), random.integers(order)] = 1.5
    assert_normal_matrix(cone, terms)


@pytest.mark.parametrize("shape", ["lyapunov", "dense"])
def test_normal_matrices_of_full_rows_match_their_definition(shape):
    order, random = 28, np.random.default_rng(0)
    terms = random.standard_normal((200, 1, order, order))
    if shape == "lyapunov":
        terms *= random.permuted(np.tile(np.arange(order) < 2, (200, 1)), axis=1)[:, None, :, None]
    terms[7] = 0.0
    terms[9] = np.eye(order)
    assert_normal_matrix(PsdBatch(1, order), terms)


def assert_normal_matrix(cone, terms):
    variables = len(terms)
    columns = (terms + terms.mT).reshape(variables, -1)
    scaling, normal = cone.scaling(interior_point(cone)), np.zeros((variables, variables))
    assert isinstance(cone, DenseCone)
    for part in cone.gram_builder(sp.csr_array(columns.T))(scaling):
        for members, gram in zip(*part, strict=True):
            np.add.at(normal, np.ix_(members, members), gram)
    scaled = np.array([scaling.apply(column) for column in columns])
    assert normal == pytest.approx(scaled @ scaled.T, abs=1e-9)
