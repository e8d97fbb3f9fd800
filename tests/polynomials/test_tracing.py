"""A user's own function: traced, saved, or refused."""

import json
import math

import jsonschema
import numpy as np
import pytest
from general import elementary, planted, vamos_like
from helpers import DATA, ROOT, assert_optimal
from samples import SCHEMA

import hfsolve
from hfsolve import Problem, cones

LORENTZ = {
    "loops": lambda x: x[0] * x[0] - sum(entry**2 for entry in x[1:]),
    "products": lambda x: x @ np.diag([1, -1, -1]) @ x,
    "reductions": lambda x: np.prod([x[0] - x[1], x[0] + x[1]]) - np.square(x[2:]).sum(),
    "quotients": lambda x: -(x[1] ** 2.0 + x[2] ** 2) / 4 + 0.25 * np.dot(x[:1], x[:1]),
    "terms that cancel": lambda x: (x[0] + 1) * (x[0] - 1) + 1 - x[1] ** 2 - x[2] ** 2,
}
UNTRACEABLE = {
    "a determinant": lambda x: np.linalg.det([[x[0] + x[1], x[2]], [x[2], x[0] - x[1]]]),
    "floats": lambda x: float(x[0]) ** 2 - math.hypot(x[1], x[2]) ** 2,
    "a branch": lambda x: x[0] ** 2 - x[1] ** 2 - (x[2] ** 2 if x[2].real > 0 else x[2] * x[2]),
    "a test of types": lambda x: x[0] ** 2 - x[1] ** 2 - x[2] ** 2 * (9 if x.dtype == object else 1),
}


def disc(cone):
    return Problem([0, 3, 4], [[1, 0, 0]], [1], cones=[cone])


@pytest.mark.parametrize("style", LORENTZ)
def test_a_traced_function_is_solved_and_saved(style, tmp_path):
    problem = disc(cones.Polynomial([1, 0, 0], function=LORENTZ[style]))
    hfsolve.write(problem, tmp_path / "p.hyp.json")
    jsonschema.validate(json.loads((tmp_path / "p.hyp.json").read_text()), SCHEMA)
    assert assert_optimal(hfsolve.read(tmp_path / "p.hyp.json"), -5).objective == assert_optimal(problem, -5).objective


@pytest.mark.parametrize("style", UNTRACEABLE)
def test_any_other_function_goes_through_custom(style, tmp_path):
    with pytest.raises(hfsolve.InputError, match=r"cannot be traced.*Custom"):
        cones.Polynomial([1, 0, 0], function=UNTRACEABLE[style])
    problem = disc(cones.Custom(UNTRACEABLE[style], [1, 0, 0]))
    assert_optimal(problem, -5, 1e-4)
    with pytest.raises(hfsolve.InputError, match="cannot hold the custom cone"):
        hfsolve.write(problem, tmp_path / "p.hyp.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("build", [lambda p, e: cones.Polynomial(e, function=p), cones.Custom])
@pytest.mark.parametrize(
    ("function", "size", "cause"),
    [
        (lambda x: x[0] * x[1] + x[2], 3, "not homogeneous"),
        (lambda x: x[0] * x[1] * x[2] + 1, 3, "not homogeneous"),
        (lambda x: x @ x, 3, "not hyperbolic"),
        (lambda x: (x**3).sum(), 3, "not hyperbolic"),
        (lambda x: x[0] * x[1] - x[2] ** 2, 3, "vanishes"),
        # Random lines see the many variables in which this is hyperbolic, and miss the two in which it is not.
        (lambda x: elementary(x, 2) + 0.6 * (x[0] - x[1]) ** 2, 400, "not hyperbolic"),
    ],
)
def test_a_polynomial_that_defines_no_cone_is_refused(build, function, size, cause):
    with pytest.raises(hfsolve.InputError, match=cause):
        build(function, np.ones(size))


def test_a_fault_in_a_small_region_gives_no_verdict():
    """Two roots leave the axis only where u and v nearly agree, as they do at the optimum."""
    mix = np.array([[0.7, 0.5, -0.2], [-0.4, 0.8, 0.6], [0.3, -0.2, 0.9]])

    def polynomial(x):
        u, v, w = mix @ x
        return w * (u * v + 1e-5 * (w - u) ** 2)

    cone = cones.Polynomial(np.ones(3), function=polynomial)
    with pytest.raises(hfsolve.InputError, match="not hyperbolic"):
        hfsolve.solve(Problem(mix[0] + mix[1], mix[2:], [1], cones=[cone]))


@pytest.mark.parametrize("ending", ["", ".gz", ".xz", ".bz2"])
def test_every_cone_survives_saving(tmp_path, ending):
    listed = [cones.Nonnegative(9), cones.SecondOrder(3), cones.Semidefinite(3), cones.Exponential(2)]
    listed += [cones.Power([1, 2]), cones.ElementarySymmetric(5, 3), cones.PsdDerivative(3, 1)]
    listed += [cones.Custom(vamos_like, np.ones(8)), cones.Polynomial(np.ones(8), function=vamos_like, derivative=1)]
    problem, optimum = planted(listed, 6, seed=0, equations=1, quadratic=True)
    hfsolve.write(problem, path := tmp_path / f"p.hyp.json{ending}")
    again = hfsolve.read(path)
    assert all((getattr(again, name) != getattr(problem, name)).sum() == 0 for name in "cAbGhP")
    assert_optimal(again, optimum)


@pytest.mark.parametrize("name", ["pentagon.dat-s", "bakery.mps", "distance.cbf"])
def test_other_formats_keep_their_optimum_when_saved(tmp_path, name):
    problem = hfsolve.read(DATA / name)
    hfsolve.write(problem, tmp_path / "p.hyp.json")
    assert_optimal(hfsolve.read(tmp_path / "p.hyp.json"), hfsolve.solve(problem, 1e-8).objective)


def test_a_stored_model_with_every_optional_key_opens():
    problem = hfsolve.read(ROOT / "tests" / "stored" / "traced-quadratic-v1.hyp.json")
    assert problem.P.nnz == 1 and problem.cones[1].one_sided
    assert_optimal(problem, -5)
