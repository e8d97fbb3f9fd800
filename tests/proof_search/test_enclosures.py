"""Enclosures from end to end, against optima that are known exactly."""

import csv
import json
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from general import planted, vamos_like
from helpers import DATA, ROOT, cli, cli_json

import hfsolve
from hfsolve import MatrixInequalities, Problem, cones
from hfsolve.batch.rows import read_rows
from hfsolve.cvxpy import HFSolve


def assert_encloses(problem, optimum, error=0, eps=1e-3, **options):
    result = hfsolve.solve(problem, eps, **{"prove": True} | options)
    lower, upper = result.enclosure
    assert not result.unproved, result.unproved
    assert lower <= optimum + error and optimum - error <= upper
    assert upper - lower <= 1.01 * eps * max(1, abs(upper))
    return result


EVERY_CONE = {
    "linear": lambda: [cones.Nonnegative(30)],
    "second-order": lambda: [cones.SecondOrder(9), cones.Nonnegative(9)],
    "semidefinite": lambda: [cones.Semidefinite(6)],
    "exponential": lambda: [cones.Exponential(8)],
    "power": lambda: [cones.Power([1, k]) for k in range(1, 8)],
    "e_k": lambda: [cones.ElementarySymmetric(20, 6)],
    "spectral": lambda: [cones.PsdDerivative(6, 2)],
    "program": lambda: [cones.Polynomial(np.ones(12), function=vamos_like)],
}


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", EVERY_CONE)
def test_every_cone(kind, quadratic, sense):
    problem, optimum = planted(EVERY_CONE[kind](), 5, seed=3, equations=1)
    x = hfsolve.solve(problem, 1e-9).x
    P = np.diag([1.0, 2, 0, 0, 3]) * quadratic
    sign = 1 if sense == "min" else -1
    problem = problem.changed(c=sign * (problem.c - P @ x), P=sign * P, sense=sense)
    assert_encloses(problem, sign * (optimum - x @ P @ x / 2), error=1e-6)


@pytest.mark.parametrize("method", ["rounds", "low-rank", "primal-dual"])
def test_a_default_solve_proves_a_cut_bound(method):
    """On an even cycle every edge can be cut."""
    order = 120
    cycle = sp.csr_array(np.roll(np.eye(order), 1, axis=0))
    units = [sp.coo_array(([1.0], ([i], [i])), shape=(order, order)) for i in range(order)]
    matrices = MatrixInequalities.from_matrices(((cycle + cycle.T - 2 * sp.eye_array(order)) / 4, units))
    assert_encloses(Problem(np.ones(order), matrices=matrices), order, method=method, prove=False)


def test_a_dual_without_an_interior_is_proved_on_its_face():
    """A bisection of the 8-cycle: Y has a unit diagonal and the null vector of ones."""
    cycle = np.roll(np.eye(8), 1, axis=0)
    terms = [np.ones((8, 8)), *map(np.diag, np.eye(8))]
    problem = Problem(np.r_[0, np.ones(8)], matrices=MatrixInequalities.from_matrices((-cycle - cycle.T, terms)))
    assert "no lower bound" in hfsolve.solve(problem).unproved
    assert_encloses(problem, 8 * 2**0.5, error=1e-14)


TRANSPORT = """NAME T
ROWS
 N cost
 E s1
 E s2
 E d1
 E d2
 L none
COLUMNS
 a cost 1 s1 1
 a d1 1
 b cost 3 s1 1
 b d2 1
 c cost 5 s2 1
 c d1 1 none 1
 d cost 0.7 s2 1
 d d2 1
RHS
 r s1 0.1 s2 0.2
 r d1 0.05 d2 0.25
ENDATA
"""


def test_a_files_decimals_count_as_written(read):
    """In doubles, supply and demand differ. The rows are dependent too, and force a variable to zero."""
    assert Fraction(0.1) + Fraction(0.2) != Fraction(0.05) + Fraction(0.25)
    problem = read("t.mps", TRANSPORT)
    assert_encloses(problem, Fraction("0.34"), eps=1e-9)
    assert hfsolve.solve(problem.changed(layout=None), prove=True).enclosure[1] in (None, math.inf)


def test_a_range_is_taken_between_decimals(read):
    text = "NAME R\nROWS\n N o\n L r\nCOLUMNS\n x o 1 r 1\nRHS\n b r 100000000.3\nRANGES\n w r 100000000.2\nENDATA\n"
    assert_encloses(read("r.mps", text), Fraction("0.1"), eps=1e-10)


@pytest.mark.parametrize("order", [0, 3])
def test_ill_conditioned_integers(order):
    """min x_0 + x_1 with x_0 >= 2 and x_1 >= 3, in coordinates sheared by 1e7."""
    shear = np.array([[10**7 + 1, 10**7], [10**7, 10**7 - 1]])
    if not order:
        problem = Problem(shear.sum(axis=0), G=shear, h=[-2, -3], cones=[cones.Nonnegative(2)])
    else:
        turn = np.array([[1, 0, 0], [40, 1, 0], [9, 50, 1]])
        terms = [turn @ np.diag([*column, 0]) @ turn.T for column in shear.T]
        matrices = MatrixInequalities.from_matrices((turn @ np.diag([-2, -3, 1]) @ turn.T, terms))
        problem = Problem(shear.sum(axis=0), matrices=matrices)
    assert_encloses(problem, 5)


@pytest.mark.parametrize("kind", EVERY_CONE)
def test_certificates_are_proved(kind):
    problem = planted(EVERY_CONE[kind](), 5, seed=3)[0]
    dual = hfsolve.solve(problem, 0.1, max_gradients=10**4).dual
    beyond = dual.z @ problem.G, -dual.z @ problem.h - 1
    result = hfsolve.solve(problem.changed(A=[beyond[0]], b=[beyond[1]]), prove=True)
    assert (result.status, result.enclosure) == ("infeasible", (math.inf, math.inf)), result.unproved
    size = len(problem.h)
    result = hfsolve.solve(Problem(dual.z, cones=problem.cones, h=np.zeros(size), sense="max"), prove=True)
    assert (result.status, result.enclosure) == ("unbounded", (math.inf, math.inf)), result.unproved


def test_a_missing_side_has_its_reason():
    cone = cones.Custom(lambda x: float(x[0]) ** 2 - float(x[1]) ** 2, [1, 0])
    result = hfsolve.solve(Problem([0, 1], [[1, 0]], [1], cones=[cone]), prove=True)
    assert result.status == "optimal" and result.enclosure == (None, None)
    assert "no lower bound: the polynomial is code" in result.unproved and "no upper bound" in result.unproved


@pytest.mark.parametrize("ending", ["json", "sol"])
def test_verify_proves_a_file_again(tmp_path, write, ending):
    model, solution = write("t.mps", TRANSPORT), tmp_path / f"s.{ending}"
    _, solved = cli_json(model, "--prove", "--solution", solution)
    code, verified = cli_json("verify", model, solution)
    assert code == 0 and verified["unproved"] is None
    assert verified["enclosure"][0] <= Fraction("0.34") <= verified["enclosure"][1]
    assert verified["enclosure"] == pytest.approx(solved["enclosure"], rel=1e-3)


def test_verify_takes_no_enclosure_on_trust(tmp_path):
    model, solution = DATA / "pentagon.dat-s", tmp_path / "s.json"
    assert "enclosure        [2.23" in cli(model, "--prove", "--solution", solution).stdout
    fields = json.loads(solution.read_text())
    solution.write_text(json.dumps(fields | {"enclosure": [2.3, 2.4]}))
    assert cli_json("verify", model, solution)[1]["status"] == "refuted"
    fields["certificates"]["primal"]["values"][0] -= 0.1
    solution.write_text(json.dumps(fields))
    assert cli_json("verify", model, solution)[1]["enclosure"][1] >= 5**0.5
    solution.write_text(json.dumps(fields | {"certificates": {"dual": {"values": [1]}}}))
    assert cli("verify", model, solution).returncode == 2


def test_a_stored_proof_still_holds():
    code, fields = cli_json("verify", DATA / "vamos.hyp.json", ROOT / "tests" / "stored" / "vamos-proved-v1.json")
    assert code == 0 and fields["enclosure"] == pytest.approx([-0.74614, -0.74614], rel=1e-4)


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_batch_rows_gain_the_enclosure_and_old_ones_resume(tmp_path, ending):
    rows = tmp_path / f"rows.{ending}"
    rows.write_text((ROOT / "tests" / "stored" / f"rows-v1.{ending}").read_text())
    done = cli("batch", "data/bakery.mps", "data/pentagon.dat-s", "--prove", "-o", rows, "--resume", cwd=ROOT)
    assert done.returncode == 0, done.stderr
    old, new = read_rows(str(rows))
    assert old["enclosure"] is None and new["enclosure"][0] <= 5**0.5 <= new["enclosure"][1]
    assert ending == "jsonl" or len({len(cells) for cells in csv.reader(rows.read_text().splitlines())}) == 1


def test_cvxpys_statistics_have_it():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.norm(x - [3, 4]) + 1), [x <= 0])
    model.solve(solver=HFSolve(), prove=True)
    lower, upper = model.solver_stats.extra_stats.enclosure
    assert 5.99 < lower <= 6 <= upper < 6.01


@pytest.mark.parametrize(("name", "proved"), [("rows-enclosed-v1.csv", None), ("rows-proved-v1.csv", True)])
def test_stored_rows_with_optional_columns_open(name, proved):
    bakery, _ = read_rows(str(ROOT / "tests" / "stored" / name))
    assert bakery["enclosure"][0] <= 190 <= bakery["enclosure"][1] and bakery["proved"] == proved
