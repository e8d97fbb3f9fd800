"""Exponential, power and norm cones, from every front end."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_optimal, assert_refused
from samples import cbf, model

from hfsolve import Problem
from hfsolve.api.recheck import recheck
from hfsolve.cones import DualExponential, DualPower, Exponential, Nonnegative, Power
from hfsolve.cones.norms import MaxNorm, OneNorm
from hfsolve.cones.power_3d import PowerCones3d
from hfsolve.cvxpy import HFSolve
from hfsolve.model.result import Dual
from hfsolve.solutions.files import read_solution, write_solution
from hfsolve.verify import Verifier

TRIPLES = pytest.mark.parametrize(
    "cone", [Exponential(4), PowerCones3d(np.array([0.02, 0.3, 0.5, 0.9]))], ids=lambda c: c.name
)


def interior(cone, random, dual=False):
    point, e = 3 * random.standard_normal(cone.size), cone.identity()
    return point + np.repeat(cone.entry_steps(point, e, dual) + random.random(cone.count) ** 4 + 1e-4, 3) * e


@TRIPLES
@pytest.mark.parametrize("seed", range(5))
def test_the_identities_of_a_cone(cone, seed):
    random, e = np.random.default_rng(seed), cone.identity()
    x, s, way = random.standard_normal(cone.size), interior(cone, random), random.standard_normal(cone.size)
    assert cone.least(e) == pytest.approx(1)
    assert cone.least(x + 2.5 * e) == pytest.approx(cone.least(x) + 2.5)
    assert cone.least(7 * x) == pytest.approx(7 * cone.least(x))
    assert cone.barrier(e).gradient == pytest.approx(e)
    here, step = cone.barrier(s), 1e-9
    assert here.gradient @ s == pytest.approx(cone.degree)
    ahead, behind = cone.barrier(s + step * way), cone.barrier(s - step * way)
    assert (ahead.value - behind.value) / (2 * step) == pytest.approx(here.gradient @ way, rel=1e-4)
    scaling = cone.scaling(s)
    assert scaling.adjoint(scaling.apply(way)) == pytest.approx(
        (behind.gradient - ahead.gradient) / (2 * step), rel=1e-3, abs=1e-4
    )
    z = interior(cone, random, dual=True)
    assert cone.barrier(cone.conjugate(z.reshape(-1, 3)).ravel()).gradient == pytest.approx(z, rel=1e-6, abs=1e-8)


@TRIPLES
@pytest.mark.parametrize("seed", range(40))
def test_a_projection_splits_a_point_between_the_cone_and_its_polar(cone, seed):
    random = np.random.default_rng(seed)
    point = (
        random.standard_normal(cone.size) * 10.0 ** random.integers(-2, 2, cone.size) * (random.random(cone.size) < 0.9)
    )
    nearest = cone.nearest(point.reshape(-1, 3)).ravel()
    assert cone.least(nearest) >= -1e-9
    assert cone.lift(nearest - point, cone.identity()) <= 1e-6
    assert nearest @ (nearest - point) == pytest.approx(0, abs=1e-6)


# Each cone, a point whose first entry is the least that it allows, and its name in CBF.
BOUNDARIES = [
    (Exponential(), [2 * np.e**1.5, 2, 3], "EXP"),
    (DualExponential(), [2 * np.e**-2.5, 3, -2], "EXP*"),
    (Power([1, 3]), [16, 1, -2], "@0:POW"),
    (Power([1, 1, 2], tail=2), [25, 4, 2.5, 3, 4], "@0:POW"),
    (Power([2], tail=2), [5, 3, 4], "@0:POW"),
    (DualPower([1, 3]), [4, 0.75, 2], "@0:POW*"),
    (Power([1, 1, 1]), [8, 1, 1, -2], "GMEANABS"),
    (Power([1, 1], one_sided=True), [0, 4, -2], "GMEAN"),
    (Power([1, 3], one_sided=True), [16, 1, 2], "@0:POWH"),
    (DualPower([1, 1], one_sided=True), [2, 0.5, -2], "GMEAN*"),
    (OneNorm(1, 3), [7, 3, -4], "ONENORM"),
    (MaxNorm(1, 3), [4, 3, -4], "INFNORM"),
    (MaxNorm(1, 3), [4, 3, -4], "ONENORM*"),
]


@pytest.mark.parametrize(("cone", "point", "name"), BOUNDARIES, ids=lambda part: part if isinstance(part, str) else "")
def test_each_cone_ends_where_its_definition_says(read, tmp_path, cone, point, name):
    size, first = len(point), np.eye(len(point))[0]
    assert cone.violation(point + 1e-9 * first) == 0 < cone.violation(point - 1e-3 * first)
    problem = Problem([1], G=first[:, None], h=np.array(point) * (1 - first), cones=[cone], offset=1)
    assert_optimal(problem, point[0] + 1, 1e-6)
    assert_optimal(problem, point[0] + 1, 1e-3, method="splitting")

    weights = getattr(cone, "exponents", np.ones((1, 1)))[0] * 12
    table = f"{'POW*CONES' if '*' in name else 'POWCONES'} | 1 {len(weights)} | {len(weights)} | " + " | ".join(
        map(str, weights)
    )
    constants = " | ".join(f"{row} {value}" for row, value in enumerate(point) if row)
    parts = (
        f"VAR | 1 1 | F 1 | CON | {size} 1 | {name} {size}",
        "OBJACOORD | 1 | 0 1 | OBJBCOORD | 1",
        "ACOORD | 1 | 0 0 1",
    )
    problem = read("p.cbf", cbf(table, *parts, f"BCOORD | {size - 1} | {constants}", version=4))
    for ending in ("json", "sol"):
        write_solution(tmp_path / f"s.{ending}", problem, assert_optimal(problem, point[0] + 1), 1e-6)
        verdict, honest = recheck(problem, read_solution(tmp_path / f"s.{ending}", problem), None)
        assert (verdict.status, honest) == ("optimal", True)


@pytest.mark.parametrize(("kind", "index"), [("0 PEXP", 0), ("DEXP", 1), ("0.25 PPOW", 2), ("0.25 DPOW", 5)])
def test_cone_sections_of_mps(read, kind, index):
    first, second, third = BOUNDARIES[index][1]
    rest = f"BOUNDS\n FX b y {second}\n FX b z {third}\nCSECTION k {kind}\n x\n y\n z"
    assert_optimal(read("p.mps", model(columns=" x obj 1 r 1\n y obj 0\n z obj 0", rest=rest)), first)


@pytest.mark.parametrize(
    ("keys", "index"),
    [
        ('"exponential"', 0),
        ('"dual_exponential"', 1),
        ('"power", "weights": [1, 3]', 2),
        ('"dual_power", "weights": [1, 3]', 5),
    ],
)
def test_cones_of_hyp_json(read, keys, index):
    first, second, third = BOUNDARIES[index][1]
    text = f'{{"objective": [1], "cones": [{{"type": {keys}, "G": [[1], [0], [0]], "h": [0, {second}, {third}]}}]}}'
    assert_optimal(read("p.hyp.json", text), first)


def test_faults_in_cbf(read):
    assert_refused(read, "p.cbf", cbf("VAR | 4 1 | EXP 4"), 9, "size 3")
    assert_refused(read, "p.cbf", cbf("VAR | 3 1 | @0:POW 3"), 9, "POWCONES has no entry 0")
    assert_refused(read, "p.cbf", cbf("VAR | 3 1 | POW 3"), 9, "write '@0:POW'")
    assert_refused(read, "p.cbf", cbf("POWCONES | 1 2 | 2 | 1 | -1"), 11, "must be positive")


MODELS = {
    "entropy": (lambda x: (cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1]), np.log(3)),
    "log_det": (lambda x: (cp.Maximize(cp.log_det(cp.diag(x) + np.ones((3, 3)))), [cp.norm(x) <= 3**0.5]), np.log(4)),
    "huge": (lambda x: (cp.Minimize(cp.sum(cp.exp(x))), [x >= 18]), 3 * np.exp(18)),
    "tiny": (lambda x: (cp.Minimize(0), [cp.exp(x) <= 1e-8, x >= -17]), "infeasible"),
    "infeasible": (lambda x: (cp.Minimize(x[0]), [cp.log_sum_exp(x) <= 1, x >= 0]), "infeasible"),
    "unbounded": (lambda x: (cp.Minimize(x[0] + cp.sum(cp.exp(x))), []), "unbounded"),
    "power": (lambda x: (cp.Maximize(x[2]), [cp.PowCone3D(x[0], x[1], x[2], 0.25), x[0] + x[1] <= 4]), 27**0.25),
}


@pytest.mark.parametrize("name", MODELS)
def test_cvxpy_models(name):
    build, right = MODELS[name]
    problem = cp.Problem(*build(cp.Variable(3)))
    value = problem.solve(solver=HFSolve())
    assert problem.status == (right if isinstance(right, str) else "optimal")
    assert isinstance(right, str) or value == pytest.approx(right, rel=1.001e-3)


def test_a_huge_exponential_is_no_certificate():
    """`t >= exp(x)` and `x >= 30`: the multiplier of t is 1e-13 of the others, but it is not zero."""
    problem = Problem(
        [1, 0], G=[[0, 1], [1, 0], [0, 0], [0, 1]], h=[-30, 0, 1, 0], cones=[Nonnegative(1), Exponential()]
    )
    for first in (np.exp(-29), 0.0):
        assert Verifier(problem).farkas_error(Dual(np.zeros(0), np.array([1, first, 28, -1]))) is None
